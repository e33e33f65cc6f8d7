"""One stream, kept alive: serial, TCP, UDP or NTRIP, read or uploaded, over one link or several."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from twisted.internet.protocol import Protocol, connectionDone
from twisted.python.failure import Failure

from dgps.errors import FormatError
from dgps.formats.ntrip.client import HEARTBEAT, Cause, Exchange, Refusal
from dgps.links import timing
from dgps.links.address import Link
from dgps.links.dial import Dialler, explain
from dgps.links.outbox import MAX_QUEUED_S, Outbox, bare
from dgps.links.receiver_setup import ReceiverSetup
from dgps.links.serial_port import BITS_PER_BYTE
from dgps.links.service import every, the_reactor

TICK_S = 0.1
# Each waking of an idle process costs 0.2 ms, so an open link is looked at less often.
CALM_TICK_S = 0.5
FLOWING_S, FLOWING_TICK_S = 1.5, 2.5  # heard so lately, it cannot stall before the next tick
GGA_PERIOD_S = 5.0
REPEAT_WARNING_S = 600.0
BAUD_WINDOW_S = 5.0
NO_ANSWER = "no answer"
ALARM_AFTER_S = 5.0  # a link that has worked gets this long to mend itself

log = logging.getLogger(__name__)


@dataclass
class _Route:
    """One of the links, and how it has fared."""

    link: Link
    dial: Callable[[Any], Any]
    version: int
    due_s: float = 0.0
    backoff: timing.Backoff = field(default_factory=timing.Backoff)
    connect: timing.StartLimit = field(default_factory=lambda: timing.StartLimit(timing.CONNECT_S))


class Connection:
    """Reconnects without end, between `start()` and `stop()`. Later links stand in for the first.

    `on_connect` is called before the first bytes of each connection: reset the decoder there.
    `gga` gives the rover's position as a sentence, or None while there is none. With `upload`
    the stream goes out: to a caster, a TCP server, a UDP port or a serial radio. With `on_demand`
    as well, a caster or server is dialled only while `send` has something for it.
    """

    def __init__(
        self,
        links: Link | Sequence[Link],
        on_data: Callable[[bytes], object] = lambda data: None,
        *,
        name: str = "",
        upload: bool = False,
        on_demand: bool = False,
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
        self._on_demand = on_demand and any(route.link.is_dialled for route in self._routes)
        self._offer: tuple[float, bytes] | None = None  # the last epoch that found no connection
        self._attempt: _Attempt | None = None
        self._ticker: Any = None
        self._patience = timing.Patience()
        self._warned_s: dict[str, float] = {}
        self._announce = True  # the log's last word on this link is not yet "connected"
        self._has_worked = False
        self._failing_s: float | None = None  # since when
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

    @property
    def alarm(self) -> str:
        """Which link is down and why, once that is more than a hiccup; else empty."""
        unneeded = self._offer is None or self._now_s - self._offer[0] > timing.LONGEST_STALL_S
        if not self.fault or (self._is_idle and unneeded):
            return ""
        passing = self._has_worked and self._outage_s < ALARM_AFTER_S
        return "" if passing else f"{self._label}: {self.fault}"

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
        if not epoch:
            return
        if attempt is None or attempt.outbox is None:
            self._offer = (self._now_s, epoch) if self._on_demand else None
            return
        attempt.outbox.put(attempt.exchange.wrap(epoch) if attempt.exchange else epoch)
        self._bytes_out += len(epoch)
        if self._upload:
            self._data_s, self._has_worked = self._now_s, True
        if self.link.is_serial:
            self._check_baud(len(epoch))

    def status(self) -> dict[str, Any]:
        """For status pages. It holds no login."""
        waiting = self._attempt is None and not self._is_idle
        state = "waiting" if waiting else "idle" if self._is_idle else "connecting"
        due_s = min(route.due_s for route in self._routes)
        return {
            "name": self.name,
            "link": str(self.link),
            "state": "connected" if self.connected else state,
            "fault": self.fault,
            "alarm": self.alarm,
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

    @property
    def _outage_s(self) -> float:
        return 0.0 if self._failing_s is None else self._now_s - self._failing_s

    @property
    def _is_hurried(self) -> bool:
        return self._has_worked and self._outage_s < timing.LONG_OUTAGE_S

    @property
    def _fresh_offer(self) -> bytes:
        offered_s, epoch = self._offer or (0.0, b"")
        return epoch if self._now_s - offered_s <= MAX_QUEUED_S else b""

    @property
    def _is_idle(self) -> bool:
        return self._on_demand and self._attempt is None and not self._fresh_offer

    def _tick(self) -> None:
        attempt, flowing = self._attempt, False
        if attempt is None:
            route = min(self._routes, key=lambda route: route.due_s)
            if route.due_s <= self._now_s and not self._is_idle:
                self._dial(route)
        elif attempt.outbox is None:
            if self._now_s - attempt.began_s > self._route.connect.seconds:
                self._route.connect.missed(hurried=self._is_hurried)
                self._fail(NO_ANSWER)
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
        self._attempt = attempt = _Attempt(self, self._now_s, is_upload=self._upload)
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
        self._route.connect.met(self._now_s - attempt.began_s)
        self._patience.connected(self._now_s)
        if self._upload or not self.fault:
            self._recovered()
        self._send_gga(attempt, attempt.outbox)
        if self.link.make and not self._upload:
            attempt.setup = ReceiverSetup(self.link, attempt.outbox.put, self.warn, self._now_s)
        self._on_connect()
        epoch, self._offer = self._fresh_offer, None
        self.send(epoch)

    def _recovered(self) -> None:
        if self._announce:
            log.info("%s: connected", self._label)
        self.fault, self._announce = "", False

    def _received(self, attempt: "_Attempt", data: bytes) -> None:
        if attempt.exchange:
            attempt.answered = True
            try:
                data = attempt.exchange.feed(data)
            except (Refusal, FormatError) as error:
                self._fail(str(error), getattr(error, "cause", Cause.OTHER))
                return
            if attempt.exchange.accepted and attempt.outbox is None:
                self._accepted(attempt)
        if data:
            attempt.heard_s = now_s = self._now_s
            self._bytes_in += len(data)
            if self._upload:
                attempt.has_heartbeat |= HEARTBEAT in data
            else:
                self._data_s, self._has_worked = now_s, True
                self._patience.heard(now_s)
                if self.fault:
                    self._recovered()
            if attempt.setup:
                attempt.setup.feed(data, now_s)
            self._on_data(data)
        if attempt is self._attempt and attempt.exchange and attempt.exchange.finished:
            self._fail("the caster ended the stream", Cause.OTHER)

    def _lost(self, attempt: "_Attempt", error: BaseException | None) -> None:
        if refusal := attempt.exchange and attempt.exchange.closed():
            self._fail(str(refusal), refusal.cause)
        else:
            self._fail(explain(self.link, error), Cause.OTHER if attempt.answered else None)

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
        self._patience.stalled(self._now_s, known_alive=attempt.answered, hurried=self._is_hurried)
        self._fail("the link is open but no data comes")

    def _watch_upload(self, attempt: "_Attempt", outbox: Outbox) -> None:
        silent_s = self._now_s - attempt.heard_s if attempt.has_heartbeat else 0
        if not self.link.is_serial and max(silent_s, outbox.blocked_s) > timing.STALL_S:
            self._fail("the other end has stopped taking data")

    def _fail(self, text: str, refusal: Cause | None = None) -> None:
        """`refusal`: a caster has answered, and turned us away or dropped us."""
        attempt, route, now_s = self._attempt, self._route, self._now_s
        assert attempt is not None
        self._hang_up()
        if attempt.outbox and (self._data_s or 0) - attempt.accepted_s >= timing.STEADY_S:
            route.backoff, self._failing_s, refusal = timing.Backoff(), None, None
            self._warned_s.clear()
        if self._failing_s is None:
            self._failing_s = now_s
        if refusal is Cause.VERSION and route.link.version is None:
            route.version = 3 - route.version
        outage_s = self._outage_s if route.link.is_dialled else 0.0  # a local port minds no tries
        lasted_s = now_s - attempt.began_s
        delay_s = route.backoff.delay_s(refusal, lasted_s, outage_s, has_worked=self._has_worked)
        route.due_s = max(attempt.began_s + delay_s, now_s + min(delay_s / 8, 0.5))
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

    def __init__(self, owner: Connection, now_s: float, *, is_upload: bool) -> None:
        self._owner, self.is_upload = owner, is_upload
        self.began_s = self.accepted_s = self.heard_s = now_s
        self.dialling: Any = None
        self.exchange: Exchange | None = None
        self.outbox: Outbox | None = None  # from the moment that the stream is open
        self.answered = False  # a caster has spoken
        self.setup: ReceiverSetup | None = None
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
