"""Whole cycles. The float filter stays apart, so that a wrong fix cannot poison it.

Signals of one system, band and kind at each receiver are a family: their ambiguities are whole
numbers plus one fraction that they share. That fraction takes up the receivers' delays and any
quarter-cycle shift. A copy of the float states is conditioned on the numbers that are held, and
they are tested afresh at every epoch against all that the float filter has learnt since.
"""

import cython
import numpy as np
from cython.cimports.libc.math import floor, isnan, log, sqrt

from dgps.bands import BAND_COUNT
from dgps.estimation.filter.epoch import MAX_SATELLITES
from dgps.signals import GLONASS, SATELLITE_COUNT, SATELLITES_PER_SYSTEM

if not cython.compiled:
    from dgps.compiled import Floats2, Ints2, Vector
    from dgps.estimation.filter.carrier import Carriers
    from dgps.estimation.filter.epoch import Epoch
    from dgps.estimation.filter.integer_search import IntegerSearch
    from dgps.estimation.filter.kalman import Kalman, Rows
    from dgps.estimation.filter.states import States

FAILURE_RATE = cython.declare(cython.double, 0.001)
LEAST_SUCCESS_RATE = cython.declare(cython.double, 0.3)
LEAST_FACTOR = cython.declare(cython.double, 0.5)
LEAST_RATIO = cython.declare(cython.double, 1.5)
MOST_MISFIT = cython.declare(cython.double, 3.0)  # χ² for each number
LET_GO_SIGMAS = cython.declare(cython.double, 4.5)
LEAST_SATELLITES = cython.declare(cython.int, 5)
LEAST_NUMBERS = cython.declare(cython.int, 6)
MOST_NUMBERS = cython.declare(cython.int, 40)  # in one search
MOST_TRIES = cython.declare(cython.int, 10)
SEARCH_EVERY_S = cython.declare(cython.double, 0.9)
FIXED_M2 = cython.declare(cython.double, 0.0064)
BIAS_SHARE = cython.declare(cython.double, 0.4)
DRIFT_SHARE = cython.declare(cython.double, 1.0)
MULTIPATH_SHARE = cython.declare(cython.double, 0.3)
NOISIEST_CYCLES = cython.declare(cython.double, 0.13)
RANK_IONO = cython.declare(cython.double, 0.05)
RANK_FDMA = cython.declare(cython.double, 4.0)
MISFIT_DROP = cython.declare(cython.double, 1.0)
SHRINK = cython.declare(cython.int, 6)
APART_SIGMAS = cython.declare(cython.double, 6.0)
FEW = cython.declare(cython.double, 24.0)
FLOOR = cython.declare(cython.double, 0.8)
PLENTY = cython.declare(cython.double, 16.0)
PRECISE_CYCLES = cython.declare(cython.double, 0.1)
DISPUTE_SIGMAS = cython.declare(cython.double, 2.5)
DISPUTE_SHARE = cython.declare(cython.double, 0.3)
FIRST_WAIT = cython.declare(cython.double, 3.0)
LONGEST_WAIT = cython.declare(cython.double, 60.0)
TRACE = cython.declare(cython.int, 0)
FDMA_CYCLES2 = cython.declare(cython.double, 0.02**2)  # channel biases off their straight line
FREE_CYCLES2 = cython.declare(cython.double, 1e6)
PER_SYSTEM = cython.declare(cython.int, SATELLITES_PER_SYSTEM)
FDMA = cython.declare(cython.int, GLONASS)


