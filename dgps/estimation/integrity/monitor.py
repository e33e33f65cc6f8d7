"""A base checks itself: is each satellite sound, and is the antenna where it is said to be?

Both show in observed minus predicted. An epoch that does not fit is explained in two ways, with
the antenna held and with it free, and the cheaper explanation names the faulty satellites. The
others then give the antenna's offset. One that lasts is doubtful, and a vast one is gross at once.
"""

import cython
import numpy as np
from cython.cimports.libc.math import exp, fabs, isnan, sqrt
from numpy.typing import ArrayLike

from dgps.bands import BAND_COUNT
from dgps.estimation.integrity.verdict import Finding, Verdict
from dgps.geodesy import enu_axes
from dgps.navigation import Navigation
from dgps.signals import GLONASS, SATELLITE_COUNT, SATELLITES_PER_SYSTEM

if not cython.compiled:
    from dgps.compiled import Bools2, Floats2, Floats3, Ints1, Vector
    from dgps.estimation.corrections.base import Corrections
    from dgps.estimation.integrity.snapshot import FreeFix, RangeFit

FAULT_HOLD_S = 30.0
FAULT_M = cython.declare(cython.double, 20.0)  # the first band must be this far out
FAULT_SIGMAS = cython.declare(cython.double, 8.0)
CHECK_NS = cython.declare(cython.longlong, 950_000_000)  # a faster base is sampled
NEVER_NS = cython.declare(cython.longlong, -(10**18))

# The sigmas of a range, beside those of its orbit and its noise.
BANDS_M = cython.declare(cython.double, 1.5)  # biases between two bands, magnified
GLONASS_M = cython.declare(cython.double, 2.0)  # a receiver delays each channel differently
# What the ionosphere's model leaves on one band, as shares of its delay: over the whole sky, and
# for each satellite. With no terms the model is its night, and a tropical day is ten times that.
SKY_SHARE = cython.declare(cython.double, 0.2)
OWN_SHARE = cython.declare(cython.double, 0.2)
UNMODELLED_SKY_SHARE = cython.declare(cython.double, 4.0)
UNMODELLED_OWN_SHARE = cython.declare(cython.double, 1.2)

# The limits on an offset lie above the worst fix of a sound base at a solar maximum.
LEVEL_M = cython.declare(cython.double, 10.0)
HEIGHT_M = cython.declare(cython.double, 16.0)
ONE_BAND_M = cython.declare(cython.double, 3.0)  # more, if a third of the ranges have one band
LIMIT_SIGMAS = cython.declare(cython.double, 3.0)
# An offset is then judged by its share of the limit.
CLEAR_SHARE = cython.declare(cython.double, 0.7)  # one near the limit must not switch on and off
LASTING_GROSS_SHARE = cython.declare(cython.double, 1.5)
GROSS_SHARE = cython.declare(cython.double, 2.5)
MEAN_S = cython.declare(cython.double, 10.0)
LASTING_S = cython.declare(cython.double, 15.0)
LASTING_EPOCHS = cython.declare(cython.double, 3.0)

NEARBY_M = cython.declare(cython.double, 1000.0)  # ranges are linear in an offset this small
NEARBY_M2 = cython.declare(cython.double, 1e9)  # a prior that says nothing of such an offset
UNFIT_SIGMAS = cython.declare(cython.double, 10.0)
MOVE_COST = cython.declare(cython.double, 16.0)  # as much as one range left out
BANDS_APART = cython.declare(cython.double, 0.2)  # closer bands tell nothing of the ionosphere
IONOSPHERE = cython.declare(cython.int, 3)  # its place among the fit's unknowns

SOUND = cython.declare(cython.int, Finding.SOUND)
DOUBTFUL = cython.declare(cython.int, Finding.DOUBTFUL)
GROSS = cython.declare(cython.int, Finding.GROSS)
TIME_TAGS = cython.declare(cython.int, Finding.TIME_TAGS)
PER_SYSTEM = cython.declare(cython.int, SATELLITES_PER_SYSTEM)
BANDS = cython.declare(cython.int, BAND_COUNT)
GLONASS_SYSTEM = cython.declare(cython.int, GLONASS)


