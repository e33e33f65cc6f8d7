"""Whole cycles: when to search for them, and whether to go on believing them.

The float filter stays apart, so that a wrong fix cannot poison it. The numbers that are held are
tested afresh at every epoch against all that it has learnt since.
"""

import cython
import numpy as np
from cython.cimports.libc.math import exp, floor, log, sqrt

if not cython.compiled:
    from dgps.estimation.filter.carrier import Carriers
    from dgps.estimation.filter.epoch import Epoch
    from dgps.estimation.filter.held_numbers import HeldNumbers
    from dgps.estimation.filter.kalman import Kalman
    from dgps.estimation.filter.partial_search import PartialSearch
    from dgps.estimation.filter.states import States

SEARCH_EVERY_S = cython.declare(cython.double, 0.9)
LEAST_DIFFERENCES = cython.declare(cython.int, 4)  # three place it, and one more checks them

# Keeping a fix.
LET_GO_SIGMAS = cython.declare(cython.double, 3.0)
LET_GO_MISFIT = cython.declare(cython.double, 6.0)  # χ² for each number
APART_SIGMAS = cython.declare(cython.double, 6.0)
FIRST_WAIT = cython.declare(cython.int, 3)  # searches until a new fix is challenged
LONGEST_WAIT = cython.declare(cython.int, 60)
FIXED_M2 = cython.declare(cython.double, 0.08**2)  # a wider position is not called fixed

# Doubting it. Evidence is a log of odds, and a precise number that is not whole costs about 2.
SOUND_SHARE = cython.declare(cython.double, 0.85)  # of the ambiguities, under a right fix
FDMA_WEIGHT = cython.declare(cython.double, 0.3)
AGAINST_WEIGHT = cython.declare(cython.double, 3.0)  # since the held were picked for agreeing
LEAST_AGAINST = cython.declare(cython.double, 1.0)
MOST_AGAINST = cython.declare(cython.double, 4.0)  # under trees, right fixes have more than this
AGAINST_MEMORY_S = cython.declare(cython.double, 15.0)
SURE_EVIDENCE = cython.declare(cython.double, 14.0)
LEAST_EVIDENCE = cython.declare(cython.double, 3.0)

TWO_PI = cython.declare(cython.double, 2 * np.pi)


