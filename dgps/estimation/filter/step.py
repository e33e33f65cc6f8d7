"""The filter's step: predict, update by Doppler, phase and code, fix, and report."""

from __future__ import annotations

from dataclasses import dataclass
from math import nan

import cython
import numpy as np
from cython.cimports.libc.math import isnan, sqrt

from dgps.estimation.noise import NOISE
from dgps.estimation.options import Options
from dgps.solutions import Carrier, Source

if not cython.compiled:
    from dgps.arrays import Record
    from dgps.compiled import Bools2, Bools3, Floats1, Floats2, Floats3, Ints1
    from dgps.estimation.filter.carrier import Carriers
    from dgps.estimation.filter.code import Codes
    from dgps.estimation.filter.doppler import Doppler
    from dgps.estimation.filter.epoch import Epoch
    from dgps.estimation.filter.fixing import Fixer
    from dgps.estimation.filter.ionosphere_meter import IonosphereMeter
    from dgps.estimation.filter.kalman import Kalman
    from dgps.estimation.filter.phase_meter import PhaseMeter
    from dgps.estimation.filter.predict import Predictor
    from dgps.estimation.filter.states import States
    from dgps.estimation.ranges import Ranges
    from dgps.estimation.room import floats1, floats2, floats3, ints1

LONGEST_STEP_S = cython.declare(cython.double, 900.0)  # no carrier is trusted across more
BRIEF_LAPSE_S = cython.declare(cython.double, 30.0)
LONGEST_LAPSE_S = cython.declare(cython.double, 1800.0)  # by then nothing of the base is left
AVERAGING_S = cython.declare(cython.double, 100.0)
DOUBT_M = cython.declare(cython.double, 0.2)  # wrong numbers lie a wavelength or two away
FULL_SKY = cython.declare(cython.double, 12.0)  # fewer satellites cannot check a float fix well
USELESS_SCALE = cython.declare(cython.double, NOISE.useless_phase_scale)
RESIDUAL_FLOOR_M2 = cython.declare(cython.double, NOISE.residual_floor_m**2)
RESIDUAL_SHARE = cython.declare(cython.double, NOISE.residual_share)
FLOAT_RESIDUAL_SHARE = cython.declare(cython.double, NOISE.float_residual_share)
FLOAT_M2 = cython.declare(cython.double, NOISE.float_m**2)
FLOAT = cython.declare(cython.int, Carrier.FLOAT)
FIXED = cython.declare(cython.int, Carrier.FIXED)
NONE = cython.declare(cython.int, Source.NONE)
CARRIER = cython.declare(cython.int, Source.CARRIER)


@cython.final
@cython.cclass
@dataclass(eq=False, repr=False)
class Estimates(Record):
    """What the filter made of a block of `Ranges`. NaN where it has nothing to say."""

    corrected: Ints1  # (epochs,) 1 or 0
    carrier: Ints1
    clock_m: Floats1
    age_s: Floats1
    step_enu_m: Floats2  # (epochs, 3) from the first fix
    velocity_enu_m_per_s: Floats2
    covariance_enu_m2: Floats3  # (epochs, 3, 3)
    used: Bools2  # (epochs, satellites): its code was accepted
    carried: Bools2  # its carrier takes part, whatever became of its code
    residual_m: Floats2

    @staticmethod
    def unknown(epochs: cython.int, satellites: cython.int) -> Estimates:
        unknown: Estimates = Estimates.__new__(Estimates)
        unknown.corrected, unknown.carrier = ints1(epochs, 0), ints1(epochs, 0)
        unknown.clock_m, unknown.age_s = floats1(epochs, nan), floats1(epochs, nan)
        unknown.step_enu_m = floats2(epochs, 3, nan)
        unknown.velocity_enu_m_per_s = floats2(epochs, 3, nan)
        unknown.covariance_enu_m2 = floats3(epochs, 3, 3, nan)
        unknown.residual_m = floats2(epochs, satellites, nan)
        flags: Bools3 = np.zeros((2, epochs, satellites), bool)
        unknown.used, unknown.carried = flags[0], flags[1]
        return unknown


