"""Broadcast orbit and clock of GLONASS (ICD 5.1, A.3.1.2).

The ICD integrates from the state vector for every use. We integrate once for each ephemeris and
keep the path, so that each use takes one step from the nearest point of it.
"""

import cython
import numpy as np
from cython.cimports.libc.math import floor, sqrt

from dgps.ephemeris import GlonassEphemeris

if not cython.compiled:
    from dgps.compiled import Matrix, Vector

_GM_M3_PER_S2 = cython.declare(cython.double, 3.986004418e14)
_J2 = cython.declare(cython.double, 1.08262575e-3)
_RADIUS_M = cython.declare(cython.double, 6_378_136.0)
_ROTATION_RAD_PER_S = cython.declare(cython.double, 7.292115e-5)

_STEP_S = cython.declare(cython.double, 60.0)
_STEPS = cython.declare(cython.int, 32)
SPAN_S = _STEPS * _STEP_S  # either side of toe


@cython.final
@cython.cclass
class GlonassOrbit:
    def __init__(self, e: GlonassEphemeris) -> None:
        self._af0_s, self._af1 = e.af0_s, e.af1_s_per_s
        self._lunisolar: Vector = np.array(e.acceleration_m_per_s2, float)
        self._slope: Vector = np.zeros(6)
        self._trial: Vector = np.zeros(6)
        path = np.zeros((2 * _STEPS + 1, 6))
        path[_STEPS] = np.concatenate([e.position_m, e.velocity_m_per_s])
        self._path: Matrix = path
        for node in range(_STEPS, 2 * _STEPS):
            self._step(node, _STEP_S, self._path[node + 1])
        for node in range(_STEPS, 0, -1):
            self._step(node, -_STEP_S, self._path[node - 1])

    @cython.ccall
    def evaluate(self, since_toe_s: float, state: Vector) -> None:
        """Fill `state` with the Earth-fixed position (3) and velocity (3), the clock and drift."""
        nearest = cython.cast(cython.int, floor(since_toe_s / _STEP_S + 0.5))
        nearest = min(max(nearest, -_STEPS), _STEPS)
        self._step(_STEPS + nearest, since_toe_s - nearest * _STEP_S, state)
        state[6], state[7] = self._af0_s + self._af1 * since_toe_s, self._af1

    @cython.cfunc
    def _step(self, node: cython.int, step_s: float, state: Vector) -> None:
        """Fourth-order Runge-Kutta from a point of the path."""
        for k in range(6):
            state[k] = self._trial[k] = self._path[node, k]
        for stage in range(4):
            self._find_slope()
            share_s = step_s / 3 if stage in (1, 2) else step_s / 6
            ahead_s = step_s / 2 if stage < 2 else step_s
            for k in range(6):
                state[k] += share_s * self._slope[k]
                self._trial[k] = self._path[node, k] + ahead_s * self._slope[k]

    @cython.cfunc
    def _find_slope(self) -> None:
        """The equations of motion at the trial state: gravity with J2, in a turning frame."""
        x, y, z = self._trial[0], self._trial[1], self._trial[2]
        vx, vy, vz = self._trial[3], self._trial[4], self._trial[5]
        r2 = x * x + y * y + z * z
        central = _GM_M3_PER_S2 / (r2 * sqrt(r2))
        oblate = 1.5 * _J2 * central * _RADIUS_M**2 / r2
        pull = -central - oblate * (1 - 5 * z * z / r2)
        spin = _ROTATION_RAD_PER_S
        self._slope[0], self._slope[1], self._slope[2] = vx, vy, vz
        self._slope[3] = (pull + spin**2) * x + 2 * spin * vy + self._lunisolar[0]
        self._slope[4] = (pull + spin**2) * y - 2 * spin * vx + self._lunisolar[1]
        self._slope[5] = (pull - 2 * oblate) * z + self._lunisolar[2]
