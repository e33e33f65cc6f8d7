"""The carrier phases: they tie each epoch to the last, unless they have slipped.

Each phase is judged by its normalised innovation against all else that the filter knows: the
satellite's other bands, the other satellites, and the step that Doppler gave.
"""

import cython
import numpy as np
from cython.cimports.libc.math import exp, isnan, sqrt

from dgps.bands import BAND_COUNT
from dgps.estimation.filter.epoch import MAX_SATELLITES
from dgps.signals import SATELLITE_COUNT

if not cython.compiled:
    from dgps.compiled import Floats2, Ints1, Ints2, Vector
    from dgps.estimation.filter.epoch import Epoch
    from dgps.estimation.filter.kalman import Rows
    from dgps.estimation.filter.states import States
    from dgps.estimation.least_squares import lower_median

FREE_M2 = cython.declare(cython.double, 100.0**2)
SLIP_SIGMAS = cython.declare(cython.double, 4.5)
LEAST_SLIP_CYCLES = cython.declare(cython.double, 0.25)  # a slip is half a cycle or more
WILD_M = cython.declare(cython.double, 10.0)  # beyond what the position can explain
SCALE_SAMPLES = cython.declare(cython.double, 60.0)
LEAST_SCALE = cython.declare(cython.double, 0.25)
MOST_SCALE = cython.declare(cython.double, 1e4)
SLIP_WEIGHT = cython.declare(cython.double, 0.05)
SCALE_CAP = cython.declare(cython.double, 2.0)
SLIP_SHARE = cython.declare(cython.double, 0.5)
DRIFT_WINDOW_S = cython.declare(cython.double, 40.0)
LEAST_SQUARES = cython.declare(cython.double, 1.0)
ACTIVITY_S = cython.declare(cython.double, 600.0)
LEAST_ACTIVITY = cython.declare(cython.double, 0.2)
DRIFT_RATIO = cython.declare(cython.double, 7.0)
UNREST_S = cython.declare(cython.double, 1.0)
SLOW_S = cython.declare(cython.double, 60.0)
SLOW_TARGET = cython.declare(cython.double, 1.0)
LEAST_SLOW = cython.declare(cython.double, 1.0)
OTHER_RATIO = cython.declare(cython.double, 1.5)
BANDS_FACTOR = cython.declare(cython.double, 1.0)
BANDS_MEMORY_S = cython.declare(cython.double, 100.0)
LEAST_SHARE = cython.declare(cython.double, 0.045)
RELAPSE_S = cython.declare(cython.double, 20.0)


