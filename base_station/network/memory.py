"""What a stage remembers from the last epoch of one block for the first epoch of the next."""

from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from dgps.arrays import Bools, Floats, Ints, recurrence

_Scalar = TypeVar("_Scalar", bound=np.generic)


class Memory:
    """One quantity. Given `satellites`, the second axis is theirs and may change between blocks.

    A satellite that a block lacks is forgotten, so its cells in a block that has it must come to
    `nothing` too. Then a result cannot depend on where the blocks were cut.
    """

    def __init__(self, nothing: float = 0) -> None:
        self._nothing = nothing
        self._last: NDArray[Any] | None = None
        self._satellites: Ints | None = None

    def previous(
        self, values: NDArray[_Scalar], satellites: Ints | None = None
    ) -> NDArray[_Scalar]:
        """Each epoch's values of the epoch before."""
        shifted = np.empty(values.shape, values.dtype)
        shifted[0] = self._recall(satellites)
        shifted[1:] = values[:-1]
        self._last, self._satellites = values[-1].copy(), satellites
        return shifted

    def accumulate(
        self, keep: Floats | Bools, add: Floats, satellites: Ints | None = None
    ) -> Floats:
        """y[k] = keep[k]·y[k−1] + add[k]."""
        total = recurrence(keep, add, self._recall(satellites))
        self._last, self._satellites = total[-1].copy(), satellites
        return total

    def latest(self, values: Ints, satellites: Ints) -> Ints:
        """The running maximum."""
        highest: Ints = np.maximum.accumulate(np.maximum(values, self._recall(satellites)))
        self._last, self._satellites = highest[-1].copy(), satellites
        return highest

    def _recall(self, satellites: Ints | None) -> Any:
        if self._last is None:
            return self._nothing
        if satellites is None or self._satellites is None:
            return self._last
        return _regroup(self._last, self._satellites, satellites, self._nothing)


def _regroup(values: NDArray[_Scalar], have: Ints, want: Ints, nothing: float) -> NDArray[_Scalar]:
    """Values by the sorted satellites `have`, rearranged for the satellites `want`."""
    at = np.searchsorted(have, want).clip(max=len(have) - 1)
    moved: NDArray[_Scalar] = values[at]
    moved[have[at] != want] = nothing
    return moved


class Intervals:
    """The seconds from the epoch before; decades for the very first."""

    def __init__(self) -> None:
        self._time = Memory()

    def __call__(self, time_ns: Ints) -> Floats:
        interval_s: Floats = np.abs(time_ns - self._time.previous(time_ns)) / 1e9
        return interval_s


def decay(step: Floats, memory: float) -> Floats:
    """(epochs,): the share that is kept over each step, of time or of distance."""
    return np.exp(-step / memory)
