"""How active the ionosphere is between base and rover, from the phases of two bands.

Their difference is free of geometry and clocks. So it needs nothing from the filter, and a filter
that has misjudged the day cannot confirm itself.
"""

import cython
import numpy as np
from cython.cimports.libc.math import exp, isnan

from dgps.estimation.filter.epoch import MAX_SATELLITES
from dgps.estimation.noise import NOISE
from dgps.signals import SATELLITE_COUNT

if not cython.compiled:
    from dgps.compiled import IntMatrix, Vector
    from dgps.estimation.filter.epoch import Epoch
    from dgps.estimation.least_squares import lower_median

SPAN_S = cython.declare(cython.double, 179.0)  # in this time a travelling wave outgrows multipath
MEMORY_S = cython.declare(cython.double, NOISE.gradient_memory_s)
NOISE_FACTOR = cython.declare(cython.double, 1.5)  # on a change between two samples
LEAST_APART = cython.declare(cython.double, 0.3)  # in dispersion; nearer bands show only noise
OLD_S = cython.declare(cython.double, NOISE.old_correction_s)
MEAN_SQUARES = cython.declare(cython.double, 0.85)  # of normal samples less their median
EVIDENCE_S = cython.declare(cython.double, 600.0)  # how long past samples count
LEAST_EVIDENCE = cython.declare(cython.double, 0.5)  # where noise drowns the waves, nothing moves
LEAST_ACTIVITY = cython.declare(cython.double, 0.3)
MOST_ACTIVITY = cython.declare(cython.double, 100.0)


@cython.final
@cython.cclass
class IonosphereMeter:
    def __init__(self) -> None:
        self._time_ns, self._evidence = 0, 0.0
        # Each satellite's last sample: the slant delay on L1, its time and its second band.
        self._delay_m: Vector = np.zeros(SATELLITE_COUNT)
        self._sampled_ns, self._band = np.zeros((2, SATELLITE_COUNT), np.int64)
        changes = np.zeros((4, MAX_SATELLITES))
        self._change_m, self._sorted_m, self._noise_m2, self._waves_m2 = changes

    @cython.ccall
    def measure(self, epoch: Epoch, started_ns: IntMatrix) -> None:
        """Once in `SPAN_S`, move `epoch.activity` toward the likeliest (Fisher's scoring)."""
        span_s: float = abs(epoch.time_ns - self._time_ns) * 1e-9
        if span_s < SPAN_S or not epoch.differenced:
            return
        count = self._list_changes(epoch, started_ns, 2 * (1 - exp(-span_s / MEMORY_S)))
        self._time_ns = epoch.time_ns
        if count < 4:
            return
        common_m = lower_median(self._sorted_m, count)  # a turn of the antenna, or a delay's drift
        score: float = 0.0
        self._evidence *= exp(-span_s / EVIDENCE_S)
        for n in range(count):
            variance_m2: float = self._waves_m2[n] + self._noise_m2[n]
            share: float = self._waves_m2[n] / variance_m2
            squares: float = min((self._change_m[n] - common_m) ** 2 / variance_m2, 9.0)
            score += share * (squares - MEAN_SQUARES)
            self._evidence += share**2
        factor: float = min(max(1 + score / (self._evidence + LEAST_EVIDENCE), 0.6), 3.0)
        epoch.activity = min(max(epoch.activity * factor, LEAST_ACTIVITY), MOST_ACTIVITY)

    @cython.cfunc
    def _list_changes(self, epoch: Epoch, started_ns: IntMatrix, wander: float) -> cython.int:
        """Sample each delay, and list its change where both carriers have held since the last."""
        count, span_ns = 0, abs(epoch.time_ns - self._time_ns)
        for i in range(epoch.count):
            satellite, b = epoch.satellite[i], _second_band(epoch, i)
            if not b or not epoch.waves_m2[i] or epoch.age_s[i] > OLD_S:
                continue
            apart: float = epoch.dispersion[i, b] - epoch.dispersion[i, 0]
            delay_m: float = (epoch.phase_m[i, 0] - epoch.phase_m[i, b]) / apart
            first_ns = abs(epoch.time_ns - started_ns[satellite, 0])
            held_ns = min(first_ns, abs(epoch.time_ns - started_ns[satellite, b]))
            sampled = self._sampled_ns[satellite] == self._time_ns and self._band[satellite] == b
            if sampled and held_ns >= span_ns:
                noise_m2: float = epoch.phase_m2[i, 0] + epoch.phase_m2[i, b]
                self._change_m[count] = self._sorted_m[count] = delay_m - self._delay_m[satellite]
                self._waves_m2[count] = wander * epoch.waves_m2[i] * epoch.obliquity[i] ** 2
                self._noise_m2[count] = NOISE_FACTOR * noise_m2 / apart**2
                count += 1
            self._delay_m[satellite], self._band[satellite] = delay_m, b
            self._sampled_ns[satellite] = epoch.time_ns
        return count


@cython.cfunc
def _second_band(epoch: Epoch, i: cython.int) -> cython.int:
    """One whose phase can be set against the first band's; 0 if there is none."""
    for b in range(1, epoch.bands):
        apart: float = abs(epoch.dispersion[i, b] - epoch.dispersion[i, 0])
        if apart > LEAST_APART and not isnan(epoch.phase_m[i, 0] + epoch.phase_m[i, b]):
            return b
    return 0
