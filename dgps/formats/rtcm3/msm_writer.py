"""MSM4 to MSM7 for any systems and epochs, written together as arrays."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from dgps.arrays import Bools, Floats, Ints
from dgps.formats.bits import pack_bits
from dgps.formats.rtcm3 import msm
from dgps.formats.rtcm3.cells import ranks
from dgps.formats.rtcm3.epochs import GLONASS_DAY_SHIFT
from dgps.formats.rtcm3.frames import frame
from dgps.formats.rtcm3.msm_ranges import Ranges, starts
from dgps.gpstime import (
    BEIDOU_BEHIND_GPS_NS,
    DAY_NS,
    MILLISECOND_NS,
    MOSCOW_AHEAD_OF_UTC_NS,
    WEEK_NS,
)
from dgps.signals import BEIDOU, GLONASS, SYSTEMS, UNKNOWN_CHANNEL

_FIRST_NUMBER = np.array([msm.FIRST_NUMBER[system] for system in range(len(SYSTEMS))])
_NO_INFO = 15
_STEERING_UNKNOWN = 2
_SATELLITE_MASK_BIT, _SIGNAL_MASK_BIT = 73, 137

Column = tuple[Ints, ArrayLike, int]


def write_msm(
    level: int, ranges: Ranges, tag_ns: Ints, utc_ns: Ints, more_follows: Bools, station_id: int
) -> Iterator[tuple[int, bytes]]:
    """Each frame with its epoch. The times and `more_follows` are by epoch."""
    widths = msm.LEVELS[level]
    message, satellite_rows = _split(ranges)
    first = np.flatnonzero(starts(message))
    epoch, system = ranges.epoch[first], ranges.system[first]
    signal_mask = np.bitwise_or.reduceat(1 << (31 - ranges.signal_bit), first)
    of_satellite = message[satellite_rows]
    satellites, cells = np.bincount(of_satellite), np.bincount(message)
    signals = np.bitwise_count(signal_mask).astype(np.int64)

    body_bit = msm.HEADER_BITS + satellites * signals
    sizes = (body_bit + satellites * widths.satellite_bits + cells * widths.cell_bits + 7) // 8
    ends = np.cumsum(sizes)
    start = 8 * (ends - sizes)
    satellite_rank = ranks(of_satellite, satellites)
    cell_bit = satellite_rank[np.cumsum(satellite_rows) - 1] * signals[message]
    cell_bit += np.bitwise_count(signal_mask[message] >> (32 - ranges.signal_bit))
    columns: list[Column] = [
        (start, _FIRST_NUMBER[system] + level, 12),
        (start + 12, station_id, 12),
        (start + 24, _time_fields(system, tag_ns[epoch], utc_ns[epoch]), 30),
        (start + 54, np.append(epoch[1:] == epoch[:-1], False) | more_follows[epoch], 1),
        (start + 65, _STEERING_UNKNOWN, 2),
        (start[of_satellite] + _SATELLITE_MASK_BIT + ranges.satellite_bit[satellite_rows], 1, 1),
        (start + _SIGNAL_MASK_BIT, signal_mask, 32),
        (start[message] + msm.HEADER_BITS + cell_bit, 1, 1),
    ]
    at = start + body_bit
    for fields, owner, rank, count in (
        (
            _satellite_fields(widths, ranges, satellite_rows),
            of_satellite,
            satellite_rank,
            satellites,
        ),
        (_cell_fields(widths, ranges), message, ranks(message, cells), cells),
    ):
        for values, width in fields:
            columns.append((at[owner] + rank * width, values, width))
            at = at + count * width
    data = pack_bits(int(ends[-1]), columns)
    for each, size, end in zip(epoch.tolist(), sizes.tolist(), ends.tolist(), strict=True):
        yield each, frame(data[end - size : end])


def _split(ranges: Ranges) -> tuple[Ints, Bools]:
    """Each row's message, so that no cell mask passes 64 bits, and each satellite's first row."""
    key = ranges.epoch * len(SYSTEMS) + ranges.system
    group_rows, satellite_rows = starts(key), starts(key * 64 + ranges.satellite_bit)
    group, satellite = np.cumsum(group_rows) - 1, np.cumsum(satellite_rows) - 1
    masks = np.bitwise_or.reduceat(1 << ranges.signal_bit, np.flatnonzero(group_rows))
    room = msm.MAX_CELLS // np.bitwise_count(masks)
    part = (satellite - satellite[group_rows][group]) // room[group]
    return np.cumsum(starts(group * 64 + part)) - 1, satellite_rows


def _time_fields(system: Ints, tag_ns: Ints, utc_ns: Ints) -> Ints:
    day, of_day_ns = np.divmod((utc_ns + MOSCOW_AHEAD_OF_UTC_NS) % WEEK_NS, DAY_NS)
    of_week_ns = (tag_ns - BEIDOU_BEHIND_GPS_NS * (system == BEIDOU)) % WEEK_NS
    glonass = day << GLONASS_DAY_SHIFT | of_day_ns // MILLISECOND_NS
    return np.asarray(np.where(system == GLONASS, glonass, of_week_ns // MILLISECOND_NS))


def _satellite_fields(level: msm.Level, ranges: Ranges, rows: Bools) -> Iterator[tuple[Ints, int]]:
    steps = (ranges.rough_ms[rows] * msm.ROUGH_STEPS_PER_MS).astype(np.int64)
    yield steps // msm.ROUGH_STEPS_PER_MS, level.whole_ms
    if level.info:
        channel = ranges.channel[rows]
        info = np.where(channel == UNKNOWN_CHANNEL, _NO_INFO, channel + msm.CHANNEL_OFFSET)
        yield info * (ranges.system[rows] == GLONASS), level.info
    yield steps % msm.ROUGH_STEPS_PER_MS, level.fraction
    if level.rough_rate:
        yield _measured(ranges.rough_rate_m_per_s[rows], level.rough_rate)


def _cell_fields(level: msm.Level, ranges: Ranges) -> Iterator[tuple[Ints, int]]:
    yield _measured(ranges.fine_code_ms / level.code_unit_ms, level.code)
    yield _measured(ranges.fine_phase_ms / level.phase_unit_ms, level.phase)
    yield np.searchsorted(msm.LOCK_MS[level.lock][1:-1], ranges.lock_ms, "right"), level.lock
    yield ranges.half_cycle.astype(np.int64), level.half_cycle
    cn0 = np.fmax(np.rint(ranges.cn0_dbhz / level.cn0_unit_dbhz), 0)  # 0 also for NaN
    yield np.minimum(cn0, (1 << level.cn0) - 1).astype(np.int64), level.cn0
    if level.fine_rate:
        yield _measured(ranges.fine_rate_m_per_s / msm.FINE_RATE_M_PER_S, level.fine_rate)


def _measured(counts: Floats, width: int) -> tuple[Ints, int]:
    """The most negative value stands for what is missing or does not fit."""
    counts, limit = np.rint(counts), 1 << (width - 1)
    return np.where(np.abs(counts) < limit, counts, -limit).astype(np.int64), width
