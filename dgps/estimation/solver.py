"""From a block of tracks to fixes: a first fix from raw code, refined with the carrier."""

import numpy as np

from dgps.arrays import Bools, Floats, known, median, pick, zeroed
from dgps.estimation import noise
from dgps.estimation.carrier import CarrierFilter, Measurements
from dgps.estimation.combination import BandCombiner
from dgps.estimation.continuity import Changes, Continuity
from dgps.estimation.least_squares import FAULT_SIGMAS, dilution, first_clock, fit_robustly
from dgps.estimation.matching import Matched
from dgps.estimation.memory import Intervals, Memory
from dgps.estimation.options import Options
from dgps.estimation.ranges import Ranges, first_fix
from dgps.estimation.smoothing import Smoother
from dgps.estimation.static import Averager
from dgps.estimation.tracks import Tracks
from dgps.navigation import Navigation
from dgps.signals import SPEED_OF_LIGHT_M_PER_S
from dgps.solutions import Mode, Reason, Solutions

MAX_GDOP = 30.0
SCALE_WINDOW_S = 300.0
SCALE_PRIOR = 5.0
CODE_FORGETTING_S = 3600.0
DOPPLER_M_PER_S = 0.05
PHASE_FAULT = 5.0


class Solver:
    """One kind of fix, standalone or corrected, for blocks of epochs in order."""

    def __init__(self, navigation: Navigation, options: Options) -> None:
        self._navigation, self._options = navigation, options
        self._intervals, self._continuity = Intervals(), Continuity()
        self._smoother, self._combiner, self._filter = Smoother(), BandCombiner(), CarrierFilter()
        self._averager = Averager() if options.static else None
        self._squares, self._samples, self._carried = Memory(), Memory(), Memory()
        self._locked = Memory()

    def solve(self, tracks: Tracks, matched: Matched | None) -> Solutions:
        ranges = first_fix(self._navigation, tracks, matched, self._options.mask_deg)
        interval_s = self._intervals(tracks.time_ns)
        scale = self._noise_scale(ranges, interval_s)
        differenced = known(ranges.phase_m + ranges.phase_correction_m).any(axis=(1, 2))
        differenced &= self._options.smoothing
        changes = self._follow(tracks, ranges, matched, interval_s, differenced)

        step_m, covariance_m2, used = self._from_code(
            tracks, ranges, interval_s, changes, scale, differenced
        )
        if matched and differenced.any():
            result = self._from_carrier(
                tracks, ranges, matched, interval_s, changes, scale, differenced
            )
            for whole, part in zip((step_m, covariance_m2, used), result, strict=True):
                whole[differenced] = part[differenced]

        fixes = _report(tracks, ranges, matched, step_m, covariance_m2, used)
        if self._averager:
            self._averager.average(fixes)
        return fixes

    def _noise_scale(self, ranges, interval_s):
        fit = ranges.first_fit
        sums = np.stack([fit.squares, np.maximum(fit.redundancy, 0)], axis=1)
        fresh = np.minimum(interval_s / noise.CODE_MEMORY_S, 1)[:, None]
        sums = self._squares.accumulate(np.exp(-interval_s / SCALE_WINDOW_S)[:, None], sums * fresh)
        return (sums[:, 0] + SCALE_PRIOR) / (sums[:, 1] + SCALE_PRIOR)

    def _follow(self, tracks, ranges, matched, interval_s, differenced):
        if not self._options.smoothing:
            return None
        both = differenced[:, None]
        extra = {}
        if matched:
            extra = dict(
                arc=matched.arc * both[..., None],
                unshared=np.where(differenced, np.sqrt(1 - np.exp(-ranges.baseline_m / 300e3)), 1)[
                    :, None
                ],
                ageing_m=both * noise.ageing_m(zeroed(matched.age_s)),
            )
        return self._continuity.follow(
            tracks,
            interval_s,
            ranges.phase_m + np.where(both[..., None], ranges.phase_correction_m, 0),
            gradient=ranges.design[..., :3],
            shape=ranges.shape,
            iod=np.where(both, 0, ranges.states.iod),
            **extra,
        )

    def _from_code(self, tracks, ranges, interval_s, changes, scale, differenced):
        if differenced.all():
            return (
                np.zeros((len(scale), 3)),
                np.zeros((len(scale), 3, 3)),
                np.zeros(ranges.shape.shape, bool),
            )
        code_m, variance_m2 = ranges.code_m, noise.CODE_M**2 * ranges.shape[..., None]
        if changes:
            code_m, variance_m2 = self._smoother.smooth(
                tracks, interval_s, code_m, changes, ranges.shape
            )
        code_m = code_m + ranges.code_correction_m
        code_m -= median(pick(code_m, ranges.lead))[:, None, None]
        code_m[ranges.suspect | differenced[:, None]] = np.nan
        variance_m2 = variance_m2 + ranges.correction_m2 + ranges.bias_m2
        range_m, variance_m2 = self._combiner.combine(
            tracks, interval_s, code_m, variance_m2, ranges.ionosphere_sigma_m, ranges.lead
        )
        result = fit_robustly(
            ranges.design,
            range_m,
            1 / (np.maximum(scale, 1)[:, None] * (variance_m2 + ranges.common_m2)),
        )
        disagreement = np.maximum(1, result.squares / np.maximum(result.redundancy, 1) / 2)
        return (
            result.step[:, :3],
            result.covariance[:, :3, :3] * disagreement[:, None, None],
            result.weight > 0,
        )

    def _from_carrier(self, tracks, ranges, matched, interval_s, changes, scale, differenced):
        satellites = tracks.satellites
        dt_s = interval_s[:, None, None]
        active = (differenced & known(ranges.ecef_m[:, 0]))[:, None, None]
        code_m = ranges.code_m + ranges.code_correction_m
        code_m -= median(pick(code_m, ranges.lead))[:, None, None]
        usable = known(code_m) & active
        ageing_m2 = noise.ageing_m(matched.age_s)[..., None] ** 2
        variance_m2 = (
            scale[:, None, None]
            * (noise.CODE_M**2 * ranges.shape[..., None] + ranges.correction_m2)
            + ageing_m2
        )

        held = known(changes.phase_m)
        bridged = held.any(axis=-1).sum(axis=1) >= 4
        keep = usable * (bridged * np.exp(-interval_s / CODE_FORGETTING_S))[:, None, None]
        before = self._locked.previous(usable, satellites)
        fresh = (
            np.where(before & (keep > 0), np.minimum(dt_s / noise.CODE_MEMORY_S, 1), 1.0) * usable
        )
        samples = self._samples.accumulate(keep, fresh, satellites)
        info = lambda n: n / (n * ranges.bias_m2 + variance_m2)
        code_weight = zeroed(info(samples) - info(samples - fresh)) * ~ranges.suspect[..., None]

        locked = known(ranges.phase_m + ranges.phase_correction_m) & active
        locked &= np.cumsum(locked, axis=-1) <= 2
        phase_m = self._carried.accumulate(held * 1.0, zeroed(changes.phase_m), satellites)
        shape = ranges.shape[..., None] + ranges.correction_m2 / noise.CODE_M**2
        phase_m2 = noise.PHASE_M**2 * shape + ageing_m2
        phase_weight = zeroed(locked * np.minimum(dt_s / noise.PHASE_MEMORY_S, 1) / phase_m2)
        step_m, covariance_m2, faulty = self._filter.update(
            tracks,
            Measurements(
                interval_s=interval_s,
                gradient=ranges.design[..., :3],
                ionosphere_sigma_m=zeroed(ranges.ionosphere_sigma_m),
                troposphere_sigma_m=zeroed(ranges.troposphere_sigma_m),
                code_m=code_m,
                code_weight=code_weight,
                code_limit_m=FAULT_SIGMAS * np.sqrt(variance_m2 + ranges.bias_m2),
                phase_m=phase_m,
                phase_weight=phase_weight,
                phase_limit_m=PHASE_FAULT * np.sqrt(phase_m2),
                restarted=~held,
            ),
        )
        return step_m, covariance_m2, ((code_weight > 0) & ~faulty).any(axis=-1)


