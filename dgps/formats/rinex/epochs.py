"""Finds the epochs of an observation file (table A3), and its way back after damage. Compiled.

An epoch is believed only if its lines add up: a lost or an added line would otherwise give one
satellite's numbers to another, or one epoch's to the next.
"""

import re
from typing import NamedTuple

import cython

from dgps.formats.lines import GAP, Lines, quoted
from dgps.formats.rinex.damage import Damage
from dgps.formats.rinex.hatanaka import patched
from dgps.formats.rinex.header import FIRST_LINE, Header
from dgps.formats.rinex.times import reading_ns, to_gps_ns

if not cython.compiled:
    from dgps.compiled import Bytes1, Ints1
    from dgps.formats.rinex.fields import digit, skip_blanks
    from dgps.formats.rinex.records import Records

POWER_FAILURE, EXTERNAL_EVENT, CYCLE_SLIPS = 1, 5, 6  # epoch flags; 2 to 5 are events
NAMES_PER_LINE_2 = cython.declare(cython.int, 12)
MAX_STRAY_LINES = cython.declare(cython.int, 1000)  # within one epoch
_RECORD_2 = re.compile(rb"(?: *-?\d*\.\d{3}[\d ]{0,2})*[\d ]*")


class EventRecord(NamedTuple):
    flag: int
    time_ns: int | None
    header_lines: range


class _Incomplete(Exception):
    """The window ends inside the epoch."""


class _Damaged(Exception):
    def __init__(self, line: int, cause: str) -> None:
        self.line, self.cause = line, cause


