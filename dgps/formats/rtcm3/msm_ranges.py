"""Observations brought within the reach of MSM's fields: nominal tags, phase near the code."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dgps.arrays import Bools, Floats, Ints, firsts
from dgps.formats.locks import PhaseArcs
from dgps.formats.rtcm3 import msm
from dgps.gpstime import MILLISECOND_NS
from dgps.observations import HALF_CYCLE, Observations
from dgps.signals import (
    MILLISECOND_M,
    SATELLITE_COUNT,
    SATELLITES_PER_SYSTEM,
    SIGNAL_COUNT,
    SYSTEMS,
    UNKNOWN_CHANNEL,
    frequency_hz,
    signal_code,
)
from dgps.timeline import NominalEpochs, retagged

SIGNAL_BIT = np.full((len(SYSTEMS), SIGNAL_COUNT), -1)
SIGNAL_BIT[np.nonzero(msm.SIGNALS)[0], msm.SIGNALS[msm.SIGNALS > 0]] = np.nonzero(msm.SIGNALS)[1]
_USUAL_RANGE_MS = 80
_CLOCK_SLACK_MS = 50  # leaves the nearest satellite above 0 ms and the furthest below 255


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
        return self if rows.all() else Ranges._make(column[rows] for column in self)


class RangeSplitter:
    """Splits ranges into rough and fine parts, and keeps each track's phase offset and lock."""

    def __init__(self) -> None:
        self.channels = np.full(SATELLITE_COUNT, UNKNOWN_CHANNEL)  # for rows that lack theirs
        self.unsent_signals: set[str] = set()
        self._nominal, self._arcs = NominalEpochs(), PhaseArcs()

    def split(self, block: Observations) -> tuple[Ints, Ranges]:
        """Each epoch's new tag, a whole millisecond, and the cells."""
        heard = self._in_mask_order(block)
        block = retagged(heard, self._tags_ns(heard))
        system = block.satellite // SATELLITES_PER_SYSTEM
        cycles_per_ms = frequency_hz(block.satellite, block.signal, block.glonass_channel) / 1000
        code_ms = block.code_m / MILLISECOND_M
        rate_m_per_s = -block.doppler_hz * MILLISECOND_M / cycles_per_ms

        leads = firsts(block.epoch * SATELLITE_COUNT + block.satellite)
        rough_ms = np.rint(code_ms * msm.ROUGH_STEPS_PER_MS) / msm.ROUGH_STEPS_PER_MS
        rough_ms[(rough_ms <= 0.0) | (rough_ms >= msm.NO_RANGE_MS)] = np.nan
        rough_ms, rough_m_per_s = _shared(leads, rough_ms, np.rint(rate_m_per_s))
        lead_ms = block.phase_cycles / cycles_per_ms - rough_ms
        fine_phase_ms, lock_ms = self._arcs.follow(heard, lead_ms, cycles_per_ms)
        ranges = Ranges(
            epoch=block.epoch,
            system=system,
            satellite_bit=block.satellite - msm.FIRST_SATELLITE[system],
            signal_bit=SIGNAL_BIT[system, block.signal],
            channel=block.glonass_channel,
            rough_ms=rough_ms,
            rough_rate_m_per_s=rough_m_per_s,
            fine_code_ms=code_ms - rough_ms,
            fine_phase_ms=fine_phase_ms,
            fine_rate_m_per_s=rate_m_per_s - rough_m_per_s,
            lock_ms=lock_ms,
            half_cycle=block.flags & HALF_CYCLE > 0,
            cn0_dbhz=block.cn0_dbhz,
        )
        return block.time_ns, ranges.take(np.isfinite(rough_ms))

    def _in_mask_order(self, block: Observations) -> Observations:
        """The rows that the masks have a place for, each once, with every channel known to us."""
        system = block.satellite // SATELLITES_PER_SYSTEM
        satellite_bit = block.satellite - msm.FIRST_SATELLITE[system]
        signal_bit = SIGNAL_BIT[system, block.signal]
        for unsent in set((system * SIGNAL_COUNT + block.signal)[signal_bit < 0].tolist()):
            letter = SYSTEMS[unsent // SIGNAL_COUNT]
            self.unsent_signals.add(f"{letter} {signal_code(unsent % SIGNAL_COUNT)}")
        rows = np.flatnonzero((signal_bit >= 0) & (satellite_bit >= 0) & (satellite_bit < 64))
        place = ((block.epoch * SATELLITE_COUNT + block.satellite) * 32 + signal_bit)[rows]
        order = place.argsort(kind="stable")
        block = block.select_rows(rows[order[firsts(place[order])]])
        unknown = block.glonass_channel == UNKNOWN_CHANNEL
        return replace(
            block,
            code_m=np.where(block.code_m == 0.0, np.nan, block.code_m),
            cn0_dbhz=np.asarray(block.cn0_dbhz, np.float64),  # compiled loops take no other type
            flags=np.asarray(block.flags, np.int64),
            glonass_channel=np.where(
                unknown, self.channels[block.satellite], block.glonass_channel
            ),
        )

    def _tags_ns(self, block: Observations) -> Ints:
        """The nominal epochs, unless the clock is so far off that ranges would not fit."""
        tag_ns = self._nominal.tags_ns(block.time_ns)
        moved_ms = (tag_ns - block.time_ns) / MILLISECOND_NS
        code_ms = block.code_m / MILLISECOND_M + moved_ms[block.epoch]
        for epoch in set(block.epoch[(code_ms < 1.0) | (code_ms > msm.NO_RANGE_MS - 1)].tolist()):
            rows = slice(*np.searchsorted(block.epoch, (epoch, epoch + 1)))
            off_ms = np.nanmedian(code_ms[rows]) - _USUAL_RANGE_MS
            if _CLOCK_SLACK_MS < abs(off_ms) < np.inf:  # else it is one wild range, left out later
                tag_ns[epoch] -= round(off_ms) * MILLISECOND_NS
        return tag_ns


def _shared(leads: Bools, *columns: Floats) -> list[Floats]:
    """For each row, the first finite value of its run of rows. `leads` marks where runs begin."""
    run = leads.cumsum()
    results = []
    for values in columns:
        rows = np.flatnonzero(np.isfinite(values))
        rows = rows[firsts(run[rows])]
        first = np.full(len(run) + 1, np.nan)
        first[run[rows]] = values[rows]
        results.append(first[run])
    return results
