"""Numbers as CSV cells. Python's own formatting would take most of the time of writing a track."""

import cython
import numpy as np
from cython.cimports.libc.math import fabs

if not cython.compiled:
    from dgps.compiled import Bools1, ConstFloats2, ConstInts1

MAX_DIGITS = cython.declare(cython.int, 18)  # what a 64-bit integer holds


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
