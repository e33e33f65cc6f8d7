"""From a receiver's events to the base's streams. It knows no socket and no wall clock."""

from dataclasses import replace

import numpy as np

from base_station.position import Position
from base_station.settings import BaseSettings
from base_station.status import BaseStatus
from dgps.arrays import Bools
from dgps.base.sky import Sky
from dgps.base.streams import Streams
from dgps.ephemeris import Ephemeris, UtcOffset
from dgps.errors import ConfigError
from dgps.estimation.corrections.base import Base
from dgps.estimation.integrity import Monitor, contradiction
from dgps.events import Event
from dgps.navigation import Navigation
from dgps.observations import Observations, Station
from dgps.signals import SATELLITES_PER_SYSTEM, SOLVED_SYSTEMS, SYSTEMS
from dgps.timeline import Timeline


class Pipeline:
    def __init__(self, settings: BaseSettings, navigation: Navigation) -> None:
        self.position = Position(settings, navigation)
        self.streams = Streams()
        self.watch = BaseStatus()
        self._settings, self._sky = settings, Sky(navigation)
        self._heard = Station()  # as the receiver describes itself
        self._station: Station | None = None
        self._stages: tuple[Base, Monitor] | None = None
        self._timeline = Timeline(self._jumped)
        self._latest: Observations | None = None
        self._describe()

    @property
    def station(self) -> Station:
        settings, heard = self._settings, self._heard
        from_stream = self.position.source == "stream"
        own_height_m = heard.antenna_height_m if from_stream else 0.0
        own_id = heard.station_id or 0
        return replace(
            heard,
            station_id=own_id if settings.station_id is None else settings.station_id,
            name=settings.name,
            antenna_ecef_m=self.position.ecef_m,
            crs=self.position.crs or (heard.crs if from_stream else ""),
            antenna_height_m=settings.antenna_height or own_height_m,
            antenna_type=settings.antenna_type or heard.antenna_type,
        )

    @property
    def _wanted(self) -> Bools:
        """By satellite. SBAS and NavIC pass through unless --systems makes a choice."""
        chosen = SYSTEMS if self._settings.systems == SOLVED_SYSTEMS else self._settings.systems
        return np.repeat([letter in chosen for letter in SYSTEMS], SATELLITES_PER_SYSTEM)

    def position_for(self, settings: BaseSettings) -> Position:
        """Reads the saved survey, and tries a new position on the last epoch. It may raise."""
        old, new = self.position, Position(settings, self._sky.navigation)
        new.hear(self._heard.antenna_ecef_m)
        if new.ecef_m is None:
            return old if old.ecef_m is None or old.unsaved else new
        if settings.integrity and self._latest and new.ecef_m != old.ecef_m:
            fault = contradiction(
                self._sky.navigation, new.ecef_m, self._latest, settings.options()
            )
            if fault:
                raise ConfigError(f"with the new position, {fault}; {new.remedy}")
        return new

    def configure(self, settings: BaseSettings, position: Position) -> None:
        before, self._settings, self.position = self._settings, settings, position
        position.carry_on(settings)
        if (before.options(), before.integrity) != (settings.options(), settings.integrity):
            self._stages = None
        self._describe()

    def feed(self, events: list[Event], *, dated: bool = True) -> None:
        """`dated`: the stream has told its week."""
        for event in events:
            if isinstance(event, Observations):
                for run in self._timeline.runs(event):
                    self._process(run)
            elif isinstance(event, Station):
                self._heard = event
                self.position.hear(event.antenna_ecef_m)
                self._describe()
            else:
                self._sky.hear(event)
                if isinstance(event, UtcOffset) or (
                    isinstance(event, Ephemeris) and self._wanted[event.satellite]
                ):
                    self.streams.tell(event)
        if dated and (first := self._timeline.release()):
            self._process(first)

    def _jumped(self, from_ns: int, to_ns: int) -> None:
        self._stages = None
        self.watch.note_jump(from_ns, to_ns)

    def _describe(self) -> None:
        before, self._station = self._station, self.station
        if before and before.antenna_ecef_m != self.position.ecef_m:
            self._stages = None
        if before != self._station:
            self.streams.describe(self._station)

    def _process(self, block: Observations) -> None:
        settings = self._settings
        if settings.systems != SOLVED_SYSTEMS:
            block = block.select_rows(self._wanted[block.satellite])
        self._latest = block
        for ephemeris in self._sky.advance(block):
            self.streams.tell(ephemeris)
        if self.position.ecef_m is None:
            # Rovers can do nothing with these yet, but `dgps survey` can.
            self.streams.send_observations(block)
            self.watch.surveying(block, self.position.survey(block))
            self._describe()
            return
        if self._stages is None:
            base = Base(self._sky.navigation, self.position.ecef_m, settings.options())
            self._stages = base, Monitor(self._sky.navigation, base.ecef_m)
        corrections = self._stages[0].correct(block)
        verdict = self._stages[1].check(corrections)
        if not settings.integrity:
            verdict.waive()
        self.streams.send(block, corrections, verdict)
        self.watch.correcting(block, corrections, verdict, self.position.remedy)
