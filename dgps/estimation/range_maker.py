"""Observed plus correction minus predicted, from whichever source the corrections come."""

import math

import cython
import numpy as np
from cython.cimports.libc.math import fabs, isnan, sqrt

from dgps.arrays import Floats, Ints, filled, zeroed
from dgps.atmosphere import obliquity
from dgps.estimation.corrections.matched import Matched
from dgps.estimation.corrections.state_space import CorrectedSky
from dgps.estimation.integrity import TimeTagCheck
from dgps.estimation.least_squares import solve_position
from dgps.estimation.model import View, at_transmission, group_delay_m, predict_range, view_from
from dgps.estimation.noise import NOISE
from dgps.estimation.options import Options
from dgps.estimation.orbit_steps import OrbitSteps
from dgps.estimation.ranges import Ranges
from dgps.estimation.signal_grid import SignalGrid
from dgps.estimation.signal_history import SignalHistory
from dgps.estimation.site import Antennas, PreciseTerms, antenna_delay_m
from dgps.geodesy import SEMI_MAJOR_AXIS_M
from dgps.navigation import Navigation
from dgps.orbits.precise import CODE_SIGMA_M
from dgps.orbits.states import SatelliteStates
from dgps.signals import SIGNAL_COUNT, SPEED_OF_LIGHT_M_PER_S
from dgps.solutions import Reason, Source

if not cython.compiled:
    from dgps.compiled import Bools1, Bools2, Bools3, Floats1, Floats2, Floats3, Ints2, Ints3

UNKNOWN_BASELINE_M = cython.declare(cython.double, 50e3)  # until the base has said where it is
ARCS = cython.declare(cython.longlong, 1 << 30)  # an arc is the rover's count × this + the base's
SIGNALS = cython.declare(cython.longlong, SIGNAL_COUNT)
NOTHING = cython.declare(cython.double, np.nan)
LIGHT_M_PER_S = cython.declare(cython.double, SPEED_OF_LIGHT_M_PER_S)
EARTH_RADIUS_M = cython.declare(cython.double, SEMI_MAJOR_AXIS_M)
CODE = cython.declare(cython.int, Source.CODE)
CARRIER = cython.declare(cython.int, Source.CARRIER)


