"""From the stations' observations to one block of corrections. It knows no file and no socket."""

import logging
from collections.abc import Mapping

import numpy as np

from base_station.network.block import Block, assemble
from dgps.arrays import Ints
from dgps.errors import ConfigError
from dgps.estimation.base import Base
from dgps.estimation.matching import SAME_EPOCH_NS
from dgps.estimation.options import Options
from dgps.events import Event
from dgps.geodesy import describe_position
from dgps.gpstime import SECOND_NS
from dgps.navigation import Navigation
from dgps.observations import Observations, Station
from dgps.settings.shared import Ecef

log = logging.getLogger(__name__)


class Grid:
    """The network's epochs: the multiples of its interval."""

    def __init__(self, interval_s: float) -> None:
        self._step_ns = round(interval_s * SECOND_NS)

    def times_ns(self, block: Observations) -> Ints:
        return (block.time_ns + self._step_ns // 2) // self._step_ns * self._step_ns

    def select(self, block: Observations) -> Observations:
        times_ns = self.times_ns(block)
        keep = np.abs(block.time_ns - times_ns) <= SAME_EPOCH_NS
        keep[keep] = np.diff(times_ns[keep], prepend=-1) != 0
        return block if keep.all() else block.select_epochs(keep)


class Master:
    """Stations are numbered in the order of `positions`; None there means as the station says."""

    def __init__(
        self,
        navigation: Navigation,
        positions: Mapping[str, Ecef | None],
        options: Options,
        interval_s: float = 1.0,
    ) -> None:
        self.navigation, self.options, self.grid = navigation, options, Grid(interval_s)
        self.names = list(positions)
        self._given = list(positions.values())
        self._places = list(self._given)
        self.ecef_m = np.full((len(positions), 3), np.nan)
        self.restart()

    def restart(self) -> None:
        """Forget all but the positions, as when time has gone back."""
        self._bases: dict[int, Base] = {}
        for station, ecef_m in enumerate(self._places):
            if ecef_m:
                self._place(station, ecef_m)

    def hear(self, station: int, event: Event) -> None:
        """Any event of a station's stream but its observations."""
        self.navigation.add(event)
        if not isinstance(event, Station) or self._given[station]:
            return
        if (ecef_m := event.antenna_ecef_m) and ecef_m != self._places[station]:
            name, self._places[station] = self.names[station], ecef_m
            try:
                self._place(station, ecef_m)
            except ConfigError as error:
                self._places[station] = None
                log.warning("%s: %s", name, error)
            else:
                log.warning("%s: using the position that it gives itself, %s; set `ecef` if you "
                            "know better", name, describe_position(ecef_m))  # fmt: skip

    def process(self, observations: Mapping[int, Observations]) -> Block | None:
        """The next epochs, by station, as `grid.select` leaves them. None if none can be used."""
        parts = [
            (station, self.grid.times_ns(block), self._bases[station].correct(block))
            for station, block in observations.items()
            if len(block) and station in self._bases
        ]
        if not parts:
            return None
        return assemble(self.navigation, self.ecef_m, parts)

    def _place(self, station: int, ecef_m: Ecef) -> None:
        self._bases[station] = Base(self.navigation, ecef_m, self.options)
        self.ecef_m = self.ecef_m.copy()  # earlier blocks keep theirs
        self.ecef_m[station] = ecef_m
