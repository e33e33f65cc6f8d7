"""Observations as a RINEX 3.04 file (tables A2 and A3).

The header describes the whole file, so writing takes two passes: `Contents` notes every block,
and then gives the header and the text of each.
"""

from collections import Counter, deque
from datetime import datetime
from itertools import islice

import numpy as np

from dgps.arrays import Floats
from dgps.formats.rinex.fields import record_lines
from dgps.formats.rinex.header import GLONASS_BIAS_TYPES, column, header_line, opening
from dgps.formats.rinex.signals import QUANTITIES
from dgps.geodesy import enu_to_ecef_m
from dgps.gpstime import MILLISECOND_NS, SECOND_NS, calendar, leap_seconds
from dgps.observations import HALF_CYCLE, LOST_LOCK, Observations, Station
from dgps.signals import (
    GLONASS,
    SATELLITE_COUNT,
    SATELLITES_PER_SYSTEM,
    SIGNAL_COUNT,
    SYSTEMS,
    UNKNOWN_CHANNEL,
    satellite_name,
    signal_code,
)

_TICK_NS = 100  # epochs have seven decimals
_SMALLEST, _LARGEST = -999_999_999.999, 9_999_999_999.999  # F14.3
_CODE, _PHASE = 0, 1
_NAMES = np.array([satellite_name(each) for each in range(SATELLITE_COUNT)], "S3")


