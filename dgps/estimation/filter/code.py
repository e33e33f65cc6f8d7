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
from dgps.signals import GLONASS, SATELLITE_COUNT, SATELLITES_PER_SYSTEM
from dgps.solutions import Source

if not cython.compiled:
    from dgps.compiled import IntMatrix, Vector
    from dgps.estimation.filter.code_rows import CodeRows
    from dgps.estimation.filter.epoch import Epoch
    from dgps.estimation.filter.kalman import Rows
    from dgps.estimation.filter.range_corrections import RangeCorrectionUpdate
    from dgps.estimation.filter.states import States

FAULT_SIGMAS = cython.declare(cython.double, 4.0)
GROSS_M = cython.declare(cython.double, 15.0)  # a code this far off is a fault, however weak
SOFT_SIGMAS = cython.declare(cython.double, 1.7)  # beyond this a code is weighted down
REFLECTED_SIGMAS = cython.declare(cython.double, 1.2)  # and beyond this, if it is weak and long
DOUBT_MEMORY_S = cython.declare(cython.double, 30.0)  # it then stays doubted for a while
EARLY_S = cython.declare(cython.double, 30.0)  # at first, noise averages out faster than multipath
EVERY_S = cython.declare(cython.double, 2.5)  # a settled filter gains nothing by more updates
STANDING_EVERY_S = cython.declare(cython.double, 4.5)
LEAST_LOST = cython.declare(cython.double, 0.02)
SCALE_SAMPLES = cython.declare(cython.double, 5.0)
LEAST_SCALE = cython.declare(cython.double, 0.4)
DISPUTE_SQUARES = cython.declare(cython.double, 4.0)
DISPUTE_GAIN = cython.declare(cython.double, 1.0)
LASTING_WINDOW_S = cython.declare(cython.double, 600.0)
LASTING_STEP_S = cython.declare(cython.double, 10.0)  # one sample is no average of more than this
UNPROVEN = cython.declare(cython.double, 0.3)  # of a window: a shorter mean is mostly noise
UNSURE_MEMORY_S = cython.declare(cython.double, 600.0)
LASTING_SHARE = cython.declare(cython.double, NOISE.lasting_share)
BIAS_MEMORY_S = cython.declare(cython.double, NOISE.bias_memory_s)
NONE = cython.declare(cython.int, Source.NONE)
CODE = cython.declare(cython.int, Source.CODE)
PER_SYSTEM = cython.declare(cython.int, SATELLITES_PER_SYSTEM)
FDMA = cython.declare(cython.int, GLONASS)