def _report(tracks, ranges, matched, step_m, covariance_m2, used) -> Solutions:
    view = ranges.view
    fixes = Solutions.unsolved(tracks.time_ns, tracks.satellites)
    misfit_m = pick(ranges.code_m + ranges.code_correction_m, ranges.lead)
    misfit_m -= (ranges.design[..., :3] @ step_m[..., None])[..., 0]
    weight = (used * zeroed(1 / ranges.shape))[:, None]
    total = weight @ ranges.clocks
    clock_m = (
        (weight * zeroed(misfit_m)[:, None]) @ ranges.clocks / np.where(total > 0, total, np.nan)
    )
    dop = dilution(view.toward_enu, ranges.clocks, used)
    enough = used.sum(axis=1) >= 3 + np.maximum((total[:, 0] > 0).sum(axis=1), 1)
    solved = known(ranges.ecef_m[:, 0]) & enough & (dop[:, 0] <= MAX_GDOP)

    fixes.mode[solved] = Mode.DGPS if matched else Mode.SINGLE
    observed = known(tracks.code_m).any(axis=-1)
    orbits = known(ranges.states.clock_s).sum(axis=1)
    fixes.reason[:] = np.select(
        [solved, (orbits < 4) & (observed.sum(axis=1) >= 4), ~enough],
        [Reason.CORRECTED, Reason.NO_EPHEMERIDES, Reason.TOO_FEW_SATELLITES],
        Reason.WEAK_GEOMETRY,
    )
    fixes.ecef_m[solved] = (ranges.ecef_m + (step_m[:, None] @ view.axes)[:, 0])[solved]
    fixes.clock_m[solved] = pick(clock_m[:, 0], first_clock(ranges.clocks, used))[solved]
    fixes.covariance_enu_m2[solved] = covariance_m2[solved]
    fixes.dop[solved] = dop[solved]
    fixes.used[solved] = used[solved]
    fixes.excluded[solved] = (known(misfit_m) & ~used)[solved]
    fixes.residual_m[solved] = (
        misfit_m - (ranges.clocks @ zeroed(clock_m).transpose(0, 2, 1))[..., 0]
    )[solved]
    fixes.azimuth_rad[:], fixes.elevation_rad[:] = (
        view.azimuth_rad % (2 * np.pi),
        view.elevation_rad,
    )
    fixes.cn0_dbhz[:] = pick(tracks.cn0_dbhz, ranges.lead)
    if matched:
        fixes.clock_m[:] -= matched.base_clock_m
        fixes.age_s[solved] = np.where(used, matched.age_s, 0).max(axis=1).clip(min=0)[solved]
        fixes.station_id[solved] = matched.station_id[solved]
        fixes.correction_m[:] = matched.code_m[..., 0]
    rate = pick(tracks.range_rate_m_per_s, ranges.lead)
    if known(rate).any():
        velocity_enu = ranges.states.velocity_m_per_s @ view.axes.transpose(0, 2, 1)
        rate = (
            rate
            - np.einsum("esi,esi->es", velocity_enu, view.toward_enu)
            + SPEED_OF_LIGHT_M_PER_S * ranges.states.drift_s_per_s
        )
        design = np.concatenate([-zeroed(view.toward_enu), np.ones((*rate.shape, 1))], axis=-1)
        result = fit_robustly(design, rate, used / (DOPPLER_M_PER_S**2 * ranges.shape))
        moving = solved & (np.count_nonzero(result.weight, axis=1) >= 4)
        fixes.velocity_enu_m_per_s[moving] = result.step[moving, :3]
    return fixes
