"""From a satellite's centre of mass, which precise orbits give, to its antenna."""

import numpy as np

from dgps.arrays import Floats, Ints
from dgps.gpstime import DAY_NS, calendar_ns, gps_to_utc_ns

_J2000_NS = calendar_ns(2000, 1, 1, 12)


def antenna_offset_ecef_m(body_m: Floats, position_m: Floats, time_ns: Ints) -> Floats:
    """(n, 3) in the IGS body frame, in nominal attitude: z to the Earth, x on the sunlit side."""
    z = -unit(position_m)
    offset_m = body_m[:, 2:] * z
    if body_m[:, :2].any():
        y = unit(np.cross(z, toward_sun(time_ns)))
        offset_m += body_m[:, :1] * np.cross(y, z) + body_m[:, 1:2] * y
    return offset_m


def toward_sun(time_ns: Ints) -> Floats:
    """(n, 3) Earth-fixed unit vectors, to 0.02° (the Astronomical Almanac's short formulas)."""
    days = days_since_j2000(time_ns)
    anomaly = np.radians(357.528 + 0.9856003 * days)
    longitude = np.radians(
        280.460 + 0.9856474 * days + 1.915 * np.sin(anomaly) + 0.020 * np.sin(2 * anomaly)
    )
    return from_ecliptic(days, longitude, 0 * days)


def days_since_j2000(time_ns: Ints) -> Floats:
    days: Floats = (time_ns - time_ns[0] + gps_to_utc_ns(int(time_ns[0])) - _J2000_NS) / DAY_NS
    return days


def from_ecliptic(days: Floats, lon_rad: Floats, lat_rad: Floats) -> Floats:
    """(n, 3) Earth-fixed unit vectors."""
    tilt = np.radians(23.439 - 4e-7 * days)
    sidereal = np.radians(280.46062 + 360.98564737 * days)
    yz = (np.cos(lat_rad) * np.sin(lon_rad) + 1j * np.sin(lat_rad)) * np.exp(1j * tilt)
    xy = (np.cos(lat_rad) * np.cos(lon_rad) + 1j * yz.real) * np.exp(-1j * sidereal)
    return np.stack([xy.real, xy.imag, yz.imag], axis=-1)


def unit(vectors: Floats) -> Floats:
    directions: Floats = vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)
    return directions
