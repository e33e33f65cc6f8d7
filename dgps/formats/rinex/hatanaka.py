"""Compact RINEX 1 and 3 (Hatanaka 2008), decoded straight to numbers. Compiled.

Each observable of each satellite is an arc. `3&123` opens one of order 3 with the value 0.123;
the fields that follow are its first, second and from then on third differences.
"""

import cython
import numpy as np

from dgps.signals import SATELLITE_COUNT

if not cython.compiled:
    from dgps.compiled import Bytes1, Floats1, Ints1, Ints2, Ints3
    from dgps.formats.rinex.fields import digit

MAX_ORDER = cython.declare(cython.int, 5)
MAX_DIGITS = cython.declare(cython.int, 16)
CLOSED = cython.declare(cython.int, -1)  # in place of an arc's order


def patched(line: bytes, changes: bytes) -> bytes:
    """Text differences: a blank keeps the old character, and `&` writes a blank."""
    new = bytearray(line.ljust(len(changes)))
    at: cython.int
    for at in range(len(changes)):
        if changes[at] != ord(" "):
            new[at] = ord(" ") if changes[at] == ord("&") else changes[at]
    return bytes(new)


@cython.final
@cython.cclass
class Arcs:
    """The state of every arc. `read` leaves a record in `values` and `loss_of_lock`."""

    def __init__(self, values: Floats1, loss_of_lock: Ints1, *, version_2: bool) -> None:
        shape = SATELLITE_COUNT, len(values)
        self._values, self._loss_of_lock, self._version_2 = values, loss_of_lock, version_2
        self._listed: Ints1 = np.full(SATELLITE_COUNT, -2)  # the satellite's last epoch
        self._broken: Ints1 = np.zeros(SATELLITE_COUNT, np.int64)  # by damage to a record
        self._order: Ints2 = np.zeros(shape, np.int64)
        self._reached: Ints2 = np.zeros(shape, np.int64)  # the order of the last difference
        self._differences: Ints3 = np.zeros((*shape, MAX_ORDER + 1), np.int64)
        self._flags: Ints2 = np.zeros(shape, np.int64)

    @cython.ccall
    def read(
        self, line: Bytes1, satellite: cython.int, types: cython.int, epoch: cython.longlong
    ) -> cython.int:
        """Returns 0, or the number of the first field that is damaged or continues no arc.

        The satellite's arcs are then lost, each until it opens again.
        `epoch` counts through the file, and skips one wherever the compression starts afresh.
        """
        column: cython.int
        if self._listed[satellite] != epoch - 1:
            self._close(satellite, False)
        self._listed[satellite] = epoch
        at: cython.int = 0
        for column in range(types):
            start = at
            while at < len(line) and line[at] != ord(" "):
                at += 1
            lost = self._broken[satellite] and self._order[satellite, column] == CLOSED
            if at == start or (lost and (at - start < 2 or line[start + 1] != ord("&"))):
                self._order[satellite, column], self._values[column] = CLOSED, 0.0
            elif not self._step(satellite, column, line, start, at):
                self._close(satellite, True)
                return column + 1
            at += 1
        for column in range(types):  # the flags follow, two to a field, as text differences
            if self._version_2 and self._order[satellite, column] == CLOSED:
                self._flags[satellite, column] = 0
            elif at < len(line) and line[at] != ord(" "):
                self._flags[satellite, column] = max(digit(line[at]), 0)
            self._loss_of_lock[column] = self._flags[satellite, column]
            at += 2
        return 0

    @cython.cfunc
    def _close(self, satellite: cython.int, broken: cython.bint) -> None:
        self._order[satellite, :], self._flags[satellite, :] = CLOSED, 0
        self._broken[satellite] = broken

    @cython.cfunc
    def _step(
        self,
        satellite: cython.int,
        column: cython.int,
        line: Bytes1,
        at: cython.int,
        end: cython.int,
    ) -> cython.bint:
        """Take the field `line[at:end]` into its arc. False if that cannot be."""
        order: cython.int = self._order[satellite, column]
        level: cython.int = min(self._reached[satellite, column] + 1, order)
        if end - at > 1 and line[at + 1] == ord("&"):
            order, level, at = digit(line[at]), 0, at + 2
        sign: cython.int = 1
        if at < end and line[at] == ord("-"):
            sign, at = -1, at + 1
        if not (0 <= order <= MAX_ORDER and 0 < end - at <= MAX_DIGITS):
            return False
        number: cython.longlong = 0
        while at < end:
            if digit(line[at]) < 0:
                return False
            number, at = 10 * number + digit(line[at]), at + 1
        self._order[satellite, column], self._reached[satellite, column] = order, level
        self._differences[satellite, column, level] = number = sign * number
        while level > 0:
            level -= 1
            number += self._differences[satellite, column, level]
            self._differences[satellite, column, level] = number
        self._values[column] = number / 1000.0
        return True
