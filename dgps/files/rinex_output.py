"""Gathers a recording's events, and then writes them as RINEX 3.04 files."""

import pickle
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from typing import IO, Any

import numpy as np

from dgps.ephemeris import Ephemeris, GlonassEphemeris, Klobuchar, UtcOffset
from dgps.events import Event, TimeMark
from dgps.formats.rinex.navigation_writer import navigation_file
from dgps.formats.rinex.observation_writer import Contents, station_event, time_mark
from dgps.gpstime import MILLISECOND_NS
from dgps.observations import Observations, Station
from dgps.signals import frequency_hz
from dgps.timeline import NominalEpochs, retagged

_BATCH_ROWS = 10_000  # enough to pay for the array calls, few enough to stay in the cache
_SAMPLE_EPOCHS = 100
_FINEST_GRID_NS = 5 * MILLISECOND_NS  # a tag that is near no multiple of this stands for none


class RinexOutput:
    """The header needs the whole recording, so the epochs wait in `spool`, a file of our own.

    `stated` holds the fields of `Station` that the user gave, which win over the data's.
    """

    def __init__(self, spool: IO[bytes], stated: dict[str, Any]) -> None:
        self.contents = Contents()
        self.ephemerides: dict[Ephemeris, None] = {}  # distinct, in the order met
        self.station = Station(**stated)  # where the recording begins
        self.marks_ns: set[int] = set()
        self._nominal = NominalEpochs()
        self._sample: list[Observations] = []  # epochs to find a position from
        self._ionosphere: Klobuchar | None = None
        self._utc = UtcOffset()
        self._spool, self._stated = spool, stated
        self._latest, self._moved = self.station, False
        self._held: list[Observations] = []
        self._held_rows = 0
        self._created_utc = datetime.now(UTC)

    def add(self, event: Event) -> None:
        if isinstance(event, Observations):
            self._held.append(event)
            self._held_rows += len(event.epoch) + len(event)
            if self._held_rows >= _BATCH_ROWS:
                self.flush()
        elif isinstance(event, Ephemeris):
            self.ephemerides.setdefault(event)
            if isinstance(event, GlonassEphemeris):
                self.contents.note_channel(event.satellite, event.channel)
        elif isinstance(event, Station):
            self._describe(replace(event, **self._stated))
        elif isinstance(event, TimeMark):
            self.marks_ns.add(event.time_ns)
        elif isinstance(event, Klobuchar):
            self._ionosphere = event
        elif isinstance(event, UtcOffset):
            terms = self._utc if event.reference_ns is None else event
            self._utc = replace(terms, leap_s=event.leap_s or self._utc.leap_s)

    def flush(self) -> None:
        """Call it after the last event."""
        if not self._held:
            return
        held = self._on_nominal_epochs(Observations.concatenate(self._held))
        step = max(1, len(held) // max(1, self._held_rows // _BATCH_ROWS))
        self._held, self._held_rows = [], 0
        for start in range(0, len(held), step):
            block = held[start : start + step]
            self.contents.note(block)
            pickle.dump(block, self._spool, pickle.HIGHEST_PROTOCOL)
            if len(self._sample) < _SAMPLE_EPOCHS:
                self._sample.append(block[-1:].select_rows(block[-1:].code_m > 0))

    def complete_header(self, marker_name: str) -> list[str]:
        """Fill in what the data did not state. Returns what a surveying service will miss."""
        station, gaps = self.station, []
        position_m = station.antenna_ecef_m or self._own_position_m()
        self.station = replace(station, name=station.name or marker_name, antenna_ecef_m=position_m)
        if not position_m:
            gaps.append("the header's position is 0 0 0; give --base-ecef, or --nav to find it")
        if not station.antenna_type:
            gaps.append("the header names no antenna; give --antenna and --antenna-height")
        return gaps

    def observation_file(self, report: Callable[[float], None]) -> Iterator[bytes]:
        yield self.contents.header(self.station, self._utc.leap_s, self._created_utc)
        size_bytes = self._spool.tell()
        self._spool.seek(0)
        marks_ns = deque(sorted(self.marks_ns))
        with suppress(EOFError):
            while True:
                item = pickle.load(self._spool)
                if isinstance(item, Station):
                    yield station_event(item)
                else:
                    yield self.contents.body(item, marks_ns)
                report(self._spool.tell() / size_bytes)
        yield b"".join(time_mark(time_ns) + b"\n" for time_ns in marks_ns)

    def navigation_file(self) -> bytes:
        return navigation_file(self.ephemerides, self._ionosphere, self._utc, self._created_utc)

    def _on_nominal_epochs(self, block: Observations) -> Observations:
        """An epoch stays as it is if moving would lose a phase, for want of its GLONASS channel."""
        nominal_ns = self._nominal.tags_ns(block.time_ns)
        stays = nominal_ns % _FINEST_GRID_NS != 0
        carrier_hz = frequency_hz(block.satellite, block.signal, block.glonass_channel)
        stays[block.epoch[np.isnan(carrier_hz) & np.isfinite(block.phase_cycles)]] = True
        return retagged(block, np.where(stays, block.time_ns, nominal_ns))

    def _own_position_m(self) -> tuple[float, float, float] | None:
        """A standalone fix, good to a few metres."""
        if not self.ephemerides:
            return None
        from dgps.estimation.options import Options
        from dgps.estimation.rover import Rover
        from dgps.navigation import Navigation

        navigation = Navigation()
        for event in (self._ionosphere, *self.ephemerides):
            navigation.add(event)
        rover = Rover(navigation, Options(smoothing=False))
        fixes_m = rover.solve(Observations.concatenate(self._sample)).ecef_m
        fixes_m = fixes_m[np.isfinite(fixes_m[:, 0])]
        if not len(fixes_m):
            return None
        x_m, y_m, z_m = np.median(fixes_m, axis=0).tolist()
        return x_m, y_m, z_m

    def _describe(self, station: Station) -> None:
        """A stream tells of its station bit by bit. Only a move makes an event record."""
        before, self._latest = self._latest, station
        if before.antenna_ecef_m not in (None, station.antenna_ecef_m):
            self.flush()
            if self.contents.epochs:
                self._moved = True
                pickle.dump(station, self._spool)
        if not self._moved:
            self.station = station
