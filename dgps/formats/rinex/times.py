"""Calendar fields and time systems, as RINEX and SP3 write them (RINEX 3.05, 4.1). Compiled."""

from collections.abc import Sequence
from functools import lru_cache

import cython

from dgps.gpstime import BEIDOU_BEHIND_GPS_NS, SECOND_NS, calendar_ns, utc_to_gps_ns

_SECOND_NS = cython.declare(cython.longlong, SECOND_NS)
_BEHIND_GPS_NS = {
    "GPS": 0,
    "GAL": 0,
    "QZS": 0,
    "IRN": 0,
    "BDT": BEIDOU_BEHIND_GPS_NS,
    "BDS": BEIDOU_BEHIND_GPS_NS,
    "TAI": -19 * SECOND_NS,
}
TIME_SYSTEMS = (*_BEHIND_GPS_NS, "GLO", "UTC")  # GLO means UTC, not Moscow time


def reading_ns(fields: Sequence[bytes]) -> int:
    """Year, month, day, hour, minute and second, on their own scale. Raises ValueError."""
    year, month, day, hour, minute, second = fields
    hours, minutes = int(hour), int(minute)
    seconds: float = float(second)
    if not (0 <= hours <= 24 and 0 <= minutes <= 60 and 0 <= seconds < 61):
        raise ValueError("no such time of day")
    of_day_s: cython.longlong = (hours * 60 + minutes) * 60
    midnight_ns: cython.longlong = _midnight_ns(year, month, day)
    return midnight_ns + of_day_s * _SECOND_NS + cython.cast(cython.longlong, seconds * 1e9 + 0.5)


@lru_cache(maxsize=16)
def _midnight_ns(year: bytes, month: bytes, day: bytes) -> int:
    years = int(year)
    if 0 <= years < 100:
        years += 1900 if years >= 80 else 2000
    if not (1980 <= years < 2200 and len(month) < 4 and len(day) < 4):
        raise ValueError("no such date")
    return calendar_ns(years, int(month), int(day))


def to_gps_ns(time_ns: cython.longlong, time_system: str, leap_s: int | None = None) -> int:
    if time_system in _BEHIND_GPS_NS:
        return time_ns + _BEHIND_GPS_NS[time_system]
    return utc_to_gps_ns(time_ns, leap_s)
