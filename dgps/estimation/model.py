"""The range equation, and the sky as a receiver sees it.

    P = ρ + c·dt_receiver − c·dt_satellite + I + T

`at_transmission` places the satellites, `view_from` works out each term for a receiver's place,
and `predict_range` adds them up.
"""

from typing import NamedTuple

import cython
import numpy as np
from cython.cimports.libc.math import asin, atan2, isnan, sqrt

from dgps.arrays import Floats, Ints, check_shapes, filled
from dgps.atmosphere import NIGHT, TROPOSPHERE_SCALE_HEIGHT_M
from dgps.estimation.signal_grid import SignalGrid
from dgps.geodesy import EARTH_ROTATION_RAD_PER_S, ecef_to_geodetic, enu_axes_at
from dgps.gpstime import DAY_NS
from dgps.navigation import Navigation
from dgps.orbits.states import SatelliteStates
from dgps.signals import SPEED_OF_LIGHT_M_PER_S

if not cython.compiled:
    from dgps.atmosphere import Ionosphere, Troposphere
    from dgps.compiled import (
        ConstFloats1,
        ConstFloats2,
        ConstFloats3,
        ConstInts1,
        Floats2,
        Floats3,
        Ints2,
    )

_LIGHT_M_PER_S = cython.declare(cython.double, SPEED_OF_LIGHT_M_PER_S)
_TURN_RAD_PER_M = cython.declare(cython.double, EARTH_ROTATION_RAD_PER_S / SPEED_OF_LIGHT_M_PER_S)
_SCALE_HEIGHT_M = cython.declare(cython.double, TROPOSPHERE_SCALE_HEIGHT_M)
_DAY_NS = cython.declare(cython.longlong, DAY_NS)


def predict_range(
    view: "View",
    dispersion: Floats,
    group_delay_m: Floats | None = None,
    receiver_clock_m: Floats | None = None,
    *,
    atmosphere: cython.bint = True,
) -> tuple[Floats, Floats]:
    """The code and the phase that a receiver should measure, (epochs, satellites, bands).

    `dispersion` (satellites, bands) is each band's ionosphere over that of L1. The group delay
    (epochs, satellites, bands) and the clock (epochs,) are zero if not given, as is a group delay
    that is not known. A base leaves the `atmosphere` out, so that it stays in its corrections.
    """
    shape = *view.distance_m.shape, dispersion.shape[1]
    predicted = np.empty((2, *shape))
    code_m: Floats3 = predicted[0]
    phase_m: Floats3 = predicted[1]
    distance_m: ConstFloats2 = view.distance_m
    satellite_clock_m: ConstFloats2 = view.satellite_clock_m
    troposphere_m: ConstFloats2 = view.troposphere_m
    ionosphere_m: ConstFloats2 = view.ionosphere_m
    factor: ConstFloats2 = dispersion
    clock_m: ConstFloats1 = np.zeros(shape[0]) if receiver_clock_m is None else receiver_clock_m
    delay_m: ConstFloats3 = np.zeros(shape) if group_delay_m is None else group_delay_m
    check_shapes(clock_m.shape[0] == code_m.shape[0] and factor.shape[0] == code_m.shape[1])
    check_shapes(group_delay_m is None or group_delay_m.shape == shape)

    for e in range(code_m.shape[0]):
        for s in range(code_m.shape[1]):
            rho = distance_m[e, s]
            c_dt_receiver, c_dt_satellite = clock_m[e], satellite_clock_m[e, s]
            t = troposphere_m[e, s] if atmosphere else 0.0
            for band in range(code_m.shape[2]):
                i = ionosphere_m[e, s] * factor[s, band] if atmosphere else 0.0
                tgd = 0.0 if isnan(delay_m[e, s, band]) else delay_m[e, s, band]
                code_m[e, s, band] = rho + c_dt_receiver - c_dt_satellite + i + t + tgd
                phase_m[e, s, band] = rho + c_dt_receiver - c_dt_satellite - i + t
    return predicted[0], predicted[1]


