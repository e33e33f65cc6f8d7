"""What a base learns by following its signals from epoch to epoch: weights, clock and rates."""

import cython
import numpy as np
from cython.cimports.libc.math import exp, fabs, isnan

from dgps.signals import SATELLITE_COUNT, SATELLITES_PER_SYSTEM

if not cython.compiled:
    from dgps.compiled import Floats1, Floats3, Ints1, Vector
    from dgps.estimation.corrections.hatch_filter import HatchFilter
    from dgps.estimation.corrections.slip_detector import Residuals, SlipDetector
    from dgps.estimation.least_squares import lower_median
    from dgps.estimation.room import floats1, floats3, ints3

# A code's noise and multipath: this much, and as much again over sin(elevation).
_CODE_M = cython.declare(cython.double, 0.12)
# A signal this far below the strongest has twice the variance of a strong one at the zenith,
_WEAK_BELOW_DB = cython.declare(cython.double, 12.0)
_WEAK_STEP_DB = cython.declare(cython.double, 4.0)  # and ten times more for each such step down,
_WEAKEST_DB = cython.declare(cython.double, 26.0)  # to here. This is reflection, not thermal noise.
_STRENGTH_WINDOW_S = cython.declare(cython.double, 300.0)

_RATE_WINDOW_S = cython.declare(cython.double, 15.0)
_RATE_NEEDS_S = cython.declare(cython.double, 3.0)  # until then a rate of 0 beats a noisy one
_CLOCK_WINDOW_S = cython.declare(cython.double, 100.0)
_CLOCK_STEP_M = cython.declare(cython.double, 10.0)
_SYSTEMS_APART_M = cython.declare(cython.double, 1000.0)  # more than any receiver puts between two
_PER_SYSTEM = cython.declare(cython.int, SATELLITES_PER_SYSTEM)


@cython.final
@cython.cclass
class _Weights:
    """The variance of a low or weak signal. Makes differ by 10 dB, so strength is relative.

    The first band's strength speaks for all: codeless L2 reads far lower than its noise suggests,
    and what weakens one band (leaves, a reflection) spoils the others too.
    """

    _strong_dbhz: float  # the strongest signal of the last minutes
    _time_ns: cython.longlong

    def __init__(self) -> None:
        self._strong_dbhz, self._time_ns = 0.0, 0

    @cython.cfunc
    def step(self, now: Residuals, variance_m2: Floats3) -> None:
        e, strongest_dbhz = now.epoch, 0.0
        for n in range(now.count):
            s = now.column[n]
            if now.cn0_dbhz[e, s, now.lead[s]] > strongest_dbhz:
                strongest_dbhz = now.cn0_dbhz[e, s, now.lead[s]]
        if strongest_dbhz > 0:
            keep = exp(-now.seconds_since(self._time_ns) / _STRENGTH_WINDOW_S)
            self._strong_dbhz = strongest_dbhz + keep * (self._strong_dbhz - strongest_dbhz)
            self._time_ns = now.now_ns
        for n in range(now.count):
            s = now.column[n]
            factor: float = 1 + 1 / max(now.toward_enu[e, s, 2], 0.05) ** 2
            if now.cn0_dbhz[e, s, now.lead[s]] > 0:
                below_db = min(self._strong_dbhz - now.cn0_dbhz[e, s, now.lead[s]], _WEAKEST_DB)
                factor += 2 * 10.0 ** ((below_db - _WEAK_BELOW_DB) / _WEAK_STEP_DB)
            now.variance_factor[s] = factor
            for band in range(now.bands):
                variance_m2[e, s, band] = _CODE_M**2 * factor


@cython.final
@cython.cclass
class _Clock:
    """The first system's median code, carrier-smoothed so that no rising satellite steps it."""

    _offset_m: float  # from the carrier's clock
    _system: cython.longlong
    _time_ns: cython.longlong  # when that system last set it
    _sorted: Vector

    def __init__(self) -> None:
        self._offset_m, self._system, self._time_ns = np.nan, 0, 0
        self._sorted = np.zeros(SATELLITES_PER_SYSTEM)

    @cython.cfunc
    def step(self, now: Residuals, carrier: SlipDetector, smoothing_m: Floats3) -> float:
        if now.count == 0:
            return np.nan
        e, system = now.epoch, now.satellites[now.column[0]] // _PER_SYSTEM
        count: cython.int = 0
        while count < now.count and now.satellites[now.column[count]] // _PER_SYSTEM == system:
            s = now.column[count]
            self._sorted[count] = now.code_m[e, s, now.lead[s]] + smoothing_m[e, s, now.lead[s]]
            count += 1
        clock_m = lower_median(self._sorted, count)
        phases: cython.int = 0
        for n in range(now.count):
            phases += carrier.has_phase[now.satellites[now.column[n]]]
        if phases == 0:
            return clock_m  # the average waits for the carrier
        lead_m = carrier.clock_m + self._offset_m - clock_m
        elapsed_s = now.seconds_since(self._time_ns)
        if carrier.clock_held:
            missing: cython.bint = system > self._system and elapsed_s < _CLOCK_WINDOW_S
            if missing and fabs(lead_m) < _SYSTEMS_APART_M:
                return clock_m + lead_m  # by the carrier alone, until the first system is back
            if fabs(lead_m) < _CLOCK_STEP_M:
                clock_m += lead_m * exp(-elapsed_s / _CLOCK_WINDOW_S)
        self._offset_m, self._system, self._time_ns = clock_m - carrier.clock_m, system, now.now_ns
        return clock_m


