"""Finding the state-space corrections that belong together at a rover's epoch."""

from dataclasses import replace

import numpy as np

from dgps.arrays import Bools, Floats, known
from dgps.bands import BAND_OF, RANK_OF
from dgps.corrections import (
    ClockCorrections,
    CodeBiases,
    OrbitCorrections,
    RangeAccuracies,
    StateSpace,
    Vtec,
)
from dgps.estimation.corrections.matched import horizon_ns
from dgps.estimation.corrections.state_space.biases import against_the_clock_m
from dgps.estimation.corrections.state_space.ionosphere import Ionospheres
from dgps.estimation.corrections.state_space.records import Found, Records
from dgps.estimation.corrections.state_space.sky import CorrectedSky, steady_share
from dgps.estimation.model import at_transmission
from dgps.estimation.noise import NOISE
from dgps.estimation.options import Options
from dgps.estimation.signal_grid import SignalGrid
from dgps.gpstime import SECOND_NS
from dgps.navigation import Navigation
from dgps.orbits.state_space import corrected
from dgps.orbits.states import ANY_IOD
from dgps.signals import SATELLITES_PER_SYSTEM, SIGNAL_COUNT, SPEED_OF_LIGHT_M_PER_S
from dgps.solutions import Reason

IOD_SSR_COUNT = 16
STARTED_OVER_S = 300  # a clock this far behind the newest message begins a new stream
BIAS_LIFE_S = 3600  # past two intervals; biases hold for days
STEADIEST = 0.85  # of a small URA; the rest wanders
LEAST_WANDER_M = 0.02  # a URA of millimetres knows nothing of the antennas that we ignore
UNSTATED_URA_M = 0.15
CODE_BIAS_M = 0.1  # how differently the service's receivers and ours see a satellite's code


