"""From one epoch to the next: the antenna moves on, and the slow errors wander and decay."""

import cython
import numpy as np
from cython.cimports.libc.math import exp, isnan

from dgps.estimation.noise import NOISE
from dgps.signals import SATELLITE_COUNT
from dgps.solutions import Source

if not cython.compiled:
    from dgps.compiled import IntVector, Matrix, Vector
    from dgps.estimation.filter.epoch import Epoch
    from dgps.estimation.filter.phase_meter import PhaseMeter
    from dgps.estimation.filter.states import States

FREE_M2 = cython.declare(cython.double, 100.0**2)  # a first fix is seldom further off
COASTING_M2 = cython.declare(cython.double, 20.0**2)  # a step less sure than this says nothing
NEGLIGIBLE_M2 = cython.declare(cython.double, 0.001**2)
UNSEEN_S = cython.declare(cython.double, 60.0)  # and two steps more: then a satellite is forgotten
FRESH_S = cython.declare(cython.double, 2.5)  # a correction this young needs no state for its age
CARRIER = cython.declare(cython.int, Source.CARRIER)
CODE = cython.declare(cython.int, Source.CODE)
STATE_SPACE = cython.declare(cython.int, Source.STATE_SPACE)
NONE = cython.declare(cython.int, Source.NONE)
IONOSPHERE_M_PER_S = cython.declare(cython.double, NOISE.ionosphere_m_per_s)
IONOSPHERE_MEMORY_S = cython.declare(cython.double, NOISE.ionosphere_memory_s)
CORRECTION_MEMORY_S = cython.declare(cython.double, NOISE.correction_memory_s)


