"""The rover's work: take what the base sends, and solve each epoch, corrected if it can be."""

import math

import numpy as np
from numpy.typing import ArrayLike

from dgps.arrays import Ints, anywhere, everywhere
from dgps.corrections import RangeCorrections, StateSpace
from dgps.estimation.corrections.base import Base
from dgps.estimation.corrections.matching import Matched, ObservationBuffer, RangeBuffer, horizon_ns
from dgps.estimation.corrections.state_space import StateSpaceBuffer
from dgps.estimation.options import Options
from dgps.estimation.ranges import UNKNOWN_BASELINE_M
from dgps.estimation.signal_grid import SignalGrid, arrange
from dgps.estimation.solver import Solver
from dgps.events import Event
from dgps.geodesy import check_station_position
from dgps.navigation import Navigation
from dgps.observations import Observations, Station
from dgps.solutions import NO_STATION, Mode, Reason, Solutions


class Rover:
    """Live and batch alike: `receive` the base's events, then `solve` a block of own epochs.

    Corrections may run ahead of the rover; each epoch uses only those not later than itself.
    """

    def __init__(
        self,
        navigation: Navigation,
        options: Options | None = None,
        base_ecef_m: ArrayLike | None = None,
    ) -> None:
        self.navigation = navigation
        self.options = options or Options()
        self.station = Station()  # as the base last described itself
        self.corrections_ns: int | None = None  # the time of the newest correction
        self._given_ecef_m: tuple[float, ...] | None = None
        if base_ecef_m is not None:
            self._given_ecef_m = tuple(check_station_position(base_ecef_m, "the base position"))
        self._base: Base | None = None
        self._buffer: ObservationBuffer | RangeBuffer | None = None
        self._corrected = Solver(navigation, self.options)
        self._state_space: StateSpaceBuffer | None = None
        self._wide_area = Solver(navigation, self.options)
        self._extent = 0
        self._standalone = Solver(navigation, self.options)

    @property
    def base_ecef_m(self) -> tuple[float, ...] | None:
        return self._given_ecef_m or self.station.antenna_ecef_m

    def receive(self, event: Event) -> None:
        """One event of the base's stream. Observations are dropped until it has a position.

        Raises ConfigError if the position that they come with is not on the Earth.
        """
        if isinstance(event, Station):
            before = self.station.station_id, self.base_ecef_m
            self.station = event
            if (event.station_id, self.base_ecef_m) != before:
                self._base = None  # a new Base begins new arcs, which restarts every filter
        elif isinstance(event, Observations):
            self._receive_observations(event)
        elif isinstance(event, RangeCorrections):
            if not isinstance(self._buffer, RangeBuffer):
                self._buffer = RangeBuffer(self.options, self.navigation)
            same = self.station.station_id in (None, event.station_id)
            self._buffer.add(event, self.base_ecef_m if same else self._given_ecef_m)
            self.corrections_ns = event.time_ns
        elif isinstance(event, StateSpace):
            self._state_space = self._state_space or StateSpaceBuffer(self.options, self.navigation)
            self._state_space.add(event)
            if not self._buffer:
                self.corrections_ns = self._state_space.newest_ns
        else:
            self.navigation.add(event)

    def _receive_observations(self, block: Observations) -> None:
        if self.base_ecef_m is None or not len(block):
            return
        if (
            self._buffer
            and self.corrections_ns is not None
            and block.time_ns[0] <= self.corrections_ns
        ):
            self._base = self._buffer = None  # the stream has started over
        if self._base is None:
            # The carrier filter does the smoothing, on the difference of the two receivers.
            self._base = Base(self.navigation, self.base_ecef_m, self.options, smooth_code=False)
        if not isinstance(self._buffer, ObservationBuffer):
            self._buffer = ObservationBuffer(self.options)
        station_id = NO_STATION if self.station.station_id is None else self.station.station_id
        self._buffer.add(self._base.correct(block), station_id, self._base.ecef_m, self._detour_m())
        self.corrections_ns = int(block.time_ns[-1])

    def _detour_m(self) -> float:
        """A virtual base stands beside the rover, but its errors are those of real stations."""
        virtual_m, physical_m = self.station.antenna_ecef_m, self.station.physical_ecef_m
        if virtual_m and physical_m:
            return math.dist(virtual_m, physical_m)
        return UNKNOWN_BASELINE_M if self.station.virtual else 0.0

    def forget_before(self, time_ns: int) -> None:
        """Drop the corrections that no epoch from this time on can use. `solve` does so itself."""
        for buffer in (self._buffer, self._state_space):
            if buffer:
                buffer.forget_before(time_ns)

    def solve(self, block: Observations) -> Solutions:
        grid = arrange(block, self.options, self.navigation.glonass_channels)
        if not len(block):
            return Solutions.unsolved(grid.time_ns, grid.satellites)
        matched = self._buffer.match(grid) if self._buffer else Matched.nothing(grid)
        offered = matched.reason == int(Reason.CORRECTED)  # numpy is slow to take an enum
        if everywhere(offered):
            fixes = self._corrected.solve(grid, matched)
        else:
            fixes = Solutions.unsolved(grid.time_ns, grid.satellites)
            if offered.any():
                fixes.assign(offered, self._corrected.solve(grid[offered], matched[offered]))
        reason = matched.reason
        if self._state_space:  # a stream may carry both kinds; a base is the better
            own = self._solve_wide_area(self._state_space, grid, fixes)
            reason = np.where(reason == Reason.NO_CORRECTIONS, own, reason)
        self.forget_before(int(horizon_ns(grid.time_ns, self.options)[-1]))

        left = fixes.mode == int(Mode.NONE)
        if anywhere(left):
            fixes.assign(left, self._standalone.solve(grid[left]))
            why = np.where(reason == Reason.CORRECTED, Reason.TOO_FEW_CORRECTED, reason)
            single = fixes.mode == Mode.SINGLE
            fixes.reason[single] = why[single]
        return fixes

    def _solve_wide_area(
        self, buffer: StateSpaceBuffer, grid: SignalGrid, fixes: Solutions
    ) -> Ints:
        """Fill in the fixes that are still open, and tell which epochs had corrections."""
        sky = buffer.match(grid)
        offered = (sky.reason == Reason.CORRECTED) & (fixes.mode == Mode.NONE)
        epochs, extent = np.flatnonzero(offered), sky.extent
        for run in filter(len, np.split(epochs, np.flatnonzero(np.diff(extent[epochs])) + 1)):
            if extent[run[0]] != self._extent:  # what the filters learnt was of another model
                self._wide_area = Solver(self.navigation, self.options)
                self._extent = extent[run[0]]
            part = np.isin(np.arange(len(offered)), run)
            fixes.assign(part, self._wide_area.solve(grid[part], sky=sky[part]))
        return sky.reason
