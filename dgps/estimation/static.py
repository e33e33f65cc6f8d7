"""The running mean of the fixes of an antenna that stands still."""

import numpy as np

from dgps.arrays import Floats
from dgps.estimation.memory import Intervals, Memory
from dgps.geodesy import enu_axes
from dgps.solutions import Mode, Solutions

FIX_MEMORY_S = 3600.0  # fixes closer than this share most of their error
LASTING_SHARE = 0.15  # of a fix's variance: antenna, model and code biases never average out


class Averager:
    def __init__(self) -> None:
        self._origin_m: Floats | None = None
        self._intervals = Intervals()
        self._information, self._moment, self._counts = Memory(), Memory(), Memory()

    def average(self, fixes: Solutions) -> None:
        """Replace each position by the mean so far, weighted by the covariances."""
        solved = fixes.mode != Mode.NONE
        if not solved.any():
            return
        if self._origin_m is None:
            self._origin_m = fixes.ecef_m[solved][0]
        axes, keep = enu_axes(self._origin_m), np.ones(1)
        weight = np.linalg.inv(fixes.covariance_enu_m2[solved])
        enu_m = (fixes.ecef_m[solved] - self._origin_m) @ axes.T
        spread_m2 = np.linalg.inv(self._information.accumulate(keep, weight))
        mean_m = spread_m2 @ self._moment.accumulate(keep, weight @ enu_m[..., None])
        fresh = np.minimum(self._intervals(fixes.time_ns[solved]) / FIX_MEMORY_S, 1)
        counts = self._counts.accumulate(keep, np.stack([np.ones_like(fresh), fresh], axis=1))
        share = LASTING_SHARE + (1 - LASTING_SHARE) / counts[:, 1]
        fixes.ecef_m[solved] = self._origin_m + mean_m[..., 0] @ axes
        fixes.covariance_enu_m2[solved] = spread_m2 * (counts[:, 0] * share)[:, None, None]
