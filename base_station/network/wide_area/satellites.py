"""The filter for the satellites' clocks and orbits, and the stations' tropospheres.

    predicted − observed = toward·orbit + clock − mapping·zenith + the station's clock

in the ionosphere-free combination. The code gives the level. The carrier gives the change from
one update to the next, in which its unknown offset cancels: so the filter solves for the states
of both updates together, and needs none for a station's carriers or clocks.
"""

from typing import NamedTuple

import numpy as np

from base_station.network.wide_area.algebra import Equations, States
from base_station.network.wide_area.sightings import Sightings
from dgps.arrays import Floats, Ints, known
from dgps.estimation import noise
from dgps.estimation.least_squares import FAULT_SIGMAS
from dgps.orbits.antenna import unit
from dgps.orbits.state_space import orbit_axes
from dgps.orbits.states import SatelliteStates
from dgps.signals import SATELLITE_COUNT, SATELLITES_PER_SYSTEM

# Radial, along track, across track and clock, over the broadcast's sigma of a range.
ERROR_SHARES = np.array([0.3, 1.6, 0.7, 1.0])
MEMORIES_S = np.array([30_000.0, 30_000.0, 30_000.0, noise.SATELLITE_MEMORY_S])
# The broadcast clock is that of the P codes, which few receivers offer. This is the rest.
CODE_OFFSET_M = 0.7
CODE_OFFSET_WALK_M2_PER_S = 1e-7
TROPOSPHERE_MEMORY_S = 100_000.0
AMPLIFICATION = 3.0  # of noise, by the ionosphere-free combination
PHASE_WALK_M2_PER_S = 1e-7  # turbulence, multipath and wind-up, at `shape` 1
LASTING_S = 900.0  # what differs between receivers counts as news only this often
REACH = 0.05  # a user's direction to a satellite differs so much from the network's, in radians

# A state's key is its owner's number times _SLOTS, plus its place in ERROR_SHARES.
_SLOTS = 4
_FIRST_STATION = SATELLITE_COUNT * _SLOTS
_FIRST_OFFSET = 1 << 40


class Estimates(NamedTuple):
    errors_m: Floats  # (satellites, 4): radial, along track, across track and clock
    sigma_m: Floats  # of a corrected range


class _Carriers(NamedTuple):
    pair: Ints
    arc: Ints
    phase_m: Floats
    factors: Floats


