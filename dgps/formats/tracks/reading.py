"""A track read back from text, whoever wrote it: CSV, RTKLIB's .pos or NMEA."""

import csv
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from dgps.arrays import Bools, Floats, Ints
from dgps.errors import FormatError
from dgps.formats import nmea
from dgps.geodesy import LOWEST_STATION_M, ecef_to_geodetic, geodetic_to_ecef_m
from dgps.gpstime import DAY_NS, HOUR_NS, SECOND_NS, WEEK_NS, calendar_ns, resolve_ns, utc_to_gps_ns

HIGHEST_TRACK_M = 2e6  # low orbit
HEADER_WITHIN_LINES = 60

_COLUMN_NAMES = {
    "week": ("gpsweek", "week"),
    "tow": ("gpstow", "gpstows", "tow", "tows"),
    "x": ("xm", "x", "ecefx", "xecef", "xecefm"),
    "y": ("ym", "y", "ecefy", "yecef", "yecefm"),
    "z": ("zm", "z", "ecefz", "zecef", "zecefm"),
    "lat": ("latdeg", "lat", "latitude", "latitudedeg"),
    "lon": ("londeg", "lon", "longitude", "longitudedeg"),
    "height": ("heightm", "height", "h", "hm"),
    "mode": ("mode",),
}
_ECEF, _GEODETIC = ("x", "y", "z"), ("lat", "lon", "height")
_POS_HEADER = re.compile(r"%\s*(GPST|UTC|JST)\W+(x-ecef|latitude\(deg|latitude\(d'|e-baseline)")
_GROUPED = re.compile(r"[-+]?\d{1,3}([.,])\d{3}(\1\d{3})+|[-+]?\d{1,3}([.,]\d{3})+[.,]\d+")

# The line's number, GPS time, three coordinates, and whether the fix was differential.
_Row = tuple[int, int, float, float, float, bool]


@dataclass(frozen=True, slots=True, eq=False)
class Track:
    """The epochs that have a position, rising strictly in time."""

    time_ns: Ints  # (epochs,)
    ecef_m: Floats  # (epochs, 3)
    corrected: Bools  # the file calls the fix differential: DGPS or RTK

    def __len__(self) -> int:
        return len(self.time_ns)


def parse_track(text: str, name: str, near_ns: int | None = None) -> Track:
    """`near_ns` dates an NMEA log that has GGA alone. Faults are reported against `name`."""
    lines = _Lines(text)
    start = text[:20_000].split("\n")[:HEADER_WITHIN_LINES]
    try:
        if any(nmea.parse_sentence(line.encode()) for line in start):
            geodetic, rows = True, list(_nmea_rows(lines, near_ns))
        elif header := next(filter(None, map(_POS_HEADER.match, start)), None):
            geodetic, rows = header[2] != "x-ecef", list(_pos_rows(lines, header[1], header[2]))
        else:
            geodetic, rows = _csv_rows(lines)
    except (ValueError, csv.Error) as error:
        raise FormatError(f"{name}:{lines.number}: {error}") from None
    if not rows:
        raise FormatError(
            f"{name}: holds no positions; expected a CSV with the columns gps_week, gps_tow and "
            "x, y, z or lat, lon, height; an RTKLIB .pos with its header; or NMEA with GGA"
        )
    return _track(rows, name, geodetic=geodetic)


class _Lines:
    """Lines that remember which one was given out last."""

    def __init__(self, text: str) -> None:
        self._lines = iter(text.split("\n"))
        self.number = 0

    def __iter__(self) -> Iterator[str]:
        for line in self._lines:
            self.number += 1
            yield line


def _track(rows: list[_Row], name: str, *, geodetic: bool) -> Track:
    rows.sort(key=lambda row: row[1])
    line, time_ns, first, second, third, corrected = map(np.array, zip(*rows, strict=True))
    if geodetic:
        ecef_m = geodetic_to_ecef_m(np.radians(first), np.radians(second), third)
        height_m = np.where((abs(first) <= 90) & (abs(second) <= 360), third, np.inf)
    else:
        ecef_m = np.column_stack([first, second, third])
        height_m = ecef_to_geodetic(ecef_m)[2]
    astray = ~((height_m >= LOWEST_STATION_M) & (height_m <= HIGHEST_TRACK_M))
    if astray.any():
        units = "degrees and metres" if geodetic else "Earth-centred metres"
        raise FormatError(f"{name}:{line[astray].min()}: not a place on Earth; expected {units}")
    fresh = np.diff(time_ns, prepend=-1) > 0  # of two rows for one epoch, the first counts
    return Track(time_ns[fresh], ecef_m[fresh], corrected[fresh])


