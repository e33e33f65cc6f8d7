"""Fits of one epoch's ranges, which trust neither a filter nor an earlier epoch."""

import cython
import numpy as np
from cython.cimports.libc.math import fabs, isnan, sqrt

from dgps.arrays import Bools
from dgps.orbits.states import SatelliteStates
from dgps.signals import SATELLITE_COUNT, SATELLITES_PER_SYSTEM

if not cython.compiled:
    from dgps.compiled import Floats2, Floats3, Ints1, Matrix, Vector
    from dgps.estimation.signal_grid import SignalGrid

UNKNOWNS = cython.declare(cython.int, 4)
EXTRA = cython.declare(cython.int, 3)  # the unknown after the three of position
PER_SYSTEM = cython.declare(cython.int, SATELLITES_PER_SYSTEM)
GROUPS = cython.declare(cython.int, 200)
TINY = cython.declare(cython.double, 1e-20)
FAULT_SIGMAS = cython.declare(cython.double, 4.0)  # a sound range passes 99.99 % of the time

LIGHT_M_PER_S = cython.declare(cython.double, 299_792_458.0)
EARTH_RAD_PER_S = cython.declare(cython.double, 7.2921151467e-5)
EARTH_M = cython.declare(cython.double, 6.371e6)
EARTH_M3_PER_S2 = cython.declare(cython.double, 3.986005e14)
ANYWHERE_M2 = cython.declare(cython.double, 1e14)
ANY_TIME_S2 = cython.declare(cython.double, 1e8)
ITERATIONS = cython.declare(cython.int, 12)
CONVERGED_M = cython.declare(cython.double, 300.0)  # the next step would be under a centimetre
UNFIT_SIGMAS = cython.declare(cython.double, 5.0)  # a scatter that no atmosphere explains
# Freeing the time must shrink the scatter so much, and by chance only once in so many times.
TAG_GAIN = cython.declare(cython.double, 4.0)
TAG_ODDS = cython.declare(cython.double, 200.0)
TAG_ERROR_S = cython.declare(cython.double, 0.1)


