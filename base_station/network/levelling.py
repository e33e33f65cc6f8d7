"""The stations' errors with their clocks taken out, so that any of them can stand in for another.

    error[station, satellite] = clock[station] + satellite's error + what varies with place

The clocks are found from the satellites that stations have in common. The code has one for each
system and band, as a receiver delays each differently. The carrier is known only up to a constant,
so its steps from epoch to epoch are levelled instead, with one clock for all.
"""

from dataclasses import dataclass

import numpy as np

from base_station.network.block import Block
from base_station.network.memory import Memory
from dgps.arrays import Floats, Ints, known, median, zeroed
from dgps.estimation.noise import NOISE

SWEEPS = 4
LASTING_M = 0.15  # of a code's error, which no smoothing removes


@dataclass(frozen=True, slots=True, eq=False)
class Levelled:
    """Observed minus predicted and modelled, (stations, epochs, satellites, bands).

    NaN where not observed or not in use.
    """

    block: Block
    signal: Ints  # (epochs, satellites, bands): the one that most stations track
    code_m: Floats
    trust: Floats  # the inverse of its variance; 0 where it is NaN
    phase_m: Floats  # only whether it is known counts
    step_m: Floats  # of the carrier, since the epoch before
    correction_rate_m_per_s: Floats  # of the whole correction, as RTCM 2.3 has it


class Leveller:
    def __init__(self) -> None:
        self._phase, self._arc = Memory(np.nan), Memory()

    def level(self, block: Block) -> Levelled:
        unused = np.where(block.in_use, 0, np.nan)[..., None, None]
        code_m, phase_m = block.code_error_m + unused, block.phase_error_m + unused
        signal = _commonest(np.where(known(code_m), block.signal, 0))
        lasting_m2 = LASTING_M**2 + (block.signal != signal) * NOISE.mismatch_m**2
        trust = zeroed(known(code_m) / (block.variance_m2 + lasting_m2))
        for system in np.unique(block.system):
            own = block.system == system
            code_m[:, :, own] = _level(code_m[:, :, own], trust[:, :, own])

        held = block.arc == _before(self._arc, block.arc, block.satellites)
        step_m = np.where(held, phase_m - _before(self._phase, phase_m, block.satellites), np.nan)
        steps_m = step_m.reshape(*step_m.shape[:2], -1)
        steps_m = (steps_m - median(steps_m)[..., None])[..., None]
        step_m = _level(steps_m, trust.reshape(steps_m.shape)).reshape(step_m.shape)
        return Levelled(
            block=block,
            signal=signal,
            code_m=code_m,
            trust=trust,
            phase_m=phase_m,
            step_m=step_m,
            correction_rate_m_per_s=block.code_rate_m_per_s + 0 * code_m,
        )


def _before(memory: Memory, values: np.ndarray, satellites: Ints) -> np.ndarray:
    return np.moveaxis(memory.previous(np.moveaxis(values, 0, -1), satellites), -1, 0)


def _level(error_m: Floats, weight: Floats) -> Floats:
    """Less a clock for each station, epoch and band, by alternating least squares.

    The mean of all stays 0: a common shift would only move the rovers' clocks.
    """
    weight = weight * known(error_m)
    weighted_m = weight * zeroed(error_m)
    of_station, of_satellite = weight.sum(axis=2) + 1e-30, weight.sum(axis=0) + 1e-30
    station_sum_m, satellite_sum_m = weighted_m.sum(axis=2), weighted_m.sum(axis=0)
    clock_m = station_sum_m / of_station
    for _ in range(SWEEPS):
        shared_m = (satellite_sum_m - np.einsum("nesb,neb->esb", weight, clock_m)) / of_satellite
        clock_m = (station_sum_m - np.einsum("nesb,esb->neb", weight, shared_m)) / of_station
    levelled_m: Floats = error_m - clock_m[:, :, None]
    return levelled_m


def _commonest(signal: Ints) -> Ints:
    """Along the first axis, not counting 0."""
    kinds = np.union1d(signal, [0])
    votes = [(signal == kind).sum(axis=0) * (kind > 0) for kind in kinds]
    return np.asarray(kinds[np.argmax(votes, axis=0)])
