"""All that is known of the sky: orbits, clocks, the ionosphere and UTC."""

import numpy as np

from dgps.antennas import Catalogue
from dgps.arguments import expect
from dgps.arrays import Ints
from dgps.ephemeris import GlonassEphemeris, KeplerEphemeris, Klobuchar, UtcOffset
from dgps.orbits.broadcast import BroadcastOrbits
from dgps.orbits.differences import precise_states
from dgps.orbits.precise import PreciseOrbits
from dgps.orbits.states import SatelliteStates


class Navigation:
    def __init__(self, precise: PreciseOrbits | None = None) -> None:
        expect("precise", precise, PreciseOrbits | None, "None; for files use read_navigation")
        self.broadcast = BroadcastOrbits()
        self.precise = precise
        self.antennas: Catalogue | None = None
        self.klobuchar: Klobuchar | None = None
        self.utc: UtcOffset | None = None
        self.glonass_channels: dict[int, int] = {}  # by satellite

    def add(self, event: object) -> None:
        """Keep any event that tells of the sky, and pass over the rest."""
        if isinstance(event, KeplerEphemeris | GlonassEphemeris):
            self.broadcast.add(event)
        if isinstance(event, GlonassEphemeris):
            self.glonass_channels[event.satellite] = event.channel
        elif isinstance(event, Klobuchar) and any(event.alpha):
            self.klobuchar = event
        elif isinstance(event, UtcOffset):
            self.utc = event

    def is_precise(self, system: int) -> bool:
        return self.precise is not None and system in self.precise.systems

    def states(self, satellite: Ints, time_ns: Ints, iod: Ints | None = None) -> SatelliteStates:
        """Precise if we have such products, unless corrections name the broadcast issue."""
        broadcast = self.broadcast.states(satellite, time_ns, iod)
        if self.precise is None:
            return broadcast
        # The systems that the products lack always name their issues.
        if iod is not None and self.precise.holds_system_of(satellite[iod >= 0]).any():
            return broadcast
        in_a_row = np.ravel(satellite), np.ravel(time_ns), broadcast.reshape(broadcast.iod.size)
        return precise_states(self.precise, *in_a_row).reshape(*broadcast.iod.shape)
