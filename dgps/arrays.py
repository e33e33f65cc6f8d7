"""Array types, and the few operations on arrays with gaps that numpy lacks or does slowly."""

from functools import lru_cache
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

_Scalar = TypeVar("_Scalar", bound=np.generic)
_ZERO = np.zeros(())


def known(values: Floats) -> Bools:
    return np.equal(values, values)  # half the time of ~isnan on a live epoch


def some(values: Bools, axis: int | tuple[int, ...] = -1) -> Bools:
    if axis == -1:
        return np.asarray(values @ _ones(values.shape[-1], bool))
    return np.asarray(values.any(axis=axis))


def total(values: Floats) -> Floats:
    """The sum along the last axis. Where that is short, a product is several times faster."""
    sums: Floats = values @ _ones(values.shape[-1], float)
    return sums


def count(values: Bools) -> Ints:
    """How many are true along the last axis."""
    counts: Ints = values @ _ones(values.shape[-1], int)
    return counts


@lru_cache(maxsize=256)
def _ones(size: int, kind: type) -> NDArray[Any]:
    return np.ones(size, kind)


def zeroed(values: Floats) -> Floats:
    """0 for NaN. With no branch, this is up to five times faster than `where`."""
    return np.fmax(values, _ZERO) + np.fmin(values, _ZERO)


def firsts(keys: Ints) -> Bools:
    """Where each run of equal keys begins."""
    begins = np.ones(len(keys), bool)
    begins[1:] = keys[1:] != keys[:-1]
    return begins


def pick(values: NDArray[_Scalar], index: Ints) -> NDArray[_Scalar]:
    """One element of the last axis for each element of `index`."""
    starts = np.arange(0, values.size, values.shape[-1]).reshape(index.shape)
    return values.take(starts + index)


def median(values: Floats) -> Floats:
    """The lower median of the known values along the last axis; NaN if there is none."""
    ordered = values.copy()
    ordered.sort()  # NaN last
    return pick(ordered, np.maximum(count(known(values)) - 1, 0) >> 1)


def recurrence(keep: Floats | Bools, add: Floats, before: Floats | float) -> Floats:
    """y[k] = keep[k]·y[k−1] + add[k] along the first axis, starting from y[−1] = `before`."""
    # A prefix scan: log2(epochs) passes over the block instead of a Python step an epoch.
    if len(add) == 1:
        return add + keep * before
    keep, sums = keep * np.ones(add.shape), add.copy()
    sums[0] += keep[0] * before
    step = 1
    while step < len(sums):
        sums[step:] += keep[step:] * sums[:-step]
        keep[step:] = keep[step:] * keep[:-step]
        step *= 2
    return sums
