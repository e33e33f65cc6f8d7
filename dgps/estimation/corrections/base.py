"""The base's work: a correction for each range, predicted minus observed."""

import math
from dataclasses import dataclass

import cython
import numpy as np
from numpy.typing import ArrayLike

from dgps.arrays import Bools, Ints, known
from dgps.corrections import RangeCorrections
from dgps.estimation.corrections.tracking import Tracker
from dgps.estimation.options import Options
from dgps.estimation.signal_grid import arrange
from dgps.geodesy import check_station_position
from dgps.navigation import Navigation
from dgps.observations import Observations
from dgps.orbits.states import SatelliteStates
from dgps.signals import GLONASS, GPS, SPEED_OF_LIGHT_M_PER_S

if not cython.compiled:
    from dgps.arrays import Record
    from dgps.compiled import ConstFloats3, Floats1, Floats3, Ints3
    from dgps.estimation.corrections.slip_detector import Residuals
    from dgps.estimation.corrections.tracking import Tracked
    from dgps.estimation.model import View, at_transmission, range_equation, view_from
    from dgps.estimation.room import floats2, floats3
    from dgps.estimation.signal_grid import SignalGrid

BASE_MASK_DEG = 5.0  # a rover some way off sees the same satellite higher
LIGHT_M_PER_S = cython.declare(cython.double, SPEED_OF_LIGHT_M_PER_S)
NOTHING = cython.declare(cython.double, np.nan)


@cython.final
@cython.cclass
@dataclass(eq=False, repr=False)
class Corrections(Record):
    """To be added to a rover's ranges, (epochs, satellites, bands). The atmosphere is in them."""

    grid: SignalGrid
    states: SatelliteStates
    view: View
    clock_m: Floats1  # (epochs,) the base's clock, which has been taken out
    code_m: Floats3
    code_rate_m_per_s: Floats3
    variance_m2: Floats3
    phase_m: Floats3  # up to a constant that holds while `arc` does
    phase_rate_m_per_s: Floats3
    arc: Ints3  # when the lock on this phase began, in milliseconds

    def ranges(
        self, station_id: cython.int, healthy: Bools | None = None, faulty: Bools | None = None
    ) -> list[list[RangeCorrections]]:
        """For each epoch, the GPS and GLONASS corrections that RTCM 2.3 can carry."""
        satellites, system = np.asarray(self.grid.satellites), self.grid.system
        prc_m = np.asarray(self.code_m[:, :, 0])
        rrc_m_per_s = np.asarray(self.code_rate_m_per_s[:, :, 0])
        seen = known(prc_m)
        if faulty is not None:
            prc_m = np.where(faulty, np.nan, prc_m)
        udre_m = np.sqrt(self.variance_m2[:, :, 0])
        return [
            [
                RangeCorrections(
                    time_ns=time_ns,
                    station_id=station_id,
                    satellite=satellites[columns],
                    prc_m=prc_m[epoch, columns],
                    rrc_m_per_s=rrc_m_per_s[epoch, columns],
                    iod=self.states.iod[epoch, columns],
                    udre_m=udre_m[epoch, columns],
                    healthy=healthy is None or bool(healthy[epoch]),
                )
                for each in (GPS, GLONASS)
                if len(columns := (seen[epoch] & (system == each)).nonzero()[0])
            ]
            for epoch, time_ns in enumerate(np.asarray(self.grid.time_ns).tolist())
        ]


class Base:
    """Takes a station's blocks of epochs in order. `smooth_code=False` leaves the code raw."""

    def __init__(
        self,
        navigation: Navigation,
        ecef_m: ArrayLike,
        options: Options | None = None,
        *,
        smooth_code: bool = True,
    ) -> None:
        self.ecef_m = check_station_position(ecef_m, "the base position").copy()
        self._navigation = navigation
        self._options = options or Options()
        self._mask_rad = math.radians(min(self._options.mask_deg, BASE_MASK_DEG))
        self._tracker = Tracker(smooth_code=smooth_code and self._options.smoothing)

    def correct(self, observations: Observations) -> Corrections:
        """For a block of at least one epoch."""
        grid: SignalGrid = arrange(observations, self._options, self._navigation.glonass_channels)
        states = at_transmission(self._navigation, grid)
        place_m: Floats1 = self.ecef_m
        ecef_m = floats2(len(grid.time_ns), 3, 0.0)
        for e in range(len(ecef_m)):
            ecef_m[e, 0], ecef_m[e, 1], ecef_m[e, 2] = place_m[0], place_m[1], place_m[2]
        view = view_from(ecef_m, grid.time_ns, states, self._navigation)
        group_delay_s: ConstFloats3 = states.group_delay_s
        residuals = _residuals(grid, view, states.iod, group_delay_s, self._mask_rad)
        tracked: Tracked = self._tracker.follow(residuals)

        corrections: Corrections = Corrections.__new__(Corrections)
        corrections.grid, corrections.states, corrections.view = grid, states, view
        corrections.clock_m, corrections.arc = tracked.clock_m, tracked.arc
        corrections.code_rate_m_per_s = tracked.code_rate_m_per_s
        corrections.phase_rate_m_per_s = tracked.phase_rate_m_per_s
        corrections.variance_m2 = tracked.variance_m2
        _subtract(corrections, tracked.smoothing_m, group_delay_s, self._mask_rad)
        return corrections


@cython.cfunc
def _subtract(
    corrections: Corrections, smoothing_m: Floats3, group_delay_s: ConstFloats3, mask_rad: float
) -> None:
    """A correction is predicted minus observed. It keeps the atmosphere, which a rover shares."""
    grid, view = corrections.grid, corrections.view
    epochs, columns, bands = grid.code_m.shape[0], grid.code_m.shape[1], grid.code_m.shape[2]
    corrections.code_m = floats3(epochs, columns, bands, NOTHING)
    corrections.phase_m = floats3(epochs, columns, bands, NOTHING)
    for e in range(epochs):
        clock_m = corrections.clock_m[e]
        for s in range(columns):
            if view.elevation_rad[e, s] < mask_rad:
                continue
            for b in range(bands):
                group_m = LIGHT_M_PER_S * group_delay_s[e, s, b]
                code_m, phase_m = range_equation(view, e, s, 0.0, group_m, clock_m, False)
                corrections.code_m[e, s, b] = code_m - (grid.code_m[e, s, b] + smoothing_m[e, s, b])
                corrections.phase_m[e, s, b] = phase_m - grid.phase_m[e, s, b]


@cython.cfunc
def _residuals(
    grid: SignalGrid, view: View, iod: Ints, group_delay_s: ConstFloats3, mask_rad: float
) -> Residuals:
    """Slips and jumps stand out best from a prediction that has the atmosphere's models in it."""
    residuals = Residuals(grid, view, iod)
    for e in range(grid.code_m.shape[0]):
        for s in range(grid.code_m.shape[1]):
            for b in range(grid.code_m.shape[2]):
                group_m, dispersion = LIGHT_M_PER_S * group_delay_s[e, s, b], grid.dispersion[s, b]
                code_m, phase_m = range_equation(view, e, s, dispersion, group_m, 0.0, True)
                if view.elevation_rad[e, s] < mask_rad:
                    code_m = phase_m = NOTHING
                residuals.code_m[e, s, b] = grid.code_m[e, s, b] - code_m
                residuals.phase_m[e, s, b] = grid.phase_m[e, s, b] - phase_m
    return residuals
