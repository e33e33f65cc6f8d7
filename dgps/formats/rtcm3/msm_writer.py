"""MSM4 to MSM7 for any systems and epochs, written together as arrays."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dgps.arrays import Bools, Floats, Ints, everywhere, firsts
from dgps.formats.bits import pack_bits
from dgps.formats.rtcm3 import msm
from dgps.formats.rtcm3.cells import ranks
from dgps.formats.rtcm3.epochs import GLONASS_DAY_SHIFT
from dgps.formats.rtcm3.frames import frame
from dgps.formats.rtcm3.msm_ranges import Ranges
from dgps.gpstime import (
    BEIDOU_BEHIND_GPS_NS,
    DAY_NS,
    MILLISECOND_NS,
    MOSCOW_AHEAD_OF_UTC_NS,
    WEEK_NS,
)
from dgps.repeats import remembered
from dgps.signals import BEIDOU, GLONASS, SYSTEMS, UNKNOWN_CHANNEL

_FIRST_NUMBER = np.array([msm.FIRST_NUMBER[system] for system in range(len(SYSTEMS))])
_STEERING_UNKNOWN = 2
_SATELLITE_MASK_BIT, _SIGNAL_MASK_BIT = 73, 137


def write_msm(
    level: int, ranges: Ranges, tag_ns: Ints, utc_ns: Ints, more_follows: Bools, station_id: int
) -> Iterator[tuple[int, bytes]]:
    """Each frame with its epoch. The times and `more_follows` are by epoch."""
    widths = msm.LEVELS[level]
    plan = _plan(level, station_id, *ranges[:4])
    epoch = plan.epoch
    values = (
        plan.constants,
        _time_fields(plan.system, tag_ns[epoch], utc_ns[epoch]),
        plan.more | more_follows[epoch],
        *_satellite_fields(widths, ranges, plan.satellite_rows),
        *_cell_fields(widths, ranges),
    )
    counts = np.concatenate(values, dtype=np.int64, casting="unsafe")
    data = pack_bits(plan.ends[-1], plan.offset, counts, plan.width)
    for each, (start, end) in zip(epoch.tolist(), pairwise((0, *plan.ends)), strict=True):
        yield each, frame(data[start:end])


class _Plan(NamedTuple):
    """All that follows from which signals there are."""

    epoch: Ints  # of each message, as are the next three
    system: Ints
    more: Bools
    ends: tuple[int, ...]  # in bytes
    satellite_rows: Ints
    constants: Ints  # the values of the first fields
    offset: Ints  # of every field, in the order in which `write_msm` lists them
    width: Ints


@remembered
def _plan(
    level: int, station_id: int, epoch: Ints, system: Ints, satellite_bit: Ints, signal_bit: Ints
) -> _Plan:
    widths = msm.LEVELS[level]
    message, satellite_rows = _split(epoch * len(SYSTEMS) + system, satellite_bit, signal_bit)
    first = np.flatnonzero(firsts(message))
    epoch, system = epoch[first], system[first]
    signal_mask = np.bitwise_or.reduceat(1 << (31 - signal_bit), first)
    of_satellite = message[satellite_rows]
    satellites, cells = np.bincount(of_satellite), np.bincount(message)
    signals = np.bitwise_count(signal_mask).astype(np.int64)

    body_bit = msm.HEADER_BITS + satellites * signals
    sizes = (body_bit + satellites * widths.satellite_bits + cells * widths.cell_bits + 7) // 8
    ends = np.cumsum(sizes)
    start = 8 * (ends - sizes)
    satellite_rank = ranks(of_satellite, satellites)
    cell_bit = satellite_rank[np.cumsum(satellite_rows) - 1] * signals[message]
    cell_bit += np.bitwise_count(signal_mask[message] >> (32 - signal_bit))
    constants: list[tuple[Ints, int, ArrayLike]] = [
        (start, 12, _FIRST_NUMBER[system] + level),
        (start + 12, 12, station_id),
        (start + 65, 2, _STEERING_UNKNOWN),
        (start[of_satellite] + _SATELLITE_MASK_BIT + satellite_bit[satellite_rows], 1, 1),
        (start + _SIGNAL_MASK_BIT, 32, signal_mask),
        (start[message] + msm.HEADER_BITS + cell_bit, 1, 1),
    ]
    fields = [(at, width) for at, width, _ in constants] + [(start + 24, 30), (start + 54, 1)]
    at = start + body_bit
    for body, owner, rank, count in (
        (widths[:4], of_satellite, satellite_rank, satellites),
        (widths[4:], message, ranks(message, cells), cells),
    ):
        for width in filter(None, body):
            fields.append((at[owner] + rank * width, width))
            at = at + count * width
    return _Plan(
        epoch=epoch,
        system=system,
        more=np.append(epoch[1:] == epoch[:-1], False),
        ends=tuple(ends.tolist()),
        satellite_rows=np.flatnonzero(satellite_rows),
        constants=np.concatenate([np.full(len(at), value) for at, _, value in constants]),
        offset=np.concatenate([at for at, _ in fields]),
        width=np.repeat([width for _, width in fields], [len(at) for at, _ in fields]),
    )


def _split(key: Ints, satellite_bit: Ints, signal_bit: Ints) -> tuple[Ints, Bools]:
    """Each row's message, so that no cell mask passes 64 bits, and each satellite's first row."""
    group_rows, satellite_rows = firsts(key), firsts(key * 64 + satellite_bit)
    group, satellite = np.cumsum(group_rows) - 1, np.cumsum(satellite_rows) - 1
    masks = np.bitwise_or.reduceat(1 << signal_bit, np.flatnonzero(group_rows))
    room = msm.MAX_CELLS // np.bitwise_count(masks)
    part = (satellite - satellite[group_rows][group]) // room[group]
    return np.cumsum(firsts(group * 64 + part)) - 1, satellite_rows


def _time_fields(system: Ints, tag_ns: Ints, utc_ns: Ints) -> Ints:
    day, of_day_ns = np.divmod((utc_ns + MOSCOW_AHEAD_OF_UTC_NS) % WEEK_NS, DAY_NS)
    of_week_ns = (tag_ns - BEIDOU_BEHIND_GPS_NS * (system == BEIDOU)) % WEEK_NS
    glonass = day << GLONASS_DAY_SHIFT | of_day_ns // MILLISECOND_NS
    return np.asarray(np.where(system == GLONASS, glonass, of_week_ns // MILLISECOND_NS))


def _satellite_fields(level: msm.Level, ranges: Ranges, rows: Ints) -> Iterator[ArrayLike]:
    whole_ms, fraction = np.divmod(ranges.rough_ms[rows], 1.0)
    yield whole_ms
    if level.info:
        channel = ranges.channel[rows]
        info = np.where(channel == UNKNOWN_CHANNEL, msm.NO_CHANNEL, channel + msm.CHANNEL_OFFSET)
        yield info * (ranges.system[rows] == GLONASS)
    yield fraction * msm.ROUGH_STEPS_PER_MS
    if level.rough_rate:
        yield _measured(ranges.rough_rate_m_per_s[rows], level.rough_rate)


def _cell_fields(level: msm.Level, ranges: Ranges) -> Iterator[ArrayLike]:
    yield _measured(ranges.fine_code_ms / level.code_unit_ms, level.code)
    yield _measured(ranges.fine_phase_ms / level.phase_unit_ms, level.phase)
    yield msm.LOCK_MS[level.lock][1:-1].searchsorted(ranges.lock_ms, "right")
    yield ranges.half_cycle
    cn0 = np.fmax(np.rint(ranges.cn0_dbhz / level.cn0_unit_dbhz), 0.0)  # 0 also for NaN
    yield np.minimum(cn0, 2.0**level.cn0 - 1)
    if level.fine_rate:
        yield _measured(ranges.fine_rate_m_per_s / msm.FINE_RATE_M_PER_S, level.fine_rate)


def _measured(counts: Floats, width: int) -> Floats:
    """The most negative value stands for what is missing or does not fit."""
    counts, limit = np.rint(counts), 2.0 ** (width - 1)
    fits = np.abs(counts) < limit
    return counts if everywhere(fits) else np.where(fits, counts, -limit)
