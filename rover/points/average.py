"""Some seconds of fixes as one point, and what its user should know about it."""

import math
from dataclasses import dataclass

import numpy as np

from dgps.geodesy import ecef_to_enu_m
from dgps.gpstime import SECOND_NS
from dgps.solutions import Solutions
from rover.quality import Quality

MOVED_SIGMAS = 4.0
LEAST_MOVE_M = 0.05  # a pole held by hand sways less
LEAST_SPEED_M_PER_S = 0.15  # Doppler shows a walk that metres of code noise would hide
POOR_SIGMA_M = 1.0
# Horizontal, for a receiver that states no sigmas: only to judge whether it moved.
_USUAL_SIGMA_M = {Quality.SINGLE: 2.0, Quality.DGPS: 0.7, Quality.FLOAT: 0.2, Quality.FIXED: 0.015}


@dataclass(frozen=True, slots=True)
class Average:
    fix: Solutions  # of one epoch: the last that counted, with the mean position and its sigmas
    epochs: int
    warnings: list[str]


def average(fixes: Solutions, *, expect_fixed: bool) -> Average | None:
    """Only the epochs of the best quality count. None if none has a fix."""
    qualities = np.array([Quality.of(fixes, epoch) for epoch in range(len(fixes))])
    if not (quality := Quality(qualities.max())):
        return None
    best, fix = fixes[qualities == quality], fixes[np.flatnonzero(qualities == quality)[-1:]]
    fix.ecef_m[0] = best.ecef_m.mean(axis=0)
    enu_m = ecef_to_enu_m(best.ecef_m, fix.ecef_m[0])
    # Errors last longer than a point takes, so the mean is no surer than its epochs are.
    variance_m2 = np.mean(best.sigma_enu_m**2, axis=0)
    fix.covariance_enu_m2[0] = np.diag(np.maximum(variance_m2, enu_m.var(axis=0)))
    sigma_m = math.sqrt(variance_m2[:2].sum())

    warnings = []
    if moved_m := _moved_m(best, sigma_m if sigma_m > 0 else _USUAL_SIGMA_M[quality]):
        warnings.append(f"the antenna moved by {moved_m:.2f} m")
    if sigma_m > POOR_SIGMA_M:
        warnings.append(f"the fix was poor ({quality.words}, sigma {sigma_m:.1f} m)")
    elif quality == Quality.SINGLE or (expect_fixed and quality == Quality.FLOAT):
        warnings.append(f"the fix was poor (only {quality.words})")
    if len(best) < len(fixes):
        warnings.append(f"only {len(best)} of {len(fixes)} epochs were {quality.words}")
    return Average(fix, len(best), warnings)


def _moved_m(fixes: Solutions, sigma_m: float) -> float:
    """How far, if that is more than noise; else 0. Heights are twice as noisy."""
    east_m, north_m, up_m = np.ptp(ecef_to_enu_m(fixes.ecef_m, fixes.ecef_m[0]), axis=0)
    if math.hypot(east_m, north_m, up_m / 2) > max(MOVED_SIGMAS * sigma_m, LEAST_MOVE_M):
        return math.hypot(east_m, north_m, up_m)
    speed_m_per_s = math.hypot(*np.nan_to_num(fixes.velocity_enu_m_per_s[:, :2]).mean(axis=0))
    span_s = int(np.ptp(fixes.time_ns)) / SECOND_NS
    return speed_m_per_s * span_s if speed_m_per_s > LEAST_SPEED_M_PER_S else 0.0
