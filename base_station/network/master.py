"""From the stations' observations to one block of corrections. It knows no file and no socket."""

import logging
from collections.abc import Mapping

import numpy as np

from base_station.network.block import Block, assemble
from base_station.network.station_checks import LEAST_SATELLITES, StationChecks
from dgps.arrays import Bools, Ints, known, zeroed
from dgps.ephemeris import Ephemeris
from dgps.errors import ConfigError
from dgps.estimation.corrections.base import Base, Corrections
from dgps.estimation.corrections.matched import SAME_EPOCH_NS
from dgps.estimation.integrity import Finding, Monitor
from dgps.estimation.options import Options
from dgps.events import Event
from dgps.geodesy import describe_position
from dgps.gpstime import SECOND_NS
from dgps.navigation import Navigation
from dgps.observations import Observations, Station
from dgps.settings.shared import Ecef
from dgps.signals import SATELLITES_PER_SYSTEM, SYSTEMS

# It takes three stations to span an area, and to outvote a faulty one.
SERVED_BY_FEW = (
    "nothing is served",
    "rovers get the nearest base",
    "rovers get the nearest base, blended with the other by distance",
)

LINEAR_M = 1000.0  # the stations' comparison measures no larger offset well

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
        self.ecef_m = np.array([each or (np.nan,) * 3 for each in positions.values()], float)
        self._given = list(positions.values())
        self._heard: list[Ecef | None] = [None] * len(positions)
        self._news: list[Event] = []
        self._shortage = ""  # as last logged
        self.restart()

    def restart(self) -> None:
        """Forget all but the positions, as when time has gone back."""
        self.checks = StationChecks(self.navigation, len(self.names))
        self._bases: dict[int, tuple[Base, Monitor]] = {}
        self._findings: dict[int, tuple[Finding, str]] = {}  # of the monitors that find fault
        for station in np.flatnonzero(known(self.ecef_m[:, 0])).tolist():
            self._place(station, self.ecef_m[station].tolist())

    def give_position(self, station: int, ecef_m: Ecef | None) -> None:
        if ecef_m and ecef_m != self._given[station]:
            if known(before_m := self.ecef_m[station]).all():
                positions = describe_position(before_m), describe_position(ecef_m)
                log.warning("%s: its position goes from %s to %s", self.names[station], *positions)
            self._place(station, ecef_m)
        self._given[station] = ecef_m

    def hear(self, station: int, event: Event) -> None:
        """Any event of a station's stream but its observations."""
        if isinstance(event, Ephemeris) and (
            SYSTEMS[event.satellite // SATELLITES_PER_SYSTEM] not in self.options.systems
        ):
            return
        navigation = self.navigation
        known_before = len(navigation.broadcast), navigation.utc
        navigation.add(event)
        if known_before != (len(navigation.broadcast), navigation.utc):
            self._news.append(event)
        if not isinstance(event, Station) or self._given[station]:
            return
        if (ecef_m := event.antenna_ecef_m) and ecef_m != self._heard[station]:
            name, before = self.names[station], self._heard[station]
            self._heard[station] = ecef_m
            try:
                self._place(station, ecef_m)
            except ConfigError as error:
                log.warning("%s: %s", name, error)
            else:
                where = describe_position(ecef_m)
                where += f", in place of {describe_position(before)}" if before else ""
                log.warning("%s: using the position that it gives itself, %s; set `ecef` if you "
                            "know better", name, where)  # fmt: skip

    def take_news(self) -> list[Event]:
        """The ephemerides and leap seconds first heard since the last call."""
        news, self._news = self._news, []
        return news

    def process(self, observations: Mapping[int, Observations]) -> Block | None:
        """The next epochs, by station, as `grid.select` leaves them. None if none can be used."""
        parts = [
            (station, self.grid.times_ns(block), self._bases[station][0].correct(block))
            for station, block in observations.items()
            if len(block) and station in self._bases
        ]
        if not parts:
            return None
        was_out = self.checks.out.copy()
        block = assemble(self.navigation, self.ecef_m, parts)
        block = self.checks.judge(block, self._refused(block.time_ns, parts))
        for station in np.flatnonzero(was_out != self.checks.out).tolist():
            if was_out[station]:
                log.info("%s agrees with the others again", self.names[station])
            else:
                log.warning("%s is left out: %s", self.names[station], self._offence(station)[1])
        before, self._shortage = self._shortage, self.shortage(int(block.in_use[:, -1].sum()))
        if self._shortage and self._shortage != before:
            log.warning("%s", self._shortage)
        elif before and not self._shortage:
            log.info("there are enough stations again")
        return block

    def fault(self, station: int) -> tuple[str, str] | None:
        """A state and its explanation, if the station's last epoch was of no use."""
        if station not in self._bases:
            return "unplaced", "it has not told its position; set `ecef`"
        if self.checks.out[station]:
            return self._offence(station)
        if (count := self.checks.satellites[station]) < LEAST_SATELLITES:
            return "blind", (
                f"only {count} of its satellites can be corrected; ephemerides may be missing, "
                "or its position far out"
            )
        return None

    def doubt(self, station: int) -> str:
        """What its own monitor says against a station that is still used."""
        finding, text = self._findings.get(station, (Finding.SOUND, ""))
        return text if finding == Finding.DOUBTFUL and not self.checks.out[station] else ""

    def shortage(self, in_use: int) -> str:
        """What to say if so many stations are too few."""
        if in_use >= len(SERVED_BY_FEW):
            return ""
        return f"too few stations ({in_use} of {len(self.names)} in use): {SERVED_BY_FEW[in_use]}"

    def _refused(self, time_ns: Ints, parts: list[tuple[int, Ints, Corrections]]) -> Bools:
        """(stations, epochs): its own ranges grossly contradict its position or its time tags."""
        refused = np.zeros((len(self.names), len(time_ns)), bool)
        for station, times_ns, corrections in parts if self.options.integrity else ():
            verdict = self._bases[station][1].check(corrections)
            refused[station, np.searchsorted(time_ns, times_ns)] = verdict.finding >= Finding.GROSS
            finding = Finding(verdict.finding[-1])
            before = self._findings.pop(station, None)
            if finding:
                self._findings[station] = finding, verdict.alarm()
            if not before and self.doubt(station):
                log.warning("%s: %s; check its `ecef`", self.names[station], verdict.alarm())
        return refused

    def _offence(self, station: int) -> tuple[str, str]:
        east_m, north_m, up_m = offset_m = zeroed(self.checks.offset_enu_m[station])
        finding, text = self._findings.get(station, (Finding.SOUND, ""))
        if finding == Finding.TIME_TAGS:
            return "mistimed", text
        if finding and not 0 < np.linalg.norm(offset_m) < LINEAR_M:
            return "misplaced", f"its position is wrong: {text}"
        moved = self.checks.once_agreed[station]
        return "moved" if moved else "misplaced", (
            f"{'it has moved' if moved else 'its position is wrong'}: the antenna is "
            f"{np.linalg.norm(offset_m):.1f} m from where it is said to be "
            f"({east_m:+.1f} east, {north_m:+.1f} north, {up_m:+.1f} up)"
        )

    def _place(self, station: int, ecef_m: Ecef) -> None:
        base = Base(self.navigation, ecef_m, self.options)
        self._bases[station] = base, Monitor(self.navigation, ecef_m)
        self._findings.pop(station, None)
        self.checks.once_agreed[station] = False
        self.ecef_m = self.ecef_m.copy()  # earlier blocks keep theirs
        self.ecef_m[station] = ecef_m
