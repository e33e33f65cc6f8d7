"""RTCM 3 bytes to events. This module is compiled."""

from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import cython

from dgps.ephemeris import Ephemeris, GlonassEphemeris, UtcOffset
from dgps.errors import FormatError
from dgps.events import Event, Notice, Text
from dgps.formats.bits import BitReader
from dgps.formats.decoder import Counts
from dgps.formats.rtcm3 import ephemerides, ssr, station
from dgps.formats.rtcm3.clock import Claim, Evidence, StreamClock
from dgps.formats.rtcm3.doppler_sign import DopplerSign
from dgps.formats.rtcm3.epochs import EpochAssembler
from dgps.formats.rtcm3.frames import (
    CRC_BYTES,
    HEADER_BYTES,
    IGS_SSR,
    FrameSplitter,
    message_name,
    message_number,
)
from dgps.formats.rtcm3.messages import SYSTEM_OF
from dgps.gpstime import HOUR_NS, WEEK_NS, leap_seconds, utc_to_gps_ns
from dgps.observations import Observations, Station
from dgps.signals import SYSTEM_NAMES, SYSTEMS

if not cython.compiled:
    from dgps.formats.rtcm3.epochs import Epoch
    from dgps.formats.rtcm3.messages import Message, ObservationReader

_MAX_NOTICES = 100
_ISSUES_REMEMBERED = 4
_REREAD_NS = HOUR_NS  # the same bytes may mean another week if the stream's time moves


