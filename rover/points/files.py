"""The points on disk: a CSV, which is the record, and a GeoJSON made from it."""

import csv
import fcntl
import io
import json
import math
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from dgps.errors import ConfigError
from dgps.files.output import atomic_output
from dgps.text_files import read_text

VERSION = 1
MAX_BYTES = 16 << 20
SUFFIXES = ".csv", ".geojson"

MAP_DECIMALS = {  # the columns that --crs may add
    **{f"{axis}_{unit}": 4 for axis in ("easting", "northing", "altitude") for unit in ("m", "ft")},
    **dict.fromkeys(("longitude_deg", "latitude_deg"), 9),
    **dict.fromkeys(("crs_x_m", "crs_y_m", "crs_z_m"), 4),
}

_TEXT = None
_DECIMALS = {
    **dict.fromkeys(("name", "utc"), _TEXT),
    **dict.fromkeys(("lat_deg", "lon_deg"), 9),
    **dict.fromkeys(("height_m", "x_m", "y_m", "z_m", "sigma_e_m", "sigma_n_m", "sigma_u_m"), 4),
    **dict.fromkeys(("mode", "carrier", "source"), _TEXT),
    "antenna_height_m": 4,
    **dict.fromkeys(("epochs", "satellites"), 0),
    "frame": _TEXT,
    **MAP_DECIMALS,
    **dict.fromkeys(("crs", "warning"), _TEXT),
    "dgps_version": 0,
}
_NEEDED = {"name", "lat_deg", "lon_deg", "height_m", "dgps_version"}
_FORMULA = re.compile(r"'*[-+=@]")  # a spreadsheet would run it, but for a leading apostrophe
_GEOJSON_KIND = {"type": "FeatureCollection", "dgps_version": VERSION, "dgps_kind": "points"}

Point = dict[str, Any]  # by column; None is unknown


def points_paths(path: Path) -> tuple[Path, Path]:
    """The CSV and the GeoJSON, given either or their common stem."""
    suffix = path.suffix.lower()
    if path.is_dir() or suffix not in ("", *SUFFIXES):
        raise ConfigError(f"{path}: --points takes the name of a .csv or .geojson file")
    table, geojson = (path if each == suffix else path.with_suffix(each) for each in SUFFIXES)
    return table, geojson


class PointFiles:
    """Each file is replaced whole and synced, so no crash or power cut can tear it.

    The CSV is read again for each point: rows and columns that its user edits are kept.
    """

    def __init__(self, path: Path) -> None:
        self.csv, self.geojson = points_paths(path)
        self.points: list[Point] = []
        self.add(None)  # a fault shows now, and not in the field with the pole on the mark

    def add(self, point: Point | None) -> None:
        try:
            with _held(self.csv.parent):
                columns, rows = self._read()
                if point:
                    rows.append({column: _cell(column, value) for column, value in point.items()})
                    columns += [column for column in point if column not in columns]
                points = [_point(row, f"{self.csv}:{line}") for line, row in enumerate(rows, 2)]
                self._check_geojson(is_orphan=not columns)
                if point:
                    with atomic_output(self.csv) as file:
                        file.write(_table(columns, rows))
                self.points = points
                with atomic_output(self.geojson) as file:
                    file.write(_geojson(points))
        except OSError as error:
            raise ConfigError(f"{self.csv}: cannot write there: {error.strerror}") from None

    def _read(self) -> tuple[list[str], list[dict[str, str]]]:
        text = read_text(self.csv, MAX_BYTES).strip() if self.csv.exists() else ""
        reader = csv.DictReader(io.StringIO(text), restval="")
        try:
            columns, rows = list(reader.fieldnames or ()), list(reader)
        except csv.Error as error:
            raise ConfigError(f"{self.csv}:{reader.line_num}: {error}; mend that row") from None
        if text and not _NEEDED.issubset(columns):
            raise ConfigError(
                f"{self.csv}: exists, and is not a file of points as dgps writes them, with "
                "commas between its columns; move it away or choose another name"
            )
        return columns, [row for row in rows if any(row.values())]

    def _check_geojson(self, *, is_orphan: bool) -> None:
        """It is rewritten from the CSV, so it must not be anything else's only copy."""
        if not self.geojson.exists():
            return
        try:
            found = json.loads(read_text(self.geojson, 4 * MAX_BYTES))
            is_ours = found["dgps_kind"] == "points" and not (is_orphan and found["features"])
        except (ValueError, KeyError, TypeError, RecursionError):
            is_ours = False
        if not is_ours:
            raise ConfigError(
                f"{self.geojson}: exists, and was not made from {self.csv.name}; move it away or "
                "choose another name"
            )


@contextmanager
def _held(folder: Path) -> Iterator[None]:
    """One rover at a time; and the folder is synced, or a power cut could undo a renaming."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def _cell(column: str, value: Any) -> str:
    if isinstance(value, str):
        return f"'{value}" if _FORMULA.match(value) else value
    return "" if value is None or math.isnan(value) else f"{value:z.{_DECIMALS[column]}f}"


def _point(row: dict[str, str], place: str) -> Point:
    point: Point = {}
    for column, cell in row.items():
        if column is None:
            raise ConfigError(f"{place}: more cells than columns; mend or delete that row")
        if (decimals := _DECIMALS.get(column)) is _TEXT:
            point[column] = cell.removeprefix("'") if _FORMULA.match(cell) else cell
        elif not (cell.strip() or column in _NEEDED):
            point[column] = None
        elif re.fullmatch(r"[-+]?\d{1,12}(\.\d*)?([eE]-\d+)?", cell.strip()):
            point[column] = float(cell) if decimals else round(float(cell))
        else:
            raise ConfigError(f"{place}: {column} is not a number; mend or delete that row")
    if point["dgps_version"] > VERSION:
        raise ConfigError(f"{place}: written by a newer dgps; upgrade, or choose another file")
    return point


def _table(columns: list[str], rows: list[dict[str, str]]) -> bytes:
    writer = csv.DictWriter(text := io.StringIO(), columns, lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue().encode()


def _geojson(points: list[Point]) -> bytes:
    """RFC 7946: longitude, latitude and ellipsoidal height."""
    features = [
        {
            "type": "Feature",
            "properties": point,
            "geometry": {
                "type": "Point",
                "coordinates": [point["lon_deg"], point["lat_deg"], point["height_m"]],
            },
        }
        for point in points
    ]
    return json.dumps(_GEOJSON_KIND | {"features": features}, ensure_ascii=False).encode() + b"\n"