@cython.final
@cython.cclass
class RangeFit:
    """Least squares with fault exclusion (RAIM) for a position and one extra unknown.

    The ranges of a group share a receiver delay. Taking the group's mean from each of its rows
    removes that clock from the equations, so that four unknowns are left however many there are.
    """

    def __init__(self) -> None:
        self.count = self.redundancy = self.dropped = 0
        self.squares = 0.0
        self.answer: Vector = np.zeros(UNKNOWNS)
        self.covariance: Matrix = np.zeros((UNKNOWNS, UNKNOWNS))
        # By row. A row of `design` is the range's gradient, then its misfit.
        self.design: Matrix = np.zeros((SATELLITE_COUNT, UNKNOWNS + 1))
        self.column: Ints1 = np.zeros(SATELLITE_COUNT, np.int64)  # in the signal grid
        self.weight: Vector = np.zeros(SATELLITE_COUNT)  # 0 once excluded
        self.residual: Vector = np.zeros(SATELLITE_COUNT)
        self._full_weight: Vector = np.zeros(SATELLITE_COUNT)
        self._group: Ints1 = np.zeros(SATELLITE_COUNT, np.int64)
        self._centred: Matrix = np.zeros((SATELLITE_COUNT, UNKNOWNS + 1))
        # By group: the weighted sum of its rows, then the sum of its weights.
        self._sums: Matrix = np.zeros((GROUPS, UNKNOWNS + 2))
        self._moment: Vector = np.zeros(UNKNOWNS)

    @cython.cfunc
    def add(
        self, column: cython.int, group: cython.int, misfit_m: float, sigma_m: float
    ) -> cython.int:
        """The new row, whose gradient the caller fills in. Set `count` to 0 to begin again."""
        row = self.count
        self.column[row], self._group[row], self.design[row, UNKNOWNS] = column, group, misfit_m
        self._full_weight[row] = 1 / (sigma_m * sigma_m)
        self.count += 1
        return row

    @cython.cfunc
    def solve(
        self, position_m2: float, extra_variance: float, unknowns: cython.int, spare: cython.int
    ) -> None:
        """From these priors, of which `unknowns` say nothing. Exclusion leaves `spare` ranges."""
        for row in range(self.count):
            self.weight[row] = self._full_weight[row]
        self.dropped = 0
        while True:
            self.redundancy = self._remove_clocks() - unknowns
            self._fit(position_m2, extra_variance)
            # Leaving out more than a quarter would find agreement in anything.
            may_drop: cython.bint = self.redundancy > spare and 4 * self.dropped < self.count - 2
            worst = self._worst() if may_drop else -1
            if worst < 0:
                return
            self.weight[worst] = 0.0
            self.dropped += 1

    @cython.cfunc
    def forget_dropped(self) -> None:
        """Leave them out of the next `solve` too."""
        for row in range(self.count):
            self._full_weight[row] = self.weight[row]

    @cython.cfunc
    def sigmas_off(self, row: cython.int) -> float:
        return fabs(self.residual[row]) * sqrt(self._full_weight[row])

    @cython.cfunc
    def cost(self) -> float:
        """Of the explanation: its squares, and as much for each range that it had to leave out."""
        return self.squares + FAULT_SIGMAS * FAULT_SIGMAS * self.dropped

    @cython.cfunc
    def scatter(self) -> float:
        """Of the ranges kept, in sigmas."""
        return sqrt(self.squares / max(self.redundancy, 1))

    @cython.cfunc
    def _remove_clocks(self) -> cython.int:
        """Returns how many ranges are left beyond one a clock."""
        left: cython.int = 0
        for row in range(self.count):
            for i in range(UNKNOWNS + 2):
                self._sums[self._group[row], i] = 0.0
        for row in range(self.count):
            group, weight = self._group[row], self.weight[row]
            left += weight > 0 and self._sums[group, UNKNOWNS + 1] > 0
            self._sums[group, UNKNOWNS + 1] += weight
            for i in range(UNKNOWNS + 1):
                self._sums[group, i] += weight * self.design[row, i]
        for row in range(self.count):
            group = self._group[row]
            share: float = 1 / max(self._sums[group, UNKNOWNS + 1], TINY)
            for i in range(UNKNOWNS + 1):
                self._centred[row, i] = self.design[row, i] - share * self._sums[group, i]
        return left

    @cython.cfunc
    def _fit(self, position_m2: float, extra_variance: float) -> None:
        """x = (HᵀWH + P⁻¹)⁻¹·HᵀW·y, for priors P about zero."""
        for i in range(UNKNOWNS):
            self._moment[i] = self._weighted_sum(i, UNKNOWNS)
            for j in range(i + 1):
                self.covariance[i, j] = self.covariance[j, i] = self._weighted_sum(i, j)
            self.covariance[i, i] += 1 / max(extra_variance if i == EXTRA else position_m2, TINY)
        self._invert()
        for i in range(UNKNOWNS):
            self.answer[i] = 0.0
            for j in range(UNKNOWNS):
                self.answer[i] += self.covariance[i, j] * self._moment[j]
        self.squares = 0.0
        for row in range(self.count):
            residual: float = self._centred[row, UNKNOWNS]
            for i in range(UNKNOWNS):
                residual -= self._centred[row, i] * self.answer[i]
            self.residual[row] = residual
            self.squares += self.weight[row] * residual * residual

    @cython.cfunc
    def _weighted_sum(self, i: cython.int, j: cython.int) -> float:
        total: float = 0.0
        for row in range(self.count):
            total += self.weight[row] * self._centred[row, i] * self._centred[row, j]
        return total

    @cython.cfunc
    def _invert(self) -> None:
        """Gauss-Jordan in place. A singular matrix gets a vast inverse, not an error."""
        for k in range(UNKNOWNS):
            scale: float = 1 / max(self.covariance[k, k], TINY)
            self.covariance[k, k] = 1.0
            for j in range(UNKNOWNS):
                self.covariance[k, j] *= scale
            for i in range(UNKNOWNS):
                if i != k:
                    factor: float = self.covariance[i, k]
                    self.covariance[i, k] = 0.0
                    for j in range(UNKNOWNS):
                        self.covariance[i, j] -= factor * self.covariance[k, j]

    @cython.cfunc
    def _worst(self) -> cython.int:
        """Baarda's w-test: the row furthest out by its residual's own sigma, or −1."""
        worst: cython.int = -1
        limit: float = FAULT_SIGMAS * FAULT_SIGMAS
        if self.squares <= limit:  # no one range can then be over
            return worst
        for row in range(self.count):
            spread: float = 1 / max(self._sums[self._group[row], UNKNOWNS + 1], TINY)
            for i in range(UNKNOWNS):
                for j in range(UNKNOWNS):
                    spread += self._centred[row, i] * self.covariance[i, j] * self._centred[row, j]
            checked: float = 1 - self.weight[row] * spread
            square: float = self.weight[row] * self.residual[row] * self.residual[row]
            if checked > 1e-4 and square > limit * checked:
                worst, limit = row, square / checked
        return worst


