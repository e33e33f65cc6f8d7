"""The solid Earth tide, which moves the ground by up to 0.3 m from its surveyed place.

It cancels over a baseline and drowns in a standalone fix, so only state-space corrections need it.
"""

import numpy as np

from dgps.arrays import Floats, Ints
from dgps.geodesy import SEMI_MAJOR_AXIS_M, enu_axes
from dgps.orbits.antenna import days_since_j2000, from_ecliptic, toward_sun, unit

LOVE, SHIDA = 0.6078, 0.0847
MOON_MASS, SUN_MASS = 0.0123000371, 332_946.0  # in Earths
SUN_M = 1.496e11


def tide_enu_m(ecef_m: Floats, time_ns: Ints) -> Floats:
    """(n, 3) and (n,) -> (n, 3), to about 2 cm (IERS Conventions 2010, equation 7.5)."""
    up, moved_m = unit(ecef_m), np.zeros(ecef_m.shape)
    for mass, body_m in (MOON_MASS, _moon_m(time_ns)), (SUN_MASS, SUN_M * toward_sun(time_ns)):
        toward = unit(body_m)
        cosine = np.sum(toward * up, axis=1, keepdims=True)
        size_m = mass * SEMI_MAJOR_AXIS_M**4 / np.linalg.norm(body_m, axis=1, keepdims=True) ** 3
        moved_m += size_m * LOVE * (1.5 * cosine**2 - 0.5) * up
        moved_m += size_m * 3 * SHIDA * cosine * (toward - cosine * up)
    tide_m: Floats = np.einsum("nij,nj->ni", enu_axes(ecef_m), moved_m)
    return tide_m


def _moon_m(time_ns: Ints) -> Floats:
    """Earth-fixed, to about 1°: the mean orbit with its largest terms."""
    days = days_since_j2000(time_ns)
    mean, anomaly, from_node, elongation = np.radians(
        [
            218.316 + 13.176396 * days,
            134.963 + 13.064993 * days,
            93.272 + 13.229350 * days,
            297.850 + 12.190749 * days,
        ]
    )
    waves = np.array([anomaly, 2 * elongation - anomaly, 2 * elongation]).T
    longitude_rad = mean + np.sin(waves) @ np.radians([6.289, 1.274, 0.658])
    distance_m = 385_001e3 - np.cos(waves) @ [20_905e3, 3699e3, 2956e3]
    toward = from_ecliptic(days, longitude_rad, np.radians(5.128) * np.sin(from_node))
    moon_m: Floats = distance_m[:, None] * toward
    return moon_m
