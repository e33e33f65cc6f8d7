"""A recording's events as the RTCM 3 stream that its station would have sent."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from dgps.ephemeris import Ephemeris
from dgps.events import Event
from dgps.formats.rtcm3 import MessageRates, Rtcm3Stream
from dgps.gpstime import HOUR_NS
from dgps.observations import Observations, Station

_USEFUL_NS = 4 * HOUR_NS  # no ephemeris serves further than this from its toe


class Rtcm3Output:
    """`stated` holds the fields of `Station` that the user gave, which win over the data's."""

    def __init__(self, stated: dict[str, Any], messages: MessageRates | None) -> None:
        self.stream = Rtcm3Stream(Station(**stated), messages)
        self.epochs = self.ephemerides = 0
        self._stated = stated

    def encode(self, events: Iterable[Event]) -> Iterator[bytes]:
        """Ephemerides that precede all epochs, as a navigation file's do, wait for their time."""
        early: list[Ephemeris] = []
        plan: list[tuple[int, Ephemeris]] = []
        for event in events:
            if isinstance(event, Observations):
                if not self.epochs:
                    plan, early = broadcast_plan(early, int(event.time_ns[0])), []
                yield from self._epochs(event, plan)
            elif isinstance(event, Ephemeris) and not self.epochs:
                early.append(event)
            else:
                yield self._encode(event)
        yield from map(self._encode, sorted(early, key=lambda ephemeris: ephemeris.toe_ns))

    def _epochs(self, block: Observations, plan: list[tuple[int, Ephemeris]]) -> Iterator[bytes]:
        self.epochs += len(block)
        start = 0
        while plan and plan[-1][0] <= block.time_ns[-1]:
            due_ns, ephemeris = plan.pop()
            stop = int(np.searchsorted(block.time_ns, due_ns))
            yield self.stream.encode(block[start:stop]) + self._encode(ephemeris)
            start = stop
        yield self.stream.encode(block[start:])

    def _encode(self, event: Event) -> bytes:
        if isinstance(event, Station):
            event = replace(event, **self._stated)
        data = self.stream.encode(event)
        self.ephemerides += isinstance(event, Ephemeris) and bool(data)
        return data


def broadcast_plan(ephemerides: Iterable[Ephemeris], start_ns: int) -> list[tuple[int, Ephemeris]]:
    """When each ephemeris goes out, last first: once it is its satellite's nearest in time."""
    issues: dict[tuple[int, str], list[Ephemeris]] = defaultdict(list)
    for ephemeris in sorted(ephemerides, key=lambda each: each.toe_ns):
        if ephemeris.toe_ns > start_ns - _USEFUL_NS:
            issues[ephemeris.satellite, getattr(ephemeris, "message", "")].append(ephemeris)
    plan: list[tuple[int, Ephemeris]] = []
    for series in issues.values():
        earlier_ns, by_due = 0, {}  # of those that are due at once, only the last counts
        for ephemeris in series:
            toe_ns = ephemeris.toe_ns
            by_due[max((earlier_ns + toe_ns) // 2, toe_ns - _USEFUL_NS, start_ns)] = ephemeris
            earlier_ns = toe_ns
        plan += by_due.items()
    return sorted(plan, key=lambda entry: -entry[0])
