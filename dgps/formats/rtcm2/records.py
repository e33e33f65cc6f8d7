"""The 40-bit satellite record of types 1, 2, 9, 31 and 34, and the header's word on its quality."""

import math
import struct
from bisect import bisect_left
from functools import lru_cache

import cython
import numpy as np

from dgps.arrays import Floats, Ints
from dgps.signals import GLONASS, GPS, SATELLITES_PER_SYSTEM

if not cython.compiled:
    from dgps.compiled import ConstFloats2, Floats2, Ints2

FULL_SET = {GPS: 1, GLONASS: 31}
PARTIAL_SET = {GPS: 9, GLONASS: 34}
DELTA, POSITION, NULL, WEEK, TEXT = 2, 3, 6, 14, 16
POSITION_M = 0.01
MAX_SATELLITES = 18
NOT_WORKING = 7

_RECORD = struct.Struct(">BhbB")  # scale u1, UDRE u2 and slot u5, with 32 as 0; PRC; RRC; IOD
_PRC_M = cython.declare(cython.double, 0.02)
_RRC_M_PER_S = cython.declare(cython.double, 0.002)
_COARSE = cython.declare(cython.int, 16)
_SCALES = (0, 1), (0x80, _COARSE)  # with the flag that says so
_NO_PRC = cython.declare(cython.int, -32768)
_NO_RRC = cython.declare(cython.int, -128)

# The upper end of each UDRE class, by the header's health. The last class has none: take double.
_UDRE_M = np.outer([1, 0.75, 0.5, 0.3, 0.2, 0.1, 1, 1], [1, 4, 8, 16]).round(2)
_UDRE_EDGES_M: list[float] = np.unique(_UDRE_M).tolist()
_UDRE_SCALES = 6
_SENT_UDRE_M = cython.declare(ConstFloats2, _UDRE_M)


def udre_classes(udre_m: list[float]) -> tuple[int, tuple[int, ...]]:
    """The health value, and the classes under it, that overstate these sigmas least."""
    top_m = max(_UDRE_EDGES_M)
    edges = [bisect_left(_UDRE_EDGES_M, each if each < top_m else top_m) for each in udre_m]
    return _best_classes(tuple(edges))


@lru_cache(maxsize=4096)  # a network encodes for thousands of places
def _best_classes(edges: tuple[int, ...]) -> tuple[int, tuple[int, ...]]:
    udre_m = np.array([_UDRE_EDGES_M[edge] for edge in edges])
    classes = (udre_m[:, None] > _UDRE_M[:_UDRE_SCALES, None, :3]).sum(axis=-1)
    sent_m = np.take_along_axis(_UDRE_M[:_UDRE_SCALES], classes, axis=1)
    health = int(np.where(sent_m < udre_m, np.inf, np.log(sent_m)).sum(axis=1).argmin())
    return health, tuple(classes[health].tolist())


def pack_record(
    slot: int, udre_class: int, prc_m: float, rrc_m_per_s: float, iod: int, earlier_s: float
) -> bytes:
    """For `earlier_s` before the correction's own time. What does not fit is "do not use"."""
    head = udre_class << 5 | slot % 32
    rrc_m_per_s = rrc_m_per_s if math.isfinite(rrc_m_per_s) else 0.0
    for flag, scale in _SCALES if math.isfinite(prc_m) else ():
        rrc = round(rrc_m_per_s / (scale * _RRC_M_PER_S))
        # By the rate as sent, so that the rover's extrapolation lands on the value we had.
        prc = round((prc_m / scale - rrc * _RRC_M_PER_S * earlier_s) / _PRC_M)
        if abs(prc) < -_NO_PRC and abs(rrc) < -_NO_RRC:
            return _RECORD.pack(flag | head, prc, rrc, iod)
    return _RECORD.pack(head, _NO_PRC, _NO_RRC, iod)


def unpack_records(
    data: bytes, health: cython.int, system: cython.int
) -> tuple[Ints, Floats, Floats, Ints, Floats]:
    """Satellite, PRC, RRC, IOD and UDRE of each record."""
    first: cython.int = system * SATELLITES_PER_SYSTEM
    iod_mask: cython.int = 0x7F if system == GLONASS else 0xFF  # its top bit is a flag
    count: cython.int = len(data) // 5
    counts, values = np.empty((2, count), np.int64), np.empty((3, count))
    whole: Ints2 = counts
    scaled: Floats2 = values
    for n in range(count):
        head: cython.int = data[5 * n]
        prc = _signed(data[5 * n + 1]) * 256 + data[5 * n + 2]
        rrc = _signed(data[5 * n + 3])
        scale: float = _COARSE if head >> 7 else 1
        if prc == _NO_PRC or rrc == _NO_RRC:
            scale = math.nan
        whole[0, n], whole[1, n] = first + (head & 31 or 32), data[5 * n + 4] & iod_mask
        scaled[0, n], scaled[1, n] = prc * scale * _PRC_M, rrc * scale * _RRC_M_PER_S
        scaled[2, n] = _SENT_UDRE_M[health & 7, head >> 5 & 3]
    return counts[0], values[0], values[1], counts[1], values[2]


@cython.cfunc
def _signed(byte: cython.int) -> cython.int:
    return byte - 256 if byte >= 128 else byte
