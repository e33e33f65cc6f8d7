"""Winning whole numbers: the largest set of candidates whose best answer passes the tests."""

import cython
import numpy as np
from cython.cimports.libc.math import log

if not cython.compiled:
    from dgps.compiled import IntVector, Vector
    from dgps.estimation.filter.epoch import Epoch
    from dgps.estimation.filter.held_numbers import HeldNumbers
    from dgps.estimation.filter.integer_search import IntegerSearch

NOISIEST_CYCLES = cython.declare(cython.double, 0.13)  # past this it can never be fixed safely
FAILURE_RATE = cython.declare(cython.double, 0.001)
LEAST_RATIO = cython.declare(cython.double, 1.5)
RATIO_OF_FEW = cython.declare(cython.double, 16.0)  # see `_is_clear`
PLENTY_POWER = cython.declare(cython.double, 4.0)
LEAST_SUCCESS_RATE = cython.declare(cython.double, 0.3)
MOST_MISFIT = cython.declare(cython.double, 3.0)  # χ² for each number
LEAST_SATELLITES = cython.declare(cython.int, 5)
LEAST_NUMBERS = cython.declare(cython.int, 6)
MOST_NUMBERS = cython.declare(cython.int, 40)  # in one search; the rest follow it
MOST_TRIES = cython.declare(cython.int, 10)


@cython.final
@cython.cclass
class PartialSearch:
    def __init__(self, numbers: HeldNumbers) -> None:
        self._numbers = numbers
        self._search: IntegerSearch = IntegerSearch(MOST_NUMBERS)
        self._chosen: IntVector = np.zeros(len(numbers.noise), np.int64)  # rows
        self._rank: Vector = np.zeros(len(numbers.noise))

    @cython.ccall
    def win(self, epoch: Epoch, first: cython.bint) -> cython.bint:
        """Hold as many more as pass the tests, trying smaller and smaller sets; whether any did.

        A `first` fix has no held numbers to vouch for it, so it must pass harder tests.
        """
        count = self._choose(epoch)
        for _ in range(MOST_TRIES):
            if not count or (first and (count < LEAST_NUMBERS or not self.has_sky(count))):
                break
            if not self._solve(count):
                count -= 1 + count // 6
            elif self._is_clear(count, first):
                for n in range(count):
                    self._numbers.hold(epoch, self._chosen[n], self._search.best[n])
                return True
            else:
                count = self._shrink(count, first)
        return False

    @cython.ccall
    def has_sky(self, count: cython.int) -> cython.bint:
        """Whether the held and the first `count` chosen are of enough satellites for a fix."""
        return self._numbers.satellites(self._chosen, count) >= LEAST_SATELLITES

    @cython.cfunc
    def _choose(self, epoch: Epoch) -> cython.int:
        """The candidates that are not held, the best first."""
        numbers, chosen, rank, count = self._numbers, self._chosen, self._rank, 0
        for row in range(numbers.rows.count):
            i, b = numbers.satellite[row], numbers.band[row]
            if not numbers.is_held(row) and numbers.noise[row] < NOISIEST_CYCLES**2:
                rank[row] = numbers.noise[row] * epoch.wavelength_m[i, b] ** 2
                rank[row] += 0.05 * epoch.ionosphere_m2[i] * epoch.obliquity[i] ** 2
                rank[row] *= 4.0 if numbers.is_glonass(row) else 1.0
                place = count
                while place > 0 and rank[chosen[place - 1]] > rank[row]:
                    chosen[place] = chosen[place - 1]
                    place -= 1
                chosen[place] = row
                count += 1
        return min(count, MOST_NUMBERS)

    @cython.cfunc
    def _solve(self, count: cython.int) -> cython.bint:
        """Search the first `count` chosen, unless the odds are too poor to begin."""
        search, kalman, rows = self._search, self._numbers.kalman, self._numbers.rows
        for m in range(count):
            own, fraction = rows.state[self._chosen[m], 0], rows.state[self._chosen[m], 1]
            search.floats[m] = kalman.mean[own] - kalman.mean[fraction]
            for n in range(m + 1):
                other, its = rows.state[self._chosen[n], 0], rows.state[self._chosen[n], 1]
                search.covariance[m, n] = (
                    kalman.covariance(own, other)
                    - kalman.covariance(own, its)
                    - kalman.covariance(fraction, other)
                    + kalman.covariance(fraction, its)
                )
            search.covariance[m, m] += self._numbers.noise[self._chosen[m]]
        if not search.decorrelate(count):
            return False
        return search.success_rate >= LEAST_SUCCESS_RATE and search.search(count)

    @cython.cfunc
    def _is_clear(self, count: cython.int, first: cython.bint) -> cython.bint:
        """The ratio test. The runner-up is right with odds of exp(−(its cost − the best's) / 2s²).

        s² is the variance factor, and the failure rate sets how small those odds must be.
        """
        best, second = self._search.best_cost, self._search.second_cost
        gap = -2 * log(FAILURE_RATE) * max(best / count, 0.5)
        if first:
            # Three numbers can always be met by moving the position. With few to spare, the odds
            # rest on a noise model that a reflection breaks, so ask for much more.
            gap = max(gap, max(best, 0.8 * count) * RATIO_OF_FEW / (count - 3.0))
            plenty = min((count - 4.0) / 16, 1.0)
            if self._search.success_rate < 1 - (1 - LEAST_SUCCESS_RATE) * plenty**PLENTY_POWER:
                return False
        return second >= max(LEAST_RATIO * best, best + gap) and best <= MOST_MISFIT * count + 4

    @cython.cfunc
    def _shrink(self, count: cython.int, first: cython.bint) -> cython.int:
        """Leave out those on which the two best answers differ, the worst fit, or the noisiest."""
        search, chosen, differ, kept = self._search, self._chosen, 0, 0
        for n in range(count):
            differ += 1 if search.best[n] != search.second[n] else 0
        if differ <= max(count // 4, 2) or not first:
            for n in range(count):
                if search.best[n] == search.second[n]:
                    chosen[kept] = chosen[n]
                    kept += 1
            return kept
        if search.best_cost <= count:
            return count - 1 - count // 6
        worst = self._numbers.satellite[chosen[search.worst(count)]]
        for n in range(count):
            if self._numbers.satellite[chosen[n]] != worst:
                chosen[kept] = chosen[n]
                kept += 1
        return kept
