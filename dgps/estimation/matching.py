"""Finding the corrections for a rover's epochs, among all that its base has sent."""

import math
from bisect import insort
from operator import attrgetter
from typing import NamedTuple

from dgps.corrections import RangeCorrections
from dgps.estimation.corrections.base import Base
from dgps.estimation.corrections.matched import Matched, horizon_ns
from dgps.estimation.corrections.store import (
    BaseEpochs,
    BaseMessage,
    CorrectionStore,
    Origin,
)
from dgps.estimation.integrity import BaseCheck
from dgps.estimation.options import Options
from dgps.estimation.signal_grid import SignalGrid
from dgps.estimation.signal_history import SignalHistory
from dgps.estimation.site import Antennas, antenna_delay_m
from dgps.navigation import Navigation
from dgps.observations import Observations
from dgps.solutions import Reason


class _Arrival(NamedTuple):
    time_ns: int
    event: Observations | RangeCorrections
    origin: Origin


_TIME_NS = attrgetter("time_ns")


class Matcher:
    """A base's messages wait here until the rover's time reaches theirs.

    Only then do observations become corrections, so that both ends use the same ephemerides.
    """

    def __init__(self, navigation: Navigation, options: Options, antennas: Antennas) -> None:
        self.check = BaseCheck(navigation, options)
        self._navigation, self._options, self._antennas = navigation, options, antennas
        self._reach_ns = horizon_ns(0, options)
        self._waiting: list[_Arrival] = []
        self._store = CorrectionStore(navigation, options)
        self._base: Base | None = None
        self._history = SignalHistory()
        self._origin: Origin | None = None

    def add(self, event: Observations | RangeCorrections, origin: Origin) -> None:
        time_ns = event.time_ns if isinstance(event, RangeCorrections) else event.time_ns.item(0)
        insort(self._waiting, _Arrival(time_ns, event, origin), key=_TIME_NS)

    def start_over(self) -> None:
        self._waiting.clear()
        self._store.clear(Reason.NO_CORRECTIONS)
        self._base = None

    def advance(self, time_ns: int) -> None:
        """Take in what has come by this time, keeping only the newest of it."""
        self._hand_over(time_ns)
        self._store.take_all()

    def match(self, grid: SignalGrid, last_ns: int) -> Matched:
        """`last_ns` is the time of the grid's last epoch."""
        self._hand_over(last_ns + self._reach_ns)
        return self._store.match(grid, self._reach_ns)

    def _hand_over(self, time_ns: int) -> None:
        """Give the store all that was measured by this time."""
        while self._waiting and self._waiting[0].time_ns <= time_ns:
            _, event, origin = self._waiting.pop(0)
            if isinstance(event, RangeCorrections):
                if not math.isnan(origin.ecef_m[0]):
                    self.check.note_position(origin.ecef_m, event.time_ns)
                self._store.add(BaseMessage(event, origin))
                continue
            if event.time_ns.item(-1) > time_ns:
                count = event.count_until(time_ns)
                self.add(event[count:], origin)
                event = event[:count]
            self._store.add(self._correct(event, origin))

    def _correct(self, block: Observations, origin: Origin) -> BaseEpochs:
        if self._base is None or self._origin is None or origin.ecef_m != self._origin.ecef_m:
            # The filter does the smoothing, on the difference of the two receivers.
            self._base = Base(self._navigation, origin.ecef_m, self._options, smooth_code=False)
        self._origin = origin
        corrections = self._base.correct(block)
        reason, antenna = self.check.check(corrections, origin.ecef_m), self._antennas.base
        delay_m = antenna_delay_m(antenna, corrections.grid, corrections.view) if antenna else None
        return BaseEpochs(origin, corrections, reason, delay_m, self._history)
