"""The Kalman filter behind `carrier`: the algebra, and the comings and goings of its states.

    code  = gradient·position + clock of its system and band + Σ effects
    phase = gradient·position + carrier clock                + Σ effects + offset

Effects and offsets last from epoch to epoch. Position and clocks are free at every epoch, so
they are eliminated beforehand, for many epochs at once, and the loop holds only what lasts.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dgps.arrays import Bools, Floats, anywhere, firsts, median, some, some_in_epoch, zeroed
from dgps.estimation.kalman_plan import lay_out
from dgps.estimation.signal_grid import SignalGrid

NEW_OFFSET_M2 = 1e6
MAX_RUN = 64  # epochs whose design matrices are built at once
MAX_REFITS = 8


class Effect(NamedTuple):
    """An error in the ranges: `sigma_m` times a Gauss-Markov process of unit variance."""

    sigma_m: Floats  # (epochs, satellites)
    memory_s: float
    shared: bool = False  # one process for all satellites, not one each
    dispersive: bool = False  # as the ionosphere: μ on the code, −μ on the phase
    jump: Floats | None = None  # (epochs, satellites) variance that comes all at once


class Observed(NamedTuple):
    """Codes or phases, (epochs, satellites, bands)."""

    misfit_m: Floats
    weight: Floats  # 0 where absent
    limit_m: Floats  # a larger residual is a fault


class Problem(NamedTuple):
    grid: SignalGrid
    interval_s: Floats
    gradient: Floats  # (epochs, satellites, 3)
    effects: tuple[Effect, ...]
    code: Observed
    phase: Observed
    restarted: Bools  # (epochs, satellites, bands): the offset is new
    agreed: Bools  # (epochs,): the satellites' first codes bear each other out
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
        for start, stop in pairwise([*_run_starts(problem.restarted, seen, locked), count]):
            run = _Run(problem, slice(start, stop), seen[start], locked[start])
            self._adopt(run)
            states, covariances = zip(
                *(self._advance(run, k) for k in range(stop - start)), strict=True
            )
            step_m[start:stop], covariance_m2[start:stop] = run.positions(
                np.array(states), np.array(covariances)
            )
            codes = run.plan.cell[: run.plan.code_count]
            used.reshape(count, -1)[start:stop, codes] = run.strictness[:, : len(codes)] > 0
        return step_m, covariance_m2, used

    def _adopt(self, run: "_Run") -> None:
        """Keep the states that live on, and start the others."""
        if not anywhere(run.restarted) and run.plan.keys.tobytes() == self._keys.tobytes():
            return
        new, old = np.nonzero((run.plan.keys[:, None] == self._keys) & ~run.restarted[:, None])
        anchored = bool(new.max(initial=0) >= run.plan.first_offset)
        state, covariance = np.zeros(len(run.plan.keys)), run.first_covariance(anchored)
        state[new] = self._state[old]
        covariance[new[:, None], new] = self._covariance[old[:, None], old]
        self._keys, self._state, self._covariance = run.plan.keys, state, covariance

    def _advance(self, run: "_Run", k: int) -> tuple[Floats, Floats]:
        """One epoch:  P⁺ = (I + P·HᵀWH)⁻¹·P,  x⁺ = x + P⁺·HᵀW·(y − H·x)."""
        keep, design, misfit = run.keep[k], run.design[k], run.misfit[k]
        predicted, diagonal = keep * self._state, slice(None, None, len(keep) + 1)
        prior = self._covariance * keep[:, None].dot(keep[None])
        prior.flat[diagonal] += run.walk[k]
        for attempt in range(MAX_REFITS):
            shrink = prior.dot(run.normal[k])
            shrink.flat[diagonal] += 1.0
            covariance = np.linalg.solve(shrink, prior)
            state = predicted + covariance.dot((misfit - design @ predicted) @ design)
            excess = np.abs(misfit - design @ state) * run.strictness[k]
            if not len(excess) or excess[excess.argmax()] <= 1:  # a quarter of the time of max
                break
            if not attempt and run.astray(k, state):
                # It began on a fault, and would now refuse every sound code for good.
                predicted, prior = 0 * predicted, run.first_covariance()
            else:
                run.reject(k, excess, prior)
        self._state, self._covariance = state, (covariance + covariance.T) * 0.5
        return self._state, self._covariance


class _Run:
    """Epochs over which the set of states stays the same, so that they can be set up together.

    Each row is multiplied by the root of its weight, so that W is the identity. `design` and
    `misfit` are what is left of H and y when position and clocks have taken up all that they can.
    """

    def __init__(self, problem: Problem, epochs: slice, seen: Bools, locked: Bools) -> None:
        code, phase, grid = problem.code, problem.phase, problem.grid
        kinds = tuple((effect.shared, effect.dispersive) for effect in problem.effects)
        coded = np.maximum.reduce(code.weight[epochs]) > 0
        self.plan = plan = lay_out(grid.satellites, grid.dispersion, kinds, seen, coded, locked)
        self._agreed = problem.agreed[epochs]

        def rows(codes: Floats, phases: Floats) -> Floats:
            both = np.concatenate((codes[epochs], phases[epochs]), axis=1)
            return both.reshape(len(both), -1).take(plan.cell, axis=1)

        weight = rows(code.weight, phase.weight)
        self._root = root = np.sqrt(weight)
        limit = np.where(weight, root * rows(code.limit_m, phase.limit_m), np.inf)
        self.strictness = 1 / limit
        self.restarted = np.zeros(len(plan.keys), bool)
        self.restarted[plan.first_offset :] = problem.restarted[epochs.start][locked]
        self._set_dynamics(problem, epochs, seen)

        sigma_m = np.array([effect.sigma_m[epochs] for effect in problem.effects])
        size_m = zeroed(sigma_m).take(plan.satellite, axis=2).transpose(1, 0, 2) * plan.factor
        self._whole = np.zeros((*root.shape, len(plan.keys) + 1))
        flat = self._whole.reshape(len(root), -1)
        flat[:, plan.effect_at] = size_m * root[:, None]
        flat[:, plan.offset_at] = root[:, plan.code_count :]
        self._whole[..., -1] = zeroed(rows(code.misfit_m, phase.misfit_m)) * root
        self._free = plan.free[None].repeat(len(root), axis=0)
        self._free[:, :, :3] = problem.gradient[epochs].take(plan.satellite, axis=1)
        self._free *= root[..., None]
        self._reduced = self._eliminate(slice(None))
        self._free_covariance, self._free_fit, left, self.normal = self._reduced
        self.design, self.misfit = left[..., :-1], left[..., -1]

    def positions(self, states: Floats, covariances: Floats) -> tuple[Floats, Floats]:
        """What the ranges say of the position, given the states of each epoch."""
        effect, alone_m = self._free_fit[:, :3, :-1], self._free_fit[:, :3, -1]
        inherited_m2 = effect @ covariances @ effect.transpose(0, 2, 1)
        step_m = alone_m - (effect @ states[..., None])[..., 0]
        return step_m, self._free_covariance[:, :3, :3] + inherited_m2

    def first_covariance(self, anchored: bool = False) -> Floats:
        """Of states that know nothing yet; `anchored` if an older offset is among them."""
        variance = np.where(
            np.arange(len(self.plan.keys)) < self.plan.first_offset, 1.0, NEW_OFFSET_M2
        )
        if not anchored:
            # The carrier's clock hides what all offsets share. Left open, that would cost the
            # algebra its digits, so one offset defines it.
            variance[self.plan.first_offset : self.plan.first_offset + 1] = 0
        return np.diag(variance)

    def astray(self, k: int, state: Floats) -> bool:
        """Whether many codes that agree among themselves are far from the filter."""
        codes = slice(self.plan.code_count)
        first = np.flatnonzero(firsts(self.plan.satellite[codes]) & (self.strictness[k, codes] > 0))
        if not (self._agreed[k] and len(first)):
            return False
        root = self._root[k, first]
        residual_m = (self.misfit[k] - self.design[k] @ state)[first] / root
        residual_m -= median(residual_m[None])  # one fault moves all the others, through the clock
        refused = np.sum(np.abs(residual_m) * root * self.strictness[k, first] > 2)
        return bool(refused >= max(3, len(first) / 3))

    def reject(self, k: int, excess: Floats, prior: Floats) -> None:
        """Drop the worst codes; or free the offset of the worst phase, which has slipped."""
        worst = int(np.argmax(excess))
        if worst >= self.plan.code_count:
            offset = self.plan.first_offset + worst - self.plan.code_count
            prior[offset, offset] += NEW_OFFSET_M2
            return
        bad = np.flatnonzero(excess[: self.plan.code_count] > max(1, excess[worst] / 2))
        self._whole[k, bad] = self._free[k, bad] = self.strictness[k, bad] = 0
        for whole, part in zip(self._reduced, self._eliminate(slice(k, k + 1)), strict=True):
            whole[k] = part[0]

    def _eliminate(self, epochs: slice) -> tuple[Floats, ...]:
        """Fit position and clocks to each column of [H y], and keep the residuals."""
        free, whole = self._free[epochs], self._whole[epochs]
        covariance = np.asarray(np.linalg.inv(free.mT @ free + self.plan.floor), float)
        fitted = covariance @ (free.mT @ whole)
        left = free @ fitted
        design = np.subtract(whole, left, out=left)[..., :-1]
        return covariance, fitted, left, design.mT @ design

    def _set_dynamics(self, problem: Problem, epochs: slice, seen: Bools) -> None:
        """x[k] = keep·x[k−1] + noise of variance `walk`."""
        plan, dt_s = self.plan, problem.interval_s[epochs, None]
        memory_s = np.array([*(effect.memory_s for effect in problem.effects), np.inf])
        self.keep = np.exp(-dt_s / memory_s).take(plan.kind, axis=1)
        self.walk = 1 - self.keep**2
        for kind, effect in enumerate(problem.effects):
            if effect.jump is not None:
                self.walk[:, plan.kind == kind] += effect.jump[epochs, seen]
        walk_m2_per_s = problem.walk_m2_per_s[epochs].take(plan.satellite[plan.code_count :], 1)
        self.walk[:, plan.first_offset :] = walk_m2_per_s * np.minimum(dt_s, 3600)


def _run_starts(restarted: Bools, seen: Bools, locked: Bools) -> list[int]:
    """The first epoch, and those at which a state comes or goes."""
    if len(seen) == 1:
        return [0]
    starts = some_in_epoch(restarted & locked) | (np.arange(len(seen)) % MAX_RUN == 0)
    starts[1:] |= some_in_epoch(locked[1:] != locked[:-1]) | some(seen[1:] != seen[:-1])
    return list(np.flatnonzero(starts).tolist())
