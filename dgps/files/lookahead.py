"""A receiver's log tells of the sky only after its first epochs. On a file we can wait."""

from collections import deque
from collections.abc import Iterable, Iterator

from dgps.ephemeris import Ephemeris, Klobuchar, UtcOffset
from dgps.events import Event
from dgps.files.preview import times_ns
from dgps.gpstime import SECOND_NS
from dgps.observations import Observations, Station

AHEAD_NS = 780 * SECOND_NS  # GPS repeats its ionosphere terms every 12.5 minutes
MAX_HELD_ROWS = 200_000  # 15 MB: over two minutes of a two-band receiver at 20 Hz
_ROWS_PER_EVENT = 30  # what the objects themselves weigh

Named = tuple[str, Event]  # with the name of its file


def with_sky_first(events: Iterable[Named]) -> Iterator[Named]:
    """Ephemerides, the ionosphere, UTC and the station's first position overtake the epochs."""
    held = deque[Named]()
    held_rows = newest_ns = 0
    placed = False
    for name, event in events:
        if isinstance(event, Ephemeris | Klobuchar | UtcOffset):
            yield name, event
            continue
        if isinstance(event, Station) and event.antenna_ecef_m and not placed:
            placed = True
            if _all_of_station(held, event):  # it repeats all that the earlier ones have said
                held = deque(each for each in held if not isinstance(each[1], Station))
                held_rows = sum(_rows(each) for _, each in held)
                yield name, event
                continue
        held.append((name, event))
        held_rows += _rows(event)
        newest_ns = (times_ns(event) or (0, newest_ns))[1]
        while held and (held_rows > MAX_HELD_ROWS or _is_due(held[0][1], newest_ns)):
            held_rows -= _rows(held[0][1])
            yield held.popleft()
    yield from held


def _all_of_station(held: Iterable[Named], station: Station) -> bool:
    return all(getattr(e, "station_id", None) in (None, station.station_id) for _, e in held)


def _is_due(event: Event, newest_ns: int) -> bool:
    span_ns = times_ns(event)
    return span_ns is None or abs(newest_ns - span_ns[1]) >= AHEAD_NS


def _rows(event: Event) -> int:
    return _ROWS_PER_EVENT + (len(event.epoch) if isinstance(event, Observations) else 0)
