"""Precise orbits and clocks: SP3 (versions a to d) and RINEX clock files (2 and 3)."""

import re
from array import array
from collections.abc import Iterator
from math import nan

import numpy as np

from dgps.errors import FormatError
from dgps.events import Notice
from dgps.formats.lines import Lines, quoted
from dgps.formats.rinex.header import number
from dgps.formats.rinex.times import TIME_SYSTEMS, reading_ns, to_gps_ns
from dgps.gpstime import describe
from dgps.orbits.precise import PreciseTable
from dgps.signals import SYSTEMS, satellite_id

_NO_CLOCK_US = 999_999.0  # SP3-d: 999999.999999 means absent, and so does a coordinate of 0
_SP3_RECORD_BYTES = 60
_MAX_CELLS = 50_000_000  # times × satellites
_FRAMES = {"97": "ITRF97"} | {year: f"ITRF20{year}" for year in ("00", "05", "08", "14", "20")}


def read_table(lines: Lines) -> tuple[PreciseTable, list[Notice]]:
    """Either kind of file, told apart by its first line."""
    while (first := lines.peek()) is not None and not first.strip():
        lines.take()
    if first is None:
        raise FormatError(f"{lines.name}: the file is empty")
    if first[:2] in (b"#a", b"#b", b"#c", b"#d", b"# "):
        return _read_sp3(lines)
    if b"RINEX VERSION" not in first:
        raise FormatError(f"{lines.name}: neither SP3 orbits nor a RINEX clock file")
    if not first[10:60].strip().startswith(b"C"):
        raise FormatError(
            f"{lines.name}: RINEX, but not a clock file; give broadcast ephemerides with --nav"
        )
    return _read_clocks(lines)


def frame_of(first_line: bytes) -> str:
    """SP3-d, columns 47 to 51: `IGS14`, `IGb14` and `ITR14` all realise `ITRF2014`."""
    found = re.fullmatch(rb"(?:IG[Sa-z]|ITR)(\d\d)", first_line[46:51])
    year = found[1].decode() if found and first_line.startswith(b"#") else ""
    return _FRAMES.get(year, "")


class _Cells:
    def __init__(self) -> None:
        self.time_ns, self.satellite, self.values = array("q"), array("q"), array("d")

    def add(self, time_ns: int, name: bytes, *values: float) -> None:
        letter = name[:1].decode("latin-1").strip() or "G"
        if letter in SYSTEMS:  # not a low orbiter
            if not name[1:].strip().isdigit():
                raise ValueError(name)
            self.time_ns.append(time_ns)
            self.satellite.append(satellite_id(f"{letter}{int(name[1:])}"))
            self.values.extend(values)

    def table(self, name: str, *, cut_off: bool) -> tuple[PreciseTable, list[Notice]]:
        if not self.time_ns:
            raise FormatError(f"{name}: holds no satellite's orbit or clock")
        time_ns, row = np.unique(self.time_ns, return_inverse=True)
        satellites, column = np.unique(self.satellite, return_inverse=True)
        if len(time_ns) * len(satellites) > _MAX_CELLS:
            raise FormatError(f"{name}: more than the limit of {_MAX_CELLS} times × satellites")
        values = np.reshape(self.values, (len(row), -1))
        grid = np.full((len(time_ns), len(satellites), values.shape[1]), np.nan)
        grid[row, column] = values
        position_m = grid[..., 1:] if values.shape[1] > 1 else None
        notices = [Notice(f"cut off; it was read up to {describe(time_ns[-1])}")] * cut_off
        return PreciseTable(time_ns, satellites, position_m, grid[..., 0]), notices


def _read_sp3(lines: Lines) -> tuple[PreciseTable, list[Notice]]:
    cells, time_system, time_ns, ended = _Cells(), "", None, False
    for line in _each(lines):
        try:
            if line.startswith(b"P") and time_ns is not None:
                if len(line) < _SP3_RECORD_BYTES and lines.unterminated:
                    break
                x_km, y_km, z_km = number(line[4:18]), number(line[18:32]), number(line[32:46])
                clock_us = number(line[46:60]) if line[46:60].strip() else _NO_CLOCK_US
                to_m = 1000 if x_km or y_km or z_km else nan
                clock_s = clock_us * 1e-6 if abs(clock_us) < _NO_CLOCK_US else nan
                cells.add(time_ns, line[1:4], clock_s, x_km * to_m, y_km * to_m, z_km * to_m)
            elif line.startswith(b"* "):
                time_ns, ended = (
                    to_gps_ns(reading_ns(line[1:].split()), time_system or "GPS"),
                    False,
                )
            elif line.startswith(b"%c") and not time_system:
                time_system = _time_system(lines, line[9:12].replace(b"ccc", b""))
            ended |= line.startswith(b"EOF")
        except ValueError:
            _refuse_unless_cut(lines, line)
    return cells.table(lines.name, cut_off=not ended)


def _read_clocks(lines: Lines) -> tuple[PreciseTable, list[Notice]]:
    time_system = "GPS"
    for line in _each(lines):
        if b"TIME SYSTEM ID" in line:
            time_system = _time_system(lines, line[:20])
        elif b"END OF HEADER" in line:
            break
    cells, epoch, time_ns, cut_off = _Cells(), list[bytes](), 0, False
    for line in _each(lines):
        if not line.startswith(b"AS "):
            continue
        words = line.split()  # the name's width, and so every column, depends on the version
        try:
            if len(words) < 10 or len(words[1]) != 3 or words[9][-4:-3].upper() not in (b"D", b"E"):
                raise ValueError(line)
            if words[2:8] != epoch:
                epoch, time_ns = words[2:8], to_gps_ns(reading_ns(words[2:8]), time_system)
            cells.add(time_ns, words[1], number(words[9]))
        except ValueError:
            _refuse_unless_cut(lines, line)
            cut_off = True
    return cells.table(lines.name, cut_off=cut_off or lines.nul_line is not None)


def _each(lines: Lines) -> Iterator[bytes]:
    return iter(lines.take, None)


def _time_system(lines: Lines, field: bytes) -> str:
    name = field.decode("latin-1").strip() or "GPS"
    if name not in TIME_SYSTEMS:
        raise lines.error(lines.at - 1, f"unknown time system {quoted(field)}")
    return name


def _refuse_unless_cut(lines: Lines, line: bytes) -> None:
    if not lines.unterminated:
        raise lines.error(lines.at - 1, f"cannot read the record {quoted(line)}") from None
