"""The body of an observation file, as events."""

from collections.abc import Iterator

from dgps.errors import FormatError
from dgps.events import Event, Notice, TimeMark
from dgps.formats.lines import Lines
from dgps.formats.rinex.damage import Damage
from dgps.formats.rinex.epochs import EXTERNAL_EVENT, EpochScanner, EventRecord
from dgps.formats.rinex.header import Header
from dgps.gpstime import describe


class ObservationReader:
    """Iterate it for the events up to the end of the text, or up to another file's header."""

    def __init__(self, lines: Lines, header: Header, systems: str) -> None:
        if not any(header.types.values()) or (header.version < 3 and not header.types.get("")):
            raise FormatError(f"{lines.name}: the header lists no observation types")
        self.events = 0
        self.epoch_lines: list[int] = []  # the line number of each epoch of the latest block
        self._lines, self._header, self._systems = lines, header, str(systems)
        self._damage = Damage(lines.name)
        self._scanner = EpochScanner(lines, header, self._systems, self._damage)
        self._unlisted: set[str] = set()
        self._epochs, self._last_ns = 0, 0

    def __iter__(self) -> Iterator[Event]:
        lines = self._lines
        yield self._header.station()
        at_end = False
        while True:
            event = self._scanner.scan(at_end)
            was_full = self._scanner.records.is_full()
            yield from self._gathered()
            if event:
                yield from self._event(event)
            elif self._scanner.at_new_file or (at_end and not was_full):
                break
            elif not was_full:
                at_end = not lines.extend()
        yield from self._damage.close()
        if lines.at < len(lines) and not self._scanner.at_new_file:
            line = lines.number(len(lines) - 1)
            yield Notice(f"cut off at line {line}, inside an epoch; {self.progress()}")
            lines.at, lines.unterminated = len(lines), False

    def progress(self) -> str:
        if not self._epochs:
            return "no epoch was read"
        return f"{self._epochs} whole epochs were read, up to {describe(self._last_ns)}"

    def _gathered(self) -> Iterator[Event]:
        scanner = self._scanner
        yield from self._damage.take_notices()
        for letter in sorted(scanner.records.unlisted - self._unlisted):
            self._unlisted.add(letter)
            yield Notice(f"the header lists no signals for system {letter}; it is left out")
        if scanner.first_lines:
            block = scanner.records.take()
            self.epoch_lines, scanner.first_lines = scanner.first_lines, []
            self._epochs, self._last_ns = self._epochs + len(block), int(block.time_ns[-1])
            yield block

    def _event(self, event: EventRecord) -> Iterator[Event]:
        self.events += 1
        if event.flag == EXTERNAL_EVENT and event.time_ns is not None:
            yield TimeMark(event.time_ns)
        if not event.header_lines:
            return
        header = self._header
        before = header.station()
        for index in event.header_lines:
            yield from header.apply(self._lines, index)
        if header.version < 3 and not header.types[""]:
            raise self._lines.error(event.header_lines[-1], "the event leaves no observation types")
        self._scanner = EpochScanner(self._lines, header, self._systems, self._damage)
        if (station := header.station()) != before:
            yield station
