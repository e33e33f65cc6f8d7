"""From a receiver's events to the base's streams. It knows no socket and no wall clock."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from base_station.position import Position
from base_station.settings import BaseSettings
from base_station.sky import Sky
from base_station.streams import Streams
from base_station.watch import Watch
from dgps.arrays import Bools
from dgps.ephemeris import Ephemeris, UtcOffset
from dgps.estimation.base import Base, Corrections
from dgps.estimation.integrity import Monitor, Verdict
from dgps.events import Event
from dgps.gpstime import HOUR_NS, describe
from dgps.navigation import Navigation
from dgps.observations import Observations, Station
from dgps.signals import SATELLITE_COUNT, SATELLITES_PER_SYSTEM, SOLVED_SYSTEMS, SYSTEMS

log = logging.getLogger(__name__)


class Pipeline:
    def __init__(self, settings: BaseSettings, navigation: Navigation) -> None:
        self.position = Position(settings, navigation)
        self.streams = Streams()
        self.watch = Watch()
        self._settings, self._sky = settings, Sky(navigation)
        self._heard = Station()  # as the receiver describes itself
        self._station: Station | None = None
        self._stages: tuple[Base, Monitor] | None = None
        self._last_ns: int | None = None
        self._describe()

    @property
    def station(self) -> Station:
        settings, heard = self._settings, self._heard
        own_height_m = heard.antenna_height_m if self.position.source == "stream" else 0.0
        own_id = heard.station_id or 0
        return replace(
            heard,
            station_id=own_id if settings.station_id is None else settings.station_id,
            name=settings.name,
            antenna_ecef_m=self.position.ecef_m,
            antenna_height_m=settings.antenna_height or own_height_m,
            antenna_type=settings.antenna_type or heard.antenna_type,
        )

    def configure(self, settings: BaseSettings) -> None:
        """Take new settings and read the survey again; nothing changes if that raises."""
        position = Position(settings, self._sky.navigation)
        if position.ecef_m or self.position.source != "surveying":
            position.hear(self._heard.antenna_ecef_m)
            self.position = position
        before, self._settings = self._settings, settings
        if (before.options(), before.integrity) != (settings.options(), settings.integrity):
            self._stages = None
        self._describe()

    def feed(self, events: list[Event]) -> None:
        for event in events:
            if isinstance(event, Observations):
                for run in self._runs(event):
                    self._process(run)
            elif isinstance(event, Station):
                self._heard = event
                self.position.hear(event.antenna_ecef_m)
                self._describe()
            else:
                self._sky.navigation.add(event)
                if isinstance(event, Ephemeris | UtcOffset):
                    self.streams.tell(event)

    def _describe(self) -> None:
        before, self._station = self._station, self.station
        if before and before.antenna_ecef_m != self.position.ecef_m:
            self._stages = None
        if before != self._station:
            self.streams.describe(self._station)

    def _runs(self, block: Observations) -> Iterator[Observations]:
        """Runs of rising time. Where the receiver's time jumps, every filter starts afresh."""
        if not len(block):
            return
        before_ns = block.time_ns[0] - 1 if self._last_ns is None else self._last_ns
        step_ns = np.diff(block.time_ns, prepend=before_ns)
        if not step_ns.all():
            block, step_ns = block.select_epochs(step_ns != 0), step_ns[step_ns != 0]
        jumps = (step_ns < 0) | (step_ns > HOUR_NS)
        for start, stop in _spans(jumps):
            if jumps[start]:
                self.watch.note_jump(describe(self._last_ns or 0), describe(block.time_ns[start]))
                self._stages = None
            self._last_ns = int(block.time_ns[stop - 1])
            yield block[start:stop]

    def _process(self, block: Observations) -> None:
        settings = self._settings
        if settings.systems != SOLVED_SYSTEMS:
            wanted = np.array([letter in settings.systems for letter in SYSTEMS])
            block = block.select_rows(wanted[block.satellite // SATELLITES_PER_SYSTEM])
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
            self._stages = base, Monitor(base.ecef_m)
        corrections = self._stages[0].correct(block)
        verdict = self._stages[1].check(corrections)
        if not settings.integrity:
            verdict.healthy[:], verdict.faulty[:] = True, False
        self._send(block, corrections, verdict)
        self.watch.correcting(block, corrections, verdict, self.position.remedy)

    def _send(self, block: Observations, corrections: Corrections, verdict: Verdict) -> None:
        assert self._station is not None
        station_id = self._station.station_id or 0
        self.streams.send_ranges(corrections.ranges(station_id, verdict.healthy, verdict.faulty))
        if verdict.faulty.any():  # RTCM 3 has no mark for one satellite, so it is left out
            faulty = np.zeros((len(block), SATELLITE_COUNT), bool)
            faulty[:, corrections.tracks.satellites] = verdict.faulty
            block = block.select_rows(~faulty[block.epoch, block.satellite])
        for start, stop in _spans(np.diff(verdict.healthy, prepend=True)):
            fault = "" if verdict.healthy[start] else "the antenna is not at its stated position"
            self.streams.send_observations(block[start:stop], fault)


def _spans(begins: Bools) -> Iterator[tuple[int, int]]:
    """Start and stop of each run, given the epochs that begin a new one."""
    return pairwise(sorted({0, *np.flatnonzero(begins).tolist(), len(begins)}))
