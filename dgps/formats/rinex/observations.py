"""The body of an observation file, as blocks of `Observations` (table A3).

Only epoch lines are visited one by one. The records of a whole window are cut out and converted
as arrays, a system at a time, so those of an unwanted system cost next to nothing.
"""

from collections.abc import Iterator

import numpy as np

from dgps.arrays import Floats, Ints
from dgps.errors import FormatError
from dgps.events import Event, Notice
from dgps.formats.lines import Lines, quoted
from dgps.formats.rinex.epochs import POWER_FAILURE, EpochFinder, Run
from dgps.formats.rinex.fields import BLANK, FIELD_BYTES, Bytes, cut, observation_fields, padded
from dgps.formats.rinex.hatanaka import Arcs
from dgps.formats.rinex.header import MAX_TYPES, Header
from dgps.formats.rinex.signals import Layout
from dgps.gpstime import describe
from dgps.observations import HALF_CYCLE, LOST_LOCK, Observations
from dgps.signals import SATELLITE_COUNT, SATELLITES_PER_SYSTEM, SIGNALS_PER_BAND, SYSTEMS

_NOT_A_LETTER, _OTHER_SYSTEM = -2, -1
_SYSTEM_OF = np.full(256, _NOT_A_LETTER)
_SYSTEM_OF[ord("A") : ord("Z") + 1] = _OTHER_SYSTEM
_SYSTEM_OF[list(SYSTEMS.encode())] = range(len(SYSTEMS))
_DIGIT_OF = np.full(256, -1000)
_DIGIT_OF[list(b" 0123456789")] = [0, *range(10)]