class StateSpaceBuffer:
    """The newest clock leads: the orbit is the last that came by then under the same IOD SSR."""

    def __init__(self, options: Options, navigation: Navigation) -> None:
        self._options, self._navigation = options, navigation
        self._start()

    def _start(self) -> None:
        self._clocks, self._orbits = Records(3), Records(7)
        self._biases, self._accuracies = Records(1), Records(1)
        self._ionospheres = Ionospheres()
        self._newest_s = 0

    @property
    def newest_ns(self) -> int:
        return self._newest_s * SECOND_NS

    def add(self, message: StateSpace) -> None:
        time_s = message.time_ns // SECOND_NS
        if isinstance(message, ClockCorrections) and time_s < self._newest_s - STARTED_OVER_S:
            self._start()
        # Slow messages repeat an old time. None serves before the messages that came ahead of it.
        arrival_s = self._newest_s = max(self._newest_s, time_s)
        if isinstance(message, ClockCorrections):
            self._clocks.add(message, arrival_s, message.satellite, message.polynomial_m)
        elif isinstance(message, OrbitCorrections):
            key = message.satellite * IOD_SSR_COUNT + message.iod_ssr
            values = message.iod, message.offset_m, message.rate_m_per_s
            self._orbits.add(message, arrival_s, key, *values)
        elif isinstance(message, RangeAccuracies):
            key = message.satellite * IOD_SSR_COUNT + message.iod_ssr
            self._accuracies.add(message, arrival_s, key, message.sigma_m)
        elif isinstance(message, CodeBiases) and len(message.satellite):
            self._add_biases(message, arrival_s)
        elif isinstance(message, Vtec):
            self._ionospheres.add(message, arrival_s)

    def _add_biases(self, message: CodeBiases, arrival_s: int) -> None:
        """Each under its signal, and a band's best also under the band's number.

        Their IOD SSR is passed over: there are services that number them apart from the clocks.
        """
        cell = message.satellite // SATELLITES_PER_SYSTEM, message.signal
        key = message.satellite * SIGNAL_COUNT
        bias_m = against_the_clock_m(message)
        rows = np.flatnonzero(BAND_OF[cell] >= 0)
        rows = rows[np.argsort(-RANK_OF[cell][rows], kind="stable")]  # the last word counts
        self._biases.add(message, arrival_s, key + message.signal, bias_m)
        self._biases.add(message, arrival_s, (key + BAND_OF[cell])[rows], bias_m[rows])

    def forget_before(self, time_ns: int) -> None:
        time_s = time_ns / SECOND_NS
        for each in (self._clocks, self._biases, self._accuracies, self._ionospheres):
            each.forget_before(time_s)
        # An old clock needs the orbit that came with it.
        self._orbits.forget_before(time_s - self._options.max_age_s - 1)

    def match(self, grid: SignalGrid) -> CorrectedSky:
        now_s = (grid.time_ns / SECOND_NS)[:, None]
        horizon_s = (horizon_ns(grid.time_ns, self._options) / SECOND_NS)[:, None]
        clock = self._clocks.find(grid.satellites, horizon_s)
        key = grid.satellites * IOD_SSR_COUNT + clock.iod_ssr
        orbit = self._orbits.find(key, clock.arrival_s)

        age_s = now_s - clock.time_s
        fresh = known(age_s) & (age_s <= self._options.oldest_s)
        usable = fresh & self._alive(orbit, now_s, self._options.max_age_s)
        iod = np.where(usable, orbit.values[..., 0], ANY_IOD).astype(int)
        seen = known(grid.code_m).any(axis=-1)
        wanted = replace(grid, code_m=np.where(usable[..., None], grid.code_m, np.nan))
        tau_s = _since_centre_s(clock, now_s)
        states = corrected(
            at_transmission(self._navigation, wanted, iod),
            orbit.values[..., 1:4]
            + orbit.values[..., 4:] * _since_centre_s(orbit, now_s)[..., None],
            clock.values[..., 0] + tau_s * (clock.values[..., 1] + tau_s * clock.values[..., 2]),
        )

        ura = self._accuracies.find(key, horizon_s)
        stated = self._alive(ura, now_s, self._options.max_age_s) & known(ura.values[..., 0])
        ura_m = np.where(stated, ura.values[..., 0], UNSTATED_URA_M)
        # The carrier's offset takes up what stays the same, and CODE_BIAS_M stands for it.
        wander_m = ura_m * (1 - STEADIEST * steady_share(ura_m))
        states.sigma_m[:] = np.hypot(wander_m, LEAST_WANDER_M)
        bias_m2, told = self._apply_biases(states.group_delay_s, grid, now_s, horizon_s)
        reason = np.select(
            [fresh.any(axis=-1), known(age_s).any(axis=-1)],
            [Reason.CORRECTED, Reason.CORRECTIONS_TOO_OLD],
            Reason.NO_CORRECTIONS,
        )
        ionosphere = self._ionospheres.at(horizon_s[:, 0])
        return CorrectedSky(reason, age_s, states, bias_m2, np.any(told & seen, axis=1), ionosphere)

    def _apply_biases(
        self, group_delay_s: Floats, grid: SignalGrid, now_s: Floats, horizon_s: Floats
    ) -> tuple[Floats, Bools]:
        """Overwrite the delays of satellites with biases; return all variances, and which."""
        signal, bands = grid.signal, grid.signal.shape[-1]
        wanted = np.concatenate([signal, np.broadcast_to(np.arange(bands), signal.shape)], axis=-1)
        key = grid.satellites[:, None] * SIGNAL_COUNT + wanted
        found = self._biases.find(key, horizon_s[..., None])
        alive = self._alive(found, now_s[..., None], BIAS_LIFE_S)
        own_m, kin_m = np.split(np.where(alive, found.values[..., 0], np.nan), 2, axis=-1)
        bias_m = np.where(known(own_m), own_m, kin_m)
        told = known(bias_m[..., 0])
        group_delay_s[told, :bands] = -bias_m[told] / SPEED_OF_LIGHT_M_PER_S
        told_m2 = CODE_BIAS_M**2 + np.isnan(own_m) * NOISE.mismatch_m**2
        untold_m = np.where(np.arange(bands), NOISE.group_delay_m, NOISE.mismatch_m)
        return np.where(told[..., None], told_m2, untold_m**2), told

    @staticmethod
    def _alive(found: Found, now_s: Floats, grace_s: float) -> Bools:
        """One message may be lost, and the next be late."""
        return now_s - found.time_s <= 2 * found.interval_s + grace_s


def _since_centre_s(found: Found, now_s: Floats) -> Floats:
    return now_s - found.time_s - np.where(found.interval_s > 1, found.interval_s / 2, 0)