@cython.final
@cython.cclass
class Predictor:
    def __init__(self, states: States, meter: PhaseMeter, *, static: bool) -> None:
        self._states, self._kalman, self._static = states, states.kalman, static
        self._meter, self._ionosphere_model = meter, 0
        self._ecef_m, self._moved_m = np.zeros((2, 3))
        self._axes: Matrix = np.zeros((3, 3))
        # By satellite, as it was when last seen.
        self._seen_ns: IntVector = np.zeros(SATELLITE_COUNT, np.int64)
        self._correction_ns, self._source = np.zeros((2, SATELLITE_COUNT), np.int64)
        self._orbit_steps_m, self._age_s, self._range_m2 = np.zeros((3, SATELLITE_COUNT))
        self._clock_m2, self._ionosphere_m2 = np.zeros((2, SATELLITE_COUNT))

    @cython.ccall
    def move(
        self, epoch: Epoch, step_s: float, velocity_m_per_s: Vector, measured: cython.bint
    ) -> None:
        """x += (v_before + v_now)·step/2, where v_now may differ by any likely acceleration.

        Doppler then pins v_now, and with it the step. So a pole, a car and a drone need no
        settings: only a sudden change of velocity makes the step less sure.
        """
        states, kalman = self._states, self._kalman
        placed = kalman.find(states.position(0)) >= 0
        if placed:
            self._recentre(epoch)
        for row in range(3):
            self._ecef_m[row] = epoch.ecef_m[row]
            for axis in range(3):
                self._axes[row, axis] = epoch.axes[row, axis]
        if placed and self._static:
            return
        acceleration: float = NOISE.acceleration_m_per_s2
        steady_m: float = NOISE.step_m
        share: float = NOISE.step_share
        change_m2 = (acceleration * step_s) ** 2
        step_m2 = (states.variance(states.velocity(0)) + change_m2) * step_s**2
        moving = kalman.find(states.velocity(0)) >= 0 and step_m2 < COASTING_M2
        for axis in range(3):
            if not moving:
                # Start from where it was if that is near: a first fix is biased under trees.
                was_m = kalman.mean[kalman.find(states.position(axis))] if placed else 0.0
                free_m2 = FREE_M2 if placed else 100 * FREE_M2
                kalman.start(states.position(axis), was_m if was_m**2 < FREE_M2 else 0.0, free_m2)
                kalman.drop(states.velocity(axis))
                if measured and not self._static:
                    kalman.start(states.velocity(axis), velocity_m_per_s[axis], FREE_M2)
                continue
            x, v = kalman.find(states.position(axis)), kalman.find(states.velocity(axis))
            change = velocity_m_per_s[axis] - kalman.mean[v] if measured else acceleration * step_s
            kalman.add_multiple(x, v, step_s / 2)
            kalman.add_covariance(v, v, max(change_m2, change**2))
            kalman.add_multiple(x, v, step_s / 2)
            kalman.add_covariance(x, x, steady_m**2 * abs(step_s) * max(1.0, step_s**2))
            kalman.add_covariance(x, x, (share * change * step_s) ** 2)

    @cython.cfunc
    def _recentre(self, epoch: Epoch) -> None:
        """Count the position from this epoch's first fix. The axes turn too little to move P."""
        states, kalman, moved_m = self._states, self._kalman, self._moved_m
        for xyz in range(3):
            moved_m[xyz] = self._ecef_m[xyz] - epoch.ecef_m[xyz]
            for axis in range(3):
                moved_m[xyz] += (
                    self._axes[axis, xyz] * kalman.mean[kalman.find(states.position(axis))]
                )
        for axis in range(3):
            place = kalman.find(states.position(axis))
            kalman.mean[place] = 0.0
            for xyz in range(3):
                kalman.mean[place] += epoch.axes[axis, xyz] * moved_m[xyz]

    @cython.ccall
    def age(self, epoch: Epoch, step_s: float, travelled_m: float) -> None:
        new_model: cython.bint = epoch.ionosphere_model != self._ionosphere_model
        self._ionosphere_model = epoch.ionosphere_model
        sources = 0
        for i in range(epoch.count):
            if _takes_part(epoch, i):
                self._age_satellite(epoch, i, new_model, travelled_m)
                sources |= 1 << epoch.source[i]
        for satellite in range(len(self._seen_ns)):
            unseen_s = abs(epoch.time_ns - self._seen_ns[satellite]) * 1e-9
            if self._seen_ns[satellite] and unseen_s > UNSEEN_S + 2 * step_s:
                self._states.forget(satellite)
                self._seen_ns[satellite] = 0
        self._age_atmosphere(epoch, step_s, sources, new_model)
        self._age_receiver(step_s)
        self._age_site(epoch, step_s, travelled_m)
        self._age_frame(step_s, (sources >> CODE & 1) != 0)
        self._kalman.propagate()

    @cython.cfunc
    def _age_atmosphere(
        self, epoch: Epoch, step_s: float, sources: cython.int, new_model: cython.bint
    ) -> None:
        states, kalman = self._states, self._kalman
        zenith_m: float = NOISE.troposphere_m
        memory_s: float = NOISE.troposphere_memory_s
        if sources & ~(1 << CARRIER) or kalman.find(states.sky_ionosphere(NONE)) >= 0:
            self._wander(states.troposphere(NONE), zenith_m**2, memory_s, step_s)
            self._wander(states.sky_ionosphere(NONE), 1.0, IONOSPHERE_MEMORY_S, step_s)
            sky = kalman.find(states.sky_ionosphere(NONE))
            kalman.plan(sky, 1.0, 1.0 if new_model else 0.0)
            # In a street, errors that we do not model would drive these far past all physics.
            kalman.confine(sky, -3.0, 3.0)
            kalman.confine(kalman.find(states.troposphere(NONE)), -5 * zenith_m, 5 * zenith_m)
        if sources >> CARRIER & 1 or kalman.find(states.sky_ionosphere(CARRIER)) >= 0:
            zenith_m *= epoch.troposphere_share
            self._wander(states.troposphere(CARRIER), zenith_m**2, memory_s, step_s)
            self._wander(states.sky_ionosphere(CARRIER), 1.0, epoch.sky_memory_s, step_s)

    @cython.cfunc
    def _age_receiver(self, step_s: float) -> None:
        states, kalman = self._states, self._kalman
        warming: float = NOISE.receiver_delay_m_per_sqrt_s
        for place in range(kalman.count):
            if states.is_receiver_delay(kalman.key[place]):
                kalman.plan(place, 1.0, warming**2 * step_s)
        turn_cycles: float = NOISE.turn_cycles
        if kalman.find(states.wind_up()) >= 0:
            kalman.plan(kalman.find(states.wind_up()), 1.0, turn_cycles**2 * min(step_s, 1.0))
        elif not self._static:
            kalman.start(states.wind_up(), 0.0, turn_cycles**2)

    @cython.cfunc
    def _age_site(self, epoch: Epoch, step_s: float, travelled_m: float) -> None:
        states = self._states
        self._wander(
            states.reflection(), NOISE.reflection_sigmas**2, NOISE.reflection_memory_s, step_s
        )
        self._kalman.confine(self._kalman.find(states.reflection()), -1.0, 3.0)
        memories: float = step_s / NOISE.site_memory_s + travelled_m / NOISE.site_memory_m
        for axis in range(3):
            offset_m: float = NOISE.code_offset_up_m if axis == 2 else NOISE.code_offset_m
            self._wander(states.code_offset(axis), epoch.code_scale * offset_m**2, 1.0, memories)

    @cython.cfunc
    def _age_frame(self, step_s: float, served: cython.bint) -> None:
        """When range corrections have lapsed, the track slides slowly into the orbits' frame."""
        states, kalman = self._states, self._kalman
        for axis in range(3):
            place = kalman.find(states.frame(axis))
            if place < 0 and served:
                kalman.start(states.frame(axis), 0.0, NOISE.frame_m**2)
            elif place >= 0 and not served:
                keep = exp(-step_s / NOISE.frame_memory_s)
                kalman.add_multiple(kalman.find(states.position(axis)), place, 1 - keep)
                kalman.plan(place, keep, 0.0)

    @cython.cfunc
    def _age_satellite(
        self, epoch: Epoch, i: cython.int, new_model: cython.bint, travelled_m: float
    ) -> None:
        states, kalman, satellite = self._states, self._kalman, epoch.satellite[i]
        source = NONE if epoch.source[i] == CODE else epoch.source[i]  # its carrier is uncorrected
        if source != self._source[satellite]:
            states.forget(satellite)
        step_s = abs(epoch.time_ns - self._seen_ns[satellite]) * 1e-9
        self._seen_ns[satellite], self._source[satellite] = epoch.time_ns, source

        key = states.range_error(satellite)
        if kalman.find(key) >= 0:  # what a new ephemeris has moved is known, and is no slip
            kalman.mean[kalman.find(key)] += epoch.orbit_steps_m[i] - self._orbit_steps_m[satellite]
        self._orbit_steps_m[satellite] = epoch.orbit_steps_m[i]
        if source == STATE_SPACE and kalman.find(key) >= 0:
            self._revise(kalman.find(key), self._range_m2[satellite], epoch.range_m2[i])
        self._range_m2[satellite] = epoch.range_m2[i]
        self._wander(key, epoch.range_m2[i], epoch.range_memory_s[i], step_s)
        self._wander(states.path_error(satellite), epoch.path_m2[i], epoch.path_memory_s[i], step_s)
        key = states.ionosphere(satellite)
        self._wander(key, epoch.ionosphere_m2[i], epoch.ionosphere_memory_s[i], step_s)
        if new_model and source != CARRIER:
            kalman.plan(kalman.find(key), 1.0, epoch.alone_m2[i])
        for b in range(epoch.bands):
            place = kalman.find(states.ambiguity(satellite, b))
            if place >= 0 and not isnan(epoch.phase_m[i, b]):
                drift_m2: float = epoch.drift_m2_per_m[i, b] * min(travelled_m, 20.0)
                drift_m2 += epoch.drift_m2_per_s[i, b] * min(step_s, 100.0)
                drift_m2 += self._meter.drift_m2(satellite, b, step_s)
                kalman.plan(place, 1.0, drift_m2 / epoch.wavelength_m[i, b] ** 2)
            if self._meter.is_running(satellite, b):
                epoch.signals[i, b] = 0  # its ambiguity is whole only now and then, by chance
        if epoch.source[i] == CODE:
            error_m2 = epoch.code_scale * epoch.base_m2[i] + epoch.left_m2[i]
            self._wander(states.correction_error(satellite), error_m2, CORRECTION_MEMORY_S, step_s)
        if source != NONE:
            self._age_correction(epoch, i, new_model)

    @cython.cfunc
    def _revise(self, place: cython.int, before_m2: float, now_m2: float) -> None:
        """A service that states a smaller error has taken the rest out of its correction."""
        keep: float = min(now_m2 / before_m2, 1.0)
        self._kalman.plan(place, keep, now_m2 - keep**2 * before_m2)

    @cython.cfunc
    def _age_correction(self, epoch: Epoch, i: cython.int, new_model: cython.bint) -> None:
        """An old correction misses all that has happened since: a random walk over its age.

        Of the last epoch's error, the share stays that lies in the span of both ages.
        """
        states, satellite, age_s = self._states, epoch.satellite[i], max(epoch.age_s[i], 0.0)
        before_s = self._age_s[satellite]
        later_s = (epoch.correction_ns[i] - self._correction_ns[satellite]) * 1e-9
        both_s = min(before_s, later_s + age_s) - max(0.0, later_s)
        keep = max(both_s, 0.0) / before_s if before_s > 0 else 0.0
        self._age_s[satellite], self._correction_ns[satellite] = age_s, epoch.correction_ns[i]

        clock_m2 = min(epoch.clock_m2_per_s[i] * age_s, 1.0)
        ionosphere_m2 = 0.0
        if epoch.source[i] == CARRIER:
            ionosphere_m2 = min((IONOSPHERE_M_PER_S * age_s) ** 2, epoch.alone_m2[i])
            if new_model and age_s > 0.1:
                ionosphere_m2, keep = epoch.alone_m2[i], 0.0
        if age_s <= FRESH_S:
            for b in range(epoch.bands):
                slant = epoch.dispersion[i, b] * epoch.obliquity[i]
                epoch.phase_m2[i, b] += clock_m2 + slant**2 * ionosphere_m2
            clock_m2 = ionosphere_m2 = 0.0
        self._follow_age(states.clock_ageing(satellite), keep, self._clock_m2[satellite], clock_m2)
        self._follow_age(
            states.ionosphere_ageing(satellite), keep, self._ionosphere_m2[satellite], ionosphere_m2
        )
        self._clock_m2[satellite], self._ionosphere_m2[satellite] = clock_m2, ionosphere_m2

    @cython.cfunc
    def _follow_age(self, key: cython.int, keep: float, before_m2: float, now_m2: float) -> None:
        place = self._kalman.find(key)
        if now_m2 == 0:
            self._kalman.drop(key)
        elif place < 0:
            self._kalman.start(key, 0.0, now_m2)
        else:
            self._kalman.plan(place, keep, max(now_m2 - keep**2 * before_m2, 0.0))

    @cython.cfunc
    def _wander(self, key: cython.int, variance: float, memory_s: float, step_s: float) -> None:
        """A Gauss-Markov process. It gets its state when it has grown large enough to matter."""
        place = self._kalman.find(key)
        if place >= 0:
            keep = exp(-step_s / memory_s)
            self._kalman.plan(place, keep, variance * (1 - keep * keep))
        elif variance > NEGLIGIBLE_M2:
            self._kalman.start(key, 0.0, variance)


@cython.cfunc
def _takes_part(epoch: Epoch, i: cython.int) -> cython.bint:
    signals: cython.int = 0
    for b in range(epoch.bands):
        signals += not (isnan(epoch.phase_m[i, b]) and isnan(epoch.code_m[i, b]))
    return signals > 0
