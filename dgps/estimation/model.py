"""The range equation, and the sky as a receiver sees it.

    P = ρ + c·dt_receiver − c·dt_satellite + I + T

`at_transmission` places the satellites, `view_from` works out each term for a receiver's place,
and `range_equation` adds them up for one signal, or `predict_range` for a whole block.
"""

from dataclasses import dataclass

import cython
import numpy as np
from cython.cimports.libc.math import asin, atan2, isnan, sqrt

from dgps.arrays import Floats, check_shapes
from dgps.atmosphere import NIGHT, TROPOSPHERE_SCALE_HEIGHT_M
from dgps.geodesy import EARTH_ROTATION_RAD_PER_S
from dgps.gpstime import DAY_NS
from dgps.navigation import Navigation
from dgps.orbits.states import ANY_IOD, SatelliteStates
from dgps.signals import SPEED_OF_LIGHT_M_PER_S

if not cython.compiled:
    from dgps.arrays import Record
    from dgps.atmosphere import Ionosphere, Troposphere
    from dgps.compiled import (
        ConstFloats1,
        ConstFloats2,
        ConstFloats3,
        ConstInts1,
        ConstInts2,
        Floats2,
        Floats3,
        Floats4,
        Ints3,
    )
    from dgps.estimation.room import floats2, floats3
    from dgps.estimation.signal_grid import SignalGrid
    from dgps.geodesy import geodetic_of, set_enu_axes

_LIGHT_M_PER_S = cython.declare(cython.double, SPEED_OF_LIGHT_M_PER_S)
_TURN_RAD_PER_M = cython.declare(cython.double, EARTH_ROTATION_RAD_PER_S / SPEED_OF_LIGHT_M_PER_S)
_SCALE_HEIGHT_M = cython.declare(cython.double, TROPOSPHERE_SCALE_HEIGHT_M)
_NAN = cython.declare(cython.double, np.nan)
_ANY_IOD = cython.declare(cython.int, ANY_IOD)
_DAY_NS = cython.declare(cython.longlong, DAY_NS)


@cython.final
@cython.cclass
@dataclass(eq=False, repr=False)
class View(Record):
    """The sky from one place an epoch. Arrays are (epochs, satellites), NaN without an orbit."""

    axes: Floats3  # (epochs, 3, 3) turns ECEF into ENU
    toward_enu: Floats3  # (epochs, satellites, 3)
    gradient: Floats3  # how a range grows as the receiver moves east, north and up; never NaN
    distance_m: Floats2  # ρ
    satellite_clock_m: Floats2  # c·dt_satellite
    elevation_rad: Floats2
    azimuth_rad: Floats2
    mapping: Floats2  # slant over zenith delay of the water vapour, which is what the model misses
    troposphere_m: Floats2
    ionosphere_m: Floats2  # on L1

    @property
    def range_m(self) -> Floats:
        """What a perfect receiver would measure in a vacuum."""
        return np.subtract(self.distance_m, self.satellite_clock_m)

    def delays_m(self, dispersion: Floats) -> tuple[Floats, Floats]:
        """(epochs, satellites, bands) for code and for phase, which the ionosphere advances."""
        ionosphere_m = np.asarray(self.ionosphere_m)[..., None] * dispersion
        troposphere_m = np.asarray(self.troposphere_m)[..., None]
        return troposphere_m + ionosphere_m, troposphere_m - ionosphere_m


@cython.ccall
@cython.exceptval(check=False)
def range_equation(
    view: View,
    epoch: cython.longlong,
    column: cython.longlong,
    dispersion: float,
    group_delay_m: float,
    receiver_clock_m: float,
    atmosphere: cython.bint,
) -> tuple[float, float]:
    """The code and the phase that a receiver should measure of one signal.

    `dispersion` is the band's ionosphere over that of L1. A group delay that is not known counts
    as zero. A base leaves the `atmosphere` out, so that it stays in its corrections.
    """
    rho = view.distance_m[epoch, column]
    c_dt_receiver, c_dt_satellite = receiver_clock_m, view.satellite_clock_m[epoch, column]
    i = view.ionosphere_m[epoch, column] * dispersion if atmosphere else 0.0
    t = view.troposphere_m[epoch, column] if atmosphere else 0.0
    tgd = 0.0 if isnan(group_delay_m) else group_delay_m
    code_m = rho + c_dt_receiver - c_dt_satellite + i + t + tgd
    phase_m = rho + c_dt_receiver - c_dt_satellite - i + t
    return code_m, phase_m


def predict_range(
    view: View,
    dispersion: ConstFloats2,
    group_delay_m: Floats | None = None,
    receiver_clock_m: Floats | None = None,
    *,
    atmosphere: cython.bint = True,
) -> tuple[Floats, Floats]:
    """`range_equation` for a whole block: the code and the phase, (epochs, satellites, bands).

    `dispersion` is (satellites, bands). The group delay (epochs, satellites, bands) and the clock
    (epochs,) are zero if not given.
    """
    shape: tuple[int, ...] = view.distance_m.shape[0], view.distance_m.shape[1], dispersion.shape[1]
    predicted = np.empty((2, *shape))
    out: Floats4 = predicted
    clock_m: ConstFloats1 = np.zeros(shape[0]) if receiver_clock_m is None else receiver_clock_m
    delay_m: ConstFloats3 = np.zeros(shape) if group_delay_m is None else group_delay_m
    check_shapes(len(clock_m) == out.shape[1] and len(dispersion) == out.shape[2])
    check_shapes(group_delay_m is None or group_delay_m.shape == shape)
    for e in range(out.shape[1]):
        for s in range(out.shape[2]):
            for band in range(out.shape[3]):
                out[0, e, s, band], out[1, e, s, band] = range_equation(
                    view, e, s, dispersion[s, band], delay_m[e, s, band], clock_m[e], atmosphere
                )
    return predicted[0], predicted[1]


