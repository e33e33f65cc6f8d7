"""One epoch's codes as rows, and the small fit that judges each satellite's first band."""

import cython
import numpy as np
from cython.cimports.libc.math import isnan, sqrt

from dgps.bands import BAND_COUNT
from dgps.estimation.filter.epoch import MAX_SATELLITES
from dgps.solutions import Source

if not cython.compiled:
    from dgps.compiled import IntVector
    from dgps.estimation.filter.epoch import Epoch
    from dgps.estimation.filter.kalman import Rows
    from dgps.estimation.filter.screen import Screen
    from dgps.estimation.filter.states import States
    from dgps.estimation.least_squares import lower_median

FREE_M2 = cython.declare(cython.double, 1000.0**2)
DELAY_STEP_M = cython.declare(cython.double, 15.0)  # all of a band this far off: its delay changed
MOST_TO_TRY = cython.declare(cython.int, 16)  # among more satellites, faults cannot hide each other
CODE = cython.declare(cython.int, Source.CODE)

# A row's terms: the position's three, the clock, the delay, the errors that all satellites share,
# and then its own errors.
CLOCK_TERM = cython.declare(cython.int, 3)
ERROR_TERMS = cython.declare(cython.int, 5)


@cython.final
@cython.cclass
class CodeRows:
    """The first `leads` rows are each satellite's first band, and are those of `screen` too."""

    def __init__(self, states: States) -> None:
        self._states, self._kalman = states, states.kalman
        size = MAX_SATELLITES * BAND_COUNT
        self.rows: Rows = Rows(size)
        self.leads = 0
        # A reflection only ever lengthens a range, so a short one is less often at fault.
        self.screen: Screen = Screen(5.0, 1.5, 2.5)
        self.satellite, self.band, self.delay = np.zeros((3, size), np.int64)
        self.residual_m, self._values = np.zeros((2, size))
        self._shared, self._places = np.zeros((2, size), np.int64)

    @cython.ccall
    def add_leads(self, epoch: Epoch, lead: IntVector) -> None:
        self.rows.count = 0
        for i in range(epoch.count):
            if lead[i] >= 0:
                self._add(epoch, i, lead[i])
        self.leads = self.rows.count
        self._centre_clocks()
        for row in range(self.leads):
            self.residual_m[row] = self._kalman.residual(self.rows, row)
        step_m = DELAY_STEP_M * sqrt(max(epoch.code_scale, 1.0))
        self._centre_delays(0, step_m + 3 * sqrt(self._states.position_m2()))

    @cython.ccall
    def add_others(self, epoch: Epoch, lead: IntVector) -> None:
        """Their residuals are from the fit of the first bands."""
        rows, fit = self.rows, self.screen.kalman
        for i in range(epoch.count):
            for b in range(lead[i] + 1, epoch.bands):
                if not isnan(epoch.code_m[i, b]):
                    self._add(epoch, i, b)
        for row in range(self.leads, rows.count):
            self.residual_m[row] = self._kalman.residual(rows, row)
            for term in range(self._shared[row]):
                unknown = self._unknown(rows.state[row, term], fit.count)
                if unknown < fit.count:
                    self.residual_m[row] -= rows.factor[row, term] * fit.mean[unknown]
        self._centre_delays(self.leads, DELAY_STEP_M * sqrt(max(epoch.code_scale, 1.0)))

    @cython.ccall
    def fit(self, epoch: Epoch, free: cython.bint) -> None:
        """How far the first bands would move the filter, or where they lie when `free` of it."""
        screen, rows = self.screen, self.rows
        freed = self._list_unknowns(0, False)
        count = self._list_unknowns(freed, True)
        screen.kalman.copy(self._kalman, self._places, count)
        for unknown in range(count):
            screen.kalman.mean[unknown] = 0.0
            if free and unknown < freed:
                screen.kalman.start(unknown, 0.0, FREE_M2)
        screen.prepare()
        least_m2 = FREE_M2
        for row in range(self.leads):
            screen.rows.begin(self.residual_m[row])
            for term in range(self._shared[row]):
                screen.rows.add(self._unknown(rows.state[row, term], count), rows.factor[row, term])
            screen.variance[row] = self.variance_m2(epoch, row)
            least_m2 = min(least_m2, screen.variance[row])
        weak_prior = free or self._states.position_m2() > 30 * least_m2
        screen.fit(weak_prior and self.leads <= MOST_TO_TRY)
        screen.soften()

    @cython.ccall
    def variance_m2(self, epoch: Epoch, row: cython.int) -> float:
        """Its noise, its bias, and what the filter does not yet know of its own slow errors."""
        rows, i, b = self.rows, self.satellite[row], self.band[row]
        total: float = epoch.code_scale * epoch.code_m2[i, b] + epoch.bias_m2[i, b]
        if epoch.source[i] == CODE:
            total += epoch.code_scale * epoch.base_m2[i] + epoch.left_m2[i]
        for term in range(self._shared[row], rows.terms[row]):
            place = rows.state[row, term]
            total += rows.factor[row, term] ** 2 * self._kalman.covariance(place, place)
        return total

    @cython.cfunc
    def _add(self, epoch: Epoch, i: cython.int, b: cython.int) -> None:
        states, kalman, rows = self._states, self._kalman, self.rows
        row = rows.begin(epoch.code_m[i, b])
        self.satellite[row], self.band[row] = i, b
        self.delay[row] = states.receiver_delay(epoch.satellite[i], b, epoch.source[i])
        states.add_position(rows, epoch, i)
        rows.add(kalman.have(states.code_clock(epoch.code_clock[i]), FREE_M2), 1.0)
        rows.add(kalman.have(self.delay[row], FREE_M2), 1.0)
        rows.add(kalman.find(states.reflection()), epoch.reflection_m[i, b])
        self._shared[row] = rows.terms[row]
        if epoch.source[i] != CODE:  # a range correction has taken these out
            states.add_errors(rows, epoch, i, epoch.dispersion[i, b])
            self._shared[row] += 1  # the whole sky's ionosphere
        for axis in range(3):
            rows.add(kalman.find(states.code_offset(axis)), epoch.gradient[i, axis])

    @cython.cfunc
    def _centre_clocks(self) -> None:
        """A clock can be 300 km, which no prior of a sane width would allow."""
        kalman, rows = self._kalman, self.rows
        for first in range(self.leads):
            place, count = rows.state[first, CLOCK_TERM], 0
            if kalman.mean[place] != 0:
                continue
            for row in range(first, self.leads):
                if rows.state[row, CLOCK_TERM] == place:
                    self._values[count] = kalman.residual(rows, row)
                    count += 1
            kalman.mean[place] = lower_median(self._values, count)

    @cython.cfunc
    def _centre_delays(self, first: cython.int, step_m: float) -> None:
        """Start a delay that is new, or that has stepped, from the median of its codes."""
        kalman, last = self._kalman, self.rows.count
        for head in range(first, last):
            key, count = self.delay[head], 0
            for row in range(first, last):
                if self.delay[row] == key:
                    if row < head:
                        break
                    self._values[count] = self.residual_m[row]
                    count += 1
            if not count:
                continue
            middle_m, place = lower_median(self._values, count), kalman.find(key)
            apart_m = self._values[count - 1 - count // 4] - self._values[count // 4]
            new = kalman.covariance(place, place) >= FREE_M2  # no code has been weighed in yet
            if new or (count >= 4 and abs(middle_m) > step_m + 3 * apart_m):
                kalman.start(key, kalman.mean[place] + middle_m, FREE_M2)
                for row in range(head, last):
                    if self.delay[row] == key:
                        self.residual_m[row] -= middle_m

    @cython.cfunc
    def _list_unknowns(self, count: cython.int, errors: cython.bint) -> cython.int:
        """Add the first bands' shared states to the `count` in `_places`: errors, or the rest."""
        for row in range(self.leads):
            first = ERROR_TERMS if errors else 0
            for term in range(first, self._shared[row] if errors else ERROR_TERMS):
                if self._unknown(self.rows.state[row, term], count) == count:
                    self._places[count] = self.rows.state[row, term]
                    count += 1
        return count

    @cython.cfunc
    def _unknown(self, place: cython.int, count: cython.int) -> cython.int:
        """Which of the screen's unknowns this state is; `count` if none of them."""
        for unknown in range(count):
            if self._places[unknown] == place:
                return unknown
        return count
