"""The geoid's height above the ellipsoid, for the outputs that want a height above sea level."""

import logging
from functools import cache
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from dgps.arrays import Floats
from dgps.crs import SYSTEM_GRIDS
from dgps.errors import FormatError

SYSTEM_GRID = SYSTEM_GRIDS / "egm96_15.gtx"  # EGM96, from Debian's package proj-data

log = logging.getLogger(__name__)


class Geoid:
    """A grid that PROJ reads: GeoTIFF or GTX."""

    def __init__(self, path: Path) -> None:
        from pyproj import Transformer
        from pyproj.exceptions import ProjError

        self._path, self._warned = path, False
        path.open("rb").close()  # for the system's own word on a file that cannot be read
        if "," in str(path.resolve()):
            raise FormatError(f"{path}: PROJ takes a comma for the end of a grid's name; rename it")
        quoted = str(path.resolve()).replace('"', '""')
        try:
            self._shift = Transformer.from_pipeline(
                f'+proj=vgridshift +grids="{quoted}" +multiplier=1'
            )
        except ProjError:
            raise FormatError(
                f"{path}: not a geoid grid in GeoTIFF or GTX format, such as egm96_15.gtx"
            ) from None

    def separation_m(self, lat_deg: ArrayLike, lon_deg: ArrayLike) -> Floats:
        """NaN outside the grid."""
        lat_deg, lon_deg = np.asarray(lat_deg, float), np.asarray(lon_deg, float)
        found_m = self._shift.transform(lon_deg.tolist(), lat_deg.tolist(), (0 * lat_deg).tolist())
        inside = np.isfinite(found_m[2])
        if not self._warned and (np.isfinite(lat_deg) & ~inside).any():
            log.warning("%s: has no value here: it is for another area, or cut short", self._path)
            self._warned = True
        return np.where(inside, found_m[2], np.nan)


@cache
def find_geoid(path: Path | None = None) -> Geoid | None:
    """The grid that the user names, else the system's, else None with a notice."""
    if path or SYSTEM_GRID.is_file():
        return Geoid(path or SYSTEM_GRID)
    log.info(
        "no geoid grid, so altitudes in NMEA, GPX and KML are heights above the ellipsoid; for "
        "heights above sea level install the package proj-data"
    )
    return None
