"""Broadcast orbit and clock of GLONASS (ICD 5.1, A.3.1.2).

The ICD integrates from the state vector for every use. We integrate once for each ephemeris and
keep a polynomial through the result, which is within a millimetre of it.
"""

from collections.abc import Sequence

import numpy as np

from dgps.arrays import Floats
from dgps.ephemeris import GlonassEphemeris

_GM_M3_PER_S2 = 3.986004418e14
_J2 = 1.08262575e-3
_RADIUS_M = 6_378_136.0
_ROTATION_RAD_PER_S = 7.292115e-5

SPAN_S = 1920.0  # either side of toe
_STEPS = 24
_POWERS = np.arange(10)
_FIT = np.linalg.pinv(np.linspace(-1, 1, 2 * _STEPS + 1)[:, None] ** _POWERS)


def elements(ephemerides: Sequence[GlonassEphemeris]) -> Floats:
    """The rows that `evaluate` takes: the clock's two terms, then the position's polynomial."""
    start = np.array([(*e.position_m, *e.velocity_m_per_s) for e in ephemerides]).T
    lunisolar = np.array([e.acceleration_m_per_s2 for e in ephemerides]).T[:, None]
    step_s = np.array([[-1.0], [1.0]]) * SPAN_S / _STEPS
    state = np.stack([start, start], axis=1)  # (6, backward and forward, ephemerides)
    path = [start[:3]]
    for _ in range(_STEPS):  # fourth-order Runge-Kutta
        k1 = _rates(state, lunisolar)
        k2 = _rates(state + k1 * step_s / 2, lunisolar)
        k3 = _rates(state + k2 * step_s / 2, lunisolar)
        k4 = _rates(state + k3 * step_s, lunisolar)
        state = state + (k1 + 2 * k2 + 2 * k3 + k4) * step_s / 6
        path = [state[:3, 0], *path, state[:3, 1]]
    terms = np.einsum("pt,tcn->npc", _FIT, np.array(path)).reshape(len(ephemerides), -1)
    return np.hstack([[(e.af0_s, e.af1_s_per_s) for e in ephemerides], terms])


def _rates(state: Floats, lunisolar_m_per_s2: Floats) -> Floats:
    x, y, z, vx, vy, vz = state
    r2 = x * x + y * y + z * z
    central = _GM_M3_PER_S2 / (r2 * np.sqrt(r2))
    oblate = 1.5 * _J2 * central * _RADIUS_M**2 / r2
    pull = -central - oblate * (1 - 5 * z * z / r2)
    spin = _ROTATION_RAD_PER_S
    rates = np.array(
        [
            *(vx, vy, vz),
            (pull + spin**2) * x + 2 * spin * vy,
            (pull + spin**2) * y - 2 * spin * vx,
            (pull - 2 * oblate) * z,
        ]
    )
    rates[3:] += lunisolar_m_per_s2
    return rates


def evaluate(rows: Floats, since_toe_s: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """(n, elements) and (n,) -> position (n, 3), velocity (n, 3), clock and its drift."""
    terms = rows[:, 2:].reshape(-1, len(_POWERS), 3)
    powers = np.vander(since_toe_s / SPAN_S, len(_POWERS), increasing=True)
    position_m = np.einsum("np,npc->nc", powers, terms)
    velocity = np.einsum("np,npc->nc", powers[:, :-1] * _POWERS[1:] / SPAN_S, terms[:, 1:])
    return position_m, velocity, rows[:, 0] + rows[:, 1] * since_toe_s, rows[:, 1]
