"""The base's work: a correction for each range, predicted minus observed."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dgps.arrays import Bools, Floats, Ints, known
from dgps.corrections import RangeCorrections
from dgps.estimation.corrections.slip_detector import Residuals
from dgps.estimation.corrections.tracking import Tracker
from dgps.estimation.model import View, at_transmission, group_delay_m, predict_range, view_from
from dgps.estimation.options import Options
from dgps.estimation.signal_grid import SignalGrid, arrange
from dgps.geodesy import check_station_position
from dgps.navigation import Navigation
from dgps.observations import Observations
from dgps.orbits.states import SatelliteStates
from dgps.signals import GLONASS, GPS

BASE_MASK_DEG = 5.0  # a rover some way off sees the same satellite higher


@dataclass(frozen=True, slots=True, eq=False)
class Corrections:
    """To be added to a rover's ranges, (epochs, satellites, bands). The atmosphere is in them."""

    grid: SignalGrid
    states: SatelliteStates
    view: View
    clock_m: Floats  # (epochs,) the base's clock, which has been taken out
    code_m: Floats
    code_rate_m_per_s: Floats
    variance_m2: Floats
    phase_m: Floats  # up to a constant that holds while `arc` does
    phase_rate_m_per_s: Floats
    arc: Ints  # when the lock on this phase began, in milliseconds

    def ranges(
        self, station_id: int, healthy: Bools | None = None, faulty: Bools | None = None
    ) -> list[list[RangeCorrections]]:
        """For each epoch, the GPS and GLONASS corrections that RTCM 2.3 can carry."""
        grid = self.grid
        seen = known(self.code_m[..., 0])
        prc_m = self.code_m[..., 0]
        if faulty is not None:
            prc_m = np.where(faulty, np.nan, prc_m)
        udre_m = np.sqrt(self.variance_m2[..., 0])
        return [
            [
                RangeCorrections(
                    time_ns=time_ns,
                    station_id=station_id,
                    satellite=grid.satellites[columns],
                    prc_m=prc_m[epoch, columns],
                    rrc_m_per_s=self.code_rate_m_per_s[epoch, columns, 0],
                    iod=self.states.iod[epoch, columns],
                    udre_m=udre_m[epoch, columns],
                    healthy=healthy is None or bool(healthy[epoch]),
                )
                for system in (GPS, GLONASS)
                if len(columns := (seen[epoch] & (grid.system == system)).nonzero()[0])
            ]
            for epoch, time_ns in enumerate(grid.time_ns.tolist())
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
        self.ecef_m = check_station_position(ecef_m, "the base position")
        self._navigation = navigation
        self._options = options or Options()
        self._mask_rad = math.radians(min(self._options.mask_deg, BASE_MASK_DEG))
        self._tracker = Tracker(smooth_code=smooth_code and self._options.smoothing)

    def correct(self, observations: Observations) -> Corrections:
        """For a block of at least one epoch."""
        grid = arrange(observations, self._options, self._navigation.glonass_channels)
        states = at_transmission(self._navigation, grid)
        ecef_m = self.ecef_m[None].repeat(len(grid.time_ns), axis=0)
        view = view_from(ecef_m, grid.time_ns, states, self._navigation)
        above = view._replace(
            distance_m=np.where(view.elevation_rad < self._mask_rad, np.nan, view.distance_m)
        )
        group_m = group_delay_m(states, grid.code_m.shape[-1])

        # Slips and jumps stand out best from a prediction that has the atmosphere's models in it.
        code_m, phase_m = predict_range(above, grid.dispersion, group_m)
        tracked = self._tracker.follow(
            Residuals(grid, view, states.iod, grid.code_m - code_m, grid.phase_m - phase_m)
        )

        # A correction is predicted minus observed. It keeps the atmosphere, which a rover shares.
        code_m, phase_m = predict_range(
            above, grid.dispersion, group_m, tracked.clock_m, atmosphere=False
        )
        return Corrections(
            grid=grid,
            states=states,
            view=view,
            clock_m=tracked.clock_m,
            code_m=code_m - (grid.code_m + tracked.smoothing_m),
            code_rate_m_per_s=tracked.code_rate_m_per_s,
            variance_m2=tracked.variance_m2,
            phase_m=phase_m - grid.phase_m,
            phase_rate_m_per_s=tracked.phase_rate_m_per_s,
            arc=tracked.arc,
        )
