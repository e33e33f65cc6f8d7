"""The stations check each other: is each where it is said to be, and is each range sound?

Every station is solved as a rover of each of its neighbours. Two that disagree cannot both be
right, and the one that gets on worse with the rest is left out. Between equals, as when there are
only two, their standalone fixes decide. An error that all share shows only to each one's monitor.
"""

from dataclasses import dataclass, replace

import numpy as np

from base_station.network import left_over
from base_station.network.block import Block, distances_m
from dgps.arrays import Bools, Floats, Ints, known, zeroed
from dgps.estimation.least_squares import FAULT_SIGMAS, clock_columns, fit_robustly
from dgps.estimation.model import View
from dgps.estimation.noise import NOISE
from dgps.gpstime import SECOND_NS
from dgps.navigation import Navigation

NEIGHBOURS = 6
LIMIT_SIGMAS = 6.0
CLEAR_SIGMAS = 4.0
CLEAR_NS = 30 * SECOND_NS  # of agreement, before a station is taken back
PAIR_FLOOR_M = 0.15  # antennas and surveys differ by this much
ALONE_FLOOR_M = 5.0  # the ionosphere model may put a standalone fix this far out
LEAST_SATELLITES = 4
BLUNDER_M = 3.0  # a range must be this far out, however small its sigma


@dataclass(frozen=True, slots=True, eq=False)
class _Fixes:
    """(stations, epochs, …) of one comparison. NaN where it could not be made."""

    offset_enu_m: Floats  # (…, 3): where the antenna is, less where it is said to be
    sigmas: Floats  # that offset over its uncertainty
    tested: Bools  # (…, satellites)
    blunder: Bools


class StationChecks:
    """The attributes are (stations,) and tell of the last epoch at which each had data."""

    def __init__(self, navigation: Navigation, count: int) -> None:
        self._navigation = navigation
        self.out = np.zeros(count, bool)
        self.once_agreed = np.zeros(count, bool)  # then it has moved, and was not misplaced
        self.offset_enu_m = np.full((count, 3), np.nan)
        self.satellites = np.zeros(count, int)
        self._doubted_ns = np.zeros(count, int)

    def judge(self, block: Block, refused: Bools) -> Block:
        """The same block, with `in_use` decided and with blunders made NaN.

        `refused` is (stations, epochs): the station's own monitor finds it grossly wrong.
        """
        error_m = block.code_error_m[..., 0]
        counts = known(error_m).sum(axis=-1)
        present = counts >= LEAST_SATELLITES
        error_m = np.where(present[..., None], error_m, np.nan)
        view = block.view_from(block.ecef_m, self._navigation)
        variance_m2 = block.variance_m2[..., 0]
        alone = _compare(block, view, error_m, variance_m2, np.full(len(error_m), np.inf))

        apart_m = distances_m(block.ecef_m, block.ecef_m)
        np.fill_diagonal(apart_m, -1)
        neighbours = np.argsort(apart_m, axis=1)[:, 1 : NEIGHBOURS + 1].T
        pairs = [
            _compare(
                block, view, error_m - error_m[other], variance_m2 + variance_m2[other],
                apart_m[np.arange(len(other)), other],
            )
            for other in neighbours
        ]  # fmt: skip
        in_use = present & ~self._decide(block.time_ns, alone, pairs, neighbours, refused)
        self._remember(known(block.clock_m), counts, alone, pairs, neighbours)
        return _without(replace(block, in_use=in_use), _blunders(pairs, in_use[neighbours]))

    def _decide(
        self, time_ns: Ints, alone: _Fixes, pairs: list[_Fixes], others: Ints, refused: Bools
    ) -> Bools:
        """(stations, epochs): left out."""
        sigmas = np.array([pair.sigmas for pair in pairs]).reshape(-1, *alone.sigmas.shape)
        checked = np.asarray(known(sigmas).any(axis=0))
        out = np.zeros(checked.shape, bool)
        doubtful = np.asarray((sigmas > CLEAR_SIGMAS).any(axis=(0, 1)))
        doubtful |= ((alone.sigmas > LIMIT_SIGMAS) | refused).any(axis=0)
        discord = zeroed(np.minimum(sigmas / LIMIT_SIGMAS, 1) ** 2).sum(axis=0)
        discord /= np.maximum(known(sigmas).sum(axis=0), 1)
        for epoch in range(len(time_ns)):  # a verdict rests on the one before it
            if not (doubtful[epoch] or self.out.any()):
                continue
            own = alone.sigmas[:, epoch]
            standing = discord[:, epoch] + 0.01 * (np.minimum(own, 20) + self.out)
            standing += refused[:, epoch]  # so a wrong majority cannot outvote the right one
            against = np.where(standing[others] < standing, zeroed(sigmas[..., epoch]), 0)
            # With nobody to compare with, only a good fix of its own takes a station back.
            accused = np.where(checked[:, epoch], against.max(axis=0, initial=0), own)
            accused[refused[:, epoch]] = np.inf
            calm = accused < np.where(checked[:, epoch], CLEAR_SIGMAS, 1)
            self._doubted_ns[~calm] = time_ns[epoch]
            self.out &= time_ns[epoch] - self._doubted_ns < CLEAR_NS
            self.out |= accused > LIMIT_SIGMAS
            out[:, epoch] = self.out
        self.once_agreed |= ((sigmas < CLEAR_SIGMAS).any(axis=0) & ~out).any(axis=1)
        return out

    def _remember(
        self, heard: Bools, counts: Ints, alone: _Fixes, pairs: list[_Fixes], others: Ints
    ) -> None:
        """Each station's offset, from its nearest sound neighbour or else from its own fix."""
        stations = np.flatnonzero(heard.any(axis=1))
        last = stations, heard.shape[1] - 1 - np.argmax(heard[stations, ::-1], axis=1)
        offset_m = alone.offset_enu_m[last]
        for pair, other in reversed(list(zip(pairs, others, strict=True))):
            sound = known(pair.sigmas[last]) & ~self.out[other[stations]]
            offset_m[sound] = pair.offset_enu_m[last][sound]
        self.offset_enu_m[stations], self.satellites[stations] = offset_m, counts[last]


