"""Clocks that follow the carrier alone, once their level is roughly known.

The code goes on revising a satellite's level by centimetres. Put into the clock, each revision
would look like a movement to a user's carrier, which is a hundred times finer than the code. So
it goes into the code biases instead: the code gets the best level, and the carrier a constant.
"""

import numpy as np

from base_station.network.wide_area.satellites import Estimates
from dgps.arrays import Floats, Ints
from dgps.estimation.corrections.state_space.sky import steady_share
from dgps.signals import SATELLITE_COUNT

RELEASE_S = 900.0  # the clock of a satellite that has set takes back what was withheld


class CarrierClocks:
    def __init__(self) -> None:
        self.withheld_m = np.zeros(SATELLITE_COUNT)  # from the clocks, and owed to the codes
        self._share = np.zeros(SATELLITE_COUNT)

    def clocks_m(self, satellites: Ints, estimates: Estimates, interval_s: float) -> Floats:
        self.withheld_m *= np.exp((self._share - 1) * interval_s / RELEASE_S)
        self.withheld_m[satellites] += self._share[satellites] * estimates.revision_m
        self._share[:] = 0
        self._share[satellites] = steady_share(estimates.sigma_m)
        clocks_m: Floats = estimates.errors_m[:, 3] - self.withheld_m[satellites]
        return clocks_m
