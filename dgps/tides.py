"""The solid Earth tide, which moves the ground by up to 0.3 m from its surveyed place.

It cancels over a baseline and drowns in a broadcast fix; precise orbits and clocks need it.
Equations are those of the IERS Conventions (2010). A position less this tide is "conventional
tide free", as the ITRF's are.
"""

import numpy as np

from dgps.arrays import Floats, Ints
from dgps.geodesy import SEMI_MAJOR_AXIS_M, enu_axes
from dgps.orbits.antenna import days_since_j2000, from_ecliptic, toward_sun, unit

LOVE, SHIDA = 0.6078, 0.0847
LOVE_BY_LATITUDE = -0.0006  # equation 7.2
LOVE_3, SHIDA_3 = 0.292, 0.015
MOON_MASS, SUN_MASS = 0.0123000371, 332_946.0  # in Earths
ASTRONOMICAL_UNIT_M = 1.495978707e11

# The Moon's and the Sun's mean anomalies, the Moon's distance from its node, and its elongation:
# degrees at J2000, and degrees a day.
_ARGUMENTS = np.radians(
    [(134.963, 13.064993), (357.528, 0.9856003), (93.272, 13.229350), (297.850, 12.190749)]
)
# The Moon's largest inequalities: multiples of those, then degrees of longitude and km of distance.
_MOON_TERMS = np.array(
    [
        (1, 0, 0, 0, 6.289, -20_905),
        (-1, 0, 0, 2, 1.274, -3699),
        (0, 0, 0, 2, 0.658, -2956),
        (2, 0, 0, 0, 0.214, -570),
        (0, 1, 0, 0, -0.185, 49),
        (0, 0, 2, 0, -0.114, 0),
        (-2, 0, 0, 2, 0.059, 246),
        (-1, -1, 0, 2, 0.057, -152),
        (1, 0, 0, 2, 0.053, -171),
        (0, -1, 0, 2, 0.046, -205),
    ]
)
_MOON_LATITUDE_TERMS = np.array(
    [(0, 0, 1, 0, 5.128), (1, 0, 1, 0, 0.281), (1, 0, -1, 0, 0.278), (0, 0, -1, 2, 0.173)]
)


def tide_enu_m(ecef_m: Floats, time_ns: Ints) -> Floats:
    """(n, 3) and (n,) -> (n, 3), to about 2 mm."""
    days = days_since_j2000(time_ns)
    arguments = _ARGUMENTS[:, 0] + days[:, None] * _ARGUMENTS[:, 1]
    sun_m = ASTRONOMICAL_UNIT_M * (1 - 0.0167 * np.cos(arguments[:, 1:2])) * toward_sun(time_ns)
    up, moved_m = unit(ecef_m), np.zeros(ecef_m.shape)
    love = LOVE + LOVE_BY_LATITUDE * (1.5 * up[:, 2:] ** 2 - 0.5)
    for mass, body_m in (MOON_MASS, _moon_m(days, arguments)), (SUN_MASS, sun_m):
        nearness = SEMI_MAJOR_AXIS_M / np.linalg.norm(body_m, axis=1, keepdims=True)
        size_m, toward = mass * SEMI_MAJOR_AXIS_M * nearness**3, unit(body_m)
        cosine = np.vecdot(toward, up)[:, None]
        # Degree 2, equation 7.5, and degree 3, equation 7.6.
        rise = love * (1.5 * cosine**2 - 0.5) + nearness * LOVE_3 * (2.5 * cosine**3 - 1.5 * cosine)
        slide = 3 * SHIDA * cosine + nearness * SHIDA_3 * (7.5 * cosine**2 - 1.5)
        moved_m += size_m * (rise * up + slide * (toward - cosine * up))
    moved_m += _resonance_m(up, days)[:, None] * up
    tide_m: Floats = np.einsum("nij,nj->ni", enu_axes(ecef_m), moved_m)
    return tide_m


def _resonance_m(up: Floats, days: Floats) -> Floats:
    """The core's wobble makes the Earth yield less to the daily waves (equation 7.12a).

    These are K1, its companion of the Moon's node, and P1: the three over a millimetre.
    """
    hour_rad = np.radians(280.46062 + 360.98564737 * days) + np.arctan2(up[:, 1], up[:, 0])
    node_rad, sun_rad = np.radians([125.045 - 0.0529538 * days, 280.460 + 0.9856474 * days])
    wave_m = -0.01200 * np.sin(hour_rad) - 0.00173 * np.sin(hour_rad - node_rad)
    wave_m += 0.00123 * np.sin(hour_rad - 2 * sun_rad)
    rise_m: Floats = wave_m * np.sin(2 * np.arcsin(up[:, 2]))
    return rise_m


def _moon_m(days: Floats, arguments: Floats) -> Floats:
    """Earth-fixed, to about 0.1°."""
    waves = arguments @ _MOON_TERMS[:, :4].T
    lon_deg = 218.316 + 13.176396 * days + np.sin(waves) @ _MOON_TERMS[:, 4]
    lat_deg = np.sin(arguments @ _MOON_LATITUDE_TERMS[:, :4].T) @ _MOON_LATITUDE_TERMS[:, 4]
    distance_m = 1000 * (385_001 + np.cos(waves) @ _MOON_TERMS[:, 5])
    toward = from_ecliptic(days, np.radians(lon_deg), np.radians(lat_deg))
    moon_m: Floats = distance_m[:, None] * toward
    return moon_m
