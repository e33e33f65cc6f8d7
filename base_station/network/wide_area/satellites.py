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
from dgps.arrays import Bools, Floats, Ints, known, median
from dgps.estimation.corrections.slip_detector import MAX_GAP_S
from dgps.estimation.least_squares import FAULT_SIGMAS
from dgps.estimation.noise import NOISE
from dgps.orbits.antenna import unit
from dgps.orbits.state_space import orbit_axes
from dgps.orbits.states import SatelliteStates
from dgps.signals import BEIDOU, SATELLITE_COUNT, SATELLITES_PER_SYSTEM

# Radial, along track, across track and clock, over the broadcast's sigma of a range.
ERROR_SHARES = np.array([0.3, 1.6, 0.7, 1.0])
MEMORIES_S = np.array([30_000.0, 30_000.0, 30_000.0, NOISE.satellite_memory_s])
# The broadcast clock is that of the P codes, which few receivers offer. This is the rest.
CODE_OFFSET_M = 0.7
BEIDOU_OFFSET_M = 3.0  # receivers see its second and third generations metres apart
CODE_OFFSET_WALK_M2_PER_S = 1e-7
TROPOSPHERE_MEMORY_S = 100_000.0
AMPLIFICATION = 3.0  # of noise, by the ionosphere-free combination
PHASE_M = 0.002  # noise and multipath together, which are both new at each update
PHASE_WALK_M2_PER_S = 1e-7  # turbulence, multipath and wind-up, at `shape` 1
LASTING_S = 900.0  # what differs between receivers counts as news only this often
REACH = 0.05  # a user's direction to a satellite differs so much from the network's, in radians

# A state's key is its owner's number times _SLOTS, plus its place in ERROR_SHARES.
_SLOTS = 4
_CLOCK = 3
_FIRST_STATION = SATELLITE_COUNT * _SLOTS
_FIRST_OFFSET = 1 << 40


class Estimates(NamedTuple):
    errors_m: Floats  # (satellites, 4): radial, along track, across track and clock
    sigma_m: Floats  # of a corrected range
    revision_m: Floats  # how far this update has changed what the last should have said of it


class _Carriers(NamedTuple):
    pair: Ints
    arc: Ints
    phase_m: Floats
    factors: Floats


