"""The header of any RINEX file, and the header lines that event records carry (tables A2, A5).

Only what the work needs is required. A descriptive line that cannot be read is passed over with
a notice; one that decides what the numbers mean is an error.
"""

import math
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import datetime

import numpy as np

from dgps.ephemeris import Klobuchar, UtcOffset
from dgps.errors import FormatError
from dgps.events import Event, Notice
from dgps.formats.lines import Lines, decoded, quoted
from dgps.formats.rinex.damage import MAX_NOTICES
from dgps.formats.rinex.times import TIME_SYSTEMS
from dgps.geodesy import enu_to_ecef_m
from dgps.gpstime import BEIDOU_BEHIND_GPS_NS, SECOND_NS, WEEK_NS
from dgps.observations import Station
from dgps.signals import SATELLITE_COUNT, UNKNOWN_CHANNEL, satellite_id

WRITTEN_VERSION = 3.04
MAX_HEADER_LINES = 20_000
MAX_TYPES = 200
FIRST_LINE = re.compile(rb"RINEX VERSION / TYPE|CRINEX VERS +/ TYPE")
_LAST_LINE = re.compile(rb"END OF HEADER|^ *END OF H", re.IGNORECASE)
GLONASS_BIAS_TYPES = ("C1C", "C1P", "C2C", "C2P")
_LABEL_COLUMN = 60
_MIN_LABEL = 5  # characters: fewer tell nothing
_DEFAULT_TIME_SYSTEM = {"R": "GLO", "C": "BDT"}


def number(text: str | bytes) -> float:
    """A Fortran real: the exponent may be D, and blank is zero. Raises ValueError."""
    if isinstance(text, bytes):
        text = text.decode("latin-1")
    value = float(text.strip().upper().replace("D", "E") or 0)
    if not math.isfinite(value):
        raise ValueError("not a finite number")
    return value


def _numbers(text: str, start: int, width: int, count: int) -> list[float]:
    return [number(text[at : at + width]) for at in range(start, start + width * count, width)]


