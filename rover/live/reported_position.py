"""The position that a rover reports to its caster."""

import math
import time
from dataclasses import replace

import numpy as np

from dgps.formats.nmea import MAX_SENTENCE_BYTES, Gga, format_gga, parse_gga
from dgps.formats.tracks.nmea import position_report
from dgps.geodesy import HIGHEST_STATION_M, ecef_to_geodetic
from dgps.observations import Station
from dgps.settings.coordinates import Llh
from dgps.solutions import Solutions

FRESH_S = 5.0


class ReportedPosition:
    """Our own fix; while there is none, the receiver's GGA or the position in its stream.

    A receiver may send NMEA only, or get its ephemerides from a caster that waits for a GGA.
    A position `by_hand` is sent in place of all those.
    """

    def __init__(self, by_hand: Llh | None = None) -> None:
        self._by_hand = by_hand
        self._latest: Solutions | Gga | None = None
        self._solved_s = -math.inf
        self._tail = b""

    def sentence(self) -> bytes | None:
        if self._by_hand:
            # Some casters pass over a GGA that has no time, or too few satellites for a fix.
            lat_deg, lon_deg, height_m = self._by_hand
            fix = Gga(lat_deg=lat_deg, lon_deg=(lon_deg + 180) % 360 - 180, height_m=height_m)
            return format_gga(replace(fix, utc_s=time.time() % 86_400, satellites=10, hdop=1.0))
        if isinstance(self._latest, Solutions):
            return position_report(self._latest)
        return format_gga(self._latest) if self._latest else None

    def hear_fixes(self, fixes: Solutions, now_s: float) -> None:
        if any(fixes.mode.tolist()):  # Mode.NONE is 0
            self._latest, self._solved_s = fixes, now_s

    def hear_bytes(self, data: bytes, now_s: float) -> None:
        if now_s - self._solved_s < FRESH_S:
            return
        *lines, tail = (self._tail + data).split(b"\n")
        self._tail = tail[-MAX_SENTENCE_BYTES:]
        for line in lines:
            if b"GGA," in line and (fix := parse_gga(line)) and fix.quality:
                self._latest = fix

    def hear_station(self, station: Station) -> None:
        if self._latest is None and station.antenna_ecef_m:
            lat_rad, lon_rad, height_m = ecef_to_geodetic(station.antenna_ecef_m)
            if abs(height_m) < HIGHEST_STATION_M:
                lat_deg, lon_deg = np.degrees([lat_rad, lon_rad]).tolist()
                self._latest = Gga(lat_deg=lat_deg, lon_deg=lon_deg, height_m=float(height_m))