@cython.final
@cython.cclass
class Codes:
    def __init__(self, states: States, *, static: bool) -> None:
        self._states, self._kalman, self._static = states, states.kalman, static
        self.lead, self.used = np.zeros((2, MAX_SATELLITES), np.int64)  # its first band, or −1
        self.residual_m: Vector = np.zeros(MAX_SATELLITES)
        self.clock_m = 0.0
        self.astray = False  # the codes agree with each other, and not with the filter
        self.unsure_m2 = 0.0  # how far off the track is if the wrong codes were blamed
        self.lasting_m2 = 0.0  # the square of the residuals that do not average out
        self._codes: CodeRows = CodeRows(states)
        self._screen = self._codes.screen
        self._corrections: RangeCorrectionUpdate = RangeCorrectionUpdate(states)
        self._forgetting: Rows = Rows(1)
        self._dispute: Vector = np.zeros(3)
        self._mean_m, self._mean_share = np.zeros((2, SATELLITE_COUNT))
        self._coded_ns: IntMatrix = np.zeros((SATELLITE_COUNT, BAND_COUNT), np.int64)
        self._samples, self._doubt = np.zeros((2, SATELLITE_COUNT, BAND_COUNT))
        self._share = self._lost = self._waited_s = 0.0  # since the last update
        self._known_s, self._evidence = 0.0, 0.5

    @cython.ccall
    def update(self, epoch: Epoch, step_s: float, travelled_m: float, lost: float) -> None:
        """`lost` is the share of its knowledge of the position that the filter has just lost."""
        self._known_s = (self._known_s + step_s) * (1 - lost)
        memory_s: float = min(NOISE.code_memory_s, EARLY_S + self._known_s)
        fresh: float = min(step_s / memory_s + travelled_m / NOISE.code_memory_m, 1.0)
        self._share, self._waited_s = min(self._share + fresh, 1.0), self._waited_s + step_s
        self._lost = 1 - (1 - self._lost) * (1 - lost)
        every_s = min(EVERY_S if travelled_m else STANDING_EVERY_S, self._known_s / 10)
        due: cython.bint = self._waited_s >= every_s or self._lost >= LEAST_LOST

        self.astray = False
        if not self._find_leads(epoch):
            return
        if due:
            self._corrections.update(epoch, lost == 1)
        self._codes.add_leads(epoch, self.lead)
        self._codes.fit(epoch, False)
        self._measure_noise(epoch, fresh)
        self._check_the_track(epoch)
        self._report(epoch, step_s)
        if not self.astray:
            self._measure_lasting(epoch, step_s)
        if due and not self.astray:
            self._codes.add_others(epoch, self.lead)
            if not self._static:  # a held position has no track that could stray
                self._doubt_the_track()
            self._weigh(epoch)
            self._share = self._lost = self._waited_s = 0.0

    @cython.cfunc
    def _find_leads(self, epoch: Epoch) -> cython.int:
        count = 0
        for i in range(epoch.count):
            self.lead[i], self.used[i] = -1, 0
            for b in range(epoch.bands):
                if not isnan(epoch.code_m[i, b]):
                    self.lead[i] = b
                    count += 1
                    break
        return count

    @cython.cfunc
    def _measure_noise(self, epoch: Epoch, fresh: float) -> None:
        """This receiver's and this site's own scale. The first epoch must not go by a guess."""
        codes, screen = self._codes, self._screen
        news: float = 0.0
        for _ in range(4):
            total: float = 0.0
            weight: float = 0.0
            for row in range(codes.leads):
                # Each counts by the share that noise has in it, so that a poor ionosphere or a
                # weak geometry is not blamed on the receiver.
                _innovation, spread_m2 = screen.kalman.innovation(screen.rows, row)
                noise_m2 = epoch.code_scale * epoch.code_m2[codes.satellite[row], codes.band[row]]
                share = noise_m2 / (screen.variance[row] + max(spread_m2, 0.0))
                total += share * min(abs(screen.sigmas(row)), 2.5)
                weight += share
            ratio = (total / weight / 0.79) ** 2  # 0.79 is that mean for a normal law
            news = fresh * min(weight / 5, 1.0)
            gain = news / (self._evidence + news)
            epoch.code_scale = max(epoch.code_scale * (1 + gain * (ratio - 1)), LEAST_SCALE)
            if self._evidence >= 1 or gain * ratio <= 1:
                break
            codes.fit(epoch, False)
        self._evidence = min(self._evidence + news, SCALE_SAMPLES)

    @cython.cfunc
    def _check_the_track(self, epoch: Epoch) -> None:
        """A filter that began on a fault would refuse every sound code for good."""
        codes, screen = self._codes, self._screen
        refused, cost = screen.excluded, screen.cost
        for axis in range(3):
            self._dispute[axis] = 0.0
        if refused < 3 or 4 * refused < codes.leads or self._known_s == 0:
            return
        codes.fit(epoch, True)
        spare = codes.leads - screen.excluded - screen.kalman.count + 3
        self.astray = spare >= 1 + 2 * screen.excluded and 2 * screen.cost < cost
        if screen.cost + FAULT_SIGMAS**2 < cost:
            for axis in range(3):
                variance_m2 = self._states.variance(self._states.position(axis))
                self._dispute[axis] = screen.kalman.mean[axis] ** 2 / variance_m2
        if not self.astray:
            codes.fit(epoch, False)

    @cython.cfunc
    def _report(self, epoch: Epoch, step_s: float) -> None:
        """The clock is that of the first system in use; of a corrected one, if the fix is so."""
        codes, screen, first = self._codes, self._screen, -1
        reflection = self._kalman.find(self._states.reflection())
        for row in range(codes.leads):
            i = codes.satellite[row]
            innovation_m, spread_m2 = screen.kalman.innovation(screen.rows, row)
            # A gross error is no reflection of the usual size, so the model of those is left out.
            factor_m = epoch.reflection_m[i, codes.band[row]]
            innovation_m += factor_m * self._kalman.mean[reflection]
            spread_m2 -= factor_m**2 * self._kalman.covariance(reflection, reflection)
            noise_m2 = epoch.code_scale * epoch.code_m2[i, codes.band[row]]
            sure_m2 = spread_m2 + screen.variance[row] - noise_m2
            gross_m = GROSS_M * sqrt(max(epoch.code_scale / 10, 1.0)) + 3 * sqrt(max(sure_m2, 0.0))
            self.used[i] = screen.rows.weight[row] > 0 and abs(innovation_m) < gross_m
            self.residual_m[i] = screen.kalman.residual(screen.rows, row)
            telling = self.used[i] and (epoch.source[i] != NONE or not epoch.corrected)
            if telling and (first < 0 or codes.delay[row] < codes.delay[first]):
                first = row
        self.clock_m = 0.0
        if first >= 0:
            for term in range(3, 5):
                self.clock_m += self._kalman.mean[codes.rows.state[first, term]]
                self.clock_m += screen.kalman.mean[screen.rows.state[first, term]]
            if epoch.corrected:  # the base took its own clock out of the corrections
                self.clock_m -= epoch.base_clock_m[codes.satellite[first]]
        # An unsure choice stays so until more satellites can settle it.
        unresolved = codes.leads < 7 or (screen.excluded > 0 and codes.leads <= 10)
        self.unsure_m2 *= exp(-step_s / (UNSURE_MEMORY_S if unresolved else 3.0))
        self.unsure_m2 = max(self.unsure_m2, screen.unsure_m2)

    @cython.cfunc
    def _measure_lasting(self, epoch: Epoch, step_s: float) -> None:
        """Residuals that do not average out show how far the codes may be off together."""
        codes, count = self._codes, 0
        keep = exp(-min(step_s, LASTING_STEP_S) / LASTING_WINDOW_S)
        total: float = 0.0
        weight: float = 0.0
        for row in range(codes.leads):
            i = codes.satellite[row]
            satellite = epoch.satellite[i]
            placing = self.used[i] and (epoch.source[i] != NONE or not epoch.corrected)
            if not placing or satellite // PER_SYSTEM == FDMA:  # whose biases are expected
                continue
            self._mean_m[satellite] += (1 - keep) * (self.residual_m[i] - self._mean_m[satellite])
            self._mean_share[satellite] += (1 - keep) * (1 - self._mean_share[satellite])
            own = self._screen.rows.weight[row]
            total += own * self._mean_m[satellite] ** 2 / self._mean_share[satellite]
            weight += own * (self._mean_share[satellite] + UNPROVEN)
            count += 1
        if count > 4:  # four of them went into the fit, and eight make a usual fix
            lasting_m2 = total / weight * 8 / (count - 4.0)
            self.lasting_m2 += (1 - keep**3) * (lasting_m2 - self.lasting_m2)

    @cython.cfunc
    def _doubt_the_track(self) -> None:
        """Where the codes keep pulling one way, the carriers or Doppler have led the track astray.

        Then the filter forgets some of its position, by a row of negative weight. That leaves
        the ties between the epochs as they are.
        """
        kalman, fit, rows = self._kalman, self._screen.kalman, self._forgetting
        for axis in range(3):
            before_m2 = self._states.variance(self._states.position(axis))
            gained_m2 = before_m2 - fit.covariance(axis, axis)
            squares: float = max(fit.mean[axis] ** 2 / max(gained_m2, 1e-12), self._dispute[axis])
            self._dispute[axis] = DISPUTE_GAIN * self._share * max(squares - DISPUTE_SQUARES, 0.0)
        for axis in range(3):
            if self._dispute[axis] > 0:
                place = kalman.find(self._states.position(axis))
                lost = 1 - 1 / (1 + min(self._dispute[axis], 10.0))
                rows.count = 0
                rows.begin(kalman.mean[place])
                rows.add(place, 1.0)
                kalman.weigh(rows, 0, -lost / kalman.covariance(place, place))
                self._lost = 1 - (1 - self._lost) * (1 - lost / 3)

    @cython.cfunc
    def _weigh(self, epoch: Epoch) -> None:
        codes, screen = self._codes, self._screen
        fit_m2: float = 0.0
        for axis in range(3):
            fit_m2 += screen.kalman.covariance(axis, axis)
        for row in range(codes.leads, codes.rows.count):  # judge all before any moves the filter
            variance_m2 = codes.variance_m2(epoch, row)
            variance_m2 += min(self._states.variance(codes.delay[row]), variance_m2) + fit_m2 / 3
            codes.residual_m[row] /= sqrt(variance_m2)
        for row in range(codes.rows.count):
            i, lead = codes.satellite[row], row < codes.leads
            sigmas = screen.sigmas(row) if lead else codes.residual_m[row]
            weight = self._weight(epoch, row, sigmas) / (1 + screen.unsure_m2 / fit_m2)
            if not (self.used[i] if lead else abs(sigmas) < FAULT_SIGMAS):
                continue
            if epoch.source[i] == CODE and codes.band[row] == 0:
                self._corrections.weigh_code(epoch, i, codes.rows, row, weight)
            else:
                self._kalman.weigh(codes.rows, row, weight)

    @cython.cfunc
    def _weight(self, epoch: Epoch, row: cython.int, sigmas: float) -> float:
        """What this code adds: its fresh share, over its noise and its bias in all samples."""
        i, b = self._codes.satellite[row], self._codes.band[row]
        satellite = epoch.satellite[i]
        since_s = abs(epoch.time_ns - self._coded_ns[satellite, b]) * 1e-9
        self._coded_ns[satellite, b] = epoch.time_ns
        new: cython.bint = since_s > self._waited_s + 60
        share: float = 1.0 if new else self._share + (1 - self._share) * self._lost
        self._samples[satellite, b] *= exp(-since_s / BIAS_MEMORY_S) * (1 - self._lost)
        self._samples[satellite, b] = max(self._samples[satellite, b] + share, 1.0)

        squares: float = min(sigmas**2, FAULT_SIGMAS**2)
        keep = 0.0 if share == 1 else exp(-self._waited_s / DOUBT_MEMORY_S)
        self._doubt[satellite, b] = squares + keep * (self._doubt[satellite, b] - squares)
        reflected = epoch.reflection_m[i, b] ** 2 / epoch.code_m2[i, b] if sigmas > 0 else 0.0
        soft_sigmas = SOFT_SIGMAS + (REFLECTED_SIGMAS - SOFT_SIGMAS) * reflected
        softening: float = max(1.0, max(squares, self._doubt[satellite, b]) / soft_sigmas**2)

        noise_m2: float = epoch.code_scale * epoch.code_m2[i, b]
        lasting_m2: float = epoch.bias_m2[i, b] + LASTING_SHARE * noise_m2
        if epoch.source[i] == CODE and b > 0:  # only the first band's correction has a state
            lasting_m2 += epoch.left_m2[i]
        variance_m2: float = noise_m2 + self._samples[satellite, b] * lasting_m2
        return share / (variance_m2 * softening)
