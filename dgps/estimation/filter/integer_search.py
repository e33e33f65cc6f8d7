"""Integer least squares by LAMBDA (Teunissen, 1995): the whole numbers a nearest to the floats â,

    min (a − â)ᵀ·Q⁻¹·(a − â),

and the runner-up. Q is first made nearly diagonal by steps that map integers onto integers.
"""

import cython
import numpy as np
from cython.cimports.libc.math import erf, floor, sqrt

if not cython.compiled:
    from dgps.compiled import Matrix, Vector

MAX_NODES = cython.declare(cython.int, 20_000)  # a search that needs more has no clear answer


@cython.final
@cython.cclass
class IntegerSearch:
    """Fill in `floats` and the lower half of `covariance`; then `decorrelate` and `search`."""

    def __init__(self, capacity: int) -> None:
        self.floats, self.best, self.second = np.zeros((3, capacity))
        self.covariance: Matrix = np.zeros((capacity, capacity))
        self.best_cost = self.second_cost = 0.0
        self.success_rate = 0.0  # of rounding one by one, which the search can only better
        # Q = L·D·Lᵀ: D[i] is the variance of number i, given those before it.
        self._lower: Matrix = np.zeros((capacity, capacity))
        self._variance, self._mean = np.zeros((2, capacity))
        self._back: Matrix = np.zeros((capacity, capacity))  # a = round(â) + backᵀ·z
        self._centre, self._trial, self._stride = np.zeros((3, capacity))
        self._cost: Vector = np.zeros(capacity + 1)
        self._first, self._next = np.zeros((2, capacity))

    @cython.ccall
    def decorrelate(self, count: cython.int) -> cython.bint:
        """Bring the surest combinations first. False if Q is not positive definite."""
        if not self._factorise(count):
            return False
        lower, variance, k = self._lower, self._variance, 1
        while k < count:
            self._reduce(k, k - 1, count)
            if variance[k] + lower[k, k - 1] ** 2 * variance[k - 1] < 0.95 * variance[k - 1]:
                self._swap(k, count)
                k = max(k - 1, 1)
            else:
                for j in range(k - 2, -1, -1):
                    self._reduce(k, j, count)
                k += 1
        self.success_rate = 1.0
        for i in range(count):  # Teunissen (1998): Π 2·Φ(1/2σ) − 1
            self.success_rate *= erf(1 / sqrt(8 * variance[i]))
        return True

    @cython.ccall
    def search(self, count: cython.int) -> cython.bint:
        """Depth first, from each centre outward, in an ellipsoid that shrinks to the runner-up."""
        trial, stride, cost = self._trial, self._stride, self._cost
        self.best_cost = self.second_cost = 1e30
        level = 0
        self._enter(level)
        for _ in range(MAX_NODES):
            total = cost[level] + (trial[level] - self._centre[level]) ** 2 / self._variance[level]
            if total >= self.second_cost:
                if level == 0:
                    self._transform_back(self._first, self.best, count)
                    self._transform_back(self._next, self.second, count)
                    return True
                level -= 1
            elif level < count - 1:
                level += 1
                cost[level] = total
                self._enter(level)
                continue
            elif total < self.best_cost:
                self.second_cost, self.best_cost = self.best_cost, total
                for i in range(count):
                    self._next[i], self._first[i] = self._first[i], trial[i]
            else:
                self.second_cost = total
                for i in range(count):
                    self._next[i] = trial[i]
            trial[level] += stride[level]
            stride[level] = -stride[level] - (1 if stride[level] > 0 else -1)
        return False

    @cython.ccall
    def worst(self, count: cython.int) -> cython.int:
        """Which number of the best answer the others contradict most:  (Q⁻¹·r)ᵢ² / (Q⁻¹)ᵢᵢ."""
        self._factorise(count)
        inverse, lower, pull, weight = self._back, self._lower, self._centre, self._trial
        for i in range(count):
            pull[i] = weight[i] = 0.0
        for i in range(count):  # row i of L⁻¹, and its part in both sums
            residual: float = 0.0
            for j in range(i):
                for k in range(j + 1):
                    inverse[i, k] -= lower[i, j] * inverse[j, k]
            for k in range(i + 1):
                residual += inverse[i, k] * (self.floats[k] - self.best[k])
            for k in range(i + 1):
                pull[k] += inverse[i, k] * residual / self._variance[i]
                weight[k] += inverse[i, k] ** 2 / self._variance[i]
        worst = 0
        for i in range(count):
            if pull[i] ** 2 / weight[i] > pull[worst] ** 2 / weight[worst]:
                worst = i
        return worst

    @cython.cfunc
    def _factorise(self, count: cython.int) -> cython.bint:
        lower, variance = self._lower, self._variance
        for i in range(count):
            self._mean[i] = self.floats[i] - floor(self.floats[i] + 0.5)
            for j in range(count):
                self._back[i, j] = 1.0 if i == j else 0.0
            for j in range(i + 1):
                left: float = self.covariance[i, j]
                for k in range(j):
                    left -= lower[i, k] * lower[j, k] * variance[k]
                if j < i:
                    lower[i, j] = left / variance[j]
                elif left > 0:
                    lower[i, i], variance[i] = 1.0, left
                else:
                    return False
        return True

    @cython.cfunc
    def _reduce(self, i: cython.int, j: cython.int, count: cython.int) -> None:
        """Take a whole multiple of number j from number i, so that |L[i, j]| ≤ 1/2."""
        times = floor(self._lower[i, j] + 0.5)
        if times != 0:
            for k in range(j + 1):
                self._lower[i, k] -= times * self._lower[j, k]
            for k in range(count):
                self._back[j, k] += times * self._back[i, k]
            self._mean[i] -= times * self._mean[j]

    @cython.cfunc
    def _swap(self, k: cython.int, count: cython.int) -> None:
        """Numbers k − 1 and k change places."""
        lower, variance, j = self._lower, self._variance, k - 1
        slope = lower[k, j]
        first = variance[k] + slope**2 * variance[j]
        new_slope = slope * variance[j] / first
        variance[j], variance[k] = first, variance[j] * variance[k] / first
        lower[k, j] = new_slope
        for column in range(j):
            lower[j, column], lower[k, column] = lower[k, column], lower[j, column]
        for row in range(k + 1, count):
            rest = lower[row, j] - slope * lower[row, k]
            lower[row, j], lower[row, k] = lower[row, k] + new_slope * rest, rest
        for column in range(count):
            self._back[j, column], self._back[k, column] = (
                self._back[k, column],
                self._back[j, column],
            )
        self._mean[j], self._mean[k] = self._mean[k], self._mean[j]

    @cython.cfunc
    def _enter(self, level: cython.int) -> None:
        """The float of this number given those before it, and the whole number nearest to that."""
        centre: float = self._mean[level]
        for j in range(level):
            centre += self._lower[level, j] * (self._trial[j] - self._centre[j])
        self._centre[level], self._trial[level] = centre, floor(centre + 0.5)
        self._stride[level] = 1.0 if centre > self._trial[level] else -1.0

    @cython.cfunc
    def _transform_back(self, found: Vector, result: Vector, count: cython.int) -> None:
        for i in range(count):
            result[i] = floor(self.floats[i] + 0.5)
            for j in range(count):
                result[i] += found[j] * self._back[j, i]
