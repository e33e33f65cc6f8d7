"""The filter's step: predict, update by Doppler, phase and code, fix, and report."""

from typing import NamedTuple

import cython
import numpy as np
from cython.cimports.libc.math import isnan, sqrt

from dgps.arrays import Bools, Floats, Ints
from dgps.bands import BAND_COUNT
from dgps.estimation.noise import NOISE
from dgps.estimation.options import Options
from dgps.estimation.ranges import Ranges
from dgps.signals import SATELLITES_PER_SYSTEM, SYSTEMS
from dgps.solutions import Carrier, Source

if not cython.compiled:
    from dgps.compiled import Bools2, Floats1, Floats2, Floats3, Ints1
    from dgps.estimation.filter.carrier import Carriers
    from dgps.estimation.filter.code import Codes
    from dgps.estimation.filter.doppler import Doppler
    from dgps.estimation.filter.epoch import Block, Epoch
    from dgps.estimation.filter.fixing import Fixer
    from dgps.estimation.filter.kalman import Kalman
    from dgps.estimation.filter.predict import Predictor
    from dgps.estimation.filter.states import States

LONGEST_STEP_S = cython.declare(cython.double, 900.0)  # no carrier is trusted across more
LAPSE_M_PER_S = cython.declare(cython.double, 0.002)
LASTING_GAIN = cython.declare(cython.double, 0.8)
FLOAT = cython.declare(cython.int, Carrier.FLOAT)
FIXED = cython.declare(cython.int, Carrier.FIXED)
CARRIER = cython.declare(cython.int, Source.CARRIER)


class Estimates(NamedTuple):
    """What the filter made of a block of `Ranges`. NaN where it has nothing to say."""

    corrected: Ints  # (epochs,) 1 or 0
    carrier: Ints
    clock_m: Floats
    age_s: Floats
    step_enu_m: Floats  # (epochs, 3) from the first fix
    velocity_enu_m_per_s: Floats
    covariance_enu_m2: Floats  # (epochs, 3, 3)
    used: Bools  # (epochs, satellites): its code was accepted
    carried: Bools  # its carrier takes part, whatever became of its code
    residual_m: Floats

    @staticmethod
    def unknown(epochs: int, satellites: int) -> "Estimates":
        return Estimates(
            *np.zeros((2, epochs), np.int64),
            *np.full((2, epochs), np.nan),
            *np.full((2, epochs, 3), np.nan),
            np.full((epochs, 3, 3), np.nan),
            *np.zeros((2, epochs, satellites), bool),
            np.full((epochs, satellites), np.nan),
        )


@cython.cclass
class _Report:
    """`Estimates` as arrays that a compiled loop can index."""

    corrected: Ints1
    carrier: Ints1
    clock_m: Floats1
    age_s: Floats1
    step_m: Floats2
    velocity_m_per_s: Floats2
    covariance_m2: Floats3
    used: Bools2
    carried: Bools2
    residual_m: Floats2

    def __init__(self, estimates: Estimates) -> None:
        self.corrected, self.carrier, self.clock_m, self.age_s = estimates[:4]
        self.step_m, self.velocity_m_per_s, self.covariance_m2 = estimates[4:7]
        self.used, self.carried, self.residual_m = estimates[7:]


