"""WGS 84: Earth-centred, geodetic and east-north-up coordinates (NIMA TR8350.2).

Every function takes one point or an array of points, with the coordinates on the last axis.
Heights are ellipsoidal.
"""

import cython
import numpy as np
from cython.cimports.libc.math import atan2, cos, hypot, sin, sqrt
from numpy.typing import ArrayLike

from dgps.arguments import as_numbers, as_point, as_points, expect_broadcast
from dgps.arrays import Floats
from dgps.errors import ConfigError

if not cython.compiled:
    from dgps.compiled import ConstFloats1, ConstFloats2, Floats2, Floats3

SEMI_MAJOR_AXIS_M = 6_378_137.0
FLATTENING = 1 / 298.257223563
ECCENTRICITY_SQUARED = FLATTENING * (2 - FLATTENING)
EARTH_ROTATION_RAD_PER_S = 7.2921151467e-5

LOWEST_STATION_M = -1000.0
HIGHEST_STATION_M = 9000.0

_A_M = cython.declare(cython.double, SEMI_MAJOR_AXIS_M)
_SQUASH = cython.declare(cython.double, 1 - FLATTENING)
_E2 = cython.declare(cython.double, ECCENTRICITY_SQUARED)


def geodetic_to_ecef_m(lat_rad: ArrayLike, lon_rad: ArrayLike, height_m: ArrayLike) -> Floats:
    lat_rad, lon_rad = as_numbers("lat_rad", lat_rad), as_numbers("lon_rad", lon_rad)
    height_m = as_numbers("height_m", height_m)
    expect_broadcast(lat_rad=lat_rad, lon_rad=lon_rad, height_m=height_m)
    lat_rad, lon_rad, height_m = np.broadcast_arrays(lat_rad, lon_rad, height_m)
    normal_m = SEMI_MAJOR_AXIS_M / np.sqrt(1 - ECCENTRICITY_SQUARED * np.sin(lat_rad) ** 2)
    from_axis_m = (normal_m + height_m) * np.cos(lat_rad)
    z_m = (normal_m * (1 - ECCENTRICITY_SQUARED) + height_m) * np.sin(lat_rad)
    return np.stack([from_axis_m * np.cos(lon_rad), from_axis_m * np.sin(lon_rad), z_m], axis=-1)


def ecef_to_geodetic(ecef_m: ArrayLike) -> tuple[Floats, Floats, Floats]:
    """Latitude (rad), longitude (rad) and height (m)."""
    point_m = as_points("ecef_m", ecef_m)
    points_m: ConstFloats2 = point_m.reshape(-1, 3)
    geodetic = np.empty((3, *point_m.shape[: point_m.ndim - 1]))
    out: Floats2 = geodetic.reshape(3, -1)
    for n in range(len(points_m)):
        out[0, n], out[1, n], out[2, n] = geodetic_of(
            points_m[n, 0], points_m[n, 1], points_m[n, 2]
        )
    return geodetic[0], geodetic[1], geodetic[2]


@cython.ccall
def geodetic_of(x_m: float, y_m: float, z_m: float) -> tuple[float, float, float]:
    """The same for one point, in a compiled loop."""
    from_axis_m = hypot(x_m, y_m)
    # Bowring (1976): one step from the reduced latitude is within a micrometre near the ground.
    reduced_rad = atan2(z_m, from_axis_m * _SQUASH)
    lat_rad = atan2(
        z_m + _E2 * _A_M / _SQUASH * sin(reduced_rad) ** 3,
        from_axis_m - _E2 * _A_M * cos(reduced_rad) ** 3,
    )
    surface_m = _A_M * sqrt(1 - _E2 * sin(lat_rad) ** 2)
    return lat_rad, atan2(y_m, x_m), from_axis_m * cos(lat_rad) + z_m * sin(lat_rad) - surface_m


def enu_axes(ecef_m: ArrayLike) -> Floats:
    """(..., 3, 3) whose rows are east, north and up: it turns an ECEF vector into ENU."""
    return enu_axes_at(*ecef_to_geodetic(ecef_m)[:2])


def enu_axes_at(lat_rad: Floats, lon_rad: Floats) -> Floats:
    """For latitudes and longitudes of one shape."""
    lat: ConstFloats1 = np.asarray(lat_rad, float).ravel()
    lon: ConstFloats1 = np.asarray(lon_rad, float).reshape(len(lat))
    axes = np.empty((len(lat), 3, 3))
    out: Floats3 = axes
    for n in range(len(lat)):
        set_enu_axes(out[n], lat[n], lon[n])
    return axes.reshape(*np.shape(lat_rad), 3, 3)


@cython.ccall
def set_enu_axes(axes: Floats2, lat_rad: float, lon_rad: float) -> None:
    """The same for one point, in a compiled loop."""
    sin_lat, cos_lat, sin_lon, cos_lon = sin(lat_rad), cos(lat_rad), sin(lon_rad), cos(lon_rad)
    axes[0, 0], axes[0, 1], axes[0, 2] = -sin_lon, cos_lon, 0 * sin_lon
    axes[1, 0], axes[1, 1], axes[1, 2] = -sin_lat * cos_lon, -sin_lat * sin_lon, cos_lat
    axes[2, 0], axes[2, 1], axes[2, 2] = cos_lat * cos_lon, cos_lat * sin_lon, sin_lat


def ecef_to_enu_m(ecef_m: ArrayLike, origin_ecef_m: ArrayLike) -> Floats:
    ecef_m, origin_ecef_m = as_points("ecef_m", ecef_m), as_points("origin_ecef_m", origin_ecef_m)
    expect_broadcast(ecef_m=ecef_m, origin_ecef_m=origin_ecef_m)
    offset_m = np.subtract(ecef_m, origin_ecef_m)
    enu_m: Floats = np.einsum("...ij,...j->...i", enu_axes(origin_ecef_m), offset_m)
    return enu_m


def enu_to_ecef_m(enu_m: ArrayLike, origin_ecef_m: ArrayLike) -> Floats:
    offset_m = np.einsum("...ji,...j->...i", enu_axes(origin_ecef_m), np.asarray(enu_m, float))
    ecef_m: Floats = np.add(origin_ecef_m, offset_m)
    return ecef_m


def describe_position(ecef_m: ArrayLike) -> str:
    """One point for a message."""
    x_m, y_m, z_m = np.asarray(ecef_m)
    lat_rad, lon_rad, height_m = ecef_to_geodetic(ecef_m)
    return (
        f"{x_m:.4f} {y_m:.4f} {z_m:.4f} (latitude {np.degrees(lat_rad):.7f}, "
        f"longitude {np.degrees(lon_rad):.7f}, ellipsoidal height {height_m:.2f} m)"
    )


def check_station_position(ecef_m: ArrayLike, name: str) -> Floats:
    """The position as an array, unless no antenna could stand there."""
    point_m = as_point(name, ecef_m)
    height_m = float(ecef_to_geodetic(point_m)[2])
    if not LOWEST_STATION_M <= height_m <= HIGHEST_STATION_M:
        x_m, y_m, z_m = point_m
        raise ConfigError(
            f"{name} {x_m:.3f} {y_m:.3f} {z_m:.3f} is {abs(height_m) / 1000:.1f} km "
            f"{'above' if height_m > 0 else 'below'} the Earth's surface; give the antenna's "
            "Earth-centred X Y Z in metres, not latitude, longitude and height"
        )
    return point_m
