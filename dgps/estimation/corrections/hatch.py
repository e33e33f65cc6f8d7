"""Carrier smoothing of the code (Hatch, 1982), free of divergence where there are two bands.

    smoothed[k] = gain·code[k] + (1 − gain)·(smoothed[k−1] + the carrier's change)

The ionosphere delays the code and advances the carrier. With one band the two drift apart, so
the window is short and the same at base and rover, whose lags then cancel. With two bands the
carrier's change is given the code's ionosphere, and the window can be long.
"""

import numpy as np

from dgps.arrays import Floats, blanked, known, median, zeroed
from dgps.estimation import noise
from dgps.estimation.corrections.slips import Changes
from dgps.estimation.memory import Memory, decay, independent_share
from dgps.estimation.signal_grid import SignalGrid
from dgps.signals import MILLISECOND_M

ONE_BAND_WINDOW_S = 100.0  # as RTCA DO-253 has it for ground-based augmentation
TWO_BAND_WINDOW_S = 3000.0
JUMP_SIGMAS = 10.0


def code_change_m(changes: Changes, dispersion: Floats) -> Floats:
    """(epochs, satellites, bands): how the carrier says that the code has changed."""
    return changes.range_m[..., None] + zeroed(changes.ionosphere_m)[..., None] * dispersion


class HatchFilter:
    def __init__(self) -> None:
        self._code = Memory(np.nan)
        self._signal = Memory()
        self._weight = Memory()
        self._offset = Memory()

    def smooth(
        self, grid: SignalGrid, interval_s: Floats, code_m: Floats, changes: Changes, shape: Floats
    ) -> tuple[Floats, Floats]:
        """The smoothed code and its variance, (epochs, satellites, bands) like `code_m`."""
        satellites = grid.satellites
        carrier_m = code_change_m(changes, grid.dispersion)
        # Across a slip the other satellites tell the change, so that the average need not restart.
        bridge_m = blanked(changes.expected_m, ~changes.comparable)[..., None]
        carrier_m = (
            np.where(known(carrier_m), carrier_m, bridge_m) + changes.common_m[:, None, None]
        )
        lead_m = carrier_m - (code_m - self._code.previous(code_m, satellites))
        # Some receivers step the code by a millisecond and not the carrier, or the reverse.
        steps = np.rint(median(lead_m.reshape(len(lead_m), -1)) / MILLISECOND_M)
        lead_m -= MILLISECOND_M * steps[:, None, None]

        variance_m2 = noise.code_m2(shape)
        carried = lead_m**2 < JUMP_SIGMAS**2 * 2 * variance_m2
        carried &= grid.signal == self._signal.previous(grid.signal, satellites)
        slowly = decay(interval_s, TWO_BAND_WINDOW_S)[:, None]
        quickly = decay(interval_s, ONE_BAND_WINDOW_S)[:, None]
        keep = np.where(known(changes.ionosphere_m), slowly, quickly)
        keep, fresh = carried * keep[..., None], np.fmax(known(code_m) / variance_m2, 0.0)
        weight = self._weight.accumulate(keep, fresh, satellites)
        weight[weight == 0] = np.nan
        rest = carried * np.fmax(1.0 - fresh / weight, 0.0)  # 1 − gain
        offset_m = self._offset.accumulate(rest, rest * zeroed(lead_m), satellites)

        independent = independent_share(interval_s, noise.CODE_MEMORY_S)[:, None, None]
        return code_m + offset_m, 1 / (fresh + (weight - fresh) * independent)
