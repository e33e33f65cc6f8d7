"""Orbits and clocks interpolated from tables, as SP3 and RINEX clock files give them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dgps.arrays import Floats, Ints
from dgps.gpstime import SECOND_NS
from dgps.orbits.states import SatelliteStates
from dgps.signals import SPEED_OF_LIGHT_M_PER_S

_POINTS = 10  # a ninth-degree polynomial holds a 15 min table to a centimetre
_SIGMA_M = 0.5  # nearly all of it the satellite antenna's offset, which the tables leave out


@dataclass(frozen=True, slots=True, eq=False)
class PreciseTable:
    """One file. NaN where it has no value."""

    time_ns: Ints  # (times,)
    satellites: Ints  # (satellites,)
    position_m: Floats | None  # (times, satellites, 3) centre of mass; None in a clock file
    clock_s: Floats  # (times, satellites) without the periodic relativity


class PreciseOrbits:
    """Several files as one. Where a clock file reaches, its clocks replace those of the orbits."""

    def __init__(self, tables: Sequence[PreciseTable]) -> None:
        orbits = [(t, t.position_m) for t in tables if t.position_m is not None]
        self._positions = _Series(orbits)
        self._coarse_clocks = _Series([(t, t.clock_s[..., None]) for t, _ in orbits])
        clocks = [(t, t.clock_s[..., None]) for t in tables if t.position_m is None]
        self._fine_clocks = _Series(clocks) if clocks else None

    @property
    def span_ns(self) -> tuple[int, int]:
        return int(self._positions.time_ns[0]), int(self._positions.time_ns[-1])

    def states(self, satellite: Ints, time_ns: Ints) -> SatelliteStates:
        """Both arguments are (n,). Group delays stay unknown: only the broadcast has them."""
        states = SatelliteStates.unknown(len(satellite))
        position_m, velocity = self._positions.interpolate(satellite, time_ns, _POINTS)
        clock = np.hstack(self._coarse_clocks.interpolate(satellite, time_ns, 2))
        if self._fine_clocks:
            fine = np.hstack(self._fine_clocks.interpolate(satellite, time_ns, 2))
            clock = np.where(np.isnan(fine), clock, fine)
        # IS-GPS-200, 20.3.3.3.3.1, in its form for a state vector.
        relativity_s = -2 * np.sum(position_m * velocity, axis=1) / SPEED_OF_LIGHT_M_PER_S**2
        states.position_m[:], states.velocity_m_per_s[:] = position_m, velocity
        states.clock_s[:], states.drift_s_per_s[:] = clock[:, 0] + relativity_s, clock[:, 1]
        states.sigma_m[:] = _SIGMA_M
        return states


class _Series:
    def __init__(self, parts: Sequence[tuple[PreciseTable, Floats]]) -> None:
        self.time_ns = np.unique(np.concatenate([table.time_ns for table, _ in parts]))
        self._satellites = np.unique(np.concatenate([table.satellites for table, _ in parts]))
        shape = len(self.time_ns), len(self._satellites), parts[0][1].shape[-1]
        self._values = np.full(shape, np.nan)
        for table, values in parts:
            cells = np.ix_(
                np.searchsorted(self.time_ns, table.time_ns),
                np.searchsorted(self._satellites, table.satellites),
            )
            self._values[cells] = np.where(
                np.isnan(self._values[cells]), values, self._values[cells]
            )

    def interpolate(self, satellite: Ints, time_ns: Ints, points: int) -> tuple[Floats, Floats]:
        """Value and rate by Neville's scheme; NaN across a gap, or over a second off the end."""
        if len(self.time_ns) < points:
            nothing = np.full((len(satellite), self._values.shape[-1]), np.nan)
            return nothing, nothing
        column = np.searchsorted(self._satellites, satellite).clip(max=len(self._satellites) - 1)
        first = np.searchsorted(self.time_ns, time_ns) - points // 2
        rows = first.clip(0, len(self.time_ns) - points) + np.arange(points)[:, None]
        node_s = ((self.time_ns[rows] - time_ns) / SECOND_NS)[..., None]
        value = self._values[rows, column]
        rate = np.zeros_like(value)
        for width in range(1, points):
            left_s, right_s = node_s[:-width], node_s[width:]
            rate = (value[1:] - value[:-1] + right_s * rate[:-1] - left_s * rate[1:]) / (
                right_s - left_s
            )
            value = (right_s * value[:-1] - left_s * value[1:]) / (right_s - left_s)
        usable = (
            (self._satellites[column] == satellite)[:, None]
            & (node_s[0] <= 1)
            & (node_s[-1] >= -1)
            & (np.diff(node_s, axis=0).max(axis=0) <= 1800)
        )
        return np.where(usable, value[0], np.nan), np.where(usable, rate[0], np.nan)
