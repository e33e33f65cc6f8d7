"""Observations as messages carry them, and the step from there to `Observations`."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dgps.arrays import Bools, Floats, Ints, firsts
from dgps.gpstime import MILLISECOND_NS, WEEK_NS
from dgps.observations import HALF_CYCLE, LOST_LOCK, Observations
from dgps.signals import SATELLITE_COUNT, SIGNAL_COUNT

TRACK_COUNT = SATELLITE_COUNT * SIGNAL_COUNT  # a track is one signal of one satellite


class Cells(NamedTuple):
    """One row for each signal of each message."""

    epoch: Ints
    satellite: Ints
    signal: Ints
    code_m: Floats
    phase_cycles: Floats
    doppler_hz: Floats
    cn0_dbhz: Floats
    half_cycle: Ints
    glonass_channel: Ints
    lock_from_ms: Ints  # the lock time is at least this,
    lock_below_ms: Ints  # and less than this

    def take(self, rows: Ints | Bools) -> "Cells":
        return Cells._make(column[rows] for column in self)


class LockHistory:
    """Turns lock times into LOST_LOCK flags, by each track's previous phase."""

    def __init__(self) -> None:
        self._lock_ms = np.zeros(TRACK_COUNT, np.int64)
        self._time_ns = np.zeros(TRACK_COUNT, np.int64)  # 0: never seen

    def observations(self, time_ns: Ints, parts: Sequence[Cells]) -> Observations:
        """Where a signal comes twice in an epoch, the earlier part and row wins."""
        cells = (
            Cells._make(map(np.concatenate, zip(*parts, strict=True))) if parts[1:] else parts[0]
        )
        place = cells.epoch * TRACK_COUNT + cells.satellite * SIGNAL_COUNT + cells.signal
        order = np.argsort(place, kind="stable")
        keep = (cells.signal > 0) & ~(np.isnan(cells.code_m) & np.isnan(cells.phase_cycles))
        order = order[keep[order]]
        cells = cells.take(order[firsts(place[order])])
        flags = HALF_CYCLE * cells.half_cycle
        flags[self._slipped_rows(time_ns, cells)] |= LOST_LOCK
        return Observations(time_ns, *cells[:7], flags, cells.glonass_channel)

    def _slipped_rows(self, epoch_ns: Ints, cells: Cells) -> Ints:
        track = cells.satellite * SIGNAL_COUNT + cells.signal
        rows = np.flatnonzero(~np.isnan(cells.phase_cycles))
        rows = rows[np.argsort(track[rows], kind="stable")]
        track, time_ns = track[rows], epoch_ns[cells.epoch[rows]]
        least_ms, below_ms = cells.lock_from_ms[rows], cells.lock_below_ms[rows]

        before_ms, before_ns = self._lock_ms[track], self._time_ns[track]
        again = np.flatnonzero(track[1:] == track[:-1])
        before_ms[again + 1], before_ns[again + 1] = least_ms[again], time_ns[again]
        last = firsts(track[::-1])[::-1]
        self._lock_ms[track[last]], self._time_ns[track[last]] = least_ms[last], time_ns[last]

        # Some senders' lock times stop rising, so slow growth alone is no slip: the lock must
        # have fallen, or be short enough to have begun in the gap.
        gap_ms = (time_ns - before_ns) % WEEK_NS // MILLISECOND_NS
        slipped = (below_ms <= before_ms) | ((least_ms < gap_ms) & (below_ms <= before_ms + gap_ms))
        return np.compress(np.where(before_ns == 0, least_ms == 0, slipped), rows)


def ranks(group: Ints, counts: Ints) -> Ints:
    """Each row's place in its group, for rows in group order."""
    return np.arange(len(group)) - (np.cumsum(counts) - counts)[group]
