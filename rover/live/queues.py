"""Events that have arrived and wait their turn, in bounded memory."""

from collections import deque
from collections.abc import Generator
from dataclasses import replace
from typing import Any, cast

from dgps.corrections import ClockCorrections, RangeCorrections, StateSpace
from dgps.events import Event
from dgps.gpstime import HOUR_NS, SECOND_NS
from dgps.observations import Observations

MAX_QUEUED_ROWS = 250_000  # 16 MB: half an hour of 130 signals at 1 Hz
MAX_BLOCK_EPOCHS = 200
_ROWS_OF_OVERHEAD = 30
_DISORDER_NS = 2 * SECOND_NS
_STATE_SPACE_DISORDER_NS = 600 * SECOND_NS  # each system and kind of message has its own delay


def times_ns(event: Event) -> list[int]:
    """Empty for an event that belongs to no epoch."""
    if isinstance(event, Observations):
        times: list[int] = event.time_ns.tolist()
        return times
    return [event.time_ns] if isinstance(event, (RangeCorrections, StateSpace)) else []


def sets_the_pace(event: Event) -> bool:
    """Of state-space messages only clocks do: a service may tag its biases hours back."""
    return isinstance(event, (Observations, RangeCorrections, ClockCorrections))


class EventQueue:
    def __init__(self) -> None:
        self._events: deque[Event] = deque()
        self._rows = 0

    def __bool__(self) -> bool:
        return bool(self._events)

    @property
    def overfull(self) -> bool:
        return self._rows > MAX_QUEUED_ROWS

    def append(self, event: Event) -> None:
        self._events.append(event)
        self._rows += _rows(event)

    def popleft(self) -> Event:
        self._rows -= _rows(self._events[0])
        return self._events.popleft()

    def drop_later_than(self, event: Event) -> None:
        """What a stream sent before its time went back must not block what follows."""
        if not self._events:
            return
        slack_ns = _STATE_SPACE_DISORDER_NS if isinstance(event, StateSpace) else _DISORDER_NS
        limit_ns, kept = times_ns(event)[0] + slack_ns, []
        while self._events:
            later = max(times_ns(self._events[-1]) or [0]) > limit_ns
            if not later and sets_the_pace(self._events[-1]):
                break
            last = self._events.pop()
            self._rows -= _rows(last)
            if not later:
                kept.append(last)
        for each in reversed(kept):
            self.append(each)

    def redate(self, near_ns: int, shift_ns: int) -> None:
        """Move the epochs around this time, whose week was only assumed."""

        def moved(event: Event) -> Event:
            if not any(abs(time_ns - near_ns) < HOUR_NS for time_ns in times_ns(event)):
                return event
            timed: Any = event
            return cast(Event, replace(timed, time_ns=timed.time_ns + shift_ns))

        self._events = deque(map(moved, self._events))

    def until(self, end_ns: int) -> Generator[Event, None, None]:
        """For a reader that looks one ahead: the event at which it closes this is put back."""
        while (event := self.take(end_ns)) is not None:
            try:
                yield event
            except GeneratorExit:
                self._put_back(event)
                raise

    def take(self, end_ns: int) -> Event | None:
        """The next event unless it is later than this; neighbouring epochs come as one block."""
        if not self._events:
            return None
        if not isinstance(self._events[0], Observations):
            tags_ns = times_ns(self._events[0])
            return None if tags_ns and tags_ns[0] > end_ns else self.popleft()
        blocks: list[Observations] = []
        room = MAX_BLOCK_EPOCHS
        while self._events and isinstance(block := self._events[0], Observations):
            count = min(block.count_until(end_ns), room)
            if not count or (blocks and block.time_ns[0] <= blocks[-1].time_ns[-1]):
                break
            self.popleft()
            if count < len(block):
                self._put_back(block[count:])
                block = block[:count]
            blocks.append(block)
            room -= count
        return Observations.concatenate(blocks) if blocks else None

    def _put_back(self, event: Event) -> None:
        self._events.appendleft(event)
        self._rows += _rows(event)


def _rows(event: Event) -> int:
    return _ROWS_OF_OVERHEAD + (len(event.epoch) if isinstance(event, Observations) else 0)
