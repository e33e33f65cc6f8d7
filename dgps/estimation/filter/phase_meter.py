"""What the phases' innovations show of the receiver, the site and the day.

Their size gives the noise. Their keeping one sign gives the multipath, and shows a carrier that
drifts.
"""

import cython
import numpy as np
from cython.cimports.libc.math import exp

from dgps.bands import BAND_COUNT
from dgps.estimation.noise import NOISE
from dgps.signals import SATELLITE_COUNT

if not cython.compiled:
    from dgps.compiled import IntVector
    from dgps.estimation.filter.epoch import Epoch

WINDOW_S = cython.declare(cython.double, 40.0)  # over which innovations are summed
DRIFT_SQUARES = cython.declare(cython.double, 7.0)  # of that sum, normalised
DRIFT_MEMORY_S = cython.declare(cython.double, 65.0)
RUNNING_M = cython.declare(cython.double, 0.4)  # of the innovations summed over a window
RUN_STEP_M = cython.declare(cython.double, 0.04)  # a larger innovation is a slip
RELAPSE_S = cython.declare(cython.double, 20.0)  # two faults this close together are a drift
NOISE_SAMPLES = cython.declare(cython.double, 60.0)
MULTIPATH_S = cython.declare(cython.double, 60.0)  # how soon each scale follows
LEAST_SCALE = cython.declare(cython.double, 1.0)
USELESS_SCALE = cython.declare(cython.double, NOISE.useless_phase_scale)
SHUNNED_S = cython.declare(cython.double, 900.0)
MOST_SCALE = cython.declare(cython.double, 100.0)


@cython.final
@cython.cclass
class PhaseMeter:
    """At each epoch: `begin`, a note for each phase, and `end`, which sets the epoch's scales."""

    def __init__(self) -> None:
        shape = SATELLITE_COUNT, BAND_COUNT
        self._drift_m2_per_s, self._run_m = np.zeros((2, *shape))
        self._count, self._sum_m, self._sum, self._squares = np.zeros((4, *shape))
        self._faulted_ns: IntVector = np.zeros(SATELLITE_COUNT, np.int64)
        self._evidence, self._shunned_s = 5.0, 0.0

    @cython.ccall
    def drift_m2(self, satellite: cython.int, band: cython.int, step_s: float) -> float:
        """The process noise that frees a drifting carrier, so that it cannot pull the fix along."""
        drift_m2: float = self._drift_m2_per_s[satellite, band] * min(step_s, DRIFT_MEMORY_S)
        self._drift_m2_per_s[satellite, band] *= exp(-step_s / DRIFT_MEMORY_S)
        return drift_m2

    @cython.ccall
    def is_running(self, satellite: cython.int, band: cython.int) -> cython.bint:
        """Whether the carrier keeps moving one way, further than a reflection could take it."""
        run_m: float = self._run_m[satellite, band]
        return abs(run_m) > RUNNING_M

    @cython.ccall
    def begin(self, step_s: float) -> None:
        self._keep = exp(-step_s / max(WINDOW_S, 4 * step_s))
        self._share = min(step_s, 1.0)  # so that a run does not grow with the rate
        self._noise = self._noise_count = self._slow = self._slow_count = 0.0

    @cython.ccall
    def note_fault(self, epoch: Epoch, i: cython.int, b: cython.int, innovation_m: float) -> None:
        satellite = epoch.satellite[i]
        since_s = abs(epoch.time_ns - self._faulted_ns[satellite]) * 1e-9
        if 0 < since_s < RELAPSE_S:
            seen: float = min(innovation_m**2, 0.05**2) / max(since_s, 1.0)
            self._drift_m2_per_s[satellite, b] = max(self._drift_m2_per_s[satellite, b], seen)
        self._faulted_ns[satellite] = epoch.time_ns
        self._run_m[satellite, b] += _run_step_m(innovation_m)

    @cython.ccall
    def note_first(
        self,
        epoch: Epoch,
        i: cython.int,
        b: cython.int,
        innovation_m: float,
        sigmas: float,
        checked: float,
    ) -> None:
        """A satellite's first phase. `checked` is the share of it that others vouch for."""
        satellite = epoch.satellite[i]
        self._noise += checked * min(abs(sigmas), 2.0)
        self._noise_count += checked
        self._add(satellite, b, innovation_m, sigmas)
        squares: float = self._sum[satellite, b] ** 2 / self._squares[satellite, b]
        self._slow += min(squares, 6.0)
        self._slow_count += 1
        if squares > DRIFT_SQUARES:
            self._loosen(satellite, b)

    @cython.ccall
    def note_other(
        self, epoch: Epoch, i: cython.int, b: cython.int, innovation_m: float, sigmas: float
    ) -> None:
        """Its multipath has no state, so a lasting sign is expected, and only the size counts."""
        satellite = epoch.satellite[i]
        self._add(satellite, b, innovation_m, sigmas)
        if 1.5 * (self._sum[satellite, b] / self._count[satellite, b]) ** 2 > DRIFT_SQUARES:
            self._loosen(satellite, b)

    @cython.ccall
    def end(self, epoch: Epoch, step_s: float, slips: cython.int) -> None:
        if epoch.phase_scale > USELESS_SCALE:  # such phases are not used; try them again later
            self._shunned_s += step_s
            if self._shunned_s > SHUNNED_S:
                epoch.phase_scale, self._shunned_s, self._evidence = USELESS_SCALE / 2, 0.0, 5.0
        count = self._noise_count + slips / 20.0  # very many slips are noise too
        if count > 0:
            ratio = ((self._noise + 2 * slips / 20.0) / count / 0.78) ** 2  # 0.78: a normal law's
            fresh = min(step_s, 1.0) * min(count / 5, 1.0)
            self._evidence = min(self._evidence + fresh, NOISE_SAMPLES)
            epoch.phase_scale *= 1 + (ratio - 1) * fresh / self._evidence
            epoch.phase_scale = max(epoch.phase_scale, LEAST_SCALE)
        if self._slow_count:
            gain = min(step_s / MULTIPATH_S, 0.05) * min(self._slow_count / 10, 1.0)
            epoch.multipath_scale *= exp(gain * (self._slow / self._slow_count - 1))
            epoch.multipath_scale = min(max(epoch.multipath_scale, 1.0), MOST_SCALE)

    @cython.cfunc
    def _add(
        self, satellite: cython.int, band: cython.int, innovation_m: float, sigmas: float
    ) -> None:
        keep = self._keep
        step_m: float = self._share * _run_step_m(innovation_m)
        self._run_m[satellite, band] = keep * self._run_m[satellite, band] + step_m
        self._count[satellite, band] = keep * self._count[satellite, band] + 1
        self._sum_m[satellite, band] = keep * self._sum_m[satellite, band] + innovation_m
        self._sum[satellite, band] = keep * self._sum[satellite, band] + sigmas
        self._squares[satellite, band] *= keep**2
        self._squares[satellite, band] += max(sigmas**2, 1.0)

    @cython.cfunc
    def _loosen(self, satellite: cython.int, band: cython.int) -> None:
        """Let the ambiguity move by its mean innovation in each second."""
        seen: float = (self._sum_m[satellite, band] / self._count[satellite, band]) ** 2
        self._drift_m2_per_s[satellite, band] = max(self._drift_m2_per_s[satellite, band], seen)


@cython.cfunc
def _run_step_m(innovation_m: float) -> float:
    return min(max(innovation_m, -RUN_STEP_M), RUN_STEP_M)
