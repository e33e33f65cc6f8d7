"""Carrier smoothing of the code (Hatch, 1982), free of divergence where there are two bands.

    smoothed[k] = gain·code[k] + (1 − gain)·(smoothed[k−1] + the carrier's change)

The ionosphere delays the code and advances the carrier. With one band the two drift apart, so
the window is short. With two bands the carrier's change is given the code's ionosphere, and the
window can be long.
"""

import cython
import numpy as np
from cython.cimports.libc.math import exp, floor, isnan

from dgps.bands import BAND_COUNT
from dgps.estimation.corrections.slip_detector import MAX_GAP_S
from dgps.signals import MILLISECOND_M, SATELLITE_COUNT

if not cython.compiled:
    from dgps.compiled import Floats3
    from dgps.estimation.corrections.slip_detector import Residuals, SlipDetector

_ONE_BAND_WINDOW_S = cython.declare(cython.double, 100.0)  # as in RTCA DO-253, for airports
_TWO_BAND_WINDOW_S = cython.declare(cython.double, 3000.0)
_CODE_MEMORY_S = cython.declare(cython.double, 60.0)  # how long multipath lasts
_JUMP_SIGMAS = cython.declare(cython.double, 10.0)
_MAX_GAP_S = cython.declare(cython.double, MAX_GAP_S)
_MILLISECOND_M = cython.declare(cython.double, MILLISECOND_M)


@cython.final
@cython.cclass
class HatchFilter:
    """All arrays are by satellite number and band."""

    def __init__(self) -> None:
        shape = SATELLITE_COUNT, BAND_COUNT
        self._smoothed_m = np.zeros(shape)  # less the carrier's clock
        self._weight = np.zeros(shape)  # of all that is in the average; 0 starts it anew
        self._newest = np.zeros(shape)  # the weight of the last code
        self._independent = np.zeros(shape)  # of those before, as far as their errors differ
        self._signal = np.zeros(shape, np.int64)
        self._time_ns = np.zeros(SATELLITE_COUNT, np.int64)

    @cython.ccall
    def step(
        self, now: Residuals, carrier: SlipDetector, offset_m: Floats3, variance_m2: Floats3
    ) -> None:
        """Fill in what smoothing adds to this epoch's codes, and lower their variances."""
        e = now.epoch
        for n in range(now.count):
            s = now.column[n]
            satellite = now.satellites[s]
            if not self._carry(now, carrier, s):
                continue
            for band in range(now.bands):
                code_m = now.code_m[e, s, band] - carrier.clock_m
                if isnan(code_m):
                    continue
                lead_m: float = self._smoothed_m[satellite, band] - code_m
                # Some receivers step the code by a millisecond and not the carrier, or the reverse.
                lead_m -= _MILLISECOND_M * floor(lead_m / _MILLISECOND_M + 0.5)
                jumped: cython.bint = lead_m**2 > _JUMP_SIGMAS**2 * 2 * variance_m2[e, s, band]
                if jumped or now.signal[e, s, band] != self._signal[satellite, band]:
                    self._weight[satellite, band] = self._independent[satellite, band] = 0.0

                weight = 1 / variance_m2[e, s, band]
                self._weight[satellite, band] += weight
                gain = weight / self._weight[satellite, band]
                offset_m[e, s, band] = (1 - gain) * lead_m
                variance_m2[e, s, band] = 1 / (weight + self._independent[satellite, band])
                self._smoothed_m[satellite, band] = code_m + offset_m[e, s, band]
                self._newest[satellite, band] = weight
                self._signal[satellite, band] = now.signal[e, s, band]

    @cython.cfunc
    def _carry(self, now: Residuals, carrier: SlipDetector, s: cython.longlong) -> cython.bint:
        """Bring a satellite's averages to this epoch. False if they must wait for its carrier."""
        satellite = now.satellites[s]
        range_m, ionosphere_m = carrier.range_m[satellite], carrier.ionosphere_m[satellite]
        elapsed_s = now.seconds_since(self._time_ns[satellite])
        window_s = _TWO_BAND_WINDOW_S
        if isnan(ionosphere_m):
            window_s, ionosphere_m = _ONE_BAND_WINDOW_S, 0.0
        keep = exp(-elapsed_s / window_s)
        if isnan(range_m):
            # Across a slip the model and the other satellites' clock tell the change.
            range_m = 0.0
            same_clock: cython.bint = (
                carrier.clock_checked and self._time_ns[satellite] >= carrier.clock_since_ns
            )
            if not carrier.comparable[satellite] or elapsed_s > _MAX_GAP_S:
                keep = 0.0
            elif not same_clock:
                if not carrier.has_phase[satellite]:
                    return False
                keep = 0.0

        self._time_ns[satellite] = now.now_ns
        for band in range(now.bands):
            self._smoothed_m[satellite, band] += range_m + ionosphere_m * now.dispersion[s, band]
            self._weight[satellite, band] *= keep
            news = self._newest[satellite, band] * min(elapsed_s / _CODE_MEMORY_S, 1.0)
            self._independent[satellite, band] = keep * (self._independent[satellite, band] + news)
            self._newest[satellite, band] = 0.0
        return True