@cython.final
@cython.cclass
class Monitor:
    """Takes a `Base`'s blocks in order. Make it with that base's `navigation` and position."""

    def __init__(self, navigation: Navigation, ecef_m: ArrayLike) -> None:
        self._navigation = navigation
        self._ecef_m: Vector = np.array(ecef_m, float)
        self._axes: Floats2 = enu_axes(ecef_m).copy()
        self._fit, self._free = RangeFit(), FreeFix()
        self._finding, self._checked_ns, self._fixed_ns = SOUND, NEVER_NS, NEVER_NS
        self._fault_ns: Ints1 = np.full(SATELLITE_COUNT, NEVER_NS)
        # The epoch's own offset and the limit on it: east, north and up.
        self._offset_m: Vector = np.zeros(3)
        self._limit_m: Vector = np.ones(3)
        # The recent mean offset, the sum of its weights, and how long it has been over the limit.
        self._mean_m: Vector = np.full(3, np.nan)
        self._weight: Vector = np.zeros(3)
        self._epochs = self._over_s = 0.0
        # By row of the fit: the misfit on the first band alone, and the group of that band.
        self._first_m: Vector = np.zeros(SATELLITE_COUNT)
        self._first_group: Ints1 = np.zeros(SATELLITE_COUNT, np.int64)

    def check(self, corrections: Corrections) -> Verdict:
        self._load(corrections)
        time_ns: Ints1 = corrections.grid.time_ns
        epochs, hold_ns = len(time_ns), cython.cast(cython.longlong, FAULT_HOLD_S * 1e9)
        findings, faults = (
            np.empty(epochs, np.int64),
            np.empty((epochs, len(self._satellites)), bool),
        )
        offsets_m, tag_errors_s = np.empty((epochs, 3)), np.empty(epochs)
        finding: Ints1 = findings
        faulty: Bools2 = faults
        offset_m: Floats2 = offsets_m
        tag_error_s: Vector = tag_errors_s
        for epoch in range(epochs):
            now_ns = time_ns[epoch]
            if not 0 <= now_ns - self._checked_ns < CHECK_NS:
                self._step(epoch, now_ns)
            finding[epoch], tag_error_s[epoch] = self._finding, self._free.tag_error_s
            for axis in range(3):
                offset_m[epoch, axis] = self._mean_m[axis]
            for column in range(len(self._satellites)):
                faulty[epoch, column] = now_ns - self._fault_ns[self._satellites[column]] <= hold_ns
        return Verdict(findings, faults, offsets_m, tag_errors_s)

    @cython.cfunc
    def _load(self, corrections: Corrections) -> None:
        grid, view = corrections.grid, corrections.view
        self._modelled = self._navigation.klobuchar is not None
        self._satellites: Ints1 = grid.satellites
        self._dispersion: Floats2 = grid.dispersion
        self._correction_m: Floats3 = corrections.code_m
        self._variance_m2: Floats3 = corrections.variance_m2
        self._orbit_sigma_m: Floats2 = corrections.states.sigma_m
        self._toward_enu: Floats3 = view.toward_enu
        self._troposphere_m: Floats2 = view.troposphere_m
        self._ionosphere_m: Floats2 = view.ionosphere_m
        self._free.load(grid, corrections.states)

    @cython.cfunc
    def _step(self, epoch: cython.int, time_ns: cython.longlong) -> None:
        """An epoch without a fix changes nothing."""
        self._gather(epoch)
        if self._fit.count + self._below_horizon == 0:
            return
        self._checked_ns = time_ns
        fixed = self._fix_nearby(time_ns)
        if self._far or self._free.tags_wrong:
            fixed = self._fix_afar(epoch) or (fixed and self._share(self._offset_m) < GROSS_SHARE)
        if self._free.tags_wrong:
            self._finding, self._epochs = TIME_TAGS, 0.0
        elif fixed:
            self._judge(time_ns)

    @cython.cfunc
    def _gather(self, epoch: cython.int) -> None:
        """One range a satellite: from two bands where it has them, else from one."""
        self._fit.count = 0
        self._one_band = self._below_horizon = 0
        for column in range(len(self._satellites)):
            self._below_horizon += self._toward_enu[epoch, column, 2] < -0.1
            first: cython.int = -1
            second: cython.int = -1
            for band in range(self._correction_m.shape[2]):
                if isnan(self._correction_m[epoch, column, band]):
                    continue
                if first < 0:
                    first = second = band
                elif self._dispersion[column, band] > self._dispersion[column, first] + BANDS_APART:
                    second = band
                    break
            if first >= 0:
                self._add_satellite(epoch, column, first, second)

    @cython.cfunc
    def _add_satellite(
        self, epoch: cython.int, column: cython.int, first: cython.int, second: cython.int
    ) -> None:
        fit, system = self._fit, self._satellites[column] // PER_SYSTEM
        misfit_m = self._first_m[fit.count] = self._misfit_m(epoch, column, first)
        self._first_group[fit.count] = group = BANDS * system + first
        noise_m2 = self._variance_m2[epoch, column, first]
        ionosphere_m = self._ionosphere_m[epoch, column] * self._dispersion[column, first]
        if second == first:
            self._one_band += 1
            model_m = 1.0 + ionosphere_m * (OWN_SHARE if self._modelled else UNMODELLED_OWN_SHARE)
        else:  # IS-GPS-200, 20.3.3.3.3.3: the second band takes the ionosphere out
            gain = 1 / (self._dispersion[column, second] / self._dispersion[column, first] - 1)
            misfit_m += gain * (misfit_m - self._misfit_m(epoch, column, second))
            noise_m2 *= (1 + gain) * (1 + gain) + gain * gain
            model_m, ionosphere_m = BANDS_M, 0.0
        variance_m2 = noise_m2 + model_m**2 + self._orbit_sigma_m[epoch, column] ** 2
        if system == GLONASS_SYSTEM:
            variance_m2 += GLONASS_M * GLONASS_M
        row = fit.add(column, BANDS * group + second, misfit_m, sqrt(variance_m2))
        for axis in range(3):
            fit.design[row, axis] = -self._toward_enu[epoch, column, axis]
        fit.design[row, IONOSPHERE] = ionosphere_m

    @cython.cfunc
    def _misfit_m(self, epoch: cython.int, column: cython.int, band: cython.int) -> float:
        """Observed minus predicted, with the atmosphere's models."""
        ionosphere_m = self._ionosphere_m[epoch, column] * self._dispersion[column, band]
        delay_m: float = self._troposphere_m[epoch, column] + ionosphere_m
        correction_m: float = self._correction_m[epoch, column, band]
        return -correction_m - delay_m

    @cython.cfunc
    def _fix_nearby(self, time_ns: cython.longlong) -> cython.bint:
        """Sets the offset and its limit, or `_far` if the stated position is no place to start."""
        fit = self._fit
        self._solve(True)
        self._take_offset()
        fixed: cython.bint = fit.redundancy >= 0
        free_cost = fit.cost()
        distance_m2 = self._offset_m[0] ** 2 + self._offset_m[1] ** 2 + self._offset_m[2] ** 2
        self._far = self._below_horizon >= 2 or distance_m2 > NEARBY_M * NEARBY_M
        self._far = self._far or fit.scatter() > UNFIT_SIGMAS
        if fit.dropped or free_cost > MOVE_COST or self._share(self._offset_m) > CLEAR_SHARE:
            self._solve(False)
            if fit.dropped and fit.cost() <= free_cost + MOVE_COST and self._below_horizon < 2:
                self._far = fit.scatter() > UNFIT_SIGMAS
                if not self._far:
                    self._mark_faults(time_ns)
                    fit.forget_dropped()
                    self._solve(True)
                    self._take_offset()
                    fixed = fit.redundancy >= 0
            elif not self._far:
                self._solve(True)
                self._mark_faults(time_ns)
        return fixed

    @cython.cfunc
    def _solve(self, free: cython.bint) -> None:
        sky_share = SKY_SHARE if self._modelled else UNMODELLED_SKY_SHARE
        self._fit.solve(NEARBY_M2 * free, sky_share * sky_share, 3 * free, 1)

    @cython.cfunc
    def _take_offset(self) -> None:
        fit = self._fit
        # Ranges that disagree with each other, as under trees, prove less than their sigmas claim.
        unrest = max(fit.cost() / max(fit.redundancy, 3), 1.0)
        more_m = ONE_BAND_M if 3 * self._one_band > fit.count else 0.0
        for axis in range(3):
            sigma_m = sqrt(fabs(fit.covariance[axis, axis]) * unrest)
            least_m = more_m + (HEIGHT_M if axis == 2 else LEVEL_M)
            self._offset_m[axis] = fit.answer[axis]
            self._limit_m[axis] = max(least_m, LIMIT_SIGMAS * sigma_m)

    @cython.cfunc
    def _mark_faults(self, time_ns: cython.longlong) -> None:
        """A satellite is faulty only if its first band is: a second one may have locked falsely."""
        fit = self._fit
        for row in range(fit.count):
            if fit.weight[row] > 0 or fit.sigmas_off(row) < FAULT_SIGMAS:
                continue
            usual_m, others = 0.0, 0.0
            for other in range(fit.count):
                if fit.weight[other] and self._first_group[other] == self._first_group[row]:
                    usual_m += self._first_band_residual_m(other)
                    others += 1
            if others and fabs(self._first_band_residual_m(row) - usual_m / others) > FAULT_M:
                self._fault_ns[self._satellites[fit.column[row]]] = time_ns

    @cython.cfunc
    def _first_band_residual_m(self, row: cython.int) -> float:
        residual_m: float = self._first_m[row]
        for axis in range(3):
            residual_m -= self._fit.design[row, axis] * self._fit.answer[axis]
        return residual_m

    @cython.cfunc
    def _fix_afar(self, epoch: cython.int) -> cython.bint:
        """Whether a fix from nothing puts the antenna far away; if so, that is the offset."""
        free = self._free
        free.step(epoch)
        distance_m2 = 0.0
        for axis in range(3):
            distance_m2 += (free.ecef_m[axis] - self._ecef_m[axis]) ** 2
        if not free.solved or distance_m2 < NEARBY_M * NEARBY_M / 4:
            return False
        for axis in range(3):
            self._offset_m[axis], self._limit_m[axis] = 0.0, free.limit_m()
            for along in range(3):
                moved_m = free.ecef_m[along] - self._ecef_m[along]
                self._offset_m[axis] += self._axes[axis, along] * moved_m
        return True

    @cython.cfunc
    def _share(self, offset_m: Vector) -> float:
        squares = 0.0
        for axis in range(3):
            squares += (offset_m[axis] / self._limit_m[axis]) ** 2
        return sqrt(squares)

    @cython.cfunc
    def _judge(self, time_ns: cython.longlong) -> None:
        """Take the epoch's offset into the recent mean, and that into the finding."""
        interval_s = fabs(cython.cast(cython.double, time_ns - self._fixed_ns)) / 1e9
        self._fixed_ns = time_ns
        jump = 0.0
        for axis in range(3):
            jump += ((self._offset_m[axis] - self._mean_m[axis]) / self._limit_m[axis]) ** 2
        # After a jump the mean would only tell where the antenna was.
        keep = exp(-interval_s / MEAN_S) if jump < GROSS_SHARE**2 and self._epochs else 0.0
        self._epochs, squares = keep * self._epochs + 1, 0.0
        for axis in range(3):
            weight = 1 / self._limit_m[axis] ** 2
            before = keep * self._weight[axis]
            moment = weight * self._offset_m[axis] + (before * self._mean_m[axis] if keep else 0.0)
            self._weight[axis] = before + weight
            self._mean_m[axis] = moment / self._weight[axis]
            squares += self._mean_m[axis] * moment / self._epochs
        share = sqrt(squares)

        step_s = min(interval_s, LASTING_S / LASTING_EPOCHS)
        self._over_s = self._over_s + step_s if share > 1 else 0.0
        lasting = self._over_s >= LASTING_S
        if share > (LASTING_GROSS_SHARE if lasting else GROSS_SHARE):
            self._finding = GROSS
        elif share < CLEAR_SHARE or self._finding == TIME_TAGS:
            self._finding = SOUND
        elif (lasting and self._finding == SOUND) or (self._finding == GROSS and share < 1):
            self._finding = DOUBTFUL