class SatelliteFilter:
    def __init__(self) -> None:
        self._states = States()
        self._samples = np.empty(0)  # of the code, for each of `_before`
        self._before = _Carriers(np.empty(0, int), np.empty(0, int), np.empty(0), np.empty((0, 5)))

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

        axes, row = orbit_axes(sky), np.searchsorted(satellites, seen.satellite)
        factors = _factors(axes[row], sky.position_m[row] - seen.ecef_m)
        factors = np.column_stack([factors, -seen.mapping])
        old = states.index(np.column_stack([own[row], _FIRST_STATION + seen.station]))
        codes = self._codes(seen, old + count, factors, interval_s)
        steps, now, locked = self._steps(seen, old, old + count, factors, interval_s)

        # Lock that is lost at all stations alike was not lost: the satellite's clock has jumped.
        jump_m, agrees = _agreed(steps.misfit_m(mean), steps.limit_m, seen.station[now], row[now])
        clock = row[now] * _SLOTS + _CLOCK
        jumped = agrees & (jump_m**2 > FAULT_SIGMAS**2 * walk_m2[clock])
        walk_m2[clock[jumped]] += jump_m[jumped] ** 2
        across = states.covariance[:, :moving] * keep
        moved = keep[:, None] * across[:moving] + np.diag(walk_m2)
        prior = np.block([[states.covariance, across], [across.T, moved]])

        before_m = states.mean
        mean, covariance, refused_m = codes.joined(steps, locked | jumped).solve(mean, prior)
        kept = np.r_[count : count + moving, moving:count]
        states.mean, states.covariance = mean[kept], covariance[np.ix_(kept, kept)]
        self._doubt(row, refused_m[: len(row)])
        centre_m = seen.ecef_m.mean(axis=0)
        factors = _factors(axes, sky.position_m - centre_m)
        return self._estimates(row, satellites, factors, mean[:count] - before_m)

    def _hold(
        self, seen: Sightings, own: Ints, sigma_m: Floats, interval_s: float
    ) -> tuple[Floats, Floats]:
        """Set up this update's states; return the decay and the noise of those that move."""
        states = self._states
        lasting = states.keys[states.keys >= _FIRST_STATION]
        wanted = _FIRST_STATION + seen.station, _FIRST_OFFSET + own[:, 0] // _SLOTS
        lasting = np.unique(np.concatenate([lasting, *wanted]))
        is_offset = lasting >= _FIRST_OFFSET
        is_beidou = (lasting - _FIRST_OFFSET) // SATELLITES_PER_SYSTEM == BEIDOU
        lasting_m = np.select(
            [is_beidou, is_offset], [BEIDOU_OFFSET_M, CODE_OFFSET_M], NOISE.troposphere_m
        )
        variance_m2 = np.concatenate([sigma_m.ravel(), lasting_m]) ** 2
        states.hold(np.concatenate([own.ravel(), lasting]), variance_m2)

        memory_s = np.tile(MEMORIES_S, len(own))
        memory_s = np.append(memory_s, np.full(np.count_nonzero(~is_offset), TROPOSPHERE_MEMORY_S))
        offsets = np.arange(len(memory_s), len(states.keys))
        states.covariance[offsets, offsets] += CODE_OFFSET_WALK_M2_PER_S * min(interval_s, 1e6)
        keep = np.exp(-interval_s / memory_s)
        return keep, variance_m2[: len(keep)] * (1 - keep**2)

    def _codes(self, seen: Sightings, new: Ints, factors: Floats, interval_s: float) -> Equations:
        """Padded to as many terms as a carrier's step has."""
        offset = self._states.index(_FIRST_OFFSET + seen.satellite)
        noise_m2 = (AMPLIFICATION * NOISE.code_m) ** 2 * seen.shape
        lasting_m2 = AMPLIFICATION**2 * seen.bias_m2
        fresh = min(interval_s / NOISE.code_memory_s, 1)
        # A pass's first code is all news; each later one repeats more of what lasts.
        samples = np.full(len(seen.pair), 1.0)
        _, now, then = np.intersect1d(seen.pair, self._before.pair, True, return_indices=True)
        samples[now] = np.minimum(self._samples[then] + fresh, LASTING_S / NOISE.code_memory_s)
        self._samples = samples
        return Equations(
            columns=np.hstack([new, np.broadcast_to(offset[:, None], new.shape)]),
            factors=np.hstack([factors, np.broadcast_to([1, 0, 0, 0, 0], new.shape)]),
            observed_m=seen.ionosphere_free_m(seen.raw_code_m),
            weight=fresh / (noise_m2 + lasting_m2 * samples),
            limit_m=FAULT_SIGMAS * np.sqrt(4 * noise_m2 + lasting_m2),
            group=seen.receiver,
        )

    def _steps(
        self, seen: Sightings, old: Ints, new: Ints, factors: Floats, interval_s: float
    ) -> tuple[Equations, Ints, Bools]:
        """The carriers' steps since the last update, their rows in `seen`, and if lock was held."""
        phase_m, arc = seen.ionosphere_free_m(seen.phase_m), seen.arc[:, :2].max(axis=1)
        before, self._before = self._before, _Carriers(seen.pair, arc, phase_m, factors)
        _, now, then = np.intersect1d(seen.pair, before.pair, True, return_indices=True)
        measured = known(phase_m[now] + before.phase_m[then]) & (interval_s <= MAX_GAP_S)
        now, then = now[measured], then[measured]
        walk_m2 = PHASE_WALK_M2_PER_S * interval_s * seen.shape[now]
        white_m2 = 2 * (AMPLIFICATION * PHASE_M) ** 2 * seen.shape[now]
        steps = Equations(
            columns=np.hstack([new, old])[now],
            factors=np.hstack([factors[now], -before.factors[then]]),
            observed_m=phase_m[now] - before.phase_m[then],
            weight=1 / walk_m2,
            limit_m=FAULT_SIGMAS * np.sqrt(walk_m2 + white_m2),
            group=-1 - seen.station[now],
        )
        return steps, now, arc[now] == before.arc[then]

    def _doubt(self, row: Ints, refused_m: Floats) -> None:
        """When most stations refuse a satellite's code, it is the clock that is wrong: free it."""
        doubted = np.flatnonzero(2 * np.bincount(row, refused_m != 0) > np.bincount(row))
        clock = doubted * _SLOTS + _CLOCK
        self._states.covariance[clock, clock] += 100 * np.bincount(row, refused_m**2)[doubted]

    def _estimates(
        self, row: Ints, satellites: Ints, factors: Floats, revised_m: Floats
    ) -> Estimates:
        states, count = self._states, len(satellites)
        own = np.arange(count * _SLOTS).reshape(count, _SLOTS)
        errors_m, offset = states.mean[own], states.index(_FIRST_OFFSET + satellites)
        errors_m[:, _CLOCK] += states.mean[offset]

        design = np.zeros((count, len(states.keys)))
        np.put_along_axis(design, own, factors, 1)
        design[np.arange(count), offset] = 1
        revision_m = design @ revised_m
        # What all satellites of a system share goes into the user's clock, and does no harm.
        system, variance_m2 = satellites // SATELLITES_PER_SYSTEM, states.covariance.diagonal()
        share = np.bincount(row, minlength=count) / variance_m2[own[:, _CLOCK]]
        share = share * (system[:, None] == system)
        design -= share / np.maximum(share.sum(axis=1, keepdims=True), 1e-30) @ design
        range_m2 = np.einsum("si,si->s", design @ states.covariance, design)
        range_m2 += REACH**2 * variance_m2[own[:, 1:3]].sum(axis=1)
        return Estimates(errors_m, np.sqrt(range_m2), revision_m)


def _agreed(misfit_m: Floats, limit_m: Floats, station: Ints, row: Ints) -> tuple[Floats, Bools]:
    """For each step, its satellite's, and whether it is among a majority that says so."""
    grid_m = np.full((station.max(initial=0) + 1, row.max(initial=0) + 1), np.nan)
    grid_m[station, row] = misfit_m
    grid_m -= median(grid_m)[:, None]  # the stations' clocks
    grid_m -= median(grid_m - median(grid_m.T))[:, None]  # again, without the satellites' steps
    step_m = median(grid_m.T)[row]
    near = np.abs(grid_m[station, row] - step_m) < limit_m
    votes = np.bincount(row, near)
    return step_m, near & ((votes >= 2) & (2 * votes > np.bincount(row)))[row]


def _factors(axes: Floats, toward_m: Floats) -> Floats:
    """(n, 4): how a satellite's errors enter a range."""
    return np.column_stack([np.einsum("nij,nj->ni", axes, unit(toward_m)), np.ones(len(axes))])
