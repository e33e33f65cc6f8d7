"""From the network's blocks to the bytes of its state-space stream."""

import logging
from bisect import bisect_left
from collections.abc import Iterator
from typing import Any

import numpy as np

from base_station.network.block import USUAL_FLIGHT_NS, Block
from base_station.network.wide_area.biases import BiasFilter
from base_station.network.wide_area.carrier_clocks import CarrierClocks
from base_station.network.wide_area.ionosphere import IonosphereFilter
from base_station.network.wide_area.satellites import SatelliteFilter
from base_station.network.wide_area.sightings import Sightings, WindUp
from dgps.arrays import Floats, Ints, known, zeroed
from dgps.atmosphere import NIGHT
from dgps.bands import BAND_COUNT
from dgps.corrections import (
    ClockCorrections,
    CodeBiases,
    OrbitCorrections,
    RangeAccuracies,
    StateSpace,
    Vtec,
)
from dgps.estimation.model import group_delay_m
from dgps.estimation.options import Options
from dgps.formats.rtcm3.ssr import encode_ssr
from dgps.formats.rtcm3.ssr.layouts import INTERVALS_S
from dgps.gpstime import SECOND_NS
from dgps.navigation import Navigation
from dgps.orbits.antenna import unit
from dgps.orbits.state_space import offsets_m
from dgps.orbits.states import ANY_IOD, SatelliteStates
from dgps.signals import SATELLITE_COUNT, SATELLITES_PER_SYSTEM, SYSTEMS

log = logging.getLogger(__name__)

CLOCK_INTERVAL_S = 5  # orbits, clocks and URA
IONOSPHERE_INTERVAL_S = 120  # VTEC and code biases
BELOW_HORIZON_DEG = 15.0  # a user 2000 km beyond the last station sees such a satellite
_NUMBERS = np.arange(1, 64)


class WideArea:
    """Takes the network's blocks in order. No message uses an epoch later than its own."""

    def __init__(self, navigation: Navigation, options: Options) -> None:
        self._navigation = navigation
        systems = sorted(SYSTEMS.index(letter) for letter in options.systems)
        self._all: Ints = (np.array(systems)[:, None] * SATELLITES_PER_SYSTEM + _NUMBERS).ravel()
        self._satellites, self._ionosphere = SatelliteFilter(), IonosphereFilter()
        self._biases, self._steadier = BiasFilter(), CarrierClocks()
        self._iod = np.full(SATELLITE_COUNT, ANY_IOD)
        self._clocks_s = self._ionosphere_s = 0  # when each was last sent
        self._wind_up, self._warned = WindUp(), False

    def update(self, block: Block) -> bytes:
        """The RTCM 3 frames that these epochs give rise to."""
        return b"".join(map(encode_ssr, self.corrections(block)))

    def corrections(self, block: Block) -> Iterator[StateSpace]:
        for epoch, time_ns in enumerate(block.time_ns.tolist()):
            time_s, fraction_ns = divmod(time_ns, SECOND_NS)
            if fraction_ns or time_s // CLOCK_INTERVAL_S <= self._clocks_s // CLOCK_INTERVAL_S:
                continue
            seen = Sightings.at(block, epoch, self._wind_up)
            if len(seen.station):
                self._warned = False
                yield from self._epoch(seen, time_s)
            elif block.in_use[:, epoch].any() and not self._warned:
                self._warned = True
                log.warning("no wide-area corrections: no station in use measures two bands")

    def _epoch(self, seen: Sightings, time_s: int) -> Iterator[StateSpace]:
        time_ns = time_s * SECOND_NS
        satellites = self._in_reach(seen, time_ns)
        sent_ns = np.full(len(satellites), time_ns - USUAL_FLIGHT_NS)
        sky = self._navigation.states(satellites, sent_ns)
        elapsed_s, self._clocks_s = time_s - self._clocks_s, time_s
        estimates = self._satellites.update(
            seen, satellites, sky, self._shift_m(satellites, sent_ns, sky), elapsed_s
        )
        clocks_m = self._steadier.clocks_m(satellites, estimates, elapsed_s)
        if time_s // IONOSPHERE_INTERVAL_S > self._ionosphere_s // IONOSPHERE_INTERVAL_S:
            yield from self._slow_messages(seen, time_s)

        interval_s = _interval_s(elapsed_s if elapsed_s < time_s else 0, CLOCK_INTERVAL_S)
        still = np.zeros((len(satellites), 3))
        common: dict[str, Any] = {"time_ns": time_ns, "interval_s": interval_s}
        common["satellite"] = satellites
        yield RangeAccuracies(**common, sigma_m=estimates.sigma_m)
        yield OrbitCorrections(
            **common, iod=sky.iod, offset_m=estimates.errors_m[:, :3], rate_m_per_s=still
        )
        yield ClockCorrections(**common, polynomial_m=np.column_stack([clocks_m, still[:, :2]]))

    def _slow_messages(self, seen: Sightings, time_s: int) -> Iterator[StateSpace]:
        time_ns, interval_s = time_s * SECOND_NS, IONOSPHERE_INTERVAL_S
        elapsed_s, self._ionosphere_s = time_s - self._ionosphere_s, time_s
        model = self._navigation.klobuchar or NIGHT
        layer, quality_tecu = self._ionosphere.update(seen, model, time_ns, elapsed_s)
        yield Vtec(
            time_ns=time_ns, interval_s=interval_s, quality_tecu=quality_tecu, layers=(layer,)
        )

        # For all satellites, so that one which rises before the next message has its biases.
        self._biases.update(seen, elapsed_s)
        sky = self._navigation.states(self._all, np.full(len(self._all), time_ns))
        usable = known(sky.clock_s)
        satellites = self._all[usable]
        satellite, signal, bias_m = self._biases.biases(
            satellites,
            group_delay_m(sky, BAND_COUNT)[usable],
            self._ionosphere.delays_m(satellites),
        )
        bias_m += self._steadier.withheld_m[satellite]
        yield CodeBiases(
            time_ns=time_ns,
            interval_s=interval_s,
            satellite=satellite,
            signal=signal,
            bias_m=bias_m,
        )

    def _in_reach(self, seen: Sightings, time_ns: int) -> Ints:
        """The satellites that a user in or near the network may see."""
        sky = self._navigation.states(self._all, np.full(len(self._all), time_ns - USUAL_FLIGHT_NS))
        places_m = seen.ecef_m[np.diff(seen.station, prepend=-1) > 0]
        sines = np.einsum("psi,pi->ps", unit(sky.position_m - places_m[:, None]), unit(places_m))
        near: Ints = self._all[(sines > -np.sin(np.radians(BELOW_HORIZON_DEG))).any(axis=0)]
        return near

    def _shift_m(self, satellites: Ints, sent_ns: Ints, sky: SatelliteStates) -> Floats:
        """A new ephemeris changes the errors by exactly its difference from the old one."""
        before = self._iod[satellites]
        self._iod[:] = ANY_IOD
        self._iod[satellites] = sky.iod
        changed = (before != sky.iod) & (before != ANY_IOD)
        if not changed.any():
            return np.zeros((len(satellites), 4))
        return zeroed(
            offsets_m(sky, self._navigation.broadcast.states(satellites, sent_ns, before))
        )


def _interval_s(elapsed_s: int, least_s: int) -> int:
    """The standard interval that stations slower than `least_s` leave us with."""
    return INTERVALS_S[bisect_left(INTERVALS_S, min(max(elapsed_s, least_s), 60))]
