"""A span of time and a sampling interval, and the choice of a recording's epochs by them."""

from dataclasses import dataclass, replace

import numpy as np

from dgps.arrays import Bools, Ints
from dgps.errors import ConfigError
from dgps.gpstime import MILLISECOND_NS, SECOND_NS, describe
from dgps.observations import LOST_LOCK, Observations
from dgps.signals import SIGNAL_COUNT

# A receiver that does not steer its clock tags the epoch of 12:00:00 as 11:59:59.992.
MAX_TAG_OFFSET_NS = 25 * MILLISECOND_NS


@dataclass(frozen=True, slots=True)
class Window:
    """The start is in and the end is out. Kept epochs lie at multiples of the interval."""

    start_ns: int | None = None
    end_ns: int | None = None
    interval_ns: int | None = None

    def __post_init__(self) -> None:
        if self.start_ns is not None and self.end_ns is not None and self.end_ns <= self.start_ns:
            raise ConfigError(
                f"--end, {describe(self.end_ns)}, must be later than --start, "
                f"{describe(self.start_ns)}"
            )
        if self.interval_ns is not None and self.interval_ns <= 0:
            raise ConfigError("--interval must be more than 0 s")

    def spans(self, time_ns: int) -> bool:
        return (self.start_ns or 0) <= time_ns and (self.end_ns is None or time_ns < self.end_ns)

    def __str__(self) -> str:
        words = []
        if self.start_ns is not None:
            words.append(f"from {describe(self.start_ns)}")
        if self.end_ns is not None:
            words.append(f"before {describe(self.end_ns)}")
        if self.interval_ns:
            words.append(f"at multiples of {self.interval_ns / SECOND_NS:g} s")
        return " ".join(words)


class EpochChooser:
    """Takes blocks in order of time. A slip in an epoch left out is flagged in the next kept."""

    def __init__(self, window: Window) -> None:
        self.kept = 0
        self.span_ns: tuple[int, int] | None = None  # of all the epochs offered
        self._window = window
        self._step_ns = SECOND_NS  # of the data, or a second if that is shorter
        self._last_slot = -1
        self._slipped = np.zeros(0, np.int64)  # carriers that have had no kept row since

    def choose(self, block: Observations) -> Observations:
        time_ns = block.time_ns
        self._follow(time_ns)
        nominal_ns = _nearest_multiple(time_ns, self._step_ns)
        nominal_ns = np.where(abs(nominal_ns - time_ns) <= MAX_TAG_OFFSET_NS, nominal_ns, time_ns)
        keep = inside = np.array([self._window.spans(each) for each in nominal_ns.tolist()])
        if self._window.interval_ns:
            keep = self._on_grid(time_ns, inside, self._window.interval_ns)
            block = self._with_slips_carried(block, keep, inside & ~keep)
        self.kept += int(keep.sum())
        return block if keep.all() else block.select_epochs(keep)

    def _follow(self, time_ns: Ints) -> None:
        first_ns, *before_ns = self.span_ns or (int(time_ns[0]),)
        steps_ns = np.sort(np.diff([*before_ns, *time_ns[:20].tolist()]))
        if len(steps_ns):
            step_ns = _nearest_multiple(steps_ns, 5 * MILLISECOND_NS)[(len(steps_ns) - 1) // 2]
            self._step_ns = int(np.clip(step_ns, 5 * MILLISECOND_NS, SECOND_NS))
        self.span_ns = first_ns, int(time_ns[-1])

    def _on_grid(self, time_ns: Ints, inside: Bools, interval_ns: int) -> Bools:
        """One epoch for each multiple of the interval, if one lies within half a step of it."""
        slot_ns = _nearest_multiple(time_ns, interval_ns)
        twice_off_ns = 2 * (time_ns - slot_ns)
        near = inside & (-self._step_ns < twice_off_ns) & (twice_off_ns <= self._step_ns)
        slots = np.maximum.accumulate(np.append(self._last_slot, np.where(near, slot_ns, -1)))
        self._last_slot = int(slots[-1])
        return np.diff(slots) > 0

    def _with_slips_carried(self, block: Observations, keep: Bools, skip: Bools) -> Observations:
        carrier = block.satellite * SIGNAL_COUNT + block.signal
        key = carrier * len(block) + block.epoch  # sorts by carrier, then by time
        slips = key[skip[block.epoch] & (block.flags & LOST_LOCK > 0)]
        slips = np.append(self._slipped * len(block), slips)
        rows = np.flatnonzero(keep[block.epoch] & np.isfinite(block.phase_cycles))
        if not (len(slips) and len(rows)):
            self._slipped = np.unique(slips // len(block))
            return block
        rows = rows[np.argsort(key[rows])]
        following = rows.take(np.searchsorted(key[rows], slips), mode="clip")
        found = (carrier[following] == slips // len(block)) & (key[following] >= slips)
        self._slipped = np.unique(slips[~found] // len(block))
        flags = block.flags.copy()
        flags[following[found]] |= LOST_LOCK
        return replace(block, flags=flags)


def _nearest_multiple(time_ns: Ints, step_ns: int) -> Ints:
    return (time_ns + step_ns // 2) // step_ns * step_ns