@cython.ccall
def at_transmission(
    navigation: Navigation, grid: SignalGrid, iod: ConstInts2 | None = None
) -> SatelliteStates:
    """(epochs, satellites): each satellite as its signal left.

    IS-GPS-200, 20.3.3.3.3.1: t = tag − P/c − dt_satellite. The receiver's clock error is in both
    the tag and P, so it drops out.
    """
    epochs, columns = len(grid.time_ns), len(grid.satellites)
    check_shapes(iod is None or (iod.shape[0] == epochs and iod.shape[1] == columns))
    asked = np.zeros((3, epochs, columns), np.int64)  # no satellite has the number 0
    ask: Ints3 = asked  # satellite, time of transmission and IOD
    for e in range(epochs):
        for s in range(columns):
            ask[2, e, s] = _ANY_IOD if iod is None else iod[e, s]
            for band in range(grid.code_m.shape[2]):
                if 0 < grid.code_m[e, s, band] < 1e15:
                    flight_ns = grid.code_m[e, s, band] / _LIGHT_M_PER_S * 1e9
                    ask[0, e, s] = grid.satellites[s]
                    ask[1, e, s] = grid.time_ns[e] - cython.cast(cython.longlong, flight_ns + 0.5)
                    break
    states = navigation.states(asked[0], asked[1], asked[2])

    position_m: Floats3 = states.position_m
    velocity_m_per_s: ConstFloats3 = states.velocity_m_per_s
    clock_s: ConstFloats2 = states.clock_s
    # dt_satellite is a few milliseconds at most: a straight line is true to 0.01 mm.
    for e in range(epochs):
        for s in range(columns):
            for axis in range(3):
                position_m[e, s, axis] -= velocity_m_per_s[e, s, axis] * clock_s[e, s]
    return states


@cython.ccall
def view_from(
    ecef_m: ConstFloats2, time_ns: ConstInts1, states: SatelliteStates, navigation: Navigation
) -> View:
    """`ecef_m` is (epochs, 3)."""
    satellite_m: ConstFloats3 = states.position_m
    clock_s: ConstFloats2 = states.clock_s
    check_shapes(len(ecef_m) == len(time_ns) == len(clock_s) and ecef_m.shape[1] == 3)
    view = _unknown_view(clock_s.shape[0], clock_s.shape[1])
    ionosphere, troposphere = Ionosphere(navigation.klobuchar or NIGHT), Troposphere()
    for e in range(clock_s.shape[0]):
        lat_rad, lon_rad, height_m = geodetic_of(ecef_m[e, 0], ecef_m[e, 1], ecef_m[e, 2])
        set_enu_axes(view.axes[e], lat_rad, lon_rad)
        if not isnan(height_m):
            troposphere.move_to(time_ns[e], lat_rad, height_m)
        time_of_day_s = time_ns[e] % _DAY_NS / 1e9
        for s in range(clock_s.shape[1]):
            view.satellite_clock_m[e, s] = _LIGHT_M_PER_S * clock_s[e, s]
            if isnan(satellite_m[e, s, 0] + height_m):
                continue
            view.distance_m[e, s], x, y, z = toward_satellite(
                satellite_m, e, s, ecef_m[e, 0], ecef_m[e, 1], ecef_m[e, 2]
            )
            for axis in range(3):
                toward: float = view.axes[e, axis, 0] * x + view.axes[e, axis, 1] * y
                toward += view.axes[e, axis, 2] * z
                view.toward_enu[e, s, axis], view.gradient[e, s, axis] = toward, -toward
            up = min(max(view.toward_enu[e, s, 2], -1.0), 1.0)
            view.elevation_rad[e, s] = asin(up)
            view.azimuth_rad[e, s] = atan2(view.toward_enu[e, s, 0], view.toward_enu[e, s, 1])
            view.mapping[e, s] = wet = troposphere.wet_mapping(up)
            view.troposphere_m[e, s] = (
                troposphere.dry_m * troposphere.dry_mapping(up) + troposphere.wet_m * wet
            )
            view.gradient[e, s, 2] -= view.troposphere_m[e, s] / _SCALE_HEIGHT_M
            view.ionosphere_m[e, s] = ionosphere.delay_m(
                time_of_day_s, lat_rad, lon_rad, view.azimuth_rad[e, s], view.elevation_rad[e, s]
            )
    return view


@cython.cfunc
def _unknown_view(e: cython.int, s: cython.int) -> View:
    view: View = View.__new__(View)
    view.axes = floats3(e, 3, 3, _NAN)
    view.toward_enu, view.gradient = floats3(e, s, 3, _NAN), floats3(e, s, 3, 0.0)
    view.distance_m, view.satellite_clock_m = floats2(e, s, _NAN), floats2(e, s, _NAN)
    view.elevation_rad, view.azimuth_rad = floats2(e, s, _NAN), floats2(e, s, _NAN)
    view.troposphere_m, view.ionosphere_m = floats2(e, s, _NAN), floats2(e, s, _NAN)
    view.mapping = floats2(e, s, _NAN)
    return view


@cython.ccall
@cython.exceptval(check=False)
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