@cython.final
@cython.cclass
class Fixer:
    def __init__(self, states: States, carriers: Carriers) -> None:
        self._states = states
        self._numbers: HeldNumbers = HeldNumbers(states, carriers)
        self._search: PartialSearch = PartialSearch(self._numbers)
        self.kalman: Kalman = self._numbers.kalman
        self.holding = False  # the position in `kalman` is the better one
        self.fixed = False  # and is good to centimetres
        self.doubtful = False  # or it is only the likeliest, and may be a wavelength off
        self._weighed_ns, self._against = 0, 0.0
        self._searched_ns = self._searches = self._wait = self._waited = 0

    @cython.ccall
    def fix(self, epoch: Epoch) -> None:
        self.holding = self.fixed = self.doubtful = False
        if self._numbers.gather(epoch) <= LEAST_DIFFERENCES:
            return
        self._numbers.condition(epoch)
        self._check(epoch)
        self._judge(epoch)
        # What costs a receiver most of its locks at once also bends the carriers that are left.
        shaken: cython.bint = self.holding and self._numbers.is_mostly_broken(epoch)
        if abs(epoch.time_ns - self._searched_ns) * 1e-9 >= SEARCH_EVERY_S:
            self._searched_ns, self._searches = epoch.time_ns, self._searches + 1
            if self.holding:
                self._challenge(epoch)
            else:
                self._wait, self._waited = FIRST_WAIT, 0
            self._set_pivots(epoch)
            while self._search.win(epoch, not self.holding):
                self._judge(epoch)
        if self.holding:
            self._weigh_evidence(epoch)
        if self.holding and shaken:
            self.doubtful, self.fixed = True, False

    @cython.cfunc
    def _let_all_go(self, epoch: Epoch) -> None:
        self._numbers.let_all_go(epoch)
        self.holding = self.fixed = False

    @cython.cfunc
    def _set_pivots(self, epoch: Epoch) -> None:
        """The second best gets every third turn: one that is half a cycle off spoils its family."""
        if not self.holding:  # a few numbers that nothing checks may not steer the search
            self._let_all_go(epoch)
        self._numbers.set_pivots(epoch, self._searches % 3 == 0)

    @cython.cfunc
    def _judge(self, epoch: Epoch) -> None:
        variance_m2 = 0.0
        for axis in range(3):
            variance_m2 += self.kalman.covariance(axis, axis)
        enough: cython.bint = self._numbers.differences() >= LEAST_DIFFERENCES
        self.holding = enough and self._search.has_sky(0) and variance_m2 > 0
        self.fixed = self.holding and variance_m2 < FIXED_M2 and epoch.corrected

    @cython.cfunc
    def _check(self, epoch: Epoch) -> None:
        """Let go of a number that the rest contradict, and of all if many are contradicted."""
        numbers, dropped = self._numbers, 0
        while True:
            worst, most, held, total = -1, LET_GO_SIGMAS**2, 0, 0.0
            for row in range(numbers.rows.count):
                if numbers.is_held(row) and numbers.is_checked(row):
                    cycles, spread = self.kalman.innovation(numbers.rows, row)
                    squares: float = cycles**2 / (numbers.noise[row] + max(spread, 0.0))
                    held, total = held + 1, total + squares
                    if squares > most:
                        worst, most = row, squares
            if worst < 0:
                break
            numbers.let_go(epoch, worst)
            dropped += 1
        if 4 * dropped > held or total > LET_GO_MISFIT * held or self._is_far_from_the_float():
            self._let_all_go(epoch)

    @cython.cfunc
    def _is_far_from_the_float(self) -> cython.bint:
        """Numbers that are wrong together agree with each other, but not with the codes."""
        floats = self._states.kalman
        for axis in range(3):
            place = floats.find(self._states.position(axis))
            spread_m2 = floats.covariance(place, place) - self.kalman.covariance(axis, axis)
            apart_m = self.kalman.mean[axis] - floats.mean[place]
            if apart_m**2 > APART_SIGMAS**2 * (spread_m2 + 0.03**2):
                return True
        return False

    @cython.cfunc
    def _challenge(self, epoch: Epoch) -> None:
        """Now and then, search as if nothing were held. A clear answer elsewhere takes over."""
        self._waited += 1
        if self._waited < self._wait:
            return
        self._numbers.save()
        east_m, north_m, up_m = self.kalman.mean[0], self.kalman.mean[1], self.kalman.mean[2]
        self.holding = False
        self._set_pivots(epoch)
        won = self._search.win(epoch, True)
        now_m = self.kalman.mean
        moved_m2: float = (
            (now_m[0] - east_m) ** 2 + (now_m[1] - north_m) ** 2 + (now_m[2] - up_m) ** 2
        )
        if won and moved_m2 > 0.1**2:
            self._wait = FIRST_WAIT
        else:
            self._numbers.restore(epoch)
            self._wait = min(2 * self._wait, LONGEST_WAIT if won else 2 * FIRST_WAIT)
        self._waited = 0
        self._judge(epoch)

    @cython.cfunc
    def _weigh_evidence(self, epoch: Epoch) -> None:
        """A wrong fix is a lucky subset: few agree with it, and the rest are not whole."""
        others = self._evidence(False)
        keep = exp(-abs(epoch.time_ns - self._weighed_ns) * 1e-9 / AGAINST_MEMORY_S)
        self._weighed_ns = epoch.time_ns
        self._against = max(-others, keep * self._against - (1 - keep) * others)
        if self._against <= LEAST_AGAINST:
            return
        held = self._evidence(True)
        if others < -LEAST_AGAINST and held + others < LEAST_EVIDENCE:
            self._let_all_go(epoch)
        elif held - AGAINST_WEIGHT * min(self._against, MOST_AGAINST) < SURE_EVIDENCE:
            self.doubtful, self.fixed, self._wait = True, False, FIRST_WAIT

    @cython.cfunc
    def _evidence(self, held: cython.bint) -> float:
        """For the fix, from the numbers that are held, or else from those that are not."""
        numbers = self._numbers
        total: float = 0.0
        for row in range(numbers.rows.count):
            if numbers.is_held(row) == held and numbers.is_checked(row):
                total += self._log_odds(row) * (FDMA_WEIGHT if numbers.is_glonass(row) else 1.0)
        return total

    @cython.cfunc
    def _log_odds(self, row: cython.int) -> float:
        """Of the row's lying so near a whole number if the fix is right, against pure chance."""
        cycles, spread = self.kalman.innovation(self._numbers.rows, row)
        variance: float = max(spread, 0.0) + self._numbers.noise[row]
        if variance > 0.3**2:
            return 0.0
        off: float = abs(cycles - floor(cycles + 0.5))
        density: float = exp(-(off**2) / (2 * variance)) + exp(-((1 - off) ** 2) / (2 * variance))
        return log(SOUND_SHARE * density / sqrt(TWO_PI * variance) + 1 - SOUND_SHARE)
