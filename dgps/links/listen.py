"""Reading a link for a while, for commands that are not services."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from twisted.internet.selectreactor import SelectReactor

from dgps.errors import DgpsError
from dgps.links.address import Link
from dgps.links.connection import TICK_S, Connection
from dgps.links.service import every


def listen(
    link: Link,
    seconds: float,
    on_bytes: Callable[[bytes], object],
    *,
    on_connect: Callable[[], object] = lambda: None,
    gga: Callable[[], bytes | None] | None = None,
) -> int:
    """Pass on what comes for `seconds`, or until `on_bytes` returns True; return the byte count.

    Raises DgpsError if the first attempt to connect fails; after that the link reconnects by
    itself. Each call has its own event loop, so it may be repeated, or run in several threads.
    """
    reactor: Any = SelectReactor()
    faults: list[BaseException] = []
    deadline_s = reactor.seconds() + seconds

    def finish(fault: BaseException | None = None) -> None:
        if fault:
            faults.append(fault)
        connection.stop()
        if watch.running:
            watch.stop()
            reactor.stop()

    def guarded(action: Callable[..., object], *arguments: bytes) -> None:
        try:
            if action(*arguments) is True:
                finish()
        except Exception as error:
            finish(error)

    def check() -> None:
        status = connection.status()
        if not status["connects"] and status["fault"]:
            finish(DgpsError(f"{link}: {status['fault']}"))
        elif status["connects"] and reactor.seconds() >= deadline_s:
            finish()

    connection = _QuietAtFirst(
        link,
        lambda data: guarded(on_bytes, data),
        on_connect=lambda: guarded(on_connect),
        gga=gga,
        clock=reactor,
    )
    watch = every(TICK_S / 2, check, reactor)
    reactor.callWhenRunning(connection.start)
    with _on_interrupt(lambda: reactor.callFromThread(finish, KeyboardInterrupt())):
        reactor.run(installSignalHandlers=False)
    reactor.waker.connectionLost(None)  # Twisted expects one loop a process, and leaves this open
    if faults:
        raise faults[0]
    return int(connection.status()["bytes_in"])


class _QuietAtFirst(Connection):
    """A failure to connect at all is raised, and so must not be logged as well."""

    def warn(self, text: str) -> None:
        if self.status()["connects"]:
            super().warn(text)


@contextmanager
def _on_interrupt(action: Callable[[], object]) -> Iterator[None]:
    """Twisted's loop would swallow a KeyboardInterrupt."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGINT, lambda *_: action())
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
