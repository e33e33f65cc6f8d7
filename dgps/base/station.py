"""The library's base: a receiver's events in, range corrections and both kinds of RTCM out."""

import logging
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from dgps.arguments import as_index, expect, wrong
from dgps.arrays import Bools, Floats, Ints, firsts, known
from dgps.base.sky import REVIEW_NS, Sky
from dgps.base.streams import Streams
from dgps.ephemeris import Ephemeris, UtcOffset
from dgps.estimation.corrections import base as estimation
from dgps.estimation.integrity import Monitor, Verdict
from dgps.estimation.options import Options
from dgps.events import Event
from dgps.formats.rtcm3.rates import MessageRates
from dgps.formats.rtcm3.stream import MAX_STATION_ID
from dgps.geodesy import check_station_position
from dgps.navigation import Navigation
from dgps.observations import Observations, Station
from dgps.signals import SATELLITES_PER_SYSTEM, SYSTEMS
from dgps.tables import satellite_table
from dgps.timeline import Timeline, spans

if TYPE_CHECKING:
    from pandas import DataFrame

_RUN_NS = 10 * REVIEW_NS  # a long block is cut, so that each ephemeris goes out in its time

log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Corrections:
    """First-band corrections, a row for each satellite at each epoch: P + prc + rrc·(t − time)."""

    time_ns: Ints
    satellite: Ints
    prc_m: Floats
    rrc_m_per_s: Floats
    udre_m: Floats  # one sigma
    iod: Ints  # names the ephemeris that the correction belongs to
    azimuth_rad: Floats
    elevation_rad: Floats
    base_clock_m: Floats  # already taken out of `prc_m`
    usable: Bools  # False where the monitor condemns the satellite or the whole base
    rtcm2: bytes = field(repr=False)  # those of GPS and GLONASS, as RTCM 2.3
    rtcm3: bytes = field(repr=False)  # the observations behind them, the station and ephemerides

    def __len__(self) -> int:
        return len(self.time_ns)

    def to_dataframe(self) -> "DataFrame":
        """It needs pandas."""
        return satellite_table(
            self.time_ns,
            self.satellite,
            **{name: getattr(self, name) for name in ("prc_m", "rrc_m_per_s", "udre_m", "iod")},
            azimuth_deg=np.degrees(self.azimuth_rad),
            elevation_deg=np.degrees(self.elevation_rad),
            base_clock_m=self.base_clock_m,
            usable=self.usable,
        )


_NO_ROWS: dict[str, np.ndarray] = {
    name: np.zeros(0, kind)
    for kind, names in (
        (np.int64, "time_ns satellite iod"),
        (float, "prc_m rrc_m_per_s udre_m azimuth_rad elevation_rad base_clock_m"),
        (bool, "usable"),
    )
    for name in names.split()
}


