"""Models of the signal's delay in the ionosphere and the troposphere."""

import numpy as np
from numpy.typing import ArrayLike

from dgps.arrays import Floats, Ints
from dgps.ephemeris import Klobuchar
from dgps.gpstime import DAY_NS, SECOND_NS
from dgps.signals import SPEED_OF_LIGHT_M_PER_S

NIGHT = Klobuchar((0, 0, 0, 0), (0, 0, 0, 0))  # the model's constant part, until terms arrive
_NIGHT_S = 5e-9


def klobuchar_m(
    model: Klobuchar,
    time_ns: Ints,
    lat_rad: Floats,
    lon_rad: Floats,
    azimuth_rad: Floats,
    elevation_rad: Floats,
) -> Floats:
    """The delay of the code on L1 (IS-GPS-200, figure 20-4). Angles inside are semicircles."""
    if not any(model.alpha):  # as from RTCM 3, which has no such terms
        return SPEED_OF_LIGHT_M_PER_S * _NIGHT_S * obliquity(elevation_rad)
    central = 0.0137 / (np.abs(elevation_rad) / np.pi + 0.11) - 0.022
    lat = np.minimum(np.maximum(lat_rad / np.pi + central * np.cos(azimuth_rad), -0.416), 0.416)
    lon = lon_rad / np.pi + central * np.sin(azimuth_rad) / np.cos(lat * np.pi)
    magnetic_lat = lat + 0.064 * np.cos((lon - 1.617) * np.pi)
    local_s = (43_200 * lon + time_ns % DAY_NS / SECOND_NS) % 86_400
    amplitude_s = np.maximum(_cubic(model.alpha, magnetic_lat), 0)
    period_s = np.maximum(_cubic(model.beta, magnetic_lat), 72_000)
    x2 = (2 * np.pi * (local_s - 50_400) / period_s) ** 2
    day_s = amplitude_s * (1 - x2 / 2 + x2 * x2 / 24) * (x2 < 1.57**2)
    delay_m: Floats = SPEED_OF_LIGHT_M_PER_S * obliquity(elevation_rad) * (_NIGHT_S + day_s)
    return delay_m


def obliquity(elevation_rad: Floats) -> Floats:
    """Slant over vertical ionosphere (IS-GPS-200, figure 20-4)."""
    below_zenith = 0.53 - elevation_rad / np.pi
    return 1 + 16 * below_zenith * below_zenith * below_zenith


def _cubic(terms: tuple[float, float, float, float], x: Floats) -> Floats:
    return terms[0] + x * (terms[1] + x * (terms[2] + x * terms[3]))


# RTCA DO-229, table A-2, at latitudes 15° to 75°: pressure (hPa), temperature (K), water vapour
# (hPa), temperature lapse (K/m) and vapour lapse.
_WEATHER_LAT_DEG = np.arange(15.0, 76, 15)
_MEAN_WEATHER = np.array(
    [
        (1013.25, 299.65, 26.31, 6.30e-3, 2.77),
        (1017.25, 294.15, 21.79, 6.05e-3, 3.15),
        (1015.75, 283.15, 11.66, 5.58e-3, 2.57),
        (1011.75, 272.15, 6.78, 5.39e-3, 1.81),
        (1013.00, 263.65, 4.11, 4.53e-3, 1.55),
    ]
)
_SEASONAL_WEATHER = np.array(
    [
        (0.00, 0.0, 0.00, 0.00e-3, 0.00),
        (-3.75, 7.0, 8.85, 0.25e-3, 0.33),
        (-2.25, 11.0, 7.24, 0.32e-3, 0.46),
        (-1.75, 15.0, 5.36, 0.81e-3, 0.74),
        (-0.50, 14.5, 3.39, 0.62e-3, 0.30),
    ]
)
_GAS_J_PER_KG_K = 287.054
_GRAVITY_M_PER_S2 = 9.80665
_MEAN_GRAVITY_M_PER_S2 = 9.784
TROPOSPHERE_SCALE_HEIGHT_M = 7500.0  # the zenith delay falls by 1/e in about this height


def zenith_troposphere_m(time_ns: ArrayLike, lat_rad: ArrayLike, height_m: ArrayLike) -> Floats:
    """Dry plus wet delay in the standard weather of that place and season (DO-229, A.4.2.4)."""
    # GPS time began on 6 January. The coldest day is the 28th, and in the south the 211th.
    day = np.divide(time_ns, DAY_NS) + (6 - 28) - (211 - 28) * np.less(lat_rad, 0)
    season = np.cos(2 * np.pi / 365.25 * day)
    lat_deg = np.minimum(np.maximum(np.abs(np.degrees(lat_rad)), 15.0), 75.0)
    share = np.maximum(1 - np.abs(lat_deg[..., None] - _WEATHER_LAT_DEG) / 15, 0.0)  # of each row
    weather = share @ _MEAN_WEATHER - (share @ _SEASONAL_WEATHER) * season[..., None]
    pressure, kelvin, vapour, lapse, vapour_lapse = weather.transpose(-1, *range(weather.ndim - 1))
    dry_m = 77.604e-6 * _GAS_J_PER_KG_K * pressure / _MEAN_GRAVITY_M_PER_S2
    wet_m = (0.382 * _GAS_J_PER_KG_K * vapour / kelvin) / (
        _MEAN_GRAVITY_M_PER_S2 * (vapour_lapse + 1) - lapse * _GAS_J_PER_KG_K
    )
    cooling = np.maximum(1 - lapse * np.maximum(height_m, -1000.0) / kelvin, 0.0)
    power = _GRAVITY_M_PER_S2 / (_GAS_J_PER_KG_K * lapse)
    delay_m: Floats = dry_m * cooling**power + wet_m * cooling ** ((vapour_lapse + 1) * power - 1)
    return delay_m


def troposphere_mapping(elevation_rad: Floats) -> Floats:
    """Slant over zenith delay (Black and Eisner; DO-229, A.4.2.4)."""
    mapping: Floats = 1.001 / np.sqrt(0.002001 + np.sin(elevation_rad) ** 2)
    return mapping
