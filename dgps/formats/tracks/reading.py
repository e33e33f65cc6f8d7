"""A track read back from text, whoever wrote it: CSV, RTKLIB's .pos or NMEA."""

import csv
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime

import numpy as np

from dgps.arrays import Bools, Floats, Ints
from dgps.errors import FormatError
from dgps.formats import nmea
from dgps.formats.spreadsheet import (
    GPS_TIME_COLUMNS,
    HEADER_WITHIN_LINES,
    Lines,
    Table,
    checked_ns,
    find_table,
    parse_gps_ns,
    parse_number,
)
from dgps.geodesy import LOWEST_STATION_M, ecef_to_geodetic, enu_axes, geodetic_to_ecef_m
from dgps.gpstime import DAY_NS, HOUR_NS, SECOND_NS, calendar_ns, resolve_ns, utc_to_gps_ns
from dgps.solutions import Carrier

HIGHEST_TRACK_M = 2e6  # low orbit

# What a file may say of a fix beside its position, as the solution CSV names it.
SIGMAS = ("sigma_e_m", "sigma_n_m", "sigma_u_m")
DETAILS = (*SIGMAS, "satellites", "pdop", "hdop", "vdop", "clock_m", "age_s")

_COLUMN_NAMES = {
    **GPS_TIME_COLUMNS,
    "x": ("xm", "x", "ecefx", "xecef", "xecefm"),
    "y": ("ym", "y", "ecefy", "yecef", "yecefm"),
    "z": ("zm", "z", "ecefz", "zecef", "zecefm"),
    "lat": ("latdeg", "lat", "latitude", "latitudedeg"),
    "lon": ("londeg", "lon", "longitude", "longitudedeg"),
    "height": ("heightm", "height", "h", "hm"),
    "mode": ("mode",),
    "carrier": ("carrier",),
    **{name: (name.replace("_", ""),) for name in DETAILS},
}
_BLANKS = ("", "nan", "na", "n/a", "#n/a", "null")  # as numpy, R and spreadsheets write a gap
# How each format says that a fix is corrected, and with what use of the carrier.
_CSV_MODES = {"dgps": Carrier.NONE, "rtk_float": Carrier.FLOAT, "rtk_fixed": Carrier.FIXED}
_CSV_CARRIERS = {"float": Carrier.FLOAT, "fixed": Carrier.FIXED}
_POS_QUALITIES = {"4": Carrier.NONE, "2": Carrier.FLOAT, "1": Carrier.FIXED}
_GGA_QUALITIES = {2: Carrier.NONE, 5: Carrier.FLOAT, 4: Carrier.FIXED}
_ECEF, _GEODETIC = ("x", "y", "z"), ("lat", "lon", "height")
_LAYOUTS = ("week", "tow", *_ECEF), ("week", "tow", *_GEODETIC)
_POS_HEADER = re.compile(r"%\s*(GPST|UTC|JST)\W+(x-ecef|latitude\(deg|latitude\(d'|e-baseline)")

_ROW = np.dtype(
    [
        ("line", np.int64),
        ("time_ns", np.int64),
        ("position", float, 3),  # NaN in an epoch without a fix
        ("corrected", bool),
        ("carrier", np.int64),
        ("details", float, len(DETAILS)),
        ("ecef_sigmas_m", float, 6),  # RTKLIB's sdx, sdy, sdz, sdxy, sdyz and sdzx
    ]
)
_Row = tuple[int, int, *tuple[object, ...]]
_NOWHERE = (math.nan,) * 3


@dataclass(frozen=True, slots=True, eq=False)
class Track:
    """The epochs that have a position, rising strictly in time."""

    time_ns: Ints  # (epochs,)
    ecef_m: Floats  # (epochs, 3)
    corrected: Bools  # the file calls the fix differential: DGPS or RTK
    details: dict[str, Floats] = field(default_factory=dict)  # DETAILS; NaN where not stated
    unsolved_ns: Ints = field(default_factory=lambda: np.empty(0, np.int64))  # the other epochs
    carrier: Ints | None = None  # (epochs,) `Carrier`; a track read from a file always has it

    def __len__(self) -> int:
        return len(self.time_ns)


