"""Kalman filtering by normal equations, where each station only adds its terms to a sum."""

from dataclasses import dataclass, fields

import numpy as np

from dgps.arrays import Bools, Floats, Ints

MAX_REFITS = 6
SPARSE_WIDTH = 16  # up to this many terms a row, adding their products beats a matrix product


class States:
    """Unknowns that come and go, each under a key. They are in the order of their keys."""

    def __init__(self) -> None:
        self.keys = np.empty(0, int)
        self.mean = np.empty(0)
        self.covariance = np.empty((0, 0))

    def hold(self, keys: Ints, variance: Floats) -> None:
        """From now on just these keys. A new one starts at 0 with its `variance`."""
        order = np.argsort(keys)
        keys = keys[order]
        if np.array_equal(keys, self.keys):
            return
        mean, covariance = np.zeros(len(keys)), np.diag(variance[order])
        _, new, old = np.intersect1d(keys, self.keys, assume_unique=True, return_indices=True)
        mean[new] = self.mean[old]
        covariance[np.ix_(new, new)] = self.covariance[np.ix_(old, old)]
        self.keys, self.mean, self.covariance = keys, mean, covariance

    def include(self, keys: Ints, variance: Floats) -> None:
        """Hold these too. A key may be named many times."""
        keys, first = np.unique(np.concatenate([self.keys, keys]), return_index=True)
        self.hold(keys, np.concatenate([np.zeros(len(self.keys)), variance])[first])

    def index(self, keys: Ints) -> Ints:
        return np.searchsorted(self.keys, keys)

    def value(self, keys: Ints) -> Floats:
        """NaN for a key that is not held."""
        at = self.index(keys)
        return np.where(np.append(self.keys, -1)[at] == keys, np.append(self.mean, 0)[at], np.nan)

    def wander(self, keep: Floats, variance: Floats) -> None:
        self.mean = self.mean * keep
        self.covariance = self.covariance * keep * keep[:, None] + np.diag(variance)

    def update(self, equations: "Equations") -> None:
        self.mean, self.covariance, _ = equations.solve(self.mean, self.covariance)


@dataclass(frozen=True, slots=True, eq=False)
class Equations:
    """observed = Σ factors·state[columns] + the free constant of the row's group, if any."""

    columns: Ints  # (rows, terms)
    factors: Floats
    observed_m: Floats  # (rows,)
    weight: Floats
    limit_m: Floats  # a larger residual is a fault
    group: Ints | None = None

    def joined(self, other: "Equations", rows: Bools) -> "Equations":
        """With these rows of `other` below. Both have groups, and equally many terms."""
        parts = ((getattr(self, f.name), getattr(other, f.name)[rows]) for f in fields(self))
        return Equations(*map(np.concatenate, parts))

    def misfit_m(self, mean: Floats) -> Floats:
        misfit_m: Floats = self.observed_m - (self.factors * mean[self.columns]).sum(axis=1)
        return misfit_m

    def solve(self, mean: Floats, prior: Floats) -> tuple[Floats, Floats, Floats]:
        """The new mean and covariance; and the residual of each row that was refused, else 0."""
        misfit_m = self.misfit_m(mean)
        group = np.zeros(len(misfit_m), int) if self.group is None else self.group
        group = np.unique(group, return_inverse=True)[1]
        refused: Bools = np.zeros(len(misfit_m), bool)
        for _ in range(MAX_REFITS):
            weight = self.weight * ~refused
            normal = self._normal(len(mean), weight, group)
            covariance = np.linalg.solve(np.eye(len(mean)) + prior @ normal, prior)
            pull = self.factors * (weight * self._centred(misfit_m, weight, group))[:, None]
            step = covariance @ np.bincount(self.columns.ravel(), pull.ravel(), len(mean))
            residual_m = self._centred(self.misfit_m(mean + step), weight, group)
            excess = np.abs(residual_m) / self.limit_m * ~refused
            if excess.max(initial=0) <= 1:
                return mean + step, (covariance + covariance.T) / 2, residual_m * refused
            # A fault drags its neighbours along, so only the worst go in one round.
            refused |= excess > max(1, excess.max() / 2)
        return mean, prior, residual_m * refused

    def _centred(self, values_m: Floats, weight: Floats, group: Ints) -> Floats:
        if self.group is None:
            return values_m
        total = np.maximum(np.bincount(group, weight), 1e-30)
        centred_m: Floats = values_m - (np.bincount(group, weight * values_m) / total)[group]
        return centred_m

    def _normal(self, size: int, weight: Floats, group: Ints) -> Floats:
        weighted = self.factors * weight[:, None]
        if self.columns.shape[1] <= SPARSE_WIDTH:
            products = weighted[:, :, None] * self.factors[:, None]
            normal = _added(self.columns[:, :, None], self.columns[:, None], products, size, size)
        else:
            design = np.zeros((len(weight), size))
            np.put_along_axis(design, self.columns, self.factors * np.sqrt(weight)[:, None], 1)
            normal = design.T @ design
        if self.group is not None:  # eliminate each group's constant
            total = np.maximum(np.bincount(group, weight), 1e-30)
            sums = _added(group[:, None], self.columns, weighted, len(total), size)
            sums /= np.sqrt(total)[:, None]
            normal -= sums.T @ sums
        return normal


def _added(row: Ints, column: Ints, values: Floats, height: int, width: int) -> Floats:
    sums = np.bincount((row * width + column).ravel(), values.ravel(), height * width)
    return np.asarray(sums, float).reshape(height, width)
