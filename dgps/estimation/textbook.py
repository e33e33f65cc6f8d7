"""The plain method: each epoch alone, by weighted least squares on its first-band codes."""

from typing import NamedTuple

import numpy as np

from dgps.arrays import Bools, Floats, known, zeroed
from dgps.estimation.filter.step import Estimates
from dgps.estimation.least_squares import FAULT_SIGMAS, Fit, clock_columns, fit, fit_robustly
from dgps.estimation.noise import NOISE
from dgps.estimation.ranges import Ranges
from dgps.signals import GLONASS, SATELLITES_PER_SYSTEM
from dgps.solutions import Source


class PlainFit(NamedTuple):
    corrected: Bools  # (epochs,)
    clocks: Floats  # (epochs, satellites, clocks): the design matrix's last columns
    thinning_m: Floats  # (epochs, satellites): the troposphere at the fix, less that at the first
    fit: Fit  # from the first fix, by east, north and up


def fit_plainly(ranges: Ranges) -> PlainFit:
    """x = (HᵀWH)⁻¹·HᵀW·y for east, north, up and a clock for each system."""
    seen = known(ranges.code_m[..., 0]) & (ranges.source != Source.BARRED)
    served = seen & (ranges.source != Source.NONE)
    corrected = (ranges.reason == 0) & (served.sum(axis=1) >= 4)
    usable = np.where(corrected[:, None], served, seen)
    misfit_m = np.where(usable, ranges.code_m[..., 0], np.nan)
    clocks = clock_columns(2 * (ranges.satellites // SATELLITES_PER_SYSTEM) + served, usable)

    # A first round finds the faulty ranges, and the height at which the troposphere belongs.
    design = np.concatenate([ranges.gradient, clocks], axis=-1)
    rough = fit_robustly(design, misfit_m, 1 / code_variance_m2(ranges))
    down = -np.sin(ranges.elevation_rad)
    thinning_m = (ranges.gradient[..., 2] - down) * rough.step[:, 2:3]

    design[..., 2] = zeroed(down)  # H is now geometry alone, as in the books
    return PlainFit(corrected, clocks, thinning_m, fit(design, misfit_m - thinning_m, rough.weight))


def solve_plainly(ranges: Ranges) -> Estimates:
    corrected, clocks, _, best = fit_plainly(ranges)
    used = (best.weight > 0) & ~best.failed[:, None]
    # Large residuals and exclusions mean reflections. Those err together, so that the fit hides
    # most of their error, and the books' variance factor is applied twice.
    excluded = (known(best.residual) & ~used).sum(axis=1)
    squares = best.squares + FAULT_SIGMAS**2 * excluded
    inflation = np.maximum(squares / np.maximum(best.redundancy + excluded, 1), 1) ** 2

    epochs, first = np.arange(len(used)), used.argmax(axis=1)
    clock_m = np.vecdot(clocks[epochs, first], best.step[:, 3:])
    return Estimates(
        corrected=corrected.astype(np.int64),
        carrier=np.zeros(len(used), np.int64),
        clock_m=clock_m - corrected * ranges.base_clock_m[epochs, first],
        age_s=np.where(corrected, np.max(used * ranges.age_s, axis=1), np.nan),
        step_enu_m=best.step[:, :3],
        velocity_enu_m_per_s=_velocity_enu_m_per_s(ranges, used),
        covariance_enu_m2=best.covariance[:, :3, :3] * inflation[:, None, None],
        used=used,
        carried=np.zeros_like(used),
        residual_m=best.residual,
    )


def code_variance_m2(ranges: Ranges) -> Floats:
    """(epochs, satellites): the noise of each receiver, and what the correction leaves."""
    based = (ranges.source == Source.CODE) | (ranges.source == Source.CARRIER)
    baseline_m = np.where(based, ranges.baseline_m[:, None], np.inf)
    glonass = ranges.satellites // SATELLITES_PER_SYSTEM == GLONASS
    variance_m2: Floats = (
        NOISE.plain_code_m**2 * (_factor(ranges, NOISE.code_step_db) + based * _lowness(ranges))
        + np.where(glonass, NOISE.glonass_bias_m, NOISE.code_bias_m) ** 2
        + ranges.bias_m2[..., 0]
        + (NOISE.udre_share * ranges.udre_m) ** 2
        + (ranges.orbit_sigma_m * NOISE.orbit_share(baseline_m)) ** 2
        + (ranges.ionosphere_sigma_m * NOISE.ionosphere_share(baseline_m)) ** 2
        + (NOISE.troposphere_m * ranges.mapping * NOISE.troposphere_share(baseline_m)) ** 2
    )
    return variance_m2


def _velocity_enu_m_per_s(ranges: Ranges, used: Bools) -> Floats:
    design = np.concatenate([ranges.gradient, np.ones((*used.shape, 1))], axis=-1)
    variance = NOISE.doppler_m_per_s**2 * _factor(ranges, NOISE.doppler_step_db)
    best = fit_robustly(design, ranges.range_rate_m_per_s, zeroed(used / variance))
    return np.where(best.failed[:, None], np.nan, best.step[:, :3])


def _lowness(ranges: Ranges) -> Floats:
    lowness: Floats = 1 + 1 / np.maximum(np.sin(ranges.elevation_rad), 0.05) ** 2
    return lowness


def _factor(ranges: Ranges, step_db: float) -> Floats:
    weakness_db = np.minimum(ranges.weakness_db[..., 0], NOISE.weakest_db)
    factor: Floats = _lowness(ranges) + 2 * 10 ** ((weakness_db - NOISE.weak_db) / step_db)
    return factor
