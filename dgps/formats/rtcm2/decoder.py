"""RTCM 2.3 bytes to events."""

import struct
from typing import NamedTuple

import numpy as np

from dgps.corrections import RangeCorrections
from dgps.ephemeris import UtcOffset
from dgps.events import Event, Text
from dgps.formats.decoder import Counts
from dgps.formats.rtcm2 import records
from dgps.formats.rtcm2.frames import Z_COUNT_NS, Frame, FrameFinder
from dgps.gpstime import HOUR_NS, SECOND_NS, WEEK_NS, latest_week, leap_seconds, resolve_ns
from dgps.observations import Station
from dgps.signals import GLONASS, GPS

_SYSTEM_OF = {
    type: system
    for types in (records.FULL_SET, records.PARTIAL_SET)
    for system, type in types.items()
}
_DELTA_LIFE_NS = 120 * SECOND_NS  # stations repeat type 2 well within this


class _Delta(NamedTuple):
    """What a rover still on the old ephemeris adds to the new one's correction."""

    time_ns: int
    station_id: int
    prc_m: float
    rrc_m_per_s: float
    old_iod: int


class Rtcm2Decoder:
    """A Z-count tells the time within the hour. Type 14, or else `near_ns`, tells the hour."""

    def __init__(self, near_ns: int) -> None:
        self.near_ns = near_ns  # follows the stream; the caller may set it
        self.dated = False
        self.counts = Counts()
        self._finder = FrameFinder(self.counts)
        self._leap_s: int | None = None
        self._station: Station | None = None
        self._text = ""
        self._latest: RangeCorrections | None = None  # of GPS
        self._deltas: dict[int, _Delta] = {}

    def feed(self, data: bytes) -> list[Event]:
        return [event for frame in self._finder.feed(data) for event in self._read(frame)]

    def finish(self) -> list[Event]:
        return [event for frame in self._finder.finish() for event in self._read(frame)]

    def _read(self, frame: Frame) -> list[Event]:
        self.counts.messages[str(frame.type)] += 1
        if frame.type in _SYSTEM_OF:
            corrections = self._corrections(frame, _SYSTEM_OF[frame.type])
            if _SYSTEM_OF[frame.type] != GPS:
                return [corrections]
            self._latest = corrections
            return [corrections, *self._for_old_issues()]
        if frame.type == records.DELTA:
            self._keep_deltas(self._corrections(frame, GPS))
            return self._for_old_issues()
        if frame.type == records.NULL and frame.health == records.NOT_WORKING:
            return [self._corrections(frame._replace(data=b""), GPS)]
        if frame.type == records.POSITION and len(frame.data) >= 12:
            return self._position(frame)
        if frame.type == records.WEEK and frame.data:
            return self._week(frame)
        if frame.type == records.TEXT:
            before, self._text = self._text, frame.data.decode("latin-1").rstrip("\0")
            return [Text(self._text)] if self._text != before else []
        return []

    def _corrections(self, frame: Frame, system: int) -> RangeCorrections:
        columns = records.unpack_records(frame.data, frame.health, system)
        satellite, prc_m, rrc_m_per_s, iod, udre_m = columns
        time_ns = frame.z_count * Z_COUNT_NS
        if system == GLONASS:  # on UTC
            time_ns += (self._leap_s or leap_seconds(self.near_ns)) * SECOND_NS
        self.near_ns = resolve_ns(time_ns, HOUR_NS, self.near_ns)
        return RangeCorrections(
            time_ns=self.near_ns,
            station_id=frame.station_id,
            satellite=satellite,
            prc_m=prc_m,
            rrc_m_per_s=rrc_m_per_s,
            iod=iod,
            udre_m=udre_m,
            healthy=frame.health != records.NOT_WORKING,
            partial=frame.type == records.PARTIAL_SET[system],
        )

    def _keep_deltas(self, sent: RangeCorrections) -> None:
        columns = (sent.satellite, sent.prc_m, sent.rrc_m_per_s, sent.iod)
        for satellite, *values in zip(*(column.tolist() for column in columns), strict=True):
            self._deltas[satellite] = _Delta(sent.time_ns, sent.station_id, *values)

    def _for_old_issues(self) -> list[Event]:
        """The latest corrections again, for the ephemerides that type 2 names."""
        new = self._latest
        if not self._deltas or new is None:
            return []
        self._deltas = {
            satellite: delta
            for satellite, delta in self._deltas.items()
            if abs(self.near_ns - delta.time_ns) <= _DELTA_LIFE_NS
        }
        found = {
            row: delta
            for row, satellite in enumerate(new.satellite.tolist())
            if (delta := self._deltas.get(satellite))
            and delta.station_id == new.station_id
            and delta.old_iod != new.iod[row]
        }
        if not found:
            return []
        rows = list(found)
        time_ns, _, prc_m, rrc_m_per_s, iod = map(np.array, zip(*found.values(), strict=True))
        old = RangeCorrections(
            time_ns=new.time_ns,
            station_id=new.station_id,
            satellite=new.satellite[rows],
            prc_m=new.prc_m[rows] + prc_m + rrc_m_per_s * (new.time_ns - time_ns) / SECOND_NS,
            rrc_m_per_s=new.rrc_m_per_s[rows] + rrc_m_per_s,
            iod=iod,
            udre_m=new.udre_m[rows],
            healthy=new.healthy,
            partial=True,
        )
        return [old]

    def _position(self, frame: Frame) -> list[Event]:
        x, y, z = (round(n * records.POSITION_M, 2) for n in struct.unpack_from(">3i", frame.data))
        ecef_m = (x, y, z) if x or y or z else None
        before, self._station = (
            self._station,
            Station(station_id=frame.station_id, antenna_ecef_m=ecef_m),
        )
        return [self._station] if self._station != before else []

    def _week(self, frame: Frame) -> list[Event]:
        word = int.from_bytes(frame.data[:3])
        within_ns = (word >> 6 & 255) * HOUR_NS + frame.z_count * Z_COUNT_NS
        if within_ns >= WEEK_NS:
            self.counts.bad_frames += 1
            return []
        self.near_ns = latest_week(word >> 14, self.near_ns) * WEEK_NS + within_ns
        self.dated = True
        before, self._leap_s = self._leap_s, word & 63 or self._leap_s
        return [UtcOffset(leap_s=self._leap_s)] if self._leap_s != before else []
