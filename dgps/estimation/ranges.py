"""Observed plus correction minus predicted: what the filter is given, from whichever source."""

import math
from typing import NamedTuple

import numpy as np

from dgps.arrays import Bools, Floats, Ints, known, pick, zeroed
from dgps.atmosphere import obliquity
from dgps.estimation.corrections.state_space import CorrectedSky
from dgps.estimation.corrections.store import Matched
from dgps.estimation.integrity import TimeTagCheck
from dgps.estimation.least_squares import clock_columns, solve_position
from dgps.estimation.model import View, at_transmission, group_delay_m, predict_range, view_from
from dgps.estimation.noise import NOISE
from dgps.estimation.options import Options
from dgps.estimation.signal_grid import SignalGrid, lead_band
from dgps.estimation.signal_history import SignalHistory
from dgps.estimation.site import Antennas, PreciseTerms, antenna_delay_m
from dgps.geodesy import SEMI_MAJOR_AXIS_M
from dgps.navigation import Navigation
from dgps.orbits.precise import CODE_SIGMA_M, PreciseOrbits
from dgps.orbits.states import ANY_IOD, SatelliteStates
from dgps.signals import SATELLITE_COUNT, SIGNAL_COUNT, SPEED_OF_LIGHT_M_PER_S
from dgps.solutions import Reason, Source

UNKNOWN_BASELINE_M = 50e3  # until the base has said where it is
ARCS = 1 << 30  # an arc's name is the rover's count times this, plus the base's


class Ranges(NamedTuple):
    """Misfits at `ecef_m`, with the rover's clock still in them. NaN below the mask."""

    satellites: Ints  # (satellites,)
    dispersion: Floats  # (satellites, bands)
    # (epochs,)
    time_ns: Ints
    reason: Ints  # why the epoch cannot be corrected, or cannot be solved at all
    generation: Ints  # when it changes, all that the filter has learnt is void
    station_id: Ints
    baseline_m: Floats
    ionosphere_model: Ints  # changes when the broadcast terms do
    own_share: Floats  # of `ionosphere_sigma_m`, what each satellite has for itself
    sky_share: Floats  # and what the whole sky has in common
    ecef_m: Floats  # (epochs, 3) a first fix from raw code, within which all is linear
    axes: Floats  # (epochs, 3, 3)
    # (epochs, satellites)
    gradient: Floats  # (…, 3) by east, north and up
    azimuth_rad: Floats
    elevation_rad: Floats
    mapping: Floats
    obliquity: Floats
    cn0_dbhz: Floats
    source: Ints
    correction_m: Floats  # of the first band
    applied_m: Floats  # that less the base's modelled atmosphere, as it is in `code_m`
    correction_ns: Ints
    age_s: Floats
    base_clock_m: Floats
    udre_m: Floats
    orbit_sigma_m: Floats
    orbit_memory_s: Floats
    orbit_steps_m: Floats  # the sum of the steps that new ephemerides have made in the misfit
    ionosphere_sigma_m: Floats  # slant, on L1, of a receiver alone
    range_rate_m_per_s: Floats
    # (epochs, satellites, bands)
    code_m: Floats
    phase_m: Floats
    bias_m2: Floats  # of the code, from the signals' delays in the satellite
    wavelength_m: Floats
    weakness_db: Floats
    base_weakness_db: Floats
    arc: Ints  # holds while both receivers claim their lock
    signals: Ints  # names the pair of signals; 0 if the ambiguity is no whole number


