"""Counts what a stream holds but no decoder yields: SBAS ephemerides and RTCM 2 epochs."""

import struct
from collections import Counter

from dgps.formats.decoder import Counts
from dgps.formats.framing import Framer
from dgps.formats.rtcm2.frames import Z_COUNT_NS, Frame, FrameFinder
from dgps.formats.ubx.frames import RXM_SFRB, RXM_SFRBX

FORMATS = "ubx", "sbf", "rtcm2"  # the others hold nothing to count

_UBX_SBAS = 1
_GEO_RAW_L1, _GEO_NAV = 4020, 5896
_EPHEMERIS_TYPE = 9
_RTCM2_MEASUREMENTS = 18, 19


class Census:
    def __init__(self) -> None:
        self.sbas_ephemerides = 0
        self._framer = Framer(Counts())
        self._t0_s: dict[int, int] = {}  # of each satellite's last ephemeris
        self._finder = FrameFinder(Counts())
        self._epochs: Counter[bool] = Counter()  # of GPS, and of GLONASS, which is tagged in UTC
        self._tags_ns: dict[bool, int] = {}

    @property
    def rtcm2_epochs(self) -> int:
        return max(self._epochs.values(), default=0)

    def feed(self, data: bytes) -> None:
        for kind, frame in self._framer.feed(data):
            if kind == "other":
                for each in self._finder.feed(frame):
                    self._rtcm2(each)
            elif kind == "ubx" and len(frame) >= 48:
                if frame[2:4] == RXM_SFRB and frame[7] >= 120:
                    self._message(frame[7], frame[8:16])
                elif frame[2:4] == RXM_SFRBX and frame[6] == _UBX_SBAS:
                    self._message(frame[7], frame[14:22])
            elif kind == "sbf" and len(frame) >= 28:
                number = (frame[4] | frame[5] << 8) & 0x1FFF
                if number == _GEO_RAW_L1 and frame[15]:
                    self._message(frame[14], frame[20:28])
                elif number == _GEO_NAV:
                    self._ephemeris(frame[14], int.from_bytes(frame[20:24], "little"))

    def _rtcm2(self, frame: Frame) -> None:
        if frame.type in _RTCM2_MEASUREMENTS and len(frame.data) > 3:
            glonass = bool(frame.data[3] & 0x20)
            tag_ns = frame.z_count * Z_COUNT_NS + 1000 * (int.from_bytes(frame.data[:3]) & 0xFFFFF)
            self._epochs[glonass] += self._tags_ns.get(glonass) != tag_ns
            self._tags_ns[glonass] = tag_ns

    def _message(self, prn: int, words: bytes) -> None:
        # RTCA DO-229, A.4.4.11: preamble u8, type u6, spare u8, t0 u13 ×16 s.
        first, second = struct.unpack("<2I", words)
        if first >> 18 & 63 == _EPHEMERIS_TYPE:
            self._ephemeris(prn, ((first & 0x3FF) << 3 | second >> 29) * 16)

    def _ephemeris(self, prn: int, t0_s: int) -> None:
        self.sbas_ephemerides += self._t0_s.get(prn) != t0_s
        self._t0_s[prn] = t0_s
