"""What a stream holds, learnt from its frames: for the sourcetable, and to greet new clients.

Only a few header bits are read, so that a thousand streams cost no decoding.
"""

import struct
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

from dgps.formats.bits import twos_complement
from dgps.formats.decoder import Counts
from dgps.formats.ntrip.sourcetable import Stream
from dgps.formats.rtcm2.frames import FrameFinder
from dgps.formats.rtcm2.records import POSITION, POSITION_M
from dgps.formats.rtcm3.frames import CRC_BYTES, HEADER_BYTES, message_number

RTCM2 = "RTCM 2.3"
RTCM3 = "RTCM 3.2"  # gpsd refuses a table that names a later one
RAW = "RAW"

BURST_S = 0.5  # messages of one number that come this close belong to one sending
FORGET_S = 600.0
EPHEMERIS_AGE_S = 3600.0
RATE_WINDOW_S = 10.0
MAX_NUMBERS = 128
MAX_EPHEMERIS_BYTES = 128

_STATION = (1005, 1006, 1007, 1008, 1032, 1033, 1230)
_SATELLITE_BITS = {1019: 6, 1020: 6, 1041: 6, 1042: 6, 1044: 4, 1045: 6, 1046: 6}
_SYSTEMS = ("GPS", "GLO", "GAL", "SBAS", "QZS", "BDS", "IRS")  # in the order of their MSM numbers
_OTHER_SYSTEMS = {
    "GPS": (1, 9, 18, 19, *range(1001, 1005), *range(1057, 1063)),
    "GLO": (31, 34, *range(1009, 1013), *range(1063, 1069)),
}
_CARRIERS = {18: 1, 20: 1, 1001: 1, 1002: 1, 1009: 1, 1010: 1, 1003: 2, 1004: 2, 1011: 2, 1012: 2}
_FIRST_BAND_SIGNALS = sum(1 << 32 - signal for signal in (2, 3, 4, 5, 6, 30, 31, 32))


@dataclass(slots=True)
class _Message:
    sent_s: float
    period_s: float | None = None
    carrier: int = 0