class RangeMaker:
    """Takes a rover's blocks in order."""

    def __init__(self, navigation: Navigation, options: Options, antennas: Antennas) -> None:
        self.check = TimeTagCheck()
        self._navigation, self._options, self._antennas = navigation, options, antennas
        self._precise_terms = PreciseTerms(navigation)
        self._history = SignalHistory()
        self._ecef_m: Floats = np.zeros(3)
        self._iod = np.full(SATELLITE_COUNT, ANY_IOD)
        self._steps_m = np.zeros(SATELLITE_COUNT)
        self._klobuchar, self._ionosphere_model = navigation.klobuchar, 0

    def make(self, grid: SignalGrid, matched: Matched, sky: CorrectedSky | None = None) -> Ranges:
        navigation, (epochs, _, bands) = self._navigation, grid.code_m.shape
        states = sky.states if sky else at_transmission(navigation, grid, matched.iod)
        group_m = group_delay_m(states, bands)
        lead = lead_band(grid.code_m)
        ecef_m = self._first_fix_m(grid, states, lead)
        view = view_from(ecef_m, grid.time_ns, states, navigation)
        if sky:
            view = sky.refine(view, ecef_m, grid.time_ns)

        source = matched.source
        differenced = (source == Source.CARRIER)[..., None]
        corrected = differenced | (source == Source.CODE)[..., None]
        predicted_code_m, predicted_phase_m = predict_range(view, grid.dispersion, group_m)
        # Corrections cancel a group delay; without one, a band is of use only if we know it.
        correction_m = self._correction_m(grid, matched, states, ecef_m)
        code_m = grid.code_m + np.where(corrected, correction_m, 0 * group_m) - predicted_code_m
        phase_m = grid.phase_m + np.where(differenced, matched.phase_m, 0.0) - predicted_phase_m
        if self._antennas.rover:
            antenna_m = antenna_delay_m(self._antennas.rover, grid, view)
            code_m, phase_m = code_m - antenna_m, phase_m - antenna_m
        if (sky or navigation.precise) and not corrected.all():
            code_terms_m, phase_terms_m = self._precise_terms.delays_m(grid, states, view, ecef_m)
            code_m -= ~corrected * code_terms_m
            phase_m -= ~differenced * phase_terms_m
        orbit_sigma_m, orbit_memory_s = (
            states.sigma_m,
            np.full(source.shape, NOISE.satellite_memory_s),
        )
        if navigation.precise and not sky:
            alone = (source == Source.NONE) & navigation.precise.holds_system_of(grid.satellites)
            precise_m, precise_s = _precise_errors(navigation.precise, grid, states)
            orbit_sigma_m = np.where(alone, precise_m, orbit_sigma_m)
            orbit_memory_s = np.where(alone, precise_s, orbit_memory_s)
        mistimed = self.check.check(grid, states)
        left_out = (view.elevation_rad < math.radians(self._options.mask_deg)) | mistimed[:, None]
        code_m[left_out] = phase_m[left_out] = np.nan
        bias_m2 = np.where(
            corrected, matched.mismatched * NOISE.mismatch_m**2, NOISE.group_delay_m**2
        )

        slant = obliquity(view.elevation_rad)
        unknown_m = NOISE.night_m if navigation.klobuchar else NOISE.unmodelled_m
        ionosphere_sigma_m = NOISE.klobuchar_share * np.hypot(view.ionosphere_m, unknown_m * slant)
        if navigation.klobuchar != self._klobuchar:
            self._klobuchar, self._ionosphere_model = navigation.klobuchar, grid.time_ns[0]
        baseline_m = np.linalg.norm(matched.base_ecef_m - ecef_m, axis=1) + matched.detour_m
        atmosphere_m = view.troposphere_m + view.ionosphere_m
        whole = differenced & ~grid.half_cycle & (matched.signal > 0)
        ranges = Ranges(
            satellites=grid.satellites,
            dispersion=grid.dispersion,
            time_ns=grid.time_ns,
            reason=_reason(grid, states, sky.reason if sky else matched.reason, mistimed),
            generation=matched.generation,
            station_id=matched.station_id,
            baseline_m=np.where(known(baseline_m), baseline_m, UNKNOWN_BASELINE_M),
            ionosphere_model=np.full(epochs, self._ionosphere_model),
            own_share=np.full(epochs, NOISE.own_share),
            sky_share=np.ones(epochs),
            ecef_m=ecef_m,
            axes=view.axes,
            gradient=view.gradient,
            azimuth_rad=view.azimuth_rad,
            elevation_rad=view.elevation_rad,
            mapping=view.mapping,
            obliquity=slant,
            cn0_dbhz=pick(grid.cn0_dbhz, lead),
            source=source,
            correction_m=matched.code_m[..., 0] - (matched.time_ns > 0) * atmosphere_m,
            applied_m=correction_m[..., 0],
            correction_ns=matched.time_ns,
            age_s=matched.age_s,
            base_clock_m=matched.base_clock_m,
            udre_m=matched.udre_m,
            orbit_sigma_m=orbit_sigma_m,
            orbit_memory_s=orbit_memory_s,
            orbit_steps_m=self._orbit_steps_m(grid, states, view, source, skip=bool(sky)),
            ionosphere_sigma_m=ionosphere_sigma_m,
            range_rate_m_per_s=_range_rate_misfit(grid, states, view, lead),
            code_m=code_m,
            phase_m=phase_m,
            bias_m2=bias_m2,
            wavelength_m=grid.wavelength_m,
            weakness_db=self._history.weakness_db(grid),
            base_weakness_db=matched.weakness_db,
            arc=self._history.arcs(grid) * ARCS + matched.arc * differenced,
            signals=whole * (grid.signal * SIGNAL_COUNT + matched.signal),
        )
        return _with_state_space(ranges, sky, view) if sky else ranges

    def _first_fix_m(self, grid: SignalGrid, states: SatelliteStates, lead: Ints) -> Floats:
        """An epoch without a fix of its own keeps the one before: a few carriers may be left."""
        pseudorange_m = pick(grid.code_m, lead) + SPEED_OF_LIGHT_M_PER_S * states.clock_s
        # A receiver's delays between systems are metres, which is near enough here.
        one_clock = clock_columns(0 * lead, known(pseudorange_m))
        ecef_m = solve_position(states.position_m, pseudorange_m, one_clock, self._ecef_m)
        on_earth = np.abs(np.linalg.norm(ecef_m, axis=1) - SEMI_MAJOR_AXIS_M) < 100e3
        if not on_earth.all():
            before_m = self._ecef_m if self._ecef_m.any() else np.full(3, np.nan)
            latest = np.maximum.accumulate(on_earth * np.arange(1, len(ecef_m) + 1))
            ecef_m = np.vstack([before_m, ecef_m])[latest]
        self._ecef_m = zeroed(ecef_m[-1])
        return ecef_m

    def _correction_m(
        self, grid: SignalGrid, matched: Matched, states: SatelliteStates, ecef_m: Floats
    ) -> Floats:
        """RTCM 2.3 leaves the base's atmosphere in, where ours is already in the prediction."""
        whole = (matched.source == Source.CODE) & (matched.time_ns == 0)
        if not whole.any():
            return matched.code_m
        base_m = np.where(known(matched.base_ecef_m), matched.base_ecef_m, ecef_m)
        view = view_from(base_m, grid.time_ns, states, self._navigation)
        return matched.code_m + whole[..., None] * view.delays_m(grid.dispersion)[0]

    def _orbit_steps_m(
        self, grid: SignalGrid, states: SatelliteStates, view: View, source: Ints, *, skip: bool
    ) -> Floats:
        """A new ephemeris moves the predicted range, which an uncorrected carrier would show."""
        satellites, steps_m = grid.satellites, np.zeros(source.shape)
        iod = np.vstack([self._iod[satellites], np.where(source == Source.CARRIER, -1, states.iod)])
        if not skip and (iod[1:] >= 0).any():
            latest = np.maximum.accumulate((iod >= 0) * np.arange(len(iod))[:, None])
            iod = np.take_along_axis(iod, latest, axis=0)
            self._iod[satellites] = iod[-1]
            changed = (iod[1:] != iod[:-1]) & (iod[:-1] >= 0)
            if (epochs := changed.any(axis=1)).any():
                old = at_transmission(self._navigation, grid[epochs], iod[:-1][epochs])
                moved_m = (old.position_m - states.position_m[epochs]) @ view.axes[epochs].mT
                step_m = np.sum(moved_m * view.toward_enu[epochs], axis=-1)
                step_m -= SPEED_OF_LIGHT_M_PER_S * (old.clock_s - states.clock_s[epochs])
                steps_m[epochs] = zeroed(step_m) * changed[epochs]
        steps_m = self._steps_m[satellites] + steps_m.cumsum(axis=0)
        self._steps_m[satellites] = steps_m[-1]
        return steps_m