@dataclass
class Header:
    version: float = 0.0
    kind: str = ""  # O, N, G, …
    system: str = ""
    compact: bool = False  # Hatanaka
    time_system: str = "GPS"
    leap_s: int | None = None
    types: dict[str, list[str]] = field(default_factory=dict)  # RINEX 2: one list, under ""
    scales: dict[tuple[str, str], float] = field(default_factory=dict)  # type "" is every type
    half_wavelength: tuple[bool, bool] = (False, False)  # squaring receivers: L1, L2
    channels: np.ndarray = field(default_factory=lambda: np.full(SATELLITE_COUNT, UNKNOWN_CHANNEL))
    _station: Station = field(default_factory=Station)
    _marker_ecef_m: list[float] = field(default_factory=lambda: [0.0] * 3)
    _offset_enu_m: tuple[float, float, float] = (0.0, 0.0, 0.0)
    _ionosphere: dict[str, list[float]] = field(default_factory=dict)
    _utc: UtcOffset = field(default_factory=UtcOffset)
    _continued: tuple[str, float] = ("", 1.0)  # the system and scale of a list that goes on

    @classmethod
    def read(cls, lines: Lines) -> tuple["Header", list[Notice]]:
        header, notices = cls(), list[Notice]()
        for _ in range(MAX_HEADER_LINES):
            line = lines.take()
            if line is None:
                raise FormatError(f"{lines.name}: cut off inside the header; fetch it again")
            if _LAST_LINE.search(line) and b"COMMENT" not in line:
                return header, notices[:MAX_NOTICES]
            notices += header.apply(lines, lines.at - 1)
        raise FormatError(f"{lines.name}: no END OF HEADER in the first {MAX_HEADER_LINES} lines")

    def apply(self, lines: Lines, index: int) -> list[Notice]:
        """Take in one header line."""
        line = decoded(lines[index]).replace("\N{NO-BREAK SPACE}", " ")
        # Names in UTF-8 move the label, by bytes or by letters as their writer counted.
        found = _LABEL.search(line, _LABEL_COLUMN - 20 * (not line.isascii()) - 5)
        if line.rstrip().endswith("COMMENT"):
            return []
        place = f"line {lines.number(index)}"
        if found:
            label, text, notices = found[0], line[: found.start()], []
        elif guess := _mended(line):
            label, text = guess
            notices = [Notice(f"{place}: the label is damaged; taking it for {label}")]
        elif self.version and line.strip() and len(line[_LABEL_COLUMN:].strip()) < _MIN_LABEL:
            return [Notice(f"{place}: {quoted(lines[index])} has no label; going on without it")]
        else:
            return []
        try:
            _READERS[label](self, text.ljust(_LABEL_COLUMN))
        except (ValueError, IndexError):
            cause = f"cannot read {label} from {quoted(lines[index][:_LABEL_COLUMN])}"
            if label in _ESSENTIAL:
                raise lines.error(index, cause) from None
            return [Notice(f"{place}: {cause}; going on without it")]
        return notices

    def station(self) -> Station:
        """The position is the antenna's: the marker's, plus the offset along the local axes."""
        antenna_ecef_m = None
        if any(self._marker_ecef_m):
            x_m, y_m, z_m = enu_to_ecef_m(self._offset_enu_m, self._marker_ecef_m).tolist()
            antenna_ecef_m = x_m, y_m, z_m
        return replace(
            self._station, antenna_ecef_m=antenna_ecef_m, antenna_height_m=self._offset_enu_m[2]
        )

    def broadcast_terms(self) -> list[Event]:
        events: list[Event] = []
        alpha, beta = self._ionosphere.get("GPSA", []), self._ionosphere.get("GPSB", [])
        if any(alpha) and any(beta):
            events.append(klobuchar(alpha + beta))
        if (utc := replace(self._utc, leap_s=self.leap_s)) != UtcOffset():
            events.append(utc)
        return events

    def _version(self, text: str) -> None:
        self.version, self.kind, self.system = number(text[:9]), text[20].upper(), text[40].upper()
        self.time_system = _DEFAULT_TIME_SYSTEM.get(self.system, "GPS")

    def _compact(self, _: str) -> None:
        self.compact = True

    def _first_observation(self, text: str) -> None:
        for name in re.findall("[A-Z]{3}", text.upper())[:1]:
            if name not in TIME_SYSTEMS:
                raise ValueError(name)
            self.time_system = name

    def _leap_seconds(self, text: str) -> None:
        leap_s = int(text[:6]) + (text[24:27] == "BDS") * BEIDOU_BEHIND_GPS_NS // SECOND_NS
        self.leap_s = leap_s if 0 < leap_s < 100 else None  # 0 is written for "unknown"

    def _types(self, text: str) -> None:
        if text[:6].strip():
            self._continued = text[0].strip() if self.version >= 3 else "", 1.0
            self.types[self._continued[0]] = []
        types = self.types.setdefault(self._continued[0], [])
        types += text[6:].split()
        if len(types) > MAX_TYPES:
            raise ValueError("too many types")

    def _scale(self, text: str) -> None:
        if text[:10].strip():
            self._continued = text[0], int(text[1:6])
        self._set_scale(*self._continued, text[10:])

    def _scale_2(self, text: str) -> None:
        self._set_scale("", int(text[:6]), text[12:])

    def _set_scale(self, system: str, factor: float, types: str) -> None:
        if factor <= 0:
            raise ValueError("not a scale")
        self.scales |= {(system, name): factor for name in types.split() or [""]}

    def _wavelengths(self, text: str) -> None:
        if not number(text[12:18]):  # otherwise the line is about a few satellites only
            self.half_wavelength = number(text[:6]) == 2, number(text[6:12]) == 2

    def _glonass_channels(self, text: str) -> None:
        for slot, channel in re.findall(r"R([ \d]\d) +([-+]?\d+)", text):
            if -7 <= int(channel) <= 6:
                self.channels[satellite_id(f"R{slot}")] = int(channel)

    def _glonass_biases(self, text: str) -> None:
        stated = dict(re.findall(r"(C[12][CP]) +(-?\d*\.\d+)", text))
        if stated:
            a, b, c, d = (float(stated.get(name, 0)) for name in GLONASS_BIAS_TYPES)
            self._station = replace(self._station, glonass_biases_m=(a, b, c, d))

    def _marker(self, text: str) -> None:
        self._station = replace(self._station, name=text.strip())

    def _marker_type(self, text: str) -> None:
        self._station = replace(self._station, virtual=text.strip() == "NON_PHYSICAL")

    def _receiver(self, text: str) -> None:
        serial, kind, firmware = (text[at : at + 20].strip() for at in (0, 20, 40))
        self._station = replace(
            self._station, receiver_serial=serial, receiver_type=kind, receiver_firmware=firmware
        )

    def _antenna(self, text: str) -> None:
        serial, kind = text[:20].strip(), text[20:40].strip()
        self._station = replace(self._station, antenna_serial=serial, antenna_type=kind)

    def _position(self, text: str) -> None:
        self._marker_ecef_m = _triple_m(text)

    def _offset(self, text: str) -> None:
        up_m, east_m, north_m = _triple_m(text)
        self._offset_enu_m = east_m, north_m, up_m

    def _ionosphere_2(self, name: str, text: str) -> None:
        if self.kind == "N":  # a Galileo file has its own model under the same label
            self._ionosphere[name] = _numbers(text, 2, 12, 4)

    def _ionosphere_3(self, text: str) -> None:
        if text.startswith("GPS"):
            self._ionosphere[text[:4]] = _numbers(text, 5, 12, 4)

    def _utc_2(self, text: str) -> None:
        if self.kind == "N":
            self._set_utc(*_numbers(text, 3, 19, 2), *_numbers(text, 41, 9, 2))

    def _utc_3(self, text: str) -> None:
        if text.startswith("GPUT"):
            self._set_utc(*map(number, (text[5:22], text[22:38], text[38:45], text[45:50])))

    def _set_utc(self, a0_s: float, a1_s_per_s: float, tow_s: float, week: float) -> None:
        if not (0 <= week < 10_000 and abs(tow_s) < 1e7):
            raise ValueError("no such time")
        reference_ns = int(week) * WEEK_NS + int(tow_s) * SECOND_NS
        self._utc = UtcOffset(a0_s=a0_s, a1_s_per_s=a1_s_per_s, reference_ns=reference_ns)


