"""Checked SBF blocks in, events out."""

import struct
from collections.abc import Sequence

from dgps.errors import FormatError
from dgps.events import Event, Notice, TimeMark
from dgps.formats.decoder import Counts
from dgps.formats.locks import LockHistory
from dgps.formats.receiver import ReceiverDecoder, time_tag_ns
from dgps.formats.sbf import measurements, navigation
from dgps.formats.sbf.measurements import Epoch
from dgps.formats.subframes import galileo, glonass, gps
from dgps.formats.subframes.collector import Collector
from dgps.gpstime import SECOND_NS, gps_to_utc_ns
from dgps.observations import Observations, Station
from dgps.signals import BEIDOU, GALILEO, GLONASS, GPS, QZSS

MEAS_EPOCH, MEAS3_RANGES = 4027, 4109
GPS_RAW, QZS_RAW, GAL_RAW_FNAV, GAL_RAW_INAV, GLO_RAW, BDS_RAW = 4017, 4066, 4022, 4023, 4026, 4047
GPS_ION, GPS_UTC, RECEIVER_SETUP, RECEIVER_TIME = 5893, 5894, 5902, 5914
EXT_EVENT = 5924

_RAW = {  # the system, and the count of 32-bit words
    GPS_RAW: (GPS, 10),
    QZS_RAW: (QZSS, 10),
    GAL_RAW_FNAV: (GALILEO, 8),
    GAL_RAW_INAV: (GALILEO, 8),
    GLO_RAW: (GLONASS, 3),
    BDS_RAW: (BEIDOU, 10),
}
_DECODED = {
    5891: navigation.gps_nav,
    4095: navigation.gps_nav,  # QZSNav
    4002: navigation.galileo_nav,
    4004: navigation.glonass_nav,
    4081: navigation.beidou_nav,
}
_SETUP = struct.Struct("<16x60s80x20s20s20s20s20sf")
_SCRAMBLED = 0x80


def frame_time_ns(block: bytes) -> int | None:
    tow_ms, week = struct.unpack_from("<IH", block, 8)
    return time_tag_ns(week, tow_ms / 1000)


def _time_mark(block: bytes, time_ns: int) -> list[Event]:
    """ExtEvent is on the receiver's clock, and gives that clock's bias once there is a fix."""
    if len(block) < 28:
        raise FormatError("the block ends before its last field")
    offset_s, bias_s = struct.unpack_from("<fd", block, 16)
    if not (abs(offset_s) < 1 and abs(bias_s) < 1):
        return []
    return [TimeMark(time_ns + round((offset_s - bias_s) * SECOND_NS))]


class SbfDecoder(ReceiverDecoder[Epoch]):
    def __init__(self, collector: Collector, counts: Counts) -> None:
        super().__init__(collector, counts)
        self._locks = LockHistory(measurements.LONGEST_LOCK_MS)
        self._station: Station | None = None
        self._scrambled = False

    def _read(self, frame: bytes) -> list[Event]:
        number = (frame[4] | frame[5] << 8) & 0x1FFF  # the other bits are the revision
        self._counts.messages[str(number)] += 1
        if number == RECEIVER_SETUP:
            return self._setup(frame)
        if (time_ns := frame_time_ns(frame)) is None:
            return []
        # Decoded blocks are stamped with the time of their reception, which may be hours ago.
        if number == MEAS_EPOCH or number in _RAW or not self._collector.dated:
            self._collector.set_time(time_ns)
        if number == MEAS_EPOCH:
            return self._measurements(frame, time_ns)
        if number in _RAW:
            return self._subframe(frame, number, time_ns)
        if number in _DECODED:
            return self._collector.ephemeris(_DECODED[number](frame, time_ns))
        if number == EXT_EVENT:
            return _time_mark(frame, time_ns)
        if number == GPS_ION:
            return self._collector.terms(navigation.klobuchar(frame))
        if number == GPS_UTC:
            return self._collector.terms(navigation.utc_offset(frame, time_ns))
        if number == RECEIVER_TIME and len(frame) > 20 and frame[20] < 128:
            return self._collector.leap(frame[20])
        return []

    def _unpack(self, epochs: Sequence[Epoch]) -> list[Observations]:
        return [measurements.unpack(epochs, self._locks)]

    def _measurements(self, block: bytes, time_ns: int) -> list[Event]:
        if len(block) < 20:
            raise FormatError("the block ends before its last field")
        epoch = measurements.split_epoch(time_ns, block)
        if not epoch.flags & _SCRAMBLED:
            self._waiting.append(epoch)
        elif not self._scrambled:
            self._scrambled = True
            return [Notice("the receiver scrambles its measurements: it lacks that permission")]
        return []

    def _subframe(self, block: bytes, number: int, time_ns: int) -> list[Event]:
        system, count = _RAW[number]
        if len(block) < 20 + 4 * count:
            raise FormatError("the block ends before its last word")
        satellite, crc_passed = navigation.satellite_of(block, system), block[15]
        if not satellite or not crc_passed:
            return []
        words = struct.unpack_from(f"<{count}I", block, 20)
        if system in (GPS, QZSS):
            return self._collector.lnav(satellite, gps.join(words))
        bits = int.from_bytes(struct.pack(f">{count}I", *words))
        if number == GAL_RAW_INAV:
            return self._collector.inav(satellite, bits >> (256 - galileo.INAV_PAGE_BITS))
        if number == GAL_RAW_FNAV:
            return self._collector.fnav(satellite, bits >> (256 - galileo.FNAV_PAGE_BITS))
        if number == BDS_RAW:
            return self._collector.beidou(satellite, bits >> 20)
        # Frames start on the half minutes of UTC.
        frame = gps_to_utc_ns(time_ns, self._collector.leap_s) // (30 * SECOND_NS)
        bits >>= 96 - glonass.STRING_BITS
        return self._collector.glonass(satellite, block[18] - 8, bits, frame)

    def _setup(self, block: bytes) -> list[Event]:
        if len(block) < _SETUP.size:
            raise FormatError("the block ends before its last field")
        *texts, height_m = _SETUP.unpack_from(block)
        name, serial, receiver, firmware, antenna_serial, antenna = (
            text.partition(b"\0")[0].decode("latin-1").strip() for text in texts
        )
        station = Station(
            name=name,
            antenna_height_m=round(height_m, 4) if abs(height_m) < 1e3 else 0.0,
            antenna_type=antenna,
            antenna_serial=antenna_serial,
            receiver_type=receiver,
            receiver_firmware=firmware,
            receiver_serial=serial,
        )
        known, self._station = self._station, station
        return [] if station == known else [station]
