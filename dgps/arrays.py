"""Array types, and the two operations along time that let a stage take a block of epochs."""

from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

_Scalar = TypeVar("_Scalar", bound=np.generic)


def previous(values: NDArray[_Scalar], before: Any) -> NDArray[_Scalar]:
    """(epochs, ...) moved one epoch on; `before` is the last epoch of the block before."""
    shifted = np.empty_like(values)
    shifted[0] = before
    shifted[1:] = values[:-1]
    return shifted


def recurrence(keep: Floats, add: Floats, before: Floats | float) -> Floats:
    """y[k] = keep[k]·y[k−1] + add[k] along the first axis, starting from y[−1] = `before`."""
    # A prefix scan: log2(epochs) passes over the block instead of a Python step an epoch.
    keep, total = np.broadcast_to(keep, add.shape).copy(), add.copy()
    total[0] += keep[0] * before
    step = 1
    while step < len(total):
        total[step:] += keep[step:] * total[:-step]
        keep[step:] = keep[step:] * keep[:-step]
        step *= 2
    return total
