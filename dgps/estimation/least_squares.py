"""Weighted least squares for every epoch of a block at once, with fault exclusion and DOP."""

from typing import NamedTuple

import numpy as np

from dgps.arrays import (
    Bools,
    Floats,
    Ints,
    anywhere,
    count,
    everywhere,
    known,
    median,
    pick,
    some,
    total,
    zeroed,
)
from dgps.estimation.model import line_of_sight
from dgps.repeats import remembered

MAX_ITERATIONS = 20
CONVERGED_M = 30.0  # the step after one this small is under 0.1 mm
WILD_M = 1000.0  # no atmosphere or reflection does this to a range
FAULT_SIGMAS = 4.0  # a sound range passes 99.99 % of the time
DOUBT_SIGMAS = 4.0  # how much a bad record counts against a range
_DOP_TERMS = np.array(  # each DOP's share of east, north, up and time
    [(1, 1, 1, 1), (1, 1, 1, 0), (1, 1, 0, 0), (0, 0, 1, 0), (0, 0, 0, 1)], float
).T


class Fit(NamedTuple):
    step: Floats  # (epochs, unknowns)
    covariance: Floats  # (epochs, unknowns, unknowns)
    residual: Floats  # (epochs, ranges) after the fit, also of ranges with no weight
    weight: Floats  # (epochs, ranges); 0 where absent or excluded
    redundancy: Ints  # (epochs,) ranges beyond the unknowns that they touch
    squares: Floats  # (epochs,) the weighted sum of squared residuals; about the redundancy

    @property
    def dropped(self) -> Bools:
        """(epochs, ranges): there, but given no weight."""
        return known(self.residual) & np.logical_not(self.weight)

    @property
    def failed(self) -> Bools:
        """(epochs,): there are too few ranges for the unknowns, or none."""
        return (self.redundancy < 0) | ~some(self.weight > 0.0)


def fit(design: Floats, misfit: Floats, weight: Floats) -> Fit:
    """x = (HᵀWH)⁻¹·HᵀW·y, for H (epochs, ranges, unknowns). A NaN range counts for nothing."""
    absent = np.isnan(misfit + weight)
    weight, filled = weight.copy(), misfit.copy()
    weight[absent] = filled[absent] = 0.0
    weighted = design.mT * weight[:, None]
    covariance, unknowns = _invert(weighted @ design)
    step = covariance @ (weighted @ filled[..., None])
    fitted = (design @ step)[..., 0]
    filled -= fitted
    squares = total(weight * filled * filled)
    redundancy = count(weight.astype(bool)) - unknowns
    return Fit(step[..., 0], covariance, misfit - fitted, weight, redundancy, squares)


def _invert(normal: Floats) -> tuple[Floats, Ints | int]:
    """The inverse, and how many unknowns are touched.

    An untouched unknown stays 0, and a singular epoch gets a vast covariance, not an error.
    """
    size = normal.shape[-1]
    diagonal = np.einsum("eii->ei", normal)
    touched = diagonal.astype(bool)
    diagonal *= 1 + 1e-12
    unknowns: Ints | int = size
    if not everywhere(touched):
        diagonal[~touched], unknowns = 1.0, count(touched)
    return np.asarray(1 / normal if size == 1 else np.linalg.inv(normal), float), unknowns


def fit_robustly(
    design: Floats, misfit: Floats, weight: Floats, doubt: Floats | None = None
) -> Fit:
    """Drop the range that disagrees most and fit again, until the rest agree (RAIM).

    A fault can be told from its neighbours only with two ranges to spare. With fewer the fit
    stands, and its `squares` show the disagreement. Where either of two ranges would explain it,
    `doubt` (epochs, ranges), 0 to 1, tips the choice.
    """
    whole = fit(design, misfit, weight)
    if everywhere(whole.squares <= FAULT_SIGMAS**2):  # no one range can then be over
        return whole
    score = zeroed(_sigmas_off(design, whole))
    epochs = np.arange(len(misfit))
    while anywhere(again := some(score > FAULT_SIGMAS) & (whole.redundancy[epochs] >= 2)):
        epochs, score = epochs[again], score[again]
        evidence = score**2
        if doubt is not None:
            evidence += DOUBT_SIGMAS**2 * doubt[epochs] * (score > 0)
        weight = whole.weight[epochs]
        weight[np.arange(len(epochs)), np.argmax(evidence, axis=1)] = 0
        without = fit(design[epochs], misfit[epochs], weight)
        # Where many ranges are poor, as under trees, only one worse than the rest stands out.
        rest = _sigmas_off(design[epochs], without)
        spread = np.where(without.redundancy >= 7, np.fmax(1, 1.48 * median(rest)), 1)
        stands_out = score.max(axis=1) > FAULT_SIGMAS * spread
        epochs, score = epochs[stands_out], zeroed(rest[stands_out])
        for old, new in zip(whole, without, strict=True):
            old[epochs] = new[stands_out]
    return whole


