"""The carrier phases: they tie each epoch to the last, unless they have slipped.

Each phase is judged by its normalised innovation against all else that the filter knows: the
satellite's other bands, the other satellites, and the step that Doppler gave.

A satellite's first phase has a state for its multipath, and weighs in full. The others' multipath
has none, so each weighs only what it adds to those before it, and only every few seconds.
"""

import cython
import numpy as np
from cython.cimports.libc.math import isnan, sqrt

from dgps.bands import BAND_COUNT
from dgps.estimation.filter.epoch import MAX_SATELLITES
from dgps.estimation.noise import NOISE
from dgps.signals import SATELLITE_COUNT

if not cython.compiled:
    from dgps.compiled import IntVector
    from dgps.estimation.filter.epoch import Epoch
    from dgps.estimation.filter.kalman import Kalman, Rows
    from dgps.estimation.filter.phase_meter import PhaseMeter
    from dgps.estimation.filter.states import States
    from dgps.estimation.least_squares import lower_median

FREE_M2 = cython.declare(cython.double, 100.0**2)
SLIP_SIGMAS = cython.declare(cython.double, 4.0)
LEAST_SLIP_CYCLES = cython.declare(cython.double, 0.25)  # a slip is half a cycle or more
WILD_M = cython.declare(cython.double, 10.0)  # beyond what the position can explain
OTHERS_EVERY_S = cython.declare(cython.double, 4.5)
OLD_S = cython.declare(cython.double, NOISE.old_correction_s)

# A row's role.
SLIPPED = cython.declare(cython.int, 0)
FIRST = cython.declare(cython.int, 1)
OTHER = cython.declare(cython.int, 2)


