"""Finding a base's cycle slips: which carrier phases can be trusted since they were last seen.

Each phase is remembered less the receiver's clock, as the carriers of all satellites tell it. So
a satellite that missed some epochs is compared with the rest like any other: a gap is not a slip.
"""

import cython
import numpy as np
from cython.cimports.libc.math import fabs, isnan, sqrt

from dgps.bands import BAND_COUNT
from dgps.estimation.least_squares import FAULT_SIGMAS
from dgps.signals import SATELLITE_COUNT

if not cython.compiled:
    from dgps.compiled import ConstInts2
    from dgps.estimation.least_squares import LeastSquares, lower_median
    from dgps.estimation.model import View
    from dgps.estimation.room import floats1, floats3, ints1
    from dgps.estimation.signal_grid import SignalGrid

MAX_GAP_S = 300.0  # between two epochs; across more, no lock is trusted
_MAX_GAP_S = cython.declare(cython.double, MAX_GAP_S)
# A signal may be missing for this long while others arrive. By then the test that follows has
# grown too wide to notice a slip of one cycle.
_MAX_OUTAGE_S = cython.declare(cython.double, 90.0)
_FAULT_SIGMAS = cython.declare(cython.double, FAULT_SIGMAS)
_PHASE_M = cython.declare(cython.double, 0.002)  # noise and multipath, before the variance factor
_BANDS_APART_M = cython.declare(cython.double, 0.04)  # one cycle on both L1 and L2 makes 5.4 cm
_IONOSPHERE_M_PER_S = cython.declare(cython.double, 0.001)  # one sigma, in an active hour
_CLOCK_M2_PER_S = cython.declare(cython.double, 0.008**2)  # the wander of poorer clocks in orbit
_NAN = cython.declare(cython.double, np.nan)


@cython.final
@cython.cclass
class Residuals:
    """A block's code and phase, observed minus predicted, read one epoch at a time."""

    def __init__(self, grid: SignalGrid, view: View, iod: ConstInts2) -> None:
        e, s, b = grid.code_m.shape[0], grid.code_m.shape[1], grid.code_m.shape[2]
        self.code_m, self.phase_m = floats3(e, s, b, _NAN), floats3(e, s, b, _NAN)  # to be filled
        self.iod = iod
        self.satellites, self.time_ns, self.signal = grid.satellites, grid.time_ns, grid.signal
        self.lost_lock, self.half_cycle = grid.lost_lock, grid.half_cycle
        self.dispersion, self.cn0_dbhz = grid.dispersion, grid.cn0_dbhz
        self.troposphere_m, self.ionosphere_m = view.troposphere_m, view.ionosphere_m
        self.toward_enu = view.toward_enu
        self.bands: cython.int = b
        # Of the present epoch:
        self.epoch = self.now_ns = 0
        self.count = 0  # satellites in view
        self.column = ints1(s, 0)  # the first `count` are theirs
        self.lead = ints1(s, 0)  # by column: the first band with code
        self.variance_factor = floats1(s, 1.0)  # by column; the caller fills it

    @cython.ccall
    def turn_to(self, epoch: cython.longlong) -> None:
        self.epoch, self.now_ns, self.count = epoch, self.time_ns[epoch], 0
        for s in range(len(self.satellites)):
            for band in range(self.bands):
                if not isnan(self.code_m[epoch, s, band]):
                    self.column[self.count], self.lead[s] = s, band
                    self.count += 1
                    break

    @cython.ccall
    def seconds_since(self, time_ns: cython.longlong) -> float:
        return fabs((self.now_ns - time_ns) * 1e-9)


