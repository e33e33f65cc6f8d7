"""The rover's work: take what the base sends, and solve each epoch, corrected if it can be."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from dgps.arguments import expect, wrong
from dgps.arrays import known
from dgps.corrections import RangeCorrections, StateSpace
from dgps.estimation.corrections.matched import horizon_ns, unmatched
from dgps.estimation.corrections.store import Origin
from dgps.estimation.describe import describe
from dgps.estimation.filter.step import Estimates, Filter
from dgps.estimation.integrity import TimeTagCheck
from dgps.estimation.matching import Matcher
from dgps.estimation.noise import NOISE
from dgps.estimation.options import Options
from dgps.estimation.range_maker import RangeMaker
from dgps.estimation.ranges import Ranges
from dgps.estimation.signal_grid import arrange
from dgps.estimation.site import Antennas
from dgps.estimation.textbook import solve_plainly
from dgps.events import Event
from dgps.geodesy import check_station_position
from dgps.navigation import Navigation
from dgps.observations import Observations, Station
from dgps.solutions import NO_STATION, Reason, Solutions

if TYPE_CHECKING:
    from dgps.estimation.corrections.state_space import StateSpaceBuffer

VIRTUAL_BASELINE_M = 5e3  # a service leaves about the errors of a real base this far away
NOWHERE = (math.nan,) * 3
ANTENNA_M2 = np.diag(NOISE.antenna_enu_m) ** 2
MODELLED_ANTENNA_M2 = np.diag(NOISE.modelled_antenna_enu_m) ** 2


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
        expect("navigation", navigation, Navigation, "a dgps.Navigation")
        expect("options", options, Options | None, "dgps.Options")
        self.navigation = navigation
        self.options = options or Options()
        self.station = Station()  # as the base last described itself
        self.corrections_ns: int | None = None  # the time of the newest correction
        self._given_ecef_m: tuple[float, ...] | None = None
        if base_ecef_m is not None:
            self._given_ecef_m = tuple(check_station_position(base_ecef_m, "the base position"))
        self._origin = Origin(NO_STATION, NOWHERE, 0.0)
        self._observed_ns: int | None = None
        self._antennas = Antennas(
            navigation.antennas, self.options.antenna, self.options.base_antenna
        )
        self._matcher = Matcher(navigation, self.options, self._antennas)
        self._state_space: StateSpaceBuffer | None = None
        self._tag_check = TimeTagCheck()
        self._maker = RangeMaker(navigation, self.options, self._antennas, self._tag_check)
        self._filter = Filter(self.options)

    @property
    def base_ecef_m(self) -> tuple[float, ...] | None:
        return self._given_ecef_m or self.station.antenna_ecef_m

    @property
    def warning(self) -> str:
        """What is doubtful now about the base's position or the time tags; empty if nothing."""
        return self._tag_check.warning or self._matcher.check.warning

    def hear_own(self, event: Event) -> None:
        """Any event of the rover's own receiver but its observations, which `solve` takes."""
        if isinstance(event, Station):
            self._antennas.hear("rover", event.antenna_type)
        else:
            self.navigation.add(event)

    def receive(self, event: Event) -> None:
        """One event of the base's stream. Observations are dropped until it has a position.

        Raises ConfigError if the position that they come with is not on the Earth.
        """
        if isinstance(event, Station):
            self.station = event
            self._antennas.hear("base", event.antenna_type)
        elif isinstance(event, Observations):
            self._receive_observations(event)
        elif isinstance(event, RangeCorrections):
            same = self.station.station_id in (None, event.station_id)
            ecef_m = self.base_ecef_m if same else self._given_ecef_m
            self._matcher.add(event, self._from(event.station_id, ecef_m or NOWHERE, 0.0))
            self.corrections_ns = event.time_ns
        elif isinstance(event, StateSpace):
            if not self._state_space:
                from dgps.estimation.corrections import state_space  # most runs need none of it

                self._state_space = state_space.StateSpaceBuffer(self.options, self.navigation)
            self._state_space.add(event)
            if not self._has_base:
                self.corrections_ns = self._state_space.newest_ns
        elif isinstance(event, bytes | str | list):
            raise wrong("event", "one event, as from a StreamDecoder or a Recording", event)
        else:
            self.navigation.add(event)

    def _receive_observations(self, block: Observations) -> None:
        if self.base_ecef_m is None or not len(block):
            return
        if self.base_ecef_m != self._origin.ecef_m:
            check_station_position(self.base_ecef_m, "the base position")
        if self._observed_ns is not None and block.time_ns.item(0) <= self._observed_ns:
            self._matcher.start_over()
        station_id = NO_STATION if self.station.station_id is None else self.station.station_id
        self._matcher.add(block, self._from(station_id, self.base_ecef_m, self._detour_m()))
        self.corrections_ns = self._observed_ns = block.time_ns.item(-1)

    @property
    def _has_base(self) -> bool:
        return self._origin.station_id != NO_STATION or self._observed_ns is not None

    def _from(self, station_id: int, ecef_m: tuple[float, ...], detour_m: float) -> Origin:
        if (station_id, ecef_m, detour_m) != self._origin:
            self._origin = Origin(station_id, ecef_m, detour_m)
        return self._origin

    def _detour_m(self) -> float:
        """A virtual base stands beside the rover, but its errors are those of real stations."""
        virtual_m, physical_m = self.station.antenna_ecef_m, self.station.physical_ecef_m
        if virtual_m and physical_m:
            return math.dist(virtual_m, physical_m)
        return VIRTUAL_BASELINE_M if self.station.virtual else 0.0

    def forget_before(self, time_ns: int) -> None:
        """Drop the corrections that no epoch from this time on can use. `solve` does so itself."""
        self._matcher.advance(time_ns)
        if self._state_space:
            self._state_space.forget_before(time_ns)

    def solve(self, block: Observations) -> Solutions:
        expect("block", block, Observations, "dgps.Observations")
        if not len(block):
            return Solutions.unsolved(block.time_ns, np.zeros(0, np.int64))
        return Solutions.concatenate(
            [self.describe(ranges, self.estimate(ranges)) for ranges in self.ranges(block)]
        )

    def ranges(self, block: Observations) -> Iterator[Ranges]:
        """The block's corrected ranges, in runs of one kind of source."""
        grid = arrange(block, self.options, self.navigation.glonass_channels)
        matched = self._matcher.match(grid, block.time_ns.item(-1))
        self._antennas.note_use(with_base=self._has_base)
        if not self._state_space:
            yield self._maker.make(grid, matched)
            return
        # A stream may carry both kinds; a base is the better.
        sky = self._state_space.match(grid)
        self._state_space.forget_before(int(horizon_ns(grid.time_ns, self.options)[-1]))
        unserved = matched.reason == Reason.NO_CORRECTIONS
        offered = (sky.reason == Reason.CORRECTED) & (known(sky.states.clock_s).sum(axis=1) >= 4)
        why = np.where(sky.reason == Reason.CORRECTED, Reason.TOO_FEW_CORRECTED, sky.reason)
        wide = offered & (matched.reason != Reason.CORRECTED)
        matched.reason[unserved] = why[unserved]
        run = np.cumsum(np.diff(wide, prepend=wide[0]))
        for part in run == np.arange(run[-1] + 1)[:, None]:
            if wide[part][0]:
                yield self._maker.make(grid[part], unmatched(grid[part]), sky[part])
            else:
                yield self._maker.make(grid[part], matched[part])

    def estimate(self, ranges: Ranges) -> Estimates:
        return solve_plainly(ranges) if self.options.plain else self._filter.run(ranges)

    def describe(self, ranges: Ranges, estimates: Estimates) -> Solutions:
        modelled = self._antennas.rover and (self._antennas.base or not self._has_base)
        return describe(ranges, estimates, MODELLED_ANTENNA_M2 if modelled else ANTENNA_M2)

    def finish(self) -> None:
        """The recording has ended: log a fault that was still going on."""
        self._matcher.check.finish()
        self._tag_check.finish()