def _compare(
    block: Block, view: View, misfit_m: Floats, noise_m2: Floats, baseline_m: Floats
) -> _Fixes:
    """Fit an offset and clocks to each station's misfits; a baseline of ∞ is standalone."""
    grid, shape = misfit_m.shape, view.range_m.shape
    floor_m = ALONE_FLOOR_M if np.isinf(baseline_m).all() else PAIR_FLOOR_M
    baseline_m = np.repeat(baseline_m, grid[1])
    variance_m2 = (
        noise_m2.reshape(shape)
        + 2 * left_over.code_bias_m2(block.system)
        + left_over.ionosphere_sigma_m(view, baseline_m) ** 2
        + left_over.troposphere_sigma_m(view, baseline_m) ** 2
        + (np.tile(block.states.sigma_m, (grid[0], 1)) * NOISE.orbit_share(baseline_m)[:, None])
        ** 2
    )
    misfit_m = misfit_m.reshape(shape)
    clocks = clock_columns(np.broadcast_to(block.system, shape), known(misfit_m))
    result = fit_robustly(np.concatenate([view.gradient, clocks], -1), misfit_m, 1 / variance_m2)

    offset_m = np.where(result.failed[:, None], np.nan, result.step[:, :3])
    # Ranges that disagree with each other prove less than their sigmas claim.
    unrest = np.maximum(result.squares / np.maximum(result.redundancy, 1), 1)[:, None, None]
    covariance_m2 = result.covariance[:, :3, :3] * unrest + floor_m**2 * np.eye(3)
    scaled = np.linalg.solve(covariance_m2, zeroed(offset_m)[..., None])[..., 0]
    sigmas = np.sqrt(np.abs(np.sum(offset_m * scaled, axis=1)))
    limit_m2 = BLUNDER_M**2 + FAULT_SIGMAS**2 * variance_m2
    return _Fixes(
        offset_enu_m=offset_m.reshape(*grid[:2], 3),
        sigmas=sigmas.reshape(grid[:2]),
        tested=known(misfit_m).reshape(grid),
        blunder=(result.dropped & (result.residual**2 > limit_m2)).reshape(grid),
    )


def _blunders(pairs: list[_Fixes], sound: Bools) -> Bools:
    """(stations, epochs, satellites): most of the sound neighbours that see it disagree."""
    votes = sum(
        (2 * pair.blunder.astype(int) - pair.tested) * each[..., None]
        for pair, each in zip(pairs, sound, strict=True)
    )
    return np.asarray(np.greater(votes, 0))


def _without(block: Block, cells: Bools) -> Block:
    if cells.any():
        block.code_m[cells] = block.raw_code_m[cells] = block.phase_m[cells] = np.nan
    return block
