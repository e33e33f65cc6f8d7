"""Reading a link for a while, for commands that are not services."""

import math
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from twisted.internet.error import ReactorNotRunning
from twisted.internet.protocol import Protocol, connectionDone
from twisted.internet.selectreactor import SelectReactor
from twisted.python.failure import Failure

from dgps.errors import DgpsError
from dgps.formats.ntrip.client import TableExchange
from dgps.formats.ntrip.sourcetable import Stream
from dgps.links.address import Link
from dgps.links.connection import NO_ANSWER, TICK_S, Connection
from dgps.links.dial import Dialler, explain
from dgps.links.service import every, steadied
from dgps.links.timing import CONNECT_S, PATIENT_S

FIRST_ANSWER_S = 2 * CONNECT_S + PATIENT_S


def listen(
    link: Link,
    seconds: float,
    on_bytes: Callable[[bytes], object],
    *,
    on_connect: Callable[[], object] = lambda: None,
    gga: Callable[[], bytes | None] | None = None,
    should_stop: Callable[[str], bool] = lambda fault: False,
) -> int:
    """Pass on what comes for `seconds`, or until `on_bytes` returns True; return the byte count.

    Raises DgpsError if the first attempt to connect fails; after that the link reconnects by
    itself. Each call has its own event loop, so it may be repeated, or run in several threads.
    `should_stop` is asked many times a second, and is told the link's present fault.
    """
    reactor = steadied(SelectReactor())
    faults: list[BaseException] = []
    began_s, deadline_s = reactor.seconds(), math.inf

    def finish(fault: BaseException | None = None) -> None:
        if fault:
            faults.append(fault)
        connection.stop()
        if watch.running:
            watch.stop()
            reactor.callLater(0, reactor.stop)  # the socket closes on the next turn

    def guarded(action: Callable[..., object], *arguments: bytes) -> None:
        try:
            if action(*arguments) is True:
                finish()
        except Exception as error:
            finish(error)

    def connected() -> None:
        nonlocal deadline_s
        deadline_s = min(deadline_s, reactor.seconds() + seconds)
        guarded(on_connect)

    def may_be_slow(fault: str) -> bool:
        """Silence is final only once the link has had its patient try."""
        return fault == NO_ANSWER and float(reactor.seconds() - began_s) < FIRST_ANSWER_S

    def check() -> None:
        status = connection.status()
        if should_stop(status["fault"]):
            finish()
        elif not status["connects"] and status["fault"] and not may_be_slow(status["fault"]):
            finish(DgpsError(f"{link}: {status['fault']}"))
        elif reactor.seconds() >= deadline_s:
            finish()

    connection = _QuietAtFirst(
        link,
        lambda data: guarded(on_bytes, data),
        on_connect=connected,
        gga=gga,
        clock=reactor,
    )
    watch = every(TICK_S / 2, check, reactor)
    reactor.callWhenRunning(connection.start)
    _run(reactor, finish)
    if faults:
        raise faults[0]
    return int(connection.status()["bytes_in"])


def request_sourcetable(link: Link, timeout_s: float) -> list[Stream]:
    reactor = steadied(SelectReactor())
    exchange, faults = TableExchange(), list[BaseException]()

    def finish(fault: BaseException | None = None) -> None:
        if deadline.active():
            deadline.cancel()
        if fault and not (faults or exchange.finished):
            faults.append(fault)
        with suppress(ReactorNotRunning):
            reactor.stop()

    def lost(reason: Failure) -> None:
        finish(None if exchange.answered else DgpsError(f"{link}: {explain(link, reason.value)}"))

    class Asker(Protocol):
        transport: Any

        def connectionMade(self) -> None:
            self.transport.write(
                exchange.request(str(link.address), link.user, link.password.value)
            )

        def dataReceived(self, data: bytes) -> None:
            exchange.feed(data)
            if exchange.finished:
                finish()

        def connectionLost(self, reason: Failure = connectionDone) -> None:
            lost(reason)

    dial = Dialler(link, reactor)
    late = DgpsError(f"{link}: no whole sourcetable came in {timeout_s:g} s")
    deadline = reactor.callLater(timeout_s, finish, late)
    reactor.callWhenRunning(lambda: dial(Asker()).addErrback(lost))
    _run(reactor, finish)
    if faults:
        raise faults[0]
    try:
        return exchange.streams()
    except DgpsError as error:
        raise DgpsError(f"{link}: {error}") from None


def _run(reactor: Any, finish: Callable[[BaseException], None]) -> None:
    with _on_interrupt(lambda: reactor.callFromThread(finish, KeyboardInterrupt())):
        reactor.run(installSignalHandlers=False)
    reactor.waker.connectionLost(None)  # Twisted expects one loop a process, and leaves this open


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
