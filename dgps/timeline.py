"""A receiver's epochs as runs of rising time, whatever its clock does, and on nominal epochs."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dgps.arrays import Bools, Ints
from dgps.gpstime import HOUR_NS, MILLISECOND_NS, SECOND_NS
from dgps.observations import Observations
from dgps.signals import SPEED_OF_LIGHT_M_PER_S, frequency_hz

JUMP_NS = HOUR_NS  # forward; the filters bridge a shorter gap by themselves
TRUSTED_NS = 60 * SECOND_NS


class _Held(NamedTuple):
    time_ns: int
    epoch: Observations
    after: tuple["_Held", ...]  # the held epochs that it follows on from


class Timeline:
    """One wild time tag costs one epoch, and a jump that lasts is followed.

    An epoch that goes back, or further ahead than both `trusted_ns` and twice the usual interval,
    is held until `witnesses` epochs, itself included, agree on the new time. If the old time
    returns first, it is left out. A repeated epoch is left out too, and with `rising` so is every
    one that goes back, as where files overlap.

    `on_jump(from_ns, to_ns)` is called before the run that follows a step back or one of more than
    JUMP_NS ahead, and `on_drop(time_ns)` for each epoch left out. With `hold_first`, the very
    first epoch needs its witnesses too, or `release`.
    """

    def __init__(
        self,
        on_jump: Callable[[int, int], object] = lambda from_ns, to_ns: None,
        on_drop: Callable[[int], object] = lambda time_ns: None,
        *,
        trusted_ns: int = TRUSTED_NS,
        witnesses: int = 2,
        rising: bool = False,
        hold_first: bool = True,
    ) -> None:
        self.last_ns: int | None = None  # of the last epoch passed on
        self._on_jump, self._on_drop = on_jump, on_drop
        self._trusted_ns, self._witnesses = trusted_ns, witnesses
        self._rising, self._hold_first = rising, hold_first
        self._steps_ns = 0, 0  # the last two
        self._expected_ns = -1  # the next tag, while the interval is steady
        self._held: list[_Held] = []

    def runs(self, block: Observations) -> Iterator[Observations]:
        """Within each, time rises without a jump."""
        start = 0
        for index, time_ns in enumerate(block.time_ns.tolist()):
            if time_ns == self._expected_ns and not self._held:  # as nearly always
                self.last_ns, self._expected_ns = time_ns, time_ns + self._steps_ns[1]
                continue
            if self._follows_on(time_ns):
                self._drop_held()
                self._advance(time_ns)
                continue
            if start < index:
                yield block[start:index]
            start = index + 1
            yield from self._hold(time_ns, block[index:start])
        if start < len(block):
            yield block[start:]

    def release(self) -> Observations | None:
        """The very first epoch, if it still waits: its stream has since confirmed the week."""
        if self.last_ns is not None or not self._held:
            return None
        first = self._held.pop()
        self._drop_held()
        self._advance(first.time_ns)
        return first.epoch

    def finish(self) -> Iterator[Observations]:
        """The input has ended. What is held is believed, but for a lone epoch after a jump."""
        while self._held:
            best = max(self._held, key=lambda each: (len(each.after), -each.time_ns))
            if not best.after and self._is_wild(best.time_ns):
                self._drop_held()
            else:
                yield from self._believe([*best.after, best])

    def _follows_on(self, time_ns: int) -> bool:
        if self.last_ns is None:
            return not self._hold_first
        limit_ns = min(max(self._trusted_ns, 2 * min(self._steps_ns)), JUMP_NS)
        return 0 < time_ns - self.last_ns <= limit_ns and not any(
            self.last_ns < each.time_ns <= time_ns for each in self._held
        )

    def _is_jump(self, time_ns: int) -> bool:
        return self.last_ns is not None and not 0 < time_ns - self.last_ns <= JUMP_NS

    def _is_wild(self, time_ns: int) -> bool:
        """A jump that is not just the next epoch of a sparse file."""
        step_ns = time_ns - (self.last_ns or 0)
        return self._is_jump(time_ns) and not 0 < step_ns <= (2 * max(self._steps_ns) or step_ns)

    def _advance(self, time_ns: int) -> None:
        if self.last_ns is not None:
            self._steps_ns = self._steps_ns[1], time_ns - self.last_ns
        before_ns, step_ns = self._steps_ns
        self._expected_ns = time_ns + step_ns if 0 < before_ns == step_ns <= JUMP_NS else -1
        self.last_ns = time_ns

    def _hold(self, time_ns: int, epoch: Observations) -> Iterator[Observations]:
        last_ns = -1 if self.last_ns is None else self.last_ns
        repeated = time_ns == last_ns or any(time_ns == each.time_ns for each in self._held)
        if repeated or (self._rising and time_ns < last_ns):
            self._on_drop(time_ns)
            return
        floor_ns = last_ns if last_ns < time_ns else -1
        earlier = [each for each in self._held if floor_ns < each.time_ns < time_ns]
        nearest = max(earlier, key=lambda each: each.time_ns, default=None)
        held = _Held(time_ns, epoch, (*nearest.after, nearest) if nearest else ())
        self._held.append(held)
        chain = [*held.after, held]
        if len(chain) >= self._witnesses + (self.last_ns is None and _jumps(chain) == [True]):
            yield from self._believe(chain)
        elif len(self._held) > 4 * self._witnesses:  # no two tags agree
            self._drop_held()

    def _believe(self, chain: list[_Held]) -> Iterator[Observations]:
        """Pass the first on, and judge the others by it."""
        first, *rest = chain
        self._held = [each for each in self._held if all(each is not kept for kept in chain)]
        self._drop_held()
        if self.last_ns is None and _jumps(chain[:3]) == [True, False]:
            self._on_drop(first.time_ns)  # wild, or in a week that was only guessed
            first, *rest = rest
        if self.last_ns is not None and self._is_jump(first.time_ns):
            self._on_jump(self.last_ns, first.time_ns)
        self._advance(first.time_ns)
        yield first.epoch
        for each in rest:
            yield from self.runs(each.epoch)

    def _drop_held(self) -> None:
        while self._held:
            self._on_drop(self._held.pop(0).time_ns)


def _jumps(chain: list[_Held]) -> list[bool]:
    return [later.time_ns - earlier.time_ns > JUMP_NS for earlier, later in pairwise(chain)]


def spans(begins: Bools) -> Iterator[tuple[int, int]]:
    """Start and stop of each run, given the epochs that begin a new one."""
    return pairwise(sorted({0, *begins.nonzero()[0].tolist(), len(begins)}))


def retagged(block: Observations, time_ns: Ints) -> Observations:
    """What the receiver would have given had its clock read these times at the same instants.

    Tag, code and phase share that clock, so they move together. Nothing is extrapolated: ranges
    stay exact, and double-differenced ambiguities whole. A phase of unknown frequency is lost.
    """
    if (time_ns == block.time_ns).all():
        return block
    moved_s = ((time_ns - block.time_ns) / SECOND_NS)[block.epoch]
    carrier_hz = frequency_hz(block.satellite, block.signal, block.glonass_channel)
    return replace(
        block,
        time_ns=time_ns,
        code_m=block.code_m + SPEED_OF_LIGHT_M_PER_S * moved_s,
        phase_cycles=block.phase_cycles + np.where(moved_s == 0, 0.0, carrier_hz * moved_s),
    )


class NominalEpochs:
    """Moves tags such as u-blox's x.992 s to the epochs that they stand for.

    That is the nearest tenth of a second, if within reach, or a finer grid for an interval that
    needs one, as at 4 or 20 Hz.
    """

    REACH_NS = 25 * MILLISECOND_NS
    _GRIDS_NS = tuple(ms * MILLISECOND_NS for ms in (100, 50, 40, 25, 20, 10, 5, 2, 1))

    def __init__(self) -> None:
        self._grid_ns = self._GRIDS_NS[0]
        self._last_ns = self._last_nominal_ns = self._last_step_ns = 0

    def move(self, block: Observations) -> Observations:
        """An epoch with a phase of unknown frequency stays where it is, so as not to lose it."""
        tags_ns = self.tags_ns(block.time_ns)
        if np.array_equal(tags_ns, block.time_ns):
            return block
        carrier_hz = frequency_hz(block.satellite, block.signal, block.glonass_channel)
        stuck = block.epoch[np.isnan(carrier_hz) & np.isfinite(block.phase_cycles)]
        tags_ns[stuck] = block.time_ns[stuck]
        return retagged(block, tags_ns)

    def tags_ns(self, time_ns: Ints) -> Ints:
        """Whole milliseconds in any case. Each follows from the tags up to its own."""
        return np.array([self._nominal_ns(each) for each in time_ns.tolist()], np.int64)

    def _nominal_ns(self, time_ns: int) -> int:
        step_ns = _nearest(time_ns - self._last_ns, MILLISECOND_NS)
        if step_ns == self._last_step_ns > 0:  # twice the same is no step of the clock
            fits = (grid for grid in self._GRIDS_NS if step_ns % grid == 0)
            self._grid_ns = next(fits) if step_ns < SECOND_NS // 2 else self._GRIDS_NS[0]
        nominal_ns = _nearest(time_ns, self._grid_ns)
        taken = step_ns > 0 and nominal_ns <= self._last_nominal_ns
        if taken or abs(nominal_ns - time_ns) > self.REACH_NS:
            nominal_ns = _nearest(time_ns, MILLISECOND_NS)
        if step_ns > 0:
            nominal_ns = max(nominal_ns, self._last_nominal_ns + MILLISECOND_NS)
        self._last_ns, self._last_nominal_ns, self._last_step_ns = time_ns, nominal_ns, step_ns
        return nominal_ns


def _nearest(time_ns: int, grid_ns: int) -> int:
    return (time_ns + grid_ns // 2) // grid_ns * grid_ns