def _sigmas_off(design: Floats, result: Fit) -> Floats:
    """Baarda's w-test: each residual over its own standard deviation."""
    leverage = result.weight * total(design @ result.covariance * design)
    checked = (result.weight > 0) & (leverage < 1 - 1e-5)
    scale = np.sqrt(result.weight / np.where(checked, 1 - leverage, np.nan))
    score: Floats = np.abs(result.residual) * scale
    return score


def clock_columns(group: Ints, usable: Bools) -> Floats:
    """(epochs, satellites, clocks): one unknown for each group of ranges that share a delay."""
    return _clock_columns(group, usable)[0]


@remembered
def _clock_columns(group: Ints, usable: Bools) -> tuple[Floats]:
    groups = np.flatnonzero(np.bincount(group[usable], minlength=1))
    return ((group[..., None] == (groups if len(groups) else 0)).astype(float),)


def solve_position(
    satellite_ecef_m: Floats, pseudorange_m: Floats, clocks: Floats, start_m: Floats | float = 0.0
) -> Floats:
    """Position (epochs, 3) by Gauss-Newton, by default from the Earth's centre, with no hint.

    The pseudoranges are (epochs, satellites), free of the satellites' clocks. About five
    iterations settle it; the position is NaN where they do not. A wild range is dropped.
    """
    unknowns = np.zeros((len(clocks), 3 + clocks.shape[-1]))
    unknowns[:, :3] = start_m
    weight = np.ones(pseudorange_m.shape)
    at: Ints | slice = slice(None)  # the epochs that have yet to settle
    for _ in range(MAX_ITERATIONS):
        range_m, toward = line_of_sight(satellite_ecef_m[at], unknowns[at, :3])
        misfit_m = pseudorange_m[at] - range_m - (clocks[at] @ unknowns[at, 3:, None])[..., 0]
        design = np.concatenate([-zeroed(toward), clocks[at]], axis=-1)
        result = fit(design, misfit_m, weight[at])
        size_m2 = total(result.step[:, :3] ** 2)
        settled = size_m2 <= CONVERGED_M**2
        unknowns[at] += result.step
        if everywhere(settled & (result.redundancy > 0) & (result.squares <= WILD_M**2)):
            return unknowns[:, :3]
        at = np.arange(len(clocks))[at]
        lost = result.failed | (size_m2 > 1e18)
        unknowns[at[lost]] = np.nan
        wild = settled & (result.squares > WILD_M**2) & (result.redundancy >= 2)
        moving = ~lost & (wild | ~settled)
        if not moving.any():
            return unknowns[:, :3]
        if wild.any():
            weight[at[wild], zeroed(_sigmas_off(design, result))[wild].argmax(axis=1)] = 0
        at = at[moving]
    unknowns[at] = np.nan
    return unknowns[:, :3]


def dop(toward_enu: Floats, clocks: Floats, used: Bools) -> Floats:
    """(epochs, 5): GDOP, PDOP, HDOP, VDOP and TDOP, the last for the first clock in use."""
    design = np.concatenate([toward_enu, clocks], axis=-1)  # the sign moves no diagonal term
    design[~used] = 0.0
    normal = design.mT @ design
    first = normal.diagonal(0, 1, 2)[:, 3:].astype(bool).argmax(axis=1)
    cofactor = np.abs(_invert(normal)[0].diagonal(0, 1, 2))
    cofactor[:, 3] = pick(cofactor[:, 3:], first)
    dops: Floats = np.sqrt(cofactor[:, :4].dot(_DOP_TERMS))
    return dops
