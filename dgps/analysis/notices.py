"""The warnings that are logged during an analysis, kept for its report."""

import logging
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager


@contextmanager
def noting_warnings() -> Iterator[list[str]]:
    """The same files may be read several times. Each warning is said once, and nothing less."""
    said: list[str] = []

    def is_news(record: logging.LogRecord) -> bool:
        if news := record.levelno >= logging.WARNING and record.getMessage() not in said:
            said.append(record.getMessage())
        return news

    with _filtered(is_news):
        yield said


def quiet() -> AbstractContextManager[None]:
    return _filtered(lambda _: False)


@contextmanager
def _filtered(keep: Callable[[logging.LogRecord], bool]) -> Iterator[None]:
    """Each record is judged once, and by the innermost filter first."""
    last: tuple[logging.LogRecord | None, bool] = None, False

    def passes(record: logging.LogRecord) -> bool:
        nonlocal last
        if record is not last[0]:
            last = record, keep(record)
        return last[1]

    handlers = logging.getLogger().handlers[:]
    for handler in handlers:
        handler.filters.insert(0, passes)
    try:
        yield
    finally:
        for handler in handlers:
            handler.removeFilter(passes)
