"""The algebra of a Kalman filter whose states come and go, and whose measurements are sparse."""

from __future__ import annotations

import cython
import numpy as np

from dgps.arrays import Floats, Ints

if not cython.compiled:
    from dgps.compiled import IntMatrix, IntVector, Matrix, Vector

MAX_TERMS = 23
FIRST_CAPACITY = 72
BATCH = cython.declare(cython.longlong, 8)  # the updates that one pass over P makes
LANES = cython.declare(cython.longlong, 4)  # the numbers that the processor takes at once
_ROOM = BATCH * (1 + MAX_TERMS)


@cython.final
@cython.cclass
class Rows:
    """One filter's measurements:  observed = Σ factor·x[state] + noise of variance 1/weight."""

    def __init__(self, capacity: int) -> None:
        self.count = 0
        self.terms: IntVector = np.zeros(capacity, np.int64)
        self.state: IntMatrix = np.zeros((capacity, MAX_TERMS), np.int64)
        self.factor: Matrix = np.zeros((capacity, MAX_TERMS))
        self.observed: Vector = np.zeros(capacity)
        self.weight: Vector = np.zeros(capacity)  # what the filter has given it so far
        # The last h·P·hᵀ of each, and the `edition` of P that it came from.
        self.spread: Vector = np.zeros(capacity)
        self.edition: IntVector = np.zeros(capacity, np.int64)

    @cython.ccall
    @cython.exceptval(check=False)
    def begin(self, observed: float) -> cython.int:
        row = self.count
        self.terms[row], self.observed[row], self.weight[row] = 0, observed, 0.0
        self.edition[row] = -1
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
        self._place: IntVector = np.full(keys, -1)
        self.key: IntVector = np.zeros(FIRST_CAPACITY, np.int64)
        self.mean: Vector = np.zeros(FIRST_CAPACITY)
        self._start, self._p = _triangle(FIRST_CAPACITY)  # P[i, j] is p[start[i] + j], for j ≥ i
        self._edition = 0  # counts the changes to P
        self._keep: Vector = np.ones(FIRST_CAPACITY)
        self._noise: Vector = np.zeros(FIRST_CAPACITY)
        # The last updates, which P does not yet hold. Whoever reads or changes P settles them.
        self._owed = 0
        self._scale: Vector = np.zeros(BATCH)
        # Their P·hᵀ, and after those the columns of P that they have needed.
        self._cross: Matrix = _aligned(_ROOM * FIRST_CAPACITY).reshape(_ROOM, -1)
        self._filled = BATCH
        self._column_of = np.zeros(FIRST_CAPACITY, np.int64)  # by state: its row there, or 0
        self._parts = np.zeros(MAX_TERMS + 2 * BATCH, np.int64)
        self._shares: Vector = np.zeros(MAX_TERMS + 2 * BATCH)

    @cython.ccall
    @cython.exceptval(check=False)
    def find(self, key: cython.int) -> cython.int:
        """The state's place, or −1."""
        place: cython.int = self._place[key]
        return place

    @cython.ccall
    def start(self, key: cython.int, mean: float, variance: float) -> cython.int:
        """Begin a state, or begin it again, knowing nothing of the others."""
        self._revise()
        place = self.find(key)
        if place < 0:
            if self.count == len(self.mean):
                self._grow()
            place = self.count
            self.count += 1
            self.key[place], self._place[key] = key, place
        for other in range(self.count):
            self._p[self._at(place, other)] = 0.0
        self.mean[place], self._p[self._at(place, place)] = mean, variance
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
        self._revise()
        for other in range(last):
            self._p[self._at(place, other)] = self._p[self._at(other, last)]
        self._p[self._at(place, place)] = self._p[self._at(last, last)]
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
        self._revise()

    @cython.ccall
    @cython.exceptval(check=False)
    def covariance(self, i: cython.int, j: cython.int) -> float:
        if self._owed:
            self._settle()
        value: float = self._p[self._at(i, j)]
        return value

    @cython.ccall
    def add_covariance(self, i: cython.int, j: cython.int, amount: float) -> None:
        self._revise()
        self._p[self._at(i, j)] += amount

    @cython.ccall
    def add_multiple(self, target: cython.int, source: cython.int, factor: float) -> None:
        """x[target] += factor·x[source]."""
        self._revise()
        own = self._p[self._at(target, target)] + factor * (
            2 * self.covariance(target, source) + factor * self._p[self._at(source, source)]
        )
        for other in range(self.count):
            shared = self._p[self._at(source, other)]
            self._p[self._at(target, other)] += factor * shared
        self._p[self._at(target, target)] = own
        self.mean[target] += factor * self.mean[source]

    @cython.ccall
    def confine(self, state: cython.int, least: float, most: float) -> None:
        """Move a state back within bounds, and the others by their correlation with it."""
        excess = self.mean[state] - min(max(self.mean[state], least), most)
        if excess != 0:
            self._settle()
            for other in range(self.count):
                self.mean[other] -= (
                    excess * self.covariance(other, state) / self._p[self._at(state, state)]
                )

    @cython.ccall
    def plan(self, state: cython.int, keep: float, noise: float) -> None:
        """At the next `propagate`, x becomes keep·x plus process noise of this variance."""
        self._keep[state] *= keep
        self._noise[state] = self._noise[state] * keep * keep + noise

    @cython.ccall
    def propagate(self) -> None:
        self._revise()
        p, keep, count = self._p, self._keep, self.count
        for i in range(self.count):
            own, at = keep[i], self._start[i]
            for j in range(i, count):
                p[at + j] *= own * keep[j]
            p[at + i] += self._noise[i]
            self.mean[i] *= own
        for i in range(self.count):
            keep[i], self._noise[i] = 1.0, 0.0

    @cython.ccall
    @cython.exceptval(check=False)
    def residual(self, rows: Rows, row: cython.int) -> float:
        """y − h·x."""
        value: float = rows.observed[row]
        for term in range(rows.terms[row]):
            value -= rows.factor[row, term] * self.mean[rows.state[row, term]]
        return value

    @cython.ccall
    @cython.exceptval(check=False)
    def spread(self, rows: Rows, row: cython.int) -> float:
        """h·P·hᵀ: the variance of what the states predict for this row."""
        value: float = rows.spread[row]
        if rows.edition[row] == self._edition:
            return value
        self._settle()
        value = 0.0
        for a in range(rows.terms[row]):
            i, factor = rows.state[row, a], rows.factor[row, a]
            shared: float = 0.0
            for b in range(a):
                shared += rows.factor[row, b] * self._p[self._at(i, rows.state[row, b])]
            value += factor * (2 * shared + factor * self._p[self._at(i, i)])
        rows.spread[row], rows.edition[row] = value, self._edition
        return value

    @cython.ccall
    @cython.exceptval(check=False)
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
    def copy(self, other: Kalman, places: IntVector, count: cython.int) -> None:
        """Become some of another filter's states, under the keys 0, 1, 2 and so on."""
        self.clear()
        other._settle()
        while len(self.mean) < count:
            self._grow()
        for i in range(count):
            self.key[i], self._place[i], self.mean[i] = i, i, other.mean[places[i]]
            for j in range(i, count):
                self._p[self._start[i] + j] = other._p[other._at(places[i], places[j])]
        self.count = count

    @cython.ccall
    def assign(self, other: Kalman) -> None:
        """Take another filter's values, place by place: to keep a copy, or to go back to it."""
        other._settle()
        while len(self.mean) < len(other.mean):
            self._grow()
        while len(other.mean) < len(self.mean):
            other._grow()
        self.count, self._owed = other.count, 0
        self._revise()
        self.mean[:], self._p[:] = other.mean, other._p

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
        self._edition += 1
        new, count = self._owed, rows.terms[row]
        if new == 0:
            self._filled = BATCH
            for state in range(self.count):
                self._column_of[state] = 0
        # P·hᵀ is a sum of some columns of P, less what the updates that are owed would take off.
        for term in range(count):
            state = rows.state[row, term]
            self._parts[term] = self._column_of[state] or self._take_column(state)
            self._shares[term] = rows.factor[row, term]
        for old in range(new):
            self._parts[count + old] = old
            self._shares[count + old] = -self._scale[old] * self._along(rows, row, old)
        self._add_parts(new, count + new)
        self._scale[new] = 1 / (self._along(rows, row, new) + 1 / change)
        step = self._scale[new] * self.residual(rows, row)
        mean, cross = self.mean, self._cross
        for j in range(self.count):
            mean[j] += step * cross[new, j]
        self._owed += 1
        if self._owed == BATCH:
            self._settle()

    @cython.cfunc
    @cython.exceptval(check=False)
    def _at(self, i: cython.longlong, j: cython.longlong) -> cython.longlong:
        """Where P[i, j] is kept."""
        at: cython.longlong = self._start[min(i, j)] + max(i, j)
        return at

    @cython.cfunc
    @cython.exceptval(check=False)
    def _take_column(self, state: cython.longlong) -> cython.longlong:
        """Copy a column of P to a new row of `_cross`. Neighbouring rows share most states."""
        held = self._filled
        self._column_of[state] = held
        self._filled += 1
        for j in range(state):
            self._cross[held, j] = self._p[self._start[j] + state]
        at = self._start[state]
        for j in range(state, self._end()):
            self._cross[held, j] = self._p[at + j]
        return held

    @cython.cfunc
    def _add_parts(self, target: cython.longlong, count: cython.longlong) -> None:
        """cross[target] = Σ share·cross[part], four parts at a time."""
        c, part, share, end = self._cross, self._parts, self._shares, self._end()
        if not cython.compiled:
            c[target, :end] = share[:count] @ c[part[:count], :end]
            return
        for j in range(end):
            c[target, j] = 0.0
        for spare in range(count, count + 3):
            part[spare], share[spare] = part[0], 0.0
        for n in range(0, count, 4):
            i0, i1, i2, i3 = part[n], part[n + 1], part[n + 2], part[n + 3]
            k0, k1, k2, k3 = share[n], share[n + 1], share[n + 2], share[n + 3]
            for j in range(end):
                c[target, j] += k0 * c[i0, j] + k1 * c[i1, j] + k2 * c[i2, j] + k3 * c[i3, j]

    @cython.cfunc
    @cython.exceptval(check=False)
    def _end(self) -> cython.longlong:
        """Sums run over whole lanes. What they write outside the states is never read."""
        return _lane_start(self.count + LANES - 1)

    @cython.cfunc
    @cython.exceptval(check=False)
    def _along(self, rows: Rows, row: cython.int, update: cython.int) -> float:
        value: float = 0.0
        for term in range(rows.terms[row]):
            value += rows.factor[row, term] * self._cross[update, rows.state[row, term]]
        return value

    @cython.cfunc
    def _revise(self) -> None:
        """Before any other change to P."""
        self._settle()
        self._edition += 1

    @cython.cfunc
    def _settle(self) -> None:
        """P −= Σ scale·c·cᵀ, with c = P·hᵀ, for all the updates that are owed."""
        if not self._owed:
            return
        p, c, scale = self._p, self._cross, self._scale
        end = self._end()
        for unused in range(self._owed, BATCH):
            scale[unused] = 0.0
            for j in range(end):
                c[unused, j] = 0.0
        owed, self._owed = self._owed, 0
        for i in range(self.count):
            at = self._start[i]
            if not cython.compiled:  # the same, and a hundred times faster than interpreted
                p[at + i : at + end] -= scale * c[:BATCH, i] @ c[:BATCH, i:end]
                continue
            k0, k1 = scale[0] * c[0, i], scale[1] * c[1, i]
            k2, k3 = scale[2] * c[2, i], scale[3] * c[3, i]
            if owed <= 4:  # as when a stage ends
                for j in range(_lane_start(i), end):
                    p[at + j] -= k0 * c[0, j] + k1 * c[1, j] + k2 * c[2, j] + k3 * c[3, j]
                continue
            k4, k5 = scale[4] * c[4, i], scale[5] * c[5, i]
            k6, k7 = scale[6] * c[6, i], scale[7] * c[7, i]
            for j in range(_lane_start(i), end):
                rest = p[at + j] - k0 * c[0, j] - k1 * c[1, j] - k2 * c[2, j] - k3 * c[3, j]
                p[at + j] = rest - (k4 * c[4, j] + k5 * c[5, j] + k6 * c[6, j] + k7 * c[7, j])

    @cython.cfunc
    def _grow(self) -> None:
        held = len(self.mean)
        more = 4 * LANES  # no more, for the room to spare lies between the rows of P
        self.key, self.mean = np.pad(self.key, (0, more)), np.pad(self.mean, (0, more))
        self._keep, self._noise = np.pad(self._keep, (0, more)), np.pad(self._noise, (0, more))
        self._column_of = np.zeros(held + more, np.int64)
        old_start, old_p = self._start, self._p
        self._start, self._p = _triangle(held + more)
        for i in range(held):
            for j in range(i, held):
                self._p[self._start[i] + j] = old_p[old_start[i] + j]
        self._cross = _aligned(_ROOM * (held + more)).reshape(_ROOM, -1)


@cython.cfunc
@cython.exceptval(check=False)
def _lane_start(place: cython.longlong) -> cython.longlong:
    """Rounded down to a multiple of LANES, which is a power of two."""
    return place & -LANES


def _triangle(size: int) -> tuple[Ints, Floats]:
    """The upper half of a matrix, row after row, each from the lane that its diagonal is in."""
    lengths = size - np.arange(size) // LANES * LANES
    return lengths.cumsum() - size, _aligned(int(lengths.sum()))


def _aligned(count: int) -> Floats:
    """Zeros whose lanes do not straddle the lines of the cache, which would halve the speed."""
    room = np.zeros(count + LANES)
    start = -room.ctypes.data // room.itemsize % LANES
    return room[start : start + count]
