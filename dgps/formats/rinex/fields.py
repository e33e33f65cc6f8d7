"""The numbers in the fixed columns of RINEX, read and written. Compiled."""

import cython
import numpy as np
from cython.cimports.libc.math import fabs, floor

if not cython.compiled:
    from dgps.compiled import Bytes1, Floats2, Ints2

    Text = bytearray

FIELD_BYTES = cython.declare(cython.int, 16)  # F14.3, a loss-of-lock digit and a strength digit
VALUE_BYTES = cython.declare(cython.int, 14)
REAL_BYTES = cython.declare(cython.int, 19)  # D19.12
BLANK = cython.declare(cython.int, ord(" "))
NAN = cython.declare(cython.double, np.nan)
_D_TO_E = bytes.maketrans(b"Dde", b"EEE")


@cython.ccall
@cython.exceptval(check=False)
def digit(character: cython.int) -> cython.int:
    """−1 for any other character."""
    return character - ord("0") if ord("0") <= character <= ord("9") else -1


@cython.ccall
@cython.exceptval(check=False)
def skip_blanks(text: Bytes1, at: cython.longlong, end: cython.longlong) -> cython.longlong:
    while at < end and text[at] == BLANK:
        at += 1
    return at


@cython.ccall
@cython.exceptval(check=False)
def observation(text: Bytes1, start: cython.longlong, line_end: cython.longlong) -> float:
    """The F14.3 value at `start`: 0 if it is blank, and NaN if it is damaged or out of column."""
    end = min(start + VALUE_BYTES, line_end)
    at = skip_blanks(text, start, end)
    if at >= end:
        return 0.0
    if end < start + VALUE_BYTES:
        return NAN
    sign = -1.0 if text[at] == ord("-") else 1.0
    if text[at] == ord("-") or text[at] == ord("+"):
        at += 1
    digits: cython.longlong = 0
    while at < end and digit(text[at]) >= 0:
        digits, at = 10 * digits + digit(text[at]), at + 1
    if at == end or text[at] != ord("."):
        return NAN
    scale, at = 1.0, at + 1
    while at < end and digit(text[at]) >= 0:
        digits, scale, at = 10 * digits + digit(text[at]), 10 * scale, at + 1
    # Other than three decimals will do, unless the number runs on past its field.
    if at < end or (scale != 1000 and end < line_end and text[end] != BLANK):
        return NAN
    return sign * digits / scale


def reals(lines: list[bytes], indent: cython.int) -> list[float]:
    """Four D19.12 numbers from each line of a navigation record. Blank is 0, and damaged NaN."""
    values = []
    column: cython.int
    for line in lines:
        row: bytes = line[indent:].rstrip().translate(_D_TO_E)
        for column in range(4):
            values.append(_real(row[column * REAL_BYTES : (column + 1) * REAL_BYTES]))
    return values


@cython.cfunc
def _real(field: bytes) -> float:
    length = len(field)
    while length and field[length - 1] == BLANK:
        length -= 1
    if not length:
        return 0.0
    if length < REAL_BYTES and not (length > 4 and field[length - 4] == ord("E")):
        return NAN  # a number that ends early must end in its exponent, or it was cut
    try:
        value: float = float(field)
    except ValueError:
        return NAN
    return value if fabs(value) < 1e13 else NAN


def record_lines(names: Bytes1, values: Floats2, digits: Ints2) -> list[bytes]:
    """A line for each row of `values`, led by three characters of `names`.

    `digits` holds ten times the loss-of-lock digit, plus the strength digit. A 0 among those is
    left blank, as is a value that is NaN or too large for its field.
    """
    lines = []
    buffer = bytearray(3 + FIELD_BYTES * values.shape[1])
    line: Text = buffer
    record: cython.int
    column: cython.int
    at: cython.int
    for record in range(values.shape[0]):
        for at in range(len(line)):
            line[at] = names[3 * record + at] if at < 3 else BLANK
        end: cython.int = 3
        for column in range(values.shape[1]):
            if -999_999_999.999 <= values[record, column] <= 9_999_999_999.999:
                end = 3 + column * FIELD_BYTES + VALUE_BYTES
                _write_observation(line, end, values[record, column])
                both: cython.int = digits[record, column]
                if both >= 10:
                    line[end] = ord("0") + both // 10
                if both % 10:
                    line[end + 1] = ord("0") + both % 10
                end += 2 if both else 0
        lines.append(bytes(buffer[:end]))
    return lines


@cython.cfunc
def _write_observation(line: Text, end: cython.int, value: float) -> None:
    """F14.3, from its last digit backward."""
    rest: cython.longlong = cython.cast(cython.longlong, floor(fabs(value) * 1000 + 0.5))
    negative: cython.bint = value < 0 and rest > 0
    at = end - 1
    while rest or at > end - 6:
        if at == end - 4:
            line[at] = ord(".")
        else:
            line[at], rest = ord("0") + rest % 10, rest // 10
        at -= 1
    if negative:
        line[at] = ord("-")
