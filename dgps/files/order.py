"""The order of a recording's events: the sky first, and then time that only rises."""

import logging
from collections import Counter, defaultdict, deque
from collections.abc import Iterable, Iterator

import numpy as np

from dgps.arrays import Ints
from dgps.corrections import RangeCorrections
from dgps.ephemeris import Ephemeris, Klobuchar, UtcOffset
from dgps.events import Event
from dgps.files.preview import times_ns
from dgps.gpstime import SECOND_NS, describe
from dgps.observations import Observations, Station
from dgps.timeline import Timeline

BLOCK_EPOCHS = 1000
WITNESSES = 5  # so many epochs in a row make a jump of time true
MAX_NAMED = 5  # of the epochs that one file loses for one cause
AHEAD_NS = 780 * SECOND_NS  # GPS repeats its ionosphere terms every 12.5 minutes
MAX_HELD_ROWS = 200_000  # 15 MB: over two minutes of a two-band receiver at 20 Hz
_ROWS_PER_EVENT = 30  # what the objects themselves weigh

Named = tuple[str, Event]  # with the name of its file

log = logging.getLogger(__name__)


def with_sky_first(events: Iterable[Named]) -> Iterator[Named]:
    """Ephemerides, the ionosphere, UTC and the station's first position overtake the epochs.

    A receiver's log tells of these only after its first epochs. On a file we can wait for them.
    """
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


class Order:
    """Keeps time rising where files overlap, an epoch is repeated or a time tag is wild."""

    def __init__(self) -> None:
        self.epochs = self.events = 0
        self._timeline = Timeline(
            on_drop=self._note_drop, trusted_ns=0, witnesses=WITNESSES, rising=True
        )
        self._recent = deque[tuple[str, Ints, list[int]]](maxlen=5 * WITNESSES)  # file, tags, lines
        self._dropped = Counter[tuple[str, str]]()  # by file and cause
        self._places = defaultdict[tuple[str, str], list[str]](list)
        self._station = "", ""  # the last that had a name, and its file
        self._ecef_m: tuple[float, float, float] | None = None
        self._corrected = "", -1, -1  # the file, its newest correction, that of earlier files

    def admit(self, name: str, event: Event, epoch_lines: list[int]) -> Iterator[Event]:
        """`epoch_lines` has the line number of each epoch, if the event is a block of a text."""
        self.events += 1
        if isinstance(event, Observations):
            self._recent.append((name, event.time_ns, epoch_lines))
            yield from self._blocks(self._timeline.runs(event))
            return
        if isinstance(event, Station):
            self._check_name(name, event)
            if event.antenna_ecef_m != self._ecef_m:  # epochs that wait belong to the old place
                yield from self._blocks(self._timeline.finish())
            self._ecef_m = event.antenna_ecef_m
        if not (isinstance(event, RangeCorrections) and self._overlaps(name, event.time_ns)):
            yield event

    def finish(self) -> Iterator[Observations]:
        yield from self._blocks(self._timeline.finish())
        for (name, cause), count in self._dropped.items():
            places = ", ".join(self._places[name, cause] + ["…"] * (count > MAX_NAMED))
            log.warning("%s: epochs left out, as %s: %d (%s)", name, cause, count, places)

    def _blocks(self, runs: Iterable[Observations]) -> Iterator[Observations]:
        if runs := list(runs):
            block = Observations.concatenate(runs)
            self.epochs += len(block)
            yield from (block[at : at + BLOCK_EPOCHS] for at in range(0, len(block), BLOCK_EPOCHS))

    def _note_drop(self, time_ns: int) -> None:
        # From the newest block backward: where files overlap, the first that is tried has it.
        found = (
            (file, lines[at] if lines else 0)
            for file, tags_ns, lines in reversed(self._recent)
            for at in np.flatnonzero(tags_ns == time_ns)[::-1]
        )
        name, line = next(found, (self._recent[-1][0], 0))
        is_late = time_ns <= (self._timeline.last_ns or 0) or next(found, None)
        cause = "no later than one already read" if is_late else "dated apart from their neighbours"
        self._dropped[name, cause] += 1
        if self._dropped[name, cause] <= MAX_NAMED:
            self._places[name, cause].append(f"line {line}: " * bool(line) + describe(time_ns))

    def _check_name(self, name: str, station: Station) -> None:
        before, file = self._station
        if not station.name:
            return
        if file not in ("", name) and before[:4].upper() != station.name[:4].upper():
            log.warning("%s: is of station %r, but %s of %r", name, station.name, file, before)
        self._station = station.name, name

    def _overlaps(self, name: str, time_ns: int) -> bool:
        file, newest_ns, earlier_ns = self._corrected
        earlier_ns = earlier_ns if file == name else newest_ns
        self._corrected = name, max(newest_ns, time_ns), earlier_ns
        return time_ns < earlier_ns
