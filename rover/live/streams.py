"""The rover's streams, and what each decoder learns from the other."""

import logging
from collections import deque
from collections.abc import Callable
from typing import Any

from dgps.ephemeris import GlonassEphemeris
from dgps.events import Event, Notice
from dgps.formats.stream import StreamDecoder
from dgps.gpstime import ERA_WEEKS, HOUR_NS, SECOND_NS, WEEK_NS
from dgps.links.address import Link
from dgps.links.receiver import Receiver
from dgps.observations import Observations, Station

MAX_HELD_BYTES = 2 << 20
MAX_HELD_S = 1200.0  # RTCM 2 tags repeat every hour, so older bytes could pass for fresh ones
LEND_AFTER_NS = 60 * SECOND_NS
BACKLOG_BYTES = 32 << 10  # in one read: many epochs, and more are likely to be waiting
MAX_BACKLOG_READS = 40  # so that a flood cannot stop the fixes
_PIECE_OVERHEAD_BYTES = 100
_HALF_ERA_NS = ERA_WEEKS // 2 * WEEK_NS

log = logging.getLogger(__name__)


class CorrectionStream:
    """Decodes against the time of the rover's receiver, never the host's.

    Until that has given an epoch the bytes are held, for they may bring ephemerides only once.
    """

    def __init__(
        self,
        links: tuple[Link, ...],
        own: Receiver,
        on_events: Callable[[list[Event]], object],
        *,
        on_bytes: Callable[[bytes], object],
        on_connect: Callable[[], object],
        on_week: Callable[[int], object],
        gga: Callable[[], bytes | None],
        hint_ns: int | None,
        clock: Any,
        name: str = "corrections",
    ) -> None:
        self._own, self._week_given, self._clock = own, hint_ns is not None, clock
        self._on_events, self._on_bytes, self._on_connect = on_events, on_bytes, on_connect
        self._on_week = on_week
        self._own_ns: int | None = None
        self._held: deque[tuple[float, bytes]] = deque()
        self._held_bytes = 0
        self._link: Link | None = None
        self._read_much, self._backlog_reads = False, 0
        self.receiver = Receiver(
            links,
            self._decoded,
            near_ns=hint_ns,
            measures=False,
            on_bytes=self._arrived,
            on_connect=self._connected,
            name=name,
            gga=gga,
            clock=clock,
        )

    def has_backlog(self) -> bool:
        """Whether the reads since the last call suggest that more lies unread."""
        more = self._read_much and self._backlog_reads < MAX_BACKLOG_READS
        self._read_much, self._backlog_reads = False, (self._backlog_reads + 1) * more
        return more

    def follow(self, own_ns: int) -> None:
        """The receiver has reached this time."""
        first, self._own_ns = self._own_ns is None, own_ns
        if first:
            self.receiver.decoder = decoder = StreamDecoder(own_ns)
            while self._held:
                self._set_time()
                events = decoder.feed(self._held.popleft()[1])
                self._decoded([event for event in events if not isinstance(event, Notice)])

    def _arrived(self, data: bytes) -> None:
        self._on_bytes(data)
        self._read_much |= len(data) >= BACKLOG_BYTES
        if self._own_ns is not None:
            self._set_time()
            return
        now_s = self._clock.seconds()
        self._held.append((now_s, data))
        self._held_bytes += len(data) + _PIECE_OVERHEAD_BYTES
        while self._held_bytes > MAX_HELD_BYTES or now_s - self._held[0][0] > MAX_HELD_S:
            self._held_bytes -= len(self._held.popleft()[1]) + _PIECE_OVERHEAD_BYTES

    def _set_time(self) -> None:
        # A date from the data stands, except that ten bits of week can fall whole eras short.
        decoder = self.receiver.decoder
        if self._own_ns and (not decoder.dated or self._own_ns - decoder.near_ns > _HALF_ERA_NS):
            decoder.near_ns = self._own_ns

    def _decoded(self, events: list[Event]) -> None:
        if self._own_ns is None:
            return
        ours, theirs = self._own.decoder, self.receiver.decoder
        ahead_ns = theirs.near_ns - ours.near_ns
        if abs(ahead_ns) > WEEK_NS // 2:
            self._take_week(ahead_ns)
        self._on_events(events)

    def _take_week(self, ahead_ns: int) -> None:
        assert self._own_ns is not None
        ours, weeks = self._own.decoder, round(ahead_ns / WEEK_NS)
        in_step = abs(ahead_ns - weeks * WEEK_NS) < HOUR_NS
        era_short = weeks > ERA_WEEKS // 2 and ours.format == "rtcm3"
        unsure = not (ours.dated or self._week_given) or era_short
        if in_step and unsure and self.receiver.decoder.dated:
            log.info("the receiver tells no week; taking that of the corrections, %+d week(s) "
                     "from what was assumed", weeks)  # fmt: skip
            ours.near_ns += weeks * WEEK_NS
            self._own_ns += weeks * WEEK_NS
            self._on_week(weeks)

    def _connected(self) -> None:
        before, self._link = self._link, self.receiver.connection.link
        self._on_connect()
        # Another link or a caster may now bring another base, whose position must come first.
        if before and (before != self._link or before.is_ntrip):
            self._held.clear()
            self._held_bytes = 0
            self._on_events([Station()])


class ChannelLender:
    """Gives a decoder the GLONASS channels that MSM4 lacks, from all the ephemerides known.

    A stream that brings such ephemerides is left to learn from those, as its recording would.
    """

    def __init__(self, receiver: Receiver, channels: dict[int, int]) -> None:
        self._receiver, self._channels = receiver, channels
        self._first_ns: int | None = None
        self._tells = False

    def hear(self, events: list[Event]) -> None:
        for event in events:
            self._tells |= isinstance(event, GlonassEphemeris)
            if isinstance(event, Observations) and not self._tells:
                now_ns = int(event.time_ns[-1])
                self._first_ns = self._first_ns or now_ns
                if abs(now_ns - self._first_ns) >= LEND_AFTER_NS:
                    self._receiver.decoder.glonass_channels.update(self._channels)