class Contents:
    def __init__(self) -> None:
        self.epochs = 0
        self.first_ns = self.last_ns = 0
        self._steps_ms = Counter[int]()
        self._seen = np.zeros((len(SYSTEMS), SIGNAL_COUNT, len(QUANTITIES)), bool)
        self._channels = np.full(SATELLITE_COUNT, UNKNOWN_CHANNEL)

    @property
    def systems(self) -> str:
        return "".join(s for s, seen in zip(SYSTEMS, self._seen, strict=True) if seen.any())

    def note(self, block: Observations) -> None:
        time_ns = np.append(self.last_ns, block.time_ns) if self.epochs else block.time_ns
        self._steps_ms.update(((np.diff(time_ns) + MILLISECOND_NS // 2) // MILLISECOND_NS).tolist())
        self.first_ns = self.first_ns if self.epochs else int(time_ns[0])
        self.epochs, self.last_ns = self.epochs + len(block), int(time_ns[-1])
        system = block.satellite // SATELLITES_PER_SYSTEM
        for quantity, values in enumerate(_quantities(block)):
            observed = np.isfinite(values)
            self._seen[system[observed], block.signal[observed], quantity] = True
        known = (system == GLONASS) & (block.glonass_channel != UNKNOWN_CHANNEL)
        self._channels[block.satellite[known]] = block.glonass_channel[known]

    def note_channel(self, satellite: int, channel: int) -> None:
        self._channels[satellite] = channel

    def header(self, station: Station, leap_s: int | None, created_utc: datetime) -> bytes:
        text = opening("OBSERVATION DATA", set(self.systems), created_utc) + _station(station)
        types = {letter: self._types(SYSTEMS.index(letter)) for letter in self.systems}
        for letter, names in types.items():
            text += _listed(f"{letter}  {len(names):3d}", names, 13, "SYS / # / OBS TYPES")
        text += header_line("DBHZ", "SIGNAL STRENGTH UNIT")
        for step_ms, _ in self._steps_ms.most_common(1):
            text += header_line(f"{step_ms / 1000:10.3f}", "INTERVAL")
        for time_ns, label in ((self.first_ns, "FIRST"), (self.last_ns, "LAST")):
            *whole, second = _reading(time_ns)
            fields = "".join(f"{part:6d}" for part in whole)
            text += header_line(f"{fields}{second:13.7f}     GPS", f"TIME OF {label} OBS")
        for letter, names in types.items():  # no number: the phases are as the receiver gave them
            for name in (name for name in names if name[0] == "L"):
                text += header_line(f"{letter} {name}", "SYS / PHASE SHIFT")
        text += self._glonass(station)
        text += header_line(f"{leap_s or leap_seconds(self.first_ns):6d}", "LEAP SECONDS")
        return (text + header_line("", "END OF HEADER")).encode()

    def body(self, block: Observations, marks_ns: deque[int] | None = None) -> bytes:
        """The epochs of a block that was noted. Time marks before them are taken from the queue."""
        keys, record = np.unique(
            block.epoch * SATELLITE_COUNT + block.satellite, return_inverse=True
        )
        epoch, satellite = np.divmod(keys, SATELLITE_COUNT)
        columns = np.cumsum(self._seen.reshape(len(SYSTEMS), -1), axis=1).reshape(self._seen.shape)
        values = np.full((len(keys), int(columns.max())), np.nan)
        digits = np.zeros(values.shape, np.int64)
        system = block.satellite // SATELLITES_PER_SYSTEM
        strength = np.clip(np.nan_to_num(block.cn0_dbhz / 6, nan=0), 0, 9).astype(np.int64)
        loss_of_lock = block.flags & (LOST_LOCK | HALF_CYCLE)
        for quantity, observed in enumerate(_quantities(block)):
            rows = np.flatnonzero(np.isfinite(observed))
            cells = record[rows], columns[system[rows], block.signal[rows], quantity] - 1
            values[cells] = _wrapped(observed[rows]) if quantity == _PHASE else observed[rows]
            if quantity in (_CODE, _PHASE):
                digits[cells] = strength[rows] + 10 * loss_of_lock[rows] * (quantity == _PHASE)
        records = iter(record_lines(_NAMES[satellite].tobytes(), values, digits))
        counts = np.bincount(epoch, minlength=len(block)).tolist()
        lines: list[bytes] = []
        for time_ns, count in zip(block.time_ns.tolist(), counts, strict=True):
            while marks_ns and marks_ns[0] < time_ns:
                lines.append(time_mark(marks_ns.popleft()))
            lines += _epoch_line(time_ns, 0, count), *islice(records, count)
        return b"\n".join([*lines, b""])

    def _types(self, system: int) -> list[str]:
        return [QUANTITIES[q] + signal_code(s) for s, q in np.argwhere(self._seen[system])]

    def _glonass(self, station: Station) -> str:
        if "R" not in self.systems:
            return ""
        known = np.flatnonzero(self._channels != UNKNOWN_CHANNEL).tolist()
        slots = [f"{satellite_name(s)} {self._channels[s]:2d}" for s in known]
        biases = [f"{bias_m:8.3f}" for bias_m in station.glonass_biases_m or ()] or [" " * 8] * 4
        stated = [f"{name} {bias}" for name, bias in zip(GLONASS_BIAS_TYPES, biases, strict=True)]
        return _listed(f"{len(slots):3d}", slots, 8, "GLONASS SLOT / FRQ #") + _listed(
            "", stated, 4, "GLONASS COD/PHS/BIS"
        )


def station_event(station: Station) -> bytes:
    """Event flag 4: from here on, these header lines apply."""
    lines = _station(station)
    return f">{'':30}4{len(lines.splitlines()):3d}\n{lines}".encode()


def time_mark(time_ns: int) -> bytes:
    """Event flag 5."""
    return _epoch_line(time_ns, 5, 0)


def _quantities(block: Observations) -> tuple[Floats, ...]:
    return block.code_m, block.phase_cycles, block.doppler_hz, block.cn0_dbhz


def _station(station: Station) -> str:
    height_m, marker_m = station.antenna_height_m, np.zeros(3)
    if station.antenna_ecef_m:
        marker_m = enu_to_ecef_m((0, 0, -height_m), station.antenna_ecef_m)
    receiver = station.receiver_serial, station.receiver_type, station.receiver_firmware
    lines = {
        "MARKER NAME": station.name,
        "MARKER TYPE": "NON_PHYSICAL" if station.virtual else "GEODETIC",
        "OBSERVER / AGENCY": _named("", ""),
        "REC # / TYPE / VERS": _named(*receiver),
        "ANT # / TYPE": _named(station.antenna_serial, station.antenna_type),
        "APPROX POSITION XYZ": "".join(f"{axis_m:14.4f}" for axis_m in marker_m),
        "ANTENNA: DELTA H/E/N": f"{height_m:14.4f}{0:14.4f}{0:14.4f}",
    }
    return "".join(header_line(content, label) for label, content in lines.items())


def _named(*names: str) -> str:
    return "".join(column(name, 20) for name in names)


def _listed(lead: str, items: list[str], per_line: int, label: str) -> str:
    """A list that goes on over as many lines as it needs."""
    return "".join(
        header_line(" ".join([" " * len(lead) if at else lead, *items[at : at + per_line]]), label)
        for at in range(0, max(len(items), 1), per_line)
    )


def _reading(time_ns: int) -> tuple[int, int, int, int, int, float]:
    minutes, of_minute_ns = divmod((time_ns + _TICK_NS // 2) // _TICK_NS * _TICK_NS, 60 * SECOND_NS)
    t = calendar(minutes * 60 * SECOND_NS)
    return t.year, t.month, t.day, t.hour, t.minute, of_minute_ns / SECOND_NS


def _epoch_line(time_ns: int, flag: int, count: int) -> bytes:
    return b"> %4d %02d %02d %02d %02d%11.7f  %d%3d" % (*_reading(time_ns), flag, count)


def _wrapped(phase_cycles: Floats) -> Floats:
    """Table A3: a phase too large for its field loses a multiple of 10⁹ cycles."""
    fits = (phase_cycles >= _SMALLEST) & (phase_cycles <= _LARGEST)
    return phase_cycles if fits.all() else np.where(fits, phase_cycles, np.fmod(phase_cycles, 1e9))