def header_line(content: str, label: str) -> str:
    return f"{column(content, 60)}{label}\n"


def column(text: str, width: int) -> str:
    """Text from outside, made plain ASCII and cut or padded to fit."""
    return "".join(c if " " <= c <= "~" else "?" for c in text[:width]).ljust(width)


def opening(kind: str, systems: set[str], created_utc: datetime) -> str:
    system = next(iter(systems)) if len(systems) == 1 else "M"
    return header_line(
        f"{WRITTEN_VERSION:9.2f}{'':11}{kind:20}{system}", "RINEX VERSION / TYPE"
    ) + (header_line(f"{'dgps':40}{created_utc:%Y%m%d %H%M%S} UTC", "PGM / RUN BY / DATE"))


def _mended(line: str) -> tuple[str, str] | None:
    """The label and the content of a line whose label is cut, in lower case or out of place."""
    line = line.rstrip()
    if (found := _LABEL.search(line.upper())) and found.end() == len(line):
        return found[0], line[: found.start()]
    rest = " ".join(line[_LABEL_COLUMN:].upper().split())
    fitting = [label for label in _READERS if label.startswith(rest)]
    return (fitting[0], line[:_LABEL_COLUMN]) if len(rest) >= _MIN_LABEL and fitting else None


def klobuchar(terms: list[float]) -> Klobuchar:
    a0, a1, a2, a3, b0, b1, b2, b3 = terms[:8]
    return Klobuchar((a0, a1, a2, a3), (b0, b1, b2, b3))


def _triple_m(text: str) -> list[float]:
    """Three lengths. People edit these lines by hand, and do not keep to the columns."""
    words = text.split()
    values_m = None
    if len(words) == 3:
        with suppress(ValueError):
            values_m = [number(word) for word in words]
    values_m = values_m or _numbers(text, 0, 14, 3)
    if max(map(abs, values_m)) >= 1e8:
        raise ValueError("too far")
    return values_m


_ESSENTIAL: dict[str, Callable[[Header, str], None]] = {
    "CRINEX VERS": Header._compact,
    "RINEX VERSION / TYPE": Header._version,
    "TIME OF FIRST OBS": Header._first_observation,
    "# / TYPES OF OBSERV": Header._types,
    "SYS / # / OBS TYPES": Header._types,
    "SYS / SCALE FACTOR": Header._scale,
    "OBS SCALE FACTOR": Header._scale_2,
    "ANTENNA: DELTA H/E/N": Header._offset,
}
_READERS: dict[str, Callable[[Header, str], None]] = _ESSENTIAL | {
    "LEAP SECONDS": Header._leap_seconds,
    "WAVELENGTH FACT L1/2": Header._wavelengths,
    "GLONASS SLOT / FRQ #": Header._glonass_channels,
    "GLONASS COD/PHS/BIS": Header._glonass_biases,
    "MARKER NAME": Header._marker,
    "MARKER TYPE": Header._marker_type,
    "REC # / TYPE / VERS": Header._receiver,
    "ANT # / TYPE": Header._antenna,
    "APPROX POSITION XYZ": Header._position,
    "ION ALPHA": lambda header, text: header._ionosphere_2("GPSA", text),
    "ION BETA": lambda header, text: header._ionosphere_2("GPSB", text),
    "IONOSPHERIC CORR": Header._ionosphere_3,
    "DELTA-UTC: A0,A1,T,W": Header._utc_2,
    "TIME SYSTEM CORR": Header._utc_3,
}
_LABEL = re.compile("|".join(map(re.escape, _READERS)))
