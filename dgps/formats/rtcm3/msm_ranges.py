"""Observations brought within the reach of MSM's fields: whole-ms tags, phase near the code."""

from typing import NamedTuple

import numpy as np

from dgps.arrays import Bools, Floats, Ints, anywhere, blanked, everywhere, firsts
from dgps.formats.rtcm3 import msm
from dgps.formats.rtcm3.cells import TRACK_COUNT
from dgps.gpstime import MILLISECOND_NS, SECOND_NS
from dgps.observations import HALF_CYCLE, LOST_LOCK, Observations
from dgps.repeats import remembered
from dgps.signals import (
    MILLISECOND_M,
    SATELLITE_COUNT,
    SATELLITES_PER_SYSTEM,
    SIGNAL_COUNT,
    SPEED_OF_LIGHT_M_PER_S,
    SYSTEMS,
    UNKNOWN_CHANNEL,
    frequency_hz,
    signal_code,
)
from dgps.timeline import NominalEpochs

SIGNAL_BIT = np.full((len(SYSTEMS), SIGNAL_COUNT), -1)
SIGNAL_BIT[np.nonzero(msm.SIGNALS)[0], msm.SIGNALS[msm.SIGNALS > 0]] = np.nonzero(msm.SIGNALS)[1]
_PHASE_REACH_MS = 0.999 * 2**-8
_USUAL_RANGE_MS = 80
_CLOCK_SLACK_MS = 50  # leaves the nearest satellite above 0 ms and the furthest below 255
_MAX_OUTAGE_NS = 10 * SECOND_NS  # a signal missing for longer has lost lock, flagged or not


class Ranges(NamedTuple):
    """One row for each cell, ordered by epoch, satellite and place in the signal mask."""

    epoch: Ints
    system: Ints
    satellite_bit: Ints
    signal_bit: Ints
    channel: Ints
    rough_ms: Floats  # shared by a satellite's rows, like the rough rate
    rough_rate_m_per_s: Floats
    fine_code_ms: Floats
    fine_phase_ms: Floats
    fine_rate_m_per_s: Floats
    lock_ms: Ints
    half_cycle: Bools
    cn0_dbhz: Floats

    def take(self, rows: Bools) -> "Ranges":
        return self if everywhere(rows) else Ranges._make(column[rows] for column in self)


class RangeSplitter:
    """Splits ranges into rough and fine parts, and keeps each track's phase offset and lock."""

    def __init__(self) -> None:
        self.channels = np.full(SATELLITE_COUNT, UNKNOWN_CHANNEL)  # for rows that lack theirs
        self.unsent_signals: set[str] = set()
        self._offset_ms = np.zeros(TRACK_COUNT)  # a whole number of cycles
        self._locked_ns = np.zeros(TRACK_COUNT, np.int64)
        self._seen_ns = np.zeros(TRACK_COUNT, np.int64)
        self._last_epoch_ns = -1
        self._nominal = NominalEpochs()

    def split(self, block: Observations) -> tuple[Ints, Ranges]:
        """Each epoch's new tag, a whole millisecond, and the cells."""
        heard, channel = block.glonass_channel, self.channels[block.satellite]
        channel = np.where(heard == UNKNOWN_CHANNEL, channel, heard)
        plan = _plan(block.epoch, block.satellite, block.signal, channel)
        self.unsent_signals.update(plan.unsent_signals)
        block, cycles_per_ms = block.select_rows(plan.rows), plan.cycles_per_ms
        code_ms = blanked(block.code_m / MILLISECOND_M, block.code_m == 0.0)
        rate_m_per_s = -block.doppler_hz * SPEED_OF_LIGHT_M_PER_S / (1000.0 * cycles_per_ms)

        # Tag, code and phase share the receiver's clock, so they move together or not at all.
        tag_ns = _tags_ns(block, self._nominal.tags_ns(block.time_ns), code_ms)
        moved_ms = ((block.time_ns - tag_ns) / MILLISECOND_NS)[block.epoch]
        code_ms, phase_ms = code_ms - moved_ms, block.phase_cycles / cycles_per_ms - moved_ms

        rough_ms = np.rint(code_ms * msm.ROUGH_STEPS_PER_MS) / msm.ROUGH_STEPS_PER_MS
        rough_ms = blanked(rough_ms, (rough_ms <= 0.0) | (rough_ms >= msm.NO_RANGE_MS))
        rough_ms = _first_known(rough_ms, plan.leader)
        rough_rate_m_per_s = _first_known(np.rint(rate_m_per_s), plan.leader)
        fine_phase_ms, lock_ms = self._follow_phase(block, phase_ms - rough_ms, cycles_per_ms)
        ranges = Ranges(
            epoch=block.epoch,
            system=plan.system,
            satellite_bit=plan.satellite_bit,
            signal_bit=plan.signal_bit,
            channel=plan.channel,
            rough_ms=rough_ms,
            rough_rate_m_per_s=rough_rate_m_per_s,
            fine_code_ms=code_ms - rough_ms,
            fine_phase_ms=fine_phase_ms,
            fine_rate_m_per_s=rate_m_per_s - rough_rate_m_per_s,
            lock_ms=lock_ms,
            half_cycle=block.flags & HALF_CYCLE > 0,
            cn0_dbhz=block.cn0_dbhz,
        )
        return tag_ns, ranges.take(np.isfinite(rough_ms))

    def _follow_phase(
        self, block: Observations, lead_ms: Floats, cycles_per_ms: Floats
    ) -> tuple[Floats, Ints]:
        """Phase less an offset that holds for as long as the lock time runs, and that time."""
        track, lost = block.satellite * SIGNAL_COUNT + block.signal, block.flags & LOST_LOCK > 0
        if len(block) == 1 and not anywhere(lost):  # live, most epochs only go on as before
            now_ns, fine_ms = block.time_ns.item(), lead_ms - self._offset_ms[track]
            held = self._seen_ns[track] == self._last_epoch_ns
            held &= np.abs(fine_ms) < _PHASE_REACH_MS
            if now_ns >= self._last_epoch_ns and everywhere(held):
                self._seen_ns[track] = self._last_epoch_ns = now_ns
                return fine_ms, (now_ns - self._locked_ns[track]) // MILLISECOND_NS
        fine_ms, lock_ms = np.full(len(track), np.nan), np.zeros_like(track)
        epoch_before_ns = np.append(self._last_epoch_ns, block.time_ns[:-1])
        self._last_epoch_ns = int(block.time_ns[-1])
        rows = np.flatnonzero(np.isfinite(lead_ms) | lost)
        if not len(rows):
            return fine_ms, lock_ms
        rows = rows[np.argsort(track[rows], kind="stable")]
        track, lead_ms, time_ns = track[rows], lead_ms[rows], block.time_ns[block.epoch[rows]]
        first = firsts(track)
        seen_ns = np.where(first, self._seen_ns[track], np.append(0, time_ns[:-1]))
        missed = (seen_ns != epoch_before_ns[block.epoch[rows]]) & (
            time_ns - seen_ns > _MAX_OUTAGE_NS
        )
        restart = lost[rows] | missed | (time_ns < seen_ns)

        # A phase that is near the code already goes out as it is.
        whole_ms = np.rint(lead_ms * cycles_per_ms[rows]) / cycles_per_ms[rows]
        fresh_ms = np.where(np.abs(lead_ms) < _PHASE_REACH_MS / 2, 0.0, whole_ms)
        while True:
            arc = np.maximum.accumulate(np.where(first | restart, np.arange(len(rows)), 0))
            offset_ms = np.where(restart, fresh_ms, self._offset_ms[track])[arc]
            beyond = np.flatnonzero(~(np.abs(lead_ms - offset_ms) < _PHASE_REACH_MS) & ~restart)
            if not len(beyond):
                break
            restart[beyond[firsts(arc[beyond])]] = True
        locked_ns = np.where(restart, time_ns, self._locked_ns[track])[arc]

        last = np.append(first[1:], True)
        self._offset_ms[track[last]], self._locked_ns[track[last]] = (
            offset_ms[last],
            locked_ns[last],
        )
        self._seen_ns[track[last]] = time_ns[last]
        fine_ms[rows], lock_ms[rows] = lead_ms - offset_ms, (time_ns - locked_ns) // MILLISECOND_NS
        return fine_ms, lock_ms


