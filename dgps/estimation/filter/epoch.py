"""One epoch as the filter sees it: which ranges take part, and what errors are left in them.

This is the only place that knows how the sources of corrections differ.
"""

from __future__ import annotations

import cython
import numpy as np
from cython.cimports.libc.math import exp, hypot, isnan, log, sin, sqrt

from dgps.bands import BAND_COUNT
from dgps.estimation.noise import NOISE
from dgps.estimation.options import Options
from dgps.signals import GLONASS, SATELLITES_PER_SYSTEM
from dgps.solutions import Source

if not cython.compiled:
    from dgps.compiled import Vector
    from dgps.estimation.ranges import Ranges

MAX_SATELLITES = 96  # in one epoch; any more are passed over

NOTHING = cython.declare(cython.double, np.nan)
PER_SYSTEM = cython.declare(cython.int, SATELLITES_PER_SYSTEM)
FDMA = cython.declare(cython.int, GLONASS)
NONE = cython.declare(cython.int, Source.NONE)
CODE = cython.declare(cython.int, Source.CODE)
CARRIER = cython.declare(cython.int, Source.CARRIER)
STATE_SPACE = cython.declare(cython.int, Source.STATE_SPACE)
BARRED = cython.declare(cython.int, Source.BARRED)
APART_M = cython.declare(cython.double, 0.005)  # a smaller orbit error is not worth its own state
HELPING_RAD = cython.declare(cython.double, np.radians(30))  # a lower one is not worth its states
LASTING_STEPS = cython.declare(cython.double, 5.0)

# The noise constants of the inner loops, as C numbers.
USELESS_SCALE = cython.declare(cython.double, NOISE.useless_phase_scale)
CODE_M2 = cython.declare(cython.double, NOISE.code_m**2)
PHASE_M2 = cython.declare(cython.double, NOISE.phase_m**2)
MULTIPATH_M2 = cython.declare(cython.double, NOISE.phase_multipath_m**2)
DOPPLER_M2 = cython.declare(cython.double, NOISE.doppler_m_per_s**2)
DRIFT_M2_PER_S = cython.declare(cython.double, NOISE.drift_m_per_sqrt_s**2)
DRIFT_M2_PER_M = cython.declare(cython.double, NOISE.drift_m_per_sqrt_m**2)
WEAK_DB = cython.declare(cython.double, NOISE.weak_db)
WEAKEST_DB = cython.declare(cython.double, NOISE.weakest_db)
HORIZON_DB = cython.declare(cython.double, NOISE.horizon_db)
CODE_PER_DB = cython.declare(cython.double, log(10) / NOISE.code_step_db)
PHASE_PER_DB = cython.declare(cython.double, log(10) / NOISE.phase_step_db)
MULTIPATH_PER_DB = cython.declare(cython.double, log(10) / NOISE.multipath_step_db)
DOPPLER_PER_DB = cython.declare(cython.double, log(10) / NOISE.doppler_step_db)
DRIFT_PER_DB = cython.declare(cython.double, log(10) / NOISE.drift_step_db)
TRAVEL_PER_DB = cython.declare(cython.double, log(10) / NOISE.travel_step_db)
CODE_BIAS_M2 = cython.declare(cython.double, NOISE.code_bias_m**2)
GLONASS_BIAS_M2 = cython.declare(cython.double, NOISE.glonass_bias_m**2)
UDRE_SHARE = cython.declare(cython.double, NOISE.udre_share)
GRADIENT_SHARE = cython.declare(cython.double, NOISE.gradient_share)
GRADIENT_SKY_SHARE = cython.declare(cython.double, NOISE.gradient_sky_share)
GRADIENT_CAP_M = cython.declare(cython.double, NOISE.gradient_cap_m)
IONOSPHERE_SCALE_M = cython.declare(cython.double, NOISE.ionosphere_scale_m)
TROPOSPHERE_SCALE_M = cython.declare(cython.double, NOISE.troposphere_scale_m)
VAPOUR_M = cython.declare(cython.double, NOISE.vapour_height_m)
ORBIT_SCALE_M = cython.declare(cython.double, NOISE.orbit_scale_m)
TROPOSPHERE_M = cython.declare(cython.double, NOISE.troposphere_m)
TURBULENCE_SHARE = cython.declare(cython.double, NOISE.turbulence_share)
TURBULENCE_MEMORY_S = cython.declare(cython.double, NOISE.turbulence_memory_s)
GRAZING_M2 = cython.declare(cython.double, NOISE.grazing_m**2)
GRAZING_MEMORY_S = cython.declare(cython.double, NOISE.grazing_memory_s)
BASELINE_M2_PER_S = cython.declare(cython.double, NOISE.baseline_m_per_sqrt_s**2)
IONOSPHERE_MEMORY_S = cython.declare(cython.double, NOISE.ionosphere_memory_s)
GRADIENT_MEMORY_S = cython.declare(cython.double, NOISE.gradient_memory_s)
PHASE_MEMORY_S = cython.declare(cython.double, NOISE.phase_memory_s)


