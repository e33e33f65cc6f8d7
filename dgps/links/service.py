"""The life of a service: start, signals, faults, and what systemd is told."""

import errno
import logging
import os
import signal
import socket
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from twisted.internet.error import CannotListenError, ReactorNotRunning
from twisted.internet.task import LoopingCall
from twisted.logger import Logger, LogLevel, formatEvent, globalLogBeginner
from twisted.python import log as old_log

from dgps.errors import ConfigError, DgpsError
from dgps.links.address import Address

log = logging.getLogger(__name__)

_LISTEN_ADVICE = {
    errno.EADDRINUSE: "the port is in use; stop the other program or choose another port",
    errno.EADDRNOTAVAIL: "this machine has no such address",
    errno.EACCES: "ports below 1024 need privileges; choose a higher one",
}


def the_reactor() -> Any:
    """Twisted's event loop. Importing it installs it, so that is left until it is needed."""
    from twisted.internet import reactor

    return steadied(reactor)


def steadied(reactor: Any) -> Any:
    """Put a reactor's timers on the monotonic clock.

    Twisted's own follow the wall clock, so when NTP steps that back by an hour, every timer and
    the watchdog stop for an hour. Counting on from the present reading keeps pending calls due.
    """
    if "seconds" not in vars(reactor):
        offset_s = reactor.seconds() - time.monotonic()
        reactor.seconds = lambda: time.monotonic() + offset_s
    return reactor


def run_service(start: Callable[[], object], reload: Callable[[], object] | None = None) -> None:
    """Call `start`, then serve until SIGINT, SIGTERM or `stop_service`. SIGHUP calls `reload`,
    and never ends the service.

    A DgpsError from `start` or from any later callback stops the service and is raised here.
    One from `reload` is only logged. Any other exception in a callback is a bug: it is logged
    with its traceback and costs one connection, not the service.
    """
    reactor = the_reactor()
    faults: list[BaseException] = []

    def fail(error: BaseException) -> None:
        faults.append(error)
        stop_service()

    def begin() -> None:
        try:
            start()
        except CannotListenError as error:
            fail(listen_fault(Address(error.interface, error.port), error.socketError))
        except Exception as error:
            fail(error)
        else:
            _report_to_systemd()

    observer: Any = lambda event: _observe(event, fail)  # noqa: E731
    globalLogBeginner.beginLoggingTo([observer], redirectStandardIO=False)
    # Twisted sets up a prefix for its own log at every read, and we never show it. A fault that
    # escapes is logged by the main loop all the same.
    old_log.callWithLogger = _call_plainly
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: reactor.callFromThread(stop_service))
    signal.signal(signal.SIGHUP, lambda *_: reactor.callFromThread(_reload, reload))
    reactor.callWhenRunning(begin)
    reactor.run(installSignalHandlers=False)
    if faults:
        raise faults[0]


def stop_service() -> None:
    with suppress(ReactorNotRunning):
        the_reactor().stop()


def on_stop(action: Callable[[], object]) -> None:
    """Have `action` called as the service stops, while its sockets are still open."""
    the_reactor().addSystemEventTrigger("before", "shutdown", action)


def every(period_s: float, action: Callable[[], object], clock: Any = None) -> LoopingCall:
    """Call `action` each period from now on, even after it has raised. The result has `stop()`."""

    def beat() -> None:
        try:
            action()
        except Exception:
            Logger().failure("in a periodic task")

    loop = LoopingCall(beat)
    loop.clock = clock or the_reactor()
    loop.start(period_s, now=False)
    return loop


def listen_tcp(address: Address, factory: Any, backlog: int = 128) -> Any:
    """Twisted's listening port on an IPv4 or IPv6 address or a name, or a ConfigError."""
    try:
        found = socket.getaddrinfo(address.host, address.port, type=socket.SOCK_STREAM)
        interface = min(found, key=lambda entry: entry[0])[4][0]  # IPv4, if the name has both
        return the_reactor().listenTCP(address.port, factory, backlog, interface)
    except CannotListenError as error:
        raise listen_fault(address, error.socketError) from None
    except OSError as error:
        raise listen_fault(address, error) from None


def listen_fault(address: Address, error: OSError) -> ConfigError:
    cause = _LISTEN_ADVICE.get(error.errno or 0, error.strerror)
    return ConfigError(f"cannot listen on {address}: {cause}")


def _call_plainly(source: object, function: Callable[..., object], *arguments: object) -> object:
    return function(*arguments)


def _reload(reload: Callable[[], object] | None) -> None:
    if reload is None:
        log.warning("SIGHUP changes nothing here; new settings take a restart")
        return
    try:
        reload()
    except (DgpsError, OSError) as error:
        log.error("%s; the old settings stay in force", error)


def _observe(event: dict[str, Any], fail: Callable[[BaseException], None]) -> None:
    failure = event.get("log_failure") or event.get("failure")
    if failure is not None and isinstance(failure.value, DgpsError):
        fail(failure.value)
    elif failure is not None:
        log.error("internal fault", exc_info=failure.value)
    elif event["log_level"] >= LogLevel.warn:
        log.warning("%s", formatEvent(event))


def _report_to_systemd() -> None:
    """sd_notify(3). The watchdog is fed from the event loop, so a hung loop gets a restart."""
    _notify(b"READY=1")
    on_stop(lambda: _notify(b"STOPPING=1"))
    period_us = os.environ.get("WATCHDOG_USEC", "")
    if period_us.isdecimal() and int(period_us):
        every(int(period_us) / 3e6, lambda: _notify(b"WATCHDOG=1"))


def _notify(state: bytes) -> None:
    if path := os.environ.get("NOTIFY_SOCKET"):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
            channel.setblocking(False)
            channel.sendto(state, "\0" + path[1:] if path.startswith("@") else path)
