"""The parts of a live rover, put together."""

import logging
import sys
from pathlib import Path
from typing import Any

from dgps.events import Event, Text
from dgps.files.navigation import load_navigation, time_hint_ns
from dgps.links.connection import Connection
from dgps.links.receiver import Receiver
from dgps.links.service import every, on_stop, the_reactor
from dgps.links.status import StatusServer
from dgps.observations import Observations, Station
from dgps.solutions import Solutions
from dgps.web import KIT
from rover.live.history import History
from rover.live.outputs import STANDARD_OUTPUT, Forwarder, Outputs
from rover.live.pipeline import Pipeline
from rover.live.reported_position import ReportedPosition
from rover.live.settings import RoverSettings
from rover.live.status import RoverStatus, metrics, status_line
from rover.live.streams import ChannelLender, CorrectionStream

STATUS_PORT = 8102
PAGE = Path(__file__).parent / "page"
RECHECK_S = 0.05  # while an epoch waits
LINE_PERIOD_S = 0.5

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
        self._watch, self._reported = RoverStatus(settings, self._pipeline), ReportedPosition()
        self._history = History(navigation, settings.options(), compare=bool(settings.corrections))
        self._turn: Any = None  # the pending call of `_solve`
        self._receiver = Receiver(
            settings.input,
            self._hear_receiver,
            near_ns=self._hint_ns,
            on_bytes=lambda data: self._reported.hear_bytes(data, self._clock.seconds()),
            name="receiver",
        )
        self._links: list[Receiver | Connection] = [self._receiver]
        self._own_lender = ChannelLender(self._receiver, navigation.glonass_channels)
        self._corrections = self._open_corrections() if settings.corrections else None

    def start(self) -> None:
        settings = self._settings
        StatusServer(
            settings.status, STATUS_PORT, self._page, lambda: metrics(self._status()), (KIT, PAGE)
        )
        self._outputs = Outputs(settings)
        on_stop(self._stop)
        if sys.stderr.isatty() and not (STANDARD_OUTPUT in settings.output and sys.stdout.isatty()):
            self._show_status_line()
        for link in reversed(self._links):  # the receiver last, so that no epoch misses the others
            link.start()

    def _open_corrections(self) -> CorrectionStream:
        settings, forwarder = self._settings, None
        if settings.forwards_to_input:
            forwarder = Forwarder(self._receiver.connection)
        elif settings.forward:
            forwarder = Forwarder(Connection(settings.forward, name="forward", upload=True))
        stream = CorrectionStream(
            settings.corrections,
            self._receiver,
            self._hear_base,
            on_bytes=forwarder.feed if forwarder else lambda data: None,
            on_connect=forwarder.reset if forwarder else lambda: None,
            on_week=self._pipeline.redate,
            gga=self._reported.sentence,
            hint_ns=self._hint_ns,
            clock=self._clock,
        )
        self._base_lender = ChannelLender(stream.receiver, self._navigation.glonass_channels)
        self._links.append(stream.receiver)
        if forwarder and not settings.forwards_to_input:
            self._links.append(forwarder.connection)
        return stream

    def _hear_receiver(self, events: list[Event]) -> None:
        self._own_lender.hear(events)
        for event in events:
            if isinstance(event, Station):
                self._reported.hear_station(event)
        self._pipeline.hear_receiver(events, self._clock.seconds())
        if self._corrections and self._pipeline.own_ns is not None:
            self._corrections.follow(self._pipeline.own_ns)
        self._solve_after(0)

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
            self._turn = self._clock.callLater(
                delay_s, self._solve, self._clock.seconds() + delay_s
            )

    def _solve(self, due_s: float) -> None:
        """A block a turn, and none while corrections lie unread: a caster drops a slow reader."""
        if self._corrections and self._corrections.has_backlog():
            self._solve_after(RECHECK_S)
        else:  # by the time it was due, for the process may have been held up since
            self._solve_after(0 if self._pipeline.solve_block(due_s) else RECHECK_S)

    def _solved(self, block: Observations, fixes: Solutions) -> None:
        utc, now_s = self._navigation.utc, self._clock.seconds()
        self._outputs.write(fixes, utc.leap_s if utc else None)
        self._reported.hear_fixes(fixes, now_s)
        self._watch.hear(fixes, now_s)
        self._history.add(block, fixes)

    def _status(self) -> dict[str, Any]:
        links = [link.status() for link in self._links] + self._outputs.status()
        tracks = [{"path": str(t.path), "lost_epochs": t.lost_epochs} for t in self._outputs.tracks]
        return self._watch.status(self._clock.seconds()) | {"links": links, "tracks": tracks}

    def _page(self) -> dict[str, Any]:
        return self._status() | self._history.status()

    def _show_status_line(self) -> None:
        from rich.console import Console
        from rich.live import Live
        from rich.text import Text as Line

        def show() -> None:
            text = status_line(self._watch.status(self._clock.seconds()))
            live.update(Line(text, no_wrap=True, overflow="ellipsis"), refresh=True)

        console = Console(stderr=True)
        live = Live(console=console, auto_refresh=False, transient=True, redirect_stdout=False)
        live.start()
        every(LINE_PERIOD_S, show)
        on_stop(live.stop)

    def _stop(self) -> None:
        for link in self._links:
            link.stop()
        try:
            self._pipeline.flush()
        finally:
            self._outputs.close()
        log.info("%s", self._watch.summary())
