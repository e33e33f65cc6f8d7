"""Weighted least squares: the position from pseudoranges, fault exclusion, and DOP."""

from __future__ import annotations

from typing import NamedTuple

import cython
import numpy as np
from cython.cimports.libc.math import fabs, isnan, sqrt

from dgps.arrays import Bools, Floats, Ints, check_shapes, filled, known
from dgps.geodesy import SEMI_MAJOR_AXIS_M

if not cython.compiled:
    from dgps.compiled import (
        ConstBools2,
        ConstFloats1,
        ConstFloats2,
        ConstFloats3,
        Floats1,
        Floats2,
        Floats3,
        Ints1,
        Matrix,
        Vector,
    )
    from dgps.estimation.model import toward_satellite

MAX_ITERATIONS = 20
FAULT_SIGMAS = 4.0  # a sound range passes 99.99 % of the time
_FAULT_SIGMAS = cython.declare(cython.double, FAULT_SIGMAS)
_CONVERGED_M = cython.declare(cython.double, 30.0)  # the step after one this small is under 0.1 mm
_WILD_M = cython.declare(cython.double, 1000.0)  # no atmosphere or reflection does this to a range
_EARTH_RADIUS_M = cython.declare(cython.double, SEMI_MAJOR_AXIS_M)
_NAN = cython.declare(cython.double, np.nan)


class Iteration(NamedTuple):
    """One round of `solve_position`, for whoever wants to watch it work."""

    epoch: int
    design: Floats  # (satellites, 3 + clocks)
    misfit_m: Floats  # (satellites,) observed minus predicted, before the step
    weight: Floats  # 0 for a range that is absent or wild
    step_m: Floats  # (3 + clocks,)
    unknowns_m: Floats  # the position and the clocks after it


def solve_position(
    satellite_ecef_m: Floats,
    pseudorange_m: Floats,
    clocks: Floats,
    start_m: Floats | float = 0.0,
    iterations: list[Iteration] | None = None,
    weight: Floats | None = None,
) -> Floats:
    """Position (epochs, 3) by Gauss-Newton; NaN where it does not settle.

    The pseudoranges are (epochs, satellites), free of the satellites' clocks, and `clocks` is from
    `clock_columns`. From the Earth's centre it takes about six iterations. Each epoch starts from
    the one before, and the first from `start_m`, if that is near the ground. A wild range is
    dropped. Every iteration is appended to `iterations`, if given. The ranges count alike unless
    they have a `weight` (epochs, satellites), in 1/m².
    """
    check_shapes(satellite_ecef_m.shape[:2] == pseudorange_m.shape == clocks.shape[:2])
    check_shapes(weight is None or weight.shape == pseudorange_m.shape)
    weights: ConstFloats2 = filled(pseudorange_m.shape, 1.0) if weight is None else weight
    satellite_m: ConstFloats3 = satellite_ecef_m
    observed_m: ConstFloats2 = pseudorange_m
    has_clock: ConstFloats3 = clocks
    fit = LeastSquares(has_clock.shape[1], 3 + has_clock.shape[2])
    unknowns_m = np.zeros(fit.unknowns)
    unknowns_m[:3] = start_m
    x: Vector = unknowns_m
    positions_m = filled((len(clocks), 3), np.nan)
    found_m: Floats2 = positions_m
    for e in range(len(found_m)):
        for s in range(fit.ranges):
            fit.weight[s] = weights[e, s]
        if settle(fit, x, satellite_m, e, observed_m[e], has_clock[e], iterations):
            found_m[e, 0], found_m[e, 1], found_m[e, 2] = x[0], x[1], x[2]
        x[0], x[1], x[2] = found_m[e, 0], found_m[e, 1], found_m[e, 2]
    return positions_m


