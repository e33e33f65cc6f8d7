"""One range a satellite from all of its bands."""

import numpy as np

from dgps.arrays import Bools, Floats, Ints, known, zeroed
from dgps.estimation.memory import Memory, decay
from dgps.estimation.signal_grid import SignalGrid
from dgps.signals import SOLVED_SYSTEMS

WINDOW_S = 3600.0
MAX_NOISE_RATIO = 50.0  # a fault must not pass for noise


class BandCombiner:
    """Weighs the ionosphere that is left against the noise of removing it.

    Each band gives  ρ + μ·I,  and the model gives  I = 0 ± sigma.  The best ρ is the mean of the
    bands when sigma is small, the ionosphere-free combination when it is large, and moves
    smoothly between the two.
    """

    def __init__(self) -> None:
        self._sums, self._behind = Memory(), Memory(np.nan)

    def combine(
        self,
        grid: SignalGrid,
        interval_s: Floats,
        code_m: Floats,
        variance_m2: Floats,
        ionosphere_sigma_m: Floats,
        lead: Ints,
        trusted: Bools,
    ) -> tuple[Floats, Floats]:
        """(epochs, satellites, bands) -> the range and its variance, (epochs, satellites)."""
        is_lead = lead[..., None] == np.arange(code_m.shape[-1])
        sigma_m = np.where(trusted, ionosphere_sigma_m, np.inf)
        levelled_m, excess_m2 = self._level(grid, interval_s, code_m, variance_m2, sigma_m)
        code_m = np.where(is_lead, code_m, levelled_m)
        weight = zeroed(known(code_m) / (variance_m2 + excess_m2))
        weighted_m, dispersion = weight * zeroed(code_m), grid.dispersion
        a = weight.sum(axis=-1)
        b = np.einsum("esb,sb->es", weight, dispersion)
        c = np.einsum("esb,sb->es", weight, dispersion**2) + 1 / (ionosphere_sigma_m**2 + 1e-6)
        determinant = np.where(a > 0, a * c - b * b, np.nan)
        range_m = c * weighted_m.sum(axis=-1) - b * np.einsum("esb,sb->es", weighted_m, dispersion)
        return range_m / determinant, c / determinant

    def _level(
        self,
        grid: SignalGrid,
        interval_s: Floats,
        code_m: Floats,
        variance_m2: Floats,
        sigma_m: Floats,
    ) -> tuple[Floats, Floats]:
        """Measure each band against the first: the receiver's delay, and any excess of noise.

        The delay is taken out. The noise, as of codeless L2, shows in the change between epochs.
        """
        behind_m = code_m - code_m[..., :1]
        noise_m2 = variance_m2 + variance_m2[..., :1]
        weight = zeroed(known(behind_m) / (noise_m2 + sigma_m[..., None] ** 2))
        change_m = behind_m - self._behind.previous(behind_m, grid.satellites)
        ratio = np.minimum(change_m**2 / (2 * noise_m2), MAX_NOISE_RATIO)
        terms = np.stack([weight * zeroed(behind_m), weight, zeroed(ratio), known(ratio)], axis=1)

        member = (np.arange(len(SOLVED_SYSTEMS))[:, None] == grid.system).astype(float)
        keep = decay(interval_s, WINDOW_S)[:, None, None, None]
        sums = self._sums.accumulate(keep, member @ terms)[:, :, grid.system]
        delay_m = sums[:, 0] / np.where(sums[:, 1] > 0, sums[:, 1], np.nan)
        excess = np.maximum(sums[:, 2] / (sums[:, 3] + 1) - 1, 0)
        return np.where(known(behind_m), code_m - delay_m, np.nan), zeroed(excess * noise_m2)
