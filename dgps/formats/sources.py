"""One unbroken series of epochs from a receiver that sends both raw measurements and MSM.

The two differ in clock and in whole cycles (u-blox steers the clock out of its MSM), so they are
not mixed. One of them leads until the other is clearly richer. The whole cycles between them are
carried over such a change, which then looks like one step of the receiver's clock.
"""

from dataclasses import replace
from math import exp

import numpy as np

from dgps.arrays import Floats, Ints
from dgps.gpstime import MILLISECOND_NS, SECOND_NS
from dgps.observations import HALF_CYCLE, LOST_LOCK, Observations
from dgps.signals import SIGNAL_COUNT, SPEED_OF_LIGHT_M_PER_S, frequency_hz

SAME_EPOCH_NS = 20 * MILLISECOND_NS  # raw time tags stray from the round ones of MSM
SILENCE_NS, SILENCE_EPOCHS = 5 * SECOND_NS, 3  # the leader has stopped once both have passed
MEMORY_NS = 120 * SECOND_NS  # over which the two are compared
RAW_LEADS_FROM, MSM_LEADS_BELOW = 0.9, 0.6  # raw measurements, as a share of those in MSM
_MARGIN_EPOCHS = 3  # either may come first in an epoch, and a single lost frame proves nothing
_WHOLE_CYCLES = 0.15  # MSM4 rounds the code by up to 0.05 cycle


class SourceChoice:
    """In all that follows, the key True stands for the raw measurements and False for MSM."""

    def __init__(self) -> None:
        self._leader: bool | None = None
        self._latest: dict[bool, Observations] = {}
        self._taken_ns = 0
        self._unanswered = 0  # the other's epochs since the leader's last
        self._recent_rows = {True: 0.0, False: 0.0}
        self._counted_ns = 0
        self._raw_ahead_cycles: dict[int, float] = {}  # by track, while neither has slipped
        self._added_cycles: dict[int, float] = {}  # to the leader's phases
        self._changed = False

    def choose(self, block: Observations, *, raw: bool) -> list[Observations]:
        if self._leader is None:
            self._leader = raw
        if raw == self._leader and (not raw) not in self._latest:
            self._latest[raw], self._taken_ns = block, block.time_ns.item(-1)
            return [block]
        epochs = (self._step(block[n : n + 1], raw) for n in range(len(block)))
        return [epoch for epoch in epochs if epoch is not None]

    def _step(self, epoch: Observations, raw: bool) -> Observations | None:
        time_ns = int(epoch.time_ns[0])
        self._compare(epoch, raw)
        self._count(time_ns, len(epoch.epoch), raw)
        if raw != self._leader:
            if not self._takes_over(time_ns, len(epoch.epoch), raw):
                return None
            self._hand_over(raw)
            if -SILENCE_NS < time_ns - self._taken_ns < SAME_EPOCH_NS:
                return None
        self._taken_ns, self._unanswered = time_ns, 0
        return self._continued(epoch) if self._changed else epoch

    def _compare(self, epoch: Observations, raw: bool) -> None:
        """Clock and motion are the same in code and phase, so phase less code shows the cycles."""
        for track in _tracks(epoch)[epoch.flags & LOST_LOCK > 0].tolist():
            self._raw_ahead_cycles.pop(track, None)
        self._latest[raw], other = epoch, self._latest[not raw]
        if abs(other.time_ns[-1] - epoch.time_ns[0]) > SAME_EPOCH_NS:
            return
        other = other[len(other) - 1 :]
        tracks, ours, theirs = np.intersect1d(_tracks(epoch), _tracks(other), return_indices=True)
        ahead = _phase_less_code(epoch)[ours] - _phase_less_code(other)[theirs]
        cycles = np.rint(ahead)
        whole = np.abs(ahead - cycles) < _WHOLE_CYCLES
        cycles *= 1 if raw else -1
        self._raw_ahead_cycles.update(
            zip(tracks[whole].tolist(), cycles[whole].tolist(), strict=True)
        )

    def _count(self, time_ns: int, rows: int, raw: bool) -> None:
        decay = exp(-abs(time_ns - self._counted_ns) / MEMORY_NS)
        self._recent_rows = {key: count * decay for key, count in self._recent_rows.items()}
        self._recent_rows[raw] += rows
        self._counted_ns = time_ns
        self._unanswered += raw != self._leader

    def _takes_over(self, time_ns: int, rows: int, raw: bool) -> bool:
        if self._unanswered >= SILENCE_EPOCHS and abs(time_ns - self._taken_ns) > SILENCE_NS:
            return True
        raw_rows, msm_rows = self._recent_rows[True], self._recent_rows[False]
        if raw:
            return raw_rows >= RAW_LEADS_FROM * msm_rows
        return raw_rows < MSM_LEADS_BELOW * (msm_rows - _MARGIN_EPOCHS * rows)

    def _hand_over(self, raw: bool) -> None:
        sign = -1 if raw else 1
        self._added_cycles = {
            track: self._added_cycles.get(track, 0.0) + sign * cycles
            for track, cycles in self._raw_ahead_cycles.items()
            if not self._changed or track in self._added_cycles
        }
        self._leader, self._changed, self._unanswered = raw, True, 0

    def _continued(self, epoch: Observations) -> Observations:
        """A phase whose cycles could not be carried over starts afresh, and says so."""
        phase_cycles, flags = epoch.phase_cycles.copy(), epoch.flags.copy()
        tracks = _tracks(epoch).tolist()
        for row in np.flatnonzero(np.isfinite(phase_cycles)).tolist():
            if tracks[row] not in self._added_cycles:
                flags[row] |= LOST_LOCK
            phase_cycles[row] += self._added_cycles.setdefault(tracks[row], 0.0)
        return replace(epoch, phase_cycles=phase_cycles, flags=flags)


def _tracks(epoch: Observations) -> Ints:
    return epoch.satellite * SIGNAL_COUNT + epoch.signal


def _phase_less_code(epoch: Observations) -> Floats:
    carrier_hz = frequency_hz(epoch.satellite, epoch.signal, epoch.glonass_channel)
    cycles = epoch.phase_cycles - epoch.code_m * carrier_hz / SPEED_OF_LIGHT_M_PER_S
    return np.where(epoch.flags & HALF_CYCLE, np.nan, cycles)