class Base:
    """Give `correct` the events of one receiver, in order. Its streams are those of `dgps base`.

    It starts from a copy of what `navigation` holds, and learns the rest from the events. Without
    `ecef_m` and `station_id`, those that the events state serve. `messages` chooses the RTCM 3
    messages and their periods, such as "1005(10),MSM4(1)".
    """

    def __init__(
        self,
        navigation: Navigation | None = None,
        ecef_m: ArrayLike | None = None,
        options: Options | None = None,
        *,
        station_id: int | None = None,
        messages: str | None = None,
    ) -> None:
        expect("navigation", navigation, Navigation | None, "a dgps.Navigation")
        expect("options", options, Options | None, "dgps.Options")
        if station_id is not None:
            station_id = as_index("station_id", station_id, MAX_STATION_ID + 1, "0 to 4095")
        self.options = options or Options()
        self.station = Station()  # as the streams describe it
        self.warning = ""  # why the corrections are marked unhealthy now, if they are
        self._given_ecef_m, self._given_id = ecef_m, station_id
        self._sky = Sky(_copy(navigation or Navigation()))  # it forgets what has grown old
        self._rtcm2, self._rtcm3 = bytearray(), bytearray()
        self._streams = Streams()
        self._streams.route([(None, self._rtcm2.extend), (_rates(messages), self._rtcm3.extend)])
        self._stages: tuple[estimation.Base, Monitor] | None = None
        self._timeline = Timeline(self._jumped, hold_first=False)
        self._describe(self.station)

    def correct(self, events: Event | Iterable[Event]) -> Corrections:
        """What one event gives rise to, or a decoder's list of them, or a whole Recording."""
        if isinstance(events, str | bytes):
            raise wrong("events", _EVENTS, events)
        rows = [_NO_ROWS]
        for event in events if isinstance(events, Iterable) else [events]:
            expect("events", event, Event, _EVENTS)
            if isinstance(event, Observations):
                for run in self._timeline.runs(event):
                    cuts = spans(firsts(run.time_ns // _RUN_NS))
                    rows += [self._observe(run[start:stop]) for start, stop in cuts]
            elif isinstance(event, Station):
                self._describe(event)
            else:
                self._sky.hear(event)
                if isinstance(event, Ephemeris | UtcOffset):
                    self._streams.tell(event)
        columns = {name: np.concatenate([each[name] for each in rows]) for name in _NO_ROWS}
        made = Corrections(**columns, rtcm2=bytes(self._rtcm2), rtcm3=bytes(self._rtcm3))
        self._rtcm2.clear()
        self._rtcm3.clear()
        return made

    def _jumped(self, from_ns: int, to_ns: int) -> None:
        self._stages = None

    def _describe(self, heard: Station) -> None:
        ecef_m = heard.antenna_ecef_m if self._given_ecef_m is None else self._given_ecef_m
        if ecef_m is not None:
            x_m, y_m, z_m = check_station_position(ecef_m, "the base position").tolist()
            heard = replace(heard, antenna_ecef_m=(x_m, y_m, z_m))
        if heard.antenna_ecef_m != self.station.antenna_ecef_m:
            self._stages = None
        station_id = heard.station_id if self._given_id is None else self._given_id
        self.station = replace(heard, station_id=station_id or 0)
        self._streams.describe(self.station)

    def _observe(self, block: Observations) -> dict[str, np.ndarray]:
        navigation, ecef_m = self._sky.navigation, self.station.antenna_ecef_m
        if ecef_m is None:
            self._warn("the base has no position yet, so it corrects nothing; give ecef_m")
            return _NO_ROWS
        systems = [SYSTEMS.index(letter) for letter in self.options.systems]
        block = block.select_rows(np.isin(block.satellite // SATELLITES_PER_SYSTEM, systems))
        for ephemeris in self._sky.advance(block):
            self._streams.tell(ephemeris)
        if self._stages is None:
            base = estimation.Base(navigation, ecef_m, self.options)
            self._stages = base, Monitor(navigation, base.ecef_m)
        corrections = self._stages[0].correct(block)
        verdict = self._stages[1].check(corrections)
        if not self.options.integrity:
            verdict.waive()
        self._warn("" if verdict.healthy[-1] else verdict.alarm())
        self._streams.send(block, corrections, verdict)
        return _rows(corrections, verdict)

    def _warn(self, warning: str) -> None:
        if warning and not self.warning:
            log.warning("%s", warning)
        self.warning = warning


_EVENTS = "events, as from dgps.Recording(path) or StreamDecoder.feed(data)"


def _rows(corrections: estimation.Corrections, verdict: Verdict) -> dict[str, np.ndarray]:
    cells = epoch, column = known(corrections.code_m[..., 0]).nonzero()
    return {
        "time_ns": corrections.grid.time_ns[epoch],
        "satellite": corrections.grid.satellites[column],
        "prc_m": corrections.code_m[epoch, column, 0],
        "rrc_m_per_s": corrections.code_rate_m_per_s[epoch, column, 0],
        "udre_m": np.sqrt(corrections.variance_m2[epoch, column, 0]),
        "iod": corrections.states.iod[cells],
        "azimuth_rad": corrections.view.azimuth_rad[cells] % (2 * np.pi),
        "elevation_rad": corrections.view.elevation_rad[cells],
        "base_clock_m": corrections.clock_m[epoch],
        "usable": verdict.healthy[epoch] & ~verdict.faulty[cells],
    }


def _rates(messages: str | None) -> MessageRates:
    expect("messages", messages, str | None, 'a text such as "1005(10),MSM4(1)"')
    return MessageRates() if messages is None else MessageRates.parse(messages)


def _copy(navigation: Navigation) -> Navigation:
    """Without precise orbits: corrections belong to the broadcast ones, which a rover has."""
    copy = Navigation()
    for event in (*navigation.broadcast.ephemerides, navigation.klobuchar, navigation.utc):
        copy.add(event)
    return copy