@cython.final
@cython.cclass
class FreeFix:
    """A rough fix from nothing but the code. If the ranges fit none, it frees the time as well.

    A wrong time tag puts each satellite at the wrong place in its orbit, so that its range is
    out by its range rate times the error (van Diggelen, A-GPS, chapter 4: coarse-time navigation).
    """

    def __init__(self) -> None:
        self.solved = self.tags_wrong = False
        self.tag_error_s = self._lag_s = 0.0
        self.ecef_m: Vector = np.zeros(3)
        self._at_m: Vector = np.zeros(3)
        self._velocity: Vector = np.zeros(3)
        self._fit = RangeFit()

    @cython.ccall
    def load(self, grid: SignalGrid, states: SatelliteStates) -> None:
        """The block that `step` works on."""
        self._satellites: Ints1 = grid.satellites
        self._code_m: Floats3 = grid.code_m
        self._clock_s: Floats2 = states.clock_s
        self._position_m: Floats3 = states.position_m
        self._velocity_m_per_s: Floats3 = states.velocity_m_per_s

    def check_tags(self, grid: SignalGrid, states: SatelliteStates) -> tuple[Bools, list[float]]:
        """For each epoch, whether the ranges contradict its tag, and that tag less GPS time."""
        self.load(grid, states)
        wrong, errors_s = np.zeros(len(grid.time_ns), bool), []
        for epoch in range(len(grid.time_ns)):
            self.step(epoch)
            errors_s.append(self.tag_error_s)
            if self.tags_wrong:
                wrong[epoch] = True
        return wrong, errors_s

    @cython.cfunc
    def step(self, epoch: cython.int) -> None:
        """An epoch with too few ranges to tell leaves the finding on the tags as it was."""
        fit = self._fit
        self._lag_s = 0.0
        self.solved = self._iterate(epoch, False)
        scatter = fit.scatter()
        if self.solved and scatter < UNFIT_SIGMAS:
            if fit.redundancy >= 2 + min(fit.dropped, 1):
                self.tags_wrong, self.tag_error_s = False, 0.0
            return
        self.solved = False
        if fit.redundancy < 1 or not self._iterate(epoch, True) or fit.redundancy < 1:
            return
        gain = scatter / max(fit.scatter(), 1e-3)
        if gain > TAG_GAIN and gain**fit.redundancy > TAG_ODDS and fabs(self._lag_s) > TAG_ERROR_S:
            self.tags_wrong, self.tag_error_s = True, -self._lag_s

    @cython.cfunc
    def limit_m(self) -> float:
        """How far the fix may be out."""
        variance_m2 = 0.0
        for axis in range(3):
            variance_m2 += fabs(self._fit.covariance[axis, axis])
        return 3 * sqrt(variance_m2) * max(self._fit.scatter(), 1.0)

    @cython.cfunc
    def _iterate(self, epoch: cython.int, timed: cython.bint) -> cython.bint:
        """Gauss-Newton from the last fix, or else from the Earth's centre."""
        fit = self._fit
        for _ in range(ITERATIONS):
            fit.count = 0
            for column in range(self._code_m.shape[1]):
                for band in range(self._code_m.shape[2]):
                    code_m = self._code_m[epoch, column, band]
                    if not isnan(code_m + self._clock_s[epoch, column]):
                        self._add_range(epoch, column, code_m)
                        break
            fit.solve(ANYWHERE_M2, ANY_TIME_S2 * timed, 3 + timed, 3 if timed else 1)
            if fit.redundancy < 0:
                return False
            step_m2 = 0.0
            for axis in range(3):
                self.ecef_m[axis] += fit.answer[axis]
                step_m2 += fit.answer[axis] * fit.answer[axis]
            self._lag_s += fit.answer[EXTRA]
            if step_m2 < CONVERGED_M * CONVERGED_M and fabs(fit.answer[EXTRA]) < 1.0:
                return True
            if not step_m2 < 100 * ANYWHERE_M2:
                break
        for axis in range(3):
            self.ecef_m[axis] = 0.0
        return False

    @cython.cfunc
    def _add_range(self, epoch: cython.int, column: cython.int, code_m: float) -> None:
        for axis in range(3):
            self._at_m[axis] = self._position_m[epoch, column, axis]
            self._velocity[axis] = self._velocity_m_per_s[epoch, column, axis]
        if self._lag_s != 0:
            _move_along_orbit(self._at_m, self._velocity, self._lag_s)
        x_m, y_m, z_m = self.ecef_m[0], self.ecef_m[1], self.ecef_m[2]
        # IS-GPS-200, 20.3.3.4.3.4: the Earth turns while the signal flies.
        turn_m = EARTH_RAD_PER_S / LIGHT_M_PER_S * (self._at_m[0] * y_m - self._at_m[1] * x_m)
        dx_m, dy_m, dz_m = self._at_m[0] - x_m, self._at_m[1] - y_m, self._at_m[2] - z_m
        range_m = sqrt(dx_m * dx_m + dy_m * dy_m + dz_m * dz_m)
        misfit_m = code_m + LIGHT_M_PER_S * self._clock_s[epoch, column] - range_m - turn_m
        sin_elevation = (dx_m * x_m + dy_m * y_m + dz_m * z_m) / (range_m * EARTH_M)
        sigma_m = 4.0 + 2.0 / min(max(sin_elevation, 0.05), 1.0)  # no atmosphere is modelled
        fit = self._fit
        row = fit.add(column, self._satellites[column] // PER_SYSTEM, misfit_m, sigma_m)
        fit.design[row, EXTRA] = 0.0
        for axis in range(3):
            toward = (self._at_m[axis] - self.ecef_m[axis]) / range_m
            fit.design[row, axis] = -toward
            fit.design[row, EXTRA] += toward * self._velocity[axis]


@cython.cfunc
def _move_along_orbit(position: Vector, velocity: Vector, lag_s: float) -> None:
    """By gravity and the forces of the turning frame, in steps short enough for a metre or so."""
    steps: cython.int = min(1 + cython.cast(cython.int, fabs(lag_s) / 20), 200)
    step_s, spin = lag_s / steps, EARTH_RAD_PER_S
    for _ in range(steps):
        for axis in range(3):
            position[axis] += velocity[axis] * step_s / 2
        pull = -EARTH_M3_PER_S2 / (position[0] ** 2 + position[1] ** 2 + position[2] ** 2) ** 1.5
        x_m_per_s2 = (pull + spin * spin) * position[0] + 2 * spin * velocity[1]
        y_m_per_s2 = (pull + spin * spin) * position[1] - 2 * spin * velocity[0]
        velocity[0] += x_m_per_s2 * step_s
        velocity[1] += y_m_per_s2 * step_s
        velocity[2] += pull * position[2] * step_s
        for axis in range(3):
            position[axis] += velocity[axis] * step_s / 2
