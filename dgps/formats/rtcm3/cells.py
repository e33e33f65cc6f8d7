"""Observations as messages carry them, and the step from there to `Observations`."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dgps.arrays import Bools, Floats, Ints, firsts, known
from dgps.gpstime import MILLISECOND_NS, WEEK_NS
from dgps.observations import HALF_CYCLE, LOST_LOCK, Observations
from dgps.repeats import remembered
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
        has_phase = known(cells.phase_cycles)
        order = _order(cells.epoch, cells.satellite, cells.signal, known(cells.code_m), has_phase)
        flags = HALF_CYCLE * cells.half_cycle
        flags[order.phases] |= LOST_LOCK * self._slipped(time_ns, cells, order)
        columns: tuple[np.ndarray, ...] = *cells[:7], flags, cells.glonass_channel
        return Observations(time_ns, *[column[order.rows] for column in columns])

    def _slipped(self, epoch_ns: Ints, cells: Cells, order: "_Order") -> Bools:
        _, rows, track, again, last = order
        time_ns = epoch_ns[cells.epoch[rows]]
        least_ms, below_ms = cells.lock_from_ms[rows], cells.lock_below_ms[rows]
        before_ms, before_ns = self._lock_ms[track], self._time_ns[track]
        if len(again):
            before_ms[again], before_ns[again] = least_ms[again - 1], time_ns[again - 1]
        self._lock_ms[track[last]], self._time_ns[track[last]] = least_ms[last], time_ns[last]

        # Some senders' lock times stop rising, so slow growth alone is no slip: the lock must
        # have fallen, or be short enough to have begun in the gap.
        gap_ms = (time_ns - before_ns) % WEEK_NS // MILLISECOND_NS
        slipped = (below_ms <= before_ms) | ((least_ms < gap_ms) & (below_ms <= before_ms + gap_ms))
        return np.asarray(np.where(before_ns == 0, least_ms == 0, slipped), bool)


class _Order(NamedTuple):
    rows: Ints  # those to keep, by epoch and track
    phases: Ints  # those of them with a phase, by track and epoch; the rest is of these
    track: Ints
    again: Ints  # where a track goes on from the entry before
    last: Ints


@remembered
def _order(epoch: Ints, satellite: Ints, signal: Ints, has_code: Bools, has_phase: Bools) -> _Order:
    track = satellite * SIGNAL_COUNT + signal
    place = epoch * TRACK_COUNT + track
    rows = np.argsort(place, kind="stable")
    rows = rows[((signal > 0) & (has_code | has_phase))[rows]]
    rows = rows[firsts(place[rows])]
    phases = rows[has_phase[rows]]
    phases = phases[np.argsort(track[phases], kind="stable")]
    track = track[phases]
    last = firsts(track[::-1])[::-1]
    return _Order(rows, phases, track, np.flatnonzero(~firsts(track)), np.flatnonzero(last))


def ranks(group: Ints, counts: Ints) -> Ints:
    """Each row's place in its group, for rows in group order."""
    return np.arange(len(group)) - (np.cumsum(counts) - counts)[group]
