"""Geoid grids in PROJ's GTX format."""

import logging
import struct
from functools import cache
from pathlib import Path

import numpy as np

from dgps.errors import FormatError
from dgps.geoid import Geoid

SYSTEM_GRID = Path("/usr/share/proj/egm96_15.gtx")  # EGM96, from Debian's package proj-data

_HEADER = struct.Struct(">4d2i")  # south, west, their steps in degrees; rows, columns
_NO_VALUE_M = np.float32(-88.8888)

log = logging.getLogger(__name__)


@cache
def find_geoid(path: Path | None = None) -> Geoid | None:
    """The grid that the user names, else the system's, else None with a notice."""
    if path or SYSTEM_GRID.is_file():
        return read_gtx(path or SYSTEM_GRID)
    log.info(
        "no geoid grid, so altitudes in NMEA and GPX are heights above the ellipsoid, with "
        "separation 0; for heights above sea level install the package proj-data"
    )
    return None


def read_gtx(path: Path) -> Geoid:
    with path.open("rb") as file:
        header = file.read(_HEADER.size).ljust(_HEADER.size, b"\0")
        south, west, lat_step, lon_step, rows, columns = _HEADER.unpack(header)
        size_fits = path.stat().st_size == _HEADER.size + 4 * rows * columns
        if not (size_fits and min(rows, columns) > 1 and lat_step > 0 and lon_step > 0):
            raise FormatError(f"{path}: not a geoid grid in GTX format, such as egm96_15.gtx")
        grid_m = np.fromfile(file, ">f4").astype(np.float32).reshape(rows, columns)
    grid_m[grid_m == _NO_VALUE_M] = np.nan
    return Geoid(south, west, lat_step, lon_step, grid_m)
