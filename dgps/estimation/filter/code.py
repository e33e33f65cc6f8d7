"""The codes: they place the track that the carriers and Doppler have drawn.

Multipath lasts about a minute, and a bias for a whole pass. So each code weighs only what it adds
to those before it, and the sigmas do not depend on the rate of the epochs.
"""

import cython
import numpy as np
from cython.cimports.libc.math import exp, isnan, sqrt

from dgps.bands import BAND_COUNT
from dgps.estimation.filter.epoch import MAX_SATELLITES
from dgps.estimation.noise import NOISE
from dgps.signals import SATELLITE_COUNT
from dgps.solutions import Source

if not cython.compiled:
    from dgps.compiled import Floats1, Ints1, Ints2, Vector
    from dgps.estimation.filter.epoch import Epoch
    from dgps.estimation.filter.kalman import Rows
    from dgps.estimation.filter.screen import Screen
    from dgps.estimation.filter.states import States
    from dgps.estimation.least_squares import lower_median

FREE_M2 = cython.declare(cython.double, 100.0**2)
SHORT_SIGMAS = cython.declare(
    cython.double, 5.0
)  # a reflection only ever lengthens a range, so a short one is seldom at fault
FAULT_SIGMAS = cython.declare(cython.double, 4.0)
DOUBT = cython.declare(cython.double, 1.0)
EARLY_S = cython.declare(cython.double, 10.0)
WIDE_M = cython.declare(cython.double, 10.0)
SOFT_SIGMAS = cython.declare(cython.double, 1.7)  # beyond this a code is weighted down
DELAY_STEP_M = cython.declare(cython.double, 15.0)  # all of a band this far off: its delay changed
LEAST_SHARE = cython.declare(cython.double, 0.03)  # of a new sample: less is not worth an update
DOUBT_MEMORY_S = cython.declare(cython.double, 30.0)
SCALE_SAMPLES = cython.declare(cython.double, 5.0)
LEAST_SCALE = cython.declare(cython.double, 0.3)
SCREEN_LONG = cython.declare(cython.double, 1.5)
SCREEN_SHORT = cython.declare(cython.double, 2.5)
UNSURE_S = cython.declare(cython.double, 600.0)
CORRECTION_M = cython.declare(cython.double, 0.02)
RAW_SHARE = cython.declare(cython.double, 1.0)
NOTHING = cython.declare(cython.double, np.nan)
LASTING_S = cython.declare(cython.double, 200.0)
CONFLICT = cython.declare(cython.double, 16.0)
PULL_GAIN = cython.declare(cython.double, 1.0)
PULL_SQUARES = cython.declare(cython.double, 4.0)
LONG_SIGMAS = cython.declare(cython.double, 0.8)
BANDS_SHARE = cython.declare(cython.double, 0.0)
FIRST_SCALE = cython.declare(cython.double, 2.0)
CODE = cython.declare(cython.int, Source.CODE)
LASTING_SHARE = cython.declare(cython.double, NOISE.lasting_share)


