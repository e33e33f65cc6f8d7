"""A new ephemeris moves the predicted range, which an uncorrected carrier would show."""

import cython
import numpy as np

from dgps.arrays import Floats, Ints, filled, zeroed
from dgps.estimation.corrections.matched import Matched
from dgps.estimation.model import View, at_transmission
from dgps.estimation.signal_grid import SignalGrid
from dgps.navigation import Navigation
from dgps.orbits.states import ANY_IOD, SatelliteStates
from dgps.signals import SATELLITE_COUNT, SPEED_OF_LIGHT_M_PER_S
from dgps.solutions import Source

if not cython.compiled:
    from dgps.compiled import Floats1, Floats2, Ints1, Ints2

CARRIER = cython.declare(cython.int, Source.CARRIER)


class OrbitSteps:
    """Takes a rover's blocks in order."""

    def __init__(self, navigation: Navigation) -> None:
        self._navigation = navigation
        self._iod = filled(SATELLITE_COUNT, ANY_IOD)
        self._sum_m = np.zeros(SATELLITE_COUNT)

    def sum_m(
        self,
        grid: SignalGrid,
        matched: Matched,
        states: SatelliteStates,
        view: View,
        *,
        served: bool,
    ) -> Floats:
        """(epochs, satellites): all steps so far. Orbits `served` by state space make none."""
        sums_m = np.zeros(states.iod.shape)
        old_iod = None if served else self._replaced(grid.satellites, matched.source, states.iod)
        if old_iod is not None:
            changed = old_iod != ANY_IOD
            epochs = changed.any(axis=1)
            old = at_transmission(self._navigation, grid[epochs], old_iod[epochs])
            moved_m = (old.position_m - states.position_m[epochs]) @ view.axes[epochs].mT
            step_m = np.sum(moved_m * view.toward_enu[epochs], axis=2)
            step_m -= SPEED_OF_LIGHT_M_PER_S * (old.clock_s - states.clock_s[epochs])
            sums_m[epochs] = zeroed(step_m) * changed[epochs]
        self._accumulate(grid.satellites, sums_m)
        return sums_m

    def _replaced(self, satellites: Ints1, source: Ints2, iod: Ints2) -> Ints | None:
        """The IOD that each new one follows, and elsewhere ANY_IOD; None if none is new."""
        last: Ints1 = self._iod
        replaced = None
        for k in range(iod.shape[0]):
            for s in range(iod.shape[1]):
                if source[k, s] == CARRIER or iod[k, s] < 0:
                    continue
                if 0 <= last[satellites[s]] != iod[k, s]:
                    if replaced is None:
                        replaced = filled((iod.shape[0], iod.shape[1]), ANY_IOD)
                    replaced[k, s] = last[satellites[s]]
                last[satellites[s]] = iod[k, s]
        return replaced

    def _accumulate(self, satellites: Ints1, steps_m: Floats2) -> None:
        """In place."""
        sum_m: Floats1 = self._sum_m
        for k in range(steps_m.shape[0]):
            for s in range(steps_m.shape[1]):
                sum_m[satellites[s]] += steps_m[k, s]
                steps_m[k, s] = sum_m[satellites[s]]