@cython.final
@cython.cclass
class Epoch:
    """Arrays are by the satellites above the mask, then by band. NaN takes no part."""

    def __init__(self, options: Options) -> None:
        self._oldest_s, self._smoothing = options.oldest_s, options.smoothing
        self._clock_walk: Vector = np.square(NOISE.clock_m_per_sqrt_s)
        self.time_ns = self.ionosphere_model = self.count = self.bands = 0
        self.corrected = False  # enough satellites have a fresh correction
        self.differenced = False  # and it is of the carrier too
        self.state_space = False  # or they are a service's, for each source of error
        self._step_s = self._multipath_memory_s = 0.0
        self._served = 0  # a bit for each system that has one
        self.ecef_m, self.axes = np.zeros(3), np.zeros((3, 3))
        # How much of each error the baseline leaves.
        self._orbit_share = self._ionosphere_share = 1.0
        self._distance_share = self.troposphere_share = 1.0
        # Measured variances over the nominal ones. They start on the careful side.
        self.code_scale, self.phase_scale, self.multipath_scale = 2.0, 1.0, 4.0
        self.sky_memory_s = GRADIENT_MEMORY_S
        self.activity = 1.0  # of the ionosphere between base and rover

        size = MAX_SATELLITES
        self.satellite, self.column, self.source = np.zeros((3, size), np.int64)
        self.code_clock, self.carrier_clock, self.correction_ns = np.zeros((3, size), np.int64)
        self.gradient = np.zeros((size, 3))
        self.mapping, self.obliquity, self.age_s = np.zeros((3, size))
        self.base_clock_m, self.orbit_steps_m = np.zeros((2, size))
        self.range_rate_m_per_s, self.range_rate_m2 = np.zeros((2, size))
        # The error that all of a satellite's bands share, and how fast its clock wanders.
        self.range_m2, self.range_memory_s, self.clock_m2_per_s = np.zeros((3, size))
        self.path_m2, self.path_memory_s = np.zeros((2, size))  # what is held apart from that
        # Its own vertical ionosphere, its part in the whole sky's, and both without a base.
        self.ionosphere_m2, self.sky_m, self.alone_m2 = np.zeros((3, size))
        self.waves_m2, self.ionosphere_memory_s = np.zeros((2, size))  # the part that is measured
        # A range correction, and its errors from the base's noise and from the baseline.
        self.applied_m, self.base_m2, self.left_m2 = np.zeros((3, size))

        shape = size, BAND_COUNT
        self.dispersion, self.wavelength_m = np.zeros((2, *shape))
        self.code_m, self.code_m2, self.bias_m2 = np.zeros((3, *shape))
        self.reflection_m = np.zeros(shape)  # the sigma that a code has for being weak
        self.phase_m, self.phase_m2, self.multipath_m2 = np.zeros((3, *shape))
        self.drift_m2_per_s, self.drift_m2_per_m = np.zeros((2, *shape))
        self.arc, self.signals = np.zeros((2, *shape), np.int64)

    @cython.ccall
    def load(self, block: Ranges, k: cython.int) -> None:
        before_s, self._step_s = self._step_s, abs(block.time_ns[k] - self.time_ns) * 1e-9
        # Of multipath, slow epochs see only the slow part as lasting. The rest is their noise.
        self._multipath_memory_s = max(PHASE_MEMORY_S, LASTING_STEPS * min(self._step_s, before_s))
        self.time_ns, self.ionosphere_model = block.time_ns[k], block.ionosphere_model[k]
        self.bands = block.code_m.shape[2]
        self._load_shares(block.baseline_m[k], block.rise_m[k])
        for row in range(3):
            self.ecef_m[row] = block.ecef_m[k, row]
            for axis in range(3):
                self.axes[row, axis] = block.axes[k, row, axis]
        self._find_the_served(block, k)
        self.count = 0
        for s in range(len(block.satellites)):
            source, i = block.source[k, s], self.count
            if source == BARRED or not _is_seen(block, k, s) or i == len(self.satellite):
                continue
            self.count += 1
            self.satellite[i], self.column[i], self.source[i] = block.satellites[s], s, source
            self.mapping[i], self.obliquity[i] = block.mapping[k, s], block.obliquity[k, s]
            self.age_s[i], self.correction_ns[i] = block.age_s[k, s], block.correction_ns[k, s]
            self.base_clock_m[i] = block.base_clock_m[k, s]
            self.orbit_steps_m[i] = block.orbit_steps_m[k, s]
            self.range_rate_m_per_s[i] = block.range_rate_m_per_s[k, s]
            for axis in range(3):
                self.gradient[i, axis] = block.gradient[k, s, axis]
            self._load_signals(block, k, i)
            self._load_range_errors(block, k, i)
            self._load_ionosphere(block, k, i)
            if source == CODE:
                self._load_correction(block, k, i)
            self._load_clocks(i)

    @cython.cfunc
    def _load_shares(self, baseline_m: float, rise_m: float) -> None:
        """The shares of `Noise` for one epoch, and the centimetres that a rise adds to them."""
        self._orbit_share = min(baseline_m / ORBIT_SCALE_M, 1.0)
        self._ionosphere_share = 1 - exp(-baseline_m / IONOSPHERE_SCALE_M)
        self._distance_share = sqrt(1 - exp(-baseline_m / TROPOSPHERE_SCALE_M))
        self.troposphere_share = min(hypot(self._distance_share, rise_m / VAPOUR_M), 1.0)

    @cython.cfunc
    def _find_the_served(self, block: Ranges, k: cython.int) -> None:
        corrected = seen = self._served = 0
        self.differenced = self.state_space = False
        for s in range(len(block.satellites)):
            source = block.source[k, s]
            if _is_seen(block, k, s):
                seen += 1
                self.state_space = self.state_space or source == STATE_SPACE
                if source not in (NONE, BARRED) and block.age_s[k, s] <= self._oldest_s:
                    corrected += 1
                    self._served |= 1 << block.satellites[s] // PER_SYSTEM
                    self.differenced = self.differenced or source == CARRIER
        # Where the rover itself has too few satellites, the base is not at fault.
        self.corrected = not block.reason[k] and (corrected >= 4 or seen < 4)

    @cython.cfunc
    def _load_signals(self, block: Ranges, k: cython.int, i: cython.int) -> None:
        s, source, system = self.column[i], self.source[i], self.satellite[i] // PER_SYSTEM
        # Beside a base's phases, an uncorrected satellite adds nothing. Beside range corrections
        # its carrier helps, and so does its code, unless the base has left it out on purpose.
        fresh: cython.bint = source != NONE and self.age_s[i] <= self._oldest_s
        helps: cython.bint = source == NONE and not self.differenced
        helps = helps and block.elevation_rad[k, s] > HELPING_RAD
        coded: cython.bint = (
            not self.corrected or fresh or (helps and not self._served >> system & 1)
        )
        phases = 0
        if (coded or helps) and self._smoothing and self.phase_scale < USELESS_SCALE:
            # Alone, a third phase adds a state and next to no information.
            phases = self.bands if source == CARRIER else 2

        sine = sin(block.elevation_rad[k, s])
        low = _lowness(sine)
        measured: cython.bint = source in (CODE, CARRIER) and self.correction_ns[i] != 0
        weak = _weakness(block.weakness_db[k, s, 0], DOPPLER_PER_DB)
        self.range_rate_m2[i] = DOPPLER_M2 * (low + weak)
        for b in range(self.bands):
            own_db, base_db = block.weakness_db[k, s, b], block.base_weakness_db[k, s, b]
            self.code_m[i, b] = self.phase_m[i, b] = NOTHING
            self.dispersion[i, b] = block.dispersion[s, b]
            if coded and not isnan(block.code_m[k, s, b]):
                weak = _weakness(own_db, CODE_PER_DB)
                base = low + _weakness(base_db, CODE_PER_DB) if measured else 0.0
                self.code_m[i, b] = block.code_m[k, s, b]
                self.code_m2[i, b] = CODE_M2 * (low + weak + base)
                self.reflection_m[i, b] = sqrt(CODE_M2 * weak)
                self.bias_m2[i, b] = GLONASS_BIAS_M2 if system == FDMA else CODE_BIAS_M2
                self.bias_m2[i, b] += block.bias_m2[k, s, b]
            if phases and not isnan(block.phase_m[k, s, b] + block.wavelength_m[k, s, b]):
                phases -= 1
                factor = low + _weakness(own_db, PHASE_PER_DB)
                factor += low + _weakness(base_db, PHASE_PER_DB) if source == CARRIER else 0.0
                shadow_db = own_db - HORIZON_DB * (1 - sine)
                self.phase_m[i, b] = block.phase_m[k, s, b]
                self.phase_m2[i, b] = PHASE_M2 * self.phase_scale * factor
                self.multipath_m2[i, b] = MULTIPATH_M2 * self.multipath_scale * factor
                self.drift_m2_per_s[i, b] = DRIFT_M2_PER_S * _weakness(shadow_db, DRIFT_PER_DB)
                if source == CARRIER:
                    self.drift_m2_per_s[i, b] += BASELINE_M2_PER_S * self._distance_share**2
                self.drift_m2_per_m[i, b] = DRIFT_M2_PER_M * _weakness(shadow_db, TRAVEL_PER_DB)
                self.wavelength_m[i, b] = block.wavelength_m[k, s, b]
                self.arc[i, b], self.signals[i, b] = block.arc[k, s, b], block.signals[k, s, b]

    @cython.cfunc
    def _load_correction(self, block: Ranges, k: cython.int, i: cython.int) -> None:
        s = self.column[i]
        low = _lowness(sin(block.elevation_rad[k, s]))
        self.applied_m[i] = block.applied_m[k, s]
        self.base_m2[i] = (UDRE_SHARE * max(block.udre_m[k, s], 1.0)) ** 2 * low / 2
        self.left_m2[i] = (
            (block.orbit_sigma_m[k, s] * self._orbit_share) ** 2
            + (block.ionosphere_sigma_m[k, s] * self._ionosphere_share) ** 2
            + (TROPOSPHERE_M * self.mapping[i] * self.troposphere_share) ** 2
        )

    @cython.cfunc
    def _load_range_errors(self, block: Ranges, k: cython.int, i: cython.int) -> None:
        """One Gauss-Markov process can stand for several: it has their variance and wander."""
        s, source = self.column[i], self.source[i]
        orbit_m: float = block.orbit_sigma_m[k, s]
        turbulence_m = TURBULENCE_SHARE * TROPOSPHERE_M * self.mapping[i]
        low = _lowness(sin(block.elevation_rad[k, s]))
        weak = _weakness(block.weakness_db[k, s, 0], MULTIPATH_PER_DB)
        multipath_m2 = MULTIPATH_M2 * self.multipath_scale * (low + weak)
        grazing_m2 = GRAZING_M2 * (low / 2) ** 2
        if source == CARRIER:
            multipath_m2 *= 2
            orbit_m *= self._orbit_share
            turbulence_m *= self.troposphere_share
        path_m2: float = multipath_m2 + grazing_m2 + turbulence_m**2
        path_m2_per_s: float = (
            multipath_m2 / self._multipath_memory_s
            + grazing_m2 / GRAZING_MEMORY_S
            + turbulence_m**2 / TURBULENCE_MEMORY_S
        )
        self.clock_m2_per_s[i] = self._clock_walk[self.satellite[i] // PER_SYSTEM]
        orbit_m2_per_s = min(orbit_m**2 / block.orbit_memory_s[k, s], self.clock_m2_per_s[i] / 2)

        # Corrected clocks leave a steady error. Joined to it, the path's would become a walk.
        self.path_m2[i], self.path_memory_s[i] = 0.0, path_m2 / path_m2_per_s
        if source in (CARRIER, STATE_SPACE) and orbit_m > APART_M:
            self.path_m2[i], path_m2, path_m2_per_s = path_m2, 0.0, 0.0
        self.range_m2[i] = path_m2 + orbit_m**2
        self.range_memory_s[i] = self.range_m2[i] / (path_m2_per_s + orbit_m2_per_s)

    @cython.cfunc
    def _load_ionosphere(self, block: Ranges, k: cython.int, i: cython.int) -> None:
        """A base leaves travelling waves, and from afar also the model's error that it lacks."""
        slant_m: float = block.ionosphere_sigma_m[k, self.column[i]]
        own: float = block.own_share[k] ** 2
        sky: float = block.sky_share[k] ** 2
        self.alone_m2[i] = (slant_m / self.obliquity[i]) ** 2
        self.ionosphere_memory_s[i], self.waves_m2[i] = IONOSPHERE_MEMORY_S, 0.0
        if self.source[i] == CARRIER:
            waves: float = (GRADIENT_SHARE * self._ionosphere_share) ** 2 * self.activity
            waves *= min(1.0, GRADIENT_CAP_M**2 / self.alone_m2[i])
            far: float = self._ionosphere_share**3
            own, sky = own * far + waves, sky * far + GRADIENT_SKY_SHARE**2 * waves
            quick: float = waves / own if own else 1.0
            self.sky_memory_s = 1 / (quick / GRADIENT_MEMORY_S + (1 - quick) / IONOSPHERE_MEMORY_S)
            self.waves_m2[i] = self.alone_m2[i] * waves
            self.ionosphere_memory_s[i] = self.sky_memory_s
        self.ionosphere_m2[i], self.sky_m[i] = self.alone_m2[i] * own, slant_m * sqrt(sky)

    @cython.cfunc
    def _load_clocks(self, i: cython.int) -> None:
        """Corrections from different epochs of the base hold different errors of its clock.

        So each such epoch gets a clock of its own. Uncorrected ranges have clock 0.
        """
        clock = 0
        if self.source[i] in (CODE, CARRIER):
            clock = 1
            for other in range(i):
                if self.code_clock[other] and self.correction_ns[other] == self.correction_ns[i]:
                    clock = self.code_clock[other]
                    break
                clock = max(clock, self.code_clock[other] + 1)
        self.code_clock[i] = clock
        self.carrier_clock[i] = clock if self.source[i] == CARRIER else 0


@cython.cfunc
def _is_seen(block: Ranges, k: cython.int, s: cython.int) -> cython.bint:
    for b in range(block.code_m.shape[2]):  # noqa: SIM110 (a generator would not compile to C)
        if not isnan(block.code_m[k, s, b]):
            return True
    return False


@cython.cfunc
def _lowness(sine: float) -> float:
    return 1 + 1 / max(sine, 0.05) ** 2


@cython.cfunc
def _weakness(weakness_db: float, per_db: float) -> float:
    return 2 * exp(per_db * (min(weakness_db, WEAKEST_DB) - WEAK_DB))