class SatelliteFilter:
    def __init__(self) -> None:
        self._states = States()
        self._before = _Carriers(np.empty(0, int), np.empty(0, int), np.empty(0), np.empty((0, 5)))
        self._doubt_m2 = np.zeros(SATELLITE_COUNT)

    def update(
        self,
        seen: Sightings,
        satellites: Ints,
        sky: SatelliteStates,
        shift_m: Floats,
        interval_s: float,
    ) -> Estimates:
        """`satellites` are those to serve, which include all that are seen.

        `shift_m` (satellites, 4) is what a new ephemeris has done to each one's errors.
        """
        states = self._states
        own = satellites[:, None] * _SLOTS + np.arange(_SLOTS)
        keep, walk_m2 = self._hold(seen, own, sky.sigma_m[:, None] * ERROR_SHARES, interval_s)
        count, moving = len(states.keys), len(keep)
        # After the present states come the new values of those that move.
        mean = np.concatenate([states.mean, keep * states.mean[:moving]])
        mean[count : count + own.size] += shift_m.ravel()
        walk_m2[_SLOTS - 1 : own.size : _SLOTS] += self._doubt_m2[satellites]
        across = states.covariance[:, :moving] * keep
        moved = keep[:, None] * across[:moving] + np.diag(walk_m2)
        prior = np.block([[states.covariance, across], [across.T, moved]])

        axes = orbit_axes(sky)
        row = np.searchsorted(satellites, seen.satellite)
        factors = _factors(axes[row], sky.position_m[row] - seen.ecef_m)
        equations = self._equations(seen, np.column_stack([factors, -seen.mapping]), interval_s)
        mean, covariance, refused_m = equations.solve(mean, prior)
        kept = np.r_[count : count + moving, moving:count]
        states.mean, states.covariance = mean[kept], covariance[np.ix_(kept, kept)]
        self._doubt(seen, refused_m[: len(row)])
        centre_m = seen.ecef_m.mean(axis=0)
        return self._estimates(seen, satellites, _factors(axes, sky.position_m - centre_m))

    def _hold(
        self, seen: Sightings, own: Ints, sigma_m: Floats, interval_s: float
    ) -> tuple[Floats, Floats]:
        """Set up this update's states; return the decay and the noise of those that move."""
        states = self._states
        lasting = states.keys[states.keys >= _FIRST_STATION]
        wanted = _FIRST_STATION + seen.station, _FIRST_OFFSET + own[:, 0] // _SLOTS
        lasting = np.unique(np.concatenate([lasting, *wanted]))
        is_offset = lasting >= _FIRST_OFFSET
        lasting_m = np.where(is_offset, CODE_OFFSET_M, noise.TROPOSPHERE_M)
        variance_m2 = np.concatenate([sigma_m.ravel(), lasting_m]) ** 2
        states.hold(np.concatenate([own.ravel(), lasting]), variance_m2)

        memory_s = np.tile(MEMORIES_S, len(own))
        memory_s = np.append(memory_s, np.full(np.sum(~is_offset), TROPOSPHERE_MEMORY_S))
        offsets = np.arange(len(memory_s), len(states.keys))
        states.covariance[offsets, offsets] += CODE_OFFSET_WALK_M2_PER_S * min(interval_s, 1e6)
        keep = np.exp(-interval_s / memory_s)
        return keep, variance_m2[: len(keep)] * (1 - keep**2)

    def _equations(self, seen: Sightings, factors: Floats, interval_s: float) -> Equations:
        """A row for each code, then one for each carrier that has held since the last update."""
        states, before = self._states, self._before
        own = seen.satellite[:, None] * _SLOTS + np.arange(_SLOTS)
        old = states.index(np.column_stack([own, _FIRST_STATION + seen.station]))
        new = old + len(states.keys)
        offset = states.index(_FIRST_OFFSET + seen.satellite)[:, None].repeat(5, axis=1)

        phase_m, arc = seen.ionosphere_free_m(seen.phase_m), seen.arc[:, :2].max(axis=1)
        self._before = _Carriers(seen.pair, arc, phase_m, factors)
        _, now, then = np.intersect1d(seen.pair, before.pair, True, return_indices=True)
        held = (arc[now] == before.arc[then]) & known(phase_m[now] + before.phase_m[then])
        now, then = now[held], then[held]

        code_m2 = (AMPLIFICATION * noise.CODE_M) ** 2 * seen.shape
        lasting_m2 = AMPLIFICATION**2 * seen.bias_m2
        code_weight = min(interval_s / noise.CODE_MEMORY_S, 1) / (
            code_m2 + lasting_m2 * LASTING_S / noise.CODE_MEMORY_S
        )
        walk_m2 = PHASE_WALK_M2_PER_S * interval_s * seen.shape[now]
        white_m2 = 2 * (AMPLIFICATION * noise.PHASE_M) ** 2 * seen.shape[now]
        code_factors = np.column_stack(
            [factors, np.ones(len(factors)), np.zeros((len(factors), 4))]
        )
        return Equations(
            columns=np.vstack([np.hstack([new, offset]), np.hstack([new, old])[now]]),
            factors=np.vstack([code_factors, np.hstack([factors[now], -before.factors[then]])]),
            observed_m=np.append(
                seen.ionosphere_free_m(seen.raw_code_m), phase_m[now] - before.phase_m[then]
            ),
            weight=np.append(code_weight, 1 / walk_m2),
            limit_m=FAULT_SIGMAS * np.sqrt(np.append(4 * code_m2 + lasting_m2, walk_m2 + white_m2)),
            group=np.append(seen.receiver, -1 - seen.station[now]),
        )

    def _doubt(self, seen: Sightings, refused_m: Floats) -> None:
        """When most stations refuse a satellite's code, its clock has jumped: free it next time."""
        stations = np.bincount(seen.satellite, minlength=SATELLITE_COUNT)
        refusals = np.bincount(seen.satellite, refused_m != 0, SATELLITE_COUNT)
        squares_m2 = np.bincount(seen.satellite, refused_m**2, SATELLITE_COUNT)
        self._doubt_m2 = np.where(2 * refusals > stations, 100 * squares_m2, 0)

    def _estimates(self, seen: Sightings, satellites: Ints, factors: Floats) -> Estimates:
        states, count = self._states, len(satellites)
        errors_m = states.mean[: count * _SLOTS].reshape(count, _SLOTS).copy()
        offset = states.index(_FIRST_OFFSET + satellites)
        errors_m[:, -1] += states.mean[offset]

        # What all satellites of a system share goes into the user's clock, and does no harm.
        design = np.zeros((count, len(states.keys)))
        np.put_along_axis(design, np.arange(count * _SLOTS).reshape(count, _SLOTS), factors, 1)
        design[np.arange(count), offset] = 1
        system = satellites // SATELLITES_PER_SYSTEM
        share = (system[:, None] == system) * np.bincount(seen.satellite, None, SATELLITE_COUNT)[
            satellites
        ]
        design -= share / np.maximum(share.sum(axis=1, keepdims=True), 1) @ design
        variance_m2 = np.einsum("si,si->s", design @ states.covariance, design)
        sideways_m2 = states.covariance.diagonal()[: count * _SLOTS].reshape(count, _SLOTS)[:, 1:3]
        variance_m2 += REACH**2 * sideways_m2.sum(axis=1) + self._doubt_m2[satellites]
        return Estimates(errors_m, np.sqrt(variance_m2))


def _factors(axes: Floats, toward_m: Floats) -> Floats:
    """(n, 4): how a satellite's errors enter a range."""
    return np.column_stack([np.einsum("nij,nj->ni", axes, unit(toward_m)), np.ones(len(axes))])
