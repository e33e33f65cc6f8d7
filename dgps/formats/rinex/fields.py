"""Numbers out of text, a whole array of them at a time.

Eight characters are one 64-bit word, first character lowest. A test on bytes, viewed as words,
answers for eight characters at once, and three multiplications turn eight digits into a number.
"""

from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from dgps.arrays import Floats, Ints
from dgps.formats.lines import Lines, quoted
from dgps.formats.rinex.header import number

Bytes = NDArray[np.uint8]
Words = NDArray[np.uint64]

FIELD_BYTES = 16  # F14.3, the loss-of-lock digit and the strength digit
VALUE_BYTES = 14
FIELDS_PER_LINE_2 = 5
BLANK = ord(" ")
_ZERO, _MINUS, _POINT = (ord(character) ^ BLANK for character in "0-.")


def cut(text: Bytes, starts: Ints, lengths: Ints, width: int) -> Bytes:
    """(..., width) characters from each start, XOR blank, so that 0 is a blank or past the end."""
    pieces: Bytes = sliding_window_view(text, width)[starts]
    pieces ^= BLANK
    pieces &= prefix_masks(width).take(np.clip(lengths, 0, width), axis=0)
    return pieces


@cache
def prefix_masks(width: int) -> Bytes:
    """Row n keeps the first n of `width` bytes."""
    return np.tri(width + 1, width, -1, np.uint8) * np.uint8(255)


def padded(lines: Lines, width: int) -> Bytes:
    """The window's text, with room to cut this width at its very end."""
    return np.frombuffer(lines.data + bytes(width), np.uint8)


def eight_digits(words: Words) -> Ints:
    """Words whose bytes are 0..9 as the numbers that they spell."""
    pairs = (words.view(np.int64) * (10 << 8 | 1) >> 8) & 0x00FF00FF00FF00FF
    fours = (pairs * (100 << 16 | 1) >> 16) & 0x0000FFFF0000FFFF
    return fours * (10_000 << 32 | 1) >> 32


def observation_fields(
    lines: Lines, text: Bytes, first_line: Ints, types: int, *, version_2: bool
) -> tuple[Floats, Ints]:
    """The values, 0 where blank, and the loss-of-lock digits: both (records, types)."""
    per_line = min(types, FIELDS_PER_LINE_2) if version_2 else types
    line = first_line[:, None] + np.arange(-(-types // per_line))
    starts = np.minimum(lines.starts[line] + (0 if version_2 else 3), lines.ends[line])
    grid = cut(text, starts, lines.ends[line] - starts, per_line * FIELD_BYTES)
    fields = grid.reshape(len(line), -1, FIELD_BYTES)[:, :types].reshape(-1, FIELD_BYTES)
    values, loss_of_lock, irregular = _fixed_point(fields)
    for index in irregular.tolist():
        field = (fields[index, :VALUE_BYTES] ^ BLANK).tobytes()
        try:
            if b"." not in field or field.endswith(b" "):  # the columns have shifted
                raise ValueError
            values[index] = number(field)
        except ValueError:
            record, column = divmod(index, types)
            cause = f"observation {column + 1} should be a number, found {quoted(field)}"
            raise lines.error(line[record, column // per_line], cause) from None
    return values.reshape(-1, types), loss_of_lock.reshape(-1, types)


def _fixed_point(fields: Bytes) -> tuple[Floats, Ints, Ints]:
    """Values and loss-of-lock digits of (n, 16) fields, and which of them are not plain F14.3."""
    loss_of_lock = (fields[:, VALUE_BYTES] & 7).astype(np.int64)
    words = fields.view("<u8")
    head, tail = words[:, 0], words[:, 1]
    # Closed up over the point, the 13 places are the last of 16.
    places = np.empty((2, len(fields)), "<u8")
    places[0] = head << 24
    places[1] = head >> 40 | (tail & 0xFFFF) << 24 | (tail & 0xFFFFFF000000) << 16
    characters = places.view(np.uint8)
    digits = characters - np.uint8(_ZERO)
    is_digit, is_minus = digits < 10, characters == _MINUS
    digits *= is_digit
    high, low = eight_digits(digits.view("<u8"))
    values = (high * 10**8 + low) / 1000
    digit, minus, filled = (test.view("<u8") for test in (is_digit, is_minus, characters != 0))
    np.negative(values, out=values, where=(minus[0] | minus[1]) != 0)

    # Blanks, then at most one minus, then digits only.
    wrong = (filled ^ (digit | minus)) | (filled << 8 & ~digit)
    wrong = wrong[0] | wrong[1] | (filled[0] >> 56 & ~digit[1])
    point = fields[:, 10]
    misplaced = np.where(filled[1] != 0, point != _POINT, point != 0)
    return values, loss_of_lock, np.flatnonzero((wrong != 0) | misplaced)
