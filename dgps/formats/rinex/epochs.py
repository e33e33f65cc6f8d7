"""Finds the epochs of an observation file: their times, and the lines of their records."""

from dataclasses import dataclass, field

from dgps.formats.lines import Lines, quoted
from dgps.formats.rinex.fields import FIELD_BYTES, FIELDS_PER_LINE_2, VALUE_BYTES
from dgps.formats.rinex.hatanaka import patched
from dgps.formats.rinex.header import FIRST_LINE, Header
from dgps.formats.rinex.times import reading_ns, to_gps_ns

POWER_FAILURE, CYCLE_SLIPS = 1, 6  # epoch flags; those between are events
_NAMES_PER_LINE_2 = 12


@dataclass
class Run:
    """Consecutive epochs that lie whole in the window."""

    time_ns: list[int] = field(default_factory=list)
    flags: list[int] = field(default_factory=list)
    counts: list[int] = field(default_factory=list)
    first_lines: list[int] = field(default_factory=list)
    serials: list[int] = field(default_factory=list)  # see `Arcs.fields`
    names: list[bytes] = field(default_factory=list)  # empty where records name their satellite
    event: range | None = None  # the header lines of the event that ended the run
    at_new_file: bool = False


class EpochFinder:
    def __init__(self, lines: Lines, header: Header) -> None:
        self._lines, self._header = lines, header
        self._version_2 = header.version < 3
        self._flag_column = 28 if self._version_2 else 31
        self._previous = b""  # Compact RINEX writes each epoch line as changes to the last
        self._serial = 0

    @property
    def lines_per_record(self) -> int:
        if self._header.compact or not self._version_2:
            return 1
        return -(-len(self._header.types[""]) // FIELDS_PER_LINE_2)

    def run(self, *, at_end: bool) -> Run:
        """Read on until an event, another file's header or the end of the window."""
        lines, header, run = self._lines, self._header, Run()
        per_record, available = self.lines_per_record, len(lines)
        while (at := lines.at) < available:
            line = lines[at]
            if FIRST_LINE.search(line, 55):
                run.at_new_file = True
                break
            if self._is_filler(line):
                lines.at += 1
                continue
            afresh = header.compact and line.startswith((b"&", b">"))
            if header.compact:
                line = patched(b"" if afresh else self._previous, line)
            if lines.unterminated and at == available - 1 and len(line) < self._flag_column + 4:
                break
            flag, count = self._flag_and_count(line)
            is_event = POWER_FAILURE < flag < CYCLE_SLIPS or (flag > 1 and header.compact)
            first = at + (1 if is_event else self._epoch_lines(count))
            end = first + count * (1 if is_event else per_record)
            if end > available or (end == available and lines.unterminated and not is_event):
                if not (at_end and not is_event and self._ends_whole(end, count)):
                    break
                lines.pad(end)
            if is_event:
                run.event = range(first, end)
            elif flag != CYCLE_SLIPS:
                self._serial += 1 + afresh
                run.time_ns.append(self._time_ns(line))
                run.flags.append(flag)
                run.counts.append(count)
                run.first_lines.append(first)
                run.serials.append(self._serial)
                run.names.append(self._names(line, count))
            self._previous, lines.at = line, end
            if is_event:
                break
        return run

    def _is_filler(self, line: bytes) -> bool:
        if self._header.compact and not self._version_2 and line.startswith(b"&"):
            return True  # reserved for extensions
        if line.strip():
            return line.startswith(b"COMMENT", 60)
        # In Compact RINEX an empty line repeats the last epoch line, unless the file ends there.
        lines = self._lines
        following = (lines[at] for at in range(lines.at, min(lines.at + 3, len(lines))))
        text = b"".join(following).strip()
        return not (self._header.compact and self._previous and text) or b"RINEX" in text

    def _epoch_lines(self, count: int) -> int:
        if self._header.compact:
            return 2  # the second has the receiver's clock, which the solver finds for itself
        return max(1, -(-count // _NAMES_PER_LINE_2)) if self._version_2 else 1

    def _flag_and_count(self, line: bytes) -> tuple[int, int]:
        at = self._flag_column
        flag, count = line[at : at + 1].strip() or b"0", line[at + 1 : at + 4].strip()
        marked = line[at - 2 : at] == b"  " if self._version_2 else line.startswith(b">")
        if flag in b"2345" and not count:
            count = b"0"
        if not (marked and flag in b"0123456" and count.isdigit()):
            raise self._lines.error(self._lines.at, f"expected an epoch line, found {quoted(line)}")
        return int(flag), int(count)

    def _time_ns(self, line: bytes) -> int:
        text = line[1 : self._flag_column - 2]
        try:
            time_ns = reading_ns(text.split())
        except ValueError:
            cause = f"expected the epoch's date and time, found {quoted(text)}"
            raise self._lines.error(self._lines.at, cause) from None
        return to_gps_ns(time_ns, self._header.time_system, self._header.leap_s)

    def _names(self, line: bytes, count: int) -> bytes:
        if self._header.compact:
            names = line[32 if self._version_2 else 41 :]
        elif self._version_2:
            names = line[32:68]
            for more in range(1, self._epoch_lines(count)):
                names += self._lines[self._lines.at + more][32:68]
        else:
            return b""
        if len(names) < 3 * count:
            raise self._lines.error(self._lines.at, f"the epoch does not list {count} satellites")
        return names[: 3 * count]

    def _ends_whole(self, end: int, count: int) -> bool:
        """Whether the file's last epoch, which should end before line `end`, is all there."""
        lines = self._lines
        # Editors and some writers drop the empty lines that end the last record.
        if end - len(lines) >= (self.lines_per_record if count else 1):
            return False
        if not lines.unterminated or not count:
            return True
        last = lines[len(lines) - 1]
        if self._header.compact:  # only flags after the last field prove that field whole
            return last.count(b" ") >= max(map(len, self._header.types.values()))
        width = len(last) - (0 if self._version_2 else 3)
        return lines.nul_line is None and width >= 0 and width % FIELD_BYTES in _FIELD_ENDS


_FIELD_ENDS = (VALUE_BYTES, VALUE_BYTES + 1, 0)
