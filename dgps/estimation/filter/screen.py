"""A small fit that sorts one epoch's measurements into sound and faulty, ahead of the filter."""

import cython
import numpy as np
from cython.cimports.libc.math import exp, sqrt

from dgps.estimation.filter.epoch import MAX_SATELLITES

if not cython.compiled:
    from dgps.compiled import IntVector, Vector
    from dgps.estimation.filter.kalman import Kalman, Rows

FAULT_SIGMAS = cython.declare(cython.double, 4.0)  # a sound row passes 99.99 % of the time
MAX_UNKNOWNS = 64


@cython.final
@cython.cclass
class Screen:
    """Set the unknowns in `kalman`, with means of 0, then `prepare`, add the rows, and `fit`.

    The first three unknowns are the answer. A short row is a fault only past `short_sigmas`.
    Beyond `soft_long` or `soft_short` sigmas, `soften` weights a row down.
    """

    def __init__(self, short_sigmas: float, soft_long: float, soft_short: float) -> None:
        self.kalman: Kalman = Kalman(MAX_UNKNOWNS)
        self.rows: Rows = Rows(MAX_SATELLITES + 1)
        self.variance: Vector = np.zeros(MAX_SATELLITES + 1)
        self.excluded = 0
        self.cost = 0.0  # χ² of the rest, and a charge for each exclusion
        self.unsure_m2 = 0.0  # how far off the answer is if other rows were the faulty ones
        self._short_sigmas, self._soft_long, self._soft_short = short_sigmas, soft_long, soft_short
        self._prior: Kalman = Kalman(MAX_UNKNOWNS)
        self._all: IntVector = np.arange(MAX_UNKNOWNS)
        self._costs: Vector = np.zeros(MAX_SATELLITES + 1)
        self._answers: Vector = np.zeros(3 * MAX_SATELLITES + 3)

    @cython.ccall
    def prepare(self) -> None:
        self._prior.copy(self.kalman, self._all, self.kalman.count)
        self.rows.count = 0

    @cython.ccall
    def fit(self, thorough: cython.bint) -> None:
        """Drop the row that disagrees most, until the rest agree (Baarda's data snooping).

        Without a good prior, two faults can hide each other and put the blame on sound rows.
        So `thorough` starts again without each row in turn, and keeps the cheapest explanation.
        """
        self.unsure_m2 = 0.0
        self._fit_without(-1)
        if not (thorough and self.excluded):
            return
        best, count = 0, self.rows.count + 1
        for trial in range(count):
            if trial:
                self._fit_without(trial - 1)
            self._costs[trial] = self.cost
            for axis in range(3):
                self._answers[3 * trial + axis] = self.kalman.mean[axis]
            if self.cost < self._costs[best] - 1e-6:
                best = trial
        self._fit_without(best - 1)
        for trial in range(count):
            apart_m2 = 0.0
            for axis in range(3):
                apart_m2 += (self._answers[3 * trial + axis] - self.kalman.mean[axis]) ** 2
            odds = exp((self.cost - self._costs[trial]) / 2)
            self.unsure_m2 = max(self.unsure_m2, odds * apart_m2)

    @cython.ccall
    def soften(self) -> None:
        """Weight down the rows that stand out, short of being faults."""
        for _ in range(3):
            for row in range(self.rows.count):
                if self.rows.weight[row] > 0:
                    sigmas = self.sigmas(row)
                    excess = sigmas / (self._soft_long if sigmas > 0 else self._soft_short)
                    weight = 1 / (self.variance[row] * max(1.0, excess**2))
                    if abs(weight / self.rows.weight[row] - 1) > 0.1:
                        self.kalman.weigh(self.rows, row, weight)

    @cython.ccall
    def sigmas(self, row: cython.int) -> float:
        """The row's normalised innovation."""
        innovation, spread = self.kalman.innovation(self.rows, row)
        sigmas: float = innovation / sqrt(self.variance[row] + max(spread, 0.0))
        return sigmas

    @cython.ccall
    def disagreement(self) -> float:
        """The rows' variance over the stated one. Faults count little, however large they are."""
        total = 0.0
        for row in range(self.rows.count):
            total += min(abs(self.sigmas(row)), 2.5)
        return (total / self.rows.count / 0.79) ** 2  # 0.79 is that mean for a normal law

    @cython.cfunc
    def _fit_without(self, left_out: cython.int) -> None:
        kalman, rows = self.kalman, self.rows
        kalman.copy(self._prior, self._all, self._prior.count)
        for row in range(rows.count):
            rows.weight[row] = 0.0
            if row != left_out:
                kalman.weigh(rows, row, 1 / self.variance[row])
        while True:
            worst, most = -1, 1.0
            for row in range(rows.count):
                if rows.weight[row] > 0 and self._excess(row) > most:
                    worst, most = row, self._excess(row)
            if worst < 0:
                break
            kalman.weigh(rows, worst, 0.0)
        for row in range(rows.count):  # those that were blamed for the faults of others
            if rows.weight[row] == 0 and self._excess(row) < 1:
                kalman.weigh(rows, row, 1 / self.variance[row])

        self.excluded, self.cost = 0, 0.0
        for row in range(rows.count):
            residual = kalman.residual(rows, row)
            self.cost += rows.weight[row] * rows.observed[row] * residual  # the prior's χ² too
            if rows.weight[row] == 0:
                self.excluded += 1
                self.cost += (FAULT_SIGMAS if residual > 0 else self._short_sigmas) ** 2

    @cython.cfunc
    def _excess(self, row: cython.int) -> float:
        sigmas = self.sigmas(row)
        return sigmas / FAULT_SIGMAS if sigmas > 0 else -sigmas / self._short_sigmas