@cython.ccall
def settle(
    fit: LeastSquares,
    x: Vector,
    satellite_m: ConstFloats3,
    e: cython.longlong,
    observed_m: ConstFloats1,
    has_clock: ConstFloats2,
    iterations: list[Iteration] | None,
) -> cython.bint:
    """One epoch of `solve_position`, with the weights in `fit`. Whether x has come to rest."""
    height_m = sqrt(x[0] ** 2 + x[1] ** 2 + x[2] ** 2) - _EARTH_RADIUS_M
    for k in range(3 if fabs(height_m) < 100e3 else 0, fit.unknowns):
        x[k] = 0.0
    limit: cython.int = MAX_ITERATIONS
    for _ in range(limit):
        _linearise(fit, x, satellite_m, e, observed_m, has_clock)
        fit.solve()
        for k in range(fit.unknowns):
            x[k] += fit.step[k]
        if iterations is not None:
            arrays = [fit.design, fit.misfit, fit.weight, fit.step, x]
            iterations.append(Iteration(e, *map(np.array, arrays)))
        step_m = sqrt(fit.step[0] ** 2 + fit.step[1] ** 2 + fit.step[2] ** 2)
        if fit.used == 0 or fit.redundancy < 0 or not step_m < 1e9:
            break
        if step_m > _CONVERGED_M:
            continue
        if fit.squares <= _WILD_M**2 or fit.redundancy < 2:
            return True
        fit.weight[fit.worst()] = 0.0
    return False


@cython.cfunc
def _linearise(
    fit: LeastSquares,
    x: Vector,
    satellite_m: ConstFloats3,
    e: cython.longlong,
    observed_m: ConstFloats1,
    has_clock: ConstFloats2,
) -> None:
    """P = ρ + c·dt_receiver about the guess x. The Earth's rotation is redone for each guess."""
    for s in range(fit.ranges):
        fit.misfit[s] = _NAN
        if isnan(observed_m[s]):
            continue
        predicted_m: float
        predicted_m, toward_x, toward_y, toward_z = toward_satellite(
            satellite_m, e, s, x[0], x[1], x[2]
        )
        fit.design[s, 0], fit.design[s, 1], fit.design[s, 2] = -toward_x, -toward_y, -toward_z
        for k in range(3, fit.unknowns):
            fit.design[s, k] = has_clock[s, k - 3]
            predicted_m += fit.design[s, k] * x[k]
        fit.misfit[s] = observed_m[s] - predicted_m


def clock_columns(group: Ints, usable: Bools) -> Floats:
    """(epochs, satellites, clocks): one unknown for each group of ranges that share a delay."""
    groups = np.bincount(group[usable], minlength=1).nonzero()[0]
    columns: Floats = (group[..., None] == (groups if len(groups) else 0)).astype(float)
    return columns


def dop(toward_enu: Floats, clocks: Floats, used: Bools) -> Floats:
    """(epochs, 5): GDOP, PDOP, HDOP, VDOP and TDOP, the last for the first clock in use.

    They are the roots of sums along the diagonal of Q = (HᵀH)⁻¹.
    """
    check_shapes(toward_enu.shape[:2] == clocks.shape[:2] == used.shape)
    toward: ConstFloats3 = toward_enu
    has_clock: ConstFloats3 = clocks
    is_used: ConstBools2 = used
    fit = LeastSquares(has_clock.shape[1], 3 + has_clock.shape[2])
    dops = np.empty((len(used), 5))
    out: Floats2 = dops
    for e in range(len(out)):
        for s in range(fit.ranges):
            fit.weight[s] = is_used[e, s]
            for k in range(fit.unknowns):
                fit.design[s, k] = -toward[e, s, k] if k < 3 else has_clock[e, s, k - 3]
        set_dops(out[e], fit)
    return dops


@cython.ccall
def set_dops(dops: Floats1, fit: LeastSquares) -> None:
    """One epoch of `dop`, from the rows of `fit` that have a weight of 1."""
    first = fit.unknowns - 1
    for s in range(fit.ranges):
        for k in range(3, first):
            if fit.weight[s] and fit.design[s, k]:
                first = k
                break
    fit.solve()
    q = fit.covariance
    horizontal, vertical, time = q[0, 0] + q[1, 1], q[2, 2], q[first, first]
    dops[0], dops[1] = sqrt(horizontal + vertical + time), sqrt(horizontal + vertical)
    dops[2], dops[3], dops[4] = sqrt(horizontal), sqrt(vertical), sqrt(time)


