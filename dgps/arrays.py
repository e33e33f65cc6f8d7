"""Array types, and the few operations on arrays with gaps that numpy lacks."""

from functools import lru_cache
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

_Scalar = TypeVar("_Scalar", bound=np.generic)


def check_shapes(agree: bool) -> None:
    """For the way into a compiled loop, which does not check its bounds."""
    if not agree:
        raise ValueError("the arrays' shapes do not agree")


def known(values: Floats) -> Bools:
    return ~np.isnan(values)


def anywhere(values: Bools) -> bool:
    """`values.any()` in a tenth of the time."""
    return 1 in values.tobytes()


def everywhere(values: Bools) -> bool:
    return 0 not in values.tobytes()


def some(values: Bools, axis: int | tuple[int, ...] = -1) -> Bools:
    if axis == -1:
        return _summed(values, bool)
    return np.asarray(values.any(axis=axis))


def some_in_epoch(values: Bools) -> Bools:
    """(epochs, …) -> (epochs,)"""
    return _summed(values.reshape(len(values), -1), bool)


def total(values: Floats) -> Floats:
    """The sum along the last axis. Where that is short, a product is several times faster."""
    return _summed(values, float)


def count(values: Bools) -> Ints:
    """How many are true along the last axis."""
    return _summed(values, int)


def _summed(values: NDArray[Any], kind: type) -> NDArray[Any]:
    ones = _ones(values.shape[-1], kind)
    sums: NDArray[Any] = values.dot(ones) if values.ndim == 2 else values @ ones
    return sums


@lru_cache(maxsize=256)
def _ones(size: int, kind: type) -> NDArray[Any]:
    return np.ones(size, kind)


def zeroed(values: Floats) -> Floats:
    """0 for NaN."""
    return np.where(np.isnan(values), 0.0, values)


def blanked(values: Floats, gaps: Bools) -> Floats:
    """NaN at the gaps, which are rare: without any, this is `values` itself."""
    return np.where(gaps, np.nan, values) if anywhere(gaps) else values


def firsts(keys: Ints | Bools) -> Bools:
    """Where each run of equal keys begins."""
    begins = np.ones(len(keys), bool)
    begins[1:] = keys[1:] != keys[:-1]
    return begins


def pick(values: NDArray[_Scalar], index: Ints) -> NDArray[_Scalar]:
    """One element of the last axis for each element of `index`."""
    return np.take_along_axis(values, index[..., None], axis=-1)[..., 0]


def median(values: Floats) -> Floats:
    """The lower median of the known values along the last axis; NaN if there is none."""
    ordered = np.sort(values)  # NaN last
    return pick(ordered, np.maximum(known(values).sum(axis=-1) - 1, 0) // 2)


def recurrence(keep: Floats | Bools, add: Floats, before: Floats | float) -> Floats:
    """y[k] = keep[k]·y[k−1] + add[k] along the first axis, starting from y[−1] = `before`."""
    # A prefix scan: log2(epochs) passes over the block instead of a Python step an epoch.
    keep, sums = keep * np.ones(add.shape), add.copy()
    sums[0] += keep[0] * before
    step = 1
    while step < len(sums):
        sums[step:] += keep[step:] * sums[:-step]
        keep[step:] = keep[step:] * keep[:-step]
        step *= 2
    return sums