class Rtcm3Decoder:
    """Yields observations, state-space corrections, and what is new among the other messages.

    Observation messages wait until the end of a `feed` and are then read together.
    """

    @cython.annotation_typing(False)  # or the compiler would refuse numpy's integers
    def __init__(self, near_ns: int) -> None:
        self.counts = Counts()
        self.glonass_channels: dict[int, int] = {}  # by satellite; the caller may add to it
        self._splitter = FrameSplitter()
        self._clock = StreamClock(near_ns, self._notify)
        self._assembler = EpochAssembler(self._clock, self._notify)
        self._reader = ObservationReader()
        self._doppler_sign = DopplerSign()
        self._ssr = ssr.SsrReader(self._clock)
        self._station = Station()
        self._station_ids: dict[int, int] = {}  # by message number
        self._described: dict[int, bytes] = {}  # payloads that the station is up to date with
        self._issues: dict[tuple[int, int], deque[Ephemeris]] = {}
        self._last_read: dict[int, tuple[bytes, int]] = {}  # an ephemeris's payload, and when
        self._text = ""
        self._said: set[str] = set()
        self._waiting: list[Event | Epoch] = []
        self._ready: list[Event] = []

    @property
    def near_ns(self) -> int:
        """The stream's latest time, or the hint. Setting it chooses the week from then on."""
        return self._clock.near_ns

    @near_ns.setter
    @cython.annotation_typing(False)
    def near_ns(self, near_ns: int) -> None:
        self._clock.hint(near_ns)

    @property
    def dated(self) -> bool:
        """The stream has told its week."""
        return bool(self._clock.evidence)

    @property
    def surely_dated(self) -> bool:
        """By a full week number that can mean only one week, even at the border of two."""
        return self._clock.evidence == Evidence.FULL

    @cython.annotation_typing(False)
    def feed(self, data: bytes) -> list[Event]:
        return self._decode_split(self._splitter.feed(data))

    def finish(self) -> list[Event]:
        events = self._decode_split(self._splitter.finish())
        self._accept(self._assembler.finish())
        return events + self.decode([])

    def decode(self, frames: Sequence[bytes]) -> list[Event]:
        """Whole frames whose CRC has been checked."""
        seen = self.counts.messages
        for frame in frames:
            if number := message_number(frame):
                seen[message_name(frame) if number == IGS_SSR else str(number)] += 1
                try:
                    self._read(number, frame)
                except FormatError as error:
                    self.counts.bad_frames += 1
                    self._notify(f"passing over a message {number}: {error}", once_for=str(number))
        self._read_waiting()
        events, self._ready = self._ready, []
        return events

    def _decode_split(self, frames: list[bytes]) -> list[Event]:
        splitter = self._splitter
        self.counts.bad_frames += splitter.bad_frames
        self.counts.skipped_bytes += splitter.skipped_bytes
        splitter.bad_frames = splitter.skipped_bytes = 0
        return self.decode(frames)

    def _notify(self, text: str, once_for: str = "") -> None:
        if (once_for or text) not in self._said and len(self._said) < _MAX_NOTICES:
            self._said.add(once_for or text)
            self._waiting.append(Notice(text))

    def _read(self, number: int, frame: bytes) -> None:
        if number in SYSTEM_OF:
            message = Message(number, frame)
            same_id = self._station_ids.get(number) == message.station_id
            if not same_id and self._is_new_station(number, message.station_id):
                self._waiting.append(self._station)
            if epochs := self._assembler.add(message):
                self._accept(epochs)
            return
        payload = frame[HEADER_BYTES:-CRC_BYTES]
        if number in ephemerides.SYSTEM_OF:
            self._read_ephemeris(number, payload)
        elif number in station.NUMBERS:
            if self._described.get(number) != payload:  # most are repeats
                self._describe(number, BitReader(payload))
                self._described[number] = payload
        elif number == station.SERVICE_CRS:
            self._change_station(crs=station.read_crs(BitReader(payload, 12)))
        elif number in (1013, 1029):
            self._announce(number, BitReader(payload))
        elif number in ssr.NUMBERS:
            self._waiting += self._ssr.read(number, payload)

    def _read_ephemeris(self, number: int, payload: bytes) -> None:
        """Most are repeats, and comparing bytes is far cheaper than reading them."""
        clock, key = self._clock, int.from_bytes(payload[:3]) >> 6  # number and satellite
        before, read_ns = self._last_read.get(key, (b"", 0))
        if clock.settled and payload == before and abs(clock.near_ns - read_ns) < _REREAD_NS:
            return
        self._ephemeris(number, ephemerides.read_ephemeris(number, BitReader(payload), clock))
        if clock.settled:
            self._last_read[key] = payload, clock.near_ns

    def _ephemeris(self, number: int, ephemeris: Ephemeris) -> None:
        satellite = ephemeris.satellite
        if isinstance(ephemeris, GlonassEphemeris):
            if self.glonass_channels.get(satellite) != ephemeris.channel:
                self._read_waiting()  # earlier epochs must not learn of it
            self.glonass_channels[satellite] = ephemeris.channel
        issues = self._issues.setdefault((number, satellite), deque(maxlen=_ISSUES_REMEMBERED))
        if ephemeris not in issues:
            issues.append(ephemeris)
            self._waiting.append(ephemeris)

    def _describe(self, number: int, reader: BitReader) -> None:
        station_id = reader.unsigned(24) & 0xFFF
        changes = station.read_station(number, reader)
        is_new = self._is_new_station(1005 if number == 1006 else number, station_id)
        if "antenna_ecef_m" in changes or self._station.station_id is None:
            changes["station_id"] = station_id
        self._change_station(always=is_new, **changes)

    def _change_station(self, *, always: bool = False, **changes: Any) -> None:
        before, self._station = self._station, replace(self._station, **changes)
        if always or self._station != before:
            self._waiting.append(self._station)
            self._described.clear()

    def _is_new_station(self, number: int, station_id: int) -> bool:
        """Start afresh if so. Casters splice in messages under other ids, so ids go by type."""
        before = self._station_ids.get(number, station_id)
        new = station_id not in (before, self._station.station_id)
        if new:
            self._accept(self._assembler.finish())
            self._read_waiting()
            self._station, self._station_ids = Station(station_id=station_id), {}
            self._described.clear()
            self._reader = ObservationReader()
            self._doppler_sign = DopplerSign()
            self._assembler = EpochAssembler(self._clock, self._notify)
        self._station_ids[number] = station_id
        return new

    def _announce(self, number: int, reader: BitReader) -> None:
        reader.skip(24)
        clock, time_ns = self._clock, utc_to_gps_ns(station.read_utc_ns(reader))
        if number == 1029:
            if (text := station.read_text(reader)) != self._text:
                self._text = text
                self._waiting.append(Text(text))
            return
        leap_s = station.read_leap_s(reader)
        if time_ns > 0:
            if self._assembler.lacks_day:
                clock.tell_day(time_ns)
            clock.date(Claim(number, *divmod(time_ns, WEEK_NS), exact=True))
        if leap_s is not None and leap_s != clock.stated_leap_s:
            clock.stated_leap_s = leap_s
            self._waiting.append(UtcOffset(leap_s=leap_s))
            if time_ns > 0 and leap_s != (table_s := leap_seconds(time_ns)):
                self._notify(
                    f"message 1013 gives {leap_s} leap seconds, where our table has {table_s};"
                    " following the data"
                )

    def _accept(self, epochs: list[Epoch]) -> None:
        epoch: Epoch
        message: Message
        for epoch in epochs:
            usable = [message for message in epoch.messages if message.is_usable]
            for message in epoch.messages if len(usable) < len(epoch.messages) else ():
                if message.system not in [other.system for other in usable]:
                    self._notify(
                        f"message {message.number} has no whole pseudoranges and cannot be used:"
                        f" have {SYSTEM_NAMES[SYSTEMS[message.system]]} sent as MSM4 or MSM7"
                    )
            if usable:
                self._waiting.append(Epoch(epoch.time_ns, epoch.dated_by, usable))

    def _read_waiting(self) -> None:
        """Read all whole epochs at once, then put them back between the other events."""
        waiting, self._waiting = self._waiting, []
        times_ns, contents = [], []
        for item in waiting:
            if isinstance(item, Epoch):
                epoch: Epoch = item
                times_ns.append(epoch.time_ns)
                contents.append(epoch.messages)
        if not times_ns:
            self._ready += [item for item in waiting if not isinstance(item, Epoch)]
            return
        block = self._reader.read(times_ns, contents, self.glonass_channels)
        self._doppler_sign.mend(block)
        start = end = 0
        for item in waiting:
            if isinstance(item, Epoch):
                end += 1
            else:
                self._pass_on(block, start, end)
                self._ready.append(item)
                start = end
        self._pass_on(block, start, end)

    def _pass_on(self, block: Observations, start: cython.int, end: cython.int) -> None:
        if start == end:
            return
        run = block if end - start == len(block) else block[start:end]
        if self._ready and isinstance(before := self._ready[len(self._ready) - 1], Observations):
            run = Observations.concatenate([before, run])
            self._ready.pop()
        self._ready.append(run)
