"""Velocity from Doppler:  range rate's misfit = gradient·velocity + the clock's drift."""

import cython
import numpy as np
from cython.cimports.libc.math import isnan, sqrt

from dgps.estimation.filter.epoch import MAX_SATELLITES
from dgps.estimation.noise import NOISE

if not cython.compiled:
    from dgps.compiled import Vector
    from dgps.estimation.filter.epoch import Epoch
    from dgps.estimation.filter.kalman import Rows
    from dgps.estimation.filter.screen import Screen
    from dgps.estimation.filter.states import States
    from dgps.estimation.least_squares import lower_median

FREE_M2 = cython.declare(cython.double, 300.0**2)
SCALE_SAMPLES = cython.declare(cython.double, 10.0)


@cython.final
@cython.cclass
class Doppler:
    def __init__(self, states: States) -> None:
        self.measured = False
        self.velocity_m_per_s: Vector = np.zeros(3)
        self.scale = 1.0  # the measured variance over the nominal one
        self._states, self._screen, self._rows = states, Screen(4.0, 1.5, 1.5), Rows(3)
        self._values: Vector = np.zeros(MAX_SATELLITES)
        self._evidence, self._inflation = 1.0, 1.0

    @cython.ccall
    def fit(self, epoch: Epoch, step_s: float) -> None:
        """From this epoch alone."""
        screen, count = self._screen, 0
        for i in range(epoch.count):
            if not isnan(epoch.range_rate_m_per_s[i]):
                self._values[count] = epoch.range_rate_m_per_s[i]
                count += 1
        self.measured = False
        if count < 5:
            return
        drift_m_per_s = lower_median(self._values, count)
        screen.kalman.clear()
        for unknown in range(4):
            screen.kalman.start(unknown, 0.0, FREE_M2)
        screen.prepare()
        for i in range(epoch.count):
            if not isnan(epoch.range_rate_m_per_s[i]):
                row = screen.rows.begin(epoch.range_rate_m_per_s[i] - drift_m_per_s)
                for axis in range(3):
                    screen.rows.add(axis, epoch.gradient[i, axis])
                screen.rows.add(3, 1.0)
                screen.variance[row] = self.scale * epoch.range_rate_m2[i]
        row = screen.rows.begin(0.0)  # most antennas hardly climb
        screen.rows.add(2, 1.0)
        screen.variance[row] = NOISE.climb_m_per_s**2
        screen.fit(False)
        screen.soften()

        self._inflation = screen.disagreement()
        fresh: float = min(step_s / NOISE.doppler_memory_s, 1.0)
        self._evidence = min(self._evidence + fresh, SCALE_SAMPLES)
        self.scale *= 1 + (self._inflation - 1) * fresh / self._evidence
        self.scale = min(max(self.scale, 0.1), 1e4)
        # After many exclusions, the few that still agree may do so by chance.
        self.measured = count - screen.excluded >= 5 + screen.excluded // 2
        for axis in range(3):
            self.velocity_m_per_s[axis] = screen.kalman.mean[axis]

    @cython.ccall
    def speed_m_per_s(self) -> float:
        """Less the noise of a standing antenna's; 0 if unknown."""
        east, north, up = (
            self.velocity_m_per_s[0],
            self.velocity_m_per_s[1],
            self.velocity_m_per_s[2],
        )
        return max(sqrt(east**2 + north**2 + up**2) - 0.2, 0.0) if self.measured else 0.0

    @cython.ccall
    def update(self, step_s: float) -> None:
        """The fit enters the filter as three independent rows: each axis, given those before it."""
        kalman, fit, rows = self._states.kalman, self._screen.kalman, self._rows
        if not self.measured or kalman.find(self._states.velocity(0)) < 0:
            return
        share: float = min(step_s / NOISE.doppler_memory_s, 1.0) / NOISE.doppler_lasting
        share /= max(self._inflation, 1.0)
        # C = L·D·Lᵀ, and the rows of L⁻¹ have the variances D.
        east_m2 = fit.covariance(0, 0)
        north_on_east, up_on_east = fit.covariance(1, 0) / east_m2, fit.covariance(2, 0) / east_m2
        north_m2 = fit.covariance(1, 1) - north_on_east**2 * east_m2
        up_on_north = (fit.covariance(2, 1) - up_on_east * north_on_east * east_m2) / north_m2
        up_m2 = fit.covariance(2, 2) - up_on_east**2 * east_m2 - up_on_north**2 * north_m2
        up_on_east -= up_on_north * north_on_east

        velocity, rows.count = self.velocity_m_per_s, 0
        east = kalman.find(self._states.velocity(0))
        north, up = kalman.find(self._states.velocity(1)), kalman.find(self._states.velocity(2))
        row = rows.begin(velocity[0])
        rows.add(east, 1.0)
        kalman.weigh(rows, row, share / east_m2)
        row = rows.begin(velocity[1] - north_on_east * velocity[0])
        rows.add(north, 1.0)
        rows.add(east, -north_on_east)
        kalman.weigh(rows, row, share / north_m2)
        row = rows.begin(velocity[2] - up_on_east * velocity[0] - up_on_north * velocity[1])
        rows.add(up, 1.0)
        rows.add(east, -up_on_east)
        rows.add(north, -up_on_north)
        kalman.weigh(rows, row, share / up_m2)
