"""Carrier smoothing in the position domain.

Smoothing one range at a time starts afresh with each satellite and each slip. Here a Kalman
filter holds each carrier's constant offset from its range, so that all satellites level each
other, and their movement across the sky pins the offsets further. The offsets stay real numbers:
nothing is fixed to whole cycles. Nothing is assumed of how the rover moves.
"""

import numpy as np

from dgps.arrays import Bools, Floats, anywhere, count, known, some, total, zeroed
from dgps.estimation import noise
from dgps.estimation.corrections.slips import Changes
from dgps.estimation.kalman import Effect, Kalman, Observed, Problem
from dgps.estimation.least_squares import FAULT_SIGMAS
from dgps.estimation.memory import Memory, decay, independent_share
from dgps.estimation.ranges import Estimate, Ranges
from dgps.estimation.signal_grid import SignalGrid
from dgps.repeats import remembered

PHASES_PER_SATELLITE = 2  # a third adds states and next to no information; every code is used
HOLDING_SATELLITES = 4  # with fewer in lock the carrier no longer ties one epoch to the next
PHASE_FAULT_SIGMAS = 5.0
_ANTENNA_M2 = np.diag(noise.ANTENNA_ENU_M) ** 2


class CarrierSmoother:
    def __init__(self) -> None:
        self._kalman = Kalman()
        self._samples, self._travelled = Memory(), Memory()

    def estimate(
        self, grid: SignalGrid, ranges: Ranges, changes: Changes, epochs: Bools
    ) -> Estimate:
        """Only `epochs` take part; at the others the filter loses all that it holds."""
        idle = ~epochs | np.isnan(ranges.ecef_m[:, 0])
        held = known(changes.phase_m)
        phase = self._phase(grid, ranges, changes, held, idle)
        step_m, covariance_m2, used = self._kalman.update(
            Problem(
                grid=grid,
                interval_s=ranges.interval_s,
                gradient=ranges.gradient,
                effects=_effects(ranges, changes),
                code=self._code(ranges, held, idle),
                phase=phase,
                restarted=~held,
                agreed=ranges.agreed,
                walk_m2_per_s=_walk_m2_per_s(ranges),
            )
        )
        covariance_m2 = covariance_m2 + _ANTENNA_M2
        return Estimate(step_m, covariance_m2, some(used), total(phase.weight) > 0.0)

    def _code(self, ranges: Ranges, held: Bools, idle: Bools) -> Observed:
        """Each epoch's code weighs only what it adds to the epochs before it.

        Multipath lasts about a minute, and a bias for a whole pass. A filter that took every
        epoch as news would soon claim millimetres.
        """
        loose = count(some(held)) < HOLDING_SATELLITES
        fresh = independent_share(ranges.interval_s, noise.CODE_MEMORY_S)
        keep = decay(ranges.interval_s, noise.BIAS_MEMORY_S)
        if anywhere(loose):
            fresh[loose], keep[loose] = 1.0, 0.0
        samples = self._samples.accumulate(keep, fresh)[:, None, None]

        misfit_m = ranges.centred(ranges.code_m + ranges.code_correction_m)
        scale, ageing_m2 = ranges.scale[:, None, None], (ranges.ageing_m**2)[..., None]
        noise_m2 = scale * ranges.noise_m2
        lasting_m2 = ranges.bias_m2 + noise.LASTING_SHARE * noise_m2
        share = (fresh / ranges.discord)[:, None, None]
        weight = share / (noise_m2 + samples * lasting_m2 + ageing_m2)
        weight[np.isnan(misfit_m + weight)] = 0.0
        if anywhere(ranges.suspect) or anywhere(idle):
            weight[ranges.suspect] = weight[idle] = 0.0
        limit_m2 = np.maximum(noise_m2, ranges.noise_m2) + ranges.bias_m2 + ageing_m2
        limit_m2 = np.minimum(FAULT_SIGMAS**2 * limit_m2, noise.GROSS_M**2)
        limit_m2 *= ranges.discord[:, None, None]  # dropping one at a guess would hide the fault
        return Observed(misfit_m, weight, np.sqrt(limit_m2))

    def _phase(
        self, grid: SignalGrid, ranges: Ranges, changes: Changes, held: Bools, idle: Bools
    ) -> Observed:
        # The sum of the changes since lock began: small, and free of the receiver's clock.
        misfit_m = self._travelled.accumulate(held, zeroed(changes.phase_m), grid.satellites)
        scale = (noise.PHASE_M / noise.CODE_M) ** 2 * np.maximum(ranges.scale, 1.0)
        noise_m2 = scale[:, None, None] * ranges.noise_m2 + (ranges.ageing_m**2)[..., None]
        independent = independent_share(ranges.interval_s, noise.PHASE_MEMORY_S)
        independent[idle] = 0.0
        (chosen,) = _first_phases(known(ranges.phase_m))
        weight = np.fmax(chosen * independent[:, None, None] / noise_m2, 0.0)
        return Observed(misfit_m, weight, PHASE_FAULT_SIGMAS * np.sqrt(noise_m2))


@remembered
def _first_phases(locked: Bools) -> tuple[Floats]:
    """1 for those that the filter uses."""
    return ((locked & (locked.cumsum(axis=-1) <= PHASES_PER_SATELLITE)).astype(float),)


def _effects(ranges: Ranges, changes: Changes) -> tuple[Effect, ...]:
    troposphere = Effect(ranges.troposphere_sigma_m, noise.TROPOSPHERE_MEMORY_S, shared=True)
    ionosphere_m = ranges.ionosphere_sigma_m
    if ranges.differential:
        return troposphere, Effect(ionosphere_m, noise.GRADIENT_MEMORY_S, dispersive=True)
    # A new ephemeris moves the satellite's error at a stroke, and the carrier shows how far.
    sigma_m = ranges.states.sigma_m
    moved = ((changes.range_m - changes.expected_m) / sigma_m) ** 2
    jump = np.where(changes.comparable, 0, np.where(known(moved), moved, 1))
    # Most of the broadcast model's error is one of scale, over the whole sky.
    scale_m = ionosphere_m * ranges.scale_share
    return (
        troposphere,
        Effect(scale_m, noise.IONOSPHERE_MEMORY_S, shared=True, dispersive=True),
        Effect(ionosphere_m * ranges.own_share, noise.IONOSPHERE_MEMORY_S, dispersive=True),
        Effect(sigma_m, noise.SATELLITE_MEMORY_S, jump=jump),
    )


def _walk_m2_per_s(ranges: Ranges) -> Floats:
    """Errors too small to be worth states of their own let the offsets wander instead."""
    walk = noise.OFFSET_WALK_M2_PER_S * ranges.shape
    walk += noise.TURBULENCE_PER_S * ranges.troposphere_sigma_m**2
    if ranges.differential:
        walk += ranges.orbit_m2 / noise.ORBIT_MEMORY_S
    return walk