def parse_track(text: str, name: str, near_ns: int | None = None) -> Track:
    """`near_ns` dates an NMEA log that has GGA alone. Faults are reported against `name`."""
    lines = Lines(text)
    start = text[:20_000].split("\n")[:HEADER_WITHIN_LINES]
    try:
        if any(nmea.parse_sentence(line.encode()) for line in start):
            geodetic, found = True, _nmea_rows(lines, near_ns)
        elif header := next(filter(None, map(_POS_HEADER.match, start)), None):
            geodetic, found = header[2] != "x-ecef", _pos_rows(lines, header[1], header[2])
        elif table := find_table(lines, _COLUMN_NAMES, _LAYOUTS):
            geodetic = not table.columns.keys() >= set(_ECEF)
            found = _csv_rows(table, _GEODETIC if geodetic else _ECEF)
        else:
            geodetic, found = False, iter(())
        rows = np.fromiter(found, _ROW)
    except (ValueError, csv.Error) as error:
        raise FormatError(f"{name}:{lines.number}: {error}") from None
    if not np.isfinite(rows["position"]).any():
        raise FormatError(
            f"{name}: holds no positions; expected a CSV with the columns gps_week, gps_tow and "
            "x, y, z or lat, lon, height; an RTKLIB .pos with its header; or NMEA with GGA"
        )
    return _track(rows, name, geodetic=geodetic)


def _row(
    line: int,
    time_ns: int,
    position: Sequence[float] = _NOWHERE,
    carrier: Carrier | None = None,  # None in a fix that is not corrected
    details: Mapping[str, float] | None = None,
    ecef_sigmas_m: Sequence[float] = 2 * _NOWHERE,
) -> _Row:
    stated = [(details or {}).get(name, math.nan) for name in DETAILS]
    return line, time_ns, position, carrier is not None, carrier or 0, stated, ecef_sigmas_m


def _track(rows: np.ndarray, name: str, *, geodetic: bool) -> Track:
    # Of several rows for one epoch the first with a fix counts; the rest may add details.
    rows = rows[np.lexsort((np.isnan(rows["position"][:, 0]), rows["time_ns"]))]
    starts = np.flatnonzero(np.diff(rows["time_ns"], prepend=-1))
    stated, rows = np.fmax.reduceat(rows["details"], starts), rows[starts]
    rows["details"] = np.where(np.isfinite(rows["details"]), rows["details"], stated)
    solved = np.isfinite(rows["position"][:, 0])
    unsolved_ns, rows = rows["time_ns"][~solved], rows[solved]

    first, second, third = rows["position"].T
    if geodetic:
        ecef_m = geodetic_to_ecef_m(np.radians(first), np.radians(second), third)
        height_m = np.where((abs(first) <= 90) & (abs(second) <= 360), third, np.inf)
    else:
        ecef_m = np.column_stack([first, second, third])
        height_m = ecef_to_geodetic(ecef_m)[2]
    astray = ~((height_m >= LOWEST_STATION_M) & (height_m <= HIGHEST_TRACK_M))
    if astray.any():
        units = "degrees and metres" if geodetic else "Earth-centred metres"
        line = rows["line"][astray].min()
        raise FormatError(f"{name}:{line}: not a place on Earth; expected {units}")
    if np.isfinite(rows["ecef_sigmas_m"]).any():
        rows["details"][:, : len(SIGMAS)] = _sigma_enu_m(rows["ecef_sigmas_m"], ecef_m)
    details = dict(zip(DETAILS, rows["details"].T, strict=True))
    details["age_s"][~rows["corrected"]] = np.nan
    return Track(rows["time_ns"], ecef_m, rows["corrected"], details, unsolved_ns, rows["carrier"])


def _sigma_enu_m(ecef_sigmas_m: Floats, ecef_m: Floats) -> Floats:
    """RTKLIB writes each term of the covariance as its square root, with its sign."""
    covariance_m2 = (ecef_sigmas_m * abs(ecef_sigmas_m))[:, ((0, 3, 5), (3, 1, 4), (5, 4, 2))]
    axes = enu_axes(ecef_m)
    sigma_m: Floats = np.sqrt(np.vecdot(axes @ covariance_m2, axes).clip(min=0))
    return sigma_m


def _csv_rows(table: Table, axes: Sequence[str]) -> Iterator[_Row]:
    for line, cells in table.rows(("week", "tow", *axes)):
        if any(cells[axis].lower() not in _BLANKS for axis in axes):
            yield _row(
                line,
                parse_gps_ns(cells["week"], cells["tow"]),
                [parse_number(cells[axis], axis) for axis in axes],
                _CSV_CARRIERS.get(cells.get("carrier", "").lower())
                or _CSV_MODES.get(cells.get("mode", "").lower()),
                {name: _detail(cells[name]) for name in DETAILS if name in cells},
            )
        else:
            with suppress(ValueError):  # such as a row of totals
                yield _row(line, parse_gps_ns(cells["week"], cells["tow"]))