class RangeMaker:
    """Takes a rover's blocks in order."""

    def __init__(self, navigation: Navigation, options: Options, antennas: Antennas) -> None:
        self.check = TimeTagCheck()
        self._navigation, self._antennas = navigation, antennas
        self._mask_rad = math.radians(options.mask_deg)
        self._precise_terms = PreciseTerms(navigation)
        self._history, self._orbit_steps = SignalHistory(), OrbitSteps(navigation)
        self._ecef_m = filled(3, np.nan)  # the last first fix
        self._klobuchar, self._ionosphere_model = navigation.klobuchar, 0

    def make(self, grid: SignalGrid, matched: Matched, sky: CorrectedSky | None = None) -> Ranges:
        navigation, epochs = self._navigation, len(grid.time_ns)
        states = sky.states if sky else at_transmission(navigation, grid, matched.iod)
        ecef_m = self._first_fix_m(grid, states)
        view = view_from(ecef_m, grid.time_ns, states, navigation)
        if sky:
            view = sky.refine(view, ecef_m, grid.time_ns)
        mistimed = self.check.check(grid, states)

        stated_m, applied_m = self._corrections_m(grid, matched, states, view, ecef_m)
        predicted_m = self._predicted_m(grid, matched, states, view, ecef_m, precise=bool(sky))
        left_out = view.elevation_rad < self._mask_rad
        left_out[mistimed] = True
        code_m, phase_m = _misfits_m(grid, matched, applied_m, predicted_m, states, left_out)
        range_rate_m_per_s, cn0_dbhz = _of_lead_band(grid, states, view)

        arc, signals, bias_m2 = _pair_signals(grid, matched, self._history.arcs(grid))
        orbit_sigma_m, orbit_memory_s = self._orbit_errors(grid, matched, states, served=bool(sky))
        slant = obliquity(view.elevation_rad)
        if navigation.klobuchar != self._klobuchar:
            self._klobuchar, self._ionosphere_model = navigation.klobuchar, grid.time_ns[0]
        ranges = Ranges(
            satellites=grid.satellites,
            dispersion=grid.dispersion,
            time_ns=grid.time_ns,
            reason=_reason(grid, states, sky.reason if sky else matched.reason, mistimed),
            generation=matched.generation,
            station_id=matched.station_id,
            baseline_m=_baseline_m(matched.base_ecef_m, ecef_m, matched.detour_m),
            ionosphere_model=filled(epochs, int(self._ionosphere_model)),
            own_share=filled(epochs, NOISE.own_share),
            sky_share=filled(epochs, 1.0),
            ecef_m=ecef_m,
            axes=view.axes,
            gradient=view.gradient,
            azimuth_rad=view.azimuth_rad,
            elevation_rad=view.elevation_rad,
            mapping=view.mapping,
            obliquity=slant,
            cn0_dbhz=cn0_dbhz,
            source=matched.source,
            correction_m=stated_m,
            applied_m=applied_m[:, :, 0],
            correction_ns=matched.time_ns,
            age_s=matched.age_s,
            base_clock_m=matched.base_clock_m,
            udre_m=matched.udre_m,
            orbit_sigma_m=orbit_sigma_m,
            orbit_memory_s=orbit_memory_s,
            orbit_steps_m=self._orbit_steps.sum_m(grid, matched, states, view, served=bool(sky)),
            ionosphere_sigma_m=self._ionosphere_sigma_m(view, slant),
            range_rate_m_per_s=range_rate_m_per_s,
            code_m=code_m,
            phase_m=phase_m,
            bias_m2=bias_m2,
            wavelength_m=grid.wavelength_m,
            weakness_db=self._history.weakness_db(grid),
            base_weakness_db=matched.weakness_db,
            arc=arc,
            signals=signals,
        )
        return _with_state_space(ranges, sky, view) if sky else ranges

    def _first_fix_m(self, grid: SignalGrid, states: SatelliteStates) -> Floats:
        """An epoch without a fix of its own keeps the one before: a few carriers may be left."""
        code_m: Floats3 = grid.code_m
        clock_s: Floats2 = states.clock_s
        pseudoranges_m = np.empty(states.clock_s.shape)
        pseudorange_m: Floats2 = pseudoranges_m
        for k in range(code_m.shape[0]):
            for s in range(code_m.shape[1]):
                lead = _lead_band(code_m, k, s)
                pseudorange_m[k, s] = code_m[k, s, lead] + LIGHT_M_PER_S * clock_s[k, s]
        # A receiver's delays between systems are metres, which is near enough here.
        one_clock = filled((*pseudoranges_m.shape, 1), 1.0)
        fixes_m = solve_position(states.position_m, pseudoranges_m, one_clock, self._ecef_m)
        fix_m: Floats2 = fixes_m
        last_m: Floats1 = self._ecef_m
        for k in range(len(fix_m)):
            radius_m = sqrt(fix_m[k, 0] ** 2 + fix_m[k, 1] ** 2 + fix_m[k, 2] ** 2)
            for axis in range(3):
                if fabs(radius_m - EARTH_RADIUS_M) < 100e3:
                    last_m[axis] = fix_m[k, axis]
                fix_m[k, axis] = last_m[axis]
        return fixes_m

    def _corrections_m(
        self,
        grid: SignalGrid,
        matched: Matched,
        states: SatelliteStates,
        view: View,
        ecef_m: Floats,
    ) -> tuple[Floats, Floats]:
        """The first band's with the atmosphere, as a base would state it; and all without it.

        Ours is already in the prediction. RTCM 2.3 leaves the base's in, so its model is taken out.
        """
        observed = matched.time_ns > 0
        stated_m = matched.code_m[:, :, 0] - observed * (view.troposphere_m + view.ionosphere_m)
        whole = (matched.source == CODE) & ~observed
        if not np.count_nonzero(whole):
            return stated_m, matched.code_m
        base_m = np.where(np.isnan(matched.base_ecef_m), ecef_m, matched.base_ecef_m)
        base_view = view_from(base_m, grid.time_ns, states, self._navigation)
        return stated_m, matched.code_m + whole[:, :, None] * base_view.delays_m(grid.dispersion)[0]

    def _predicted_m(
        self,
        grid: SignalGrid,
        matched: Matched,
        states: SatelliteStates,
        view: View,
        ecef_m: Floats,
        *,
        precise: bool,
    ) -> tuple[Floats, Floats]:
        """The code and the phase. Terms of centimetres join where no base cancels them."""
        group_m = group_delay_m(states, grid.code_m.shape[2])
        code_m, phase_m = predict_range(view, grid.dispersion, group_m)
        if self._antennas.rover:
            antenna_m = antenna_delay_m(self._antennas.rover, grid, view)
            code_m, phase_m = code_m + antenna_m, phase_m + antenna_m
        if precise or self._navigation.precise:
            differenced = matched.source[:, :, None] == CARRIER
            corrected = differenced | (matched.source[:, :, None] == CODE)
            if not corrected.all():
                terms_m = self._precise_terms.delays_m(grid, states, view, ecef_m)
                code_m += ~corrected * terms_m[0]
                phase_m += ~differenced * terms_m[1]
        return code_m, phase_m

    def _orbit_errors(
        self, grid: SignalGrid, matched: Matched, states: SatelliteStates, *, served: bool
    ) -> tuple[Floats, Floats]:
        """The sigma and memory of what the orbit and clock leave in a carrier.

        With precise products that is mostly the clock's walk between two entries of its table, a
        Brownian bridge. The rest of their stated sigma is a delay of the code.
        """
        precise = self._navigation.precise
        if served or not precise:
            return states.sigma_m, filled(states.sigma_m.shape, NOISE.satellite_memory_s)
        walk_m2_per_s = np.square(NOISE.clock_m_per_sqrt_s)[grid.system]
        unplaced_m2 = (states.sigma_m - CODE_SIGMA_M) ** 2  # no antenna offset, or past the table
        variance_m2 = walk_m2_per_s * precise.clock_interval_s / 6 + NOISE.precise_orbit_m**2
        variance_m2 = variance_m2 + unplaced_m2
        alone = (matched.source == Source.NONE) & precise.holds_system_of(grid.satellites)
        return (
            np.where(alone, np.sqrt(variance_m2), states.sigma_m),
            np.where(alone, 2 * variance_m2 / walk_m2_per_s, NOISE.satellite_memory_s),
        )

    def _ionosphere_sigma_m(self, view: View, slant: Floats) -> Floats:
        unknown_m = NOISE.night_m if self._navigation.klobuchar else NOISE.unmodelled_m
        sigma_m: Floats = NOISE.klobuchar_share * np.hypot(view.ionosphere_m, unknown_m * slant)
        return sigma_m


