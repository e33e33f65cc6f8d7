"""From two live streams of events to fixes. It knows no socket; the caller tells the wall time."""

import logging
import math
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import replace

from dgps.corrections import StateSpace
from dgps.errors import ConfigError
from dgps.estimation.corrections.matched import SAME_EPOCH_NS
from dgps.estimation.merging import merge
from dgps.estimation.options import Options
from dgps.estimation.rover import Rover
from dgps.events import Event
from dgps.geodesy import check_station_position
from dgps.gpstime import SECOND_NS, WEEK_NS, describe
from dgps.navigation import Navigation
from dgps.observations import Observations, Station
from dgps.settings.shared import Ecef
from dgps.solutions import Solutions
from dgps.timeline import Timeline
from rover.live.pacing import Pacing
from rover.live.queues import EventQueue, sets_the_pace, times_ns

TRUSTED_NS = 600 * SECOND_NS  # a clock must run on for this long before orbits expire by it
DATING_S = 1.5  # the first epochs of an RTCM 3 stream come before the messages with the week
SILENT_S = 60.0  # after this without the receiver, the base's clock stands in for that

log = logging.getLogger(__name__)


class Pipeline:
    """Both streams are queued, and then merged by the very code that merges two files."""

    def __init__(
        self,
        navigation: Navigation,
        options: Options,
        on_fixes: Callable[[Observations, Solutions], object],
        *,
        base_ecef_m: Ecef | None = None,
        wait_s: float = 0.0,
        dated: bool = True,
    ) -> None:
        self.rover = Rover(navigation, options, base_ecef_m)
        self.base_ns: int | None = None  # the last epoch heard from the base
        self.base_measures = False  # it sends observations, which need its position
        self.is_state_space = False  # there is no base, so fixes are in the orbits' frame
        self._on_fixes, self._base_ecef_m = on_fixes, base_ecef_m
        self._own, self._base, self._pacing = EventQueue(), EventQueue(), Pacing(wait_s)
        self._own_times = Timeline(self._jump, hold_first=False)
        self._base_times = Timeline(hold_first=False)
        self._own_s, self._own_station = -math.inf, Station()
        self._opens_s = -math.inf if dated else math.inf
        self._filed = navigation.broadcast.ephemerides
        self._steady_since_ns = self._ticked_ns = 0
        self._refused: tuple[float, ...] | None = None

    @property
    def own_ns(self) -> int | None:
        """The last epoch heard from the receiver."""
        return self._own_times.last_ns

    @property
    def waiting(self) -> bool:
        return bool(self._own)

    def hear_receiver(self, events: list[Event], now_s: float) -> None:
        for event in events:
            if not isinstance(event, Observations):
                self._own.append(event)
                continue
            for run in self._runs(event):
                self._own.append(run)
                self._pacing.hear_own(run.time_ns.item(0), run.time_ns.item(-1), now_s)
                self._own_s, self._opens_s = now_s, min(self._opens_s, now_s + DATING_S)

    def hear_base(self, events: list[Event], now_s: float) -> None:
        for event in events:
            if isinstance(event, Station):
                event = self._checked(event)
            for part in (
                self._base_times.runs(event) if isinstance(event, Observations) else [event]
            ):
                if sets_the_pace(part) and (tags_ns := times_ns(part)):
                    self._base.drop_later_than(part)
                    self._pacing.hear_base(part, tags_ns, now_s)
                    self.base_ns, self.base_measures = tags_ns[-1], isinstance(part, Observations)
                    self.is_state_space = isinstance(part, StateSpace)
                self._base.append(part)
        if self._base.overfull:
            self.solve(now_s)
        while self._base.overfull:  # the receiver is silent, or far behind
            event = self._base.popleft()
            if not (tags_ns := times_ns(event)):
                self.rover.receive(event)
            elif now_s - self._own_s > SILENT_S:
                self._tick(tags_ns[0], tags_ns[-1])

    def redate(self, weeks: int) -> None:
        """The receiver's week was only assumed: move the epochs that still wait."""
        assert self.own_ns is not None
        for queue in (self._own, self._base):
            queue.redate(self.own_ns, weeks * WEEK_NS)
        self._own_times.last_ns = self.own_ns + weeks * WEEK_NS
        self._base_times = Timeline(hold_first=False)
        self._pacing.redate(weeks * WEEK_NS)
        self._start_afresh()

    def solve(self, now_s: float) -> None:
        """Solve every epoch that has waited enough, in as few blocks as can be."""
        while self.solve_block(now_s):
            pass

    def solve_block(self, now_s: float) -> bool:
        """Only the first of those blocks; False if there is none."""
        if self._own.overfull:
            self.flush()
            return True
        is_open = now_s >= self._opens_s or self.own_ns is None
        return is_open and self._solve_next(self._pacing.release_ns(now_s))

    def flush(self) -> None:
        while self._solve_next(self.own_ns or 0):
            pass

    def _solve_next(self, end_ns: int) -> bool:
        while (event := self._own.take(end_ns)) is not None:
            if isinstance(event, Observations):
                self._solve(event)
                return True
            if isinstance(event, Station):
                self._own_station = event
            self.rover.hear_own(event)
        return False

    def _solve(self, block: Observations) -> None:
        first_ns, last_ns = block.time_ns.item(0), block.time_ns.item(-1)
        self._tick(first_ns, last_ns)
        try:
            with closing(self._base.until(last_ns + SAME_EPOCH_NS)) as from_base:
                fixes = list(map(self.rover.solve, merge(self.rover, [block], from_base)))
        except Exception:  # a bug must cost these epochs, not every later one
            for event in self._base.until(last_ns + SAME_EPOCH_NS):
                self.rover.navigation.add(event)
            self._start_afresh()
            raise
        self._on_fixes(block, fixes[0] if len(fixes) == 1 else Solutions.concatenate(fixes))

    def _runs(self, block: Observations) -> Iterator[Observations]:
        """A decoder that has learnt the week is believed at once, before any epoch is written."""
        if (
            self.own_ns
            and len(block)
            and (weeks := _weeks_apart(self.own_ns, block.time_ns.item(0)))
        ):
            self.redate(weeks)
        return self._own_times.runs(block)

    def _jump(self, from_ns: int, to_ns: int) -> None:
        """Where the receiver's time jumps, every filter starts afresh."""
        if weeks := _weeks_apart(from_ns, to_ns):
            self.redate(weeks)
            return
        times = describe(from_ns), describe(to_ns)
        log.warning("the receiver's time jumps from %s to %s; starting afresh", *times)
        self.flush()
        self._start_afresh()

    def _start_afresh(self) -> None:
        old = self.rover
        self.rover = Rover(old.navigation, old.options, self._base_ecef_m)
        self.rover.receive(old.station)
        self.rover.hear_own(self._own_station)
        for ephemeris in self._filed:  # they may have expired before the time went back
            old.navigation.add(ephemeris)

    def _tick(self, first_ns: int, last_ns: int) -> None:
        """Forget expired orbits, but never on the word of one wild time tag."""
        if not 0 <= first_ns - self._ticked_ns <= TRUSTED_NS:
            self._steady_since_ns = first_ns
        self._ticked_ns = last_ns
        if first_ns - self._steady_since_ns > TRUSTED_NS:
            self._steady_since_ns = first_ns
            self.rover.navigation.broadcast.forget_before(first_ns)

    def _checked(self, station: Station) -> Station:
        try:
            if station.antenna_ecef_m:
                check_station_position(station.antenna_ecef_m, "the position")
        except ConfigError as error:
            if station.antenna_ecef_m != self._refused:
                fault = str(error).partition(";")[0]
                log.warning("corrections: %s, so it is not used; tell the base's owner", fault)
            self._refused = station.antenna_ecef_m
            return replace(station, antenna_ecef_m=None)
        return station


def _weeks_apart(from_ns: int, to_ns: int) -> int:
    """If one epoch follows the other but for whole weeks, how many; else 0."""
    weeks, rest_ns = divmod(to_ns - from_ns, WEEK_NS)
    return weeks if 0 < rest_ns <= TRUSTED_NS else 0
