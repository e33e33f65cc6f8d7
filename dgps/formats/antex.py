"""Satellites' antenna offsets from ANTEX 1.4. Receiver antennas and patterns are passed over."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from dgps.arrays import Floats
from dgps.bands import PRIORITIES
from dgps.errors import FormatError
from dgps.formats.lines import Lines, quoted
from dgps.formats.rinex.header import number
from dgps.gpstime import calendar_ns
from dgps.signals import (
    SATELLITE_COUNT,
    SATELLITES_PER_SYSTEM,
    SOLVED_SYSTEMS,
    frequency_hz,
    satellite_id,
    signal_id,
)


@dataclass
class _Antenna:
    satellite: int
    from_ns: int = 0
    until_ns: int = 1 << 62
    offsets_m: dict[str, Floats] = field(default_factory=dict)  # by the band's RINEX digit

    def offset_m(self) -> Floats:
        """Of the ionosphere-free combination to which IGS clocks refer, if both bands are given."""
        signals = [band[:2] for band in PRIORITIES[self.satellite // SATELLITES_PER_SYSTEM][:2]]
        first_m = self.offsets_m.get(signals[0][0], np.full(3, np.nan))
        second_m = self.offsets_m.get(signals[1][0], first_m)
        first_hz2, second_hz2 = frequency_hz(self.satellite, [*map(signal_id, signals)], 0) ** 2
        return np.asarray((first_hz2 * first_m - second_hz2 * second_m) / (first_hz2 - second_hz2))


def read_offsets_m(lines: Lines, time_ns: int) -> Floats:
    """(SATELLITE_COUNT, 3) in each satellite's own frame, for that time; NaN for the rest."""
    if b"ANTEX VERSION" not in (lines.take() or b""):
        raise FormatError(f"{lines.name}: not an ANTEX file")
    offsets_m = np.full((SATELLITE_COUNT, 3), np.nan)
    for antenna in _antennas(lines):
        if antenna.from_ns <= time_ns <= antenna.until_ns:
            offsets_m[antenna.satellite] = antenna.offset_m()
    return offsets_m


def _time_ns(line: bytes) -> int:
    """Not RINEX's reader: the first satellites date from 1978, before GPS time began."""
    year, month, day, hour, minute, second = line[:60].split()
    return calendar_ns(int(year), int(month), int(day), int(hour), int(minute), number(second))


def _antennas(lines: Lines) -> Iterator[_Antenna]:
    antenna, band = None, ""
    for line in iter(lines.take, None):
        label = line[60:].strip()
        try:
            if label == b"TYPE / SERIAL NO":
                name = line[20:40].decode("latin-1").strip()
                is_ours = len(name) == 3 and name[0] in SOLVED_SYSTEMS and name[1:].isdecimal()
                antenna = _Antenna(satellite_id(name)) if is_ours else None
            elif antenna is None:
                continue
            elif label == b"VALID FROM":
                antenna.from_ns = _time_ns(line)
            elif label == b"VALID UNTIL":
                antenna.until_ns = _time_ns(line)
            elif label == b"START OF FREQUENCY":
                band = str(int(line[4:6]))
            elif label == b"NORTH / EAST / UP":  # x, y, z for a satellite; a second one is the RMS
                offset_mm = [number(line[at : at + 10]) for at in (0, 10, 20)]
                antenna.offsets_m.setdefault(band, np.array(offset_mm) / 1000)
            elif label == b"END OF ANTENNA":
                yield antenna
        except (ValueError, OverflowError):
            raise lines.error(lines.at - 1, f"cannot read the record {quoted(line)}") from None
