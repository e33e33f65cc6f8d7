"""The filter for the ionosphere, and for the delays between bands that are measured with it.

    slant delay from two bands = broadcast model + harmonics + satellite's delay + receiver's

The harmonics are the departure from the broadcast model. They fade where no station looks, so
that the stream is never much worse than that model, and its terms stay within their fields.
"""

from functools import cache

import numpy as np

from base_station.network.wide_area.algebra import Equations, States
from base_station.network.wide_area.sightings import Sightings
from dgps import vtec
from dgps.arrays import Floats, Ints, zeroed
from dgps.atmosphere import klobuchar_m
from dgps.corrections import VtecLayer
from dgps.ephemeris import Klobuchar
from dgps.estimation.least_squares import FAULT_SIGMAS
from dgps.estimation.noise import NOISE
from dgps.signals import SATELLITE_COUNT, SATELLITES_PER_SYSTEM

DEGREE = 12
HEIGHT_M = 450e3
DEPARTURE_TECU = 7.0  # of the broadcast model at a point, besides `NOISE.klobuchar_share`
SLOPE = 2.0  # the variance in each degree falls by this power of the degree
SHELL_TECU = 1.0  # what the harmonics cannot follow, at the zenith
SHELL_SHARE = 0.1  # and so much of the ionosphere's own value
SHELL_MEMORY_S = 1800.0
# Beyond the broadcast group delay, by system. GLONASS broadcasts none that we use.
SATELLITE_DELAYS_M = np.array([0.5, 3.0, 0.5, 2.0, 0.5])
RECEIVER_DELAY_M = 100.0
DELAY_WALK_M2_PER_S = 1e-7
DELAY_JUMP_M = 1.0
LARGEST_TERM_TECU = 163.8
QUALITY_MEMORY_S = 1800.0

_TERMS = (DEGREE + 1) ** 2
_FIRST_SATELLITE = _TERMS
_FIRST_RECEIVER = _FIRST_SATELLITE + SATELLITE_COUNT