def _misfits_m(
    grid: SignalGrid,
    matched: Matched,
    correction_m: Floats3,
    predicted_m: tuple[Floats, Floats],
    states: SatelliteStates,
    left_out: Bools2,
) -> tuple[Floats, Floats]:
    """Observed + correction − predicted, of the code and of the phase."""
    source: Ints2 = matched.source
    code_m: Floats3 = grid.code_m
    phase_m: Floats3 = grid.phase_m
    phase_correction_m: Floats3 = matched.phase_m
    predicted_code_m: Floats3 = predicted_m[0]
    predicted_phase_m: Floats3 = predicted_m[1]
    group_delay_s: Floats3 = states.group_delay_s
    misfits_m = filled(grid.code_m.shape, np.nan), filled(grid.code_m.shape, np.nan)
    code_misfit_m: Floats3 = misfits_m[0]
    phase_misfit_m: Floats3 = misfits_m[1]
    for k in range(code_m.shape[0]):
        for s in range(code_m.shape[1]):
            if left_out[k, s]:
                continue
            for b in range(code_m.shape[2]):
                # Corrections cancel a group delay; without one, a band serves only if we know it.
                for_code_m = NOTHING if isnan(group_delay_s[k, s, b]) else 0.0
                if source[k, s] in (CODE, CARRIER):
                    for_code_m = correction_m[k, s, b]
                for_phase_m = phase_correction_m[k, s, b] if source[k, s] == CARRIER else 0.0
                code_misfit_m[k, s, b] = code_m[k, s, b] + for_code_m - predicted_code_m[k, s, b]
                phase_misfit_m[k, s, b] = (
                    phase_m[k, s, b] + for_phase_m - predicted_phase_m[k, s, b]
                )
    return misfits_m


def _of_lead_band(grid: SignalGrid, states: SatelliteStates, view: View) -> tuple[Floats, Floats]:
    """The misfit of each satellite's range rate, and its strength.

    range rate = toward·(the satellite's velocity − ours) + c·(our drift − the satellite's)
    """
    code_m: Floats3 = grid.code_m
    observed_m_per_s: Floats3 = grid.range_rate_m_per_s
    cn0_dbhz: Floats3 = grid.cn0_dbhz
    velocity_m_per_s: Floats3 = states.velocity_m_per_s
    drift_s_per_s: Floats2 = states.drift_s_per_s
    axes: Floats3 = view.axes
    toward_enu: Floats3 = view.toward_enu
    results = np.empty(states.clock_s.shape), np.empty(states.clock_s.shape)
    misfit_m_per_s: Floats2 = results[0]
    lead_dbhz: Floats2 = results[1]
    for k in range(code_m.shape[0]):
        for s in range(code_m.shape[1]):
            predicted_m_per_s: float = -LIGHT_M_PER_S * drift_s_per_s[k, s]
            for i in range(3):
                for j in range(3):
                    toward = toward_enu[k, s, i] * axes[k, i, j]
                    predicted_m_per_s += toward * velocity_m_per_s[k, s, j]
            lead = _lead_band(code_m, k, s)
            misfit_m_per_s[k, s] = observed_m_per_s[k, s, lead] - predicted_m_per_s
            lead_dbhz[k, s] = cn0_dbhz[k, s, lead]
    return results


