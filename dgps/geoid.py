"""The geoid's height above the ellipsoid, for the formats that want a height above sea level."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dgps.arrays import Floats


@dataclass(frozen=True, slots=True, eq=False)
class Geoid:
    """A regular grid, from its south-west node. NaN marks a node without a value."""

    south_deg: float
    west_deg: float
    lat_step_deg: float
    lon_step_deg: float
    grid_m: NDArray[np.float32]  # (latitudes, longitudes)

    def separation_m(self, lat_deg: ArrayLike, lon_deg: ArrayLike) -> Floats:
        """By bilinear interpolation; NaN outside the grid."""
        rows, columns = self.grid_m.shape
        y = np.subtract(lat_deg, self.south_deg) / self.lat_step_deg
        x = np.subtract(lon_deg, self.west_deg) % 360 / self.lon_step_deg
        wraps = columns * self.lon_step_deg > 360 - 1e-6
        inside = (y >= 0) & (y <= rows - 1) & (x <= (columns if wraps else columns - 1))
        y, x = np.where(inside, y, 0), np.where(inside, x, 0)
        row, column = np.minimum(y.astype(int), rows - 2), x.astype(int)
        south_m, north_m = (
            self.grid_m[r, column % columns] * (column + 1 - x)
            + self.grid_m[r, (column + 1) % columns] * (x - column)
            for r in (row, row + 1)
        )
        return np.where(inside, south_m + (north_m - south_m) * (y - row), np.nan)
