"""A receiver's epochs as runs of rising time, whatever its clock does."""

from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np

from dgps.arrays import Bools, anywhere
from dgps.gpstime import HOUR_NS
from dgps.observations import Observations

JUMP_NS = HOUR_NS  # forward; the filters bridge a shorter gap by themselves


class Timeline:
    """Drops repeated epochs, and calls `on_jump(from_ns, to_ns)` before the run after a jump.

    The very first epoch waits for the second, or for `release`: an RTCM 3 stream tells its week
    just after an epoch, and until then the week is a guess that must not reach the rovers.
    """

    def __init__(self, on_jump: Callable[[int, int], object]) -> None:
        self._on_jump = on_jump
        self._first: Observations | None = None
        self._last_ns: int | None = None

    def release(self) -> Observations | None:
        first, self._first = self._first, None
        return first

    def runs(self, block: Observations) -> Iterator[Observations]:
        if self._last_ns is None and len(block):
            self._first, self._last_ns, block = block[:1], int(block.time_ns[0]), block[1:]
        if self._last_ns is None or not len(block):
            return
        step_ns = block.time_ns - np.concatenate(([self._last_ns], block.time_ns[:-1]))
        jumps = (step_ns < 0) | (step_ns > JUMP_NS)
        if first := self.release():
            yield from () if jumps[0] else (first,)
            jumps[0] = False
        if anywhere(step_ns == 0):
            block, jumps = block.select_epochs(step_ns != 0), jumps[step_ns != 0]
        for start, stop in spans(jumps):
            if jumps[start]:
                self._on_jump(self._last_ns, int(block.time_ns[start]))
            self._last_ns = int(block.time_ns[stop - 1])
            yield block[start:stop]


def spans(begins: Bools) -> Iterator[tuple[int, int]]:
    """Start and stop of each run, given the epochs that begin a new one."""
    return pairwise(sorted({0, *begins.nonzero()[0].tolist(), len(begins)}))
