"""Carrier smoothing of the base-to-rover difference, done in the position domain.

Smoothing one range at a time starts afresh with each satellite and each slip. Here a Kalman
filter holds each carrier's constant offset from its range, so that all satellites level each
other, and their movement across the sky pins the offsets further. Offsets stay real numbers:
nothing is fixed to whole cycles. Position and clocks are free at every epoch, so the rover may
move in any way.

    code  = gradient·position + clock of its system and band + T + μ·I
    phase = gradient·position + carrier clock                + T − μ·I + offset
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from dgps.arrays import Bools, Floats, Ints, zeroed
from dgps.estimation.tracks import Tracks

IONOSPHERE_MEMORY_S = 3600.0
TROPOSPHERE_MEMORY_S = 7200.0
OFFSET_WALK_M2_PER_S = 1e-8
NEW_OFFSET_M2 = 1e6
FREE_M2 = 1e6
CARRIER_CLOCK_M2 = 1e3  # pins what all offsets share with that clock; it tells nothing else
MAX_RUN = 64  # epochs whose design matrices are built at once
MAX_REFITS = 6

_TROPOSPHERE_KEY = 0
_IONOSPHERE_SLOT, _SLOTS = 7, 8  # a state's key is satellite·_SLOTS + band or _IONOSPHERE_SLOT


@dataclass(frozen=True, slots=True, eq=False)
class Measurements:
    """Arrays are (epochs, satellites, bands) unless noted. A weight of 0 means absent."""

    interval_s: Floats  # (epochs,)
    gradient: Floats  # (epochs, satellites, 3)
    ionosphere_sigma_m: Floats  # (epochs, satellites)
    troposphere_sigma_m: Floats  # (epochs, satellites)
    code_m: Floats
    code_weight: Floats
    code_limit_m: Floats  # a larger residual is a fault
    phase_m: Floats
    phase_weight: Floats
    phase_limit_m: Floats
    restarted: Bools


class CarrierFilter:
    """The lasting states are T and each I, in units of their sigmas, and the offsets in metres."""

    def __init__(self) -> None:
        self._keys = np.empty(0, int)
        self._state = np.empty(0)
        self._covariance = np.empty((0, 0))

    def update(self, tracks: Tracks, given: Measurements) -> tuple[Floats, Floats, Bools]:
        """The step in ENU, its covariance, and the codes found faulty."""
        count = len(given.interval_s)
        step_m, covariance_m2 = np.empty((count, 3)), np.empty((count, 3, 3))
        faulty = np.zeros(given.code_m.shape, bool)

        # A run is the epochs over which the set of states stays the same.
        locked = given.phase_weight > 0
        seen = (locked | (given.code_weight > 0)).any(axis=-1)
        starts = (given.restarted & locked).any(axis=(1, 2)) | (np.arange(count) % MAX_RUN == 0)
        starts[1:] |= (locked[1:] != locked[:-1]).any(axis=(1, 2)) | (seen[1:] != seen[:-1]).any(1)
        for start, stop in pairwise([*np.flatnonzero(starts).tolist(), count]):
            epochs = slice(start, stop)
            run = _Run(tracks, given, epochs, seen[start], locked[start])
            self._adopt(run)
            for index in range(stop - start):
                step_m[start + index], covariance_m2[start + index] = self._advance(run, index)
            faulty[epochs, *run.codes] = run.faulty[:, : len(run.codes[0])]
        return step_m, covariance_m2, faulty

    def _adopt(self, run: "_Run") -> None:
        """Keep the states that live on, and start the others."""
        state, covariance = np.zeros(len(run.keys)), np.diag(run.prior)
        if len(self._keys):
            order = np.argsort(self._keys)
            old = order[np.searchsorted(self._keys, run.keys, sorter=order) % len(order)]
            new = np.flatnonzero((self._keys[old] == run.keys) & ~run.restarted)
            old = old[new]
            state[new] = self._state[old]
            covariance[new[:, None], new] = self._covariance[old[:, None], old]
        self._keys, self._state, self._covariance = run.keys, state, covariance

    def _advance(self, run: "_Run", k: int) -> tuple[Floats, Floats]:
        """One epoch, in information form, where a state with no past is simply one with no prior."""
        lasting, design, keep = len(self._keys), run.design[k], run.keep[k]
        state = keep * self._state
        prior = self._covariance * keep * keep[:, None]
        prior.flat[:: lasting + 1] += run.walk[k]
        misfit_m = run.measured_m[k] - design[:, :lasting] @ state
        normal, weight = run.normal[k], run.weight[k]
        for _ in range(MAX_REFITS):
            normal[:lasting, :lasting] += np.linalg.inv(prior)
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


class _Run:
    """Rows are codes, then phases. Columns are T, each I, the offsets, position and the clocks."""

    def __init__(
        self, tracks: Tracks, given: Measurements, epochs: slice, seen: Bools, locked: Bools
    ) -> None:
        self.codes = np.nonzero((given.code_weight[epochs] > 0).any(axis=0))
        phases = np.nonzero(locked)
        columns, bands = (np.concatenate(pair) for pair in zip(self.codes, phases, strict=True))
        code_count, phase_count, satellite_count = len(self.codes[0]), len(phases[0]), seen.sum()
        self._first_offset = 1 + satellite_count
        lasting = self._first_offset + phase_count

        def rows(code: Floats, phase: Floats) -> Floats:
            return np.concatenate([code[epochs, *self.codes], phase[epochs, *phases]], axis=1)

        self.measured_m = zeroed(rows(given.code_m, given.phase_m))
        self.weight = rows(given.code_weight, given.phase_weight)
        self.strictness = zeroed((self.weight > 0) / rows(given.code_limit_m, given.phase_limit_m))
        self.faulty = np.zeros(self.weight.shape, bool)
        self.keys: Ints = np.concatenate(
            [
                [_TROPOSPHERE_KEY],
                tracks.satellites[seen] * _SLOTS + _IONOSPHERE_SLOT,
                tracks.satellites[phases[0]] * _SLOTS + phases[1],
            ]
        )
        self.restarted = np.zeros(lasting, bool)
        self.restarted[self._first_offset :] = given.restarted[epochs.start][phases]
        self.prior = np.where(np.arange(lasting) < self._first_offset, 1.0, NEW_OFFSET_M2)

        # T and I are Gauss-Markov processes of unit variance; the offsets walk very slowly.
        dt_s = given.interval_s[epochs, None]
        memory_s = np.repeat(
            [TROPOSPHERE_MEMORY_S, IONOSPHERE_MEMORY_S, np.inf], [1, satellite_count, phase_count]
        )
        self.keep = np.exp(-dt_s / memory_s)
        self.walk = np.where(memory_s < np.inf, 1 - self.keep**2, OFFSET_WALK_M2_PER_S * dt_s)

        row = np.arange(len(columns))
        is_code = row < code_count
        group = np.where(is_code, 1 + tracks.system[columns] * _SLOTS + bands, 0)
        in_use = np.bincount(group, minlength=1) > 0
        in_use[0] = True  # the carrier clock
        self.design = np.zeros((len(dt_s), len(row), lasting + 3 + in_use.sum()))
        self.design[:, :, 0] = given.troposphere_sigma_m[epochs, columns]
        dispersion = np.where(is_code, 1, -1) * tracks.dispersion[columns, bands]
        self.design[:, row, np.cumsum(seen)[columns]] = (
            dispersion * given.ionosphere_sigma_m[epochs, columns]
        )
        self.design[:, row[code_count:], np.arange(self._first_offset, lasting)] = 1
        self.design[:, :, lasting : lasting + 3] = given.gradient[epochs, columns]
        self.design[:, row, lasting + 2 + np.cumsum(in_use)[group]] = 1

        self._floor = np.where(np.arange(self.design.shape[-1]) < lasting, 0, 1 / FREE_M2**2)
        self._floor[lasting : lasting + 3] = 1 / FREE_M2
        self._floor[lasting + 3] = 1 / CARRIER_CLOCK_M2
        self.normal = self.normals(self.design, self.weight)

    def normals(self, design: Floats, weight: Floats) -> Floats:
        normal: Floats = (design * weight[..., None]).swapaxes(-1, -2) @ design
        np.einsum("...ii->...i", normal)[:] += self._floor
        return normal

    def reject(self, k: int, excess: Floats, prior: Floats) -> None:
        """Drop the worst codes; or free the offset of the worst phase, which has slipped."""
        code_count, worst = len(self.codes[0]), int(np.argmax(excess))
        if worst < code_count:
            bad = np.flatnonzero(excess[:code_count] > max(1, excess[worst] / 2))
            self.weight[k, bad] = self.strictness[k, bad] = 0
            self.faulty[k, bad] = True
        else:
            offset = self._first_offset + worst - code_count
            prior[offset, offset] += NEW_OFFSET_M2
