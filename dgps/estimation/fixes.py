"""All that goes with a position: whether it stands, its clock, DOPs, residuals and velocity."""

from dataclasses import replace

import numpy as np

from dgps.arrays import (
    Bools,
    Floats,
    anywhere,
    blanked,
    count,
    everywhere,
    known,
    pick,
    some,
    total,
    zeroed,
)
from dgps.estimation import noise
from dgps.estimation.corrections.matching import Matched
from dgps.estimation.least_squares import dop as dilution
from dgps.estimation.least_squares import fit_robustly
from dgps.estimation.ranges import Estimate, Ranges
from dgps.estimation.signal_grid import SignalGrid
from dgps.signals import SPEED_OF_LIGHT_M_PER_S
from dgps.solutions import NO_STATION, Mode, Reason, Solutions

MAX_GDOP = 30.0
_KNOWN_WITHOUT_A_FIX = "azimuth_rad", "elevation_rad", "cn0_dbhz", "correction_m"


def describe_fixes(
    grid: SignalGrid, ranges: Ranges, matched: Matched | None, estimate: Estimate
) -> Solutions:
    view, used, step_m = ranges.view, estimate.used, estimate.step_enu_m
    clocks_m, residual_m = _clocks_m(ranges, estimate)
    seen, timed = known(residual_m), known(clocks_m)
    taking_part = (used | estimate.carried) & seen
    dop = dilution(view.toward_enu, ranges.clocks, taking_part)
    enough = (count(taking_part) >= 3 + count(timed)) & some(used)
    clock_m = pick(clocks_m, timed.argmax(axis=1))  # of GPS L1, or else of the first group in use
    fixes = Solutions(
        time_ns=grid.time_ns.copy(),
        mode=np.array([int(Mode.DGPS if matched else Mode.SINGLE)] * len(used)),
        reason=np.array([int(Reason.CORRECTED)] * len(used)),
        ecef_m=ranges.ecef_m + (step_m[:, None] @ view.axes)[:, 0],
        # The base took its clock out of the corrections.
        clock_m=clock_m - matched.base_clock_m if matched else clock_m,
        covariance_enu_m2=estimate.covariance_enu_m2,
        velocity_enu_m_per_s=_velocity_enu_m_per_s(grid, ranges, used),
        dop=dop,
        age_s=np.fmax.reduce(used * matched.age_s, 1, initial=0.0) if matched else clock_m * np.nan,
        station_id=matched.station_id.copy() if matched else np.full(len(used), NO_STATION),
        carrier=ranges.differenced.astype(int),
        satellites=grid.satellites,
        used=used,
        excluded=seen & ~used,
        azimuth_rad=view.azimuth_rad % (2 * np.pi),
        elevation_rad=view.elevation_rad,
        cn0_dbhz=pick(grid.cn0_dbhz, ranges.lead),
        residual_m=residual_m,
        correction_m=matched.code_m[..., 0].copy() if matched else residual_m * np.nan,
    )
    sound = known(ranges.ecef_m[:, 0]) & enough & (dop[:, 0] <= MAX_GDOP)
    if not everywhere(sound):
        failed = ~sound
        sky = {name: getattr(fixes, name)[failed] for name in _KNOWN_WITHOUT_A_FIX}
        why = _why_not(grid, ranges, enough)[failed]
        blank = Solutions.unsolved(grid.time_ns[failed], grid.satellites)
        fixes.assign(failed, replace(blank, reason=why, **sky))
    return fixes


def _clocks_m(ranges: Ranges, estimate: Estimate) -> tuple[Floats, Floats]:
    """Each system's clock, the weighted mean of what the position leaves; and the residuals."""
    misfit_m = pick(ranges.code_m + ranges.code_correction_m, ranges.lead)
    misfit_m -= (ranges.gradient @ estimate.step_enu_m[..., None])[..., 0]
    weight = estimate.used / ranges.shape
    sums = zeroed(np.array([weight, weight * misfit_m]))[:, :, None] @ ranges.clocks
    clocks_m = sums[1] / blanked(sums[0], sums[0] == 0.0)
    return clocks_m[:, 0], misfit_m - (ranges.clocks @ zeroed(clocks_m).mT)[..., 0]


def _why_not(grid: SignalGrid, ranges: Ranges, enough: Bools) -> np.ndarray:
    observed = known(grid.code_m).any(axis=-1).sum(axis=1)
    with_orbit = known(ranges.states.clock_s).sum(axis=1)
    missing = (observed >= 4) & (with_orbit < observed) & np.isnan(ranges.view.axes[:, 0, 0])
    return np.select(
        [missing, ~enough], [Reason.NO_EPHEMERIDES, Reason.TOO_FEW_SATELLITES], Reason.WEAK_GEOMETRY
    )


def _velocity_enu_m_per_s(grid: SignalGrid, ranges: Ranges, used: Bools) -> Floats:
    """From Doppler:  range rate = toward·(satellite's velocity − ours) + the clocks' drifts."""
    rate_m_per_s = pick(grid.range_rate_m_per_s, ranges.lead)
    if not anywhere(known(rate_m_per_s)):
        return np.full((len(used), 3), np.nan)
    view, states = ranges.view, ranges.states
    satellite_enu = states.velocity_m_per_s @ view.axes.mT
    rate_m_per_s -= total(satellite_enu * view.toward_enu)
    rate_m_per_s += SPEED_OF_LIGHT_M_PER_S * states.drift_s_per_s
    design = np.ones((*used.shape, 4))
    design[..., :3] = -zeroed(view.toward_enu)
    result = fit_robustly(design, rate_m_per_s, used / (noise.DOPPLER_M_PER_S**2 * ranges.shape))
    return blanked(result.step[:, :3], (count(result.weight.astype(bool)) < 4)[:, None])