@cython.cfunc
@cython.exceptval(check=False)
def _lead_band(code_m: Floats3, k: cython.longlong, s: cython.longlong) -> cython.longlong:
    """The first band that has a code."""
    for b in range(code_m.shape[2]):
        if not isnan(code_m[k, s, b]):
            return b
    return 0


def _pair_signals(grid: SignalGrid, matched: Matched, own_arc: Ints3) -> tuple[Ints, Ints, Floats]:
    """`Ranges.arc`, `signals` and `bias_m2`: what follows from the two receivers' signals."""
    source: Ints2 = matched.source
    own_signal: Ints3 = grid.signal
    half_cycle: Bools3 = grid.half_cycle
    base_signal: Ints3 = matched.signal
    base_arc: Ints3 = matched.arc
    mismatched: Ints3 = matched.mismatched
    shape = grid.signal.shape
    results = np.empty(shape, np.int64), np.zeros(shape, np.int64), np.empty(shape)
    arc: Ints3 = results[0]
    signals: Ints3 = results[1]
    bias_m2: Floats3 = results[2]
    mismatch_m2: float = NOISE.mismatch_m**2
    group_delay_m2: float = NOISE.group_delay_m**2
    for k in range(arc.shape[0]):
        for s in range(arc.shape[1]):
            corrected = source[k, s] in (CODE, CARRIER)
            for b in range(arc.shape[2]):
                bias_m2[k, s, b] = (
                    mismatched[k, s, b] * mismatch_m2 if corrected else group_delay_m2
                )
                arc[k, s, b] = own_arc[k, s, b] * ARCS
                if source[k, s] == CARRIER:
                    arc[k, s, b] += base_arc[k, s, b]
                    if base_signal[k, s, b] > 0 and not half_cycle[k, s, b]:
                        signals[k, s, b] = own_signal[k, s, b] * SIGNALS + base_signal[k, s, b]
    return results


def _baseline_m(base_m: Floats2, rover_m: Floats2, detour_m: Floats1) -> Floats:
    lengths_m = np.empty(len(rover_m))
    length_m: Floats1 = lengths_m
    for k in range(len(length_m)):
        square_m2 = 0.0
        for axis in range(3):
            square_m2 += (base_m[k, axis] - rover_m[k, axis]) ** 2
        length_m[k] = UNKNOWN_BASELINE_M if isnan(square_m2) else sqrt(square_m2) + detour_m[k]
    return lengths_m


def _reason(grid: SignalGrid, states: SatelliteStates, given: Ints, mistimed: Bools1) -> Ints:
    """The corrections' reason, unless the epoch itself is at fault."""
    code_m: Floats3 = grid.code_m
    clock_s: Floats2 = states.clock_s
    reasons = given.copy()
    for k in range(len(mistimed)):
        observed: cython.int = 0
        with_orbit: cython.int = 0
        for s in range(code_m.shape[1]):
            observed += not isnan(code_m[k, s, _lead_band(code_m, k, s)])
            with_orbit += not isnan(clock_s[k, s])
        if mistimed[k]:
            reasons[k] = Reason.TIME_TAGS_WRONG
        elif with_orbit < 4 <= observed:
            reasons[k] = Reason.NO_EPHEMERIDES
    return reasons


def _with_state_space(ranges: Ranges, sky: CorrectedSky, view: View) -> Ranges:
    """Its corrections are already in the satellites' states; here are the errors left."""
    age_s = zeroed(sky.age_s)
    return ranges._replace(
        generation=-1 - sky.extent,
        own_share=sky.own_share,
        sky_share=sky.sky_share,
        source=np.full(age_s.shape, Source.STATE_SPACE),
        correction_ns=ranges.time_ns[:, None] - np.rint(age_s * 1e3).astype(int) * 10**6,
        age_s=age_s,
        ionosphere_sigma_m=sky.narrow(ranges.ionosphere_sigma_m, view),
        bias_m2=sky.bias_m2,
    )
