"""Talking to the person at the terminal: log lines and progress, both on standard error."""

import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

PROGRESS_AFTER_S = 0.7  # quick work shows no bar, and does not pay for importing one


def printable(text: str) -> str:
    """Text from outside with its control characters spelt out, so that it stays one line."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


class _Formatter(logging.Formatter):
    def formatMessage(self, record: logging.LogRecord) -> str:
        level = f"{record.levelname.lower()}: " if record.levelno >= logging.WARNING else ""
        record.message = level + printable(record.message)
        return super().formatMessage(record)


class _Handler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        try:
            # Looked up each time: a progress bar swaps the stream to print above itself.
            print(self.format(record), file=sys.stderr, flush=True)
        except OSError:
            self.handleError(record)


def start_logging(*, timestamps: bool) -> None:
    handler = _Handler()
    layout = "%(asctime)s %(message)s" if timestamps else "%(message)s"
    handler.setFormatter(_Formatter(layout, "%Y-%m-%d %H:%M:%S"))
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    for package in ("dgps", "base_station", "rover", "dgps_cli"):
        logging.getLogger(package).setLevel(logging.INFO)


@contextmanager
def progress(label: str) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the share done, 0 to 1. A bar shows only on a terminal."""
    due_s = time.monotonic() + PROGRESS_AFTER_S
    bar = None
    with ExitStack() as stack:

        def report(share: float) -> None:
            nonlocal bar
            if bar is None and time.monotonic() > due_s and sys.stderr.isatty():
                from rich.console import Console
                from rich.markup import escape
                from rich.progress import Progress

                bar = Progress(console=Console(stderr=True), transient=True, redirect_stdout=False)
                stack.enter_context(bar).add_task(escape(printable(label)), total=1)
            if bar is not None:
                bar.update(bar.task_ids[0], completed=share)

        yield report
