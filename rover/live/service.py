"""The parts of a live rover, put together."""

import logging
import sys
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from dgps.crs import ITRF
from dgps.ephemeris import Ephemeris, Klobuchar, UtcOffset
from dgps.errors import ConfigError
from dgps.events import Event, Text
from dgps.files.navigation import load_navigation, time_hint_ns
from dgps.files.raw_log import RawLog
from dgps.formats.nmea_fixes import NmeaFixes
from dgps.gpstime import unix_to_gps_ns
from dgps.links.address import Link
from dgps.links.connection import Connection
from dgps.links.receiver import Receiver
from dgps.links.service import on_stop, the_reactor
from dgps.links.status import StatusServer
from dgps.observations import Observations, Station
from dgps.solutions import Solutions
from dgps.web import KIT
from rover.live.history import History
from rover.live.outputs import STANDARD_OUTPUT, Forwarder, Outputs
from rover.live.pipeline import Pipeline
from rover.live.receiver_fix import FixChoice
from rover.live.reported_position import ReportedPosition
from rover.live.settings import RoverSettings
from rover.live.status import RoverStatus, alarms, metrics
from rover.live.status_line import show_status_line
from rover.live.streams import ChannelLender, CorrectionStream
from rover.points.files import PointFiles
from rover.points.marker import Marker
from rover.points.request import MARK_PATH, STATUS_PORT

PAGE = Path(__file__).parent / "page"
RECHECK_S = 0.05  # while an epoch waits

log = logging.getLogger(__name__)


