"""Random values that can be asked for at any time and in any order."""

import numpy as np

from dgps.arrays import Floats, Ints

_WAVES = 6


class Wander:
    """Smooth processes of unit variance, one for each index: sums of sinusoids."""

    def __init__(
        self, random: np.random.Generator, count: int, shortest_s: float, longest_s: float
    ) -> None:
        periods_s = shortest_s * (longest_s / shortest_s) ** random.random((count, _WAVES))
        self._rad_per_s = 2 * np.pi / periods_s
        self._phase_rad = random.uniform(0, 2 * np.pi, (count, _WAVES))

    def __call__(self, index: Ints, time_s: Floats) -> Floats:
        return _unit_sum(np.sin(self._angle_rad(index, time_s)))

    def rate_per_s(self, index: Ints, time_s: Floats) -> Floats:
        return _unit_sum(self._rad_per_s[index] * np.cos(self._angle_rad(index, time_s)))

    def _angle_rad(self, index: Ints, time_s: Floats) -> Floats:
        return self._rad_per_s[index] * time_s[:, None] + self._phase_rad[index]


class Field:
    """A field of unit variance that drifts through space: a sum of plane waves."""

    def __init__(
        self, random: np.random.Generator, shortest_m: float, longest_m: float, m_per_s: float
    ) -> None:
        lengths_m = np.geomspace(shortest_m, longest_m, _WAVES)
        directions = random.normal(size=(3, _WAVES))
        self._rad_per_m = 2 * np.pi / lengths_m * directions / np.linalg.norm(directions, axis=0)
        self._rad_per_s = 2 * np.pi * m_per_s / lengths_m
        self._phase_rad = random.uniform(0, 2 * np.pi, _WAVES)
        self._weight = lengths_m / np.sqrt(np.mean(lengths_m**2))  # long waves are the tall ones

    def __call__(self, ecef_m: Floats, time_s: Floats) -> Floats:
        angle_rad = ecef_m @ self._rad_per_m + self._rad_per_s * time_s[:, None] + self._phase_rad
        return _unit_sum(self._weight * np.sin(angle_rad))


def white(key: Ints, time_ns: Ints) -> Floats:
    """A standard normal value for each pair: SplitMix64 as a hash, then Box and Muller."""
    bits = _mix(_mix(key.astype(np.uint64)) + time_ns.astype(np.uint64))
    radius = np.sqrt(-2 * np.log(((bits >> np.uint64(32)) + 0.5) / 2**32))
    values: Floats = radius * np.cos(bits.astype(np.uint32) * (2 * np.pi / 2**32))
    return values


def _mix(bits: np.ndarray) -> np.ndarray:
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
    return bits


def _unit_sum(waves: Floats) -> Floats:
    total: Floats = waves.sum(axis=1) * np.sqrt(2 / _WAVES)
    return total