class Contents:
    def __init__(self, format: str = RTCM3) -> None:
        self.format = format
        self.ecef_m: tuple[float, float, float] | None = None
        self._messages: dict[int, _Message] = {}
        self._station: dict[int, bytes] = {}
        self._ephemerides: dict[tuple[int, int], tuple[float, bytes]] = {}
        self._rtcm2 = FrameFinder(Counts())
        self._window_s: float | None = None
        self._window_bytes = 0
        self._bits_per_s: float | None = None
        self._rate_known = False

    @property
    def interval_s(self) -> float:
        """Between its most frequent messages."""
        return min((each.period_s for each in self._messages.values() if each.period_s), default=1)

    def read(self, frames: bytes, now_s: float) -> None:
        self._measure(len(frames), now_s)
        if self.format == RTCM3:
            for frame in _whole_frames(frames):
                self._note(message_number(frame), _carrier(frame), now_s)
                self._keep(frame, now_s)
        elif self.format == RTCM2:
            for each in self._rtcm2.feed(frames):
                self._note(each.type, _CARRIERS.get(each.type, 0), now_s)
                if each.type == POSITION and len(each.data) >= 12:
                    self.ecef_m = _on_earth(struct.unpack_from(">3i", each.data), POSITION_M)

    def remember(self, greeting: bytes, now_s: float) -> None:
        """Take in another node's greeting, which says nothing of rates."""
        for frame in _whole_frames(greeting):
            self._keep(frame, now_s)

    def greeting(self, now_s: float) -> bytes:
        """The latest station and ephemeris messages.

        RTCM 2 has none: its parity runs on from frame to frame, so no frame can be slipped in.
        """
        fresh = (f for at_s, f in self._ephemerides.values() if now_s - at_s < EPHEMERIS_AGE_S)
        return b"".join([*(self._station[number] for number in sorted(self._station)), *fresh])

    def describe(self, stream: Stream, now_s: float) -> Stream:
        current = {n: m for n, m in sorted(self._messages.items()) if now_s - m.sent_s < FORGET_S}
        details = (
            f"{number}({max(round(message.period_s), 1)})" if message.period_s else str(number)
            for number, message in current.items()
        )
        systems = set(map(_system, current))
        return replace(
            stream,
            format=self.format,
            details=",".join(details),
            carrier=max((message.carrier for message in current.values()), default=0),
            systems="+".join(system for system in _SYSTEMS if system in systems),
            bits_per_s=round(self._bits_per_s or 0),
        )

    def _measure(self, size_bytes: int, now_s: float) -> None:
        if self._window_s is None:
            self._window_s = now_s
        elapsed_s = now_s - self._window_s
        if elapsed_s > BURST_S and not self._rate_known:
            self._bits_per_s = 8 * self._window_bytes / elapsed_s
        if elapsed_s >= RATE_WINDOW_S:
            self._bits_per_s, self._rate_known = 8 * self._window_bytes / elapsed_s, True
            self._window_s, self._window_bytes = now_s, 0
        self._window_bytes += size_bytes

    def _note(self, number: int, carrier: int, now_s: float) -> None:
        message = self._messages.get(number)
        if message is None:
            if number and len(self._messages) < MAX_NUMBERS:
                self._messages[number] = _Message(now_s, None, carrier)
            return
        message.carrier = max(message.carrier, carrier)
        if (gap_s := now_s - message.sent_s) > BURST_S:
            message.period_s = 0.75 * (message.period_s or gap_s) + 0.25 * gap_s
            message.sent_s = now_s

    def _keep(self, frame: bytes, now_s: float) -> None:
        number = message_number(frame)
        if number in _SATELLITE_BITS and len(frame) <= MAX_EPHEMERIS_BYTES:
            self._ephemerides[number, _bits(frame, 12, _SATELLITE_BITS[number])] = now_s, frame
        elif number in _STATION:
            if number in (1005, 1006) and (ecef_m := _antenna_ecef_m(frame)) != self.ecef_m:
                self.ecef_m = ecef_m
                self._station.pop(1005 + 1006 - number, None)  # it tells of the old place
            self._station[number] = frame


def _whole_frames(frames: bytes) -> Iterator[bytes]:
    at = 0
    while at < len(frames):
        end = at + HEADER_BYTES + (int.from_bytes(frames[at + 1 : at + 3]) & 0x3FF) + CRC_BYTES
        yield frames[at:end]
        at = end


def _bits(frame: bytes, first: int, count: int) -> int:
    """A field of the payload; bits beyond its end read as zero."""
    size = (first + count + 7) // 8
    head = int.from_bytes(frame[HEADER_BYTES:-CRC_BYTES][:size].ljust(size, b"\0"))
    return head >> 8 * size - first - count & (1 << count) - 1


def _antenna_ecef_m(frame: bytes) -> tuple[float, float, float] | None:
    """RTCM 10403.3, messages 1005 and 1006."""
    return _on_earth((twos_complement(_bits(frame, at, 38), 38) for at in (34, 74, 114)), 1e-4)


def _on_earth(steps: Iterable[int], step_m: float) -> tuple[float, float, float] | None:
    """A receiver that has not been given its position sends zeros."""
    x_m, y_m, z_m = (count * step_m for count in steps)
    return (x_m, y_m, z_m) if 6.3e6**2 < x_m**2 + y_m**2 + z_m**2 < 6.4e6**2 else None


def _is_msm(number: int) -> bool:
    return 1070 < number < 1140 and 1 <= number % 10 <= 7


def _system(number: int) -> str | None:
    if _is_msm(number):
        return _SYSTEMS[(number - 1070) // 10]
    return next((name for name, numbers in _OTHER_SYSTEMS.items() if number in numbers), None)


def _carrier(frame: bytes) -> int:
    """The sourcetable's field: 0 for no carrier phase, 1 for the first band's, 2 for more."""
    number = message_number(frame)
    if _is_msm(number) and number % 10 > 1:  # MSM1 is code alone
        return 2 if _bits(frame, 137, 32) & ~_FIRST_BAND_SIGNALS else 1
    return _CARRIERS.get(number, 0)