@cython.cclass
class Filter:
    """Takes blocks of epochs in order of time, or with `backward` in the reverse order."""

    epoch: Epoch = cython.declare(Epoch, visibility="readonly")
    states: States = cython.declare(States, visibility="readonly")
    _predictor: Predictor
    _doppler: Doppler
    _carriers: Carriers
    _codes: Codes
    _fixer: Fixer
    _ionosphere: IonosphereMeter
    _options: Options
    _direction: cython.int
    _remembers: cython.bint
    _static: cython.bint
    _fixing: cython.bint
    _generation: cython.longlong
    _first_ns: cython.longlong
    _time_ns: cython.longlong
    _corrected_ns: cython.longlong  # the last corrected epoch
    _corrected_m2: Floats1  # and its variances

    def __init__(self, options: Options, *, backward: bool = False) -> None:
        self._options, self._direction, self._generation = options, -1 if backward else 1, 0
        self._remembers, self._static = options.smoothing or options.static, options.static
        self._fixing = options.fixing and options.smoothing
        self._start()

    def _start(self) -> None:
        self.epoch, self.states, meter = Epoch(self._options), States(), PhaseMeter()
        self._predictor = Predictor(self.states, meter, static=self._static)
        self._doppler, self._codes = Doppler(self.states), Codes(self.states, static=self._static)
        self._carriers = Carriers(self.states, meter)
        self._fixer = Fixer(self.states, self._carriers)
        self._ionosphere, self._corrected_m2 = IonosphereMeter(), np.zeros(3)
        self._time_ns = self._corrected_ns = 0

    def run(self, ranges: Ranges) -> Estimates:
        report: Estimates = Estimates.unknown(len(ranges.time_ns), len(ranges.satellites))
        generation: Ints1 = ranges.generation
        for turn in range(len(generation)):
            k = turn if self._direction > 0 else len(generation) - 1 - turn
            if generation[k] != self._generation:
                self._generation = generation[k]
                self._start()
            self.epoch.load(ranges, k)
            report.corrected[k] = self.epoch.corrected
            if self.epoch.count:
                self._step()
                self._report_satellites(report, k)
                self._report_position(report, k)
        return report

    @cython.cfunc
    def _step(self) -> None:
        epoch = self.epoch
        step_s: float = (epoch.time_ns - self._time_ns) * 1e-9 * self._direction
        if self._is_void(step_s):
            self.states.kalman.clear()
            self._first_ns = epoch.time_ns
        step_s = min(abs(step_s), LONGEST_STEP_S)
        self._time_ns = epoch.time_ns
        if epoch.corrected:
            self._corrected_ns = epoch.time_ns

        self._doppler.fit(epoch, step_s)
        self._predict_and_update(step_s)
        if self._codes.astray or not self.states.is_sound():
            self.states.kalman.clear()
            self._predict_and_update(step_s)
        self._carriers.start_new(epoch)
        self._ionosphere.measure(epoch, self._carriers.started_ns)
        if self._fixing:
            self._fixer.fix(epoch)

    @cython.cfunc
    def _predict_and_update(self, step_s: float) -> None:
        epoch, states, doppler = self.epoch, self.states, self._doppler
        before_m2, travelled_m = states.position_m2(), doppler.speed_m_per_s() * step_s
        states.drop_clocks()
        signed_s = step_s * self._direction
        self._predictor.move(epoch, signed_s, doppler.velocity_m_per_s, doppler.measured)
        self._predictor.age(epoch, step_s, travelled_m)
        doppler.update(step_s)
        self._carriers.update(epoch, step_s)
        self._codes.update(epoch, step_s, travelled_m, max(1 - before_m2 / states.position_m2(), 0))

    @cython.cfunc
    def _is_void(self, step_s: float) -> cython.bint:
        """Whether all that the filter knows must go."""
        epoch, states = self.epoch, self.states
        if not self._remembers or step_s <= 0 or not self._time_ns:
            return True
        if step_s > LONGEST_STEP_S and not self._static:
            return True
        if epoch.phase_scale > USELESS_SCALE and states.holds_ambiguities():
            return True  # the phases have proved useless, and have led it until now
        if not epoch.corrected or self._corrected_ns == self._time_ns:
            return False
        # Corrections begin or return. A standalone track is in the orbits' frame, which need not
        # be the base's; one that a base's last phases have carried is still in the base's.
        carried = states.kalman.find(states.sky_ionosphere(CARRIER)) >= 0
        return self._lapsed_s() > (LONGEST_STEP_S if carried else BRIEF_LAPSE_S)

    @cython.cfunc
    def _lapsed_s(self) -> float:
        return abs(self.epoch.time_ns - self._corrected_ns) * 1e-9

    @cython.cfunc
    def _report_satellites(self, report: Estimates, k: cython.int) -> None:
        epoch, codes = self.epoch, self._codes
        age_s, phases = 0.0, 0
        for i in range(epoch.count):
            s = epoch.column[i]
            report.carried[k, s] = self._carriers.holding[i]
            if codes.lead[i] >= 0 and (epoch.source[i] != NONE or not epoch.corrected):
                report.used[k, s], report.residual_m[k, s] = codes.used[i], codes.residual_m[i]
                age_s = max(age_s, epoch.age_s[i])
            for b in range(epoch.bands):
                phases += not isnan(epoch.phase_m[i, b])
        report.clock_m[k] = codes.clock_m
        if epoch.corrected:
            report.age_s[k] = age_s
            if epoch.differenced and phases:
                report.carrier[k] = FIXED if self._fixer.fixed else FLOAT

    @cython.cfunc
    def _report_position(self, report: Estimates, k: cython.int) -> None:
        states = self.states
        unmodelled_m2 = self._unmodelled_m2(report.carrier[k] != 0 or self.epoch.state_space)
        if self._static:  # over a long stay they average out, as the satellites move on
            unmodelled_m2 /= 1 + abs(self._time_ns - self._first_ns) * 1e-9 / AVERAGING_S
        best: Kalman = self._fixer.kalman if self._fixer.holding else states.kalman
        for row in range(3):
            place = best.find(states.position(row))
            report.step_enu_m[k, row] = best.mean[place]
            for axis in range(3):
                other = best.find(states.position(axis))
                report.covariance_enu_m2[k, row, axis] = best.covariance(place, other)
            variance_m2 = best.covariance(place, place) + unmodelled_m2
            report.covariance_enu_m2[k, row, row] = self._widened_by_lapse(row, variance_m2)
            if self._doppler.measured:
                report.velocity_enu_m_per_s[k, row] = self._doppler.velocity_m_per_s[row]

    @cython.cfunc
    def _unmodelled_m2(self, placed_by_carrier: cython.bint) -> float:
        """What no state holds: an unsure choice among whole numbers or faults, and slow errors."""
        if self._fixer.holding:
            return DOUBT_M**2 if self._fixer.doubtful else 0.0
        epoch = self.epoch
        unsure_m2: float = self._codes.unsure_m2 / 3
        lasting_m2: float = max(self._codes.lasting_m2 - RESIDUAL_FLOOR_M2, 0.0)
        if epoch.corrected:  # then they are mostly multipath, which the weights know of
            lasting_m2 /= sqrt(min(max(epoch.code_scale, 1.0), 4.0))
        if not placed_by_carrier:
            return unsure_m2 + RESIDUAL_SHARE**2 * lasting_m2
        sparse: float = (FULL_SKY / max(epoch.count, 4)) ** 3
        float_m2: float = FLOAT_M2 * min(max(epoch.code_scale, sparse, 1.0), 9.0)
        return unsure_m2 + float_m2 + FLOAT_RESIDUAL_SHARE**2 * lasting_m2

    @cython.cfunc
    def _widened_by_lapse(self, axis: cython.int, variance_m2: float) -> float:
        """A carried track is no surer than its last corrected epoch, and drifts from there."""
        if self.epoch.corrected:
            self._corrected_m2[axis] = variance_m2
        elif self._remembers and self._lapsed_s() < LONGEST_LAPSE_S:
            drift_m: float = min(NOISE.lapse_m_per_s * self._lapsed_s(), 1.0)
            return max(variance_m2, self._corrected_m2[axis]) + drift_m**2
        return variance_m2