@cython.final
@cython.cclass
class Carriers:
    def __init__(self, states: States, unrest: Floats2) -> None:
        self._states, self._kalman, self._unrest = states, states.kalman, unrest
        self.started_ns: Ints2 = np.zeros((SATELLITE_COUNT, BAND_COUNT), np.int64)
        self.holding: Ints1 = np.zeros(MAX_SATELLITES, np.int64)  # each satellite's phases in use
        self.slips = 0  # found in this epoch, beyond those that a receiver flagged
        self._arc: Ints2 = np.zeros((SATELLITE_COUNT, BAND_COUNT), np.int64)
        self._slipped_ns: Ints1 = np.zeros(SATELLITE_COUNT, np.int64)
        self._rows: Rows = Rows(MAX_SATELLITES * BAND_COUNT)
        self._satellite, self._band = np.zeros((2, MAX_SATELLITES * BAND_COUNT), np.int64)
        self._values: Vector = np.zeros(MAX_SATELLITES * BAND_COUNT)
        self._variance, self._share = np.zeros((2, MAX_SATELLITES * BAND_COUNT))
        self._waited_s = 0.0
        self._evidence = 5.0
        self._sum, self._squares, self._sum_m, self._count = np.zeros(
            (4, SATELLITE_COUNT, BAND_COUNT)
        )

    @cython.ccall
    def update(self, epoch: Epoch, step_s: float) -> None:
        """With the phases that have an ambiguity."""
        states, kalman, rows = self._states, self._kalman, self._rows
        clocks = 0
        for i in range(epoch.count):
            self.holding[i] = 0
            for b in range(epoch.bands):
                if not isnan(epoch.phase_m[i, b]):
                    clocks = max(clocks, _clock(epoch, i) + 1)
                    kalman.start(states.carrier_clock(_clock(epoch, i)), 0.0, FREE_M2)
                    if epoch.arc[i, b] != self._arc[epoch.satellite[i], b]:
                        kalman.drop(states.ambiguity(epoch.satellite[i], b))
        rows.count = self.slips = 0
        for i in range(epoch.count):
            for b in range(epoch.bands):
                place = kalman.find(states.ambiguity(epoch.satellite[i], b))
                if place >= 0 and not isnan(epoch.phase_m[i, b]):
                    self._add_row(epoch, i, b)
                    rows.add(place, epoch.wavelength_m[i, b])
        for clock in range(clocks):
            self._centre_clock(epoch, clock)

        self._weigh(epoch, step_s)
        self._screen(epoch, step_s)
        self._measure_noise(epoch, step_s)
        self._watch_drift(epoch, step_s)
        for row in range(rows.count):
            if self._share[row] < 0:
                kalman.drop(
                    states.ambiguity(epoch.satellite[self._satellite[row]], self._band[row])
                )

    @cython.cfunc
    def _weigh(self, epoch: Epoch, step_s: float) -> None:
        """A satellite's first phase has a state for its multipath, and weighs in full.

        The others' multipath has none. So each weighs only what it adds to those before it, and
        takes part only now and then, or when it looks wrong.
        """
        kalman, rows, last = self._kalman, self._rows, -1
        wild_m = WILD_M + 5 * sqrt(self._states.position_m2())
        self._waited_s += step_s
        share = min(self._waited_s / BANDS_MEMORY_S, 1.0)
        if share < LEAST_SHARE:
            share = 0.0
        else:
            self._waited_s = 0.0
        for row in range(rows.count):
            i, b = self._satellite[row], self._band[row]
            self._variance[row], self._share[row] = epoch.phase_m2[i, b], 1.0
            if not abs(kalman.residual(rows, row)) < wild_m:
                self._share[row] = -1.0
            elif i == last:
                self._variance[row] += BANDS_FACTOR * epoch.multipath_m2[i, b]
                self._share[row] = min(share, 0.999)
            else:
                last = i
        for row in range(rows.count):
            if self._share[row] > 0:
                kalman.weigh(rows, row, self._share[row] / self._variance[row])
        for row in range(rows.count):
            if 0 <= self._share[row] < 1 and self._sigmas(epoch, row) > SLIP_SIGMAS:
                kalman.weigh(rows, row, 1 / self._variance[row])

    @cython.ccall
    def start_new(self, epoch: Epoch) -> None:
        """A new ambiguity is whatever the filter leaves of its phase, so it adds no information."""
        states, kalman = self._states, self._kalman
        for i in range(epoch.count):
            satellite = epoch.satellite[i]
            for b in range(epoch.bands):
                key = states.ambiguity(satellite, b)
                if isnan(epoch.phase_m[i, b]) or kalman.find(key) >= 0:
                    continue
                clock = kalman.find(states.carrier_clock(_clock(epoch, i)))
                code_clock = kalman.find(states.code_clock(_clock(epoch, i)))
                if kalman.mean[clock] == 0 and code_clock >= 0:
                    # Then GLONASS's ambiguities, whose wavelengths differ, lie near whole numbers.
                    kalman.mean[clock] = kalman.mean[code_clock]
                self._rows.count = 0
                row = self._add_row(epoch, i, b)
                noise_m2 = epoch.phase_m2[i, b] + (
                    BANDS_FACTOR * epoch.multipath_m2[i, b] if b else 0
                )
                kalman.derive(key, self._rows, row, epoch.wavelength_m[i, b], noise_m2)
                self._arc[satellite, b] = epoch.arc[i, b]
                self.started_ns[satellite, b] = epoch.time_ns

    @cython.cfunc
    def _add_row(self, epoch: Epoch, i: cython.int, b: cython.int) -> cython.int:
        """All but the ambiguity."""
        states, rows = self._states, self._rows
        row = rows.begin(epoch.phase_m[i, b])
        states.add_position(rows, epoch, i)
        rows.add(self._kalman.find(states.carrier_clock(_clock(epoch, i))), 1.0)
        rows.add(self._kalman.find(states.wind_up()), epoch.wavelength_m[i, b])
        states.add_errors(rows, epoch, i, -epoch.dispersion[i, b])
        self._satellite[row], self._band[row] = i, b
        return row

    @cython.cfunc
    def _centre_clock(self, epoch: Epoch, clock: cython.int) -> None:
        count = 0
        for row in range(self._rows.count):
            if _clock(epoch, self._satellite[row]) == clock:
                self._values[count] = self._kalman.residual(self._rows, row)
                count += 1
        if count:
            place = self._kalman.find(self._states.carrier_clock(clock))
            self._kalman.mean[place] = lower_median(self._values, count)

    @cython.cfunc
    def _screen(self, epoch: Epoch, step_s: float) -> None:
        """Take back the worst phase until the rest agree."""
        kalman, rows = self._kalman, self._rows
        for _ in range(2 * rows.count):
            worst, most = -1, SLIP_SIGMAS
            for row in range(rows.count):
                if rows.weight[row] > 0 and self._sigmas(epoch, row) > most:
                    worst, most = row, self._sigmas(epoch, row)
            if worst < 0:
                break
            i, b = self._satellite[worst], self._band[worst]
            innovation_m, _spread = kalman.innovation(rows, worst)
            if abs(innovation_m) < LEAST_SLIP_CYCLES * epoch.wavelength_m[i, b]:
                self._variance[worst] = innovation_m**2  # a reflection, which may pass
                kalman.weigh(rows, worst, self._share[worst] / self._variance[worst])
            else:
                kalman.weigh(rows, worst, 0.0)
                following = worst + 1
                if (
                    self._share[worst] == 1
                    and following < rows.count
                    and self._satellite[following] == i
                    and self._share[following] >= 0
                ):
                    self._share[following] = 1.0
                    kalman.weigh(rows, following, 1 / self._variance[following])
                self._share[worst] = -1.0
                self.slips += 1
            # A satellite that is at fault again and again is drifting, and may not pull the fix.
            satellite = epoch.satellite[i]
            since_s = abs(epoch.time_ns - self._slipped_ns[satellite]) * 1e-9
            if 0 < since_s < RELAPSE_S:
                drift_m2_per_s = min(innovation_m**2, 0.05**2) / max(since_s, 1.0)
                self._unrest[satellite, b] = max(self._unrest[satellite, b], drift_m2_per_s)
            self._slipped_ns[satellite] = epoch.time_ns

        satellites = 0
        for row in range(rows.count):
            if self._share[row] >= 0:
                satellites += 0 if self.holding[self._satellite[row]] else 1
                self.holding[self._satellite[row]] += 1
        # After a slip, too few are left to say whose it was; or they agree only by chance.
        if self.slips and (
            satellites < 4 + min(self.slips, 3) or self.slips > SLIP_SHARE * rows.count
        ):
            for row in range(rows.count):
                kalman.weigh(rows, row, 0.0)
                self.holding[self._satellite[row]], self._share[row] = 0, -1.0

    @cython.cfunc
    def _sigmas(self, epoch: Epoch, row: cython.int) -> float:
        innovation_m, spread_m2 = self._kalman.innovation(self._rows, row)
        noise_m2: float = self._variance[row]
        return abs(innovation_m) / sqrt(noise_m2 + max(spread_m2, 0.0))

    @cython.cfunc
    def _watch_drift(self, epoch: Epoch, step_s: float) -> None:
        """Innovations that keep their sign show a slow error that the model has no room for."""
        keep = exp(-step_s / max(DRIFT_WINDOW_S, 4 * step_s))
        total: float = 0.0
        count: float = 0.0
        spread: float = 0.0
        others: float = 0.0
        for row in range(self._rows.count):
            i, b = self._satellite[row], self._band[row]
            satellite = epoch.satellite[i]
            if self._share[row] < 0:
                continue
            innovation_m, spread_m2 = self._kalman.innovation(self._rows, row)
            if spread_m2 > 0.01:
                continue
            sigmas = innovation_m / sqrt(self._variance[row] + max(spread_m2, 0.0))
            self._sum[satellite, b] = keep * self._sum[satellite, b] + sigmas
            self._squares[satellite, b] = keep**2 * self._squares[satellite, b] + max(
                sigmas**2, LEAST_SQUARES
            )
            self._sum_m[satellite, b] = keep * self._sum_m[satellite, b] + innovation_m
            self._count[satellite, b] = keep * self._count[satellite, b] + 1
            ratio = self._sum[satellite, b] ** 2 / self._squares[satellite, b]
            if self._share[row] == 1:
                total, count = total + min(ratio, 6.0), count + 1
            else:
                if epoch.source[i] == 2:
                    walk_m2 = (
                        epoch.ionosphere_m2[i] * epoch.obliquity[i] ** 2 * 0.4 * 2 * 100 / 3600
                    )
                    part = walk_m2 / (walk_m2 + self._variance[row])
                    spread, others = spread + part * (min(sigmas**2, 6.0) - 1), others + 1
                # a lasting sign is expected of these, so only its size counts
                ratio = (self._sum[satellite, b] / self._count[satellite, b]) ** 2 * OTHER_RATIO
            if ratio > DRIFT_RATIO:
                mean_m = self._sum_m[satellite, b] / self._count[satellite, b]
                self._unrest[satellite, b] = max(self._unrest[satellite, b], mean_m**2 / UNREST_S)
        if others:
            epoch.activity *= exp(min(step_s / ACTIVITY_S, 0.2) * 4 * spread / others)
            epoch.activity = min(max(epoch.activity, LEAST_ACTIVITY), 100.0)
        if count:
            gain = min(step_s / SLOW_S, 0.05) * min(count / 10, 1.0)
            epoch.slow_scale *= exp(gain * (total / count - SLOW_TARGET))
            epoch.slow_scale = min(max(epoch.slow_scale, LEAST_SLOW), 100.0)

    @cython.cfunc
    def _measure_noise(self, epoch: Epoch, step_s: float) -> None:
        """This receiver's and this site's own scale, from the phases that others can check."""
        count: float = self.slips * SLIP_WEIGHT
        total = SCALE_CAP * count
        for row in range(self._rows.count):
            weight = self._rows.weight[row]
            checked = 1 - weight * self._kalman.spread(self._rows, row)
            if self._share[row] == 1 and checked > 0.01:
                total += checked * min(self._sigmas(epoch, row), SCALE_CAP)
                count += checked
        if epoch.phase_scale > 100:
            epoch.phase_scale *= 1 - min(step_s / 100, 0.5)
        if count > 0:
            fresh = min(step_s, 1.0) * min(count / 5, 1.0)
            self._evidence = min(self._evidence + fresh, SCALE_SAMPLES)
            epoch.phase_scale *= 1 + ((total / count / 0.78) ** 2 - 1) * fresh / self._evidence
            epoch.phase_scale = min(max(epoch.phase_scale, LEAST_SCALE), MOST_SCALE)


@cython.cfunc
def _clock(epoch: Epoch, i: cython.int) -> cython.int:
    """A range correction is not applied to the phase."""
    clock: cython.int = epoch.clock[i] if epoch.source[i] == 2 else 0
    return clock
