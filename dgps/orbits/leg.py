"""Some seconds of the satellites' flight as polynomials, for a live stream to draw on."""

from typing import NamedTuple

import numpy as np

from dgps.arrays import Floats, Ints
from dgps.orbits.states import SatelliteStates

# Over 34 s these give 0.1 µm. Any coarser, and live and batch would now and then round a
# correction to different steps of RTCM 2.3.
NODES = np.array([0, 1, 3, 5, 7, 8]) / 8
_POWERS = np.arange(len(NODES), dtype=float)
_FIT = np.linalg.inv(NODES[:, None] ** _POWERS)


class Leg(NamedTuple):
    steady: bool  # no satellite changes its ephemeris on the way
    terms: Floats  # (satellites, powers, all that moves)
    group_delay_s: Floats
    iod: Ints
    glonass_channel: Ints

    @staticmethod
    def through(at: SatelliteStates, *, steady: bool) -> "Leg":
        """`at` holds each satellite at each node in turn."""
        moving = at.position_m, at.velocity_m_per_s, at.clock_s, at.drift_s_per_s, at.sigma_m
        values = np.column_stack(moving).reshape(-1, len(NODES), 9)
        terms = np.asarray(_FIT @ (values - values[:, :1]), float)  # small numbers keep digits
        terms[:, 0] = values[:, 0]
        first = slice(None, None, len(NODES))
        return Leg(steady, terms, at.group_delay_s[first], at.iod[first], at.glonass_channel[first])

    def states(self, share: Floats) -> SatelliteStates:
        """Each satellite at its own share of the way, 0 to 1."""
        values = (share[:, None, None] ** _POWERS @ self.terms)[:, 0]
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