@cython.cclass
class Filter:
    """Takes blocks of epochs in order of time, or with `backward` in the reverse order."""

    states: States = cython.declare(States, visibility="readonly")
    epoch: Epoch = cython.declare(Epoch, visibility="readonly")
    codes: Codes = cython.declare(Codes, visibility="readonly")
    carriers: Carriers = cython.declare(Carriers, visibility="readonly")
    doppler: Doppler = cython.declare(Doppler, visibility="readonly")
    fixer: Fixer = cython.declare(Fixer, visibility="readonly")
    _predictor: Predictor
    _direction: cython.int
    _remembers: cython.bint
    _static: cython.bint
    _fixing: cython.bint
    _time_ns: cython.longlong
    _corrected_ns: cython.longlong
    _options: object
    _generation: cython.longlong
    _was_corrected: cython.bint
    _delays: Ints1

    def __init__(self, options: Options, *, backward: bool = False) -> None:
        self._options = options
        self._start()
        self._direction = -1 if backward else 1
        self._remembers, self._static = options.smoothing or options.static, options.static
        self._fixing = options.fixing and options.smoothing
        self._time_ns, self._generation, self._was_corrected = 0, 0, False
        self._delays = np.array(
            [
                self.states.receiver_delay(system * SATELLITES_PER_SYSTEM, band, source)
                for system in range(len(SYSTEMS))
                for band in range(BAND_COUNT)
                for source in (Source.NONE, Source.CODE)
            ]
        )

    def _start(self) -> None:
        self.states, self.epoch = States(), Epoch(self._options)
        self._predictor = Predictor(self.states, static=self._options.static)
        self.doppler, self.codes = Doppler(self.states), Codes(self.states)
        self.carriers = Carriers(self.states, self._predictor.unrest)
        self.fixer = Fixer(self.states, self.carriers)
        self._time_ns = self._corrected_ns = 0

    def run(self, ranges: Ranges) -> Estimates:
        estimates = Estimates.unknown(*ranges.source.shape)
        block, report = Block(ranges), _Report(estimates)
        generation: Ints1 = ranges.generation
        count = len(generation)
        for turn in range(count):
            k = turn if self._direction > 0 else count - 1 - turn
            if generation[k] != self._generation:
                self._generation = generation[k]
                self._start()
            self.epoch.load(block, k)
            report.corrected[k] = self.epoch.corrected
            if self.epoch.count:
                self._step()
                self._report(report, k)
        return estimates

    @cython.cfunc
    def _step(self) -> None:
        epoch = self.epoch
        step_s: float = (epoch.time_ns - self._time_ns) * 1e-9 * self._direction
        if self._is_void(step_s):
            self.states.kalman.clear()
        self._time_ns = epoch.time_ns
        self._was_corrected = epoch.corrected
        step_s = min(abs(step_s), LONGEST_STEP_S)

        self.doppler.fit(epoch, step_s)
        self._update(step_s)
        if self.codes.astray:
            self.states.kalman.clear()
            self._update(step_s)
        self.carriers.start_new(epoch)
        if self._fixing:
            self.fixer.fix(epoch)

    @cython.cfunc
    def _is_void(self, step_s: float) -> cython.bint:
        """Whether all that the filter knows must go."""
        epoch, states = self.epoch, self.states
        if not self._remembers or step_s <= 0:
            return True
        # A standalone track is in the orbits' frame, which need not be the base's.
        held = states.kalman.find(states.sky_ionosphere(CARRIER)) >= 0
        held = held or (states.kalman.find(states.frame(0)) >= 0 and abs(epoch.time_ns - self._corrected_ns) * 1e-9 < 30)
        if epoch.corrected and not self._was_corrected and not held:
            return True
        return step_s > LONGEST_STEP_S and not self._static

    @cython.cfunc
    def _update(self, step_s: float) -> None:
        epoch, states, doppler = self.epoch, self.states, self.doppler
        before_m2 = states.position_m2()
        self._renew_clocks(step_s)
        signed_s = step_s * self._direction
        self._predictor.move(epoch, signed_s, doppler.velocity_m_per_s, doppler.measured)
        speed_m2 = 0.0
        for axis in range(3):
            speed_m2 += doppler.velocity_m_per_s[axis] ** 2 if doppler.measured else 0.0
        travelled_m = max(sqrt(speed_m2) - 0.2, 0.0) * step_s
        self._predictor.age(epoch, step_s, travelled_m)
        doppler.update(step_s)
        self.carriers.update(epoch, step_s)

        lost = max(1 - before_m2 / states.position_m2(), 0.0)
        self.codes.update(epoch, step_s, travelled_m, lost)

    @cython.cfunc
    def _renew_clocks(self, step_s: float) -> None:
        states, kalman = self.states, self.states.kalman
        for clock in range(len(self.epoch.clock)):
            kalman.drop(states.code_clock(clock))
            kalman.drop(states.carrier_clock(clock))
        kalman.drop(states.base_clock())
        wander: float = NOISE.receiver_delay_m_per_sqrt_s
        for index in range(len(self._delays)):
            place = kalman.find(self._delays[index])
            if place >= 0:
                kalman.plan(place, 1.0, wander**2 * step_s)

    @cython.cfunc
    def _report(self, report: _Report, k: cython.int) -> None:
        epoch, codes, states = self.epoch, self.codes, self.states
        age_s, carried = 0.0, 0
        for i in range(epoch.count):
            s = epoch.column[i]
            report.used[k, s], report.carried[k, s] = codes.used[i], self.carriers.holding[i] > 0
            if codes.lead[i] >= 0:
                report.residual_m[k, s] = codes.residual_m[i]
                age_s = max(age_s, epoch.age_s[i])
            for b in range(epoch.bands):
                carried += not isnan(epoch.phase_m[i, b])
        report.clock_m[k] = codes.clock_m
        if epoch.corrected:
            report.age_s[k] = age_s
            if epoch.differenced and carried:
                report.carrier[k] = FIXED if self._fixing and self.fixer.fixed else FLOAT

        # A track that carriers alone have brought from the last correction is less sure than the
        # model knows: its errors are smooth, and its frame is still the base's.
        if epoch.corrected:
            self._corrected_ns = epoch.time_ns
        lapsed_s = abs(epoch.time_ns - self._corrected_ns) * 1e-9
        unmodelled_m2 = codes.unsure_m2 / 3
        if not (epoch.differenced and carried):
            unmodelled_m2 += LASTING_GAIN**2 * codes.lasting_m2
        if lapsed_s < 1800 and self._remembers:
            unmodelled_m2 += min(LAPSE_M_PER_S * lapsed_s, 1.0) ** 2

        held = self._fixing and self.fixer.holding
        best: Kalman = self.fixer.kalman if held else states.kalman
        for row in range(3):
            place = best.find(states.position(row))
            report.step_m[k, row] = best.mean[place]
            for axis in range(3):
                other = best.find(states.position(axis))
                report.covariance_m2[k, row, axis] = best.covariance(place, other)
            report.covariance_m2[k, row, row] += unmodelled_m2
            if self.doppler.measured:
                report.velocity_m_per_s[k, row] = self.doppler.velocity_m_per_s[row]