@cython.final
@cython.cclass
class LeastSquares:
    """One epoch's fit. Fill `design` (H), `misfit` (y) and `weight` (W), then `solve`.

    `ranges` may be lowered, to use only the first rows.
    """

    def __init__(self, ranges: cython.int, unknowns: cython.int) -> None:
        self.ranges, self.unknowns = ranges, unknowns
        self.design: Matrix = np.zeros((ranges, unknowns))
        self.covariance: Matrix = np.zeros((unknowns, unknowns))
        by_range: Matrix = np.zeros((4, ranges))
        by_unknown: Matrix = np.zeros((2, unknowns))
        self.misfit, self.weight, self._scores = by_range[0], by_range[1], by_range[2]
        self.residual = by_range[3]  # after the fit, also of ranges with no weight
        self.step, self._projected = by_unknown[0], by_unknown[1]
        self.used = 0  # the ranges that have weight
        self.redundancy = 0  # those beyond the unknowns that they touch
        self.squares = 0.0  # the weighted sum of squared residuals; about the redundancy

    @cython.ccall
    def solve(self) -> None:
        """x = (HᵀWH)⁻¹·HᵀW·y. A NaN range loses its weight, and an untouched unknown stays 0."""
        h, y, w, unknowns = self.design, self.misfit, self.weight, self.unknowns
        normal, projected = self.covariance, self._projected
        for i in range(unknowns):
            projected[i] = 0.0
            for j in range(unknowns):
                normal[i, j] = 0.0
        self.used = 0
        for row in range(self.ranges):
            if isnan(y[row] + w[row]) or w[row] == 0:
                w[row] = 0.0
                continue
            self.used += 1
            for i in range(unknowns):
                weighted = w[row] * h[row, i]
                if weighted != 0:
                    projected[i] += weighted * y[row]
                    for j in range(unknowns):
                        normal[i, j] += weighted * h[row, j]
        self.redundancy = self.used
        for i in range(unknowns):
            if normal[i, i] == 0:
                normal[i, i] = 1.0
            else:
                self.redundancy -= 1
        self._invert()

        for i in range(unknowns):
            self.step[i] = 0.0
            for j in range(unknowns):
                self.step[i] += self.covariance[i, j] * projected[j]
        self.squares = 0.0
        for row in range(self.ranges):
            residual: float = y[row]
            if not isnan(residual):
                for i in range(unknowns):
                    residual -= h[row, i] * self.step[i]
            self.residual[row] = residual
            if w[row] != 0:
                self.squares += w[row] * residual * residual

    @cython.cfunc
    def _invert(self) -> None:
        """Gauss-Jordan in place. A singular matrix gets a vast inverse, not an error."""
        a, size, least = self.covariance, self.unknowns, self.step
        for k in range(size):
            least[k] = 1e-12 * a[k, k]
        for k in range(size):
            scale = 1 / max(a[k, k], least[k])
            a[k, k] = 1.0
            for j in range(size):
                a[k, j] *= scale
            for i in range(size):
                factor = a[i, k]
                if i != k and factor != 0:
                    a[i, k] = 0.0
                    for j in range(size):
                        a[i, j] -= factor * a[k, j]

    @cython.ccall
    def sigmas_off(self, row: cython.int) -> float:
        """Baarda's w-test: a residual over its own sigma. NaN if no other range checks it."""
        if self.weight[row] == 0:
            return _NAN
        leverage: float = 0.0
        for i in range(self.unknowns):
            for j in range(self.unknowns):
                leverage += self.design[row, i] * self.covariance[i, j] * self.design[row, j]
        leverage *= self.weight[row]
        if not leverage < 1 - 1e-5:
            return _NAN
        return fabs(self.residual[row]) * sqrt(self.weight[row] / (1 - leverage))

    @cython.ccall
    def worst(self) -> cython.int:
        """The range that disagrees most."""
        worst: cython.int = 0
        most = 0.0
        for row in range(self.ranges):
            score = self.sigmas_off(row)
            if score > most:
                worst, most = row, score
        return worst

    @cython.ccall
    def exclude_faults(self) -> None:
        """After `solve`: drop the worst range and fit again, until the rest agree (RAIM).

        A fault can be told from its neighbours only with two ranges to spare. With fewer the fit
        stands, and its `squares` show the disagreement.
        """
        while self.redundancy >= 2 and self.squares > _FAULT_SIGMAS**2:
            worst = self.worst()
            highest = self.sigmas_off(worst)
            if not highest > _FAULT_SIGMAS:
                return
            weight, self.weight[worst] = self.weight[worst], 0.0
            self.solve()
            # Where many ranges are poor, as under trees, only one worse than the rest stands out.
            if self.redundancy >= 7 and highest <= _FAULT_SIGMAS * self._spread():
                self.weight[worst] = weight
                self.solve()
                return

    @cython.cfunc
    def _spread(self) -> float:
        """The sigma of the w-tests, by their median."""
        count: cython.int = 0
        for row in range(self.ranges):
            self._scores[count] = self.sigmas_off(row)
            count += not isnan(self._scores[count])
        return 1.48 * lower_median(self._scores, count)


