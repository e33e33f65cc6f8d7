"""Compact RINEX 1 and 3 (Hatanaka 2008), decoded straight to numbers.

Each observable of each satellite is an arc. `3&123` opens one of order 3 with the value 0.123;
the fields that follow are its first, second and from then on third differences. Sorted by arc,
a block's fields are undone by one running sum for each order.
"""

import numpy as np

from dgps.arrays import Bools, Floats, Ints
from dgps.formats.lines import Lines, quoted
from dgps.formats.rinex.fields import BLANK, Bytes, cut, eight_digits
from dgps.signals import SATELLITES_PER_SYSTEM

MAX_ORDER = 5
_MAX_DIGITS = 16
_OPENS, _MINUS, _ZERO = b"&-0"
_NEVER = -2  # an epoch that no other follows


def patched(line: bytes, changes: bytes) -> bytes:
    """Text differences: a blank keeps the old character, and `&` writes a blank."""
    new = bytearray(line.ljust(len(changes)))
    at = 0
    for run in changes.split():
        at = changes.index(run, at)
        new[at : at + len(run)] = run
        at += len(run)
    return bytes(new).replace(b"&", b" ")


class Arcs:
    """The state of one system's arcs between blocks."""

    def __init__(self, types: int, *, version_2: bool) -> None:
        self._types, self._version_2 = types, version_2
        arcs = SATELLITES_PER_SYSTEM * types
        self._epoch = np.full(arcs, _NEVER)
        self._order = np.zeros(arcs, np.int64)
        self._place = np.zeros(arcs, np.int64)  # how far along the arc
        self._differences = np.zeros((MAX_ORDER, arcs), np.int64)
        self._listed = np.full(SATELLITES_PER_SYSTEM, _NEVER)
        self._loss_of_lock = np.zeros((SATELLITES_PER_SYSTEM, types), np.uint8)

    def fields(
        self, lines: Lines, text: Bytes, separators: Ints, line: Ints, number: Ints, epoch: Ints
    ) -> tuple[Floats, Ints]:
        """Values, 0 where blank, and loss-of-lock digits of these records: (records, types).

        `epoch` counts through the file, and skips one wherever the compression starts afresh.
        """
        by_satellite = np.argsort(number.astype(np.uint8), kind="stable")
        line, number, epoch = line[by_satellite], number[by_satellite], epoch[by_satellite]
        start, end = lines.starts[line], lines.ends[line]
        nth = np.searchsorted(separators, start) + np.arange(self._types)[:, None]
        ends = np.minimum(separators.take(nth, mode="clip"), end)  # (types, records)
        starts = np.concatenate([start[None], ends[:-1] + 1])
        present = starts < ends
        column, record = np.nonzero(present)

        order, tokens, bad = _integers(text, starts[present], ends[present])
        if not bad.any():
            arc = column * SATELLITES_PER_SYSTEM + number[record]
            bad = self._integrate(tokens, order, arc, epoch[record])
        if bad.any():
            first = np.flatnonzero(bad)[line[record[bad]].argmin()]
            at = column[first], record[first]
            found = quoted(lines.data[starts[at] : ends[at]])
            cause = f"field {at[0] + 1}, {found}, continues no Compact RINEX series"
            raise lines.error(line[at[1]], cause)

        values = np.zeros((len(line), self._types))
        values[by_satellite[record], column] = tokens / 1000
        flags_start = np.minimum(ends[-1] + 1, end)
        changes = cut(text, flags_start, end - flags_start, 2 * self._types)[:, ::2]
        loss_of_lock = np.empty(values.shape, np.int64)
        loss_of_lock[by_satellite] = self._flags(changes, present.T, number, epoch)
        return values, loss_of_lock

    def _integrate(self, tokens: Ints, order: Ints, arc: Ints, epoch: Ints) -> Bools:
        """Turn differences into values in place. True where a field has nothing to continue."""
        opens = order >= 0
        first = np.diff(arc, prepend=-1) != 0
        orphan: Bools = ~opens & (epoch != np.where(first, self._epoch[arc], np.roll(epoch, 1)) + 1)
        if orphan.any() or not len(arc):
            return orphan
        # A run is the part of an arc that lies in this block.
        runs = np.flatnonzero(opens | first)
        lengths = np.diff(runs, append=len(arc))
        run_arc, resumed = arc[runs], ~opens[runs]
        run_order = np.where(resumed, self._order[run_arc], order[runs])
        run_place = np.where(resumed, self._place[run_arc] + 1, 0)
        last_run = np.diff(run_arc, append=-1) != 0
        last, last_arc = (runs + lengths - 1)[last_run], run_arc[last_run]
        for level in reversed(range(run_order.max())):
            # The first `level` fields of an arc are of lower order, and wait for their turn.
            waiting = np.where(run_order > level, np.clip(level - run_place, 0, lengths), lengths)
            carried = np.where(run_place > level, self._differences[level, run_arc], 0)
            summed = waiting < lengths
            tokens[(runs + waiting)[summed]] += carried[summed]
            total = np.cumsum(tokens)
            before = (total - tokens).take(runs + waiting, mode="clip")
            spans = np.stack([waiting, lengths - waiting], axis=1).ravel()
            active = np.repeat(np.tile([False, True], len(runs)), spans)
            np.copyto(tokens, total - np.repeat(before, lengths), where=active)
            self._differences[level, last_arc] = tokens[last]
        self._epoch[last_arc], self._order[last_arc] = epoch[last], run_order[last_run]
        self._place[last_arc] = (run_place + lengths - 1)[last_run]
        return orphan

    def _flags(self, changes: Bytes, present: Bools, number: Ints, epoch: Ints) -> Bytes:
        """Loss-of-lock digits from their text differences, for records sorted by satellite."""
        first = np.diff(number, prepend=-1) != 0
        continues = epoch == np.where(first, self._listed[number], np.roll(epoch, 1)) + 1
        written = changes != 0
        digits = np.where(changes == _OPENS ^ BLANK, 0, changes & 7)
        resumed = first & continues
        digits[resumed] = np.where(
            written[resumed], digits[resumed], self._loss_of_lock[number[resumed]]
        )
        written[first | ~continues] = True
        if self._version_2:  # there a blank field clears its flags
            written |= ~present
            digits *= present
        # With the record's index above the digit, a running maximum keeps the latest digit.
        keyed = (np.arange(len(number), dtype=np.int32)[:, None] << 3 | digits) * written
        filled: Bytes = (np.maximum.accumulate(keyed) & 7).astype(np.uint8)
        last = np.roll(first, -1)
        self._listed[number[last]], self._loss_of_lock[number[last]] = epoch[last], filled[last]
        return filled


