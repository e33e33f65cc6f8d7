"""The whole numbers that are held, and a copy of the float states that is conditioned on them.

Signals of one system, band and kind at each receiver are a family: their ambiguities are whole
numbers plus one fraction that they share. That fraction takes up the receivers' delays and any
quarter-cycle shift.

GLONASS needs no more than that: a bias that grows with the channel looks like an error of the
carrier's clock, which the float covariance already holds.
"""

import cython
import numpy as np
from cython.cimports.libc.math import isnan

from dgps.bands import BAND_COUNT
from dgps.estimation.filter.epoch import MAX_SATELLITES
from dgps.signals import GLONASS, SATELLITE_COUNT, SATELLITES_PER_SYSTEM

if not cython.compiled:
    from dgps.compiled import IntVector, Vector
    from dgps.estimation.filter.carrier import Carriers
    from dgps.estimation.filter.epoch import Epoch
    from dgps.estimation.filter.kalman import Kalman, Rows
    from dgps.estimation.filter.states import States

# What an ambiguity may miss its whole number by, of its phase's variances.
NOISE_SHARE = cython.declare(cython.double, 0.4)
MULTIPATH_SHARE = cython.declare(cython.double, 0.3)
DRIFT_S = cython.declare(cython.double, 50.0)
FDMA_CYCLES2 = cython.declare(cython.double, 0.02**2)  # channel biases off their straight line

FREE_CYCLES2 = cython.declare(cython.double, 1e6)
PER_SYSTEM = cython.declare(cython.int, SATELLITES_PER_SYSTEM)
FDMA = cython.declare(cython.int, GLONASS)