class IonosphereFilter:
    def __init__(self) -> None:
        degree = vtec.term_degrees(DEGREE)
        power = (degree + 1.0) ** -SLOPE / (2 * degree + 1)
        self._spectrum = power / power.sum()
        self._states = States()
        self._states.hold(np.arange(_TERMS), self._spectrum)
        self._misfit_tecu2 = 0.0

    def update(
        self, seen: Sightings, model: Klobuchar, time_ns: int, interval_s: float
    ) -> tuple[VtecLayer, float]:
        """The layer, and one sigma of its error over the network. The first interval is long."""
        states = self._states
        pierced = vtec.pierce(seen.ecef_m, seen.toward_enu[:, None], time_ns, HEIGHT_M)
        sin_lat, lon_rad, m_per_tecu = (each[:, 0] for each in pierced)
        functions = vtec.harmonics(sin_lat, lon_rad, DEGREE)
        broadcast_tecu = _as_harmonics_tecu(model, time_ns)
        # A thick ionosphere is a rough and restless one too.
        level_tecu = np.mean(functions @ (broadcast_tecu + states.mean[:_TERMS]))
        departure_tecu2 = DEPARTURE_TECU**2 + (NOISE.klobuchar_share * level_tecu) ** 2
        shell_tecu2 = SHELL_TECU**2 + (SHELL_SHARE * level_tecu) ** 2
        delays = self._hold_delays(seen)
        self._wander(interval_s, departure_tecu2)

        code_m2 = seen.variance_m2[:, :2].sum(axis=1) + 2 * seen.bias_m2
        variance_m2 = code_m2 / np.diff(seen.dispersion[:, :2])[:, 0] ** 2
        variance_m2 += shell_tecu2 * m_per_tecu**2
        equations = Equations(
            columns=np.hstack([np.tile(np.arange(_TERMS), (len(delays), 1)), delays]),
            factors=np.hstack([functions * m_per_tecu[:, None], np.ones(delays.shape)]),
            observed_m=seen.ionosphere_m(seen.code_m) - m_per_tecu * (functions @ broadcast_tecu),
            weight=min(interval_s / SHELL_MEMORY_S, 1) / variance_m2,
            # A storm is no fault: only what no ionosphere could do is refused.
            limit_m=FAULT_SIGMAS * np.sqrt(variance_m2 + departure_tecu2 * m_per_tecu**2),
        )
        self._reopen_delays(equations)
        states.update(equations)

        spread_tecu = 1.48 * np.median(np.abs(equations.misfit_m(states.mean)) / m_per_tecu)
        fresh = -np.expm1(-interval_s / QUALITY_MEMORY_S)
        self._misfit_tecu2 += fresh * (spread_tecu**2 - self._misfit_tecu2)
        formal_tecu2 = np.sum(functions @ states.covariance[:_TERMS, :_TERMS] * functions, axis=1)
        quality_tecu = float(np.sqrt(formal_tecu2.mean() + self._misfit_tecu2))
        terms_tecu = broadcast_tecu + states.mean[:_TERMS]
        terms_tecu = terms_tecu.clip(-LARGEST_TERM_TECU, LARGEST_TERM_TECU)
        return vtec.layer_of(terms_tecu, HEIGHT_M), quality_tecu

    def delays_m(self, satellites: Ints) -> Floats:
        """What each satellite adds to the ionosphere on L1, beyond its broadcast group delay."""
        return zeroed(self._states.value(_FIRST_SATELLITE + satellites))

    def _hold_delays(self, seen: Sightings) -> Ints:
        """(rows, 2): where the satellite's delay and the receiver's are among the states."""
        keys = _FIRST_SATELLITE + seen.satellite, _FIRST_RECEIVER + seen.receiver
        self._states.include(
            keys[0], SATELLITE_DELAYS_M[seen.satellite // SATELLITES_PER_SYSTEM] ** 2
        )
        self._states.include(keys[1], np.full(len(keys[1]), RECEIVER_DELAY_M**2))
        return self._states.index(np.column_stack(keys))

    def _reopen_delays(self, equations: Equations) -> None:
        """A receiver that was restarted or replaced shifts all its satellites alike."""
        misfit_m, receiver = equations.misfit_m(self._states.mean), equations.columns[:, -1]
        shifted = np.bincount(receiver, np.sign(misfit_m) * (np.abs(misfit_m) > DELAY_JUMP_M))
        at = np.flatnonzero(4 * np.abs(shifted) > np.maximum(3 * np.bincount(receiver), 8))
        self._states.covariance[at, at] += RECEIVER_DELAY_M**2

    def _wander(self, interval_s: float, departure_tecu2: float) -> None:
        keep = np.ones(len(self._states.keys))
        keep[:_TERMS] = np.exp(-interval_s / NOISE.ionosphere_memory_s)
        variance = np.full(len(keep), DELAY_WALK_M2_PER_S * min(interval_s, 1e5))
        variance[:_TERMS] = departure_tecu2 * self._spectrum * (1 - keep[0] ** 2)
        self._states.wander(keep, variance)


def _as_harmonics_tecu(model: Klobuchar, time_ns: int) -> Floats:
    lat_rad, lon_rad, analysis = _grid()
    up = np.full(len(lat_rad), np.pi / 2)
    lon_rad = (lon_rad - vtec.sun_turn_rad(time_ns) + np.pi) % (2 * np.pi) - np.pi
    zenith_m = klobuchar_m(model, np.asarray(time_ns), lat_rad, lon_rad, 0 * up, up)
    return analysis @ (zenith_m / vtec.L1_M_PER_TECU)


@cache
def _grid() -> tuple[Floats, Floats, Floats]:
    """Gauss-Legendre points on the shell, and the matrix from values there to harmonics."""
    count = 2 * DEGREE
    sin_lat, weight = (each.repeat(2 * count) for each in np.polynomial.legendre.leggauss(count))
    lon_rad = np.tile(np.arange(2 * count) * np.pi / count, count)
    analysis = vtec.harmonics(sin_lat, lon_rad, DEGREE).T * weight / weight.sum()
    return np.arcsin(sin_lat), lon_rad, analysis
