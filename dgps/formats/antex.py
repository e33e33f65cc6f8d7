"""Antenna calibrations from ANTEX 1.4.

A full IGS file has tens of megabytes, of which a run needs two antennas. So it is only cut into
its records here, and a record's numbers are read when that antenna is asked for.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np

from dgps.antennas import Antenna, Catalogue, SatelliteEntry, type_name
from dgps.arrays import Floats
from dgps.errors import FormatError
from dgps.formats.lines import Lines, decoded, quoted
from dgps.gpstime import calendar_ns
from dgps.signals import (
    SATELLITES_PER_SYSTEM,
    SIGNALS_PER_BAND,
    SOLVED_SYSTEMS,
    SYSTEMS,
    frequency_hz,
    satellite_id,
)

MAX_BYTES = 256 << 20
MAX_RECORD_BYTES = 4 << 20
MAX_MM = 10_000.0  # of an offset or a variation
_END = b"END OF ANTENNA"
_SATELLITE = re.compile(rb"[A-Z]\d\d")


def read_antex(lines: Lines) -> Catalogue:
    if b"ANTEX VERSION" not in (lines.take() or b""):
        raise FormatError(f"{lines.name}: not an ANTEX file")
    receivers: dict[str, Callable[[], Antenna]] = {}
    satellites = defaultdict[int, list[SatelliteEntry]](list)
    for record in _records(lines):
        if record.line(b"PCV TYPE / REFANT").startswith(b"R"):
            raise FormatError(f"{lines.name}: holds relative calibrations; give absolute ones")
        label = record.line(b"TYPE / SERIAL NO")
        serial = label[20:40].strip()
        if not _SATELLITE.fullmatch(serial):
            name = type_name(decoded(label[:20]))
            if not (serial and name in receivers):  # a type's mean goes before one specimen
                receivers[name] = cache(record.antenna)
        elif chr(serial[0]) in SOLVED_SYSTEMS:
            span_ns = record.time_ns(b"VALID FROM", 0), record.time_ns(b"VALID UNTIL", 1 << 62)
            entry = SatelliteEntry(*span_ns, cache(record.antenna))
            satellites[satellite_id(serial.decode())].append(entry)
    if not (receivers or satellites):
        raise FormatError(f"{lines.name}: holds no antenna; the file may be cut short")
    return Catalogue(lines.name, receivers, dict(satellites))


@dataclass(frozen=True)
class _Record:
    text: bytes
    source: str
    first_line: int

    def line(self, label: bytes) -> bytes:
        """What stands before this label, or nothing."""
        end = self.text.find(label, 0, self.text.find(b"START OF FREQUENCY"))
        return self.text[self.text.rfind(b"\n", 0, end) + 1 : end] if end >= 0 else b""

    def time_ns(self, label: bytes, default_ns: int) -> int:
        """Not RINEX's reader: the first satellites date from 1978, before GPS time began."""
        if not (line := self.line(label)):
            return default_ns
        try:
            year, month, day, hour, minute = map(int, line.split()[:5])
            return calendar_ns(year, month, day, hour, minute, float(line.split()[5]))
        except (ValueError, OverflowError, IndexError):
            raise self._error(self.text.count(b"\n", 0, self.text.find(label)), line) from None

    def antenna(self) -> Antenna:
        reader = _Reader()
        for index, line in enumerate(self.text.split(b"\n")):
            try:
                reader.take(line)
            except (ValueError, OverflowError):
                raise self._error(index, line) from None
        label = self.line(b"TYPE / SERIAL NO")
        name = type_name(decoded(label[:20]))
        if len({pattern_m.shape for pattern_m in reader.patterns_m}) != 1:
            raise FormatError(f"{self.source}:{self.first_line}: {name} lacks a whole calibration")
        offset_m = np.array(reader.offsets_m)
        if not _SATELLITE.fullmatch(label[20:40].strip()):
            offset_m = offset_m[:, (1, 0, 2)]  # the file has north first
        system, carrier_hz = np.array(reader.carriers).T
        pattern_m = np.array(reader.patterns_m)
        return Antenna(name, system.astype(int), carrier_hz, offset_m, reader.angles_deg, pattern_m)

    def _error(self, index: int, line: bytes) -> FormatError:
        return FormatError(
            f"{self.source}:{self.first_line + index}: cannot read the record {quoted(line)}"
        )


class _Reader:
    """Takes one antenna's lines in order. A line that makes no sense raises ValueError."""

    def __init__(self) -> None:
        self.angles_deg: Floats = np.zeros(0)
        self.carriers: list[tuple[int, float]] = []  # system and hertz
        self.offsets_m: list[Floats] = []
        self.patterns_m: list[Floats] = []
        self._carrier: tuple[int, float] | None = None  # between a frequency's start and its end
        self._rows_m: list[Floats] = []  # the offset, the mean pattern, then one row an azimuth

    def take(self, line: bytes) -> None:
        label = line[60:].strip()
        if label == b"ZEN1 / ZEN2 / DZEN":
            first, last, step = map(float, line[:60].split())
            if not (0 <= first < last <= 180 and 0.01 <= step <= last - first):
                raise ValueError
            self.angles_deg = np.arange(first, last + step / 2, step)
        elif label == b"START OF FREQUENCY":
            system, band = SYSTEMS.find(decoded(line[3:4]).strip() or "G"), int(line[4:6])
            if system >= 0 and 0 < band < 10:
                hertz = frequency_hz(system * SATELLITES_PER_SYSTEM, band * SIGNALS_PER_BAND, 0)
                self._carrier = (system, float(hertz)) if np.isfinite(hertz) else None
            self._rows_m = []
        elif self._carrier is None or label == b"COMMENT" or not line.strip():
            return
        elif label == b"NORTH / EAST / UP":
            self._rows_m = [_metres(line[:30], 10, 3)]
        elif label == b"END OF FREQUENCY":
            offset_m, mean_m, *by_azimuth_m = self._rows_m
            if len(offset_m) != 3 or len(by_azimuth_m) == 1:
                raise ValueError
            self.carriers.append(self._carrier)
            self.offsets_m.append(offset_m)
            self.patterns_m.append(np.array(by_azimuth_m or [mean_m, mean_m]))
            self._carrier = None
        else:
            self._rows_m.append(_metres(line[8:], 8, len(self.angles_deg)))


def _metres(fields: bytes, width: int, count: int) -> Floats:
    millimetres: Floats = np.array(
        [float(fields[n * width : (n + 1) * width]) for n in range(count)]
    )
    if not count or not (abs(millimetres) < MAX_MM).all():
        raise ValueError
    return millimetres / 1000


def _records(lines: Lines) -> Iterator[_Record]:
    """The first has the rest of the file's header before it."""
    first_line, text, size = lines.number(lines.at), b"", 0
    while lines.peek() is not None:
        more, lines.at = lines.data[lines.starts[lines.at] :], len(lines)
        *whole, text = (text + more).split(_END)
        for each in whole:
            yield _Record(each, lines.name, first_line)
            first_line += each.count(b"\n")
        size += len(more)
        if len(text) > MAX_RECORD_BYTES or size > MAX_BYTES:
            raise FormatError(
                f"{lines.name}:{first_line}: past the limit of {MAX_RECORD_BYTES >> 20} MB for an "
                f"antenna or {MAX_BYTES >> 20} MB for the file"
            )
