"""A new ephemeris moves the predicted range, which an uncorrected carrier would show."""

import cython
import numpy as np

from dgps.arrays import Ints, filled, zeroed
from dgps.estimation.model import View, at_transmission
from dgps.estimation.signal_grid import SignalGrid
from dgps.navigation import Navigation
from dgps.orbits.states import ANY_IOD, SatelliteStates
from dgps.signals import SATELLITE_COUNT, SPEED_OF_LIGHT_M_PER_S
from dgps.solutions import Source

if not cython.compiled:
    from dgps.compiled import Floats1, Ints1, Ints2
    from dgps.estimation.ranges import Ranges

CARRIER = cython.declare(cython.int, Source.CARRIER)


@cython.final
@cython.cclass
class OrbitSteps:
    """Takes a rover's blocks in order."""

    _navigation: Navigation
    _iod: Ints1
    _sum_m: Floats1

    def __init__(self, navigation: Navigation) -> None:
        self._navigation = navigation
        self._iod, self._sum_m = filled(SATELLITE_COUNT, ANY_IOD), np.zeros(SATELLITE_COUNT)

    def add_up(
        self,
        ranges: Ranges,
        grid: SignalGrid,
        states: SatelliteStates,
        view: View,
        served: cython.bint,
    ) -> None:
        """Set `orbit_steps_m`, which comes as zeros. Orbits `served` by state space make none."""
        old_iod = None if served else self._replaced(ranges, states.iod)
        if old_iod is not None:
            changed = old_iod != ANY_IOD
            epochs = changed.any(axis=1)
            old = at_transmission(self._navigation, grid[epochs], old_iod[epochs])
            moved_m = (old.position_m - states.position_m[epochs]) @ view.axes[epochs].mT
            step_m = np.sum(moved_m * view.toward_enu[epochs], axis=2)
            step_m -= SPEED_OF_LIGHT_M_PER_S * (old.clock_s - states.clock_s[epochs])
            np.asarray(ranges.orbit_steps_m)[epochs] = zeroed(step_m) * changed[epochs]
        for k in range(len(ranges.time_ns)):
            for s in range(len(ranges.satellites)):
                self._sum_m[ranges.satellites[s]] += ranges.orbit_steps_m[k, s]
                ranges.orbit_steps_m[k, s] = self._sum_m[ranges.satellites[s]]

    @cython.cfunc
    def _replaced(self, ranges: Ranges, iod: Ints2) -> Ints | None:
        """The IOD that each new one follows, and elsewhere ANY_IOD; None if none is new."""
        replaced = None
        for k in range(iod.shape[0]):
            for s in range(iod.shape[1]):
                if ranges.source[k, s] == CARRIER or iod[k, s] < 0:
                    continue
                satellite = ranges.satellites[s]
                if 0 <= self._iod[satellite] != iod[k, s]:
                    if replaced is None:
                        replaced = filled((iod.shape[0], iod.shape[1]), ANY_IOD)
                    replaced[k, s] = self._iod[satellite]
                self._iod[satellite] = iod[k, s]
        return replaced
