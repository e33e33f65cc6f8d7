"""All that goes with a position: whether it stands, its clock, DOPs, residuals and velocity."""

import numpy as np

from dgps.arrays import Bools, Floats, known, pick, zeroed
from dgps.estimation import noise
from dgps.estimation.least_squares import dilution, first_clock, fit_robustly
from dgps.estimation.matching import Matched
from dgps.estimation.ranges import Estimate, Ranges
from dgps.estimation.tracks import Tracks
from dgps.signals import SPEED_OF_LIGHT_M_PER_S
from dgps.solutions import Mode, Reason, Solutions

MAX_GDOP = 30.0


def describe_fixes(
    tracks: Tracks, ranges: Ranges, matched: Matched | None, estimate: Estimate
) -> Solutions:
    view, used, step_m = ranges.view, estimate.used, estimate.step_enu_m
    fixes = Solutions.unsolved(tracks.time_ns, tracks.satellites)
    fixes.azimuth_rad[:] = view.azimuth_rad % (2 * np.pi)
    fixes.elevation_rad[:] = view.elevation_rad
    fixes.cn0_dbhz[:] = pick(tracks.cn0_dbhz, ranges.lead)

    clocks_m, residual_m = _clocks_m(ranges, estimate)
    taking_part = (used | estimate.carried) & known(residual_m)
    dop = dilution(view.toward_enu, ranges.clocks, taking_part)
    enough = (taking_part.sum(axis=1) >= 3 + known(clocks_m).sum(axis=1)) & used.any(axis=1)
    solved = known(ranges.ecef_m[:, 0]) & enough & (dop[:, 0] <= MAX_GDOP)
    fixes.reason[:] = Reason.CORRECTED
    if not solved.all():
        fixes.reason[~solved] = _why_not(tracks, ranges, enough)[~solved]

    fixes.mode[solved] = Mode.DGPS if matched else Mode.SINGLE
    fixes.ecef_m[solved] = (ranges.ecef_m + (step_m[:, None] @ view.axes)[:, 0])[solved]
    fixes.clock_m[solved] = pick(clocks_m, first_clock(ranges.clocks, used))[solved]
    fixes.covariance_enu_m2[solved] = estimate.covariance_enu_m2[solved]
    fixes.velocity_enu_m_per_s[solved] = _velocity_enu_m_per_s(tracks, ranges, used)[solved]
    fixes.dop[solved] = dop[solved]
    fixes.used[solved] = used[solved]
    fixes.excluded[solved] = (known(residual_m) & ~used)[solved]
    fixes.residual_m[solved] = residual_m[solved]
    if matched:
        fixes.clock_m[:] -= matched.base_clock_m  # the base took its clock out of the corrections
        fixes.age_s[solved] = np.where(used, matched.age_s, 0).max(axis=1, initial=0)[solved]
        fixes.station_id[solved] = matched.station_id[solved]
        fixes.correction_m[:] = matched.code_m[..., 0]
    return fixes


def _clocks_m(ranges: Ranges, estimate: Estimate) -> tuple[Floats, Floats]:
    """Each system's clock, the weighted mean of what the position leaves; and the residuals."""
    misfit_m = pick(ranges.code_m + ranges.code_correction_m, ranges.lead)
    misfit_m -= (ranges.gradient @ estimate.step_enu_m[..., None])[..., 0]
    weight = (estimate.used * zeroed(1 / ranges.shape))[:, None]
    total = weight @ ranges.clocks
    clocks_m = (weight * zeroed(misfit_m)[:, None]) @ ranges.clocks / np.where(total, total, np.nan)
    return clocks_m[:, 0], misfit_m - (zeroed(clocks_m) * ranges.clocks).sum(axis=-1)


def _why_not(tracks: Tracks, ranges: Ranges, enough: Bools) -> np.ndarray:
    observed = known(tracks.code_m).any(axis=-1).sum(axis=1)
    with_orbit = known(ranges.states.clock_s).sum(axis=1)
    missing = (observed >= 4) & (with_orbit < observed) & np.isnan(ranges.view.axes[:, 0, 0])
    return np.select(
        [missing, ~enough], [Reason.NO_EPHEMERIDES, Reason.TOO_FEW_SATELLITES], Reason.WEAK_GEOMETRY
    )


def _velocity_enu_m_per_s(tracks: Tracks, ranges: Ranges, used: Bools) -> Floats:
    """From Doppler:  range rate = toward·(satellite's velocity − ours) + the clocks' drifts."""
    rate_m_per_s = pick(tracks.range_rate_m_per_s, ranges.lead)
    if not known(rate_m_per_s).any():
        return np.full((len(used), 3), np.nan)
    view, states = ranges.view, ranges.states
    satellite_enu = states.velocity_m_per_s @ view.axes.transpose(0, 2, 1)
    rate_m_per_s -= np.einsum("esi,esi->es", satellite_enu, view.toward_enu)
    rate_m_per_s += SPEED_OF_LIGHT_M_PER_S * states.drift_s_per_s
    design = np.concatenate([-zeroed(view.toward_enu), np.ones((*used.shape, 1))], axis=-1)
    result = fit_robustly(design, rate_m_per_s, used / (noise.DOPPLER_M_PER_S**2 * ranges.shape))
    enough = np.count_nonzero(result.weight, axis=1) >= 4
    return np.where(enough[:, None], result.step[:, :3], np.nan)
