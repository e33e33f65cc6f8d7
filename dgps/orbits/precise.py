"""Orbits and clocks interpolated from tables, as SP3 and RINEX clock files give them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dgps.arrays import Bools, Floats, Ints, known, median, zeroed
from dgps.gpstime import SECOND_NS
from dgps.orbits.antenna import antenna_offset_ecef_m
from dgps.orbits.states import SatelliteStates
from dgps.signals import SATELLITE_COUNT, SATELLITES_PER_SYSTEM, SPEED_OF_LIGHT_M_PER_S

_POINTS = 10  # a ninth-degree polynomial holds a 15 min table to a centimetre
_GAP_S = 1800  # nothing is interpolated across more
_REACH_S = 900  # past a table's end: a day's file stops at 23:45
_REACH_SIGMA_M = 1.0  # at the end of that reach
CODE_SIGMA_M = 0.2  # mostly the delay between the signal in use and that of the products
_NO_ANTENNA_SIGMA_M = 0.8  # how the antennas' offsets differ from satellite to satellite
_KEY_S = 1 << 33  # satellite·_KEY_S + second orders the nodes


@dataclass(frozen=True, slots=True, eq=False)
class PreciseTable:
    """One file. NaN where it has no value."""

    time_ns: Ints  # (times,)
    satellites: Ints  # (satellites,)
    position_m: Floats | None  # (times, satellites, 3) centre of mass; None in a clock file
    clock_s: Floats  # (times, satellites) without the periodic relativity


class PreciseOrbits:
    """Several files as one. Where a clock file reaches, its clocks replace those of the orbits.

    Positions are those of the antenna for satellites that have a row in `antenna_m`, and of the
    centre of mass for the rest.
    """

    def __init__(self, tables: Sequence[PreciseTable]) -> None:
        orbits = [table for table in tables if table.position_m is not None]
        clocks = [table for table in tables if table.position_m is None]
        self.time_ns, self.satellites = _axes(orbits)
        self.systems = np.unique(self.satellites // SATELLITES_PER_SYSTEM)
        self.clock_time_ns = _axes(clocks or orbits)[0]
        steps_s = np.diff(self.clock_time_ns) / SECOND_NS
        self.clock_interval_s = float(np.median(steps_s)) if len(steps_s) else _GAP_S
        self.antenna_m = np.full((SATELLITE_COUNT, 3), np.nan)  # in the satellite's own frame
        self._positions = _Series(*_merge(orbits, clocks=False), _POINTS)
        self._clocks = _Series(*_merge(clocks + orbits, clocks=True), 2)

    @property
    def span_ns(self) -> tuple[int, int]:
        return int(self.time_ns[0]), int(self.time_ns[-1])

    def holds_system_of(self, satellite: Ints) -> Bools:
        return np.isin(satellite // SATELLITES_PER_SYSTEM, self.systems)

    def states(self, satellite: Ints, time_ns: Ints) -> SatelliteStates:
        """Both arguments are (n,). Group delays stay unknown: only the broadcast has them."""
        held = np.isin(satellite, self.satellites)
        satellite, time_ns = satellite[held], time_ns[held]
        states = SatelliteStates.unknown(len(satellite))
        position_m, velocity, beyond_s = self._positions.interpolate(satellite, time_ns)
        clock_s, drift, _ = self._clocks.interpolate(satellite, time_ns)
        antenna_m = self.antenna_m[satellite]
        states.position_m[:] = position_m + antenna_offset_ecef_m(
            zeroed(antenna_m), position_m, time_ns
        )
        states.velocity_m_per_s[:] = velocity
        states.clock_s[:] = clock_s[:, 0] + relativity_s(position_m, velocity)
        states.drift_s_per_s[:] = drift[:, 0]
        states.sigma_m[:] = np.where(known(antenna_m[:, 2]), CODE_SIGMA_M, _NO_ANTENNA_SIGMA_M)
        states.sigma_m[:] += _REACH_SIGMA_M * (beyond_s / _REACH_S) ** 2
        return states.spread(held)


def relativity_s(position_m: Floats, velocity_m_per_s: Floats) -> Floats:
    """The periodic term of IS-GPS-200, 20.3.3.3.3.1, in its form for a state vector."""
    term_s: Floats = -2 * np.vecdot(position_m, velocity_m_per_s) / SPEED_OF_LIGHT_M_PER_S**2
    return term_s


def _axes(tables: Sequence[PreciseTable]) -> tuple[Ints, Ints]:
    return (
        np.unique(np.concatenate([table.time_ns for table in tables])),
        np.unique(np.concatenate([table.satellites for table in tables])),
    )


def _merge(tables: Sequence[PreciseTable], *, clocks: bool) -> tuple[Ints, Ints, Floats]:
    """Times, satellites and (times, satellites, values). Of two values the first file's wins."""
    time_ns, satellites = _axes(tables)
    merged = np.full((len(time_ns), len(satellites), 1 if clocks else 3), np.nan)
    for table in tables:
        cells = np.ix_(
            np.searchsorted(time_ns, table.time_ns), np.searchsorted(satellites, table.satellites)
        )
        held = merged[cells]
        if clocks or table.position_m is None:
            values = _on_same_scale(table, held[..., 0])[..., None]
        else:
            values = table.position_m
        merged[cells] = np.where(known(held), held, values)
    return time_ns, satellites, merged


