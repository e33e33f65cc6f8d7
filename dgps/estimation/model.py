"""The predicted pseudorange:  P = ρ + c·dt_receiver − c·dt_satellite + I + T."""

from typing import NamedTuple

import numpy as np

from dgps.arrays import Floats, Ints, known, pick, total, zeroed
from dgps.atmosphere import (
    NIGHT,
    TROPOSPHERE_SCALE_HEIGHT_M,
    klobuchar_m,
    troposphere_mapping,
    zenith_troposphere_m,
)
from dgps.estimation.signal_grid import SignalGrid, lead_band
from dgps.geodesy import EARTH_ROTATION_RAD_PER_S, ecef_to_geodetic, enu_axes_at
from dgps.gpstime import HOUR_NS
from dgps.navigation import Navigation
from dgps.orbits.states import SatelliteStates
from dgps.repeats import remembered
from dgps.signals import SPEED_OF_LIGHT_M_PER_S

_TURN_PER_M = np.array([(0, -1, 0), (1, 0, 0), (0, 0, 0)]) * (
    EARTH_ROTATION_RAD_PER_S / SPEED_OF_LIGHT_M_PER_S
)


def at_transmission(
    navigation: Navigation, grid: SignalGrid, iod: Ints | None = None
) -> SatelliteStates:
    """(epochs, satellites): each satellite as its signal left.

    IS-GPS-200, 20.3.3.3.3.1: t = tag − P/c − dt_satellite. The receiver's clock error is in both
    the tag and P, so it drops out.
    """
    code_m = pick(grid.code_m, lead_band(grid.code_m))
    seen = known(code_m)
    epoch, column = seen.nonzero()
    flight_ns = np.rint(code_m[seen] * (1e9 / SPEED_OF_LIGHT_M_PER_S)).astype(np.int64)
    states = navigation.states(
        grid.satellites[column],
        grid.time_ns[epoch] - flight_ns,
        None if iod is None else iod[seen],
    )
    # dt_satellite is a few milliseconds at most: a straight line is true to 0.01 mm.
    states.position_m[:] -= states.velocity_m_per_s * states.clock_s[:, None]
    return states.spread(seen)


def line_of_sight(satellite_ecef_m: Floats, receiver_ecef_m: Floats) -> tuple[Floats, Floats]:
    """(epochs, satellites, 3) and (epochs, 3) -> ρ and the unit vector toward each satellite.

    IS-GPS-200, 20.3.3.4.3.4: the Earth turns while the signal flies.
    """
    toward_m = satellite_ecef_m - receiver_ecef_m[..., None, :]
    toward_m += _length(toward_m)[..., None] * (satellite_ecef_m @ _TURN_PER_M)
    range_m = _length(toward_m)
    return range_m, toward_m / range_m[..., None]


def _length(vectors: Floats) -> Floats:
    return np.sqrt(total(vectors * vectors))


class View(NamedTuple):
    """The sky from one place an epoch. Arrays are (epochs, satellites)."""

    axes: Floats  # (epochs, 3, 3) turns ECEF into ENU
    range_m: Floats  # ρ − c·dt_satellite
    toward_enu: Floats  # (epochs, satellites, 3)
    elevation_rad: Floats
    azimuth_rad: Floats
    mapping: Floats  # slant over zenith troposphere
    troposphere_m: Floats
    ionosphere_m: Floats  # on L1

    @property
    def first(self) -> "View":
        """Of views from several places."""
        return View._make([each[0] for each in self])

    @property
    def gradient(self) -> Floats:
        """(epochs, satellites, 3): how a range grows as the receiver moves east, north and up."""
        gradient = -self.toward_enu
        gradient[..., 2] -= self.troposphere_m / TROPOSPHERE_SCALE_HEIGHT_M
        return zeroed(gradient)

    def delays_m(self, dispersion: Floats) -> tuple[Floats, Floats]:
        """(epochs, satellites, bands) for code and for phase, which the ionosphere advances."""
        ionosphere_m = self.ionosphere_m[..., None] * dispersion
        troposphere_m = self.troposphere_m[..., None]
        return troposphere_m + ionosphere_m, troposphere_m - ionosphere_m


def view_from(
    ecef_m: Floats, time_ns: Ints, states: SatelliteStates, navigation: Navigation
) -> View:
    """`ecef_m` is (epochs, 3). As (places, epochs, 3) it gives every array that first axis too."""
    range_m, toward = line_of_sight(states.position_m, ecef_m)
    site = _sites(ecef_m, time_ns // HOUR_NS)
    lat_rad, lon_rad, zenith_m = site[..., 0:1], site[..., 1:2], site[..., 2:3]
    axes = site[..., 3:].reshape(*ecef_m.shape, 3)
    toward_enu = toward @ axes.mT
    elevation_rad = np.arcsin(toward_enu[..., 2] * (1 - 1e-14))  # rounding must not pass 1
    azimuth_rad = np.arctan2(toward_enu[..., 0], toward_enu[..., 1])
    time_ns = time_ns[:, None]
    mapping = troposphere_mapping(elevation_rad)
    return View(
        axes=axes,
        range_m=range_m - SPEED_OF_LIGHT_M_PER_S * states.clock_s,
        toward_enu=toward_enu,
        elevation_rad=elevation_rad,
        azimuth_rad=azimuth_rad,
        mapping=mapping,
        troposphere_m=zenith_m * mapping,
        ionosphere_m=klobuchar_m(
            navigation.klobuchar or NIGHT, time_ns, lat_rad, lon_rad, azimuth_rad, elevation_rad
        ),
    )


def _sites(ecef_m: Floats, hours: Ints) -> Floats:
    """(…, 12): latitude, longitude, the troposphere at the zenith, and the ENU axes."""
    if len(hours) > 1:
        return _site(ecef_m, hours)[0]
    # One point is worked in scalars, at a third of the cost, and a base's only once.
    each = [_site(point_m, hours.item())[0] for point_m in ecef_m.reshape(-1, 3)]
    return np.array(each).reshape(*ecef_m.shape[:-1], -1)


@remembered
def _site(ecef_m: Floats, hours: Ints | int) -> tuple[Floats]:
    """In an hour the season moves a delay by 0.1 mm."""
    lat_rad, lon_rad, height_m = ecef_to_geodetic(ecef_m)
    site = np.empty((*ecef_m.shape[:-1], 12))
    site[..., 0], site[..., 1] = lat_rad, lon_rad
    site[..., 2] = zenith_troposphere_m(hours * HOUR_NS, lat_rad, height_m)
    site[..., 3:] = enu_axes_at(lat_rad, lon_rad).reshape(*ecef_m.shape[:-1], 9)
    return (site,)


def group_delay_m(states: SatelliteStates, bands: int) -> Floats:
    """(epochs, satellites, bands); NaN where the navigation message does not give it."""
    return SPEED_OF_LIGHT_M_PER_S * states.group_delay_s[..., :bands]