class ObservationReader:
    """Iterate it for the events up to the end of the text, or up to another file's header."""

    def __init__(self, lines: Lines, header: Header, systems: str) -> None:
        if not any(header.types.values()) or (header.version < 3 and not header.types.get("")):
            raise FormatError(f"{lines.name}: the header lists no observation types")
        self.events = 0
        self._lines, self._header, self._systems = lines, header, systems
        self._finder = EpochFinder(lines, header)
        self._arcs: dict[tuple[str, int], Arcs] = {}
        self._unlisted: set[str] = set()
        self._epochs, self._last_ns = 0, 0
        self._separators = (b"", np.zeros(0, np.int64))
        self._read_layouts()

    def __iter__(self) -> Iterator[Event]:
        lines, header = self._lines, self._header
        yield header.station()
        at_end = False
        while True:
            run = self._finder.run(at_end=at_end)
            if run.time_ns:
                yield from self._block(run)
                self._epochs, self._last_ns = self._epochs + len(run.time_ns), run.time_ns[-1]
            if run.event is not None:
                yield from self._event(run.event)
            elif run.at_new_file:
                return
            elif at_end:
                break
            else:
                at_end = not lines.extend()
        if lines.at < len(lines):
            line = lines.number(len(lines) - 1)
            yield Notice(f"cut off at line {line}, inside an epoch; {self.progress()}")
            lines.at, lines.unterminated = len(lines), False

    def progress(self) -> str:
        if not self._epochs:
            return "no epoch was read"
        return f"{self._epochs} whole epochs were read, up to {describe(self._last_ns)}"

    def _read_layouts(self) -> None:
        self._layouts = {letter: Layout.of(self._header, letter) for letter in self._systems}

    def _event(self, header_lines: range) -> Iterator[Event]:
        self.events += 1
        header = self._header
        before = header.station()
        for index in header_lines:
            yield from header.apply(self._lines, index)
        if header.version < 3 and not header.types[""]:
            raise self._lines.error(header_lines[-1], "the event leaves no observation types")
        self._read_layouts()
        if (station := header.station()) != before:
            yield station

    def _block(self, run: Run) -> Iterator[Event]:
        counts = np.array(run.counts)
        epoch = np.repeat(np.arange(len(counts)), counts)
        place = np.arange(len(epoch)) - (np.cumsum(counts) - counts)[epoch]
        line = np.array(run.first_lines)[epoch] + place * self._finder.lines_per_record
        text = padded(self._lines, MAX_TYPES * FIELD_BYTES)
        satellite = self._satellites(run, text, line, epoch)
        system = satellite // SATELLITES_PER_SYSTEM
        # A satellite listed twice in an epoch counts once.
        single = np.zeros(len(epoch), bool)
        single[np.unique(epoch * 2 * SATELLITE_COUNT + satellite, return_index=True)[1]] = True

        none = np.zeros(0, np.int64)
        tables: list[tuple[Ints, Ints, Ints, Floats]] = [(none, none, none, np.zeros((4, 0)))]
        for letter, layout in self._layouts.items():
            records = np.flatnonzero((system == SYSTEMS.index(letter)) & single)
            if len(records) and len(layout.signals):
                serial = np.array(run.serials)[epoch[records]]
                fields = self._fields(letter, text, line[records], satellite[records], serial)
                record, signal, flags, values = _signal_rows(layout, *fields)
                tables.append((records[record], signal, flags, values))
            elif len(records) and letter not in self._unlisted:
                self._unlisted.add(letter)
                yield Notice(f"the header lists no signals for system {letter}; it is left out")
        record, signal, flags, values = (
            np.concatenate(t, axis=-1) for t in zip(*tables, strict=True)
        )
        if len(tables) > 2:
            order = np.argsort(record, kind="stable")
            record, signal, flags = record[order], signal[order], flags[order]
            values = values.take(order, axis=1)
        epoch, satellite = epoch[record], satellite[record]
        flags = self._phase_flags(run, flags, epoch, satellite, signal) * np.isfinite(values[1])
        code_m, phase_cycles, doppler_hz, cn0_dbhz = values
        yield Observations(
            np.array(run.time_ns),
            epoch,
            satellite,
            signal,
            code_m,
            phase_cycles,
            doppler_hz,
            cn0_dbhz,
            flags,
            self._header.channels[satellite],
        )

    def _satellites(self, run: Run, text: Bytes, line: Ints, epoch: Ints) -> Ints:
        """Each record's satellite; negative for a system that we do not know."""
        lines = self._lines
        listed = b"".join(run.names)
        if listed:
            names = np.frombuffer(listed, np.uint8).reshape(-1, 3)
        else:
            names = cut(text, lines.starts[line], (lines.ends - lines.starts)[line], 3)
            names ^= BLANK
        system, number = _SYSTEM_OF[names[:, 0]], _DIGIT_OF[names[:, 1:]] @ (10, 1)
        if self._header.version < 3:  # a blank letter is the file's own system
            system[names[:, 0] == BLANK] = max(SYSTEMS.find(self._header.system), 0)
        bad = (system == _NOT_A_LETTER) | (number < 0) | (names[:, 2] == BLANK)
        if bad.any():
            at = bad.argmax()
            index = run.first_lines[epoch[at]] - 1 if listed else line[at]
            raise lines.error(index, f"expected a satellite, found {quoted(names[at].tobytes())}")
        satellite: Ints = np.where(number > 0, system * SATELLITES_PER_SYSTEM + number, -1)
        return satellite

    def _fields(
        self, letter: str, text: Bytes, line: Ints, satellite: Ints, serial: Ints
    ) -> tuple[Floats, Ints]:
        lines, version_2 = self._lines, self._header.version < 3
        types = len(self._layouts[letter].scales)
        if not self._header.compact:
            return observation_fields(lines, text, line, types, version_2=version_2)
        if (letter, types) not in self._arcs:
            self._arcs[letter, types] = Arcs(types, version_2=version_2)
        if self._separators[0] is not lines.data:
            self._separators = lines.data, np.flatnonzero((text == BLANK) | (text == ord("\n")))
        number = satellite % SATELLITES_PER_SYSTEM
        arcs = self._arcs[letter, types]
        return arcs.fields(lines, text, self._separators[1], line, number, serial)

    def _phase_flags(
        self, run: Run, digits: Ints, epoch: Ints, satellite: Ints, signal: Ints
    ) -> Ints:
        flags = digits & (LOST_LOCK | HALF_CYCLE)
        if POWER_FAILURE in run.flags:
            flags[np.array(run.flags)[epoch] == POWER_FAILURE] |= LOST_LOCK
        for band, halved in enumerate(self._header.half_wavelength, 1):
            if halved:  # in RINEX 2, bit 1 means "the opposite of the header's wavelength factor"
                is_gps = satellite < SATELLITES_PER_SYSTEM
                flags[is_gps & (signal // SIGNALS_PER_BAND == band)] ^= HALF_CYCLE
        return flags


def _signal_rows(layout: Layout, fields: Floats, digits: Ints) -> tuple[Ints, Ints, Ints, Floats]:
    """One row for each signal observed: its record, signal, loss-of-lock digit and (4,) values."""
    by_type = np.zeros((fields.shape[1] + 1, len(fields)))
    np.divide(fields.T, layout.scales[:, None], out=by_type[:-1])
    values = by_type[layout.columns]  # (4, signals, records)
    digits = digits.T[layout.columns[1]]
    for first, second in layout.shared:
        moved = np.flatnonzero((values[0, first] == 0) & (values[0, second] != 0))
        values[1:, second, moved], digits[second, moved] = (
            values[1:, first, moved],
            digits[first, moved],
        )
        values[1:, first, moved] = 0
    observed = (values != 0).any(axis=0)
    observed[0] |= ~observed.any(axis=0)  # a satellite listed with no values keeps one empty row
    record, slot = np.nonzero(observed.T)
    cell = slot * len(fields) + record
    rows = values.reshape(4, -1).take(cell, axis=1)
    rows[rows == 0] = np.nan  # RINEX writes a missing value as blanks or as zero
    return record, layout.signals[slot], digits.take(cell), rows
