"""Finding cycle slips: which carrier phases can be trusted from one epoch to the next."""

from typing import NamedTuple

import numpy as np

from dgps.arrays import (
    Bools,
    Floats,
    Ints,
    anywhere,
    blanked,
    count,
    everywhere,
    known,
    median,
    pick,
    some,
    total,
    zeroed,
)
from dgps.estimation import noise
from dgps.estimation.least_squares import FAULT_SIGMAS, Fit, fit_robustly
from dgps.estimation.memory import Memory
from dgps.estimation.signal_grid import SignalGrid, lead_band
from dgps.repeats import remembered

MAX_GAP_S = 300.0
BANDS_APART_M = 0.04  # under the 5.4 cm that one cycle on both L1 and L2 puts between them
IONOSPHERE_M_PER_S = 0.001  # one sigma of its change in an active hour
SATELLITE_CLOCK_M_PER_SQRT_S = 0.008  # the wander of the poorer clocks in orbit


class Changes(NamedTuple):
    """Since the epoch before, beyond what the model predicts. NaN where lock was not held."""

    phase_m: Floats  # (epochs, satellites, bands), less `common_m`
    range_m: Floats  # (epochs, satellites): the part that all bands share
    ionosphere_m: Floats  # (epochs, satellites) on L1; NaN with only one band
    common_m: Floats  # (epochs,) the receiver's clock
    expected_m: Floats  # (epochs, satellites) `range_m` as the other satellites imply it
    comparable: Bools  # (epochs, satellites): False across a change of ephemeris


class SlipDetector:
    """Three tests: the receiver's word, a band against the others, a satellite against the rest."""

    def __init__(self) -> None:
        self._phase = Memory(np.nan)
        self._lock = Memory()
        self._iod = Memory(-1)
        self._white = Memory(np.nan)

    def follow(
        self,
        grid: SignalGrid,
        interval_s: Floats,
        phase_m: Floats,
        *,
        gradient: Floats,
        shape: Floats,
        iod: Ints,
        arc: Ints | int = 0,
        unshared: Floats | float = 1.0,
        ageing_m: Floats | float = 0.0,
    ) -> Changes:
        """`phase_m` is observed minus predicted, (epochs, satellites, bands).

        For a difference of two receivers, `arc` names the base's lock and `unshared` (epochs, 1)
        is the share of the sky's errors that is left. There the ephemeris cancels, so pass a
        constant `iod`.
        """
        satellites, dt_s = grid.satellites, interval_s[:, None]
        lock = grid.signal * 2 + grid.half_cycle + 1024 * arc
        broken = (lock != self._lock.previous(lock, satellites)) | grid.lost_lock
        broken[interval_s > MAX_GAP_S] = True
        change_m = phase_m - self._phase.previous(phase_m, satellites)
        change_m[broken] = np.nan
        comparable = iod == self._iod.previous(iod, satellites)

        lead_m = pick(change_m, lead_band(change_m))
        common_m = median(lead_m)
        ionosphere_m = IONOSPHERE_M_PER_S * unshared * dt_s + ageing_m / 4
        limit_m = BANDS_APART_M + FAULT_SIGMAS * ionosphere_m + noise.PHASE_M * np.sqrt(shape)
        if anywhere(parted := np.abs(change_m - lead_m[..., None]) > limit_m[..., None]):
            change_m[some(parted)] = np.nan
        change_m -= common_m[:, None, None]
        of_range, of_delay = _split(known(change_m), grid.dispersion)
        values_m = zeroed(change_m)
        range_m, delay_m = total(values_m * of_range), total(values_m * of_delay)

        white_m2 = (3 * noise.PHASE_M) ** 2 * shape + ageing_m**2
        variance_m2 = white_m2 + self._white.previous(white_m2, satellites)
        variance_m2 += (SATELLITE_CLOCK_M_PER_SQRT_S * unshared) ** 2 * dt_s
        variance_m2 += np.isnan(delay_m) * ionosphere_m**2
        design = np.ones((*range_m.shape, gradient.shape[-1] + 1))
        design[..., :-1] = gradient
        result = fit_robustly(design, blanked(range_m, ~comparable), 1 / variance_m2)
        step_m, dropped = result.step, result.dropped
        agree = result.squares < FAULT_SIGMAS**2 * result.redundancy
        if anywhere(dropped) or not everywhere(agree):
            disagree = _disagree(result, count(dropped))
            slipped = comparable & (dropped | disagree[:, None])
            change_m[slipped] = range_m[slipped] = delay_m[slipped] = np.nan
            step_m = blanked(step_m, (disagree | (result.redundancy <= 0))[:, None])

        expected_m = (design @ step_m[..., None])[..., 0]
        return Changes(change_m, range_m, delay_m, zeroed(common_m), expected_m, comparable)


def _disagree(result: Fit, dropped: Ints) -> Bools:
    """After several slips, the few satellites that still agree may do so by chance."""
    too_few = result.redundancy < np.minimum(dropped, 3)
    return too_few | (result.squares > FAULT_SIGMAS**2 * np.maximum(result.redundancy, 1))


@remembered
def _split(held: Bools, dispersion: Floats) -> tuple[Floats, Floats]:
    """Each band's factor in Δρ and in ΔI, fitting Δφ = Δρ − μ·ΔI. With one band Δρ is its Δφ."""
    present = held.astype(float)
    bands = total(present)
    bands[bands == 0] = np.nan
    mean_dispersion = (total(present * dispersion) / bands)[..., None]
    apart = present * (dispersion - mean_dispersion)
    spread = total(apart**2)
    spread[spread < 0.05] = np.nan  # neighbours such as E5a and E5b tell nothing of it
    of_delay = -apart / spread[..., None]
    return 1 / bands[..., None] + zeroed(mean_dispersion * of_delay), of_delay