def _pos_rows(lines: Lines, scale: str, form: str) -> Iterator[_Row]:
    for line in lines:
        if form == "e-baseline":
            raise ValueError("east, north and up are not positions; have RTKLIB write ECEF or LLH")
        if line.startswith("%") and "/geodetic" in line:
            raise ValueError("the heights are above the geoid; have RTKLIB write ellipsoidal ones")
        if line.startswith("%") or not (cells := re.findall(r"[^\s,;]+", line)):
            continue
        if form == "latitude(d'" and len(cells) >= 8:
            cells[2:8] = [str(_sexagesimal_deg(*cells[at : at + 3])) for at in (2, 5)]
        if len(cells) < 6:
            raise ValueError("expected a time, three coordinates and a quality")
        time_ns = _calendar_ns(*cells[:2]) if ":" in cells[1] else parse_gps_ns(*cells[:2])
        if scale != "GPST":
            time_ns = utc_to_gps_ns(time_ns - (9 * HOUR_NS if scale == "JST" else 0))
        position, carrier = [*map(parse_number, cells[2:5])], _POS_QUALITIES.get(cells[5])
        satellites, *sigmas_m, age_s = map(_detail, [*cells, *[""] * 8][6:14])
        details = {"satellites": satellites, "age_s": age_s}
        if form != "x-ecef":  # sdn, sde and sdu
            details |= zip(SIGMAS, (sigmas_m[1], sigmas_m[0], sigmas_m[2]), strict=True)
            sigmas_m = [*_NOWHERE, *_NOWHERE]
        yield _row(lines.number, time_ns, position, carrier, details, sigmas_m)


def _nmea_rows(lines: Lines, near_ns: int | None) -> Iterator[_Row]:
    """GGA has only the time of day: each takes the day that puts it nearest the last time."""
    waiting: list[_Row] = []  # with the time of day in place of GPS time
    utc_ns, fixed = None, False

    def dated(utc_ns: int) -> Iterator[_Row]:
        for number, of_day_ns, *rest in waiting:
            utc_ns = resolve_ns(of_day_ns, DAY_NS, utc_ns)
            yield number, utc_to_gps_ns(utc_ns), *rest
        waiting.clear()

    for line in lines:
        fields = [*(nmea.parse_sentence(line.encode()) or ()), *[""] * 9]
        if stated_ns := _nmea_date_ns(fields):
            utc_ns = stated_ns
            yield from dated(utc_ns)
        kind, utc_s = fields[0][2:], nmea.parse_time_s(fields[1])
        if kind not in ("GGA", "GST") or math.isnan(utc_s):
            continue
        at = lines.number, round(utc_s * SECOND_NS)
        if (fix := nmea.parse_gga(line.encode())) and fix.quality:
            position, fixed = (fix.lat_deg, fix.lon_deg, fix.height_m), True
            details = {"satellites": fix.satellites, "hdop": fix.hdop, "age_s": fix.age_s}
            waiting.append(_row(*at, position, _GGA_QUALITIES.get(fix.quality), details))
        elif fixed and kind == "GGA":  # before its first fix, a receiver may not know the time
            waiting.append(_row(*at))
        elif fixed:
            north_m, east_m, up_m = map(_detail, fields[6:9])
            details = dict(zip(SIGMAS, (east_m, north_m, up_m), strict=True))
            waiting.append(_row(*at, details=details))
    if waiting and (utc_ns or near_ns) is None:
        raise ValueError("GGA has no date and the log has no RMC or ZDA; give --date")
    yield from dated(utc_ns or near_ns or 0)


def _nmea_date_ns(fields: list[str]) -> int | None:
    try:
        if fields[0][2:] == "ZDA":
            day = datetime.strptime(" ".join(fields[2:5]), "%d %m %Y")
        elif fields[0][2:] == "RMC" and fields[2] == "A":
            day = datetime.strptime(fields[9], "%d%m%y")
        else:
            return None
        return checked_ns(
            calendar_ns(day.year, day.month, day.day, 0, 0, nmea.parse_time_s(fields[1]))
        )
    except (ValueError, IndexError):
        return None


def _calendar_ns(day: str, time: str) -> int:
    match = re.fullmatch(
        r"(\d{4})[/-](\d\d?)[/-](\d\d?) (\d\d?):(\d\d):([\d.]{2,15})", f"{day} {time}"
    )
    if match is None:
        raise ValueError(f"expected YYYY/MM/DD hh:mm:ss, found {day!r} {time!r}")
    year, month, date, hour, minute = map(int, match.groups()[:5])
    return checked_ns(calendar_ns(year, month, date, hour, minute, float(match[6])))


def _sexagesimal_deg(degrees: str, minutes: str, seconds: str) -> float:
    size_deg = (
        abs(parse_number(degrees)) + parse_number(minutes) / 60 + parse_number(seconds) / 3600
    )
    return -size_deg if degrees.startswith("-") else size_deg


def _detail(cell: str) -> float:
    """A detail that cannot be read is not worth refusing a position for."""
    try:
        return parse_number(cell)
    except ValueError:
        return math.nan
