# cython: annotation_typing=False, wraparound=True
"""Array types, and the few operations on arrays with gaps that numpy lacks. It is compiled."""

from typing import Any, TypeVar, overload

import cython
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

_Scalar = TypeVar("_Scalar", bound=np.generic)


@cython.cclass
class Record:
    """The base of a dataclass of arrays that goes from one compiled stage to the next.

    The subclass is declared in a .pxd. A module that cimports it indexes the fields as C arrays,
    at no cost for each block. All other code gets them as numpy arrays of the same memory.
    """

    def __getattribute__(self, name: str) -> Any:
        value = object.__getattribute__(self, name)
        is_c_array = hasattr(value, "suboffsets")
        return np.asarray(value) if is_c_array else value

    def arrays(self) -> dict[str, Any]:
        """By name, in the order of the fields."""
        return {name: getattr(self, name) for name in vars(type(self))["__dataclass_fields__"]}

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), tuple(self.arrays().values())


if not cython.compiled:  # the fields are then numpy's own
    del Record.__getattribute__


def check_shapes(agree: bool) -> None:
    """For the way into a compiled loop, which does not check its bounds."""
    if not agree:
        raise ValueError("the arrays' shapes do not agree")


@overload
def filled(shape: int | tuple[int, ...], value: int) -> Ints: ...
@overload
def filled(shape: int | tuple[int, ...], value: float) -> Floats: ...
def filled(shape: int | tuple[int, ...], value: float) -> np.ndarray:
    """`np.full`, which takes four times as long over the small arrays of a live epoch."""
    values = np.empty(shape, np.int64 if isinstance(value, int) else np.float64)
    values.fill(value)
    return values


def known(values: Floats) -> Bools:
    return ~np.isnan(values)


def zeroed(values: Floats) -> Floats:
    """0 for NaN."""
    return np.where(np.isnan(values), 0.0, values)


def firsts(keys: Ints | Bools) -> Bools:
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