@cython.final
@cython.cclass
class Fixer:
    def __init__(self, states: States, carriers: Carriers) -> None:
        self._states, self._carriers = states, carriers
        size = MAX_SATELLITES * BAND_COUNT
        self.kalman: Kalman = Kalman(2 * size + 3)  # position, ambiguities, the families' fractions
        self.holding = False  # the position in `kalman` is the better one
        self.fixed = False  # and is good to centimetres
        self._search: IntegerSearch = IntegerSearch(MOST_NUMBERS)
        self._searched_ns = 0
        self._whole: Floats2 = np.zeros((SATELLITE_COUNT, BAND_COUNT))
        self._held_ns: Ints2 = np.zeros((SATELLITE_COUNT, BAND_COUNT), np.int64)  # which ambiguity
        self._family_of: Ints2 = np.zeros((SATELLITE_COUNT, BAND_COUNT), np.int64)
        # A row for each candidate:  whole number = ambiguity − fraction + multipath.
        self._rows: Rows = Rows(size)
        self._noise: Vector = np.zeros(size)
        self._satellite, self._band, self._family, self._chosen = np.zeros((4, size), np.int64)
        self._places, self._families, self._counted = np.zeros((3, size + 3), np.int64)
        self._family_count = 0
        self._rank, self._spare = np.zeros(size), np.zeros(size, np.int64)

    @cython.ccall
    def fix(self, epoch: Epoch) -> None:
        self.holding = self.fixed = False
        self._gather(epoch)
        if self._rows.count <= LEAST_NUMBERS:
            return
        self._condition(epoch)
        self._check(epoch)
        self._judge(epoch)
        if self.holding:
            self._challenge(epoch)
        else:
            self._wait = self._waited = FIRST_WAIT
        if abs(epoch.time_ns - self._searched_ns) * 1e-9 >= SEARCH_EVERY_S:
            self._searched_ns = epoch.time_ns
            self._set_pivots(epoch)
            while self._win(epoch):
                self._judge(epoch)
            self._judge(epoch)
        if self.holding and self._is_disputed(epoch):
            self._held_ns[:, :] = 0
            self.holding = self.fixed = False

    @cython.cfunc
    def _challenge(self, epoch: Epoch) -> None:
        """Now and then, search as if nothing were held. A clear answer elsewhere takes over."""
        self._waited -= min(abs(epoch.time_ns - self._challenged_ns) * 1e-9, 1.0)
        self._challenged_ns = epoch.time_ns
        if self._waited > 0:
            return
        whole, held_ns = np.array(self._whole), np.array(self._held_ns)
        east, north, up = self.kalman.mean[0], self.kalman.mean[1], self.kalman.mean[2]
        self.holding = False
        self._set_pivots(epoch)
        won = self._win(epoch)
        mean = self.kalman.mean
        apart_m2 = (mean[0] - east) ** 2 + (mean[1] - north) ** 2 + (mean[2] - up) ** 2
        if won and apart_m2 > 0.1**2:
            self._wait = FIRST_WAIT
        else:
            self._whole, self._held_ns = whole, held_ns
            self._condition(epoch)
            self._wait = min(2 * self._wait, LONGEST_WAIT if won else 2 * FIRST_WAIT)
        self._waited = self._wait
        self._judge(epoch)

    @cython.cfunc
    def _is_disputed(self, epoch: Epoch) -> cython.bint:
        """A wrong fix is a lucky subset: the precise ambiguities outside it are not whole numbers."""
        kalman, rows = self.kalman, self._rows
        against: float = 0.0
        for row in range(rows.count):
            if rows.weight[row] > 0 or not self._counted[self._family[row]]:
                continue
            if epoch.satellite[self._satellite[row]] // PER_SYSTEM == FDMA:
                continue
            cycles, spread = kalman.innovation(rows, row)
            variance = spread + self._noise[row]
            if variance < PRECISE_CYCLES**2:
                off = abs(cycles - floor(cycles + 0.5))
                against += 1.0 if off**2 > DISPUTE_SIGMAS**2 * variance else -0.5
        self.against = against
        return against > DISPUTE_SHARE * (self.held - 3) + 0.5

    @cython.cfunc
    def _gather(self, epoch: Epoch) -> None:
        states, count = self._states, 0
        for axis in range(3):
            self._places[axis] = states.kalman.find(states.position(axis))
        self._family_count = 0
        for i in range(epoch.count):
            satellite = epoch.satellite[i]
            for b in range(epoch.bands):
                if isnan(epoch.phase_m[i, b]) or not epoch.signals[i, b]:
                    continue
                name = epoch.signals[i, b] * 8 + satellite // PER_SYSTEM
                family = 0
                while family < self._family_count and self._families[family] != name:
                    family += 1
                self._families[family] = self._family_of[satellite, b] = name
                self._family_count = max(self._family_count, family + 1)
                self._satellite[count], self._band[count], self._family[count] = i, b, family
                self._places[3 + count] = states.kalman.find(states.ambiguity(satellite, b))
                # A band's own multipath lasts, and has no state: it stays in the ambiguity.
                self._noise[count] = (
                    BIAS_SHARE * epoch.phase_m2[i, b] / epoch.wavelength_m[i, b] ** 2
                )
                self._noise[count] += (
                    DRIFT_SHARE * epoch.drift_m2[i, b] + MULTIPATH_SHARE * epoch.multipath_m2[i, b]
                ) / epoch.wavelength_m[i, b] ** 2
                self._noise[count] += FDMA_CYCLES2 if satellite // PER_SYSTEM == FDMA else 0.0
                count += 1
        self._rows.count = self.candidates = count

    @cython.cfunc
    def _is_held(self, epoch: Epoch, row: cython.int) -> cython.bint:
        satellite, b = epoch.satellite[self._satellite[row]], self._band[row]
        held: cython.bint = self._held_ns[satellite, b] == self._carriers.started_ns[satellite, b]
        return held

    @cython.cfunc
    def _condition(self, epoch: Epoch) -> None:
        kalman, rows, count = self.kalman, self._rows, self._rows.count
        kalman.copy(self._states.kalman, self._places, 3 + count)
        for family in range(self._family_count):
            kalman.start(3 + count + family, 0.0, FREE_CYCLES2)
            self._counted[family] = 0
        rows.count = 0
        for row in range(count):
            rows.begin(self._whole[epoch.satellite[self._satellite[row]], self._band[row]])
            rows.add(3 + row, 1.0)
            rows.add(3 + count + self._family[row], -1.0)
            if self._is_held(epoch, row):
                self._hold(epoch, row, rows.observed[row])

    @cython.cfunc
    def _hold(self, epoch: Epoch, row: cython.int, whole: float) -> None:
        satellite, b, rows = epoch.satellite[self._satellite[row]], self._band[row], self._rows
        self._whole[satellite, b] = rows.observed[row] = whole
        self._held_ns[satellite, b] = self._carriers.started_ns[satellite, b]
        if not self._counted[self._family[row]]:
            self.kalman.mean[rows.state[row, 1]] = self.kalman.mean[3 + row] - whole
        self._counted[self._family[row]] += 1
        self.kalman.weigh(rows, row, 1 / self._noise[row])

    @cython.cfunc
    def _let_go(self, epoch: Epoch, row: cython.int) -> None:
        self._held_ns[epoch.satellite[self._satellite[row]], self._band[row]] = 0

    @cython.cfunc
    def _sigmas(self, row: cython.int) -> float:
        innovation, spread = self.kalman.innovation(self._rows, row)
        sigmas: float = abs(innovation) / sqrt(self._noise[row] + max(spread, 0.0))
        return sigmas

    @cython.cfunc
    def _check(self, epoch: Epoch) -> None:
        """Let go of a number that the rest contradict, and of all if many are contradicted."""
        kalman, rows, held, dropped = self.kalman, self._rows, 0, 0
        while True:
            worst, most, held, squares = -1, LET_GO_SIGMAS, 0, 0.0
            for row in range(rows.count):
                if rows.weight[row] > 0 and self._counted[self._family[row]] > 1:
                    sigmas = self._sigmas(row)
                    held, squares = held + 1, squares + sigmas**2
                    if sigmas > most:
                        worst, most = row, sigmas
            if worst < 0:
                break
            kalman.weigh(rows, worst, 0.0)
            self._counted[self._family[worst]] -= 1
            self._let_go(epoch, worst)
            dropped += 1
        self.dropped, self.misfit = dropped, squares / max(held, 1)
        apart = 0.0
        for axis in range(3):
            place = self._places[axis]
            spread_m2 = self._states.kalman.covariance(place, place) - kalman.covariance(axis, axis)
            apart = max(apart, (kalman.mean[axis] - self._states.kalman.mean[place]) ** 2 / (spread_m2 + 0.03**2))
        if apart > APART_SIGMAS**2 or 4 * dropped > held or squares > 2 * MOST_MISFIT * held:
            self._held_ns[:, :] = 0
            self._condition(epoch)

    @cython.cfunc
    def _set_pivots(self, epoch: Epoch) -> None:
        """A family with no difference held starts from its best member, whose number is free."""
        rows = self._rows
        if not self.holding:  # a few numbers that nothing checks may not steer the search
            self._held_ns[:, :] = 0
            self._condition(epoch)
        for family in range(self._family_count):
            if self._counted[family]:
                continue
            best = -1
            for row in range(rows.count):
                if self._family[row] == family and (
                    best < 0 or self._noise[row] < self._noise[best]
                ):
                    best = row
            if self.holding:  # those now unseen were counted from another pivot
                for satellite in range(self._held_ns.shape[0]):
                    if self._family_of[satellite, self._band[best]] == self._families[family]:
                        self._held_ns[satellite, self._band[best]] = 0
            self._hold(epoch, best, 0.0)

    @cython.cfunc
    def _choose(self, epoch: Epoch) -> cython.int:
        """The candidates that are not held, the best first."""
        rows, chosen, rank, count = self._rows, self._chosen, self._rank, 0
        for row in range(rows.count):
            i, b = self._satellite[row], self._band[row]
            if rows.weight[row] == 0 and self._noise[row] < NOISIEST_CYCLES**2:
                rank[row] = self._noise[row] * epoch.wavelength_m[i, b] ** 2
                rank[row] += RANK_IONO * epoch.ionosphere_m2[i] * epoch.obliquity[i] ** 2
                rank[row] *= RANK_FDMA if epoch.satellite[i] // PER_SYSTEM == FDMA else 1.0
                place = count
                while place > 0 and rank[chosen[place - 1]] > rank[row]:
                    chosen[place] = chosen[place - 1]
                    place -= 1
                chosen[place] = row
                count += 1
        return min(count, MOST_NUMBERS)

    @cython.cfunc
    def _win(self, epoch: Epoch) -> cython.bint:
        """Fix as many more as pass the tests; whether that leaves others to try."""
        count, tries = self._choose(epoch), 0
        whole_set = count
        while count and tries < MOST_TRIES:
            if not self.holding and (
                count < LEAST_NUMBERS or self._satellites(count) < LEAST_SATELLITES
            ):
                return False
            won = self._try(count)
            if TRACE:
                print(
                    epoch.time_ns // 10**9 % 100000,
                    self.held,
                    count,
                    f"{self._search.success_rate:.3f} {self._search.best_cost:.1f} {self._search.second_cost:.1f}",
                    won,
                    f"{self._states.position_m2() ** 0.5:.2f}",
                )
            if won:
                for n in range(count):
                    self._hold(epoch, self._chosen[n], self._search.best[n])
                return not self.holding or whole_set == MOST_NUMBERS
            count, tries = self._shrink(count, self._search.best_cost >= 0), tries + 1
        return False

    @cython.cfunc
    def _try(self, count: cython.int) -> cython.bint:
        search, kalman, rows = self._search, self.kalman, self._rows
        for m in range(count):
            row = self._chosen[m]
            own, fraction = rows.state[row, 0], rows.state[row, 1]
            search.floats[m] = kalman.mean[own] - kalman.mean[fraction]
            for n in range(m + 1):
                other, its = rows.state[self._chosen[n], 0], rows.state[self._chosen[n], 1]
                search.covariance[m, n] = (
                    kalman.covariance(own, other)
                    - kalman.covariance(own, its)
                    - kalman.covariance(fraction, other)
                    + kalman.covariance(fraction, its)
                )
            search.covariance[m, m] += self._noise[row]
        if not (
            search.decorrelate(count)
            and search.success_rate >= LEAST_SUCCESS_RATE
            and search.search(count)
        ):
            search.best_cost = -1.0
            return False
        # The runner-up is the right one with odds of exp(−(its cost − the best's)/2s²), where s²
        # is the variance factor. That sets the ratio which keeps to the failure rate.
        factor = search.best_cost / count
        gap = -2 * log(FAILURE_RATE) * max(factor, LEAST_FACTOR)
        least_cost = max(LEAST_RATIO * search.best_cost, search.best_cost + gap)
        if not self.holding:
            floor_cost = max(search.best_cost, FLOOR * count)
            least_cost = max(least_cost, search.best_cost + floor_cost * FEW / (count - 3.0))
            if search.success_rate < 1 - (1 - LEAST_SUCCESS_RATE) * min((count - 4.0) / PLENTY, 1.0) ** 2:
                return False
        self.ratio = search.second_cost / max(search.best_cost, 1e-9)
        return search.second_cost >= least_cost and search.best_cost <= MOST_MISFIT * count + 4

    @cython.cfunc
    def _shrink(self, count: cython.int, searched: cython.bint) -> cython.int:
        """Leave out those on which the two best answers differ, if few; or else the least sure."""
        search, chosen = self._search, self._chosen
        differ: cython.int = 0
        for n in range(count):
            differ += searched and search.best[n] != search.second[n]
        kept = 0
        if 0 < differ <= max(count // 4, 2) or (differ and self.holding):
            for n in range(count):
                if search.best[n] == search.second[n]:
                    chosen[kept] = chosen[n]
                    kept += 1
            return kept
        if searched and search.best_cost > MISFIT_DROP * count:
            worst = search.worst(count)
            for n in range(count):
                if self._satellite[chosen[n]] != self._satellite[chosen[worst]] or (
                    self.holding and n != worst
                ):
                    self._spare[kept] = chosen[n]
                    kept += 1
            for n in range(kept):
                chosen[n] = self._spare[n]
            return kept
        return count - 1 - count // SHRINK

    @cython.cfunc
    def _satellites(self, count: cython.int) -> cython.int:
        """The directions that the chosen and the held differences span, and one for the clock."""
        rows, systems, seen, last = self._rows, 0, 0, -1
        for row in range(rows.count):
            chosen: cython.bint = rows.weight[row] > 0 and self._counted[self._family[row]] > 1
            for n in range(count):
                chosen = chosen or self._chosen[n] == row
                chosen = chosen or (
                    rows.weight[row] > 0 and self._family[self._chosen[n]] == self._family[row]
                )
            if chosen and self._satellite[row] != last:
                last, seen = self._satellite[row], seen + 1
                systems |= 1 << self._families[self._family[row]] % 8
        for system in range(8):
            seen -= systems >> system & 1
        return seen + 1

    @cython.cfunc
    def _judge(self, epoch: Epoch) -> None:
        self.held = 0
        for family in range(self._family_count):
            self.held += max(self._counted[family] - 1, 0)
        self.holding = self.held >= 4 and self._satellites(0) >= LEAST_SATELLITES
        variance_m2 = 0.0
        for axis in range(3):
            variance_m2 += self.kalman.covariance(axis, axis)
        self.fixed = self.holding and variance_m2 < FIXED_M2 and epoch.corrected
