"""Any mix of UBX, SBF, RTCM 3, RTCM 2 and NMEA, recognised by content. This module is compiled."""

from collections import Counter
from collections.abc import Callable
from numbers import Real
from typing import TYPE_CHECKING

import cython

from dgps.arguments import expect, wrong
from dgps.ephemeris import GlonassEphemeris
from dgps.events import Event, Notice
from dgps.formats.decoder import Counts
from dgps.formats.diagnosis import diagnose
from dgps.formats.framing import Framer, Kind, Piece
from dgps.formats.rtcm3.decoder import Rtcm3Decoder
from dgps.formats.sbf import decoder as sbf
from dgps.formats.sources import SourceChoice
from dgps.formats.subframes.collector import Collector
from dgps.formats.ubx import decoder as ubx
from dgps.observations import Observations, Station
from dgps.signals import UNKNOWN_CHANNEL

if TYPE_CHECKING:
    from dgps.formats.rtcm2 import Rtcm2Decoder

LOOK_AHEAD_FRAMES = 1000
MAX_SENTENCE_NAMES = 200
_FORMATS = "ubx", "sbf", "rtcm3", "rtcm2", "nmea"
_BYTES = bytes | bytearray | memoryview


class StreamDecoder:
    """Any split of the same bytes gives the same epochs and messages, in the same order.

    An epoch is yielded as soon as it is known to be whole; `finish` yields what was held back.
    NMEA is counted in `sentences`, and each good one given to `on_sentence`, ending in CR LF.
    `counts.messages` has the rest.
    """

    # The compiler would refuse a wrong argument with a TypeError, and numpy's integers too.
    @cython.annotation_typing(False)
    def __init__(self, near_ns: int, on_sentence: Callable[[bytes], object] | None = None) -> None:
        # It may be negative: a computer without a battery starts in 1970.
        if not (isinstance(near_ns, int | float | Real) and abs(near_ns) < 2**63):
            raise wrong("near_ns", "a rough GPS time, as from dgps.gps_time_ns()", near_ns)
        near_ns = int(near_ns)
        if not (on_sentence is None or callable(on_sentence)):
            raise wrong("on_sentence", "a function", on_sentence)
        self.on_sentence = on_sentence
        self.counts = Counts()
        self.sentences: Counter[str] = Counter()
        self.protocols: Counter[str] = Counter()  # good frames of each
        self.epochs = 0
        self._bytes = 0
        self._framer = Framer(self.counts)
        self._collector = Collector(near_ns)
        self._ubx = ubx.UbxDecoder(self._collector, self.counts)
        self._sbf = sbf.SbfDecoder(self._collector, self.counts)
        self._rtcm3 = Rtcm3Decoder(near_ns)
        self._rtcm3.counts = self.counts
        self._rtcm2: Rtcm2Decoder | None = None  # made for the first bytes outside a frame
        self._choice = SourceChoice()
        self._measured_by: Kind | None = None
        self._has_rtcm_station = False

    @property
    def format(self) -> str | None:
        """The protocol that brought the measurements, or else the richest that was seen."""
        if self._measured_by:
            return self._measured_by
        for name in _FORMATS:
            if self.protocols.get(name):
                return name
        return None

    @property
    def dated(self) -> bool:
        """The week came from the data."""
        if self._rtcm2 and self._rtcm2.dated and self.protocols.get("rtcm2"):
            return True
        return self._collector.dated or self._rtcm3.dated

    @property
    def surely_dated(self) -> bool:
        """Unlike `dated`, not by an RTCM 3 ephemeris that may bear the number of either week."""
        return self._rtcm3.surely_dated if self.format == "rtcm3" else self.dated

    @property
    def near_ns(self) -> int:
        """The stream's latest time, or the hint. Setting it chooses the week from then on."""
        if self._collector.dated:
            return self._collector.near_ns
        return (self._rtcm2 if self._rtcm2 and self.format == "rtcm2" else self._rtcm3).near_ns

    @near_ns.setter
    @cython.annotation_typing(False)
    def near_ns(self, near_ns: int) -> None:
        if not self._collector.dated:
            self._collector.near_ns = self._rtcm3.near_ns = near_ns
            if self._rtcm2:
                self._rtcm2.near_ns = near_ns

    @property
    def glonass_channels(self) -> dict[int, int]:
        """By satellite, from every protocol. MSM4 needs them, so the caller may add its own."""
        return self._rtcm3.glonass_channels

    @glonass_channels.setter
    @cython.annotation_typing(False)
    def glonass_channels(self, channels: dict[int, int]) -> None:
        self._rtcm3.glonass_channels = channels

    @cython.annotation_typing(False)
    def feed(self, data: bytes) -> list[Event]:
        expect("data", data, _BYTES, "bytes")
        self._bytes += len(data)
        return _joined(self._decode(self._framer.feed(data)))

    def finish(self) -> list[Event]:
        events = self._decode(self._framer.finish()) + self._admit("rtcm3", self._rtcm3.finish())
        if self._rtcm2 and self.protocols["rtcm2"]:
            events += self._rtcm2.finish()
            self._count_rtcm2(self._rtcm2.counts)
        if self._framer.cut_bytes:
            events.append(
                Notice(f"the input is cut off {self._framer.cut_bytes} bytes into a frame")
            )
        return _joined(events)

    def reconnected(self) -> None:
        """The link has started afresh. The week, lock times and GLONASS channels still hold."""
        self._framer.restart()

    def diagnosis(self) -> str | None:
        """Why no observations have come, and what to do; None once some have."""
        if self.epochs:
            return None
        return diagnose(self.format, self.counts, self.sentences, self._bytes)

    def _decode(self, pieces: list[Piece]) -> list[Event]:
        """Neighbouring frames of one protocol go together, whatever sentences lie between."""
        self._look_for_date(pieces)
        runs: list[tuple[Kind, list[bytes]]] = []
        kind_before = None
        for kind, frame in pieces:
            if kind == "nmea":
                self._hear_sentence(frame)
            elif kind == kind_before:
                runs[len(runs) - 1][1].append(frame)
            else:
                runs.append((kind, [frame]))
                kind_before = kind
        events: list[Event] = []
        for kind, frames in runs:
            events += self._decode_run(kind, frames)
        return events

    def _decode_run(self, kind: Kind, frames: list[bytes]) -> list[Event]:
        if kind == "other":
            return self._decode_rtcm2(b"".join(frames))
        self.protocols[kind] += len(frames)
        if kind != "rtcm3":
            return self._admit(kind, (self._ubx if kind == "ubx" else self._sbf).decode(frames))
        if self._collector.dated:
            self._rtcm3.near_ns = self._collector.near_ns
        return self._admit(kind, self._rtcm3.decode(frames))

    def _look_for_date(self, pieces: list[Piece]) -> None:
        """RTCM that comes just before a receiver's first dated message belongs to that week."""
        for kind, frame in [] if self._collector.dated else pieces[:LOOK_AHEAD_FRAMES]:
            if kind in _FRAME_TIME_NS and (time_ns := _FRAME_TIME_NS[kind](frame)):
                self.near_ns = time_ns
                return

    def _hear_sentence(self, frame: bytes) -> None:
        self.protocols["nmea"] += 1
        name = frame[1:9].partition(b",")[0].partition(b"*")[0].decode()
        if name in self.sentences or len(self.sentences) < MAX_SENTENCE_NAMES:
            self.sentences[name] += 1
        if self.on_sentence:
            self.on_sentence(frame.rstrip(b",\r\n") + b"\r\n")

    def _decode_rtcm2(self, data: bytes) -> list[Event]:
        if not self._rtcm2:
            from dgps.formats import rtcm2

            self._rtcm2 = rtcm2.Rtcm2Decoder(self.near_ns)
        if self._collector.dated:
            self._rtcm2.near_ns = self._collector.near_ns
        events = self._rtcm2.feed(data)
        self._count_rtcm2(self._rtcm2.counts)
        return events

    def _count_rtcm2(self, inner: Counts) -> None:
        """Take over its counts, once it has shown that the bytes between frames are its own."""
        if inner.messages or self.protocols["rtcm2"]:
            for name, count in inner.messages.items():
                self.protocols["rtcm2"] += count
                self.counts.messages[name] += count
            self.counts.bad_frames += inner.bad_frames
            if self.format == "rtcm2":
                self.counts.skipped_bytes = inner.skipped_bytes
            inner.messages.clear()
            inner.bad_frames = 0

    def _admit(self, kind: Kind, events: list[Event]) -> list[Event]:
        """Let each protocol know what the others have said, and drop what they say twice."""
        admitted: list[Event] = []
        for event in events:
            if isinstance(event, Observations):
                if kind != "rtcm3":
                    self._learn_channels(event)
                for block in self._choice.choose(event, raw=kind != "rtcm3"):
                    self.epochs += len(block)
                    if self._measured_by in (None, "rtcm3"):
                        self._measured_by = kind
                    admitted.append(block)
                continue
            if isinstance(event, GlonassEphemeris):
                self.glonass_channels[event.satellite] = event.channel
            elif isinstance(event, Station):
                if kind != "rtcm3" and self._has_rtcm_station:
                    continue  # it would wipe out the position
                self._has_rtcm_station |= kind == "rtcm3"
            admitted.append(event)
        return admitted

    def _learn_channels(self, block: Observations) -> None:
        known = block.glonass_channel != UNKNOWN_CHANNEL
        satellites, channels = block.satellite[known], block.glonass_channel[known]
        self.glonass_channels.update(zip(satellites.tolist(), channels.tolist(), strict=True))


_FRAME_TIME_NS = {"ubx": ubx.frame_time_ns, "sbf": sbf.frame_time_ns}


@cython.cfunc
def _joined(events: list[Event]) -> list[Event]:
    """Neighbouring blocks as one."""
    joined: list[Event] = []
    blocks: list[Observations] = []
    for event in [*events, None]:
        if isinstance(event, Observations):
            blocks.append(event)
            continue
        if blocks:
            joined.append(Observations.concatenate(blocks))
            blocks = []
        if event is not None:
            joined.append(event)
    return joined
