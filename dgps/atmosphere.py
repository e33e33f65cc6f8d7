"""Models of the signal's delay in the ionosphere and the troposphere."""

import math

import cython
import numpy as np
from cython.cimports.libc.math import cos, fabs, floor, sin
from numpy.typing import ArrayLike

from dgps.arrays import Floats
from dgps.ephemeris import Klobuchar
from dgps.gpstime import DAY_NS, SECOND_NS
from dgps.signals import SPEED_OF_LIGHT_M_PER_S

if not cython.compiled:
    from dgps.compiled import Floats1, Matrix

NIGHT = Klobuchar((0, 0, 0, 0), (0, 0, 0, 0))  # the model's constant part, until terms arrive
TROPOSPHERE_SCALE_HEIGHT_M = 7500.0  # the zenith delay falls by 1/e in about this height

_PI = cython.declare(cython.double, math.pi)
_LIGHT_M_PER_S = cython.declare(cython.double, SPEED_OF_LIGHT_M_PER_S)
_NIGHT_S = cython.declare(cython.double, 5e-9)


@cython.final
@cython.cclass
class Ionosphere:
    """Klobuchar's model (IS-GPS-200, figure 20-4), without the two steps that the figure has."""

    def __init__(self, model: Klobuchar) -> None:
        self._a0, self._a1, self._a2, self._a3 = model.alpha
        self._b0, self._b1, self._b2, self._b3 = model.beta
        self._has_terms = any(model.alpha)  # RTCM 3 carries none

    @cython.ccall
    def delay_m(
        self,
        time_of_day_s: float,
        lat_rad: float,
        lon_rad: float,
        azimuth_rad: float,
        elevation_rad: float,
    ) -> float:
        """Of the code on L1. Angles inside are semicircles."""
        slant_m_per_s = _LIGHT_M_PER_S * obliquity_at(elevation_rad)
        if not self._has_terms:
            return slant_m_per_s * _NIGHT_S
        central = 0.0137 / (fabs(elevation_rad) / _PI + 0.11) - 0.022
        lat = min(max(lat_rad / _PI + central * cos(azimuth_rad), -0.416), 0.416)
        lon = lon_rad / _PI + central * sin(azimuth_rad) / cos(lat * _PI)
        m = lat + 0.064 * cos((lon - 1.617) * _PI)  # the magnetic latitude
        amplitude_s = max(self._a0 + m * (self._a1 + m * (self._a2 + m * self._a3)), 0.0)
        period_s = max(self._b0 + m * (self._b1 + m * (self._b2 + m * self._b3)), 72_000.0)
        # From the nearest peak at 14:00 local time, so that a long evening outlasts midnight.
        from_peak_s = 43_200 * lon + time_of_day_s - 50_400
        from_peak_s -= 86_400 * floor(from_peak_s / 86_400 + 0.5)
        x = 2 * _PI * from_peak_s / period_s
        # The figure cuts the series at 1.57, a step that would pass for a slip. This is its zero.
        day_s = amplitude_s * (1 - x**2 / 2 + x**4 / 24) if fabs(x) < 1.59245 else 0.0
        return slant_m_per_s * (_NIGHT_S + day_s)


def klobuchar_m(
    model: Klobuchar,
    time_ns: ArrayLike,
    lat_rad: ArrayLike,
    lon_rad: ArrayLike,
    azimuth_rad: ArrayLike,
    elevation_rad: ArrayLike,
) -> Floats:
    """`Ionosphere.delay_m` for arrays."""
    time_of_day_s = np.asarray(time_ns) % DAY_NS / SECOND_NS
    each = np.vectorize(Ionosphere(model).delay_m, [float])
    return np.asarray(each(time_of_day_s, lat_rad, lon_rad, azimuth_rad, elevation_rad))


def obliquity(elevation_rad: ArrayLike) -> Floats:
    """Slant over vertical ionosphere."""
    factors = np.array(elevation_rad, float, order="C")
    each: Floats1 = factors.reshape(-1)
    for n in range(len(each)):
        each[n] = obliquity_at(each[n])
    return factors


@cython.ccall
def obliquity_at(elevation_rad: float) -> float:
    below_zenith = 0.53 - elevation_rad / _PI
    return 1 + 16 * below_zenith * below_zenith * below_zenith


