"""The algebra of a Kalman filter whose states come and go, and whose measurements are sparse."""

from __future__ import annotations

import cython
import numpy as np

if not cython.compiled:
    from dgps.compiled import Floats2, Ints1, Ints2, Matrix, Vector

MAX_TERMS = 22
FIRST_CAPACITY = 72


@cython.final
@cython.cclass
class Rows:
    """One epoch's measurements:  observed = Σ factor·x[state] + noise of variance 1/weight."""

    def __init__(self, capacity: int) -> None:
        self.count = 0
        self.terms: Ints1 = np.zeros(capacity, np.int64)
        self.state: Ints2 = np.zeros((capacity, MAX_TERMS), np.int64)
        self.factor: Floats2 = np.zeros((capacity, MAX_TERMS))
        self.observed: Vector = np.zeros(capacity)
        self.weight: Vector = np.zeros(capacity)  # what the filter has given it so far

    @cython.ccall
    def begin(self, observed: float) -> cython.int:
        row = self.count
        self.terms[row], self.observed[row], self.weight[row] = 0, observed, 0.0
        self.count += 1
        return row

    @cython.ccall
    def add(self, state: cython.int, factor: float) -> None:
        """A term of the row last begun. A state that is not held, −1, adds none."""
        if state >= 0:
            row = self.count - 1
            self.state[row, self.terms[row]], self.factor[row, self.terms[row]] = state, factor
            self.terms[row] += 1