class View(NamedTuple):
    """The sky from one place an epoch. Arrays are (epochs, satellites), NaN without an orbit."""

    axes: Floats  # (epochs, 3, 3) turns ECEF into ENU
    distance_m: Floats  # ρ
    satellite_clock_m: Floats  # c·dt_satellite
    toward_enu: Floats  # (epochs, satellites, 3)
    elevation_rad: Floats
    azimuth_rad: Floats
    mapping: Floats  # slant over zenith delay of the water vapour, which is what the model misses
    troposphere_m: Floats
    ionosphere_m: Floats  # on L1

    @property
    def range_m(self) -> Floats:
        """What a perfect receiver would measure in a vacuum."""
        return self.distance_m - self.satellite_clock_m

    @property
    def gradient(self) -> Floats:
        """(epochs, satellites, 3): how a range grows as the receiver moves east, north and up."""
        gradients = -self.toward_enu
        gradient: Floats3 = gradients
        troposphere_m: ConstFloats2 = self.troposphere_m
        for e in range(gradient.shape[0]):
            for s in range(gradient.shape[1]):
                gradient[e, s, 2] -= troposphere_m[e, s] / _SCALE_HEIGHT_M
                for axis in range(3):
                    if isnan(gradient[e, s, axis]):
                        gradient[e, s, axis] = 0.0
        return gradients

    def delays_m(self, dispersion: Floats) -> tuple[Floats, Floats]:
        """(epochs, satellites, bands) for code and for phase, which the ionosphere advances."""
        ionosphere_m = self.ionosphere_m[..., None] * dispersion
        troposphere_m = self.troposphere_m[..., None]
        return troposphere_m + ionosphere_m, troposphere_m - ionosphere_m


def at_transmission(
    navigation: Navigation, grid: SignalGrid, iod: Ints | None = None
) -> SatelliteStates:
    """(epochs, satellites): each satellite as its signal left.

    IS-GPS-200, 20.3.3.3.3.1: t = tag − P/c − dt_satellite. The receiver's clock error is in both
    the tag and P, so it drops out.
    """
    code_m: ConstFloats3 = grid.code_m
    satellites: ConstInts1 = grid.satellites
    tag_ns: ConstInts1 = grid.time_ns
    epochs, columns = code_m.shape[0], code_m.shape[1]
    asked = np.zeros((2, epochs, columns), np.int64)  # no satellite has the number 0
    satellite: Ints2 = asked[0]
    sent_ns: Ints2 = asked[1]
    for e in range(epochs):
        for s in range(columns):
            for band in range(code_m.shape[2]):
                if 0 < code_m[e, s, band] < 1e15:
                    flight_ns = code_m[e, s, band] / _LIGHT_M_PER_S * 1e9
                    satellite[e, s] = satellites[s]
                    sent_ns[e, s] = tag_ns[e] - cython.cast(cython.longlong, flight_ns + 0.5)
                    break
    named = None if iod is None else iod.ravel()
    states = navigation.states(asked[0].ravel(), asked[1].ravel(), named)

    position_m: Floats2 = states.position_m
    velocity_m_per_s: ConstFloats2 = states.velocity_m_per_s
    clock_s: ConstFloats1 = states.clock_s
    # dt_satellite is a few milliseconds at most: a straight line is true to 0.01 mm.
    for n in range(len(clock_s)):
        for axis in range(3):
            position_m[n, axis] -= velocity_m_per_s[n, axis] * clock_s[n]
    return states.reshape(epochs, columns)


