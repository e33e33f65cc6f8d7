"""A rover's recording and its base's, taken in the order in which they would have arrived."""

from collections.abc import Iterable, Iterator

from dgps.arguments import expect, wrong
from dgps.corrections import RangeCorrections, StateSpace
from dgps.ephemeris import Ephemeris, Klobuchar
from dgps.estimation.corrections.matched import SAME_EPOCH_NS, horizon_ns
from dgps.estimation.rover import Rover
from dgps.events import Event
from dgps.observations import Observations
from dgps.solutions import Solutions
from dgps.timeline import Timeline

MAX_AHEAD = 1000  # base epochs or messages held at once, however much faster the base samples


def solve_in_step(
    rover: Rover, own: Iterable[Event], from_base: Iterable[Event] = ()
) -> Iterator[Solutions]:
    """Blocks of fixes. As live, an event in either stream serves only from its arrival on."""
    expect("rover", rover, Rover, "a dgps.Rover")
    for name, events in ("own", own), ("from_base", from_base):
        if isinstance(events, str | bytes) or not isinstance(events, Iterable):
            raise wrong(name, "events, such as dgps.Recording(path)", events)
    return map(rover.solve, blocks_in_step(rover, own, from_base))


def blocks_in_step(
    rover: Rover, own: Iterable[Event], from_base: Iterable[Event]
) -> Iterator[Observations]:
    """The rover's epochs, each once the rover has received all that came before it."""
    yield from merge(rover, _rising(own), _rising(from_base))
    rover.finish()


def merge(rover: Rover, own: Iterable[Event], from_base: Iterable[Event]) -> Iterator[Observations]:
    """The same for pieces of two streams that go on, and whose times already rise."""
    feed, reach_ns = _Feed(rover, iter(from_base)), horizon_ns(0, rover.options)
    for event in own:
        if not isinstance(event, Observations):
            rover.hear_own(event)
            continue
        block = event
        while len(block):
            settled_ns = feed.until(block.time_ns.item(-1) + reach_ns)
            count = block.count_until(settled_ns - reach_ns)
            if count:
                yield block[:count]
            else:
                rover.forget_before(block.time_ns.item(0) + reach_ns)
            if count == len(block):
                break
            block = block[count:]


def _rising(events: Iterable[Event]) -> Iterator[Event]:
    """Without the epochs that are out of order."""
    timeline = Timeline(rising=True, hold_first=False)
    for event in events:
        yield from timeline.runs(event) if isinstance(event, Observations) else [event]
    yield from timeline.finish()


class _Feed:
    def __init__(self, rover: Rover, events: Iterator[Event]) -> None:
        self._rover, self._events = rover, events
        self._next: Event | None = next(events, None)

    def until(self, end_ns: int) -> int:
        """Hand over events toward `end_ns`; return the time up to which nothing more will come."""
        fed, last_ns = 0, 0
        while (event := self._next) is not None:
            first_ns = _first_ns(event)
            if first_ns is None:
                if fed and isinstance(event, Ephemeris | Klobuchar):
                    return last_ns + 2 * SAME_EPOCH_NS
            elif first_ns > end_ns:
                break
            elif fed >= MAX_AHEAD:
                return first_ns - 1
            else:
                fed, last_ns = fed + 1, first_ns
            rest = None
            if isinstance(event, Observations) and len(event):
                count = event.count_until(end_ns)
                if count < len(event):
                    event, rest = event[:count], event[count:]
                fed, last_ns = fed + count - 1, event.time_ns.item(-1)
            self._rover.receive(event)
            self._next = rest or next(self._events, None)
        return end_ns


def _first_ns(event: Event) -> int | None:
    if isinstance(event, Observations):
        return event.time_ns.item(0) if len(event) else None
    return event.time_ns if isinstance(event, (RangeCorrections, StateSpace)) else None
