"""One stream, kept alive: serial, TCP or NTRIP, read or uploaded, over one link or several."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from twisted.internet.protocol import Protocol, connectionDone
from twisted.python.failure import Failure

from dgps.errors import FormatError
from dgps.formats.ntrip.client import HEARTBEAT, Cause, Exchange, Refusal
from dgps.links import timing
from dgps.links.address import Link
from dgps.links.dial import Dialler, explain
from dgps.links.outbox import Outbox, bare
from dgps.links.receiver_setup import UbloxSetup
from dgps.links.serial_port import BITS_PER_BYTE
from dgps.links.service import every, the_reactor

TICK_S = 0.1
# Each waking of an idle process costs 0.2 ms, so an open link is looked at less often.
CALM_TICK_S = 0.5
FLOWING_S, FLOWING_TICK_S = 1.5, 2.5  # heard so lately, it cannot stall before the next tick
GGA_PERIOD_S = 5.0
REPEAT_WARNING_S = 600.0
BAUD_WINDOW_S = 5.0

log = logging.getLogger(__name__)


@dataclass
class _Route:
    """One of the links, and how it has fared."""

    link: Link
    dial: Callable[[Any], Any]
    version: int
    failures: int = 0
    due_s: float = 0.0
    connect_s: float = timing.CONNECT_S


class Connection:
    """Reconnects without end, between `start()` and `stop()`. Later links stand in for the first.

    `on_connect` is called before the first bytes of each connection: reset the decoder there.
    `gga` gives the rover's position as a sentence, or None while there is none. With `upload`
    the stream goes out: to a caster, a TCP server or a serial radio.
    """

    def __init__(
        self,
        links: Link | Sequence[Link],
        on_data: Callable[[bytes], object] = lambda data: None,
        *,
        name: str = "",
        upload: bool = False,
        on_connect: Callable[[], object] = lambda: None,
        gga: Callable[[], bytes | None] | None = None,
        clock: Any = None,
        dialler: Callable[[Link, Any], Callable[[Any], Any]] = Dialler,
    ) -> None:
        self.name, self.fault = name, ""
        self._on_data, self._on_connect, self._gga = on_data, on_connect, gga
        self._upload, self._clock = upload, clock or the_reactor()
        self._routes = [
            # Only NTRIP 1 uploads without a user name.
            _Route(
                link,
                dialler(link, self._clock),
                link.version or (1 if upload and not link.user else 2),
            )
            for link in ([links] if isinstance(links, Link) else links)
        ]
        self._route = self._routes[0]
        self._attempt: _Attempt | None = None
        self._ticker: Any = None
        self._patience = timing.Patience()
        self._warned_s: dict[str, float] = {}
        self._announce = True  # the log's last word on this link is not yet "connected"
        self._has_worked = False
        self._connects = self._bytes_in = self._bytes_out = self._dropped = 0
        self._data_s: float | None = None
        self._window_s, self._window_bytes = self._now_s, 0

    @property
    def link(self) -> Link:
        """The link in use, or last tried."""
        return self._route.link

    @property
    def connected(self) -> bool:
        return self._attempt is not None and self._attempt.outbox is not None

    def start(self) -> "Connection":
        self._ticker = every(TICK_S, self._tick, self._clock)
        self._tick()
        return self

    def stop(self) -> None:
        if self._ticker is not None and self._ticker.running:
            self._ticker.stop()
        self._hang_up()

    def send(self, epoch: bytes) -> None:
        """Write whole frames. They leave entire or not at all, and never wait for a reconnect."""
        attempt = self._attempt
        if not epoch or attempt is None or attempt.outbox is None:
            return
        attempt.outbox.put(attempt.exchange.wrap(epoch) if attempt.exchange else epoch)
        self._bytes_out += len(epoch)
        if self._upload:
            self._data_s, self._has_worked = self._now_s, True
        if self.link.is_serial:
            self._check_baud(len(epoch))

    def status(self) -> dict[str, Any]:
        """For status pages. It holds no login."""
        waiting = self._attempt is None
        due_s = min(route.due_s for route in self._routes)
        return {
            "name": self.name,
            "link": str(self.link),
            "state": "connected" if self.connected else "waiting" if waiting else "connecting",
            "fault": self.fault,
            "data_age_s": None if self._data_s is None else round(self._now_s - self._data_s, 1),
            "retry_in_s": round(max(due_s - self._now_s, 0), 1) if waiting else None,
            "connects": self._connects,
            "bytes_in": self._bytes_in,
            "bytes_out": self._bytes_out,
            "dropped_epochs": self._dropped,
        }

    def warn(self, text: str) -> None:
        """Log a fault of this link, but the same one only every ten minutes."""
        line = f"{self._label}: {text}"
        if line not in self._warned_s or self._now_s - self._warned_s[line] > REPEAT_WARNING_S:
            self._warned_s[line] = self._now_s
            self._announce = True
            log.warning("%s", line)

    @property
    def _label(self) -> str:
        return f"{self.name} {self.link}".lstrip()

    @property
    def _now_s(self) -> float:
        return float(self._clock.seconds())

    def _tick(self) -> None:
        attempt, flowing = self._attempt, False
        if attempt is None:
            route = min(self._routes, key=lambda route: route.due_s)
            if route.due_s <= self._now_s:
                self._dial(route)
        elif attempt.outbox is None:
            if self._now_s - attempt.began_s > self._route.connect_s:
                if not self._has_worked:  # perhaps a slow path, such as a satellite hop
                    longer_s = 1.5 * self._route.connect_s
                    self._route.connect_s = min(longer_s, timing.LONGEST_CONNECT_S)
                self._fail("no answer")
        elif self._upload:
            self._watch_upload(attempt, attempt.outbox)
        else:
            self._send_gga(attempt, attempt.outbox)
            if not (attempt.setup and attempt.setup.tick(self._now_s)):
                awaits_gga = self._gga and attempt.exchange and attempt.gga_s is None
                flowing = self._now_s - attempt.heard_s < FLOWING_S and not awaits_gga
                # If it has stalled since it flowed, we were held up, and its data lies unread.
                if self._ticker.interval != FLOWING_TICK_S:
                    self._watch_stream(attempt)
        idle_s = CALM_TICK_S if self.connected else TICK_S
        self._ticker.interval = FLOWING_TICK_S if flowing else idle_s

    def _dial(self, route: _Route) -> None:
        self._route = route
        self._attempt = attempt = _Attempt(self, self._now_s)
        if route.link.is_ntrip:
            attempt.exchange = Exchange(route.link.mountpoint, route.version, upload=self._upload)
        attempt.dialling = route.dial(attempt)
        attempt.dialling.addErrback(attempt.connectionLost)

    def _opened(self, attempt: "_Attempt") -> None:
        if attempt.exchange is None:
            self._accepted(attempt)
            return
        link, gga = self.link, self._gga() if self._gga else None
        request = attempt.exchange.request(str(link.address), link.user, link.password.value, gga)
        attempt.transport.write(request)

    def _accepted(self, attempt: "_Attempt") -> None:
        attempt.outbox = Outbox(attempt.transport, self._clock, self._count_drop)
        attempt.accepted_s = attempt.heard_s = self._now_s
        self._connects += 1
        self._patience.connected()
        if self._upload or not self.fault:
            self._recovered()
        self._send_gga(attempt, attempt.outbox)
        if self.link.setup_ublox:
            attempt.setup = UbloxSetup(attempt.outbox.put, self.warn, self._now_s)
        self._on_connect()

    def _recovered(self) -> None:
        if self._announce:
            log.info("%s: connected", self._label)
        self.fault, self._announce = "", False

    def _received(self, attempt: "_Attempt", data: bytes) -> None:
        if attempt.exchange:
            try:
                data = attempt.exchange.feed(data)
            except (Refusal, FormatError) as error:
                self._fail(str(error), getattr(error, "cause", Cause.OTHER))
                return
            if attempt.exchange.accepted and attempt.outbox is None:
                self._accepted(attempt)
        if data:
            attempt.heard_s = self._now_s
            self._bytes_in += len(data)
            if self._upload:
                attempt.has_heartbeat |= HEARTBEAT in data
            else:
                self._data_s, self._has_worked = self._now_s, True
                self._patience.heard(self._now_s)
                if self.fault:
                    self._recovered()
            if attempt.setup:
                attempt.setup.feed(data, self._now_s)
            self._on_data(data)
        if attempt is self._attempt and attempt.exchange and attempt.exchange.finished:
            self._fail("the caster ended the stream")

    def _lost(self, attempt: "_Attempt", error: BaseException | None) -> None:
        if refusal := attempt.exchange and attempt.exchange.closed():
            self._fail(str(refusal), refusal.cause)
        else:
            self._fail(explain(self.link, error))

    def _send_gga(self, attempt: "_Attempt", outbox: Outbox) -> None:
        if not (self._gga and attempt.exchange):
            return
        due = attempt.gga_s is None or self._now_s - attempt.gga_s >= GGA_PERIOD_S - TICK_S
        if due and (sentence := self._gga()):
            if attempt.gga_s is None:  # a virtual station's silence counts from here
                attempt.heard_s = self._now_s
            attempt.gga_s = self._now_s
            outbox.put(sentence)

    def _watch_stream(self, attempt: "_Attempt") -> None:
        silent_s = self._now_s - attempt.heard_s
        if silent_s <= self._patience.limit_s:
            return
        unproven = attempt.exchange is not None and not self._has_worked
        if unproven and self._gga and attempt.gga_s is None and silent_s < timing.LONGEST_STALL_S:
            self.fault = "no data yet; the mountpoint may be waiting for our position (GGA), "
            self.fault += "and the receiver has given none"
            self.warn(self.fault)
            return
        self._patience.stalled(known_alive=unproven)
        self._fail("the link is open but no data comes")

    def _watch_upload(self, attempt: "_Attempt", outbox: Outbox) -> None:
        silent_s = self._now_s - attempt.heard_s if attempt.has_heartbeat else 0
        if not self.link.is_serial and max(silent_s, outbox.blocked_s) > timing.STALL_S:
            self._fail("the other end has stopped taking data")

    def _fail(self, text: str, cause: Cause = Cause.OTHER) -> None:
        attempt, route = self._attempt, self._route
        assert attempt is not None
        self._hang_up()
        if attempt.outbox and (self._data_s or 0) - attempt.accepted_s >= timing.STEADY_S:
            route.failures = 0
            self._warned_s.clear()
        if cause is Cause.VERSION and route.link.version is None:
            route.version = 3 - route.version
        route.failures += 1
        delay_s = timing.retry_delay_s(route.failures, cause, has_worked=self._has_worked)
        route.due_s = max(attempt.began_s + delay_s, self._now_s + delay_s / 8)
        self.fault = text
        self.warn(text)
        if self._ticker.running:
            self._ticker.interval = TICK_S
            self._ticker.reset()

    def _hang_up(self) -> None:
        attempt, self._attempt = self._attempt, None
        if attempt is not None and attempt.transport is not None:
            bare(attempt.transport).abortConnection()
        elif attempt is not None:
            attempt.dialling.cancel()

    def _count_drop(self) -> None:
        self._dropped += 1
        self.warn("the link is slower than the stream, so old epochs are dropped; send less")

    def _check_baud(self, size_bytes: int) -> None:
        elapsed_s = self._now_s - self._window_s
        if elapsed_s >= BAUD_WINDOW_S:
            if self._window_bytes * BITS_PER_BYTE / elapsed_s > self.link.baud:
                self.warn("the messages exceed the baud rate; raise it, or send fewer of them")
            self._window_s, self._window_bytes = self._now_s, 0
        self._window_bytes += size_bytes


class _Attempt(Protocol):
    """One try at a link. Once its owner has moved on, nothing that it hears counts."""

    transport: Any

    def __init__(self, owner: Connection, now_s: float) -> None:
        self._owner = owner
        self.began_s = self.accepted_s = self.heard_s = now_s
        self.dialling: Any = None
        self.exchange: Exchange | None = None
        self.outbox: Outbox | None = None  # from the moment that the stream is open
        self.setup: UbloxSetup | None = None
        self.gga_s: float | None = None
        self.has_heartbeat = False

    def connectionMade(self) -> None:
        if self._owner._attempt is self:
            self._owner._opened(self)
        else:
            bare(self.transport).abortConnection()

    def dataReceived(self, data: bytes) -> None:
        if self._owner._attempt is self:
            self._owner._received(self, data)

    def connectionLost(self, reason: Failure = connectionDone) -> None:
        if self._owner._attempt is self:
            self._owner._lost(self, reason.value)