@cython.final
@cython.cclass
class Codes:
    def __init__(self, states: States) -> None:
        self._states, self._kalman = states, states.kalman
        self.lead: Ints1 = np.zeros(MAX_SATELLITES, np.int64)  # each one's first band, or −1
        self.used: Ints1 = np.zeros(MAX_SATELLITES, np.int64)
        self.residual_m: Floats1 = np.zeros(MAX_SATELLITES)
        self.scale = FIRST_SCALE  # the measured variance over the nominal one
        self.clock_m = 0.0
        self.astray = False  # the codes agree with each other, and not with the filter
        self._screen: Screen = Screen(SHORT_SIGMAS, SCREEN_LONG, SCREEN_SHORT)
        size = MAX_SATELLITES * BAND_COUNT + 1
        self._rows: Rows = Rows(size)  # each satellite's first band, then the others
        self._leads = 0
        self._known_s = 0.0
        self.lasting_m2 = 0.0
        self._mean_m, self._mean_share = np.zeros((2, SATELLITE_COUNT))
        self.unsure_m2 = 0.0
        self._extra = Rows(MAX_SATELLITES)
        self._satellite, self._band, self._delay, self._places, self._shared = np.zeros((5, size), np.int64)
        self._values: Vector = np.zeros(size)
        self._residuals: Vector = np.zeros(size)
        self._coded_ns: Ints2 = np.zeros((SATELLITE_COUNT, BAND_COUNT), np.int64)
        self._samples, self._doubt = np.zeros((2, SATELLITE_COUNT, BAND_COUNT))
        self._share = self._lost = self._waited_s = 0.0  # since the last update
        self._evidence = 0.5
        self._noise, self._owner = np.zeros(size), np.zeros(size, np.int64)
        self._pull: Vector = np.zeros(3)

    @cython.ccall
    def update(self, epoch: Epoch, step_s: float, travelled_m: float, lost: float) -> None:
        """`lost` is the share of its knowledge of the position that the filter has just lost."""
        memory_s: float = NOISE.code_memory_s
        memory_m: float = NOISE.code_memory_m
        self._known_s = (self._known_s + step_s) * (1 - lost)
        fresh = min(step_s / min(memory_s, EARLY_S + self._known_s) + travelled_m / memory_m, 1.0)
        self._share, self._waited_s = min(self._share + fresh, 1.0), self._waited_s + step_s
        self._lost = 1 - (1 - self._lost) * (1 - lost)
        due = self._share + self._lost >= LEAST_SHARE

        self._start_states(epoch, step_s, due)
        if due:
            self._weigh_corrections(epoch)
        rows = self._rows
        rows.count, self.astray = 0, False
        for i in range(epoch.count):
            self.used[i] = 0
            if self.lead[i] >= 0:
                self._add_row(epoch, i, self.lead[i])
        self._leads = rows.count
        if not rows.count:
            return
        self._centre_clocks(epoch)
        self._centre_delays(0, self._leads, False)
        self._screen_leads(epoch, False)
        self._measure_noise(epoch, fresh)
        self._check_prior(epoch)
        self._report(epoch)
        epoch.code_scale = self.scale
        unresolved = self._screen.excluded > 0 or self._leads < 7
        self.unsure_m2 *= exp(-step_s / (UNSURE_S if unresolved and self._leads <= 10 else 3.0))
        self.unsure_m2 = max(self.unsure_m2, self._screen.unsure_m2)
        if due and not self.astray:
            for i in range(epoch.count):
                for b in range(self.lead[i] + 1, epoch.bands):
                    if not isnan(epoch.code_m[i, b]):
                        self._add_row(epoch, i, b)
            self._measure_lasting(epoch)
            self._doubt_the_track()
            self._weigh(epoch)
            self._share = self._lost = self._waited_s = 0.0

    @cython.cfunc
    def _start_states(self, epoch: Epoch, step_s: float, due: cython.bint) -> None:
        states, kalman = self._states, self._kalman
        for i in range(epoch.count):
            self.lead[i] = -1
            for b in range(epoch.bands):
                if isnan(epoch.code_m[i, b]) or (self.lead[i] >= 0 and not due):
                    continue
                if self.lead[i] < 0:
                    self.lead[i] = b
                if kalman.find(states.code_clock(epoch.clock[i])) < 0:
                    kalman.start(states.code_clock(epoch.clock[i]), 0.0, FREE_M2)
                key = states.receiver_delay(epoch.satellite[i], b, epoch.source[i])
                if kalman.find(key) < 0:
                    kalman.start(key, 0.0, FREE_M2)

    @cython.cfunc
    def _add_row(self, epoch: Epoch, i: cython.int, b: cython.int) -> None:
        """Its terms are the position's three, the clock, the delay, and then the errors."""
        states, rows = self._states, self._rows
        row = rows.begin(epoch.code_m[i, b])
        self._satellite[row], self._band[row] = i, b
        self._delay[row] = states.receiver_delay(epoch.satellite[i], b, epoch.source[i])
        states.add_position(rows, epoch, i)
        rows.add(self._kalman.find(states.code_clock(epoch.clock[i])), 1.0)
        rows.add(self._kalman.find(self._delay[row]), 1.0)
        rows.add(self._kalman.find(states.reflection()), epoch.reflection_m[i, b])
        self._shared[row] = 6
        if epoch.source[i] != CODE:
            states.add_errors(rows, epoch, i, epoch.dispersion[i, b])
            self._shared[row] = 7
        for axis in range(3):
            rows.add(
                self._kalman.find(states.code_offset(axis)), epoch.gradient[i, axis]
            )

    @cython.cfunc
    def _centre_clocks(self, epoch: Epoch) -> None:
        """A clock can be 300 km, which no prior of a sane width would allow."""
        kalman, rows = self._kalman, self._rows
        for first in range(self._leads):
            place, count = rows.state[first, 3], 0
            if kalman.mean[place] != 0:
                continue
            for row in range(first, self._leads):
                if rows.state[row, 3] == place:
                    self._values[count] = kalman.residual(rows, row)
                    count += 1
            kalman.mean[place] = lower_median(self._values, count)

    @cython.cfunc
    def _centre_delays(self, first: cython.int, last: cython.int, screened: cython.bint) -> None:
        """Start a delay that is new, or that has stepped, from the median of its codes."""
        kalman, rows, residuals = self._kalman, self._rows, self._residuals
        step_m = DELAY_STEP_M * sqrt(max(self.scale, 1.0))
        if not screened:
            step_m += 3 * sqrt(self._states.position_m2())
            for row in range(first, last):
                residuals[row] = kalman.residual(rows, row)
        for head in range(first, last):
            key, count = self._delay[head], 0
            for row in range(first, last):
                if self._delay[row] == key:
                    if row < head:
                        break
                    self._values[count] = residuals[row]
                    count += 1
            if not count:
                continue
            middle_m, place = lower_median(self._values, count), kalman.find(key)
            apart_m = self._values[count - 1 - count // 4] - self._values[count // 4]
            stepped = count >= 4 and abs(middle_m) > step_m + 3 * apart_m
            if kalman.mean[place] == 0 or stepped:
                kalman.start(key, kalman.mean[place] + middle_m + 1e-9, FREE_M2)
                for row in range(head, last):
                    if self._delay[row] == key:
                        residuals[row] -= middle_m

    @cython.cfunc
    def _screen_leads(self, epoch: Epoch, free: cython.bint) -> None:
        """Fit position, clocks and delays to the first bands; `free` of what the filter knows."""
        screen, rows, count = self._screen, self._rows, 0
        for row in range(self._leads):
            for term in range(5):
                if self._unknown(rows.state[row, term], count) == count:
                    self._places[count] = rows.state[row, term]
                    count += 1
        freed = count
        for row in range(self._leads):
            for term in range(5, self._shared[row]):
                if self._unknown(rows.state[row, term], count) == count:
                    self._places[count] = rows.state[row, term]
                    count += 1
        screen.kalman.copy(self._kalman, self._places, count)
        for unknown in range(count):
            screen.kalman.mean[unknown] = 0.0
            if free and unknown < freed:
                screen.kalman.start(unknown, 0.0, FREE_M2 * 100)
        screen.prepare()
        least_m2 = FREE_M2
        for row in range(self._leads):
            screen.rows.begin(self._residuals[row])
            for term in range(self._shared[row]):
                screen.rows.add(self._unknown(rows.state[row, term], count), rows.factor[row, term])
            screen.variance[row] = self._variance_m2(epoch, row) + self._errors_m2(row)
            least_m2 = min(least_m2, screen.variance[row])
        screen.fit(self._leads <= 16 and (free or self._states.position_m2() > 30 * least_m2))
        screen.soften()

    @cython.cfunc
    def _unknown(self, place: cython.int, count: cython.int) -> cython.int:
        """Which of the screen's unknowns this state is; `count` if none of them."""
        for unknown in range(count):
            if self._places[unknown] == place:
                return unknown
        return count

    @cython.cfunc
    def _variance_m2(self, epoch: Epoch, row: cython.int) -> float:
        i, b = self._satellite[row], self._band[row]
        variance_m2: float = self.scale * epoch.code_m2[i, b] + epoch.bias_m2[i, b]
        if epoch.source[i] == CODE:
            variance_m2 += self.scale * epoch.base_m2[i]
        return variance_m2

    @cython.cfunc
    def _errors_m2(self, row: cython.int) -> float:
        """What the filter does not yet know of the slow errors in this code."""
        rows = self._rows
        total: float = 0.0
        for term in range(self._shared[row], rows.terms[row]):
            place = rows.state[row, term]
            total += rows.factor[row, term] ** 2 * self._kalman.covariance(place, place)
        return total

    @cython.cfunc
    def _measure_noise(self, epoch: Epoch, fresh: float) -> None:
        """This receiver's and this site's own scale. The first epoch must not go by a guess."""
        screen = self._screen
        for _ in range(4):
            total: float = 0.0
            weight: float = 0.0
            for row in range(self._leads):
                # Each counts by the share that noise has in it, so that a poor ionosphere or a
                # weak geometry is not blamed on the receiver.
                _innovation, spread_m2 = screen.kalman.innovation(screen.rows, row)
                noise_m2 = self.scale * epoch.code_m2[self._satellite[row], self._band[row]]
                share = noise_m2 / (screen.variance[row] + max(spread_m2, 0.0))
                total += share * min(abs(screen.sigmas(row)), 2.5)
                weight += share
            ratio, first = (total / weight / 0.79) ** 2, self._evidence < 1
            news = fresh * min(weight / 5, 1.0)
            gain = news / (self._evidence + news)
            self.scale = max(self.scale * (1 + gain * (ratio - 1)), LEAST_SCALE)
            if not (first and gain * ratio > 1):
                break
            self._screen_leads(epoch, False)
        self._evidence = min(self._evidence + news, SCALE_SAMPLES)

    @cython.cfunc
    def _check_prior(self, epoch: Epoch) -> None:
        """A filter that began on a fault would refuse every sound code for good."""
        screen = self._screen
        refused, cost = screen.excluded, screen.cost
        self._pull[:] = 0.0
        if refused >= 3 and 4 * refused >= self._leads and self._states.position_m2() < FREE_M2:
            self._screen_leads(epoch, True)
            spare = self._leads - screen.excluded - screen.kalman.count + 3
            self.astray = spare >= 1 + 2 * screen.excluded and 2 * screen.cost < cost
            if screen.cost + CONFLICT < cost:
                for axis in range(3):
                    self._pull[axis] = screen.kalman.mean[axis] ** 2 / self._states.variance(axis)
            if not self.astray:
                self._screen_leads(epoch, False)

    @cython.cfunc
    def _report(self, epoch: Epoch) -> None:
        """The clock is that of the first system in use; of an uncorrected one, if the fix is so."""
        screen, rows, first = self._screen, self._rows, -1
        for row in range(self._leads):
            i = self._satellite[row]
            self.used[i] = screen.rows.weight[row] > 0
            self.residual_m[i] = screen.kalman.residual(screen.rows, row)
            if epoch.corrected and epoch.source[i] == 0:
                self.used[i], self.residual_m[i] = 0, NOTHING
            if self.used[i] and (first < 0 or self._delay[row] < self._delay[first]):
                first = row
        self.clock_m = 0.0
        if first >= 0:
            for term in range(3, 5):
                self.clock_m += self._kalman.mean[rows.state[first, term]]
                self.clock_m += screen.kalman.mean[screen.rows.state[first, term]]
            if epoch.corrected:  # the base took its own clock out of the corrections
                self.clock_m -= epoch.base_clock_m[self._satellite[first]]

    @cython.cfunc
    def _measure_lasting(self, epoch: Epoch) -> None:
        """Residuals that do not average out show how far the codes may be off together."""
        screen, keep = self._screen, exp(-self._waited_s / LASTING_S)
        total: float = 0.0
        weight: float = 0.0
        count = 0
        for row in range(self._leads):
            i = self._satellite[row]
            satellite = epoch.satellite[i]
            if self.used[i] and satellite // 100 != 1:
                self._mean_m[satellite] = keep * self._mean_m[satellite] + (1 - keep) * self.residual_m[i]
                self._mean_share[satellite] = keep * self._mean_share[satellite] + 1 - keep
                mean_m = self._mean_m[satellite] / self._mean_share[satellite]
                total += screen.rows.weight[row] * self._mean_share[satellite] * mean_m**2
                weight += screen.rows.weight[row] * (self._mean_share[satellite] + 0.05)
                count += 1
        if count > 4:
            lasting_m2 = total / weight * count / (count - 4.0) * (8.0 / count)
            self.lasting_m2 += (1 - keep**3) * (lasting_m2 - self.lasting_m2)

    @cython.cfunc
    def _doubt_the_track(self) -> None:
        """Where the codes keep pulling one way, the carriers or Doppler have led the track astray."""
        kalman, fit, row = self._kalman, self._screen.kalman, self._rows.count
        for axis in range(3):
            place = kalman.find(self._states.position(axis))
            before_m2 = kalman.covariance(place, place)
            squares = fit.mean[axis] ** 2 / max(before_m2 - fit.covariance(axis, axis), 1e-12)
            squares = max(squares, self._pull[axis])
            self._pull[axis] = min(PULL_GAIN * self._share * max(squares - PULL_SQUARES, 0.0), 10.0)
        for axis in range(3):
            if self._pull[axis] > 0:
                place = kalman.find(self._states.position(axis))
                lost = self._pull[axis] / (1 + self._pull[axis])
                self._rows.begin(kalman.mean[place])
                self._rows.add(place, 1.0)
                kalman.weigh(self._rows, row, -lost / kalman.covariance(place, place))
                self._rows.count = row
                self._lost = 1 - (1 - self._lost) * (1 - lost / 3)

    @cython.cfunc
    def _weigh(self, epoch: Epoch) -> None:
        kalman, screen, rows, residuals = self._kalman, self._screen, self._rows, self._residuals
        for row in range(self._leads, rows.count):
            residuals[row] = kalman.residual(rows, row)
            for term in range(self._shared[row]):
                unknown = self._unknown(rows.state[row, term], screen.kalman.count)
                if unknown < screen.kalman.count:
                    residuals[row] -= rows.factor[row, term] * screen.kalman.mean[unknown]
        self._centre_delays(self._leads, rows.count, True)

        fit_m2 = 0.0
        for axis in range(3):
            fit_m2 += screen.kalman.covariance(axis, axis)
        inflation = 1 + screen.unsure_m2 / fit_m2  # what is unsure must show in the sigmas
        bias_memory_s: float = NOISE.bias_memory_s
        keep = exp(-self._waited_s / DOUBT_MEMORY_S)
        for row in range(rows.count):
            i, b = self._satellite[row], self._band[row]
            satellite, variance_m2 = epoch.satellite[i], self._variance_m2(epoch, row)
            if row < self._leads:
                sigmas, sound = screen.sigmas(row), screen.rows.weight[row] > 0
            else:
                delay_m2 = min(self._states.variance(self._delay[row]), variance_m2)
                spread_m2 = self._errors_m2(row) + fit_m2 / 3 + delay_m2
                sigmas = residuals[row] / sqrt(variance_m2 + spread_m2)
                sound = abs(sigmas) < FAULT_SIGMAS

            since_s = abs(epoch.time_ns - self._coded_ns[satellite, b]) * 1e-9
            self._coded_ns[satellite, b] = epoch.time_ns
            share = 1.0 if since_s > self._waited_s + 60 else self._share
            share += (1 - share) * self._lost
            samples: float = (
                self._samples[satellite, b] * exp(-since_s / bias_memory_s) * (1 - self._lost)
            )
            self._samples[satellite, b] = samples = max(samples + share, 1.0)
            # A code that has lately been far off is doubted for a while.
            squares = min(sigmas**2, FAULT_SIGMAS**2)
            doubt = (
                squares if share == 1 else keep * self._doubt[satellite, b] + (1 - keep) * squares
            )
            self._doubt[satellite, b] = doubt
            if sound:
                noise_m2 = self.scale * epoch.code_m2[i, b]
                lasting_m2 = epoch.bias_m2[i, b] + LASTING_SHARE * noise_m2
                weak = epoch.reflection_m[i, b] ** 2 / epoch.code_m2[i, b] if sigmas > 0 else 0.0
                soft = SOFT_SIGMAS + (LONG_SIGMAS - SOFT_SIGMAS) * weak
                softening = max(1.0, max(squares, DOUBT * doubt) / soft**2)
                split = epoch.source[i] == CODE and b == 0
                if split:
                    lasting_m2 = max(lasting_m2 - epoch.left_m2[i], 0.0)
                weight: float = share / (noise_m2 + samples * lasting_m2) / softening / inflation
                if split:
                    extra = self._extra
                    extra.count = 0
                    extra.begin(rows.observed[row] - epoch.applied_m[i])
                    for term in range(rows.terms[row]):
                        extra.add(rows.state[row, term], rows.factor[row, term])
                    self._add_correction(extra, epoch, i)
                    kalman.weigh(extra, 0, weight)
                else:
                    kalman.weigh(rows, row, weight)

    @cython.cfunc
    def _add_correction(self, rows: Rows, epoch: Epoch, i: cython.int) -> None:
        states, kalman = self._states, self._kalman
        states.add_errors(rows, epoch, i, epoch.dispersion[i, 0])
        rows.add(kalman.find(states.base_clock()), 1.0)
        rows.add(kalman.find(states.base_delay(epoch.satellite[i])), 1.0)

    @cython.cfunc
    def _weigh_corrections(self, epoch: Epoch) -> None:
        """A range correction measures the very errors that the uncorrected carrier has."""
        states, kalman, rows = self._states, self._kalman, self._extra
        rows.count = 0
        for i in range(epoch.count):
            if epoch.source[i] == CODE and self.lead[i] == 0:
                if not rows.count:
                    kalman.start(states.base_clock(), 0.0, FREE_M2)
                if kalman.find(states.base_delay(epoch.satellite[i])) < 0:
                    kalman.start(states.base_delay(epoch.satellite[i]), 0.0, FREE_M2)
                row = rows.begin(-epoch.applied_m[i])
                self._add_correction(rows, epoch, i)
                rows.add(kalman.find(states.correction_error(epoch.satellite[i])), 1.0)
                self._values[row] = kalman.residual(rows, row)
                self._noise[row] = CORRECTION_M**2 + epoch.clock_m2_per_s[i] * abs(epoch.age_s[i])
                self._owner[row] = i
        if not rows.count:
            return
        kalman.mean[kalman.find(states.base_clock())] = lower_median(self._values, rows.count)
        if self._values[rows.count * 3 // 4] - self._values[rows.count // 4] > WIDE_M:
            for axis in range(3):  # the base's position is an arbitrary one
                place = kalman.find(states.frame(axis))
                kalman.add_covariance(place, place, 100 * FREE_M2 if self._known_s == 0 else 0.0)
        for row in range(rows.count):
            kalman.weigh(rows, row, 1 / self._noise[row])
        # One that has jumped, as when the base's smoothing restarts, has a new error.
        for _ in range(rows.count):
            worst, most = -1, FAULT_SIGMAS**2
            for row in range(rows.count):
                innovation_m, spread_m2 = kalman.innovation(rows, row)
                if innovation_m**2 > most * (self._noise[row] + spread_m2):
                    worst, most = row, innovation_m**2 / (self._noise[row] + spread_m2)
            if worst < 0:
                break
            innovation_m, spread_m2 = kalman.innovation(rows, worst)
            kalman.weigh(rows, worst, 0.0)
            place = kalman.find(states.correction_error(epoch.satellite[self._owner[worst]]))
            kalman.add_covariance(place, place, innovation_m**2)
            kalman.weigh(rows, worst, 1 / self._noise[worst])
