"""Events to the RTCM 3 stream of a base."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from dgps.ephemeris import Ephemeris, GlonassEphemeris, UtcOffset
from dgps.errors import ConfigError
from dgps.events import Event, Text
from dgps.formats.rtcm3 import ephemerides
from dgps.formats.rtcm3 import station as station_messages
from dgps.formats.rtcm3.messages import SYSTEM_OF
from dgps.formats.rtcm3.msm_ranges import RangeSplitter
from dgps.formats.rtcm3.msm_writer import write_msm
from dgps.formats.rtcm3.rates import MessageRates
from dgps.formats.rtcm3.rotation import Rotation
from dgps.gpstime import MILLISECOND_NS, SECOND_NS, gps_to_utc_ns, leap_seconds
from dgps.observations import Observations, Station
from dgps.signals import SYSTEMS

MAX_STATION_ID = 4095
_EARLY_TAG_NS = 10 * MILLISECOND_NS  # a receiver's tag this little before a period's start is in it
_FAULT_PERIOD_S = 10.0
NOT_WORKING = "Not working: "  # begins the text that stands in for a health flag


class Rtcm3Stream:
    """Periods run on the observations' own time. Each `encode` returns whole frames and epochs.

    While `fault` holds a text, that goes out as message 1029 in place of the observations.
    `physical` is the real station behind a virtual one, for message 1032.
    """

    def __init__(
        self,
        station: Station,
        messages: MessageRates | None = None,
        physical: Station | None = None,
    ) -> None:
        if not 0 <= (station.station_id or 0) <= MAX_STATION_ID:
            raise ConfigError(
                f"an RTCM 3 station id is 0 to {MAX_STATION_ID}, not {station.station_id}"
            )
        self.station, self.physical, self.fault = station, physical, ""
        self.unsent_ephemerides = 0  # with a value too large for its field
        messages = messages or MessageRates()
        periods_s, self._sends_height = messages.periods_s(), messages.sends_height
        self._msm_periods_s = {n: s for n, s in periods_s.items() if n in SYSTEM_OF}
        self._rotations = {
            n: Rotation(s) for n, s in periods_s.items() if n in ephemerides.SYSTEM_OF
        }
        self._periods_s = {
            n: s for n, s in periods_s.items() if n not in SYSTEM_OF and n not in self._rotations
        }
        self._splitter = RangeSplitter()
        self._leap_s: int | None = None
        self._time_ns: int | None = None
        self._fault_sent = ""

    @property
    def unsent_signals(self) -> set[str]:
        """Those observed that MSM has no place for, such as `J 1Z`."""
        return self._splitter.unsent_signals

    def encode(self, event: Event) -> bytes:
        if isinstance(event, Observations):
            return self._epochs(event) if len(event) else b""
        if isinstance(event, Ephemeris):
            return self._ephemeris(event)
        if isinstance(event, Station):
            return self._new_station(event)
        if isinstance(event, Text) and self._time_ns is not None:
            return station_messages.encode_text(self.station.station_id, self._time_ns, event.text)
        if isinstance(event, UtcOffset) and event.leap_s is not None:
            self._leap_s = event.leap_s
        return b""

    def _new_station(self, station: Station) -> bytes:
        if station.station_id is None:
            station = replace(station, station_id=self.station.station_id)
        before, self.station = self.station, station
        if station == before or self._time_ns is None:  # the first epoch brings it
            return b""
        return b"".join(self._about_station(number, self._time_ns) for number in self._periods_s)

    def _ephemeris(self, ephemeris: Ephemeris) -> bytes:
        if isinstance(ephemeris, GlonassEphemeris):
            self._splitter.channels[ephemeris.satellite] = ephemeris.channel
        rotation = self._rotations.get(ephemerides.ephemeris_number(ephemeris))
        if rotation is None or ephemeris in rotation:
            return b""
        try:
            frame = ephemerides.encode_ephemeris(ephemeris, self._leap_s)
        except ValueError:
            self.unsent_ephemerides += 1
            return b""
        rotation.add(ephemeris, frame)
        return frame

    def _epochs(self, block: Observations) -> bytes:
        times_ns = block.time_ns.tolist()
        periods_s = {*self._periods_s.values(), *self._msm_periods_s.values(), _FAULT_PERIOD_S}
        due = {period_s: self._due(times_ns, period_s) for period_s in periods_s}
        parts: list[list[bytes]] = [[] for _ in times_ns]
        for number, period_s in self._periods_s.items():
            for epoch in due[period_s]:
                parts[epoch].append(self._about_station(number, times_ns[epoch]))
        for epoch, frame in self._observations(block, due):
            parts[epoch].append(frame)
        for epoch, time_ns in enumerate(times_ns):
            if self.fault != self._fault_sent or (self.fault and epoch in due[_FAULT_PERIOD_S]):
                text = NOT_WORKING + self.fault if self.fault else "Working again"
                parts[epoch].append(
                    station_messages.encode_text(self.station.station_id, time_ns, text)
                )
                self._fault_sent = self.fault
            elapsed_ns = abs(time_ns - (self._time_ns or time_ns))
            parts[epoch] += [each.due(time_ns, elapsed_ns) for each in self._rotations.values()]
            self._time_ns = time_ns
        return b"".join(map(b"".join, parts))

    def _due(self, times_ns: list[int], period_s: float) -> list[int]:
        """The first epoch of each period."""
        period_ns = round(period_s * SECOND_NS)
        if not period_ns:
            return list(range(len(times_ns)))
        since_ns = self._time_ns or -2 * period_ns
        periods = [(each + _EARLY_TAG_NS) // period_ns for each in (since_ns, *times_ns)]
        return [epoch for epoch, (last, this) in enumerate(pairwise(periods)) if this != last]

    def _about_station(self, number: int, time_ns: int) -> bytes:
        station, station_id = self.station, self.station.station_id
        if number == 1013:
            return station_messages.encode_time(
                station_id, time_ns, self._leap_s or leap_seconds(time_ns)
            )
        if number == 1032:
            return station_messages.encode_physical_station(station_id, self.physical)
        systems = "".join(SYSTEMS[SYSTEM_OF[each]] for each in self._msm_periods_s)
        if not self._sends_height:  # the position is the antenna's, yet RTKLIB adds the height
            station = replace(station, antenna_height_m=0.0)
        data = station_messages.encode_station(number, station, systems)
        if data and number in (
            1005,
            1006,
        ):  # the frame first, so that it is known with the position
            return station_messages.encode_crs(station.crs) + data
        return data

    def _observations(
        self, block: Observations, due: dict[float, list[int]]
    ) -> list[tuple[int, bytes]]:
        tag_ns, ranges = self._splitter.split(block)  # also of epochs not sent: they may hold slips
        levels = np.zeros((len(block), len(SYSTEMS)), np.int64)
        for number, period_s in self._msm_periods_s.items() if not self.fault else ():
            levels[due[period_s], SYSTEM_OF[number]] = number % 10
        level = levels[ranges.epoch, ranges.system]
        last_level = np.zeros(len(block), np.int64)
        np.maximum.at(last_level, ranges.epoch, level)
        utc_ns = np.array([gps_to_utc_ns(each, self._leap_s) for each in tag_ns.tolist()])
        frames: list[tuple[int, bytes]] = []
        for each in sorted({number % 10 for number in self._msm_periods_s}):
            if (rows := level == each).any():
                station_id = self.station.station_id or 0
                frames += write_msm(
                    each, ranges.take(rows), tag_ns, utc_ns, last_level > each, station_id
                )
        return frames