@cython.final
@cython.cclass
class EpochScanner:
    def __init__(self, lines: Lines, header: Header, systems: str, damage: Damage) -> None:
        self.records = Records(header, systems)
        self.first_lines: list[int] = []  # the line number of each epoch in `records`
        self.at_new_file = False
        self._lines, self._header, self._damage = lines, header, damage
        self._version_2, self._compact = header.version < 3, header.compact
        self._flag_column = 28 if self._version_2 else 31
        self._lines_per_record = (len(header.types[""]) + 4) // 5 if self._version_2 else 1
        self._previous = b""  # Compact RINEX writes each epoch line as changes to the last
        self._astray = False  # since damage, and until the next epoch

    def scan(self, at_end: bool) -> EventRecord | None:
        """Fill `records`, up to an event, another file's header or the end of the window."""
        lines = self._lines
        self._data, self._first_number = lines.data, lines.number(0)
        self._text: Bytes1 = lines.data
        self._starts: Ints1 = lines.starts
        self._ends: Ints1 = lines.ends
        self._available, self._at_end, self._has_gap = len(lines), at_end, GAP in lines.data
        self.records.see(lines)
        while lines.at < self._available and not (self.records.is_full() or self.at_new_file):
            try:
                if event := self._next(lines.at):
                    return event
            except _Incomplete:
                break
            except _Damaged as fault:
                self._go_astray(fault.line, fault.cause)
                self._damage.lose(1)
                lines.at += 1
        return None

    def _go_astray(self, at: int, cause: str) -> None:
        until = "the compression starts afresh" if self._compact else "the next epoch"
        self._damage.note(self._lines.number(at), cause, f"left out until {until}")
        self._astray, self._previous = True, b""

    @cython.cfunc
    def _next(self, at: cython.int) -> EventRecord | None:
        """Take what begins at this line, and move past it."""
        line: bytes = self._line(at)
        if self._compact:
            afresh = line.startswith(b"&" if self._version_2 else b">")
            is_epoch = afresh or (bool(self._previous) and not self._is_filler(at))
        else:
            afresh, is_epoch = False, self._is_epoch_line(at)
        if not is_epoch:
            self._pass_over(at)
            return None
        if self._compact:
            line = patched(b"" if afresh else self._previous, line)
        if len(line) < self._flag_column + 4 and self._is_unterminated(at):
            raise _Incomplete
        flag, count = self._flag_and_count(line)
        if flag < 0:
            raise _Damaged(at, f"expected an epoch line, found {quoted(line)}")
        if POWER_FAILURE < flag < CYCLE_SLIPS or (flag == CYCLE_SLIPS and self._compact):
            return self._event(at, line, flag, count)
        if (time_ns := self._time_ns(line)) is None:
            raise _Damaged(at, f"expected the epoch's date and time, found {quoted(line)}")
        self._epoch(at, line, count, flag, afresh)
        if flag != CYCLE_SLIPS:
            self.records.accept(time_ns)
            self.first_lines.append(self._first_number + at)
        return None

    def _pass_over(self, at: cython.int) -> None:
        line = self._line(at)
        if FIRST_LINE.search(line, 55):
            self.at_new_file = True
            return
        if not line.strip() or line.startswith(b"COMMENT", 60) or line.startswith(b"&"):
            self._damage.pass_blank(self._lines.number(at))
        elif self._astray:
            self._damage.lose(1)
        elif self._is_unterminated(at):
            raise _Incomplete
        else:
            raise _Damaged(at, f"expected an epoch line, found {quoted(line)}")
        self._lines.at += 1

    def _event(self, at: int, line: bytes, flag: int, count: int) -> EventRecord:
        """Its header lines end early at an epoch, should the count be wrong."""
        end = at + 1
        while end <= at + count:
            if end >= self._available:
                raise _Incomplete
            if self._is_epoch_line(end) and self._time_ns(self._line(end)) and not self._compact:
                break
            end += 1
        time_ns = self._time_ns(line)
        if flag == EXTERNAL_EVENT and time_ns is None:
            cause = f"expected the event's date and time, found {quoted(line)}"
            self._damage.note(self._lines.number(at), cause, "that event is left out")
        self._previous, self._astray, self._lines.at = line, False, end
        self._damage.good_lines += end - at
        return EventRecord(flag, time_ns, range(at + 1, end))

    @cython.cfunc
    def _epoch(
        self, at: cython.int, line: bytes, count: cython.int, flag: cython.int, afresh: cython.bint
    ) -> None:
        end: cython.int
        if self._compact:
            end = self._compact_end(at, line, count)
        else:
            end = self._end_2(at, count) if self._version_2 else self._end_3(at, count)
        if self._has_gap:
            for index in range(at, min(end, self._available)):
                if GAP in self._line(index):
                    raise _Damaged(index, "NUL bytes, as a power cut or a broken download leaves")
        self.records.begin(flag == POWER_FAILURE, afresh)
        if self._compact:
            lost = self._read_compact(at, line, count)
        elif self._version_2:
            lost = self._read_2(at, line, count)
        else:
            lost = self._read_3(at, end, count)
        for index, cause, outcome in self.records.faults:
            self._damage.note(self._lines.number(index), cause, outcome)
        self._damage.good_lines += end - at - lost
        if lost:
            self._damage.lose(lost)
        self._previous, self._astray, self._lines.at = line, False, min(end, self._available)

    # RINEX 3 and 4: each record is one line, and names its satellite.

    @cython.cfunc
    def _end_3(self, at: cython.int, count: cython.int) -> cython.int:
        """The index of the line after the epoch's last record."""
        end, index = at + 1, at + 1
        found: cython.int = 0
        while index < min(self._available, at + count + MAX_STRAY_LINES):
            if self._satellite_3(index) >= 0:
                end, found = index + 1, found + 1
            elif self._is_epoch_line(index) or self._is_new_file(index) or found >= count:
                return end
            index += 1
        if index == self._available and (
            not self._at_end or found < count or (end == index and self._is_cut(count))
        ):
            raise _Incomplete
        return end

    @cython.cfunc
    def _read_3(self, at: cython.int, end: cython.int, count: cython.int) -> cython.int:
        """Returns how many lines were left out."""
        found: cython.int = 0
        lost: cython.int = 0
        index: cython.int
        for index in range(at + 1, end):
            satellite = self._satellite_3(index)
            if satellite >= 0:
                found += 1
                lost += not self.records.read(satellite, index)
            elif not self._is_blank(index):
                cause = f"expected a satellite, found {quoted(self._line(index))}"
                self.records.faults.append((index, cause, "that line is left out"))
                lost += 1
        if found != count:
            cause = f"the epoch announces {count} satellites, but {found} follow"
            if lost or self.records.has_repeat:  # they may be of two epochs
                raise _Damaged(at, cause)
            self._damage.note(self._lines.number(at), cause, "those are read")
        return lost

    @cython.cfunc
    def _satellite_3(self, index: cython.int) -> cython.int:
        start = self._starts[index]
        return self.records.satellite(self._text, start) if self._ends[index] >= start + 3 else -1

    # RINEX 2: the epoch line lists the satellites, and only its place tells whose a record is.

    @cython.cfunc
    def _end_2(self, at: cython.int, count: cython.int) -> cython.int:
        end = at + self._name_lines_2(count) + count * self._lines_per_record
        index = at + 1  # of the next line that is no part of the epoch, nor blank
        while index < min(self._available, end + MAX_STRAY_LINES):
            if self._is_epoch_line(index) or self._is_new_file(index):
                break
            if index >= end and not self._is_blank(index):
                break
            index += 1
        if index == self._available:
            if not self._at_end or (end >= index and self._is_cut(count)):
                raise _Incomplete
            # Editors and some writers drop the empty lines that end the last record.
            if end - index >= (self._lines_per_record if count else 1):
                raise _Incomplete
        elif index < end:
            raise _Damaged(at, f"the epoch lacks {end - index} of its lines")
        elif index > end or not (self._is_epoch_line(index) or self._is_new_file(index)):
            self._check_no_line_was_added(at, at + self._name_lines_2(count), end, index)
        return end

    def _check_no_line_was_added(self, at: int, first: int, end: int, following: int) -> None:
        for index in range(first, end):
            if not _RECORD_2.fullmatch(self._line(index)):
                raise _Damaged(index, f"expected observations, found {quoted(self._line(index))}")
        line = self._line(following)
        if b"." in line and _RECORD_2.fullmatch(line) and not self._is_epoch_line(following):
            raise _Damaged(at, "the epoch has more lines than its satellites need")

    @cython.cfunc
    def _read_2(self, at: cython.int, line: bytes, count: cython.int) -> cython.int:
        first = at + self._name_lines_2(count)
        names = line[32:68]
        index: cython.int
        for index in range(at + 1, first):
            names += self._line(index)[32:68]
        listed: Bytes1 = names
        lost: cython.int = 0
        place: cython.int
        for place in range(count):
            satellite = self._listed_satellite(at, listed, place)
            lost += not self.records.read(satellite, first + place * self._lines_per_record)
        return lost * self._lines_per_record

    @cython.cfunc
    def _name_lines_2(self, count: cython.int) -> cython.int:
        return max(1, (count + NAMES_PER_LINE_2 - 1) // NAMES_PER_LINE_2)

    @cython.cfunc
    def _listed_satellite(self, at: cython.int, names: Bytes1, place: cython.int) -> cython.int:
        satellite = self.records.satellite(names, 3 * place) if 3 * place + 3 <= len(names) else -1
        if satellite < 0:
            name = quoted(bytes(names[3 * place : 3 * place + 3]))
            raise _Damaged(at, f"expected a satellite in place {place + 1}, found {name}")
        return satellite

    # Compact RINEX: the epoch line, the receiver's clock (the solver finds its own), the records.

    def _compact_end(self, at: int, line: bytes, count: int) -> int:
        """Only a sound epoch line at that place shows that no line was lost before it."""
        end = following = at + 2 + count
        if end < self._available and self._is_blank(end) and not self._is_filler(end):
            following += 2 + count  # the same epoch line again, or a clock line come early
        if following > self._available or (following + 2 > self._available and not self._at_end):
            raise _Incomplete
        if end == self._available and self._is_cut(count):
            raise _Incomplete
        if following < self._available - 1 and not self._is_filler(following):
            changes = self._line(following)
            after = patched(b"" if changes.startswith((b"&", b">")) else line, changes)
            flag = self._flag_and_count(after)[0] if changes.startswith((b" ", b"&", b">")) else -1
            if flag < 0 or (flag <= POWER_FAILURE and self._time_ns(after) is None):
                raise _Damaged(following, f"expected an epoch line, found {quoted(changes)}")
        return end

    @cython.cfunc
    def _read_compact(self, at: cython.int, line: bytes, count: cython.int) -> cython.int:
        lost: cython.int = 0
        listed: Bytes1 = line[32 if self._version_2 else 41 :]
        place: cython.int
        for place in range(count):
            satellite = self._listed_satellite(at, listed, place)
            lost += not self.records.read_compact(satellite, at + 2 + place)
        return lost

    def _is_filler(self, at: int) -> bool:
        """An empty line repeats the last epoch line, unless the file ends there."""
        line = self._line(at)
        if line.strip():
            reserved = line.startswith(b"&") and not self._version_2
            return reserved or line.startswith(b"COMMENT", 60) or self._is_new_file(at)
        if at + 3 > self._available and not self._at_end:
            raise _Incomplete
        text = b"".join([self._line(index) for index in range(at, min(at + 3, self._available))])
        return not text.strip() or b"RINEX" in text

    # What a line is.

    @cython.cfunc
    def _line(self, index: cython.int) -> bytes:
        return self._data[self._starts[index] : self._ends[index]]

    @cython.cfunc
    @cython.exceptval(check=False)
    def _is_epoch_line(self, index: cython.int) -> cython.bint:
        if not self._version_2:
            return self._character(index, 0) == ord(">")
        # A record has a decimal point in column 27, or else no digit in column 29.
        if self._character(index, 26) != ord(" ") or self._character(index, 27) != ord(" "):
            return False
        if digit(self._character(index, 28)) >= 0:
            return True
        return self._character(index, 18) == ord(".") and digit(self._character(index, 31)) >= 0

    @cython.cfunc
    def _is_new_file(self, index: cython.int) -> cython.bint:
        if self._character(index, 61) < ord("A"):
            return False
        return FIRST_LINE.search(self._line(index), 55) is not None

    @cython.cfunc
    def _is_blank(self, index: cython.int) -> cython.bint:
        end: cython.longlong = self._ends[index]
        return skip_blanks(self._text, self._starts[index], end) == end

    @cython.cfunc
    @cython.exceptval(check=False)
    def _character(self, index: cython.int, column: cython.int) -> cython.int:
        """Blank past the line's end."""
        at = self._starts[index] + column
        character: cython.int = self._text[at] if at < self._ends[index] else ord(" ")
        return character

    def _is_unterminated(self, index: int) -> bool:
        return bool(index == self._available - 1 and self._lines.unterminated)

    def _is_cut(self, count: int) -> bool:
        """Whether the file's last line, a record, has lost its end."""
        lines = self._lines
        if not (lines.unterminated and count):
            return False
        last = lines[len(lines) - 1]
        if self._compact:  # only flags after the last field prove that field whole
            return last.count(b" ") < max(map(len, self._header.types.values()))
        width = len(last) - (0 if self._version_2 else 3)
        return lines.nul_line is not None or width < 0 or width % 16 not in (14, 15, 0)

    def _flag_and_count(self, line: bytes) -> tuple[int, int]:
        """The flag is −1 if this is no epoch line."""
        at = self._flag_column
        field: bytes = line[at - 2 : at + 4].ljust(6)
        if not (field.startswith(b"  ") if self._version_2 else line.startswith(b">")):
            return -1, 0
        flag = 0 if field[2] == ord(" ") else digit(field[2])
        count = field[3:].strip() or b"0" * (POWER_FAILURE < flag < CYCLE_SLIPS)
        return (flag, int(count)) if flag <= CYCLE_SLIPS and count.isdigit() else (-1, 0)

    def _time_ns(self, line: bytes) -> int | None:
        try:
            time_ns = reading_ns(line[1 : self._flag_column - 2].split())
        except ValueError:
            return None
        return to_gps_ns(time_ns, self._header.time_system, self._header.leap_s)