class _Plan(NamedTuple):
    unsent_signals: tuple[str, ...]
    rows: Ints  # those that the masks have a place for, in the masks' order; the rest is of these
    system: Ints
    satellite_bit: Ints
    signal_bit: Ints
    channel: Ints
    cycles_per_ms: Floats
    leader: Ints  # the first row of the same satellite and epoch


@remembered
def _plan(epoch: Ints, satellite: Ints, signal: Ints, channel: Ints) -> _Plan:
    system = satellite // SATELLITES_PER_SYSTEM
    satellite_bit, signal_bit = satellite - msm.FIRST_SATELLITE[system], SIGNAL_BIT[system, signal]
    unsent = np.divmod(np.unique((system * SIGNAL_COUNT + signal)[signal_bit < 0]), SIGNAL_COUNT)
    rows = np.flatnonzero((signal_bit >= 0) & (satellite_bit >= 0) & (satellite_bit < 64))
    place = (epoch * SATELLITE_COUNT + satellite) * 32 + signal_bit
    rows = rows[np.argsort(place[rows], kind="stable")]
    rows = rows[firsts(place[rows])]
    return _Plan(
        unsent_signals=tuple(f"{SYSTEMS[a]} {signal_code(b)}" for a, b in np.transpose(unsent)),
        rows=rows,
        system=system[rows],
        satellite_bit=satellite_bit[rows],
        signal_bit=signal_bit[rows],
        channel=channel[rows],
        cycles_per_ms=frequency_hz(satellite, signal, channel)[rows] / 1000,
        leader=np.maximum.accumulate(np.arange(len(rows)) * firsts(place[rows] // 32)),
    )


def _first_known(values: Floats, leader: Ints) -> Floats:
    """For each row, the first finite value of those with the same leader."""
    finite = np.isfinite(values)
    if everywhere(finite):
        return values[leader]
    rows = np.flatnonzero(finite)
    rows = rows[firsts(leader[rows])]
    chosen = np.full(len(leader), np.nan)
    chosen[leader[rows]] = values[rows]
    return chosen[leader]


def _tags_ns(block: Observations, tag_ns: Ints, code_ms: Floats) -> Ints:
    """The nearest millisecond, unless the clock is so far off that ranges would not fit."""
    for epoch in set(block.epoch[(code_ms < 1.0) | (code_ms > msm.NO_RANGE_MS - 1)].tolist()):
        rows = slice(*np.searchsorted(block.epoch, (epoch, epoch + 1)))
        off_ms = np.nanmedian(code_ms[rows]) - _USUAL_RANGE_MS
        if _CLOCK_SLACK_MS < abs(off_ms) < np.inf:  # else it is one wild range, which is left out
            tag_ns[epoch] -= round(off_ms) * MILLISECOND_NS
    return tag_ns
