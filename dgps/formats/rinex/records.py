"""The records of an observation file, one satellite each, as rows of `Observations`. Compiled."""

import cython
import numpy as np
from cython.cimports.libc.math import isnan

from dgps.formats.lines import Lines, quoted
from dgps.formats.rinex.header import Header
from dgps.formats.rinex.signals import Layouts
from dgps.observations import HALF_CYCLE, LOST_LOCK, Observations
from dgps.signals import SATELLITE_COUNT, SATELLITES_PER_SYSTEM, SYSTEMS

if not cython.compiled:
    from dgps.compiled import Bytes1, Floats1, Floats2, Ints1, Ints2, Ints3
    from dgps.formats.rinex.fields import digit, observation
    from dgps.formats.rinex.hatanaka import Arcs

PER_SYSTEM = cython.declare(cython.int, SATELLITES_PER_SYSTEM)
FIELD_BYTES = cython.declare(cython.int, 16)
VALUE_BYTES = cython.declare(cython.int, 14)
FIELDS_PER_LINE_2 = cython.declare(cython.int, 5)
NAN = cython.declare(cython.double, np.nan)
LOST = cython.declare(cython.int, LOST_LOCK)
BOTH_FLAGS = cython.declare(cython.int, LOST_LOCK | HALF_CYCLE)
BLOCK_ROWS = 50_000


