"""A receiver's own fixes, from its NMEA: GGA, with RMC's date and speed and GST's sigmas."""

import math
from contextlib import suppress
from datetime import datetime

import numpy as np

from dgps.formats.nmea import (
    MAX_SENTENCE_BYTES,
    Gga,
    parse_gga,
    parse_number,
    parse_sentence,
    parse_time_s,
)
from dgps.formats.tracks.nmea import KNOT_M_PER_S
from dgps.geodesy import geodetic_to_ecef_m
from dgps.gpstime import (
    DAY_NS,
    MILLISECOND_NS,
    calendar_ns,
    gps_to_utc_ns,
    resolve_ns,
    utc_to_gps_ns,
)
from dgps.solutions import NO_STATION, Carrier, Mode, Reason, Solutions

# By GGA's quality. Dead reckoning and positions typed in or simulated are no fixes; 9 is SBAS.
_KINDS = {
    1: (Mode.SINGLE, Carrier.NONE),
    2: (Mode.DGPS, Carrier.NONE),
    3: (Mode.SINGLE, Carrier.NONE),
    4: (Mode.DGPS, Carrier.FIXED),
    5: (Mode.DGPS, Carrier.FLOAT),
    9: (Mode.DGPS, Carrier.NONE),
}
_TYPES = "GGA", "RMC", "GST"
_MOST_SATELLITES = 200


class NmeaFixes:
    """Takes any stream that has NMEA in it, and gives one `Solutions` an epoch.

    An epoch is given once it has every sentence that the one before had, so only the first waits.
    Its satellites are only counted: the columns of `used` stand for no particular ones.
    """

    def __init__(self, near_ns: int) -> None:
        self.near_ns = near_ns  # tells the day where no RMC does
        self.sentences: list[bytes] = []  # all the good ones of the last `feed`
        self._tail = b""
        self._utc_s = math.nan
        self._epoch: dict[str, bytes] = {}  # by type
        self._expected = set(_TYPES)
        self._given = False

    def feed(self, data: bytes) -> list[Solutions]:
        *lines, tail = (self._tail + data).split(b"\n")
        self._tail, self.sentences = tail[-MAX_SENTENCE_BYTES:], []
        fixes: list[Solutions] = []
        for line in lines:
            if b"$" in line and (fields := parse_sentence(line)):
                line = line[line.rindex(b"$") :].rstrip() + b"\r\n"
                self.sentences.append(line)
                if fields[0][2:] in _TYPES and len(fields) > 1:
                    fixes += self._hear(fields[0][2:], parse_time_s(fields[1]), line)
        return fixes

    def _hear(self, kind: str, utc_s: float, line: bytes) -> list[Solutions]:
        if math.isnan(utc_s):
            return []
        fixes = []
        if utc_s != self._utc_s:
            fixes += self._give()
            if "GGA" in self._epoch:
                self._expected = set(self._epoch)
            self._utc_s, self._epoch, self._given = utc_s, {}, False
        self._epoch[kind] = line
        return fixes + self._give() if self._expected <= set(self._epoch) else fixes

    def _give(self) -> list[Solutions]:
        if self._given or "GGA" not in self._epoch:
            return []
        self._given = True
        rmc, gst = self._fields("RMC"), self._fields("GST")
        of_day_ns = round(self._utc_s * 1000) * MILLISECOND_NS
        utc_ns = resolve_ns(of_day_ns, DAY_NS, gps_to_utc_ns(self.near_ns))
        with suppress(ValueError):
            day = datetime.strptime(rmc[9], "%d%m%y")
            utc_ns = calendar_ns(day.year, day.month, day.day) + of_day_ns
        self.near_ns = utc_to_gps_ns(utc_ns)
        return [_solution(self.near_ns, parse_gga(self._epoch["GGA"]), rmc, gst)]

    def _fields(self, kind: str) -> list[str]:
        """Those that are missing are empty."""
        return (parse_sentence(self._epoch.get(kind, b"")) or []) + [""] * 10


def _solution(time_ns: int, gga: Gga | None, rmc: list[str], gst: list[str]) -> Solutions:
    if gga is None or gga.quality not in _KINDS:
        return Solutions.unsolved(np.array([time_ns]), np.arange(0))
    fix = Solutions.unsolved(np.array([time_ns]), np.arange(min(gga.satellites, _MOST_SATELLITES)))
    fix.mode[0], fix.carrier[0] = _KINDS[gga.quality]
    lat_rad, lon_rad = np.radians([gga.lat_deg, gga.lon_deg])
    fix.ecef_m[0] = geodetic_to_ecef_m(lat_rad, lon_rad, gga.height_m)
    fix.used[0], fix.dop[0, 2] = True, gga.hdop
    if fix.mode[0] == Mode.DGPS:
        fix.reason[0], fix.age_s[0] = Reason.CORRECTED, gga.age_s
        fix.station_id[0] = NO_STATION if gga.station_id is None else gga.station_id
    north_m, east_m, up_m = map(parse_number, gst[6:9])
    if east_m + north_m + up_m > 0:
        fix.covariance_enu_m2[0] = np.diag([east_m**2, north_m**2, up_m**2])
    speed_m_per_s = parse_number(rmc[7]) * KNOT_M_PER_S
    course_rad = math.radians(parse_number(rmc[8]))
    fix.velocity_enu_m_per_s[0, 0] = speed_m_per_s * math.sin(course_rad)
    fix.velocity_enu_m_per_s[0, 1] = speed_m_per_s * math.cos(course_rad)
    return fix