class LiveRover:
    def __init__(self, settings: RoverSettings) -> None:
        self._settings, self._clock = settings, the_reactor()
        self._navigation = navigation = load_navigation(settings)
        self._hint_ns = time_hint_ns(settings, navigation)
        self._pipeline = Pipeline(
            navigation,
            settings.options(),
            self._solved,
            base_ecef_m=settings.base_ecef,
            wait_s=settings.wait if settings.corrections else 0.0,
            dated=self._hint_ns is not None,
        )
        self._reference = settings.georeference()
        self._watch = RoverStatus(settings, self._pipeline, self._reference)
        self._reported = ReportedPosition(settings.gga)
        self._history = History(navigation, settings.options(), compare=bool(settings.corrections))
        self._choice = FixChoice() if settings.takes_receiver_fix else None
        self._receivers_own = NmeaFixes(self._hint_ns or unix_to_gps_ns(time.time()))
        self._marker: Marker | None = None
        self._raw_logs = _raw_logs(settings)
        self._turn: Any = None  # the pending call of `_solve`
        self._receiver = Receiver(
            settings.input,
            self._hear_receiver,
            near_ns=self._hint_ns,
            on_bytes=self._hear_receiver_bytes,
            nmea_suffices=settings.takes_receiver_fix,
            name="receiver",
        )
        self._links: list[Receiver | Connection] = [self._receiver]
        self._streams: list[CorrectionStream] = []
        self._own_lender = ChannelLender(self._receiver, navigation.glonass_channels)
        self._corrections = self._open_corrections() if settings.corrections else None
        for name, link in _named(settings.nav_links).items():
            self._open_stream((link,), self._hear_nav, name)

    def start(self) -> None:
        settings = self._settings
        if settings.points:
            expect_fixed = settings.fixing and settings.smoothing
            files = PointFiles(settings.points)
            self._marker = Marker(files, self._reference, expect_fixed=expect_fixed)
        StatusServer(
            settings.status,
            STATUS_PORT,
            self._page,
            lambda: metrics(self._status()),
            (KIT, PAGE),
            {MARK_PATH: self._mark},
        )
        self._outputs = Outputs(settings, self._reference)
        on_stop(self._stop)
        if sys.stderr.isatty() and not (STANDARD_OUTPUT in settings.output and sys.stdout.isatty()):
            show_status_line(lambda: self._watch.status(self._clock.seconds()))
        for link in reversed(self._links):  # the receiver last, so that no epoch misses the others
            link.start()

    def _open_corrections(self) -> CorrectionStream:
        settings, forwarder = self._settings, None
        if settings.forwards_to_input:
            forwarder = Forwarder(self._receiver.connection)
        elif settings.forward:
            forwarder = Forwarder(Connection(settings.forward, name="forward", upload=True))

        stream = self._open_stream(settings.corrections, self._hear_base, "corrections", forwarder)
        self._base_lender = ChannelLender(stream.receiver, self._navigation.glonass_channels)
        if forwarder and not settings.forwards_to_input:
            self._links.append(forwarder.connection)
        return stream

    def _open_stream(
        self,
        links: tuple[Link, ...],
        on_events: Callable[[list[Event]], object],
        name: str,
        forwarder: Forwarder | None = None,
    ) -> CorrectionStream:
        def hear_bytes(data: bytes) -> None:
            if forwarder:
                forwarder.feed(data)
            if self._raw_logs:
                self._raw_logs[name].write(data)

        stream = CorrectionStream(
            links,
            self._receiver,
            on_events,
            on_bytes=hear_bytes,
            on_connect=forwarder.reset if forwarder else lambda: None,
            on_week=self._pipeline.redate,
            gga=self._reported.sentence,
            hint_ns=self._hint_ns,
            clock=self._clock,
            name=name,
        )
        self._streams.append(stream)
        self._links.append(stream.receiver)
        return stream

    def _hear_receiver_bytes(self, data: bytes) -> None:
        if self._raw_logs:
            self._raw_logs["receiver"].write(data)
        self._reported.hear_bytes(data, self._clock.seconds())
        if self._choice:
            self._receivers_own.near_ns = self._pipeline.own_ns or self._receivers_own.near_ns
            for fix in self._receivers_own.feed(data):
                self._publish(self._choice.admit(fix, from_receiver=True), from_receiver=True)
            if self._choice.receiver_leads:
                self._outputs.relay(self._receivers_own.sentences)

    def _hear_receiver(self, events: list[Event]) -> None:
        self._own_lender.hear(events)
        for event in events:
            if isinstance(event, Station):
                self._reported.hear_station(event)
        self._pipeline.hear_receiver(events, self._clock.seconds())
        for stream in self._streams:
            if self._pipeline.own_ns is not None:
                stream.follow(self._pipeline.own_ns)
        self._solve_after(0)

    def _hear_nav(self, events: list[Event]) -> None:
        for event in events:
            if isinstance(event, Ephemeris | Klobuchar | UtcOffset):
                self._navigation.add(event)

    def _hear_base(self, events: list[Event]) -> None:
        self._base_lender.hear(events)
        for event in events:
            if isinstance(event, Text):
                self._watch.hear_text(event.text)
        self._pipeline.hear_base(events, self._clock.seconds())
        self._solve_after(0)

    def _solve_after(self, delay_s: float) -> None:
        """Even with no delay, every link is read first: a backlog then makes one block."""
        if self._turn is not None and self._turn.active():
            self._turn.cancel()
        if self._pipeline.waiting:
            due_s = self._clock.seconds() + delay_s
            self._turn = self._clock.callLater(delay_s, self._solve, due_s)

    def _solve(self, due_s: float) -> None:
        """A block a turn, and none while corrections lie unread: a caster drops a slow reader."""
        if self._corrections and self._corrections.has_backlog():
            self._solve_after(RECHECK_S)
        else:  # by the time it was due, for the process may have been held up since
            self._solve_after(0 if self._pipeline.solve_block(due_s) else RECHECK_S)

    def _solved(self, block: Observations, fixes: Solutions) -> None:
        self._watch.hear_solved(fixes, self._clock.seconds())
        self._publish(
            self._choice.admit(fixes, from_receiver=False) if self._choice else fixes, block
        )

    def _publish(
        self,
        antenna: Solutions | None,
        block: Observations | None = None,
        *,
        from_receiver: bool = False,
    ) -> None:
        """Pass the antenna's fixes on to all who want them."""
        if antenna is None:
            return
        utc, now_s, pipeline = self._navigation.utc, self._clock.seconds(), self._pipeline
        self._reference.announce(ITRF if pipeline.is_state_space else pipeline.rover.station.crs)
        fixes = self._reference.at_mark(antenna)
        self._outputs.write(fixes, utc.leap_s if utc else None, from_receiver=from_receiver)
        self._reported.hear_fixes(antenna, now_s)
        if self._marker:
            self._marker.watch(now_s, self._watch.cadence.patience_s)
            self._marker.hear(antenna, "receiver" if from_receiver else "dgps", now_s)
        self._watch.hear(fixes, now_s, from_receiver=from_receiver)
        self._history.add(antenna, block)

    def _mark(self, asked: Mapping[str, Any]) -> dict[str, int]:
        if self._marker is None:
            raise ConfigError("the rover has no file for points; start it with --points FILE")
        now_s = self._clock.seconds()
        self._marker.watch(now_s, self._watch.cadence.patience_s)
        return self._marker.begin(asked, now_s)

    def _status(self) -> dict[str, Any]:
        status = self._watch.status(self._clock.seconds()) | {
            "links": [link.status() for link in self._links] + self._outputs.status(),
            "tracks": [
                {"path": str(track.path), "lost_epochs": track.lost_epochs}
                for track in self._outputs.tracks
            ],
            "raw_logs": {name: raw_log.status() for name, raw_log in self._raw_logs.items()},
        }
        return status | {"alarms": alarms(status)}

    def _page(self) -> dict[str, Any]:
        page: dict[str, Any] = self._status() | self._history.status() | {"points": None}
        if self._marker:
            self._marker.watch(self._clock.seconds(), self._watch.cadence.patience_s)
            page["points"] = self._marker.status(page["track"]["origin_ecef_m"])
        return page

    def _stop(self) -> None:
        for link in self._links:
            link.stop()
        try:
            self._pipeline.flush()
        finally:
            self._outputs.close()
            for raw_log in self._raw_logs.values():
                raw_log.close()
        log.info("%s", self._watch.summary())


def _named(nav_links: tuple[Link, ...]) -> dict[str, Link]:
    return {f"ephemerides{at + 1 if at else ''}": link for at, link in enumerate(nav_links)}


def _raw_logs(settings: RoverSettings) -> dict[str, RawLog]:
    """By the names of their links; they share the space."""
    if not (folder := settings.raw_log):
        return {}
    others = ["corrections"] * bool(settings.corrections) + [*_named(settings.nav_links)]
    stems = {"receiver": "ROVER"} | {name: name.upper() for name in others}
    limits = settings.raw_log_days, settings.raw_log_mb * 1e6 / len(stems)
    return {name: RawLog(folder, stem, *limits) for name, stem in stems.items()}
