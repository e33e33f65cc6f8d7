"""One epoch as the filter sees it: which ranges take part, and what errors are left in them.

This is the only place that knows how the sources of corrections differ.
"""

from __future__ import annotations

import cython
import numpy as np
from cython.cimports.libc.math import exp, isnan, log, sin, sqrt

from dgps.bands import BAND_COUNT
from dgps.estimation.noise import NOISE
from dgps.estimation.options import Options
from dgps.estimation.ranges import Ranges
from dgps.signals import GLONASS, SATELLITES_PER_SYSTEM
from dgps.solutions import Source

if not cython.compiled:
    from dgps.compiled import Floats1, Floats2, Ints1, Ints2

MAX_SATELLITES = 96  # in one epoch; any more are passed over
MAX_CLOCKS = 8

NOTHING = cython.declare(cython.double, np.nan)
PER_SYSTEM = cython.declare(cython.int, SATELLITES_PER_SYSTEM)
FDMA = cython.declare(cython.int, GLONASS)
NONE = cython.declare(cython.int, Source.NONE)
CODE = cython.declare(cython.int, Source.CODE)
CARRIER = cython.declare(cython.int, Source.CARRIER)
STATE_SPACE = cython.declare(cython.int, Source.STATE_SPACE)
BARRED = cython.declare(cython.int, Source.BARRED)

# The constants of the inner loops, as C numbers.
CODE_M2 = cython.declare(cython.double, NOISE.code_m**2)
PHASE_M2 = cython.declare(cython.double, NOISE.phase_m**2)
MULTIPATH_M2 = cython.declare(cython.double, NOISE.phase_multipath_m**2)
DOPPLER_M2 = cython.declare(cython.double, NOISE.doppler_m_per_s**2)
WEAK_DB = cython.declare(cython.double, NOISE.weak_db)
WEAKEST_DB = cython.declare(cython.double, NOISE.weakest_db)
CODE_PER_DB = cython.declare(cython.double, log(10) / NOISE.code_step_db)
PHASE_PER_DB = cython.declare(cython.double, log(10) / NOISE.phase_step_db)
MULTIPATH_PER_DB = cython.declare(cython.double, log(10) / NOISE.multipath_step_db)
DOPPLER_PER_DB = cython.declare(cython.double, log(10) / NOISE.doppler_step_db)
CODE_BIAS_M2 = cython.declare(cython.double, NOISE.code_bias_m**2)
GLONASS_BIAS_M2 = cython.declare(cython.double, NOISE.glonass_bias_m**2)
UDRE_SHARE = cython.declare(cython.double, NOISE.udre_share)
IONOSPHERE_SCALE_M = cython.declare(cython.double, NOISE.ionosphere_scale_m)
GRADIENT_SHARE = cython.declare(cython.double, NOISE.gradient_share)
CODE_SHIFT_DB = cython.declare(cython.double, 0.0)
CODE_HORIZON_DB = cython.declare(cython.double, 0.0)
FIRST_SLOW = cython.declare(cython.double, 4.0)
BASE_M = cython.declare(cython.double, 0.2)
GRADIENT_CAP = cython.declare(cython.double, 1.6)
OTHERS = cython.declare(cython.int, 1)
LEFT = cython.declare(cython.double, 1.0)
USELESS = cython.declare(cython.double, 100.0)
HORIZON_DB = cython.declare(cython.double, 6.0)
DRIFT_M2 = cython.declare(cython.double, 0.002**2)
PASSING_M2 = cython.declare(cython.double, 5.34e-07)
PASSING_PER_DB = cython.declare(cython.double, log(10) / 6)
DRIFT_PER_DB = cython.declare(cython.double, log(10) / 3)
ORBIT_SCALE_M = cython.declare(cython.double, NOISE.orbit_scale_m)
TROPOSPHERE_M = cython.declare(cython.double, NOISE.troposphere_m)
TURBULENCE_SHARE = cython.declare(cython.double, NOISE.turbulence_share)
TURBULENCE_MEMORY_S = cython.declare(cython.double, NOISE.turbulence_memory_s)
PHASE_MEMORY_S = cython.declare(cython.double, NOISE.phase_memory_s)
SATELLITE_MEMORY_S = cython.declare(cython.double, NOISE.satellite_memory_s)


