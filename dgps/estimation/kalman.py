"""The Kalman filter behind `carrier`: the algebra, and the comings and goings of its states.

    code  = gradient·position + clock of its system and band + Σ effects
    phase = gradient·position + Σ effects + offset, with the carrier's clock in all offsets alike

Effects and offsets last from epoch to epoch. Position and clocks are free at every epoch.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from dgps.arrays import Bools, Floats, Ints, some, zeroed
from dgps.estimation.tracks import Tracks

NEW_OFFSET_M2 = 1e6
FREE_POSITION_M2 = 1e6
FREE_CLOCK_M2 = 1e10
MAX_RUN = 64  # epochs whose design matrices are built at once
MAX_REFITS = 8
_SLOTS = 16  # a state's key is satellite·_SLOTS + its band, or + 15, 14, … for an effect


@dataclass(frozen=True, slots=True, eq=False)
class Effect:
    """An error in the ranges: `sigma_m` times a Gauss-Markov process of unit variance."""

    sigma_m: Floats  # (epochs, satellites)
    memory_s: float
    shared: bool = False  # one process for all satellites, not one each
    dispersive: bool = False  # as the ionosphere: μ on the code, −μ on the phase
    jump: Floats | None = None  # (epochs, satellites) variance that comes all at once


@dataclass(frozen=True, slots=True, eq=False)
class Observed:
    """Codes or phases, (epochs, satellites, bands)."""

    misfit_m: Floats
    weight: Floats  # 0 where absent
    limit_m: Floats  # a larger residual is a fault


@dataclass(frozen=True, slots=True, eq=False)
class Problem:
    tracks: Tracks
    interval_s: Floats
    gradient: Floats  # (epochs, satellites, 3)
    effects: tuple[Effect, ...]
    code: Observed
    phase: Observed
    restarted: Bools  # (epochs, satellites, bands): the offset is new
    walk_m2_per_s: Floats  # (epochs, satellites) of the offsets


class Kalman:
    def __init__(self) -> None:
        self._keys = np.empty(0, int)
        self._state = np.empty(0)
        self._covariance = np.empty((0, 0))

    def update(self, problem: Problem) -> tuple[Floats, Floats, Bools]:
        """The step in ENU, its covariance, and the codes that were used."""
        count = len(problem.interval_s)
        step_m, covariance_m2 = np.empty((count, 3)), np.empty((count, 3, 3))
        used = np.zeros(problem.restarted.shape, bool)

        locked = problem.phase.weight > 0
        seen = some(locked | (problem.code.weight > 0))
        starts = some(problem.restarted & locked, (1, 2)) | (np.arange(count) % MAX_RUN == 0)
        starts[1:] |= (locked[1:] != locked[:-1]).any(axis=(1, 2)) | (seen[1:] != seen[:-1]).any(1)
        for start, stop in pairwise([*np.flatnonzero(starts).tolist(), count]):
            run = _Run(problem, slice(start, stop), seen[start], locked[start])
            self._adopt(run)
            for k in range(stop - start):
                step_m[start + k], covariance_m2[start + k] = self._advance(run, k)
            used[start:stop, run.codes[0], run.codes[1]] = run.weight[:, : run.code_count] > 0
        return step_m, covariance_m2, used

    def _adopt(self, run: "_Run") -> None:
        """Keep the states that live on, and start the others."""
        if not run.restarted.any() and run.keys.tobytes() == self._keys.tobytes():
            return
        state, covariance = np.zeros(len(run.keys)), np.diag(run.prior)
        new, old = np.nonzero((run.keys[:, None] == self._keys) & ~run.restarted[:, None])
        state[new] = self._state[old]
        covariance[new[:, None], new] = self._covariance[old[:, None], old]
        self._keys, self._state, self._covariance = run.keys, state, covariance

    def _advance(self, run: "_Run", k: int) -> tuple[Floats, Floats]:
        """One epoch, in information form, where a free state is simply one with no prior."""
        lasting, design, keep = len(self._keys), run.design[k], run.keep[k]
        state = keep * self._state
        prior = self._covariance * keep * keep[:, None]
        prior.flat[:: lasting + 1] += run.walk[k]
        misfit_m = run.misfit_m[k] - design[:, :lasting] @ state
        normal, weight = run.normal[k], run.weight[k]
        for _ in range(MAX_REFITS):
            normal[:lasting, :lasting] += _without_clock(np.linalg.inv(prior), run.first_offset)
            covariance = np.linalg.inv(normal)
            step = covariance @ ((weight * misfit_m) @ design)
            excess = np.abs(misfit_m - design @ step) * run.strictness[k]
            if excess.max(initial=0) <= 1:
                break
            run.reject(k, excess, prior)
            normal = run.normals(design, weight)
        self._state = state + step[:lasting]
        kept = covariance[:lasting, :lasting]
        self._covariance = (kept + kept.T) / 2
        position = slice(lasting, lasting + 3)
        return step[position], covariance[position, position]


def _without_clock(information: np.ndarray, first_offset: int) -> np.ndarray:
    """Forget what all offsets share, so that it takes up the carrier's clock of this epoch.

    As a state of its own that clock would leave their sum unknown, and cost the inverse its digits.
    """
    if first_offset < len(information):
        shared = information[:, first_offset:].sum(axis=1)
        information -= shared[:, None] * (shared / shared[first_offset:].sum())
    return information


class _Run:
    """Epochs over which the set of states stays the same, so that they can be set up together.

    Rows are codes, then phases. Columns are effects, offsets, position and clocks.
    """

    def __init__(self, problem: Problem, epochs: slice, seen: Bools, locked: Bools) -> None:
        code, phase = problem.code, problem.phase
        self.codes, phases = np.nonzero((code.weight[epochs] > 0).any(axis=0)), np.nonzero(locked)
        self.code_count = len(self.codes[0])

        def rows(codes: Floats, phase_values: Floats) -> Floats:
            parts = (codes, self.codes), (phase_values, phases)
            return np.concatenate([values[epochs, at[0], at[1]] for values, at in parts], axis=1)

        self.misfit_m = zeroed(rows(code.misfit_m, phase.misfit_m))
        self.weight = rows(code.weight, phase.weight)
        self.strictness = zeroed((self.weight > 0) / rows(code.limit_m, phase.limit_m))
        self._lay_out_states(problem, epochs, seen, phases)
        self._lay_out_design(problem, epochs, seen, phases)
        self.normal = self.normals(self.design, self.weight)

    def normals(self, design: Floats, weight: Floats) -> Floats:
        normal: Floats = (design * weight[..., None]).swapaxes(-1, -2) @ design
        np.einsum("...ii->...i", normal)[:] += self._floor
        return normal

    def reject(self, k: int, excess: Floats, prior: Floats) -> None:
        """Drop the worst codes; or free the offset of the worst phase, which has slipped."""
        worst = int(np.argmax(excess))
        if worst < self.code_count:
            bad = np.flatnonzero(excess[: self.code_count] > max(1, excess[worst] / 2))
            self.weight[k, bad] = self.strictness[k, bad] = 0
        else:
            offset = self.first_offset + worst - self.code_count
            prior[offset, offset] += NEW_OFFSET_M2

    def _lay_out_states(
        self, problem: Problem, epochs: slice, seen: Bools, phases: tuple[Ints, ...]
    ) -> None:
        dt_s, satellites = problem.interval_s[epochs, None], problem.tracks.satellites
        keys, keeps, walks = [], [], []
        for slot, effect in enumerate(problem.effects, 1):
            owners = np.zeros(1, int) if effect.shared else satellites[seen]
            keys.append((owners + 1) * _SLOTS - slot)
            keeps.append(np.exp(-dt_s / effect.memory_s).repeat(len(owners), axis=1))
            walks.append(1 - keeps[-1] ** 2)
            if effect.jump is not None:
                walks[-1] += effect.jump[epochs, seen]
        self.first_offset = sum(map(len, keys))
        walk_m2 = problem.walk_m2_per_s[epochs, phases[0]] * dt_s.clip(max=3600)
        self.keys: Ints = np.concatenate([*keys, satellites[phases[0]] * _SLOTS + phases[1]])
        self.keep = np.concatenate([*keeps, np.ones_like(walk_m2)], axis=1)
        self.walk = np.concatenate([*walks, walk_m2], axis=1)
        self.prior = np.where(np.arange(len(self.keys)) < self.first_offset, 1.0, NEW_OFFSET_M2)
        self.restarted = np.zeros(len(self.keys), bool)
        self.restarted[self.first_offset :] = problem.restarted[epochs.start][phases]

    def _lay_out_design(
        self, problem: Problem, epochs: slice, seen: Bools, phases: tuple[Ints, ...]
    ) -> None:
        tracks, lasting = problem.tracks, len(self.keys)
        satellite, band = (np.concatenate(pair) for pair in zip(self.codes, phases, strict=True))
        row = np.arange(len(band))
        is_code = row < self.code_count
        clock = (tracks.system[satellite] * _SLOTS + band)[is_code]
        has_clock = np.bincount(clock) > 0
        self.design = np.zeros((*self.weight.shape, lasting + 3 + has_clock.sum()))

        dispersion = np.where(is_code, 1, -1) * tracks.dispersion[satellite, band]
        own, first = np.cumsum(seen)[satellite] - 1, 0
        for effect in problem.effects:
            size_m = effect.sigma_m[epochs, satellite] * (dispersion if effect.dispersive else 1)
            self.design[:, row, first + own * (not effect.shared)] = zeroed(size_m)
            first += 1 if effect.shared else seen.sum()
        self.design[:, row[self.code_count :], np.arange(first, lasting)] = 1
        self.design[:, :, lasting : lasting + 3] = problem.gradient[epochs, satellite]
        self.design[:, row[is_code], lasting + 2 + np.cumsum(has_clock)[clock]] = 1

        free = [0, 1 / FREE_POSITION_M2, 1 / FREE_CLOCK_M2]
        self._floor = np.repeat(free, [lasting, 3, has_clock.sum()])