def _integers(text: Bytes, starts: Ints, ends: Ints) -> tuple[Ints, Ints, Bools]:
    """Each field's order (-1 unless it opens an arc), its value, and whether it is malformed."""
    opens = (text[starts + 1] == _OPENS) & (ends - starts > 1)
    order = np.where(opens, text[starts].astype(np.int64) - _ZERO, -1)
    starts = starts + 2 * opens
    negative = text[starts] == _MINUS
    count = ends - starts - negative
    bad = (count < 1) | (count > _MAX_DIGITS) | (order > MAX_ORDER) | (opens & (order < 0))
    values, wrong = _up_to_eight_digits(text, ends, count)
    long = np.flatnonzero(count > 8)
    high, wrong_high = _up_to_eight_digits(text, ends[long] - 8, count[long] - 8)
    values[long] += high * 10**8
    wrong[long] |= wrong_high
    return order, np.where(negative, -values, values), bad | wrong


def _up_to_eight_digits(text: Bytes, ends: Ints, count: Ints) -> tuple[Ints, Bools]:
    count = np.clip(count, 1, 8)
    every_word = np.ndarray(len(text) - 7, "<u8", text, strides=(1,))
    words = (every_word[ends - count] ^ 0x3030303030303030) << (64 - 8 * count).view(np.uint64)
    return eight_digits(words), (words.view(np.uint8) > 9).view("<u8") != 0
