"""Range corrections in the filter.

The corrected code P + PRC is the difference of two rows, and the filter takes both:

    −PRC = the satellite's errors + the correction's own error + the base's clock
       P = gradient·position + clock + the satellite's errors + the base's clock

Their difference is free of the satellite's errors, as in the textbook. But the rover's carrier has
those same errors. So the corrections now hold the carrier's wander in check too, and the carrier
averages the rover's code over a whole pass.
"""

import cython
import numpy as np
from cython.cimports.libc.math import isnan

from dgps.estimation.filter.epoch import MAX_SATELLITES
from dgps.estimation.noise import NOISE
from dgps.solutions import Source

if not cython.compiled:
    from dgps.compiled import IntVector
    from dgps.estimation.filter.epoch import Epoch
    from dgps.estimation.filter.kalman import Rows
    from dgps.estimation.filter.states import States
    from dgps.estimation.least_squares import lower_median

FREE_M2 = cython.declare(cython.double, 100.0**2)
JUMP_SIGMAS = cython.declare(cython.double, 6.0)
ARBITRARY_M = cython.declare(cython.double, 10.0)  # corrections this far apart: no surveyed base
CODE = cython.declare(cython.int, Source.CODE)


@cython.final
@cython.cclass
class RangeCorrectionUpdate:
    def __init__(self, states: States) -> None:
        self._states, self._kalman = states, states.kalman
        self._rows: Rows = Rows(MAX_SATELLITES)
        self._satellite: IntVector = np.zeros(MAX_SATELLITES, np.int64)
        self._values, self._variance = np.zeros((2, MAX_SATELLITES))

    @cython.ccall
    def update(self, epoch: Epoch, first: cython.bint) -> None:
        """The corrections' rows. `first`: the filter has only just begun."""
        states, kalman, rows = self._states, self._kalman, self._rows
        resolution_m: float = NOISE.correction_m
        rows.count = 0
        for i in range(epoch.count):
            if epoch.source[i] != CODE or isnan(epoch.code_m[i, 0]):
                continue
            row = rows.begin(-epoch.applied_m[i])
            self._add_terms(epoch, i)
            rows.add(kalman.find(states.correction_error(epoch.satellite[i])), 1.0)
            self._satellite[row], self._values[row] = i, kalman.residual(rows, row)
            self._variance[row] = resolution_m**2 + epoch.clock_m2_per_s[i] * abs(epoch.age_s[i])
        if not rows.count:
            return
        kalman.mean[kalman.find(states.base_clock())] = lower_median(self._values, rows.count)
        apart_m = self._values[rows.count * 3 // 4] - self._values[rows.count // 4]
        if first and apart_m > ARBITRARY_M:
            for axis in range(3):
                kalman.start(states.frame(axis), 0.0, 100 * FREE_M2)
        for row in range(rows.count):
            kalman.weigh(rows, row, 1 / self._variance[row])
        self._mend_jumps(epoch)

    @cython.ccall
    def weigh_code(
        self, epoch: Epoch, i: cython.int, codes: Rows, row: cython.int, weight: float
    ) -> None:
        """The rover's row, given that of the corrected code."""
        rows = self._rows
        rows.count = 0
        rows.begin(codes.observed[row] - epoch.applied_m[i])
        for term in range(codes.terms[row]):
            rows.add(codes.state[row, term], codes.factor[row, term])
        self._add_terms(epoch, i)
        self._kalman.weigh(rows, 0, weight)

    @cython.cfunc
    def _add_terms(self, epoch: Epoch, i: cython.int) -> None:
        states, kalman = self._states, self._kalman
        states.add_errors(self._rows, epoch, i, epoch.dispersion[i, 0])
        self._rows.add(kalman.have(states.base_clock(), FREE_M2), 1.0)
        self._rows.add(kalman.have(states.base_delay(epoch.satellite[i]), FREE_M2), 1.0)

    @cython.cfunc
    def _mend_jumps(self, epoch: Epoch) -> None:
        """A correction that has jumped, as when the base's smoothing restarts, has a new error."""
        kalman, rows = self._kalman, self._rows
        for _ in range(rows.count):
            worst, most, jump_m2 = -1, JUMP_SIGMAS**2, 0.0
            for row in range(rows.count):
                innovation_m, spread_m2 = kalman.innovation(rows, row)
                squares: float = innovation_m**2 / (self._variance[row] + spread_m2)
                if squares > most:
                    worst, most, jump_m2 = row, squares, innovation_m**2
            if worst < 0:
                return
            key = self._states.correction_error(epoch.satellite[self._satellite[worst]])
            kalman.weigh(rows, worst, 0.0)
            kalman.add_covariance(kalman.find(key), kalman.find(key), jump_m2)
            kalman.weigh(rows, worst, 1 / self._variance[worst])
