"""The base's work: a correction for each range, predicted minus observed."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dgps.arrays import Bools, Floats, Ints, blanked, known, median, pick, some, zeroed
from dgps.corrections import RangeCorrections
from dgps.estimation import noise
from dgps.estimation.corrections.hatch import HatchFilter, code_change_m
from dgps.estimation.corrections.slips import Changes, SlipDetector
from dgps.estimation.memory import Intervals, Memory, decay
from dgps.estimation.model import View, at_transmission, group_delay_m, view_from
from dgps.estimation.options import Options
from dgps.estimation.signal_grid import SignalGrid, arrange, lead_band
from dgps.geodesy import check_station_position
from dgps.gpstime import MILLISECOND_NS
from dgps.navigation import Navigation
from dgps.observations import Observations
from dgps.orbits.states import SatelliteStates
from dgps.signals import GLONASS, GPS

BASE_MASK_DEG = 5.0  # a rover some way off sees the same satellite higher
RATE_WINDOW_S = 15.0
RATE_NEEDS_S = 3.0  # of carrier; until then a rate of 0 is better than a noisy one
CLOCK_WINDOW_S = 100.0
CLOCK_STEP_M = 10.0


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
        prc_m = self.code_m[..., 0] if faulty is None else blanked(self.code_m[..., 0], faulty)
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
        self._smoother = HatchFilter() if smooth_code and self._options.smoothing else None
        self._continuity = SlipDetector()
        self._intervals = Intervals()
        self._delays = Memory(np.nan)
        self._arc, self._code_clock, self._clock_offset = Memory(), Memory(np.nan), Memory()
        self._rate_sums, self._rate_span = Memory(), Memory()

    def correct(self, observations: Observations) -> Corrections:
        """For a block of at least one epoch."""
        grid = arrange(observations, self._options, self._navigation.glonass_channels)
        interval_s = self._intervals(grid.time_ns)
        states = at_transmission(self._navigation, grid)
        ecef_m = self.ecef_m[None].repeat(len(grid.time_ns), axis=0)
        view = view_from(ecef_m, grid.time_ns, states, self._navigation)
        shape = noise.variance_factor(grid, view)

        # Observed minus predicted, with the atmosphere's models, which make it steadier to test.
        low = view.elevation_rad < math.radians(min(self._options.mask_deg, BASE_MASK_DEG))
        range_m = blanked(view.range_m, low)[..., None]
        code_delay_m, phase_delay_m = view.delays_m(grid.dispersion)
        group_m = zeroed(group_delay_m(states, grid.code_m.shape[-1]))
        code_m = grid.code_m - range_m - group_m - code_delay_m
        phase_m = grid.phase_m - range_m - phase_delay_m

        changes = self._continuity.follow(
            grid, interval_s, phase_m, gradient=np.empty((*shape.shape, 0)), shape=shape,
            iod=states.iod,
        )  # fmt: skip
        variance_m2 = noise.code_m2(shape).repeat(code_m.shape[-1], axis=-1)
        if self._smoother:
            code_m, variance_m2 = self._smoother.smooth(grid, interval_s, code_m, changes, shape)
        clock_m = self._clock_m(grid, interval_s, code_m, changes)
        code_rate, phase_rate = self._rates(grid, interval_s, changes, code_delay_m, phase_delay_m)
        now_ms = grid.time_ns[:, None, None] // MILLISECOND_NS
        return Corrections(
            grid=grid,
            states=states,
            view=view,
            clock_m=clock_m,
            code_m=clock_m[:, None, None] - code_m - code_delay_m,
            code_rate_m_per_s=code_rate,
            variance_m2=variance_m2,
            phase_m=clock_m[:, None, None] - phase_m - phase_delay_m,
            phase_rate_m_per_s=phase_rate,
            arc=self._arc.latest(np.isnan(changes.phase_m) * now_ms, grid.satellites),
        )

    def _clock_m(
        self, grid: SignalGrid, interval_s: Floats, code_m: Floats, changes: Changes
    ) -> Floats:
        """The first system's median, carrier-smoothed so that no rising satellite steps it."""
        lead_m = pick(code_m, lead_band(code_m))
        system = grid.system
        lead_m[system != system[lead_band(lead_m)][:, None]] = np.nan
        clock_m = median(lead_m)
        lead_m = changes.common_m - (clock_m - self._code_clock.previous(clock_m))
        carried = (np.abs(lead_m) < CLOCK_STEP_M) & some(known(changes.range_m))
        keep = carried * decay(interval_s, CLOCK_WINDOW_S)
        return clock_m + self._clock_offset.accumulate(keep, keep * zeroed(lead_m))

    def _rates(
        self,
        grid: SignalGrid,
        interval_s: Floats,
        changes: Changes,
        code_delay_m: Floats,
        phase_delay_m: Floats,
    ) -> tuple[Floats, Floats]:
        """Of the code's and the phase's corrections, from the carrier, less the clock's drift."""
        satellites, bands = grid.satellites, code_delay_m.shape[-1]
        delays_m = np.concatenate([code_delay_m, phase_delay_m], axis=-1)
        change_m = np.concatenate([code_change_m(changes, grid.dispersion), changes.phase_m], -1)
        change_m += delays_m - self._delays.previous(delays_m, satellites)
        unsound = np.isnan(blanked(change_m, ~changes.comparable[..., None]))
        change_m[unsound] = 0.0
        keep = known(delays_m) * decay(interval_s, RATE_WINDOW_S)[:, None, None]
        total_m = self._rate_sums.accumulate(keep, change_m, satellites)
        span_s = self._rate_span.accumulate(keep, ~unsound * interval_s[:, None, None], satellites)
        span_s[span_s < RATE_NEEDS_S] = np.inf
        rates = -total_m / span_s
        return rates[..., :bands], rates[..., bands:]
