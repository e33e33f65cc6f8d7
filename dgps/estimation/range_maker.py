"""Observed plus correction minus predicted, from whichever source the corrections come."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import cython
import numpy as np
from cython.cimports.libc.math import fabs, hypot, isnan, sqrt

from dgps.arrays import filled, zeroed
from dgps.ephemeris import Klobuchar
from dgps.estimation.integrity import TimeTagCheck
from dgps.estimation.noise import NOISE
from dgps.estimation.options import Options
from dgps.estimation.orbit_steps import OrbitSteps
from dgps.estimation.site import Antennas, PreciseTerms, antenna_delay_m
from dgps.geodesy import SEMI_MAJOR_AXIS_M
from dgps.navigation import Navigation
from dgps.orbits.precise import CODE_SIGMA_M, PreciseOrbits
from dgps.orbits.states import SatelliteStates
from dgps.signals import (
    SATELLITE_COUNT,
    SATELLITES_PER_SYSTEM,
    SIGNAL_COUNT,
    SPEED_OF_LIGHT_M_PER_S,
)
from dgps.solutions import Reason, Source

if TYPE_CHECKING:
    from dgps.estimation.corrections.state_space import CorrectedSky
if not cython.compiled:
    from dgps.atmosphere import obliquity_at
    from dgps.compiled import (
        Bools1,
        ConstFloats2,
        ConstFloats3,
        Floats3,
        Ints1,
        Ints3,
        Matrix,
        Vector,
    )
    from dgps.estimation.corrections.matched import Matched
    from dgps.estimation.least_squares import LeastSquares, settle
    from dgps.estimation.model import View, at_transmission, range_equation, view_from
    from dgps.estimation.ranges import Ranges
    from dgps.estimation.room import floats1, floats2, floats3, ints1, ints3
    from dgps.estimation.signal_grid import SignalGrid
    from dgps.estimation.signal_history import SignalHistory

UNKNOWN_BASELINE_M = cython.declare(cython.double, 50e3)  # until the base has said where it is
ARCS = cython.declare(cython.longlong, 1 << 30)  # an arc is the rover's count × this + the base's
SIGNALS = cython.declare(cython.longlong, SIGNAL_COUNT)
NOTHING = cython.declare(cython.double, np.nan)
LIGHT_M_PER_S = cython.declare(cython.double, SPEED_OF_LIGHT_M_PER_S)
EARTH_RADIUS_M = cython.declare(cython.double, SEMI_MAJOR_AXIS_M)
CODE = cython.declare(cython.int, Source.CODE)
CARRIER = cython.declare(cython.int, Source.CARRIER)

# The noise constants of the inner loops, as C numbers.
NIGHT_M = cython.declare(cython.double, NOISE.night_m)
UNMODELLED_M = cython.declare(cython.double, NOISE.unmodelled_m)
KLOBUCHAR_SHARE = cython.declare(cython.double, NOISE.klobuchar_share)
OWN_SHARE = cython.declare(cython.double, NOISE.own_share)
SATELLITE_MEMORY_S = cython.declare(cython.double, NOISE.satellite_memory_s)
MISMATCH_M2 = cython.declare(cython.double, NOISE.mismatch_m**2)
GROUP_DELAY_M2 = cython.declare(cython.double, NOISE.group_delay_m**2)


@cython.final
@cython.cclass
class RangeMaker:
    """Takes a rover's blocks in order."""

    _check: TimeTagCheck
    _navigation: Navigation
    _antennas: Antennas
    _precise_terms: PreciseTerms
    _history: SignalHistory
    _orbit_steps: OrbitSteps
    _mask_rad: float
    _klobuchar: Klobuchar | None
    _ionosphere_model: cython.longlong
    # Of the first fix:
    _ecef_m: Vector  # the last one
    _fit: LeastSquares
    _unknowns_m: Vector
    _pseudorange_m: Vector
    _one_clock: Matrix  # a receiver's delays between systems are metres, which is near enough

    def __init__(
        self, navigation: Navigation, options: Options, antennas: Antennas, check: TimeTagCheck
    ) -> None:
        self._navigation, self._antennas, self._check = navigation, antennas, check
        self._mask_rad = math.radians(options.mask_deg)
        self._precise_terms = PreciseTerms(navigation)
        self._history, self._orbit_steps = SignalHistory(), OrbitSteps(navigation)
        self._klobuchar, self._ionosphere_model = navigation.klobuchar, 0
        self._ecef_m, self._unknowns_m = filled(3, np.nan), np.zeros(4)
        self._fit, self._pseudorange_m = LeastSquares(SATELLITE_COUNT, 4), np.zeros(SATELLITE_COUNT)
        self._one_clock = np.ones((SATELLITE_COUNT, 1))

    def make(self, grid: SignalGrid, matched: Matched, sky: CorrectedSky | None = None) -> Ranges:
        navigation, served = self._navigation, sky is not None
        states = sky.states if sky else at_transmission(navigation, grid, matched.iod)
        ranges = _begin(grid, matched)
        self._find_first_fixes(ranges, grid, states)
        view: View = view_from(ranges.ecef_m, grid.time_ns, states, navigation)
        if sky:
            view = sky.refine(view, np.asarray(ranges.ecef_m), np.asarray(grid.time_ns))
        ranges.axes, ranges.gradient, ranges.mapping = view.axes, view.gradient, view.mapping
        ranges.azimuth_rad, ranges.elevation_rad = view.azimuth_rad, view.elevation_rad
        mistimed: Bools1 = self._check.check(grid, states)

        applied_m = self._applied_m(ranges, matched, states, view)
        self._set_misfits(ranges, grid, matched, applied_m, states, view, mistimed)
        self._refine_misfits(ranges, grid, states, view, served)
        _set_range_rates(ranges, grid, states, view)
        _pair_signals(ranges, grid, matched, self._history.arcs(grid))
        ranges.weakness_db = self._history.weakness_db(grid)
        self._set_errors(ranges, matched, states, view)
        if navigation.precise and not served:
            self._set_precise_errors(ranges, states, navigation.precise)
        self._orbit_steps.add_up(ranges, grid, states, view, served)
        given: Ints1 = matched.reason
        if sky:
            given = sky.reason
        _set_reasons(ranges, grid, given, states, mistimed)
        return _with_state_space(ranges, sky, view) if sky else ranges

    @cython.cfunc
    def _find_first_fixes(self, ranges: Ranges, grid: SignalGrid, states: SatelliteStates) -> None:
        """An epoch without a fix of its own keeps the one before: a few carriers may be left."""
        satellite_m: ConstFloats3 = states.position_m
        clock_s: ConstFloats2 = states.clock_s
        fit, x, pseudorange_m = self._fit, self._unknowns_m, self._pseudorange_m
        fit.ranges = len(grid.satellites)
        for k in range(len(grid.time_ns)):
            for s in range(fit.ranges):
                code_m = grid.code_m[k, s, _lead_band(grid, k, s)]
                pseudorange_m[s], fit.weight[s] = code_m + LIGHT_M_PER_S * clock_s[k, s], 1.0
            x[0], x[1], x[2] = self._ecef_m[0], self._ecef_m[1], self._ecef_m[2]
            settled = settle(fit, x, satellite_m, k, pseudorange_m, self._one_clock, None)
            if settled and fabs(sqrt(x[0] ** 2 + x[1] ** 2 + x[2] ** 2) - EARTH_RADIUS_M) < 100e3:
                self._ecef_m[0], self._ecef_m[1], self._ecef_m[2] = x[0], x[1], x[2]
            for axis in range(3):
                ranges.ecef_m[k, axis] = self._ecef_m[axis]

    @cython.cfunc
    def _applied_m(
        self, ranges: Ranges, matched: Matched, states: SatelliteStates, view: View
    ) -> Floats3:
        """The codes' corrections without the atmosphere, for ours is already in the prediction.

        RTCM 2.3 leaves the base's in, so its model is taken out. `correction_m` has it in.
        """
        bands = matched.code_m.shape[2]
        applied_m = floats3(len(ranges.time_ns), len(ranges.satellites), bands, NOTHING)
        base_view: View | None = None
        for k in range(len(ranges.time_ns)):
            for s in range(len(ranges.satellites)):
                ranges.correction_m[k, s] = matched.code_m[k, s, 0]
                for b in range(bands):
                    applied_m[k, s, b] = matched.code_m[k, s, b]
                if matched.time_ns[k, s] > 0:  # it was formed from the base's observations
                    ranges.correction_m[k, s] -= view.troposphere_m[k, s] + view.ionosphere_m[k, s]
                elif isnan(view.distance_m[k, s]):
                    ranges.correction_m[k, s] = NOTHING
                elif matched.source[k, s] == CODE:
                    if base_view is None:
                        base_view = self._base_view(ranges, matched, states)
                    for b in range(bands):
                        ionosphere_m = base_view.ionosphere_m[k, s] * ranges.dispersion[s, b]
                        applied_m[k, s, b] += base_view.troposphere_m[k, s] + ionosphere_m
        ranges.applied_m = applied_m[:, :, 0]
        return applied_m

    @cython.cfunc
    def _base_view(self, ranges: Ranges, matched: Matched, states: SatelliteStates) -> View:
        """From the rover, until the base has said where it is."""
        base_m = floats2(len(ranges.time_ns), 3, NOTHING)
        for k in range(len(base_m)):
            for axis in range(3):
                stated_m = matched.base_ecef_m[k, axis]
                base_m[k, axis] = ranges.ecef_m[k, axis] if isnan(stated_m) else stated_m
        return view_from(base_m, ranges.time_ns, states, self._navigation)

    @cython.cfunc
    def _set_misfits(
        self,
        ranges: Ranges,
        grid: SignalGrid,
        matched: Matched,
        applied_m: Floats3,
        states: SatelliteStates,
        view: View,
        mistimed: Bools1,
    ) -> None:
        """Observed + correction − predicted, of the code and of the phase."""
        group_delay_s: ConstFloats3 = states.group_delay_s
        for k in range(len(grid.time_ns)):
            for s in range(len(grid.satellites)):
                if mistimed[k] or view.elevation_rad[k, s] < self._mask_rad:
                    continue
                source = matched.source[k, s]
                for b in range(grid.code_m.shape[2]):
                    group_m = LIGHT_M_PER_S * group_delay_s[k, s, b]
                    code_m, phase_m = range_equation(
                        view, k, s, grid.dispersion[s, b], group_m, 0.0, True
                    )
                    # Corrections cancel a group delay; without one, a band needs it to be known.
                    for_code_m = NOTHING if isnan(group_m) else 0.0
                    if source in (CODE, CARRIER):
                        for_code_m = applied_m[k, s, b]
                    for_phase_m = matched.phase_m[k, s, b] if source == CARRIER else 0.0
                    ranges.code_m[k, s, b] = grid.code_m[k, s, b] + for_code_m - code_m
                    ranges.phase_m[k, s, b] = grid.phase_m[k, s, b] + for_phase_m - phase_m

    @cython.cfunc
    def _refine_misfits(
        self,
        ranges: Ranges,
        grid: SignalGrid,
        states: SatelliteStates,
        view: View,
        served: cython.bint,
    ) -> None:
        """The antenna's model, and the terms of centimetres where no base cancels them."""
        antenna, precise = self._antennas.rover, served or bool(self._navigation.precise)
        if not (antenna or precise):
            return
        code_m, phase_m = np.asarray(ranges.code_m), np.asarray(ranges.phase_m)
        if antenna:
            antenna_m = antenna_delay_m(antenna, grid, view)
            code_m -= antenna_m
            phase_m -= antenna_m
        source = np.asarray(ranges.source)[:, :, None]
        differenced = source == CARRIER
        corrected = differenced | (source == CODE)
        if precise and not corrected.all():
            terms_m = self._precise_terms.delays_m(grid, states, view, np.asarray(ranges.ecef_m))
            code_m -= ~corrected * terms_m[0]
            phase_m -= ~differenced * terms_m[1]

    @cython.cfunc
    def _set_errors(
        self, ranges: Ranges, matched: Matched, states: SatelliteStates, view: View
    ) -> None:
        """What the broadcast orbits and ionosphere leave, and the baseline that cancels it."""
        klobuchar = self._navigation.klobuchar
        if klobuchar is not self._klobuchar and klobuchar != self._klobuchar:
            self._klobuchar, self._ionosphere_model = klobuchar, ranges.time_ns[0]
        unknown_m = NIGHT_M if klobuchar else UNMODELLED_M
        ranges.orbit_sigma_m = states.sigma_m
        for k in range(len(ranges.time_ns)):
            ranges.ionosphere_model[k] = self._ionosphere_model
            square_m2: float = 0.0
            up_m: float = 0.0
            for axis in range(3):
                apart_m = ranges.ecef_m[k, axis] - matched.base_ecef_m[k, axis]
                square_m2 += apart_m**2
                up_m += view.axes[k, 2, axis] * apart_m
            up_m -= square_m2 / (2 * EARTH_RADIUS_M)  # the ground curves away
            ranges.rise_m[k] = 0.0 if isnan(up_m) else up_m
            length_m = sqrt(square_m2) + matched.detour_m[k]
            ranges.baseline_m[k] = UNKNOWN_BASELINE_M if isnan(length_m) else length_m
            for s in range(len(ranges.satellites)):
                ranges.obliquity[k, s] = slant = obliquity_at(view.elevation_rad[k, s])
                delay_m = hypot(view.ionosphere_m[k, s], unknown_m * slant)
                ranges.ionosphere_sigma_m[k, s] = KLOBUCHAR_SHARE * delay_m

    @cython.cfunc
    def _set_precise_errors(
        self, ranges: Ranges, states: SatelliteStates, precise: PreciseOrbits
    ) -> None:
        """The sigma and memory of what precise products leave in a carrier.

        That is mostly the clock's walk between two entries of its table, a Brownian bridge. The
        rest of their stated sigma is a delay of the code.
        """
        satellites = np.asarray(ranges.satellites)
        walk_m2_per_s = np.square(NOISE.clock_m_per_sqrt_s)[satellites // SATELLITES_PER_SYSTEM]
        unplaced_m2 = (states.sigma_m - CODE_SIGMA_M) ** 2  # no antenna offset, or past the table
        variance_m2 = walk_m2_per_s * precise.clock_interval_s / 6 + NOISE.precise_orbit_m**2
        variance_m2 = variance_m2 + unplaced_m2
        alone = (np.asarray(ranges.source) == Source.NONE) & precise.holds_system_of(satellites)
        ranges.orbit_sigma_m = np.where(alone, np.sqrt(variance_m2), states.sigma_m)
        ranges.orbit_memory_s = np.where(alone, 2 * variance_m2 / walk_m2_per_s, SATELLITE_MEMORY_S)


@cython.cfunc
def _begin(grid: SignalGrid, matched: Matched) -> Ranges:
    """With what the grid and the corrections give as it is, and room for the rest."""
    ranges: Ranges = Ranges.__new__(Ranges)
    ranges.satellites, ranges.time_ns = grid.satellites, grid.time_ns
    ranges.dispersion, ranges.wavelength_m = grid.dispersion, grid.wavelength_m
    ranges.generation, ranges.station_id = matched.generation, matched.station_id
    ranges.source, ranges.udre_m = matched.source, matched.udre_m
    ranges.correction_ns, ranges.age_s = matched.time_ns, matched.age_s
    ranges.base_clock_m, ranges.base_weakness_db = matched.base_clock_m, matched.weakness_db

    e, s, b = grid.code_m.shape[0], grid.code_m.shape[1], grid.code_m.shape[2]
    ranges.reason, ranges.ionosphere_model = ints1(e, 0), ints1(e, 0)
    ranges.own_share, ranges.sky_share = floats1(e, OWN_SHARE), floats1(e, 1.0)
    ranges.baseline_m, ranges.rise_m = floats1(e, NOTHING), floats1(e, 0.0)
    ranges.ecef_m = floats2(e, 3, NOTHING)
    ranges.obliquity, ranges.ionosphere_sigma_m = floats2(e, s, NOTHING), floats2(e, s, NOTHING)
    ranges.cn0_dbhz, ranges.range_rate_m_per_s = floats2(e, s, NOTHING), floats2(e, s, NOTHING)
    ranges.correction_m, ranges.orbit_steps_m = floats2(e, s, NOTHING), floats2(e, s, 0.0)
    ranges.orbit_memory_s = floats2(e, s, SATELLITE_MEMORY_S)
    ranges.code_m, ranges.phase_m = floats3(e, s, b, NOTHING), floats3(e, s, b, NOTHING)
    ranges.bias_m2 = floats3(e, s, b, NOTHING)
    ranges.arc, ranges.signals = ints3(e, s, b, 0), ints3(e, s, b, 0)
    return ranges


@cython.cfunc
def _set_range_rates(ranges: Ranges, grid: SignalGrid, states: SatelliteStates, view: View) -> None:
    """The misfit of each satellite's range rate, and its strength, from its leading band.

    range rate = toward·(the satellite's velocity − ours) + c·(our drift − the satellite's)
    """
    velocity_m_per_s: ConstFloats3 = states.velocity_m_per_s
    drift_s_per_s: ConstFloats2 = states.drift_s_per_s
    for k in range(len(grid.time_ns)):
        for s in range(len(grid.satellites)):
            predicted_m_per_s: float = -LIGHT_M_PER_S * drift_s_per_s[k, s]
            for i in range(3):
                for j in range(3):
                    toward = view.toward_enu[k, s, i] * view.axes[k, i, j]
                    predicted_m_per_s += toward * velocity_m_per_s[k, s, j]
            b = _lead_band(grid, k, s)
            ranges.range_rate_m_per_s[k, s] = grid.range_rate_m_per_s[k, s, b] - predicted_m_per_s
            ranges.cn0_dbhz[k, s] = grid.cn0_dbhz[k, s, b]


@cython.cfunc
@cython.exceptval(check=False)
def _lead_band(grid: SignalGrid, k: cython.longlong, s: cython.longlong) -> cython.longlong:
    """The first band that has a code."""
    for b in range(grid.code_m.shape[2]):
        if not isnan(grid.code_m[k, s, b]):
            return b
    return 0


@cython.cfunc
def _pair_signals(ranges: Ranges, grid: SignalGrid, matched: Matched, own_arc: Ints3) -> None:
    """`arc`, `signals` and `bias_m2`: what follows from the two receivers' signals."""
    for k in range(own_arc.shape[0]):
        for s in range(own_arc.shape[1]):
            corrected = matched.source[k, s] in (CODE, CARRIER)
            for b in range(own_arc.shape[2]):
                mismatch_m2 = matched.mismatched[k, s, b] * MISMATCH_M2
                alone_m2 = GROUP_DELAY_M2 if b else MISMATCH_M2  # the clock is that of the P codes
                ranges.bias_m2[k, s, b] = mismatch_m2 if corrected else alone_m2
                ranges.arc[k, s, b] = own_arc[k, s, b] * ARCS
                if matched.source[k, s] == CARRIER:
                    ranges.arc[k, s, b] += matched.arc[k, s, b]
                    theirs = matched.signal[k, s, b]
                    if theirs > 0 and not grid.half_cycle[k, s, b]:
                        ranges.signals[k, s, b] = grid.signal[k, s, b] * SIGNALS + theirs


@cython.cfunc
def _set_reasons(
    ranges: Ranges, grid: SignalGrid, given: Ints1, states: SatelliteStates, mistimed: Bools1
) -> None:
    """The corrections' reason, unless the epoch itself is at fault."""
    clock_s: ConstFloats2 = states.clock_s
    for k in range(len(mistimed)):
        observed: cython.int = 0
        with_orbit: cython.int = 0
        for s in range(len(grid.satellites)):
            observed += not isnan(grid.code_m[k, s, _lead_band(grid, k, s)])
            with_orbit += not isnan(clock_s[k, s])
        ranges.reason[k] = given[k]
        if mistimed[k]:
            ranges.reason[k] = Reason.TIME_TAGS_WRONG
        elif with_orbit < 4 <= observed:
            ranges.reason[k] = Reason.NO_EPHEMERIDES


@cython.cfunc
def _with_state_space(ranges: Ranges, sky: CorrectedSky, view: View) -> Ranges:
    """Its corrections are already in the satellites' states; here are the errors left."""
    age_s = zeroed(sky.age_s)
    return replace(
        ranges,
        generation=-1 - sky.extent,
        own_share=sky.own_share,
        sky_share=sky.sky_share,
        source=np.full(age_s.shape, Source.STATE_SPACE),
        correction_ns=np.asarray(ranges.time_ns)[:, None]
        - np.rint(age_s * 1e3).astype(int) * 10**6,
        age_s=age_s,
        ionosphere_sigma_m=sky.narrow(np.asarray(ranges.ionosphere_sigma_m), view),
        bias_m2=sky.bias_m2,
    )
