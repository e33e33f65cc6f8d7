"""A live link read like a recording, for `dgps survey`."""

import logging
import math
import time
from collections.abc import Callable, Iterator
from queue import Empty, Queue
from threading import Thread

from dgps.errors import DgpsError
from dgps.events import Event, Notice
from dgps.formats.stream import StreamDecoder
from dgps.gpstime import unix_to_gps_ns
from dgps.links.address import Link
from dgps.links.listen import listen
from dgps.observations import Observations
from dgps.timeline import Timeline

SILENCE_S = 15.0  # or three of the longest pauses so far
FIRST_WITHIN_S = 65.0  # two epochs of the slowest receiver
MAX_WAITING = 20_000  # reads; past that the link waits for us

log = logging.getLogger(__name__)


class Tap:
    """Listens from the moment it is made. Its events end at a long silence or a jump in time.

    `watch` sees each event as it arrives, in the link's own thread.
    """

    def __init__(
        self,
        link: Link,
        near_ns: int | None,
        *,
        gga: Callable[[], bytes | None] | None = None,
        watch: Callable[[Event], object] = lambda event: None,
    ) -> None:
        self._link, self._watch = link, watch
        self._decoder = StreamDecoder(near_ns or unix_to_gps_ns(time.time()))
        self._timeline = Timeline(lambda *_: self._arrivals.put(None))
        self._arrivals: Queue[tuple[float, list[Event]] | Exception | None] = Queue(MAX_WAITING)
        Thread(target=self._listen, args=(gga,), daemon=True).start()

    def __iter__(self) -> Iterator[Event]:
        last_s, pause_s = None, 0.0
        while True:
            try:
                has_rhythm = self._decoder.epochs > 2
                patience_s = max(SILENCE_S, 3 * pause_s) if has_rhythm else FIRST_WITHIN_S
                arrival = self._arrivals.get(timeout=patience_s)
            except Empty:
                if last_s is None:
                    raise DgpsError(f"{self._link}: {self._decoder.diagnosis()}") from None
                log.warning("%s: has fallen silent", self._link)
                return
            if arrival is None:
                log.warning("%s: its time has jumped, so nothing after that is used", self._link)
                return
            if isinstance(arrival, Exception):
                raise arrival
            pause_s, last_s = max(pause_s, arrival[0] - (last_s or arrival[0])), arrival[0]
            yield from arrival[1]

    def _listen(self, gga: Callable[[], bytes | None] | None) -> None:
        try:
            listen(self._link, math.inf, self._feed, gga=gga)
        except Exception as error:
            self._arrivals.put(error)

    def _feed(self, data: bytes) -> None:
        events: list[Event] = []
        for event in self._decoder.feed(data):
            if isinstance(event, Notice):
                log.warning("%s: %s", self._link, event.text)
            events += self._timeline.runs(event) if isinstance(event, Observations) else [event]
        for event in events:
            self._watch(event)
        if events:
            self._arrivals.put((time.monotonic(), events))