@cython.final
@cython.cclass
class SlipDetector:
    """Three tests: the receiver's word, a band against the others, a satellite against the rest.

    All arrays are by satellite number. After `step` the public ones hold for those in view.
    """

    def __init__(self) -> None:
        self.clock_m = 0.0  # the receiver's, up to a constant
        self.clock_since_ns = 0  # that constant has held since then
        self.clock_held = False  # some carrier has tied this epoch to the past
        self.clock_checked = False  # several have, and they agree
        # The change since the satellite last had a phase, `elapsed_s` ago, beyond the model and
        # the clock. NaN where no lock was held.
        self.range_m = np.full(SATELLITE_COUNT, np.nan)  # the part that all bands share
        self.ionosphere_m = np.full(SATELLITE_COUNT, np.nan)  # on L1; NaN with only one band
        self.elapsed_s = np.zeros(SATELLITE_COUNT)
        self.comparable = np.zeros(SATELLITE_COUNT, bool)  # False across a change of ephemeris
        self.has_phase = np.zeros(SATELLITE_COUNT, bool)
        self.arc_ms = np.zeros((SATELLITE_COUNT, BAND_COUNT), np.int64)  # when each lock began

        self._phase_m = np.full((SATELLITE_COUNT, BAND_COUNT), np.nan)  # NaN: no lock
        self._change_m = np.full((SATELLITE_COUNT, BAND_COUNT), np.nan)
        self._lock = np.zeros((SATELLITE_COUNT, BAND_COUNT), np.int64)  # signal and half cycle
        self._phase_ns = np.zeros((SATELLITE_COUNT, BAND_COUNT), np.int64)
        self._carrier_ns = np.zeros(SATELLITE_COUNT, np.int64)  # the latest of those
        self._iod = np.full(SATELLITE_COUNT, -1)
        self._white_m2 = np.zeros(SATELLITE_COUNT)
        self._last_ns = 0
        self._fit = LeastSquares(SATELLITE_COUNT, 1)
        self._rows = np.zeros(SATELLITE_COUNT, np.int64)  # the satellite of each row of the fit
        self._sorted = np.zeros(SATELLITE_COUNT)

    @cython.ccall
    def step(self, now: Residuals) -> None:
        self._heed_flags(now)
        for n in range(now.count):
            self._compare_bands(now, now.column[n])
            self._split(now, now.column[n])
        self._compare_satellites(now)
        self._follow_clock(now)
        for n in range(now.count):
            self._remember(now, now.column[n])
        self._last_ns = now.now_ns

    @cython.cfunc
    def _heed_flags(self, now: Residuals) -> None:
        """Also of a satellite that has no orbit just now, since a flag is raised only once."""
        for s in range(len(now.satellites)):
            for band in range(now.bands):
                if now.lost_lock[now.epoch, s, band]:
                    self._phase_m[now.satellites[s], band] = _NAN

    @cython.cfunc
    def _compare_bands(self, now: Residuals, s: cython.longlong) -> None:
        """Each band's change, the clock's included. Bands that part company have slipped."""
        e, satellite = now.epoch, now.satellites[s]
        self.comparable[satellite] = now.iod[e, s] == self._iod[satellite]
        self.elapsed_s[satellite] = now.seconds_since(self._carrier_ns[satellite])
        self.has_phase[satellite] = False
        lead_m = _NAN
        for band in range(now.bands):
            self._change_m[satellite, band] = _NAN
            if isnan(now.phase_m[e, s, band]):
                continue
            self.has_phase[satellite] = True
            then_ns = self._phase_ns[satellite, band]
            limit_s = _MAX_GAP_S if then_ns == self._last_ns else _MAX_OUTAGE_S
            same_lock: cython.bint = self._lock[satellite, band] == _lock_of(now, s, band)
            if same_lock and now.seconds_since(then_ns) <= limit_s:
                change_m = now.phase_m[e, s, band] - self._phase_m[satellite, band]
                self._change_m[satellite, band] = change_m
                if isnan(lead_m) and then_ns == self._carrier_ns[satellite]:
                    lead_m = change_m

        slipped: cython.bint = isnan(lead_m)
        for band in range(now.bands):
            then_ns = self._phase_ns[satellite, band]
            limit_m = _BANDS_APART_M + _PHASE_M * sqrt(now.variance_factor[s])
            limit_m += _FAULT_SIGMAS * _IONOSPHERE_M_PER_S * now.seconds_since(then_ns)
            if fabs(self._change_m[satellite, band] - lead_m) > limit_m:
                # A band that has been away takes the blame alone. Otherwise it may be either.
                self._change_m[satellite, band] = _NAN
                slipped = slipped or then_ns == self._carrier_ns[satellite]
        if slipped:
            for band in range(now.bands):
                self._change_m[satellite, band] = _NAN

    @cython.cfunc
    def _split(self, now: Residuals, s: cython.longlong) -> None:
        """Fit Δφ = Δρ − μ·ΔI over the bands, where μ is the dispersion. With one, Δρ is its Δφ."""
        satellite = now.satellites[s]
        self.range_m[satellite] = self.ionosphere_m[satellite] = _NAN
        bands: cython.int = 0
        sum_m: float = 0.0
        sum_mu: float = 0.0
        for band in range(now.bands):
            if not isnan(self._change_m[satellite, band]):
                bands += 1
                sum_m += self._change_m[satellite, band]
                sum_mu += now.dispersion[s, band]
        if bands == 0:
            return
        self.range_m[satellite] = sum_m / bands
        spread: float = 0.0
        product_m: float = 0.0
        for band in range(now.bands):
            if not isnan(self._change_m[satellite, band]):
                apart = now.dispersion[s, band] - sum_mu / bands
                spread += apart * apart
                product_m += apart * (self._change_m[satellite, band] - sum_m / bands)
        if spread >= 0.05:  # neighbours such as E5a and E5b tell nothing of the ionosphere
            self.ionosphere_m[satellite] = -product_m / spread
            self.range_m[satellite] += self.ionosphere_m[satellite] * sum_mu / bands

    @cython.cfunc
    def _compare_satellites(self, now: Residuals) -> None:
        """One whose change stands apart from the rest has slipped."""
        fit = self._fit
        fit.ranges = 0
        for n in range(now.count):
            s = now.column[n]
            satellite = now.satellites[s]
            if self.comparable[satellite] and not isnan(self.range_m[satellite]):
                elapsed_s = self.elapsed_s[satellite]
                variance_m2: float = _white_m2(now, s) + self._white_m2[satellite]
                variance_m2 += _CLOCK_M2_PER_S * elapsed_s
                if isnan(self.ionosphere_m[satellite]):
                    variance_m2 += (_IONOSPHERE_M_PER_S * elapsed_s) ** 2
                row = fit.ranges
                fit.design[row, 0], fit.weight[row] = 1.0, 1 / variance_m2
                fit.misfit[row], self._rows[row] = self.range_m[satellite], satellite
                fit.ranges += 1
        fit.solve()
        fit.exclude_faults()
        # After several slips, the few satellites that still agree may do so by chance.
        agree: cython.bint = fit.redundancy >= min(fit.ranges - fit.used, 3)
        agree = agree and fit.squares <= _FAULT_SIGMAS**2 * max(fit.redundancy, 1)
        for row in range(fit.ranges):
            if fit.weight[row] == 0 or not agree:
                self.range_m[self._rows[row]] = self.ionosphere_m[self._rows[row]] = _NAN
        self.clock_checked = agree and fit.redundancy > 0

    @cython.cfunc
    def _follow_clock(self, now: Residuals) -> None:
        """What all have in common. The median ignores a satellite that drifts."""
        held: cython.int = 0
        for n in range(now.count):
            self._sorted[held] = self.range_m[now.satellites[now.column[n]]]
            held += not isnan(self._sorted[held])
        self.clock_held = held > 0
        if self.clock_held:
            self.clock_m = lower_median(self._sorted, held)
        else:
            self.clock_since_ns = now.now_ns

    @cython.cfunc
    def _remember(self, now: Residuals, s: cython.longlong) -> None:
        e, satellite = now.epoch, now.satellites[s]
        self.range_m[satellite] -= self.clock_m
        range_m, ionosphere_m = self.range_m[satellite], self.ionosphere_m[satellite]
        self._iod[satellite] = now.iod[e, s]
        if not self.has_phase[satellite] and self.comparable[satellite]:
            return
        self._carrier_ns[satellite], self._white_m2[satellite] = now.now_ns, _white_m2(now, s)
        for band in range(now.bands):
            if isnan(now.phase_m[e, s, band]):  # it follows the others, and loses lock with them
                delay_m = 0.0 if isnan(ionosphere_m) else ionosphere_m * now.dispersion[s, band]
                self._phase_m[satellite, band] += range_m - delay_m
                continue
            if isnan(range_m + self._change_m[satellite, band]):
                self.arc_ms[satellite, band] = now.now_ns // 1_000_000
            self._phase_m[satellite, band] = now.phase_m[e, s, band] - self.clock_m
            self._lock[satellite, band] = _lock_of(now, s, band)
            self._phase_ns[satellite, band] = now.now_ns


@cython.cfunc
def _lock_of(now: Residuals, s: cython.longlong, band: cython.int) -> cython.longlong:
    lock: cython.longlong = 2 * now.signal[now.epoch, s, band] + now.half_cycle[now.epoch, s, band]
    return lock


@cython.cfunc
def _white_m2(now: Residuals, s: cython.longlong) -> float:
    """Of a range from two bands, which has three times the noise of one."""
    variance_m2: float = (3 * _PHASE_M) ** 2 * now.variance_factor[s]
    return variance_m2