@cython.final
@cython.cclass
class Carriers:
    def __init__(self, states: States, meter: PhaseMeter) -> None:
        self._states, self._kalman, self._meter = states, states.kalman, meter
        # When each ambiguity began, and in which of the receivers' arcs.
        self.started_ns, self._arc = np.zeros((2, SATELLITE_COUNT, BAND_COUNT), np.int64)
        self.holding: IntVector = np.zeros(MAX_SATELLITES, np.int64)  # 1: its carrier has held
        self._before: Kalman = Kalman(0)
        size = MAX_SATELLITES * BAND_COUNT
        self._rows: Rows = Rows(size)
        self._satellite, self._band, self._role = np.zeros((3, size), np.int64)
        self._values, self._variance = np.zeros((2, size))
        self._waited_s = self._other_share = 0.0

    @cython.ccall
    def update(self, epoch: Epoch, step_s: float) -> None:
        """With the phases that have an ambiguity."""
        kalman, rows = self._kalman, self._rows
        self._gather(epoch)
        self._cast_roles(epoch)
        self._meter.begin(step_s)
        slips = 0
        if self._count_holding(epoch) >= 4:  # fewer cannot be checked; their ambiguities wait
            self._before.assign(kalman)
            self._weigh(step_s)
            slips = self._screen(epoch)
            self._measure(epoch)
        self._meter.end(epoch, step_s, slips)
        for row in range(rows.count):
            if self._role[row] == SLIPPED:
                satellite = epoch.satellite[self._satellite[row]]
                kalman.drop(self._states.ambiguity(satellite, self._band[row]))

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
                clock = kalman.find(states.carrier_clock(epoch.carrier_clock[i]))
                code_clock = kalman.find(states.code_clock(epoch.code_clock[i]))
                if kalman.mean[clock] == 0 and code_clock >= 0:
                    # Then GLONASS's ambiguities, whose wavelengths differ, lie near whole numbers.
                    kalman.mean[clock] = kalman.mean[code_clock]
                self._rows.count = 0
                noise_m2 = epoch.phase_m2[i, b] + (epoch.multipath_m2[i, b] if b else 0.0)
                row = self._add_row(epoch, i, b)
                kalman.derive(key, self._rows, row, epoch.wavelength_m[i, b], noise_m2)
                self._arc[satellite, b] = epoch.arc[i, b]
                self.started_ns[satellite, b] = epoch.time_ns

    @cython.cfunc
    def _gather(self, epoch: Epoch) -> None:
        states, kalman, clocks = self._states, self._kalman, 0
        for i in range(epoch.count):
            for b in range(epoch.bands):
                if not isnan(epoch.phase_m[i, b]):
                    clock = epoch.carrier_clock[i]
                    clocks = max(clocks, clock + 1)
                    kalman.have(states.carrier_clock(clock), FREE_M2)
                    if epoch.arc[i, b] != self._arc[epoch.satellite[i], b]:
                        kalman.drop(states.ambiguity(epoch.satellite[i], b))
        self._rows.count = 0
        for i in range(epoch.count):
            for b in range(epoch.bands):
                place = kalman.find(states.ambiguity(epoch.satellite[i], b))
                if place >= 0 and not isnan(epoch.phase_m[i, b]):
                    self._add_row(epoch, i, b)
                    self._rows.add(place, epoch.wavelength_m[i, b])
        for clock in range(clocks):
            self._centre_clock(epoch, clock)

    @cython.cfunc
    def _add_row(self, epoch: Epoch, i: cython.int, b: cython.int) -> cython.int:
        """All but the ambiguity."""
        states, rows = self._states, self._rows
        row = rows.begin(epoch.phase_m[i, b])
        states.add_position(rows, epoch, i)
        rows.add(self._kalman.find(states.carrier_clock(epoch.carrier_clock[i])), 1.0)
        rows.add(self._kalman.find(states.wind_up()), epoch.wavelength_m[i, b])
        states.add_errors(rows, epoch, i, -epoch.dispersion[i, b])
        self._satellite[row], self._band[row] = i, b
        return row

    @cython.cfunc
    def _centre_clock(self, epoch: Epoch, clock: cython.int) -> None:
        count = 0
        for row in range(self._rows.count):
            if epoch.carrier_clock[self._satellite[row]] == clock:
                self._values[count] = self._kalman.residual(self._rows, row)
                count += 1
        if count:
            place = self._kalman.find(self._states.carrier_clock(clock))
            self._kalman.mean[place] = lower_median(self._values, count)

    @cython.cfunc
    def _cast_roles(self, epoch: Epoch) -> None:
        wild_m, last = WILD_M + 5 * sqrt(self._states.position_m2()), -1
        for row in range(self._rows.count):
            i, b = self._satellite[row], self._band[row]
            self._variance[row] = epoch.phase_m2[i, b]
            if not abs(self._kalman.residual(self._rows, row)) < wild_m:
                self._role[row] = SLIPPED
            elif i == last:
                self._role[row] = OTHER
                self._variance[row] += epoch.multipath_m2[i, b]
            else:
                self._role[row], last = FIRST, i

    @cython.cfunc
    def _weigh(self, step_s: float) -> None:
        kalman, rows = self._kalman, self._rows
        self._waited_s, self._other_share = self._waited_s + step_s, 0.0
        if self._waited_s >= OTHERS_EVERY_S:
            self._other_share = min(self._waited_s / NOISE.band_memory_s, 1.0)
            self._waited_s = 0.0
        for row in range(rows.count):
            if self._role[row] != SLIPPED:
                share = 1.0 if self._role[row] == FIRST else self._other_share
                kalman.weigh(rows, row, share / self._variance[row])
        for row in range(rows.count):  # one that looks wrong may be right, and its first band not
            if self._role[row] == OTHER and abs(self._sigmas(row)) > SLIP_SIGMAS:
                kalman.weigh(rows, row, 1 / self._variance[row])

    @cython.cfunc
    def _screen(self, epoch: Epoch) -> cython.int:
        """Take back the worst phase until the rest agree, and count the slips."""
        kalman, rows, slips = self._kalman, self._rows, 0
        for _ in range(2 * rows.count):
            worst, most = -1, SLIP_SIGMAS
            for row in range(rows.count):
                sigmas = abs(self._sigmas(row)) if rows.weight[row] > 0 else 0.0
                if sigmas > most:
                    worst, most = row, sigmas
            if worst < 0:
                break
            i, b = self._satellite[worst], self._band[worst]
            innovation_m, _spread = kalman.innovation(rows, worst)
            self._meter.note_fault(epoch, i, b, innovation_m)
            if abs(innovation_m) < LEAST_SLIP_CYCLES * epoch.wavelength_m[i, b]:
                self._variance[worst] = innovation_m**2  # a reflection, which may pass
                share = 1.0 if self._role[worst] == FIRST else self._other_share
                kalman.weigh(rows, worst, share / self._variance[worst])
            else:
                self._slip(worst)
                slips += 1
        # After a slip, too few may be left to say whose it was; or they agree only by chance.
        if slips and (self._count_holding(epoch) < 4 + min(slips, 3) or 2 * slips > rows.count):
            kalman.assign(self._before)  # taking back the last rows would cost all the digits
            for row in range(rows.count):
                self._role[row] = SLIPPED
            self._count_holding(epoch)
        return slips

    @cython.cfunc
    def _slip(self, row: cython.int) -> None:
        """If it was its satellite's first phase, the next takes its place."""
        rows, after = self._rows, row + 1
        self._kalman.weigh(rows, row, 0.0)
        if self._role[row] == FIRST and after < rows.count and self._role[after] == OTHER:
            self._role[after] = FIRST
            self._kalman.weigh(rows, after, 1 / self._variance[after])
        self._role[row] = SLIPPED

    @cython.cfunc
    def _count_holding(self, epoch: Epoch) -> cython.int:
        count = 0
        for i in range(epoch.count):
            self.holding[i] = 0
        for row in range(self._rows.count):
            if self._role[row] != SLIPPED and not self.holding[self._satellite[row]]:
                self.holding[self._satellite[row]] = 1
                count += 1
        return count

    @cython.cfunc
    def _sigmas(self, row: cython.int) -> float:
        innovation_m, spread_m2 = self._kalman.innovation(self._rows, row)
        sigmas: float = innovation_m / sqrt(self._variance[row] + max(spread_m2, 0.0))
        return sigmas

    @cython.cfunc
    def _measure(self, epoch: Epoch) -> None:
        for row in range(self._rows.count):
            i, b = self._satellite[row], self._band[row]
            old = epoch.signals[i, b] and epoch.age_s[i] > OLD_S
            if self._role[row] == SLIPPED or old:
                continue
            innovation_m, spread_m2 = self._kalman.innovation(self._rows, row)
            if spread_m2 > 0.1**2:  # nothing else can check it
                continue
            variance_m2: float = self._variance[row] + max(spread_m2, 0.0)
            sigmas, checked = innovation_m / sqrt(variance_m2), self._variance[row] / variance_m2
            if self._role[row] == FIRST:
                self._meter.note_first(epoch, i, b, innovation_m, sigmas, checked)
            else:
                self._meter.note_other(epoch, i, b, innovation_m, sigmas)
