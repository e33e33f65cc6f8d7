"""The streams that a base makes, each encoded once however many outputs take it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from dgps.arrays import Bools, firsts
from dgps.corrections import RangeCorrections
from dgps.ephemeris import Ephemeris, UtcOffset
from dgps.estimation.corrections.base import Corrections
from dgps.estimation.integrity import Verdict
from dgps.formats.rtcm2 import Rtcm2Stream
from dgps.formats.rtcm3.rates import MessageRates
from dgps.formats.rtcm3.stream import Rtcm3Stream
from dgps.observations import Observations, Station
from dgps.signals import SATELLITE_COUNT
from dgps.timeline import spans

FAULT = "the antenna is not at its stated position"
MAX_WAITING_BYTES = 16 << 10

Sink = Callable[[bytes], object]
Route = tuple[MessageRates | None, Sink]  # None asks for RTCM 2.3


@dataclass
class _Rtcm3:
    stream: Rtcm3Stream
    waiting: bytes = b""  # a new ephemeris leaves with the next epoch, and is dropped only with it


class Streams:
    def __init__(self) -> None:
        self._station = Station()
        self._routes: list[Route] = []
        self._rtcm2 = Rtcm2Stream(self._station)
        self._rtcm3: dict[MessageRates, _Rtcm3] = {}
        self._latest: dict[object, Ephemeris | UtcOffset] = {}  # for a stream that starts late
        self._was_healthy = True

    def route(self, routes: Iterable[Route]) -> None:
        """Streams that were wanted before run on undisturbed."""
        self._routes = list(routes)
        wanted = [messages for messages, _ in self._routes if messages]
        self._rtcm3 = {each: self._rtcm3.get(each) or self._new_rtcm3(each) for each in wanted}

    def describe(self, station: Station) -> None:
        if station.station_id != self._station.station_id:
            leap_s, self._rtcm2 = self._rtcm2.encoder.leap_s, Rtcm2Stream(station)
            self._rtcm2.encoder.leap_s = leap_s
        self._station = self._rtcm2.station = station
        self._queue(station)

    def tell(self, event: Ephemeris | UtcOffset) -> None:
        self._latest[getattr(event, "satellite", None), getattr(event, "message", "")] = event
        if isinstance(event, UtcOffset) and event.leap_s is not None:
            self._rtcm2.encoder.leap_s = event.leap_s
        self._queue(event)

    def send(self, block: Observations, corrections: Corrections, verdict: Verdict) -> None:
        """A block on every stream, without what the verdict condemns."""
        station_id = self._station.station_id or 0
        self.send_ranges(corrections.ranges(station_id, verdict.healthy, verdict.faulty))
        if verdict.faulty.any():  # RTCM 3 has no mark for one satellite, so it is left out
            faulty = np.zeros((len(block), SATELLITE_COUNT), bool)
            faulty[:, corrections.grid.satellites] = verdict.faulty
            block = block.select_rows(~faulty[block.epoch, block.satellite])
        for start, stop in spans(firsts(verdict.healthy)):
            run, healthy = block[start:stop], bool(verdict.healthy[start])
            if self._was_healthy and not healthy:
                # RTCM 3 has no health flag either, and in silence a rover would coast on the last
                # epoch. One with a single satellite leaves it nothing to coast on.
                last, run = run[:1], run[1:]
                self.send_observations(last.select_rows(_of_one_satellite(last)))
            self.send_observations(run, "" if healthy else FAULT)
            self._was_healthy = healthy

    def send_ranges(self, epochs: list[list[RangeCorrections]]) -> None:
        self._send(None, b"".join(map(self._rtcm2.encode, epochs)))

    def send_observations(self, block: Observations, fault: str = "") -> None:
        """With a `fault`, that text goes out in their place."""
        for messages, each in self._rtcm3.items():
            each.stream.fault = fault
            data, each.waiting = each.waiting + each.stream.encode(block), b""
            self._send(messages, data)

    def _new_rtcm3(self, messages: MessageRates) -> _Rtcm3:
        stream = Rtcm3Stream(self._station, messages)
        for event in self._latest.values():
            stream.encode(event)
        return _Rtcm3(stream)

    def _queue(self, event: Ephemeris | UtcOffset | Station) -> None:
        for messages, each in self._rtcm3.items():
            each.waiting += each.stream.encode(event)
            if len(each.waiting) > MAX_WAITING_BYTES:  # no epochs come
                self._send(messages, each.waiting)
                each.waiting = b""

    def _send(self, messages: MessageRates | None, data: bytes) -> None:
        for wanted, sink in self._routes:
            if data and wanted == messages:
                sink(data)


def _of_one_satellite(epoch: Observations) -> Bools:
    return np.isin(epoch.satellite, np.sort(epoch.satellite)[:1])