def _on_same_scale(table: PreciseTable, held_s: Floats) -> Floats:
    """Each analysis centre has its own time for each system: move these clocks to those held."""
    clock_s, system = table.clock_s.copy(), table.satellites // SATELLITES_PER_SYSTEM
    seconds = (table.time_ns - table.time_ns[0]) / SECOND_NS
    for columns in np.unique(system)[:, None] == system:
        lead_s = median(held_s[:, columns] - clock_s[:, columns])
        if (shared := known(lead_s)).any():
            clock_s[:, columns] += np.interp(seconds, seconds[shared], lead_s[shared])[:, None]
    return clock_s


class _Series:
    """Every satellite's known values in a row, cut into runs with no gap."""

    def __init__(self, time_ns: Ints, satellites: Ints, values: Floats, points: int) -> None:
        column, row = np.nonzero(known(values).all(axis=-1).T)
        key = satellites[column] * _KEY_S + time_ns[row] // SECOND_NS
        starts = np.flatnonzero(np.diff(key, prepend=-_KEY_S) > _GAP_S)
        lengths = np.diff(starts, append=len(key))
        keep = np.repeat(lengths >= points, lengths)
        lengths = lengths[lengths >= points]
        self._key, self._time_ns = key[keep], time_ns[row[keep]]
        self._values = values[row[keep], column[keep]]
        self._run_end = np.repeat(np.cumsum(lengths), lengths)
        self._run_start = self._run_end - np.repeat(lengths, lengths)
        self._points = points

    def interpolate(self, satellite: Ints, time_ns: Ints) -> tuple[Floats, Floats, Floats]:
        """Value and rate by Neville's scheme, and the seconds by which they are extrapolated."""
        if not len(self._key):
            nothing = np.full((len(satellite), self._values.shape[-1]), np.nan)
            return nothing, nothing, nothing[:, 0]
        key = satellite * _KEY_S + time_ns // SECOND_NS
        after = np.searchsorted(self._key, key, side="right")
        left, right = np.maximum(after - 1, 0), np.minimum(after, len(self._key) - 1)
        nearest = np.where(abs(key - self._key[left]) <= abs(self._key[right] - key), left, right)
        first = np.clip(
            after - self._points // 2,
            self._run_start[nearest],
            self._run_end[nearest] - self._points,
        )
        rows = first + np.arange(self._points)[:, None]
        node_s = ((self._time_ns[rows] - time_ns) / SECOND_NS)[..., None]
        value = self._values[rows]
        rate = np.zeros_like(value)
        for width in range(1, self._points):
            left_s, right_s = node_s[:-width], node_s[width:]
            rate = (value[1:] - value[:-1] + right_s * rate[:-1] - left_s * rate[1:]) / (
                right_s - left_s
            )
            value = (right_s * value[:-1] - left_s * value[1:]) / (right_s - left_s)
        beyond_s = np.maximum(np.maximum(node_s[0], -node_s[-1]), 0)[:, 0]
        usable = (abs(key - self._key[nearest]) <= _REACH_S)[:, None]
        return np.where(usable, value[0], np.nan), np.where(usable, rate[0], np.nan), beyond_s
