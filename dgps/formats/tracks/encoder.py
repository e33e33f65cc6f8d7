"""What every track format offers, and the values that they all need."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dgps.geodesy import ecef_to_geodetic
from dgps.geoid import Geoid
from dgps.gpstime import MILLISECOND_NS, calendar, gps_to_utc_ns
from dgps.solutions import NO_STATION, Mode, Solutions


class TrackEncoder:
    """A track is `header`, then what `encode` gives, then `footer`; all are whole lines."""

    name = ""
    header = b""
    footer = b""  # one line at most
    line_end = b"\n"
    needs_geoid = False

    def __init__(self, geoid: Geoid | None = None) -> None:
        self.geoid = geoid
        self.leap_s: int | None = None  # GPS time minus UTC, once the data has told

    def encode(self, solutions: Solutions) -> bytes:
        raise NotImplementedError

    def is_row(self, line: bytes) -> bool:
        """Whether this line, without its end, is whole."""
        raise NotImplementedError

    def recognises(self, start: bytes) -> bool:
        """Whether a file that starts so can take more of our rows."""
        return start.replace(b"\r", b"").startswith(self.header)

    def follow(self, *, rows: bool) -> None:
        """What comes next follows a break: after earlier rows, or else after the header."""


class Fix(NamedTuple):
    """One epoch in plain numbers. NaN means unknown."""

    utc_ns: int
    mode: Mode
    lat_deg: float
    lon_deg: float
    height_m: float  # ellipsoidal
    separation_m: float  # 0 without a geoid
    satellites: int
    pdop: float
    hdop: float
    vdop: float
    age_s: float
    station_id: int | None

    @property
    def iso_time(self) -> str:
        return calendar(self.utc_ns + MILLISECOND_NS // 2).isoformat("T", "milliseconds") + "Z"


def fixes(solutions: Solutions, geoid: Geoid | None, leap_s: int | None) -> Iterator[Fix]:
    lat_rad, lon_rad, height_m = ecef_to_geodetic(solutions.ecef_m)
    lat_deg, lon_deg = np.degrees(lat_rad), np.degrees(lon_rad)
    separation_m = geoid.separation_m(lat_deg, lon_deg) if geoid else np.zeros(len(solutions))
    corrected = solutions.mode == Mode.DGPS
    station_ids = np.where(corrected, solutions.station_id, NO_STATION).tolist()
    columns = (
        lat_deg,
        lon_deg,
        height_m,
        np.nan_to_num(separation_m),
        solutions.used.sum(axis=1),
        *solutions.dop[:, 1:4].T,
        np.where(corrected, solutions.age_s, np.nan),
    )
    rows = zip(
        (gps_to_utc_ns(time_ns, leap_s) for time_ns in solutions.time_ns.tolist()),
        map(Mode, solutions.mode.tolist()),
        *(column.tolist() for column in columns),
        (None if station_id == NO_STATION else station_id for station_id in station_ids),
        strict=True,
    )
    return map(Fix._make, rows)


def solved(solutions: Solutions) -> Solutions:
    return solutions[solutions.mode != Mode.NONE]
