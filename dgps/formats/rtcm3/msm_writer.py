"""Writing MSM4 to MSM7 (RTCM 10403.3, 3.5.12). This module is compiled."""

import cython
import numpy as np
from cython.cimports.libc.math import fabs, floor

from dgps import gpstime, signals
from dgps.arrays import Bools, Ints
from dgps.formats.rtcm3 import msm
from dgps.formats.rtcm3.frames import MAX_PAYLOAD_BYTES, frame
from dgps.formats.rtcm3.msm_ranges import Ranges

if not cython.compiled:
    from dgps.compiled import Bytes1, ConstFloats1, ConstInts1, Ints1

_STEERING_UNKNOWN = 2
_MAX_CELLS = cython.declare(cython.int, msm.MAX_CELLS)


def write_msm(
    level: int, ranges: Ranges, tag_ns: Ints, utc_ns: Ints, more_follows: Bools, station_id: int
) -> list[tuple[int, bytes]]:
    """Each frame with its epoch. The times and `more_follows` are by epoch."""
    epoch: ConstInts1 = ranges.epoch
    system: ConstInts1 = ranges.system
    body, frames = _Body(msm.LEVELS[level], ranges), []
    tags_ns, utcs_ns, more = tag_ns.tolist(), utc_ns.tolist(), more_follows.tolist()
    start: cython.int = 0
    while start < len(epoch):
        end, now = start, epoch[start]
        while end < len(epoch) and epoch[end] == now and system[end] == system[start]:
            end += 1
        room = _MAX_CELLS // body.signal_mask(start, end).bit_count()
        while start < end:  # in parts, so that no cell mask passes 64 bits
            stop = body.after_satellites(start, end, room)
            bits = _Bits()
            bits.put(msm.FIRST_NUMBER[system[start]] + level, 12)
            bits.put(station_id, 12)
            bits.put(_time_field(int(system[start]), tags_ns[now], utcs_ns[now]), 30)
            bits.put(more[now] or (stop < len(epoch) and epoch[stop] == now), 1)
            bits.put(_STEERING_UNKNOWN, 12)  # after the issue of data and reserved bits
            bits.put(0, 6)  # no external clock, no smoothing
            body.write(bits, start, stop)
            frames.append((int(now), frame(bits.finish())))
            start = stop
    return frames


def _time_field(system: int, tag_ns: int, utc_ns: int) -> int:
    if system == signals.GLONASS:
        moscow_ns = (utc_ns + gpstime.MOSCOW_AHEAD_OF_UTC_NS) % gpstime.WEEK_NS
        day, of_day_ns = divmod(moscow_ns, gpstime.DAY_NS)
        return day << msm.GLONASS_DAY_SHIFT | of_day_ns // gpstime.MILLISECOND_NS
    if system == signals.BEIDOU:
        tag_ns -= gpstime.BEIDOU_BEHIND_GPS_NS
    return tag_ns % gpstime.WEEK_NS // gpstime.MILLISECOND_NS


@cython.final
@cython.cclass
class _Bits:
    _data: bytearray
    _size: cython.int
    _waiting: cython.longlong  # the bits that do not fill a byte yet
    _waiting_bits: cython.int

    def __init__(self) -> None:
        self._data = bytearray(MAX_PAYLOAD_BYTES)
        self._size = self._waiting = self._waiting_bits = 0

    @cython.cfunc
    def put(self, value: cython.longlong, width: cython.int) -> None:
        """The low bits of `value`, up to 32."""
        one: cython.longlong = 1
        field = cython.cast(cython.longlong, value) & ((one << width) - 1)
        self._waiting = (self._waiting & 0xFF) << width | field
        self._waiting_bits += width
        while self._waiting_bits >= 8:
            self._waiting_bits -= 8
            self._data[self._size] = self._waiting >> self._waiting_bits & 0xFF
            self._size += 1

    @cython.cfunc
    def put_measured(self, count: float, width: cython.int) -> None:
        """The most negative value stands for what is missing or does not fit."""
        limit: cython.int = 1 << (width - 1)
        self.put(_nearest(count) if fabs(count) < limit - 0.5 else -limit, width)

    @cython.cfunc
    def finish(self) -> bytes:
        self.put(0, 7)
        return bytes(self._data[: self._size])