@cython.ccall
def lower_median(values: Vector, count: cython.int) -> float:
    """Of the first `count` values, which it sorts; NaN if there is none."""
    for sorted_count in range(1, count):
        value, place = values[sorted_count], sorted_count
        while place > 0 and values[place - 1] > value:
            values[place] = values[place - 1]
            place -= 1
        values[place] = value
    median: float = values[(count - 1) // 2] if count else _NAN
    return median


class Fit(NamedTuple):
    """The results of `LeastSquares` for each epoch of a block."""

    step: Floats  # (epochs, unknowns)
    covariance: Floats  # (epochs, unknowns, unknowns)
    residual: Floats  # (epochs, ranges)
    weight: Floats  # (epochs, ranges); 0 where absent or excluded
    redundancy: Ints  # (epochs,)
    squares: Floats  # (epochs,)

    @property
    def dropped(self) -> Bools:
        """(epochs, ranges): there, but given no weight."""
        return known(self.residual) & np.logical_not(self.weight)

    @property
    def failed(self) -> Bools:
        """(epochs,): there are too few ranges for the unknowns, or none."""
        failed: Bools = (self.redundancy < 0) | ~self.weight.any(axis=1)
        return failed


def fit(design: Floats, misfit: Floats, weight: Floats) -> Fit:
    """For H (epochs, ranges, unknowns), and y and W (epochs, ranges)."""
    return _fit_each(design, misfit, weight, False)


def fit_robustly(design: Floats, misfit: Floats, weight: Floats) -> Fit:
    """`fit` without the faulty ranges."""
    return _fit_each(design, misfit, weight, True)


def _fit_each(design: Floats, misfit: Floats, weight: Floats, robust: cython.bint) -> Fit:
    epochs, ranges, unknowns = design.shape
    check_shapes(misfit.shape == weight.shape == (epochs, ranges))
    result = Fit(
        step=np.empty((epochs, unknowns)),
        covariance=np.empty((epochs, unknowns, unknowns)),
        residual=np.array(misfit, float),
        weight=np.array(weight, float),
        redundancy=np.empty(epochs, np.int64),
        squares=np.empty(epochs),
    )
    h: ConstFloats3 = design
    step: Floats2 = result.step
    covariance: Floats3 = result.covariance
    y: Floats2 = result.residual
    w: Floats2 = result.weight
    redundancy: Ints1 = result.redundancy
    squares: Floats1 = result.squares
    one = LeastSquares(ranges, unknowns)
    for e in range(len(h)):
        for row in range(one.ranges):
            one.misfit[row], one.weight[row] = y[e, row], w[e, row]
            for k in range(one.unknowns):
                one.design[row, k] = h[e, row, k]
        one.solve()
        if robust:
            one.exclude_faults()
        for row in range(one.ranges):
            y[e, row], w[e, row] = one.residual[row], one.weight[row]
        for i in range(one.unknowns):
            step[e, i] = one.step[i]
            for j in range(one.unknowns):
                covariance[e, i, j] = one.covariance[i, j]
        redundancy[e], squares[e] = one.redundancy, one.squares
    return result
