"""One range a satellite from all of its bands."""

import numpy as np

from dgps.arrays import Floats, Ints, known, zeroed
from dgps.estimation.memory import Memory
from dgps.estimation.tracks import Tracks
from dgps.signals import SOLVED_SYSTEMS

DELAY_WINDOW_S = 3600.0


class BandCombiner:
    """Weighs the ionosphere that is left against the noise of removing it.

    Each band gives  ρ + μ·I,  and the model gives  I = 0 ± sigma.  The best ρ is the mean of the
    bands when sigma is small, the ionosphere-free combination when it is large, and moves
    smoothly between the two.
    """

    def __init__(self) -> None:
        self._sum = Memory()
        self._weight = Memory()

    def combine(
        self,
        tracks: Tracks,
        interval_s: Floats,
        code_m: Floats,
        variance_m2: Floats,
        ionosphere_sigma_m: Floats,
        lead: Ints,
    ) -> tuple[Floats, Floats]:
        """(epochs, satellites, bands) -> the range and its variance, (epochs, satellites)."""
        is_lead = lead[..., None] == np.arange(code_m.shape[-1])
        levelled_m = self._level(tracks, interval_s, code_m, variance_m2, ionosphere_sigma_m)
        code_m = np.where(is_lead, code_m, levelled_m)
        weight = zeroed(known(code_m) / variance_m2)
        weighted_m, dispersion = weight * zeroed(code_m), tracks.dispersion
        a = weight.sum(axis=-1)
        b = np.einsum("esb,sb->es", weight, dispersion)
        c = np.einsum("esb,sb->es", weight, dispersion**2) + 1 / (ionosphere_sigma_m**2 + 1e-6)
        determinant = np.where(a > 0, a * c - b * b, np.nan)
        range_m = c * weighted_m.sum(axis=-1) - b * np.einsum("esb,sb->es", weighted_m, dispersion)
        return range_m / determinant, c / determinant

    def _level(
        self,
        tracks: Tracks,
        interval_s: Floats,
        code_m: Floats,
        variance_m2: Floats,
        sigma_m: Floats,
    ) -> Floats:
        """Take out the receiver's delay of each band behind the first: its running mean."""
        behind_m = code_m - code_m[..., :1]
        spread_m2 = variance_m2 + variance_m2[..., :1] + sigma_m[..., None] ** 2
        weight = zeroed(known(behind_m) / spread_m2)
        member = (np.arange(len(SOLVED_SYSTEMS))[:, None] == tracks.system).astype(float)
        keep = np.exp(-interval_s / DELAY_WINDOW_S)[:, None, None]
        total_m = self._sum.accumulate(keep, member @ (weight * zeroed(behind_m)))
        total = self._weight.accumulate(keep, member @ weight)
        delay_m = total_m / np.where(total > 0, total, np.nan)
        levelled_m: Floats = np.where(known(behind_m), code_m - delay_m[:, tracks.system], np.nan)
        return levelled_m
