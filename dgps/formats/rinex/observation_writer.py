"""Observations as a RINEX 3.04 file (tables A2 and A3).

The header describes the whole file, so writing takes two passes: `Contents` notes every block,
and then gives the header and the text of each.
"""

from collections import Counter
from datetime import datetime
from functools import cache

import numpy as np
from numpy.typing import NDArray

from dgps.arrays import Floats, Ints
from dgps.formats.rinex.fields import BLANK, FIELD_BYTES, VALUE_BYTES, Bytes, prefix_masks
from dgps.formats.rinex.header import GLONASS_BIAS_TYPES
from dgps.formats.rinex.signals import QUANTITIES
from dgps.formats.rinex.writing import column, header_line, opening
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
_EPOCH_LINE_BYTES = 35
_SMALLEST, _LARGEST = -999_999_999.999, 9_999_999_999.999  # F14.3
_CODE, _PHASE = 0, 1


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

    def body(self, block: Observations) -> bytes:
        """The epochs of a block that was noted."""
        keys, record = np.unique(
            block.epoch * SATELLITE_COUNT + block.satellite, return_inverse=True
        )
        epoch, satellite = np.divmod(keys, SATELLITE_COUNT)
        counts = np.bincount(epoch, minlength=len(block))
        epoch_row = np.cumsum(counts + 1) - counts - 1
        record_row = np.arange(len(keys)) + epoch + 1

        # One row of fields a line. The satellite's name ends field 0, and one more holds the LF.
        columns = np.cumsum(self._seen.reshape(len(SYSTEMS), -1), axis=1).reshape(self._seen.shape)
        width = max(int(columns.max()) + 2, 4)
        grid = np.full((len(keys) + len(block), width * FIELD_BYTES), BLANK, np.uint8)
        ends = np.full(len(grid), FIELD_BYTES)
        row, system = record_row[record], block.satellite // SATELLITES_PER_SYSTEM
        strength = np.clip(np.nan_to_num(block.cn0_dbhz / 6, nan=0), 0, 9).astype(np.uint8)
        for quantity, values in enumerate(_quantities(block)):
            if quantity == _PHASE:  # table A3: a phase too large for its field is wrapped
                fits = (values >= _SMALLEST) & (values <= _LARGEST)
                values = values if fits.all() else np.where(fits, values, np.fmod(values, 1e9))
            at = np.flatnonzero((values >= _SMALLEST) & (values <= _LARGEST))
            fields = _fixed_point(values[at])
            if quantity == _PHASE:
                fields[:, VALUE_BYTES] = _digit(block.flags[at] & (LOST_LOCK | HALF_CYCLE))
            if quantity in (_CODE, _PHASE):
                fields[:, VALUE_BYTES + 1] = _digit(strength[at])
            place = columns[system[at], block.signal[at], quantity]
            grid.view("V16").ravel()[row[at] * width + place] = fields.view("V16").ravel()
            used = FIELD_BYTES if quantity in (_CODE, _PHASE) else VALUE_BYTES
            np.maximum.at(ends, row[at], place * FIELD_BYTES + used)

        lines, ends = grid[:, FIELD_BYTES - 3 :], ends - (FIELD_BYTES - 3)
        lines[record_row, :3] = _names()[satellite]
        lines[epoch_row, :_EPOCH_LINE_BYTES] = _epoch_lines(block.time_ns, counts)
        ends[epoch_row] = _EPOCH_LINE_BYTES
        lines[np.arange(len(lines)), ends] = ord("\n")
        lines &= prefix_masks(lines.shape[1]).take(ends + 1, axis=0)
        return bytes(lines[lines != 0].data)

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


def _epoch_lines(time_ns: Ints, counts: Ints) -> Bytes:
    layout = "> {:4d} {:02d} {:02d} {:02d} {:02d}{:11.7f}  0{:3d}".format
    pairs = zip(time_ns.tolist(), counts.tolist(), strict=True)
    text = "".join(layout(*_reading(each_ns), count) for each_ns, count in pairs)
    return np.frombuffer(text.encode(), np.uint8).reshape(-1, _EPOCH_LINE_BYTES)


@cache
def _names() -> Bytes:
    text = "".join(map(satellite_name, range(SATELLITE_COUNT)))
    return np.frombuffer(text.encode(), np.uint8).reshape(-1, 3)


def _digit(values: Ints | Bytes) -> Bytes:
    """0 is written as a blank."""
    return np.frombuffer(b" 123456789", np.uint8).take(values)


@cache
def _quartets() -> tuple[NDArray[np.uint32], ...]:
    """Four characters by table. Entry n has blanks for its leading zeros; a later one has zeros."""

    def table(texts: list[str]) -> NDArray[np.uint32]:
        return np.frombuffer("".join(texts).encode(), np.uint32)

    four = ["    "] + [f"{n:4d}" for n in range(1, 10_000)] + [f"{n:04d}" for n in range(10_000)]
    around_point = [f"{n / 10:{fill}4.1f}" for fill in ("", "0") for n in range(1000)]
    return table(four), table(around_point), table([f"{n:02d}  " for n in range(100)])


def _fixed_point(values: Floats) -> Bytes:
    """(n, 16): each value as F14.3, and two blanks."""
    four, around_point, last = _quartets()
    thousandths = np.rint(np.abs(values) * 1000).astype(np.int64)
    upper = thousandths // 100_000
    lower, top = thousandths - upper * 100_000, upper // 10_000
    middle = lower // 100
    words = np.empty((len(values), 4), np.uint32)
    words[:, 0] = four.take(top)
    words[:, 1] = four.take(upper - top * 10_000 + 10_000 * (top > 0))
    words[:, 2] = around_point.take(middle + 1000 * (upper > 0))
    words[:, 3] = last.take(lower - middle * 100)
    fields = words.view(np.uint8)
    negative = np.flatnonzero((values < 0) & (thousandths > 0))
    more_digits = np.searchsorted(10 ** np.arange(4, 13), thousandths[negative], side="right")
    fields[negative, 8 - more_digits] = ord("-")
    return fields