@cython.final
@cython.cclass
class HeldNumbers:
    """A row for each candidate:  whole number = ambiguity − fraction + noise.

    A row has weight while its number is held.
    """

    def __init__(self, states: States, carriers: Carriers) -> None:
        self._states, self._carriers = states, carriers
        size = MAX_SATELLITES * BAND_COUNT
        self.kalman: Kalman = Kalman(2 * size + 3)  # position, ambiguities, the families' fractions
        self.rows: Rows = Rows(size)
        self.noise: Vector = np.zeros(size)  # in cycles²
        self.satellite, self.band, self._family = np.zeros((3, size), np.int64)
        self._places, self._families, self._members = np.zeros((3, size + 3), np.int64)
        self._family_count = 0
        # A held number belongs to the ambiguity that began at `_held_ns`.
        shape = SATELLITE_COUNT, BAND_COUNT
        self._whole, self._saved_whole = np.zeros((2, *shape))
        self._held_ns, self._saved_ns, self._family_of = np.zeros((3, *shape), np.int64)

    @cython.ccall
    def gather(self, epoch: Epoch) -> cython.int:
        """List this epoch's candidates, and count them."""
        states, count = self._states, 0
        for axis in range(3):
            self._places[axis] = states.kalman.find(states.position(axis))
        self._family_count = 0
        for i in range(epoch.count):
            satellite = epoch.satellite[i]
            for b in range(epoch.bands):
                if isnan(epoch.phase_m[i, b]) or not epoch.signals[i, b]:
                    continue
                name, family = epoch.signals[i, b] * 8 + satellite // PER_SYSTEM, 0
                while family < self._family_count and self._families[family] != name:
                    family += 1
                self._families[family] = self._family_of[satellite, b] = name
                self._family_count = max(self._family_count, family + 1)
                self.satellite[count], self.band[count], self._family[count] = i, b, family
                self._places[3 + count] = states.kalman.find(states.ambiguity(satellite, b))
                self.noise[count] = (
                    NOISE_SHARE * epoch.phase_m2[i, b]
                    + MULTIPATH_SHARE * epoch.multipath_m2[i, b]
                    + DRIFT_S * epoch.drift_m2_per_s[i, b]
                ) / epoch.wavelength_m[i, b] ** 2
                self.noise[count] += FDMA_CYCLES2 if self.is_glonass(count) else 0.0
                count += 1
        self.rows.count = count
        return count

    @cython.ccall
    def condition(self, epoch: Epoch) -> None:
        """Start again from the float states, and weigh in each number that is held."""
        kalman, rows, count = self.kalman, self.rows, self.rows.count
        kalman.copy(self._states.kalman, self._places, 3 + count)
        for family in range(self._family_count):
            kalman.start(3 + count + family, 0.0, FREE_CYCLES2)
            self._members[family] = 0
        rows.count = 0
        for row in range(count):
            satellite, b = epoch.satellite[self.satellite[row]], self.band[row]
            rows.begin(0.0)
            rows.add(3 + row, 1.0)
            rows.add(3 + count + self._family[row], -1.0)
            if self._held_ns[satellite, b] == self._carriers.started_ns[satellite, b]:
                self.hold(epoch, row, self._whole[satellite, b])

    @cython.ccall
    def hold(self, epoch: Epoch, row: cython.int, whole: float) -> None:
        satellite, b, rows = epoch.satellite[self.satellite[row]], self.band[row], self.rows
        self._whole[satellite, b] = rows.observed[row] = whole
        self._held_ns[satellite, b] = self._carriers.started_ns[satellite, b]
        if not self._members[self._family[row]]:
            self.kalman.mean[rows.state[row, 1]] = self.kalman.mean[3 + row] - whole
        self._members[self._family[row]] += 1
        self.kalman.weigh(rows, row, 1 / self.noise[row])

    @cython.ccall
    def let_go(self, epoch: Epoch, row: cython.int) -> None:
        self.kalman.weigh(self.rows, row, 0.0)
        self._members[self._family[row]] -= 1
        self._held_ns[epoch.satellite[self.satellite[row]], self.band[row]] = 0

    @cython.ccall
    def let_all_go(self, epoch: Epoch) -> None:
        self._held_ns[:, :] = 0
        self.condition(epoch)

    @cython.ccall
    def save(self) -> None:
        self._saved_whole[:, :] = self._whole
        self._saved_ns[:, :] = self._held_ns

    @cython.ccall
    def restore(self, epoch: Epoch) -> None:
        self._whole, self._saved_whole = self._saved_whole, self._whole
        self._held_ns, self._saved_ns = self._saved_ns, self._held_ns
        self.condition(epoch)

    @cython.ccall
    def set_pivots(self, epoch: Epoch, second_best: cython.bint) -> None:
        """A family with nothing held starts from one of its best members, whose number is free."""
        for family in range(self._family_count):
            if self._members[family]:
                continue
            best = second = -1
            for row in range(self.rows.count):
                if self._family[row] != family:
                    continue
                if best < 0 or self.noise[row] < self.noise[best]:
                    best, second = row, best
                elif second < 0 or self.noise[row] < self.noise[second]:
                    second = row
            pivot = second if second >= 0 and second_best else best
            for satellite in range(self._held_ns.shape[0]):  # the unseen had another pivot
                if self._family_of[satellite, self.band[pivot]] == self._families[family]:
                    self._held_ns[satellite, self.band[pivot]] = 0
            self.hold(epoch, pivot, 0.0)

    @cython.ccall
    def is_held(self, row: cython.int) -> cython.bint:
        held: cython.bint = self.rows.weight[row] > 0
        return held

    @cython.ccall
    def is_checked(self, row: cython.int) -> cython.bint:
        """Whether another of its family is held, and so says what the row's number should be."""
        others: cython.longlong = self._members[self._family[row]] - self.is_held(row)
        return others > 0

    @cython.ccall
    def is_glonass(self, row: cython.int) -> cython.bint:
        system: cython.longlong = self._families[self._family[row]] % 8
        return system == FDMA

    @cython.ccall
    def is_mostly_broken(self, epoch: Epoch) -> cython.bint:
        """Whether more held carriers have slipped at this epoch than have kept their numbers."""
        broken: cython.int = 0
        for i in range(epoch.count):
            satellite = epoch.satellite[i]
            for b in range(epoch.bands):
                new: cython.bint = self._carriers.started_ns[satellite, b] == epoch.time_ns
                broken += new and self._held_ns[satellite, b] != 0
        return broken > self.differences()

    @cython.ccall
    def differences(self) -> cython.int:
        """How many are held, not counting each family's pivot."""
        count: cython.int = 0
        for family in range(self._family_count):
            count += max(self._members[family] - 1, 0)
        return count

    @cython.ccall
    def satellites(self, chosen: IntVector, count: cython.int) -> cython.int:
        """How many the held and the first `count` chosen differences are worth, as one system."""
        systems, seen, last = 0, 0, -1
        for row in range(self.rows.count):
            held = self.is_held(row)
            counts: cython.bint = held and self.is_checked(row)
            for n in range(count):
                kin: cython.bint = self._family[chosen[n]] == self._family[row]
                counts = counts or chosen[n] == row or (held and kin)
            if counts and self.satellite[row] != last:
                last, seen = self.satellite[row], seen + 1
                systems |= 1 << self._families[self._family[row]] % 8
        for system in range(8):
            seen -= systems >> system & 1
        return seen + 1
