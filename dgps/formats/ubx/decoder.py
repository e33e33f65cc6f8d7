"""Checked UBX frames in, events out."""

import struct
from collections.abc import Sequence
from itertools import groupby

from dgps.errors import FormatError
from dgps.events import Event, TimeMark
from dgps.formats.decoder import Counts
from dgps.formats.locks import LockHistory
from dgps.formats.receiver import ReceiverDecoder, time_tag_ns
from dgps.formats.subframes import galileo, glonass, gps
from dgps.formats.subframes.collector import Collector
from dgps.formats.ubx import frames, measurements
from dgps.formats.ubx.measurements import Epoch
from dgps.gpstime import calendar_ns, utc_to_gps_ns
from dgps.observations import Observations
from dgps.signals import BEIDOU, GALILEO, GLONASS, GPS, QZSS, SATELLITES_PER_SYSTEM

_LEAST_PAYLOAD_BYTES = {
    frames.RXM_RAWX: 16,
    frames.RXM_SFRBX: 8,
    frames.RXM_RAW: 8,
    frames.RXM_SFRB: 42,
    frames.NAV_TIMEGPS: 16,
    frames.NAV_PVT: 84,
    frames.TIM_TM2: 28,
}
_FNAV_SIGNAL = 3
_MARK_TIME_VALID, _NEW_RISING_EDGE, _UTC_TIME_BASE = 0x40, 0x80, 2


def frame_time_ns(frame: bytes) -> int | None:
    """The time, week included, if this frame states it."""
    message, payload = frame[2:4], frame[6:-2]
    if len(payload) < _LEAST_PAYLOAD_BYTES.get(message, 0):
        return None
    match message:
        case frames.RXM_RAWX:
            tow_s, week = struct.unpack_from("<dH", payload)
            return time_tag_ns(week, tow_s)
        case frames.RXM_RAW:
            tow_ms, week = struct.unpack_from("<ih", payload)
            return time_tag_ns(week, tow_ms / 1000)
        case frames.NAV_TIMEGPS if payload[11] & 3 == 3:
            tow_ms, week = struct.unpack_from("<I4xh", payload)
            return time_tag_ns(week, tow_ms / 1000)
        case frames.NAV_PVT if payload[11] & 3 == 3:
            year, month, day, *clock = struct.unpack_from("<4xH5B", payload)
            if 1980 < year < 2100 and 1 <= month <= 12:
                start_ns = calendar_ns(year, month, 1, 24 * (day - 1) + clock[0], *clock[1:])
                return utc_to_gps_ns(start_ns)
    return None


class UbxDecoder(ReceiverDecoder[Epoch]):
    def __init__(self, collector: Collector, counts: Counts) -> None:
        super().__init__(collector, counts)
        self._locks = LockHistory(measurements.LONGEST_LOCK_MS)
        self._edges: dict[int, tuple[int, ...]] = {}  # the last rising one on each input
        self._worst_phase_sigma = measurements.WORST_PHASE_SIGMA_M8

    def _read(self, frame: bytes) -> list[Event]:
        self._counts.messages[frames.message_name(frame)] += 1
        message, payload = frame[2:4], frame[6:-2]
        if message not in _LEAST_PAYLOAD_BYTES or not payload:  # without a payload it is a poll
            return []
        if len(payload) < _LEAST_PAYLOAD_BYTES[message]:
            raise FormatError("the message ends before its last field")
        if message == frames.RXM_SFRBX:
            return self._subframe(payload)
        if message == frames.RXM_SFRB:
            return self._old_subframe(payload)
        if message == frames.TIM_TM2:
            return self._time_mark(payload)
        if (time_ns := frame_time_ns(frame)) is None:
            return []
        self._collector.set_time(time_ns)
        if message == frames.RXM_RAW:
            self._hold(Epoch(time_ns, None, payload[8:]), payload[6] * 24)
        elif message == frames.RXM_RAWX:
            self._hold(Epoch(time_ns, payload[13], payload[16:]), payload[11] * 32)
            if payload[12] & 1:  # else it is the firmware's guess
                return self._collector.leap(payload[10])
        return []

    def _hold(self, epoch: Epoch, size_bytes: int) -> None:
        if len(epoch.rows) != size_bytes:
            raise FormatError("the count of signals does not fit the message's length")
        if measurements.has_second_band(epoch):
            self._worst_phase_sigma = measurements.WORST_PHASE_SIGMA_F9
        self._waiting.append(epoch._replace(worst_phase_sigma=self._worst_phase_sigma))

    def _unpack(self, epochs: Sequence[Epoch]) -> list[Observations]:
        return [
            measurements.unpack_raw(list(run))
            if version is None
            else measurements.unpack_rawx(list(run), self._locks)
            for version, run in groupby(epochs, lambda epoch: epoch.version)
        ]

    def _time_mark(self, payload: bytes) -> list[Event]:
        """An event is a rising edge. The message for its falling edge states it again."""
        channel, flags, week, tow_ms, rest_ns = struct.unpack_from("<BB2xH2xII", payload)
        edge = week, tow_ms, rest_ns
        before, self._edges[channel] = self._edges.get(channel), edge
        is_new = flags & _NEW_RISING_EDGE if before is None else edge != before
        time_ns = time_tag_ns(week, tow_ms / 1000)
        if not is_new or not flags & _MARK_TIME_VALID or time_ns is None:
            return []
        if flags >> 3 & 3 == _UTC_TIME_BASE:
            time_ns = utc_to_gps_ns(time_ns, self._collector.leap_s)
        return [TimeMark(time_ns + rest_ns)]

    def _subframe(self, payload: bytes) -> list[Event]:
        """Other signals' messages (CNAV, B-CNAV, E6) fail the tests of length, preamble or CRC."""
        gnss, number, signal, channel, count = payload[:5]
        if len(payload) < 8 + 4 * count:
            raise FormatError("the count of words does not fit the message's length")
        satellite = measurements.SATELLITES.item(gnss, number)
        system = satellite // SATELLITES_PER_SYSTEM if satellite else None
        words = struct.unpack_from(f"<{count}I", payload, 8)
        if system == GALILEO and count >= 8:
            bits = _join(words[:8], 32)
            if signal == _FNAV_SIGNAL:
                return self._collector.fnav(satellite, bits >> (256 - galileo.FNAV_PAGE_BITS))
            # Each part of the page fills four words.
            return self._collector.inav(satellite, bits >> 142 << 120 | bits >> 8 & (1 << 120) - 1)
        if system in (GPS, QZSS) and count == 10:
            return self._collector.lnav(satellite, gps.join(words))
        if system == BEIDOU and count == 10:
            return self._collector.beidou(satellite, _join(words, 30))
        if system == GLONASS and count == 4:
            bits = _join(words[:3], 32) >> (96 - glonass.STRING_BITS)
            # The last word numbers the superframe and the frame.
            return self._collector.glonass(satellite, channel - 7, bits, words[3] & 0xFFFF00FF)
        return []

    def _old_subframe(self, payload: bytes) -> list[Event]:
        satellite = measurements.SATELLITES.item(0, payload[1])
        bits = gps.join(struct.unpack_from("<10I", payload, 2), parity_bits=0)
        return self._collector.lnav(satellite, bits) if satellite else []


def _join(words: Sequence[int], width: int) -> int:
    bits, mask = 0, (1 << width) - 1
    for word in words:
        bits = bits << width | word & mask
    return bits