# At latitudes 15° to 75°: the yearly mean, and how far below it the coldest day is. The weather is
# table A-2 of RTCA DO-229, and the mappings are tables 3 and 4 of Niell (1996).
_CLIMATE = [
    ((1013.25, 1017.25, 1015.75, 1011.75, 1013.00), (0, -3.75, -2.25, -1.75, -0.50)),  # hPa
    ((299.65, 294.15, 283.15, 272.15, 263.65), (0, 7.0, 11.0, 15.0, 14.5)),  # K
    ((26.31, 21.79, 11.66, 6.78, 4.11), (0, 8.85, 7.24, 5.36, 3.39)),  # water vapour, hPa
    ((6.30e-3, 6.05e-3, 5.58e-3, 5.39e-3, 4.53e-3), (0, 0.25e-3, 0.32e-3, 0.81e-3, 0.62e-3)),  # K/m
    ((2.77, 3.15, 2.57, 1.81, 1.55), (0, 0.33, 0.46, 0.74, 0.30)),  # the vapour's lapse
    (  # the dry mapping's a, b and c
        (1.2769934e-3, 1.2683230e-3, 1.2465397e-3, 1.2196049e-3, 1.2045996e-3),
        (0, 1.2709626e-5, 2.6523662e-5, 3.4000452e-5, 4.1202191e-5),
    ),
    (
        (2.9153695e-3, 2.9152299e-3, 2.9288445e-3, 2.9022565e-3, 2.9024912e-3),
        (0, 2.1414979e-5, 3.0160779e-5, 7.2562722e-5, 11.723375e-5),
    ),
    (
        (62.610505e-3, 62.837393e-3, 63.721774e-3, 63.824265e-3, 64.258455e-3),
        (0, 9.0128400e-5, 4.3497037e-5, 84.795348e-5, 170.37206e-5),
    ),
    # The wet mapping's, which have no season.
    ((5.8021897e-4, 5.6794847e-4, 5.8118019e-4, 5.9727542e-4, 6.1641693e-4), (0, 0, 0, 0, 0)),
    ((1.4275268e-3, 1.5138625e-3, 1.4572752e-3, 1.5007428e-3, 1.7599082e-3), (0, 0, 0, 0, 0)),
    ((4.3472961e-2, 4.6729510e-2, 4.3908931e-2, 4.4626982e-2, 5.4736038e-2), (0, 0, 0, 0, 0)),
]
_MEAN = cython.declare(Matrix, np.array([mean for mean, _ in _CLIMATE], float))
_SWING = cython.declare(Matrix, np.array([swing for _, swing in _CLIMATE], float))
_GAS_J_PER_KG_K = cython.declare(cython.double, 287.054)
_GRAVITY_M_PER_S2 = cython.declare(cython.double, 9.80665)
_MEAN_GRAVITY_M_PER_S2 = cython.declare(cython.double, 9.784)
_LOWEST_SINE = cython.declare(cython.double, math.sin(math.radians(2)))  # Niell's fit ends at 3°


@cython.final
@cython.cclass
class Troposphere:
    """The standard weather of a place and season (DO-229, A.4.2.4), mapped after Niell (1996)."""

    def __init__(self) -> None:
        self.dry_m = self.wet_m = 0.0  # at the zenith

    @cython.ccall
    def move_to(self, time_ns: cython.longlong, lat_rad: float, height_m: float) -> None:
        # GPS time began on 6 January. The coldest day is the 28th, and in the south the 211th.
        day = time_ns / 86_400e9 + 6 - (211 if lat_rad < 0 else 28)
        self._season = cos(2 * _PI * day / 365.25)
        rows = fabs(lat_rad) * 12 / _PI - 1
        self._row = 0
        while self._row < 3 and rows > self._row + 1:
            self._row += 1
        self._share = min(max(rows - self._row, 0.0), 1.0)

        pressure, kelvin, vapour = self._look_up(0), self._look_up(1), self._look_up(2)
        lapse, vapour_lapse = self._look_up(3), self._look_up(4)
        height_m = min(max(height_m, -1000.0), 100e3)
        cooling = max(1 - lapse * height_m / kelvin, 0.0)
        power = _GRAVITY_M_PER_S2 / (_GAS_J_PER_KG_K * lapse)
        self.dry_m = 77.604e-6 * _GAS_J_PER_KG_K * pressure / _MEAN_GRAVITY_M_PER_S2
        self.dry_m *= cooling**power
        self.wet_m = 0.382 * _GAS_J_PER_KG_K * vapour / kelvin
        self.wet_m /= _MEAN_GRAVITY_M_PER_S2 * (vapour_lapse + 1) - lapse * _GAS_J_PER_KG_K
        self.wet_m *= cooling ** ((vapour_lapse + 1) * power - 1)

        self._height_km = height_m / 1000
        self._dry_a, self._dry_b, self._dry_c = self._look_up(5), self._look_up(6), self._look_up(7)
        self._wet_a, self._wet_b = self._look_up(8), self._look_up(9)
        self._wet_c = self._look_up(10)

    @cython.ccall
    def dry_mapping(self, sin_elevation: float) -> float:
        """Slant over zenith delay."""
        sine = max(sin_elevation, _LOWEST_SINE)
        per_km = 1 / sine - _fraction(sine, 2.53e-5, 5.49e-3, 1.14e-3)
        return _fraction(sine, self._dry_a, self._dry_b, self._dry_c) + per_km * self._height_km

    @cython.ccall
    def wet_mapping(self, sin_elevation: float) -> float:
        return _fraction(max(sin_elevation, _LOWEST_SINE), self._wet_a, self._wet_b, self._wet_c)

    @cython.cfunc
    def _look_up(self, term: cython.int) -> float:
        lower: float = _MEAN[term, self._row] - _SWING[term, self._row] * self._season
        higher: float = _MEAN[term, self._row + 1] - _SWING[term, self._row + 1] * self._season
        return lower + (higher - lower) * self._share


def troposphere_m(
    time_ns: ArrayLike, lat_rad: ArrayLike, height_m: ArrayLike, elevation_rad: ArrayLike
) -> Floats:
    """The slant delay of `Troposphere`, for arrays."""
    model = Troposphere()

    def delay_m(now_ns: cython.longlong, lat: float, height: float, sine: float) -> float:
        model.move_to(now_ns, lat, height)
        return model.dry_m * model.dry_mapping(sine) + model.wet_m * model.wet_mapping(sine)

    each = np.vectorize(delay_m, [float])
    return np.asarray(each(time_ns, lat_rad, height_m, np.sin(elevation_rad)))


@cython.cfunc
def _fraction(sine: float, a: float, b: float, c: float) -> float:
    """Marini's continued fraction, made 1 at the zenith."""
    return (1 + a / (1 + b / (1 + c))) / (sine + a / (sine + b / (sine + c)))
