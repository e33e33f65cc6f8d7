"""Whole cycles. The float filter stays apart, so that a wrong fix cannot poison it.

Signals of one system, band and kind at each receiver are a family: their ambiguities are whole
numbers plus one fraction that they share. That fraction takes up the receivers' delays and any
quarter-cycle shift. A copy of the float states is conditioned on the numbers that are held, and
they are tested afresh at every epoch against all that the float filter has learnt since.

GLONASS needs no more than that: a bias that grows with the channel looks like an error of the
carrier's clock, which the float covariance already holds.
"""

import cython
import numpy as np
from cython.cimports.libc.math import exp, floor, isnan, log, sqrt

from dgps.bands import BAND_COUNT
from dgps.estimation.filter.epoch import MAX_SATELLITES
from dgps.signals import GLONASS, SATELLITE_COUNT, SATELLITES_PER_SYSTEM

if not cython.compiled:
    from dgps.estimation.filter.carrier import Carriers
    from dgps.estimation.filter.epoch import Epoch
    from dgps.estimation.filter.integer_search import IntegerSearch
    from dgps.estimation.filter.kalman import Kalman, Rows
    from dgps.estimation.filter.states import States

# What an ambiguity may miss its whole number by, of its phase's variances.
NOISE_SHARE = cython.declare(cython.double, 0.4)
MULTIPATH_SHARE = cython.declare(cython.double, 0.3)
DRIFT_S = cython.declare(cython.double, 50.0)
FDMA_CYCLES2 = cython.declare(cython.double, 0.02**2)  # channel biases off their straight line
NOISIEST_CYCLES = cython.declare(cython.double, 0.13)  # past this it can never be fixed safely

# Winning a fix.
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
SEARCH_EVERY_S = cython.declare(cython.double, 0.9)

# Keeping it.
LET_GO_SIGMAS = cython.declare(cython.double, 3.0)
APART_SIGMAS = cython.declare(cython.double, 6.0)
FIRST_WAIT = cython.declare(cython.int, 3)  # searches until a new fix is challenged
LONGEST_WAIT = cython.declare(cython.int, 60)
FIXED_M2 = cython.declare(cython.double, 0.08**2)  # a wider position is not called fixed

# Doubting it. Evidence is a log of odds, and a precise number that is not whole costs about 2.
SOUND_SHARE = cython.declare(cython.double, 0.85)  # of the ambiguities, under a right fix
FDMA_WEIGHT = cython.declare(cython.double, 0.3)
LEAST_AGAINST = cython.declare(cython.double, 1.0)
MOST_AGAINST = cython.declare(cython.double, 4.0)  # under trees, right fixes have more than this
AGAINST_MEMORY_S = cython.declare(cython.double, 15.0)
SURE_EVIDENCE = cython.declare(cython.double, 14.0)
LEAST_EVIDENCE = cython.declare(cython.double, 3.0)