def _range_rate_misfit(grid: SignalGrid, states: SatelliteStates, view: View, lead: Ints) -> Floats:
    """range rate = toward·(the satellite's velocity − ours) + c·(our drift − the satellite's)."""
    satellite_m_per_s = np.sum(states.velocity_m_per_s @ view.axes.mT * view.toward_enu, axis=-1)
    misfit: Floats = pick(grid.range_rate_m_per_s, lead) - satellite_m_per_s
    return misfit + SPEED_OF_LIGHT_M_PER_S * states.drift_s_per_s


def _precise_errors(
    precise: PreciseOrbits, grid: SignalGrid, states: SatelliteStates
) -> tuple[Floats, Floats]:
    """The sigma and memory of what precise products leave in a carrier.

    That is mostly the clock's walk between two entries of its table, a Brownian bridge. The rest
    of their stated sigma is a delay of the code.
    """
    walk_m2_per_s = np.square(NOISE.clock_m_per_sqrt_s)[grid.system]
    unplaced_m2 = (states.sigma_m - CODE_SIGMA_M) ** 2  # no antenna offset, or past a table's end
    variance_m2 = walk_m2_per_s * precise.clock_interval_s / 6 + NOISE.precise_orbit_m**2
    variance_m2 = variance_m2 + unplaced_m2
    return np.sqrt(variance_m2), 2 * variance_m2 / walk_m2_per_s


def _reason(grid: SignalGrid, states: SatelliteStates, reason: Ints, mistimed: Bools) -> Ints:
    with_orbit = known(states.clock_s).sum(axis=1)
    if (with_orbit >= 4).all() and not mistimed.any():
        return reason
    observed = known(grid.code_m).any(axis=-1).sum(axis=1)
    reason = np.where((observed >= 4) & (with_orbit < 4), Reason.NO_EPHEMERIDES, reason)
    return np.where(mistimed, Reason.TIME_TAGS_WRONG, reason)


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