@cython.final
@cython.cclass
class Kalman:
    """A state is known by its key for good, and by its place only until the next `drop`."""

    def __init__(self, keys: int) -> None:
        self.count = 0
        self._place: Ints1 = np.full(keys, -1)
        self.key: Ints1 = np.zeros(FIRST_CAPACITY, np.int64)
        self.mean: Vector = np.zeros(FIRST_CAPACITY)
        self._lower: Matrix = np.zeros((FIRST_CAPACITY, FIRST_CAPACITY))  # P[i, j] for j ≤ i
        self._keep: Vector = np.ones(FIRST_CAPACITY)
        self._noise: Vector = np.zeros(FIRST_CAPACITY)
        # The last updates, which P does not yet hold. Whoever reads or changes P settles them.
        self._owed = 0
        self._cross: Matrix = np.zeros((4, FIRST_CAPACITY))
        self._scale: Vector = np.zeros(4)

    @cython.ccall
    def find(self, key: cython.int) -> cython.int:
        """The state's place, or −1."""
        place: cython.int = self._place[key]
        return place

    @cython.ccall
    def start(self, key: cython.int, mean: float, variance: float) -> cython.int:
        """Begin a state, or begin it again, knowing nothing of the others."""
        self._settle()
        place = self.find(key)
        if place < 0:
            if self.count == len(self.mean):
                self._grow()
            place = self.count
            self.count += 1
            self.key[place], self._place[key] = key, place
        for other in range(self.count):
            self._lower[max(place, other), min(place, other)] = 0.0
        self.mean[place], self._lower[place, place] = mean, variance
        self._keep[place], self._noise[place] = 1.0, 0.0
        return place

    @cython.ccall
    def have(self, key: cython.int, variance: float) -> cython.int:
        """The state's place. If it is not held, it begins at 0 with this variance."""
        place = self.find(key)
        return place if place >= 0 else self.start(key, 0.0, variance)

    @cython.ccall
    def drop(self, key: cython.int) -> None:
        """The last state takes its place."""
        place, last = self.find(key), self.count - 1
        if place < 0:
            return
        self._settle()
        for other in range(last):
            self._lower[max(place, other), min(place, other)] = self._lower[last, other]
        self._lower[place, place] = self._lower[last, last]
        self.mean[place], self.key[place] = self.mean[last], self.key[last]
        self._keep[place], self._noise[place] = self._keep[last], self._noise[last]
        self._place[self.key[last]] = place
        self._place[key] = -1
        self.count = last

    @cython.ccall
    def clear(self) -> None:
        for place in range(self.count):
            self._place[self.key[place]] = -1
        self.count = self._owed = 0

    @cython.ccall
    def covariance(self, i: cython.int, j: cython.int) -> float:
        if self._owed:
            self._settle()
        value: float = self._lower[max(i, j), min(i, j)]
        return value

    @cython.ccall
    def add_covariance(self, i: cython.int, j: cython.int, amount: float) -> None:
        self._settle()
        self._lower[max(i, j), min(i, j)] += amount

    @cython.ccall
    def add_multiple(self, target: cython.int, source: cython.int, factor: float) -> None:
        """x[target] += factor·x[source]."""
        self._settle()
        lower = self._lower
        own = lower[target, target] + factor * (
            2 * self.covariance(target, source) + factor * lower[source, source]
        )
        for other in range(self.count):
            shared = lower[max(source, other), min(source, other)]
            lower[max(target, other), min(target, other)] += factor * shared
        lower[target, target] = own
        self.mean[target] += factor * self.mean[source]

    @cython.ccall
    def confine(self, state: cython.int, least: float, most: float) -> None:
        """Move a state back within bounds, and the others by their correlation with it."""
        excess = self.mean[state] - min(max(self.mean[state], least), most)
        if excess != 0:
            self._settle()
            for other in range(self.count):
                self.mean[other] -= (
                    excess * self.covariance(other, state) / self._lower[state, state]
                )

    @cython.ccall
    def plan(self, state: cython.int, keep: float, noise: float) -> None:
        """At the next `propagate`, x becomes keep·x plus process noise of this variance."""
        self._keep[state] *= keep
        self._noise[state] = self._noise[state] * keep * keep + noise

    @cython.ccall
    def propagate(self) -> None:
        self._settle()
        lower, keep = self._lower, self._keep
        for i in range(self.count):
            own = keep[i]
            for j in range(i + 1):
                lower[i, j] *= own * keep[j]
            lower[i, i] += self._noise[i]
            self.mean[i] *= own
        for i in range(self.count):
            keep[i], self._noise[i] = 1.0, 0.0

    @cython.ccall
    def residual(self, rows: Rows, row: cython.int) -> float:
        """y − h·x."""
        value: float = rows.observed[row]
        for term in range(rows.terms[row]):
            value -= rows.factor[row, term] * self.mean[rows.state[row, term]]
        return value

    @cython.ccall
    def spread(self, rows: Rows, row: cython.int) -> float:
        """h·P·hᵀ: the variance of what the states predict for this row."""
        self._settle()
        value: float = 0.0
        for a in range(rows.terms[row]):
            for b in range(a + 1):
                i, j = rows.state[row, a], rows.state[row, b]
                term = rows.factor[row, a] * rows.factor[row, b] * self._lower[max(i, j), min(i, j)]
                value += term if a == b else 2 * term
        return value

    @cython.ccall
    def innovation(self, rows: Rows, row: cython.int) -> tuple[float, float]:
        """The row less what all else predicts for it, and the variance of that prediction.

        It is the same whether or not the row has been weighed in, and whatever the order was.
        """
        spread = self.spread(rows, row)
        checked = max(1 - rows.weight[row] * spread, 1e-7)  # the share that other rows vouch for
        return self.residual(rows, row) / checked, spread / checked

    @cython.ccall
    def derive(
        self, key: cython.int, rows: Rows, row: cython.int, unit: float, noise: float
    ) -> None:
        """Begin the state that takes up all of a row's residual:  y = h·x + unit·state + noise."""
        place = self.start(key, rows.observed[row] / unit, noise / (unit * unit))
        for term in range(rows.terms[row]):
            self.add_multiple(place, rows.state[row, term], -rows.factor[row, term] / unit)

    @cython.ccall
    def copy(self, other: Kalman, places: Ints1, count: cython.int) -> None:
        """Become some of another filter's states, under the keys 0, 1, 2 and so on."""
        self.clear()
        while len(self.mean) < count:
            self._grow()
        for i in range(count):
            self.key[i], self._place[i], self.mean[i] = i, i, other.mean[places[i]]
            for j in range(i + 1):
                self._lower[i, j] = other.covariance(places[i], places[j])
        self.count = count

    @cython.ccall
    def assign(self, other: Kalman) -> None:
        """Take another filter's values, place by place: to keep a copy, or to go back to it."""
        other._settle()
        while len(self.mean) < other.count:
            self._grow()
        self.count, self._owed = other.count, 0
        lower, source = self._lower, other._lower
        for i in range(other.count):
            self.mean[i] = other.mean[i]
            for j in range(i + 1):
                lower[i, j] = source[i, j]

    @cython.ccall
    def weigh(self, rows: Rows, row: cython.int, weight: float) -> None:
        """Update by one row:  x += K·(y − h·x),  P −= K·h·P,  K = P·hᵀ / (h·P·hᵀ + 1/w).

        Information adds up, so w is only the change in the row's weight, and a negative one
        takes back exactly what the row had done.
        """
        change = weight - rows.weight[row]
        if change == 0:
            return
        rows.weight[row] = weight
        lower, cross, count, new = self._lower, self._cross, self.count, self._owed
        for j in range(count):
            cross[new, j] = 0.0
        for term in range(rows.terms[row]):
            i, factor = rows.state[row, term], rows.factor[row, term]
            for j in range(i):
                cross[new, j] += factor * lower[i, j]
            for j in range(i, count):
                cross[new, j] += factor * lower[j, i]
        for old in range(new):
            factor = self._scale[old] * self._along(rows, row, old)
            for j in range(count):
                cross[new, j] -= factor * cross[old, j]
        self._scale[new] = 1 / (self._along(rows, row, new) + 1 / change)
        step = self._scale[new] * self.residual(rows, row)
        for j in range(count):
            self.mean[j] += step * cross[new, j]
        self._owed += 1
        if self._owed == 4:
            self._settle()

    @cython.cfunc
    def _along(self, rows: Rows, row: cython.int, update: cython.int) -> float:
        value: float = 0.0
        for term in range(rows.terms[row]):
            value += rows.factor[row, term] * self._cross[update, rows.state[row, term]]
        return value

    @cython.cfunc
    def _settle(self) -> None:
        """P −= Σ scale·c·cᵀ, with c = P·hᵀ. One pass over P does four rows as fast as one."""
        if not self._owed:
            return
        lower, c, scale = self._lower, self._cross, self._scale
        for unused in range(self._owed, 4):
            scale[unused] = 0.0
        self._owed = 0
        for i in range(self.count):
            k0, k1 = scale[0] * c[0, i], scale[1] * c[1, i]
            k2, k3 = scale[2] * c[2, i], scale[3] * c[3, i]
            if cython.compiled:
                for j in range(i + 1):
                    lower[i, j] -= k0 * c[0, j] + k1 * c[1, j] + k2 * c[2, j] + k3 * c[3, j]
            else:  # the same, and a hundred times faster than the interpreted loop
                lower[i, : i + 1] -= np.dot((k0, k1, k2, k3), c[:, : i + 1])

    @cython.cfunc
    def _grow(self) -> None:
        more = len(self.mean) * 2 // 3
        self.key, self.mean = np.pad(self.key, (0, more)), np.pad(self.mean, (0, more))
        self._keep, self._noise = np.pad(self._keep, (0, more)), np.pad(self._noise, (0, more))
        self._lower, self._cross = np.pad(self._lower, (0, more)), np.zeros((4, len(self.mean)))