@cython.final
@cython.cclass
class _Rates:
    """How fast the corrections change, from the carrier's last seconds. By satellite number."""

    _range_m: Floats1  # decaying sums of the changes,
    _ionosphere_m: Floats1
    _span_s: Floats1  # and of the time that they took
    _time_ns: Ints1
    _last_troposphere_m: Floats1  # the models, when the satellite last had a phase
    _last_ionosphere_m: Floats1

    def __init__(self) -> None:
        self._range_m, self._ionosphere_m, self._span_s = np.zeros((3, SATELLITE_COUNT))
        self._last_troposphere_m, self._last_ionosphere_m = np.zeros((2, SATELLITE_COUNT))
        self._time_ns = np.zeros(SATELLITE_COUNT, np.int64)

    @cython.cfunc
    def step(
        self, now: Residuals, carrier: SlipDetector, code_rate: Floats3, phase_rate: Floats3
    ) -> None:
        e = now.epoch
        for n in range(now.count):
            s = now.column[n]
            satellite = now.satellites[s]
            keep = exp(-now.seconds_since(self._time_ns[satellite]) / _RATE_WINDOW_S)
            range_m: float = keep * self._range_m[satellite]
            ionosphere_m: float = keep * self._ionosphere_m[satellite]
            span_s: float = keep * self._span_s[satellite]
            if carrier.comparable[satellite] and not isnan(carrier.range_m[satellite]):
                # The atmosphere stays in a correction, so the models' own change is put back.
                range_m += carrier.range_m[satellite]
                range_m += now.troposphere_m[e, s] - self._last_troposphere_m[satellite]
                ionosphere_m += now.ionosphere_m[e, s] - self._last_ionosphere_m[satellite]
                if not isnan(carrier.ionosphere_m[satellite]):
                    ionosphere_m += carrier.ionosphere_m[satellite]
                span_s += carrier.elapsed_s[satellite]
            if carrier.has_phase[satellite]:
                self._last_troposphere_m[satellite] = now.troposphere_m[e, s]
                self._last_ionosphere_m[satellite] = now.ionosphere_m[e, s]
            self._range_m[satellite], self._ionosphere_m[satellite] = range_m, ionosphere_m
            self._span_s[satellite], self._time_ns[satellite] = span_s, now.now_ns
            if span_s >= _RATE_NEEDS_S:
                for band in range(now.bands):
                    delay_m = ionosphere_m * now.dispersion[s, band]
                    code_rate[e, s, band] = -(range_m + delay_m) / span_s
                    phase_rate[e, s, band] = -(range_m - delay_m) / span_s


@cython.final
@cython.cclass
class Tracked:
    """(epochs, satellites, bands), but for the clock."""

    def __init__(self, e: cython.int, s: cython.int, b: cython.int) -> None:
        self.clock_m = floats1(e, 0.0)
        self.smoothing_m = floats3(e, s, b, 0.0)  # to be added to the code
        self.variance_m2 = floats3(e, s, b, np.nan)  # of the code after that
        self.code_rate_m_per_s = floats3(e, s, b, 0.0)  # of the corrections, less the clock's drift
        self.phase_rate_m_per_s = floats3(e, s, b, 0.0)
        # When the lock began, in milliseconds; the epoch itself where there is no phase.
        self.arc = ints3(e, s, b, 0)


@cython.final
@cython.cclass
class Tracker:
    """Takes a station's blocks in order. Its results do not depend on where they were cut."""

    _smooth_code: cython.bint
    _weights: _Weights
    _carrier: SlipDetector
    _hatch: HatchFilter
    _clock: _Clock
    _rates: _Rates

    def __init__(self, *, smooth_code: cython.bint) -> None:
        self._smooth_code = smooth_code
        self._weights, self._carrier, self._hatch = _Weights(), SlipDetector(), HatchFilter()
        self._clock, self._rates = _Clock(), _Rates()

    def follow(self, block: Residuals) -> Tracked:
        tracked = Tracked(len(block.time_ns), len(block.satellites), block.bands)
        carrier = self._carrier
        for e in range(len(block.time_ns)):
            block.turn_to(e)
            self._weights.step(block, tracked.variance_m2)
            carrier.step(block)
            if self._smooth_code:
                self._hatch.step(block, carrier, tracked.smoothing_m, tracked.variance_m2)
            tracked.clock_m[e] = self._clock.step(block, carrier, tracked.smoothing_m)
            self._rates.step(block, carrier, tracked.code_rate_m_per_s, tracked.phase_rate_m_per_s)
            for s in range(len(block.satellites)):
                for band in range(block.bands):
                    tracked.arc[e, s, band] = block.now_ns // 1_000_000
                    if not isnan(block.phase_m[e, s, band]):
                        tracked.arc[e, s, band] = carrier.arc_ms[block.satellites[s], band]
        return tracked
