"""Numbers and times as text. Python's own formatting would take most of a track's writing."""

from functools import lru_cache

import cython
import numpy as np
from cython.cimports.libc.math import fabs

from dgps.gpstime import HOUR_NS, calendar

if not cython.compiled:
    from dgps.compiled import Bools1, ConstFloats2, ConstInts1

MAX_DIGITS = cython.declare(cython.int, 18)  # what a 64-bit integer holds


@cython.cdivision(False)  # a receiver that has no time yet counts from 0, and UTC lies before that
def iso_time(utc_ns: cython.longlong) -> str:
    """To the millisecond."""
    total_ms: cython.longlong = (utc_ns + 500_000) // 1_000_000
    hour, ms = total_ms // 3_600_000, total_ms % 3_600_000
    return f"{_iso_hour(hour)}:{ms // 60_000:02d}:{ms // 1000 % 60:02d}.{ms % 1000:03d}Z"


@lru_cache(1)
def _iso_hour(hour: int) -> str:
    return calendar(hour * HOUR_NS).isoformat(timespec="hours")


def join_decimals(columns: ConstFloats2, places: ConstInts1) -> list[str]:
    """(columns, rows) -> each row's cells, with commas between. NaN is empty; zero has no sign."""
    width, count = columns.shape[0], columns.shape[1]
    buffer = np.empty(count * width * (MAX_DIGITS + 3), np.uint8)
    text: Bools1 = buffer
    end: cython.longlong = 0
    for row in range(count):
        for column in range(width):
            end = _put(text, end, columns[column, row], places[column])
            text[end] = ord(",") if column < width - 1 else ord("\n")
            end += 1
    return buffer[:end].tobytes().decode().splitlines()


@cython.cfunc
def _put(
    text: Bools1, start: cython.longlong, value: float, places: cython.longlong
) -> cython.longlong:
    """Write one number from `start`, and return where it ends."""
    scaled: float = fabs(value)
    for _ in range(places):
        scaled *= 10
    if not scaled < 1e18:
        return start
    digits: cython.longlong = cython.cast(cython.longlong, scaled + 0.5)
    if digits and value < 0:
        text[start] = ord("-")
        start += 1
    length: cython.longlong = 0
    rest: cython.longlong = digits
    while rest or length <= places:
        length, rest = length + 1, rest // 10
    end: cython.longlong = start + length + (places > 0)
    for at in range(end - 1, start - 1, -1):
        if places and at == end - 1 - places:
            text[at] = ord(".")
        else:
            text[at], digits = ord("0") + digits % 10, digits // 10
    return end