@cython.final
@cython.cclass
class Records:
    """Gathers a block. An epoch's records count only once it is `accept`ed.

    Only the fields that we use are looked at, so the others may hold anything.
    """

    def __init__(self, header: Header, systems: str) -> None:
        layouts = Layouts.of(header, systems)
        self._header = header
        self._version_2 = header.version < 3
        self._system_of: Ints1 = np.array([SYSTEMS.find(chr(code)) for code in range(128)])
        self._own_letter = ord(header.system if header.system in list(SYSTEMS) else "G")
        self._types: Ints1 = layouts.types
        self._scale: Floats2 = layouts.scale
        self._signals: Ints1 = layouts.signals
        self._signal: Ints2 = layouts.signal
        self._column: Ints3 = layouts.column
        self._partner: Ints2 = layouts.partner
        self._is_phased: Ints2 = (layouts.column[:, :, 1:].max(axis=2) >= 0).astype(np.int64)
        self._halved: Ints2 = layouts.halved
        self._fields: Floats1 = np.zeros(layouts.scale.shape[1])  # of the record in hand
        self._loss_of_lock: Ints1 = np.zeros(layouts.scale.shape[1], np.int64)
        self._arcs = Arcs(self._fields, self._loss_of_lock, version_2=self._version_2)
        self._listed: Ints1 = np.zeros(SATELLITE_COUNT, np.int64)  # each satellite's last epoch
        capacity = BLOCK_ROWS + PER_SYSTEM * int(layouts.signals.sum())
        self._labels: Ints2 = np.empty((4, capacity), np.int64)  # epoch, satellite, signal, flags
        self._values: Floats2 = np.empty((4, capacity))  # code, phase, Doppler, strength
        self._rows = self._accepted_rows = self._serial = 0
        self._power_failed = self.has_repeat = False
        self.time_ns: list[int] = []
        self.faults: list[tuple[int, str, str]] = []  # this epoch's: line index, cause, outcome
        self.unlisted: set[str] = set()  # systems with records, but with no signals in the header

    def see(self, lines: Lines) -> None:
        """The window of text that line indices refer to from now on."""
        self._text: Bytes1 = lines.data
        self._starts: Ints1 = lines.starts
        self._ends: Ints1 = lines.ends

    def begin(self, power_failed: bool, afresh: bool) -> None:
        """Start an epoch, and forget any that was not accepted."""
        self._rows, self._power_failed, self.has_repeat = self._accepted_rows, power_failed, False
        self._serial += 2 if afresh else 1
        self.faults.clear()

    def accept(self, time_ns: int) -> None:
        self._accepted_rows = self._rows
        self.time_ns.append(time_ns)

    def is_full(self) -> bool:
        return bool(self._accepted_rows >= BLOCK_ROWS)

    def take(self) -> Observations:
        """The accepted epochs."""
        epoch, satellite, signal, flags = np.array(self._labels[:, : self._accepted_rows])
        code_m, phase_cycles, doppler_hz, cn0_dbhz = np.array(
            self._values[:, : self._accepted_rows]
        )
        time_ns, self.time_ns, self._accepted_rows = np.array(self.time_ns), [], 0
        values = code_m, phase_cycles, doppler_hz, cn0_dbhz
        return Observations(
            time_ns, epoch, satellite, signal, *values, flags, self._header.channels[satellite]
        )

    @cython.ccall
    def satellite(self, text: Bytes1, at: cython.longlong) -> cython.int:
        """Of the three characters there. 0 if it is none of ours, and −1 if they are no name."""
        letter: cython.int = text[at]
        if letter == ord(" ") and self._version_2:
            letter = self._own_letter
        tens: cython.int = 0 if text[at + 1] == ord(" ") else digit(text[at + 1])
        units: cython.int = digit(text[at + 2])
        if tens < 0 or units < 0 or not ord("A") <= letter <= ord("Z"):
            return -1
        system: cython.int = self._system_of[letter]
        return system * PER_SYSTEM + 10 * tens + units if system >= 0 and tens + units else 0

    @cython.ccall
    def read(self, satellite: cython.int, line: cython.int) -> cython.bint:
        """Add the record that starts at this line. False if it is damaged and left out."""
        system = satellite // PER_SYSTEM
        if not self._is_wanted(satellite):
            return True
        column: cython.int
        for column in range(self._types[system]):
            self._fields[column], self._loss_of_lock[column] = 0.0, 0
            at = line + column // FIELDS_PER_LINE_2 if self._version_2 else line
            if self._scale[system, column] == 0 or at >= len(self._ends):
                continue
            start: cython.longlong = self._starts[at] + (
                column % FIELDS_PER_LINE_2 * FIELD_BYTES
                if self._version_2
                else 3 + column * FIELD_BYTES
            )
            value = observation(self._text, start, self._ends[at])
            if isnan(value):
                field = bytes(self._text[start : min(start + VALUE_BYTES, self._ends[at])])
                cause = f"observation {column + 1} should be a number, found {quoted(field)}"
                if field.translate(None, b"0123456789") != field:
                    self.faults.append((at, cause, "that satellite is left out of its epoch"))
                    return False  # the columns may have shifted, as they do not for `***` or `NaN`
                self.faults.append((at, cause, "that value is left out"))
                continue
            self._fields[column] = value
            if start + VALUE_BYTES < self._ends[at]:
                self._loss_of_lock[column] = max(digit(self._text[start + VALUE_BYTES]), 0)
        self._add_rows(satellite)
        return True

    @cython.ccall
    def read_compact(self, satellite: cython.int, line: cython.int) -> cython.bint:
        if not self._is_wanted(satellite):
            return True
        text = self._text[self._starts[line] : self._ends[line]]
        bad = self._arcs.read(text, satellite, self._types[satellite // PER_SYSTEM], self._serial)
        if bad:
            field = quoted(bytes(text).split(b" ")[bad - 1])
            cause = f"field {bad}, {field}, continues no Compact RINEX series"
            self.faults.append((line, cause, "that satellite is left out until it starts afresh"))
        else:
            self._add_rows(satellite)
        return not bad

    @cython.cfunc
    def _is_wanted(self, satellite: cython.int) -> cython.bint:
        """A satellite that is listed twice in an epoch counts once."""
        if satellite <= 0:
            return False
        if self._listed[satellite] == self._serial:
            self.has_repeat = True
            return False
        self._listed[satellite] = self._serial
        system = satellite // PER_SYSTEM
        if self._signals[system] == 0 and self._types[system] >= 0:
            self.unlisted.add(SYSTEMS[system])
        signals: cython.int = self._signals[system]
        return signals > 0

    @cython.cfunc
    def _add_rows(self, satellite: cython.int) -> None:
        """One row for each signal observed. A satellite with no values keeps one empty row."""
        system, first_row = satellite // PER_SYSTEM, self._rows
        slot: cython.int
        for slot in range(self._signals[system]):
            # RINEX 2 has one phase for two codes. If its own is absent, it goes to the other.
            source: cython.int = slot
            partner: cython.int = self._partner[system, slot]
            if partner >= 0 and self._has_code(system, slot) != self._has_code(system, partner):
                owner = slot if self._is_phased[system, slot] else partner
                source = slot if self._has_code(system, owner) else partner
            if self._write_row(satellite, slot, source):
                self._rows += 1
        if self._rows == first_row:
            self._write_row(satellite, 0, 0)
            self._rows += 1

    @cython.cfunc
    @cython.exceptval(check=False)
    def _has_code(self, system: cython.int, slot: cython.int) -> cython.bint:
        column = self._column[system, slot, 0]
        code_m: float = self._fields[column] if column >= 0 else 0.0
        return code_m != 0

    @cython.cfunc
    def _write_row(
        self, satellite: cython.int, slot: cython.int, source: cython.int
    ) -> cython.bint:
        """The code of one signal, and the rest of the signal `source`. False if all are absent."""
        system, row = satellite // PER_SYSTEM, self._rows
        observed: cython.bint = False
        quantity: cython.int
        for quantity in range(4):
            column = self._column[system, source if quantity else slot, quantity]
            self._values[quantity, row] = NAN  # RINEX writes it as blanks or as zero
            if column >= 0 and self._fields[column] != 0:
                self._values[quantity, row] = self._fields[column] / self._scale[system, column]
                observed = True
        flags: cython.int = 0
        if not isnan(self._values[1, row]):
            flags = self._loss_of_lock[self._column[system, source, 1]] & BOTH_FLAGS
            flags = (flags ^ self._halved[system, slot]) | (LOST if self._power_failed else 0)
        self._labels[0, row], self._labels[1, row] = len(self.time_ns), satellite
        self._labels[2, row], self._labels[3, row] = self._signal[system, slot], flags
        return observed