def _csv_rows(lines: _Lines) -> tuple[bool, list[_Row]]:
    for line in lines:  # a title, or Excel's `sep=;`, may stand above the header
        delimiter = max(",;\t|", key=line.count)
        titles = next(csv.reader([line[:4096]], delimiter=delimiter, skipinitialspace=True), [])
        at = _find_columns(titles)
        axes = next((axes for axes in (_ECEF, _GEODETIC) if at.keys() >= set(axes)), None)
        if axes and at.keys() >= {"week", "tow"}:
            break
        if lines.number >= HEADER_WITHIN_LINES:
            return False, []
    else:
        return False, []
    rows = []
    for cells in csv.reader(lines, delimiter=delimiter, skipinitialspace=True):
        if cells == titles or not "".join(cells).strip() or cells[0].startswith("#"):
            continue
        if len(cells) <= max(at[key] for key in ("week", "tow", *axes)):
            raise ValueError(f"the row has only {len(cells)} of {len(titles)} columns")
        if "".join(cells[len(titles) :]).strip():
            raise ValueError("the row has more columns than the header; use decimal points")
        if any(cells[at[axis]].strip() for axis in axes):
            time_ns = _gps_ns(cells[at["week"]], cells[at["tow"]])
            first, second, third = (_number(cells[at[axis]]) for axis in axes)
            mode = "".join(cells[at["mode"] :][:1]).strip().lower() if "mode" in at else ""
            rows.append((lines.number, time_ns, first, second, third, mode == "dgps"))
    return axes == _GEODETIC, rows


def _find_columns(titles: list[str]) -> dict[str, int]:
    plain = [re.sub(r"[^a-z0-9]", "", title.lower()) for title in titles]
    found = {}
    for key, names in _COLUMN_NAMES.items():
        if name := next((name for name in names if name in plain), None):
            if plain.count(name) > 1:
                raise ValueError(f"two columns are named {titles[plain.index(name)]!r}")
            found[key] = plain.index(name)
    return found


def _pos_rows(lines: _Lines, scale: str, form: str) -> Iterator[_Row]:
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
        time_ns = _calendar_ns(*cells[:2]) if ":" in cells[1] else _gps_ns(*cells[:2])
        if scale != "GPST":
            time_ns = utc_to_gps_ns(time_ns - (9 * HOUR_NS if scale == "JST" else 0))
        first, second, third = map(_number, cells[2:5])
        yield lines.number, time_ns, first, second, third, cells[5] in ("1", "2", "4")


def _nmea_rows(lines: _Lines, near_ns: int | None) -> Iterator[_Row]:
    """GGA has only the time of day: each takes the day that puts it nearest the last time."""
    waiting: list[tuple[int, nmea.Gga]] = []
    utc_ns = None

    def dated(utc_ns: int) -> Iterator[_Row]:
        for number, fix in waiting:
            utc_ns = resolve_ns(round(fix.utc_s * SECOND_NS), DAY_NS, utc_ns)
            position = fix.lat_deg, fix.lon_deg, fix.height_m
            yield number, utc_to_gps_ns(utc_ns), *position, fix.quality in (2, 4, 5)
        waiting.clear()

    for line in lines:
        fix = nmea.parse_gga(line.encode())
        if fix and fix.quality and not math.isnan(fix.utc_s):
            waiting.append((lines.number, fix))
        elif stated_ns := _nmea_date_ns(nmea.parse_sentence(line.encode()) or [""]):
            utc_ns = stated_ns
            yield from dated(utc_ns)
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
        return _checked(
            calendar_ns(day.year, day.month, day.day, 0, 0, nmea.parse_time_s(fields[1]))
        )
    except (ValueError, IndexError):
        return None


def _gps_ns(week: str, tow: str) -> int:
    if grouped := re.fullmatch(r"[1-9]([.,])\d{3}", week.strip()):  # a week has no decimals
        week, tow = week.replace(grouped[1], ""), tow.replace(grouped[1], "")
    weeks, tow_s = _number(week), _number(tow)
    if weeks % 1 or not 0 <= tow_s <= WEEK_NS / SECOND_NS:
        raise ValueError(f"expected a GPS week and its seconds, found {week!r} and {tow!r}")
    return _checked(int(weeks) * WEEK_NS + round(tow_s * SECOND_NS))


def _calendar_ns(day: str, time: str) -> int:
    match = re.fullmatch(
        r"(\d{4})[/-](\d\d?)[/-](\d\d?) (\d\d?):(\d\d):([\d.]{2,15})", f"{day} {time}"
    )
    if match is None:
        raise ValueError(f"expected YYYY/MM/DD hh:mm:ss, found {day!r} {time!r}")
    year, month, date, hour, minute = map(int, match.groups()[:5])
    return _checked(calendar_ns(year, month, date, hour, minute, float(match[6])))


def _checked(time_ns: int) -> int:
    if not 0 <= time_ns < 10_000 * WEEK_NS:
        raise ValueError("the time is outside GPS weeks 0 to 9999")
    return time_ns


def _sexagesimal_deg(degrees: str, minutes: str, seconds: str) -> float:
    size_deg = abs(_number(degrees)) + _number(minutes) / 60 + _number(seconds) / 3600
    return -size_deg if degrees.startswith("-") else size_deg


def _number(cell: str) -> float:
    """As a spreadsheet of any country writes it. A lone comma or point is the decimal mark."""
    text = re.sub(r"[\s'’]", "", cell).replace("\N{MINUS SIGN}", "-")
    if _GROUPED.fullmatch(text):
        text = text.replace(re.findall(r"[.,]", text)[0], "")
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise ValueError(f"expected a number, found {cell[:40]!r}")
    if abs(value) > 1e5 and re.fullmatch(r"[-+]?\d([.,]\d{0,6})?[eE]\+?\d+", text):
        raise ValueError(f"{cell!r} has lost its digits; save the column as plain numbers")
    return value