@cython.final
@cython.cclass
class Epoch:
    """Arrays are by the satellites above the mask, then by band. NaN takes no part."""

    def __init__(self, options: Options) -> None:
        self._oldest_s = options.oldest_s
        # Alone, a third phase adds a state and next to no information.
        self._most_phases = 2 if options.smoothing else 0
        self._clock_walk: Floats1 = np.square(NOISE.clock_m_per_sqrt_s)
        self.time_ns = self.generation = self.ionosphere_model = 0
        self.count = self.bands = 0
        self.corrected = False  # enough satellites have a fresh correction
        self.differenced = False  # and it is of the carrier too
        self.phase_scale = 1.0  # the measured variance of the phases over the nominal one
        self.slow_scale = FIRST_SLOW
        self.code_scale = 2.0
        self.activity = 1.0  # and of the ionosphere between base and rover
        self.troposphere_share = 1.0  # what differencing leaves of it
        self.ecef_m: Floats1 = np.zeros(3)
        self.axes: Floats2 = np.zeros((3, 3))

        self.satellite: Ints1 = np.zeros(MAX_SATELLITES, np.int64)
        self.column: Ints1 = np.zeros(MAX_SATELLITES, np.int64)  # in the block
        self.source: Ints1 = np.zeros(MAX_SATELLITES, np.int64)
        self.clock: Ints1 = np.zeros(MAX_SATELLITES, np.int64)  # see `_load_clock`
        self.correction_ns: Ints1 = np.zeros(MAX_SATELLITES, np.int64)
        self.gradient: Floats2 = np.zeros((MAX_SATELLITES, 3))
        self.mapping, self.obliquity, self.age_s = np.zeros((3, MAX_SATELLITES))
        self.base_clock_m, self.orbit_steps_m = np.zeros((2, MAX_SATELLITES))
        self.range_rate_m_per_s, self.range_rate_m2 = np.zeros((2, MAX_SATELLITES))
        # The error that all of a satellite's bands share, and how fast its clock wanders.
        self.range_m2, self.range_memory_s, self.clock_m2_per_s = np.zeros((3, MAX_SATELLITES))
        # Its own vertical ionosphere, its part in the whole sky's, and both without a base.
        self.ionosphere_m2, self.sky_m, self.alone_m2 = np.zeros((3, MAX_SATELLITES))

        self.applied_m, self.base_m2, self.left_m2 = np.zeros((3, MAX_SATELLITES))
        shape = MAX_SATELLITES, BAND_COUNT
        self.dispersion, self.wavelength_m = np.zeros((2, *shape))
        self.code_m, self.code_m2, self.bias_m2 = np.zeros((3, *shape))
        self.phase_m, self.phase_m2 = np.zeros((2, *shape))
        self.reflection_m, self.drift_m2, self.passing_m2, self.multipath_m2 = np.zeros(
            (4, *shape)
        )  # of a weak code, and phase
        self.arc: Ints2 = np.zeros(shape, np.int64)
        self.signals: Ints2 = np.zeros(shape, np.int64)

    @cython.ccall
    def load(self, block: Block, k: cython.int) -> None:
        self.time_ns, self.generation = block.time_ns[k], block.generation[k]
        self.ionosphere_model, self.bands = block.ionosphere_model[k], block.code_m.shape[2]
        scale_m: float = NOISE.troposphere_scale_m  # turbulence grows as the root of distance
        self.troposphere_share = sqrt(1 - exp(-block.baseline_m[k] / scale_m))
        for row in range(3):
            self.ecef_m[row] = block.ecef_m[k, row]
            for axis in range(3):
                self.axes[row, axis] = block.axes[k, row, axis]
        self.corrected = self._count_corrected(block, k) >= 4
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
            # Corrected codes alone place a corrected fix, since the base's frame may not be the
            # orbits'. Without a base's phases, any carrier may tie the epochs together.
            coded = not self.corrected or (source != NONE and self.age_s[i] <= self._oldest_s)
            phased = coded or (source == NONE and not self.differenced)
            if OTHERS and phased and not self._served >> (self.satellite[i] // PER_SYSTEM) & 1:
                coded = True
            self._load_signals(block, k, i, coded, phased)
            self._load_errors(block, k, i)
            self._load_clock(i)

    @cython.cfunc
    def _count_corrected(self, block: Block, k: cython.int) -> cython.int:
        """Where the rover itself has too few satellites, the base is not at fault: count 4."""
        corrected = seen = self._served = 0
        self.differenced = False
        for s in range(len(block.satellites)):
            source = block.source[k, s]
            if _is_seen(block, k, s):
                seen += 1
                if source not in (NONE, BARRED) and block.age_s[k, s] <= self._oldest_s:
                    corrected += 1
                    self._served |= 1 << block.satellites[s] // PER_SYSTEM
                    self.differenced = self.differenced or source == CARRIER
        return 0 if block.reason[k] else 4 if seen < 4 else corrected

    @cython.cfunc
    def _load_signals(
        self, block: Block, k: cython.int, i: cython.int, coded: cython.bint, phased: cython.bint
    ) -> None:
        s, source, phases = self.column[i], self.source[i], 0
        low = _lowness(block.elevation_rad[k, s])
        measured = source == CARRIER or (source == CODE and self.correction_ns[i] != 0)
        bias_m2 = GLONASS_BIAS_M2 if self.satellite[i] // PER_SYSTEM == FDMA else CODE_BIAS_M2
        self.range_rate_m2[i] = DOPPLER_M2 * (
            low + _weakness(block.weakness_db[k, s, 0], DOPPLER_PER_DB)
        )
        for b in range(self.bands):
            self.code_m[i, b] = block.code_m[k, s, b] if coded else NOTHING
            self.phase_m[i, b] = NOTHING
            own_db, base_db = block.weakness_db[k, s, b], block.base_weakness_db[k, s, b]
            self.dispersion[i, b] = block.dispersion[s, b]
            if not isnan(self.code_m[i, b]):
                weak = _weakness(
                    own_db + CODE_SHIFT_DB - CODE_HORIZON_DB * (1 - sin(block.elevation_rad[k, s])),
                    CODE_PER_DB,
                )
                self.reflection_m[i, b], factor = sqrt(CODE_M2 * weak), low + weak
                factor += low + _weakness(base_db, CODE_PER_DB) if measured else 0
                self.code_m2[i, b] = CODE_M2 * factor
                self.bias_m2[i, b] = bias_m2 + block.bias_m2[k, s, b]
            phased = phased and self.phase_scale < USELESS
            room = phases < self._most_phases or (source == CARRIER and self._most_phases > 0)
            if phased and room and not isnan(block.phase_m[k, s, b] + block.wavelength_m[k, s, b]):
                phases += 1
                factor = low + _weakness(own_db, PHASE_PER_DB)
                factor += low + _weakness(base_db, PHASE_PER_DB) if source == CARRIER else 0
                self.phase_m[i, b] = block.phase_m[k, s, b]
                self.phase_m2[i, b] = PHASE_M2 * self.phase_scale * factor
                shadow_db = own_db - HORIZON_DB * (1 - sin(block.elevation_rad[k, s]))
                self.drift_m2[i, b] = DRIFT_M2 * _weakness(shadow_db, DRIFT_PER_DB)
                self.passing_m2[i, b] = PASSING_M2 * _weakness(shadow_db, PASSING_PER_DB)
                self.multipath_m2[i, b] = MULTIPATH_M2 * self.slow_scale * factor
                self.wavelength_m[i, b] = block.wavelength_m[k, s, b]
                self.arc[i, b], self.signals[i, b] = block.arc[k, s, b], block.signals[k, s, b]

    @cython.cfunc
    def _load_errors(self, block: Block, k: cython.int, i: cython.int) -> None:
        s, source = self.column[i], self.source[i]
        orbit_m: float = block.orbit_sigma_m[k, s]
        slant_m: float = block.ionosphere_sigma_m[k, s]
        orbit_share = min(block.baseline_m[k] / ORBIT_SCALE_M, 1.0)
        ionosphere_share = 1 - exp(-block.baseline_m[k] / IONOSPHERE_SCALE_M)
        troposphere_m = TROPOSPHERE_M * self.mapping[i]
        self.clock_m2_per_s[i] = self._clock_walk[self.satellite[i] // PER_SYSTEM]
        self.alone_m2[i] = (slant_m / self.obliquity[i]) ** 2

        factor = _lowness(block.elevation_rad[k, s])
        factor += _weakness(block.weakness_db[k, s, 0], MULTIPATH_PER_DB)
        multipath_m2 = MULTIPATH_M2 * self.slow_scale * factor
        orbit_m2_per_s = min(self.clock_m2_per_s[i], 2 * orbit_m**2 / block.orbit_memory_s[k, s])
        own_share, sky_share = block.own_share[k], block.sky_share[k]
        if source == CODE:  # only the code is corrected, and what that leaves needs no state
            left_m2 = (orbit_m * orbit_share) ** 2 + (slant_m * ionosphere_share) ** 2
            left_m2 += (troposphere_m * self.troposphere_share) ** 2
            self.applied_m[i], self.left_m2[i] = block.applied_m[k, s], left_m2
            left_m2 *= LEFT
            self.left_m2[i] = left_m2
            self.base_m2[i] = BASE_M**2 * max(block.udre_m[k, s], 1.0) ** 2 * _lowness(block.elevation_rad[k, s]) / 2
            for b in range(self.bands):
                self.bias_m2[i, b] += left_m2
                self.code_m2[i, b] += self.clock_m2_per_s[i] * abs(self.age_s[i])
        elif source == CARRIER:
            multipath_m2 *= 2
            orbit_m *= orbit_share
            orbit_m2_per_s = 2 * orbit_m**2 / SATELLITE_MEMORY_S
            troposphere_m *= self.troposphere_share
            own_share = sky_share = ionosphere_share * sqrt(self.activity / 2) * GRADIENT_SHARE * min(1.0, GRADIENT_CAP / sqrt(self.alone_m2[i]))

        # One Gauss-Markov process stands for three: it has their variance and their wander.
        turbulence_m2 = (TURBULENCE_SHARE * troposphere_m) ** 2
        self.range_m2[i] = multipath_m2 + turbulence_m2 + orbit_m**2
        self.range_memory_s[i] = self.range_m2[i] / (
            multipath_m2 / PHASE_MEMORY_S + turbulence_m2 / TURBULENCE_MEMORY_S + orbit_m2_per_s / 2
        )
        self.ionosphere_m2[i] = self.alone_m2[i] * own_share**2
        self.sky_m[i] = slant_m * sky_share

    @cython.cfunc
    def _load_clock(self, i: cython.int) -> None:
        """Corrections from different epochs of the base hold different errors of its clock.

        So each such epoch gets a clock of its own. All other ranges have clock 0.
        """
        self.clock[i] = 0
        if self.source[i] in (CODE, CARRIER):
            last = 0
            for other in range(i):
                if self.clock[other] and self.correction_ns[other] == self.correction_ns[i]:
                    self.clock[i] = self.clock[other]
                    return
                last = max(last, self.clock[other])
            self.clock[i] = last + 1


@cython.final
@cython.cclass
class Block:
    """`Ranges` as arrays that a compiled loop can index."""

    def __init__(self, ranges: Ranges) -> None:
        self.satellites, self.dispersion = ranges.satellites, ranges.dispersion
        self.time_ns, self.reason = ranges.time_ns, ranges.reason
        self.generation, self.ionosphere_model = ranges.generation, ranges.ionosphere_model
        self.baseline_m, self.ecef_m, self.axes = ranges.baseline_m, ranges.ecef_m, ranges.axes
        self.own_share, self.sky_share = ranges.own_share, ranges.sky_share
        self.gradient, self.elevation_rad = ranges.gradient, ranges.elevation_rad
        self.mapping, self.obliquity = ranges.mapping, ranges.obliquity
        self.source, self.correction_ns = ranges.source, ranges.correction_ns
        self.age_s, self.base_clock_m = ranges.age_s, ranges.base_clock_m
        self.udre_m, self.ionosphere_sigma_m = ranges.udre_m, ranges.ionosphere_sigma_m
        self.orbit_sigma_m, self.orbit_steps_m = ranges.orbit_sigma_m, ranges.orbit_steps_m
        self.orbit_memory_s, self.applied_m = ranges.orbit_memory_s, ranges.applied_m
        self.range_rate_m_per_s = ranges.range_rate_m_per_s
        self.code_m, self.phase_m, self.bias_m2 = ranges.code_m, ranges.phase_m, ranges.bias_m2
        self.wavelength_m, self.arc, self.signals = ranges.wavelength_m, ranges.arc, ranges.signals
        self.weakness_db, self.base_weakness_db = ranges.weakness_db, ranges.base_weakness_db


@cython.cfunc
def _is_seen(block: Block, k: cython.int, s: cython.int) -> cython.bint:
    for b in range(block.code_m.shape[2]):  # noqa: SIM110 (a generator would not compile to C)
        if not isnan(block.code_m[k, s, b]):
            return True
    return False


@cython.cfunc
def _lowness(elevation_rad: float) -> float:
    return 1 + 1 / max(sin(elevation_rad), 0.05) ** 2


@cython.cfunc
def _weakness(weakness_db: float, per_db: float) -> float:
    return 2 * exp(per_db * (min(weakness_db, WEAKEST_DB) - WEAK_DB))
