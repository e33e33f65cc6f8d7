"""New arrays for the compiled stages, each filled with one value. This module is compiled.

numpy takes longer to make an array and hand it to C than a stage takes to work out an epoch. So
small arrays are cut from a larger slab, which is freed with the last of them.
"""

import cython
import numpy as np

from dgps.arrays import filled

if not cython.compiled:
    from dgps.compiled import Floats1, Floats2, Floats3, Ints1, Ints2, Ints3

_SLAB = cython.declare(cython.int, 12_000)  # numbers
_SMALL = cython.declare(cython.int, 1000)


def _slab(kind: type) -> np.ndarray:
    """Element [i, j, k] is number i + j + k, so that a slice with steps can take any shape."""
    numbers: np.ndarray = np.empty(_SLAB + 2 * _SMALL, kind)
    return np.ndarray((_SLAB, _SMALL, _SMALL), kind, numbers, strides=3 * numbers.strides)


_floats = cython.declare(Floats3, _slab(np.float64))
_ints = cython.declare(Ints3, _slab(np.int64))
_floats_used = cython.declare(cython.longlong, 0)
_ints_used = cython.declare(cython.longlong, 0)


@cython.ccall
def floats3(a: cython.int, b: cython.int, c: cython.int, value: float) -> Floats3:
    global _floats, _floats_used
    if not (cython.compiled and 0 < a * b * c <= _SMALL):
        return filled((a, b, c), value)
    if _floats_used + a * b * c > _SLAB:
        _floats, _floats_used = _slab(np.float64), 0
    start = _floats_used
    _floats_used += a * b * c
    for at in range(start, _floats_used):
        _floats[at, 0, 0] = value
    return _floats[start : _floats_used : b * c, : b * c : c, :c]


@cython.ccall
def floats2(a: cython.int, b: cython.int, value: float) -> Floats2:
    return floats3(a, b, 1, value)[:, :, 0]


@cython.ccall
def floats1(a: cython.int, value: float) -> Floats1:
    return floats3(a, 1, 1, value)[:, 0, 0]


@cython.ccall
def ints3(a: cython.int, b: cython.int, c: cython.int, value: cython.longlong) -> Ints3:
    global _ints, _ints_used
    if not (cython.compiled and 0 < a * b * c <= _SMALL):
        return filled((a, b, c), value)
    if _ints_used + a * b * c > _SLAB:
        _ints, _ints_used = _slab(np.int64), 0
    start = _ints_used
    _ints_used += a * b * c
    for at in range(start, _ints_used):
        _ints[at, 0, 0] = value
    return _ints[start : _ints_used : b * c, : b * c : c, :c]


@cython.ccall
def ints2(a: cython.int, b: cython.int, value: cython.longlong) -> Ints2:
    return ints3(a, b, 1, value)[:, :, 0]


@cython.ccall
def ints1(a: cython.int, value: cython.longlong) -> Ints1:
    return ints3(a, 1, 1, value)[:, 0, 0]
