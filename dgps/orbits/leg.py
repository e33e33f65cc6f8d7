"""Some seconds of the satellites' flight as cubics, for a live stream to draw on at each epoch."""

from typing import NamedTuple

import numpy as np

from dgps.arrays import Floats, Ints
from dgps.orbits.states import SatelliteStates

NODES = np.array([0, 0.25, 0.75, 1])  # over 34 s, a cubic through these is true to 0.05 mm
_POWERS = np.arange(4)
_FIT = np.linalg.inv(NODES[:, None] ** _POWERS)


class Leg(NamedTuple):
    steady: bool  # no satellite changes its ephemeris on the way
    cubic: Floats  # (satellites, 4, all that moves)
    group_delay_s: Floats
    iod: Ints
    glonass_channel: Ints

    @staticmethod
    def through(at: SatelliteStates, *, steady: bool) -> "Leg":
        """`at` holds each satellite at each node in turn."""
        moving = at.position_m, at.velocity_m_per_s, at.clock_s, at.drift_s_per_s, at.sigma_m
        cubic = np.asarray(_FIT @ np.column_stack(moving).reshape(-1, 4, 9), float)
        return Leg(steady, cubic, at.group_delay_s[::4], at.iod[::4], at.glonass_channel[::4])

    def states(self, share: Floats) -> SatelliteStates:
        """Each satellite at its own share of the way, 0 to 1."""
        values = (share[:, None, None] ** _POWERS @ self.cubic)[:, 0]
        return SatelliteStates(
            position_m=values[:, :3],
            velocity_m_per_s=values[:, 3:6],
            clock_s=values[:, 6],
            drift_s_per_s=values[:, 7],
            sigma_m=values[:, 8],
            group_delay_s=self.group_delay_s.copy(),
            iod=self.iod.copy(),
            glonass_channel=self.glonass_channel.copy(),
        )