def view_from(
    ecef_m: Floats, time_ns: Ints, states: SatelliteStates, navigation: Navigation
) -> View:
    """`ecef_m` is (epochs, 3)."""
    geodetic = ecef_to_geodetic(ecef_m)
    shape = states.clock_s.shape
    check_shapes(ecef_m.shape == (shape[0], 3) and len(time_ns) == shape[0])
    terms = filled((6, *shape), np.nan)
    view = View(
        axes=enu_axes_at(geodetic[0], geodetic[1]),
        distance_m=terms[0],
        satellite_clock_m=SPEED_OF_LIGHT_M_PER_S * states.clock_s,
        toward_enu=filled((*shape, 3), np.nan),
        elevation_rad=terms[1],
        azimuth_rad=terms[2],
        mapping=terms[3],
        troposphere_m=terms[4],
        ionosphere_m=terms[5],
    )
    place_m: ConstFloats2 = ecef_m
    lat_rad: ConstFloats1 = geodetic[0]
    lon_rad: ConstFloats1 = geodetic[1]
    height_m: ConstFloats1 = geodetic[2]
    now_ns: ConstInts1 = time_ns
    satellite_m: ConstFloats3 = states.position_m
    axes: Floats3 = view.axes
    enu: Floats3 = view.toward_enu
    distance_m: Floats2 = view.distance_m
    elevation_rad: Floats2 = view.elevation_rad
    azimuth_rad: Floats2 = view.azimuth_rad
    mapping: Floats2 = view.mapping
    troposphere_m: Floats2 = view.troposphere_m
    ionosphere_m: Floats2 = view.ionosphere_m

    ionosphere, troposphere = Ionosphere(navigation.klobuchar or NIGHT), Troposphere()
    for e in range(distance_m.shape[0]):
        if isnan(height_m[e]):
            continue
        troposphere.move_to(now_ns[e], lat_rad[e], height_m[e])
        time_of_day_s = now_ns[e] % _DAY_NS / 1e9
        for s in range(distance_m.shape[1]):
            if isnan(satellite_m[e, s, 0]):
                continue
            distance_m[e, s], x, y, z = toward_satellite(
                satellite_m, e, s, place_m[e, 0], place_m[e, 1], place_m[e, 2]
            )
            for axis in range(3):
                enu[e, s, axis] = axes[e, axis, 0] * x + axes[e, axis, 1] * y + axes[e, axis, 2] * z
            up = min(max(enu[e, s, 2], -1.0), 1.0)
            elevation_rad[e, s], azimuth_rad[e, s] = asin(up), atan2(enu[e, s, 0], enu[e, s, 1])
            mapping[e, s] = troposphere.wet_mapping(up)
            troposphere_m[e, s] = (
                troposphere.dry_m * troposphere.dry_mapping(up) + troposphere.wet_m * mapping[e, s]
            )
            ionosphere_m[e, s] = ionosphere.delay_m(
                time_of_day_s, lat_rad[e], lon_rad[e], azimuth_rad[e, s], elevation_rad[e, s]
            )
    return view


@cython.ccall
def toward_satellite(
    satellite_ecef_m: ConstFloats3,
    epoch: cython.longlong,
    column: cython.longlong,
    x: float,
    y: float,
    z: float,
) -> tuple[float, float, float, float]:
    """ρ and the unit vector from a receiver at x, y, z to one satellite at its transmission.

    IS-GPS-200, 20.3.3.4.3.4: the Earth turns while the signal flies.
    """
    from_x, from_y = satellite_ecef_m[epoch, column, 0], satellite_ecef_m[epoch, column, 1]
    dx, dy, dz = from_x - x, from_y - y, satellite_ecef_m[epoch, column, 2] - z
    turn_rad = _TURN_RAD_PER_M * sqrt(dx * dx + dy * dy + dz * dz)
    dx, dy = dx + turn_rad * from_y, dy - turn_rad * from_x
    distance_m = sqrt(dx * dx + dy * dy + dz * dz)
    return distance_m, dx / distance_m, dy / distance_m, dz / distance_m


def line_of_sight(satellite_ecef_m: Floats, receiver_ecef_m: Floats) -> tuple[Floats, Floats]:
    """(epochs, satellites, 3) and (epochs, 3) -> ρ and the unit vector toward each satellite."""
    check_shapes(receiver_ecef_m.shape == (len(satellite_ecef_m), 3))
    satellite_m: ConstFloats3 = satellite_ecef_m
    place_m: ConstFloats2 = receiver_ecef_m
    sights = np.empty((satellite_m.shape[0], satellite_m.shape[1], 4))
    out: Floats3 = sights
    for e in range(out.shape[0]):
        for s in range(out.shape[1]):
            out[e, s, 0], out[e, s, 1], out[e, s, 2], out[e, s, 3] = toward_satellite(
                satellite_m, e, s, place_m[e, 0], place_m[e, 1], place_m[e, 2]
            )
    return sights[..., 0], sights[..., 1:]


def group_delay_m(states: SatelliteStates, bands: cython.int) -> Floats:
    """(epochs, satellites, bands); NaN where the navigation message does not give it."""
    return SPEED_OF_LIGHT_M_PER_S * states.group_delay_s[..., :bands]
