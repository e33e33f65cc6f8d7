"""The ionosphere as spherical harmonics on a thin shell that turns with the Sun (IGS SSR 1.00)."""

from functools import cache

import numpy as np

from dgps.arrays import Bools, Floats, Ints, zeroed
from dgps.corrections import VtecLayer
from dgps.geodesy import enu_axes
from dgps.gpstime import DAY_NS, HOUR_NS
from dgps.signals import L1_HZ

EARTH_RADIUS_M = 6_370_000.0
L1_M_PER_TECU = 40.3e16 / L1_HZ**2


def sun_turn_rad(time_ns: Ints | int) -> Floats:
    """Added to a longitude, it gives the shell's, which is 0 where the local time is 14:00."""
    return np.asarray((time_ns - 14 * HOUR_NS) % DAY_NS * (2 * np.pi / DAY_NS))


def pierce(
    ecef_m: Floats, toward_enu: Floats, time_ns: Ints | int, height_m: float
) -> tuple[Floats, Floats, Floats]:
    """Where rays (n, rays, 3) from places (n, 3) cross the shell.

    Returns the sine of the latitude, the shell's longitude, and metres on L1 for a vertical TECU.
    """
    toward = toward_enu @ enu_axes(ecef_m)
    along_m = np.einsum("nri,ni->nr", toward, ecef_m)
    radius_m = EARTH_RADIUS_M + height_m
    missed_m2 = np.einsum("ni,ni->n", ecef_m, ecef_m)[:, None] - along_m**2
    # A ray from above the shell may miss it: let that one graze it.
    chord_m = np.sqrt(np.maximum(radius_m**2 - missed_m2, (radius_m / 10) ** 2))
    point = (ecef_m[:, None] + (chord_m - along_m)[..., None] * toward) / radius_m
    lon_rad = np.arctan2(point[..., 1], point[..., 0]) + sun_turn_rad(time_ns)[..., None]
    return point[..., 2].clip(-1, 1), lon_rad, L1_M_PER_TECU * radius_m / chord_m


def harmonics(sin_lat: Floats, lon_rad: Floats, degree: int) -> Floats:
    """(..., (degree + 1)²): the fully normalised functions, in the order of `terms_tecu`."""
    shape, size = sin_lat.shape, degree + 1
    sin_lat, lon_rad = zeroed(sin_lat).ravel(), zeroed(lon_rad).ravel()
    m = np.arange(size)[:, None]
    sectoral = np.cumprod(np.sqrt((2 * m + 1) / np.maximum(2 * m, 1) * (1 + (m == 1))), axis=0)
    legendre = np.zeros((size, size, len(sin_lat)))
    legendre[m[:, 0], m[:, 0]] = sectoral * np.sqrt(1 - sin_lat**2) ** m
    for n in range(1, size):  # Holmes and Featherstone (2002), equation 11
        k = m[:n]
        before = np.sqrt(((n - 1) ** 2 - k**2) / abs(4 * (n - 1) ** 2 - 1)) * legendre[n - 2, :n]
        gain = np.sqrt((4 * n**2 - 1) / (n**2 - k**2))
        legendre[n, :n] = gain * (sin_lat * legendre[n - 1, :n] - before)
    waves = np.stack([np.cos(m * lon_rad), np.sin(m * lon_rad)])
    degrees, part, order = np.nonzero(_exists(degree))
    functions: Floats = (legendre[degrees, order] * waves[part, order]).T.reshape(*shape, size**2)
    return functions


def term_degrees(degree: int) -> Ints:
    return np.nonzero(_exists(degree))[0]


def terms_tecu(layer: VtecLayer, degree: int) -> Floats:
    """A layer of this degree or less, as one vector."""
    grid = np.zeros(_exists(degree).shape)
    for part, terms in enumerate((layer.cosine_tecu, layer.sine_tecu)):
        terms = terms[:, : degree + 1]
        grid[: len(terms), part, : terms.shape[1]] = terms
    return grid[_exists(degree)]


def layer_of(terms: Floats, height_m: float) -> VtecLayer:
    exists = _exists(round(len(terms) ** 0.5) - 1)
    grid = np.zeros(exists.shape)
    grid[exists] = terms
    return VtecLayer(height_m=height_m, cosine_tecu=grid[:, 0], sine_tecu=grid[:, 1])


@cache
def _exists(degree: int) -> Bools:
    """[degree, cosine or sine, order]"""
    n, part, m = np.indices((degree + 1, 2, degree + 1))
    exists: Bools = (part <= m) & (m <= n)
    return exists