@cython.final
@cython.cclass
class _Body:
    """The masks and data of a message, for a run of rows of one system and epoch."""

    _level: msm.Level
    _system: ConstInts1
    _satellite_bit: ConstInts1
    _signal_bit: ConstInts1
    _channel: ConstInts1
    _rough_ms: ConstFloats1
    _rough_rate_m_per_s: ConstFloats1
    _fine_code_ms: ConstFloats1
    _fine_phase_ms: ConstFloats1
    _fine_rate_m_per_s: ConstFloats1
    _lock: ConstInts1
    _half_cycle: Bytes1
    _cn0_dbhz: ConstFloats1
    _firsts: Ints1  # each satellite's first row, and then the end of the last

    def __init__(self, level: msm.Level, ranges: Ranges) -> None:
        self._level, self._system, self._channel = level, ranges.system, ranges.channel
        self._satellite_bit, self._signal_bit = ranges.satellite_bit, ranges.signal_bit
        self._rough_ms, self._rough_rate_m_per_s = ranges.rough_ms, ranges.rough_rate_m_per_s
        self._fine_code_ms, self._fine_phase_ms = ranges.fine_code_ms, ranges.fine_phase_ms
        self._fine_rate_m_per_s, self._cn0_dbhz = ranges.fine_rate_m_per_s, ranges.cn0_dbhz
        lock_ms = msm.LOCK_MS[level.lock]
        self._lock = lock_ms[1 : len(lock_ms) - 1].searchsorted(ranges.lock_ms, "right")
        self._half_cycle = ranges.half_cycle.view(np.uint8)
        self._firsts = np.empty(_MAX_CELLS + 1, np.int64)

    @cython.cfunc
    def signal_mask(self, start: cython.int, stop: cython.int) -> int:
        mask: cython.longlong = 0
        first: cython.longlong = 0x8000_0000
        for row in range(start, stop):
            mask |= first >> self._signal_bit[row]
        return int(mask)

    @cython.cfunc
    def after_satellites(self, row: cython.int, end: cython.int, count: cython.int) -> cython.int:
        while row < end and count:
            row += 1
            count -= row == end or self._satellite_bit[row] != self._satellite_bit[row - 1]
        return row

    @cython.cfunc
    def write(self, bits: _Bits, start: cython.int, stop: cython.int) -> None:
        satellites: cython.int = 0
        row = start
        for bit in range(64):
            present: cython.bint = row < stop and self._satellite_bit[row] == bit
            bits.put(present, 1)
            if present:
                self._firsts[satellites], row = row, self.after_satellites(row, stop, 1)
                satellites += 1
        self._firsts[satellites] = stop
        signal_mask: cython.longlong = self.signal_mask(start, stop)
        bits.put(signal_mask, 32)
        for satellite in range(satellites):
            row = self._firsts[satellite]
            for bit in range(32):
                if signal_mask >> (31 - bit) & 1:
                    present = row < self._firsts[satellite + 1] and self._signal_bit[row] == bit
                    bits.put(present, 1)
                    row += present
        self._write_satellites(bits, self._firsts[:satellites])
        self._write_cells(bits, start, stop)

    @cython.cfunc
    def _write_satellites(self, bits: _Bits, rows: Ints1) -> None:
        has_rates: cython.bint = self._level.rough_rate > 0
        for n in range(len(rows)):
            bits.put(_nearest(self._rough_ms[rows[n]] * 1024) >> 10, 8)
        for n in range(len(rows) * has_rates):
            channel = self._channel[rows[n]]
            if self._system[rows[n]] != signals.GLONASS:
                bits.put(0, 4)
            elif channel == signals.UNKNOWN_CHANNEL:
                bits.put(msm.NO_CHANNEL, 4)
            else:
                bits.put(channel + msm.CHANNEL_OFFSET, 4)
        for n in range(len(rows)):
            bits.put(_nearest(self._rough_ms[rows[n]] * 1024), 10)
        for n in range(len(rows) * has_rates):
            bits.put_measured(self._rough_rate_m_per_s[rows[n]], 14)

    @cython.cfunc
    def _write_cells(self, bits: _Bits, start: cython.int, stop: cython.int) -> None:
        level = self._level
        width: cython.int = level.code
        unit: float = level.code_unit_ms
        for row in range(start, stop):
            bits.put_measured(self._fine_code_ms[row] / unit, width)
        width, unit = level.phase, level.phase_unit_ms
        for row in range(start, stop):
            bits.put_measured(self._fine_phase_ms[row] / unit, width)
        width = level.lock
        for row in range(start, stop):
            bits.put(self._lock[row], width)
        for row in range(start, stop):
            bits.put(self._half_cycle[row], 1)
        width, unit = level.cn0, level.cn0_unit_dbhz
        for row in range(start, stop):
            cn0 = self._cn0_dbhz[row] / unit
            bits.put(_nearest(min(cn0, (1 << width) - 1.0)) if cn0 > 0 else 0, width)  # 0: unknown
        width, unit = level.fine_rate, msm.FINE_RATE_M_PER_S
        for row in range(start, stop if width else start):
            bits.put_measured(self._fine_rate_m_per_s[row] / unit, width)


@cython.cfunc
def _nearest(count: float) -> cython.longlong:
    return cython.cast(cython.longlong, floor(count + 0.5))