TWO_PI = cython.declare(cython.double, 2 * np.pi)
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
        self.doubtful = False  # or it is only the likeliest, and may be a wavelength off
        self._weighed_ns, self._against = 0, 0.0
        self._search: IntegerSearch = IntegerSearch(MOST_NUMBERS)
        self._searched_ns = self._searches = self._wait = self._waited = 0
        # A held number belongs to the ambiguity that began at `_held_ns`.
        shape = SATELLITE_COUNT, BAND_COUNT
        self._whole, self._spare_whole = np.zeros((2, *shape))  # the spares serve a challenge
        self._held_ns, self._spare_ns, self._family_of = np.zeros((3, *shape), np.int64)
        # A row for each candidate:  whole number = ambiguity − fraction + noise.
        self._rows: Rows = Rows(size)
        self._noise, self._rank = np.zeros((2, size))
        self._satellite, self._band, self._family, self._chosen = np.zeros((4, size), np.int64)
        self._places, self._families, self._members = np.zeros((3, size + 3), np.int64)
        self._family_count = self._held = 0

    @cython.ccall
    def fix(self, epoch: Epoch) -> None:
        self.holding = self.fixed = self.doubtful = False
        self._gather(epoch)
        if self._rows.count < LEAST_SATELLITES:
            return
        self._condition(epoch)
        self._check(epoch)
        self._judge(epoch)
        if abs(epoch.time_ns - self._searched_ns) * 1e-9 >= SEARCH_EVERY_S:
            self._searched_ns, self._searches = epoch.time_ns, self._searches + 1
            if self.holding:
                self._challenge(epoch)
            else:
                self._wait, self._waited = FIRST_WAIT, 0
            self._set_pivots(epoch)
            while self._win(epoch):
                self._judge(epoch)
        if self.holding:
            self._weigh_evidence(epoch)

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
                name, family = epoch.signals[i, b] * 8 + satellite // PER_SYSTEM, 0
                while family < self._family_count and self._families[family] != name:
                    family += 1
                self._families[family] = self._family_of[satellite, b] = name
                self._family_count = max(self._family_count, family + 1)
                self._satellite[count], self._band[count], self._family[count] = i, b, family
                self._places[3 + count] = states.kalman.find(states.ambiguity(satellite, b))
                self._noise[count] = (
                    NOISE_SHARE * epoch.phase_m2[i, b]
                    + MULTIPATH_SHARE * epoch.multipath_m2[i, b]
                    + DRIFT_S * epoch.drift_m2_per_s[i, b]
                ) / epoch.wavelength_m[i, b] ** 2
                self._noise[count] += FDMA_CYCLES2 if satellite // PER_SYSTEM == FDMA else 0.0
                count += 1
        self._rows.count = count

    @cython.cfunc
    def _condition(self, epoch: Epoch) -> None:
        kalman, rows, count = self.kalman, self._rows, self._rows.count
        kalman.copy(self._states.kalman, self._places, 3 + count)
        for family in range(self._family_count):
            kalman.start(3 + count + family, 0.0, FREE_CYCLES2)
            self._members[family] = 0
        rows.count = 0
        for row in range(count):
            satellite, b = epoch.satellite[self._satellite[row]], self._band[row]
            rows.begin(0.0)
            rows.add(3 + row, 1.0)
            rows.add(3 + count + self._family[row], -1.0)
            if self._held_ns[satellite, b] == self._carriers.started_ns[satellite, b]:
                self._hold(epoch, row, self._whole[satellite, b])

    @cython.cfunc
    def _hold(self, epoch: Epoch, row: cython.int, whole: float) -> None:
        satellite, b, rows = epoch.satellite[self._satellite[row]], self._band[row], self._rows
        self._whole[satellite, b] = rows.observed[row] = whole
        self._held_ns[satellite, b] = self._carriers.started_ns[satellite, b]
        if not self._members[self._family[row]]:
            self.kalman.mean[rows.state[row, 1]] = self.kalman.mean[3 + row] - whole
        self._members[self._family[row]] += 1
        self.kalman.weigh(rows, row, 1 / self._noise[row])

    @cython.cfunc
    def _let_all_go(self, epoch: Epoch) -> None:
        self._held_ns[:, :] = 0
        self._condition(epoch)
        self.holding = self.fixed = False

    @cython.cfunc
    def _judge(self, epoch: Epoch) -> None:
        self._held = 0
        for family in range(self._family_count):
            self._held += max(self._members[family] - 1, 0)
        self.holding = self._held >= 4 and self._satellites(0) >= LEAST_SATELLITES
        variance_m2 = 0.0
        for axis in range(3):
            variance_m2 += self.kalman.covariance(axis, axis)
        self.holding = self.holding and variance_m2 > 0
        self.fixed = self.holding and variance_m2 < FIXED_M2 and epoch.corrected

    @cython.cfunc
    def _satellites(self, count: cython.int) -> cython.int:
        """How many the held and the first `count` chosen differences are worth, as one system."""
        rows, systems, seen, last = self._rows, 0, 0, -1
        for row in range(rows.count):
            held: cython.bint = rows.weight[row] > 0
            counts: cython.bint = held and self._members[self._family[row]] > 1
            for n in range(count):
                kin: cython.bint = self._family[self._chosen[n]] == self._family[row]
                counts = counts or self._chosen[n] == row or (held and kin)
            if counts and self._satellite[row] != last:
                last, seen = self._satellite[row], seen + 1
                systems |= 1 << self._families[self._family[row]] % 8
        for system in range(8):
            seen -= systems >> system & 1
        return seen + 1

    @cython.cfunc
    def _check(self, epoch: Epoch) -> None:
        """Let go of a number that the rest contradict, and of all if many are contradicted."""
        kalman, rows, dropped = self.kalman, self._rows, 0
        while True:
            worst, most, held, total = -1, LET_GO_SIGMAS**2, 0, 0.0
            for row in range(rows.count):
                if rows.weight[row] > 0 and self._members[self._family[row]] > 1:
                    cycles, spread = kalman.innovation(rows, row)
                    squares: float = cycles**2 / (self._noise[row] + max(spread, 0.0))
                    held, total = held + 1, total + squares
                    if squares > most:
                        worst, most = row, squares
            if worst < 0:
                break
            kalman.weigh(rows, worst, 0.0)
            self._members[self._family[worst]] -= 1
            self._held_ns[epoch.satellite[self._satellite[worst]], self._band[worst]] = 0
            dropped += 1
        if 4 * dropped > held or total > 2 * MOST_MISFIT * held or self._is_far_from_the_float():
            self._let_all_go(epoch)

    @cython.cfunc
    def _is_far_from_the_float(self) -> cython.bint:
        """Numbers that are wrong together agree with each other, but not with the codes."""
        floats = self._states.kalman
        for axis in range(3):
            place = self._places[axis]
            spread_m2 = floats.covariance(place, place) - self.kalman.covariance(axis, axis)
            apart_m = self.kalman.mean[axis] - floats.mean[place]
            if apart_m**2 > APART_SIGMAS**2 * (spread_m2 + 0.03**2):
                return True
        return False

    @cython.cfunc
    def _weigh_evidence(self, epoch: Epoch) -> None:
        """A wrong fix is a lucky subset: few agree with it, and the rest are not whole."""
        rows = self._rows
        others: float = 0.0
        for row in range(rows.count):
            if rows.weight[row] == 0 and self._members[self._family[row]]:
                others += self._log_odds(epoch, row)
        keep = exp(-abs(epoch.time_ns - self._weighed_ns) * 1e-9 / AGAINST_MEMORY_S)
        self._weighed_ns = epoch.time_ns
        self._against = max(-others, keep * self._against - (1 - keep) * others)
        if self._against <= LEAST_AGAINST:
            return
        held: float = 0.0
        for row in range(rows.count):
            if rows.weight[row] > 0 and self._members[self._family[row]] > 1:
                held += self._log_odds(epoch, row)
        # The held were picked for agreeing, so those against count threefold.
        evidence: float = held - 3 * min(self._against, MOST_AGAINST)
        if others < -LEAST_AGAINST and held + others < LEAST_EVIDENCE:
            self._let_all_go(epoch)
        elif evidence < SURE_EVIDENCE:
            self.doubtful, self.fixed, self._wait = True, False, FIRST_WAIT

    @cython.cfunc
    def _log_odds(self, epoch: Epoch, row: cython.int) -> float:
        """Of the row's lying so near a whole number if the fix is right, against pure chance."""
        cycles, spread = self.kalman.innovation(self._rows, row)
        variance: float = max(spread, 0.0) + self._noise[row]
        if variance > 0.3**2:
            return 0.0
        off: float = abs(cycles - floor(cycles + 0.5))
        density: float = exp(-(off**2) / (2 * variance)) + exp(-((1 - off) ** 2) / (2 * variance))
        odds: float = log(SOUND_SHARE * density / sqrt(TWO_PI * variance) + 1 - SOUND_SHARE)
        glonass = epoch.satellite[self._satellite[row]] // PER_SYSTEM == FDMA
        return FDMA_WEIGHT * odds if glonass else odds

    @cython.cfunc
    def _challenge(self, epoch: Epoch) -> None:
        """Now and then, search as if nothing were held. A clear answer elsewhere takes over."""
        self._waited += 1
        if self._waited < self._wait:
            return
        self._spare_whole[:, :] = self._whole
        self._spare_ns[:, :] = self._held_ns
        east_m, north_m, up_m = self.kalman.mean[0], self.kalman.mean[1], self.kalman.mean[2]
        self.holding = False
        self._set_pivots(epoch)
        won = self._win(epoch)
        now_m = self.kalman.mean
        moved_m2: float = (
            (now_m[0] - east_m) ** 2 + (now_m[1] - north_m) ** 2 + (now_m[2] - up_m) ** 2
        )
        if won and moved_m2 > 0.1**2:
            self._wait = FIRST_WAIT
        else:
            self._whole, self._spare_whole = self._spare_whole, self._whole
            self._held_ns, self._spare_ns = self._spare_ns, self._held_ns
            self._condition(epoch)
            self._wait = min(2 * self._wait, LONGEST_WAIT if won else 2 * FIRST_WAIT)
        self._waited = 0
        self._judge(epoch)

    @cython.cfunc
    def _set_pivots(self, epoch: Epoch) -> None:
        """A family with nothing held starts from one of its best members, whose number is free.

        The second best gets every third turn: one that is half a cycle off spoils its family.
        """
        rows = self._rows
        if not self.holding:  # a few numbers that nothing checks may not steer the search
            self._let_all_go(epoch)
        for family in range(self._family_count):
            if self._members[family]:
                continue
            best = second = -1
            for row in range(rows.count):
                if self._family[row] != family:
                    continue
                if best < 0 or self._noise[row] < self._noise[best]:
                    best, second = row, best
                elif second < 0 or self._noise[row] < self._noise[second]:
                    second = row
            pivot = second if second >= 0 and self._searches % 3 == 0 else best
            if self.holding:  # those now unseen were counted from another pivot
                for satellite in range(self._held_ns.shape[0]):
                    if self._family_of[satellite, self._band[pivot]] == self._families[family]:
                        self._held_ns[satellite, self._band[pivot]] = 0
            self._hold(epoch, pivot, 0.0)

    @cython.cfunc
    def _win(self, epoch: Epoch) -> cython.bint:
        """Hold as many more as pass the tests, trying smaller and smaller sets; whether any did."""
        count = self._choose(epoch)
        for _ in range(MOST_TRIES):
            few = count < LEAST_NUMBERS or self._satellites(count) < LEAST_SATELLITES
            if not count or (few and not self.holding):
                break
            if not self._solve(count):
                count -= 1 + count // 6
            elif self._is_clear(count):
                for n in range(count):
                    self._hold(epoch, self._chosen[n], self._search.best[n])
                return True
            else:
                count = self._shrink(count)
        return False

    @cython.cfunc
    def _choose(self, epoch: Epoch) -> cython.int:
        """The candidates that are not held, the best first."""
        rows, chosen, rank, count = self._rows, self._chosen, self._rank, 0
        for row in range(rows.count):
            i, b = self._satellite[row], self._band[row]
            if rows.weight[row] == 0 and self._noise[row] < NOISIEST_CYCLES**2:
                rank[row] = self._noise[row] * epoch.wavelength_m[i, b] ** 2
                rank[row] += 0.05 * epoch.ionosphere_m2[i] * epoch.obliquity[i] ** 2
                rank[row] *= 4.0 if epoch.satellite[i] // PER_SYSTEM == FDMA else 1.0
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
        search, kalman, rows = self._search, self.kalman, self._rows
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
            search.covariance[m, m] += self._noise[self._chosen[m]]
        if not search.decorrelate(count):
            return False
        return search.success_rate >= LEAST_SUCCESS_RATE and search.search(count)

    @cython.cfunc
    def _is_clear(self, count: cython.int) -> cython.bint:
        """The ratio test. The runner-up is right with odds of exp(−(its cost − the best's) / 2s²).

        s² is the variance factor, and the failure rate sets how small those odds must be.
        """
        best, second = self._search.best_cost, self._search.second_cost
        gap = -2 * log(FAILURE_RATE) * max(best / count, 0.5)
        if not self.holding:
            # Three numbers can always be met by moving the position. With few to spare, the odds
            # rest on a noise model that a reflection breaks, so ask for much more.
            gap = max(gap, max(best, 0.8 * count) * RATIO_OF_FEW / (count - 3.0))
            plenty = min((count - 4.0) / 16, 1.0)
            if self._search.success_rate < 1 - (1 - LEAST_SUCCESS_RATE) * plenty**PLENTY_POWER:
                return False
        return second >= max(LEAST_RATIO * best, best + gap) and best <= MOST_MISFIT * count + 4

    @cython.cfunc
    def _shrink(self, count: cython.int) -> cython.int:
        """Leave out those on which the two best answers differ, the worst fit, or the noisiest."""
        search, chosen, differ, kept = self._search, self._chosen, 0, 0
        for n in range(count):
            differ += 1 if search.best[n] != search.second[n] else 0
        if differ <= max(count // 4, 2) or self.holding:
            for n in range(count):
                if search.best[n] == search.second[n]:
                    chosen[kept] = chosen[n]
                    kept += 1
            return kept
        if search.best_cost <= count:
            return count - 1 - count // 6
        worst = self._satellite[chosen[search.worst(count)]]
        for n in range(count):
            if self._satellite[chosen[n]] != worst:
                chosen[kept] = chosen[n]
                kept += 1
        return kept
