"""The times of exposures, from a DJI .MRK or a CSV."""

import csv
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from dgps.errors import FormatError
from dgps.files.compression import sources
from dgps.formats.spreadsheet import (
    GPS_TIME_COLUMNS,
    Lines,
    Table,
    find_delimiter,
    find_table,
    parse_gps_ns,
    parse_number,
)
from dgps.gpstime import WEEK_NS, resolve_ns, utc_to_gps_ns
from dgps.settings.window import GpsTime
from dgps.text_files import decode_text

MAX_EVENTS = 200_000
MAX_FILE_BYTES = 32 << 20
MAX_LEVER_ARM_M = 10.0

_COLUMN_NAMES = {
    **GPS_TIME_COLUMNS,
    "name": ("name", "label", "filename", "file", "image", "imagename", "photo", "event", "id"),
    "gps": ("gpstime", "gpst", "timegps", "timegpst"),
    "utc": ("utc", "utctime", "timeutc", "timestamputc", "datetimeutc"),
    "time": ("datetime", "timestamp", "time"),
    "date": ("date",),
}
_LAYOUTS = ("week", "tow"), ("gps",), ("utc",), ("time",), ("tow",)
# DJI's manuals: the photo's number, GPS seconds and week, then the camera's offset from the
# antenna in millimetres, to the north, to the east and downward.
_MRK_SIGN = re.compile(r"\[\d+\].*\bN\b.*\bE\b.*\bV\b")
_MRK_ROW = re.compile(
    r"\W*(\d+)[\s,;]+([\d.,]*\d)[\s,;]+\[(-?\d+)\][\s,;]+"
    r"([-+]?\d+)[\s,;]+N[\s,;]+([-+]?\d+)[\s,;]+E[\s,;]+([-+]?\d+)[\s,;]+V\b"
)
_DATE = re.compile(r"\d{4}[-/]\d\d[-/]\d\d")


class Exposure(NamedTuple):
    name: str
    time_ns: int
    lever_arm_enu_m: tuple[float, float, float] | None = None  # from the antenna to the camera


def read_exposures(path: Path, near_ns: int) -> list[Exposure]:
    """By content, compressed or not. `near_ns` dates seconds that come without their week."""
    found, data = sources(path), bytearray()
    if len(found) > 1:
        raise FormatError(f"{path}: holds several files; name the one with the events")
    for chunk in found[0].chunks():
        data += chunk
        if len(data) > MAX_FILE_BYTES:
            raise FormatError(f"{path}: over {MAX_FILE_BYTES >> 20} MB, the limit for events")
    return parse_exposures(decode_text(bytes(data)), str(path), near_ns)


def parse_exposures(text: str, name: str, near_ns: int) -> list[Exposure]:
    lines = Lines(text)
    try:
        if any(_MRK_SIGN.search(line[:200]) for line in text[:4096].split("\n")):
            rows = _mrk_rows(lines)
        elif table := find_table(lines, _COLUMN_NAMES, _LAYOUTS):
            rows = _table_rows(table, near_ns)
        else:
            rows = _bare_rows(lines := Lines(text), near_ns)
        exposures = list(islice(rows, MAX_EVENTS + 1))
    except (ValueError, csv.Error) as error:
        raise FormatError(f"{name}:{lines.number}: {error}") from None
    if not 0 < len(exposures) <= MAX_EVENTS:
        found = f"over {MAX_EVENTS} events, which is the limit" if exposures else "no events"
        raise FormatError(f"{name}: holds {found}")
    return [each._replace(name=each.name or str(n)) for n, each in enumerate(exposures, 1)]


def _mrk_rows(lines: Lines) -> Iterator[Exposure]:
    for line in lines:
        if not re.search(r"\w", line) or line.startswith("#"):
            continue
        found = _MRK_ROW.match(line[:200].replace('"', " ").replace("\N{MINUS SIGN}", "-"))
        if not found:
            raise ValueError("expected a number, GPS seconds, [week] and offsets N, E and V")
        number, tow, week, *offsets_mm = found.groups()
        north_m, east_m, down_m = (int(offset_mm) / 1000 for offset_mm in offsets_mm)
        if max(map(abs, (north_m, east_m, down_m))) > MAX_LEVER_ARM_M:
            raise ValueError(f"the camera is over {MAX_LEVER_ARM_M:g} m from the antenna")
        yield Exposure(number, parse_gps_ns(week, tow), (east_m, north_m, -down_m))


def _table_rows(table: Table, near_ns: int) -> Iterator[Exposure]:
    layout = next(layout for layout in _LAYOUTS if table.columns.keys() >= set(layout))
    for _, cells in table.rows(layout):
        text = cells[layout[-1]]
        if "week" in layout:
            time_ns = parse_gps_ns(cells["week"], text)
        else:
            dated = f"{cells.get('date', '')} {text}" if re.match(r"\d\d?:", text) else text
            time_ns = _time_ns(dated.strip(), near_ns, utc="utc" in layout)
        yield Exposure(cells.get("name", ""), time_ns)


def _bare_rows(lines: Lines, near_ns: int) -> Iterator[Exposure]:
    """With no header: a time, or a week and its seconds, perhaps after a name."""
    for line in lines:
        if not re.search(r"\w", line) or line.startswith("#"):
            continue
        cells = next(csv.reader([line], delimiter=find_delimiter(line), skipinitialspace=True))
        cells = [cell.strip() for cell in cells if cell.strip()]
        if len(cells) == 1 and not _DATE.search(line):
            cells = cells[0].split()
        if len(cells) in (2, 3) and re.fullmatch(r"\d{4}", cells[-2]) and ":" not in cells[-1]:
            yield Exposure("".join(cells[:-2]), parse_gps_ns(*cells[-2:]))
        elif len(cells) == 1 or (len(cells) == 2 and not line.replace(",", "").strip().isdigit()):
            yield Exposure("".join(cells[:-1]), _time_ns(cells[-1], near_ns))
        else:
            raise ValueError("expected a header with gps_week and gps_tow, or gps_time, or utc")


def _time_ns(text: str, near_ns: int, *, utc: bool = False) -> int:
    """ISO 8601, in GPS time unless it or its column says otherwise; or GPS seconds of the week."""
    if _DATE.match(text) and ":" in text:
        text = re.sub(r"\s*UTC$", "Z", re.sub(r" (?=\d:)", " 0", text))
        time_ns = GpsTime.parse(text)
        return utc_to_gps_ns(time_ns) if utc and not re.search("[Zz+-]", text[11:]) else time_ns
    if utc or not re.fullmatch(r"[\d\s.,']+", text) or parse_number(text) * 1e9 > WEEK_NS:
        raise ValueError(
            "expected a time such as 2024-06-01T12:30:00.125, with the year first, or GPS seconds "
            f"of the week; found {text[:40]!r}"
        )
    return resolve_ns(parse_gps_ns("0", text), WEEK_NS, near_ns)
