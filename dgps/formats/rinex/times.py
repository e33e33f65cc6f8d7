"""Calendar fields and time systems, as RINEX and SP3 write them (RINEX 3.05, 4.1)."""

from collections.abc import Sequence
from functools import lru_cache

from dgps.gpstime import (
    BEIDOU_BEHIND_GPS_NS,
    DAY_NS,
    SECOND_NS,
    calendar_ns,
    utc_to_gps_ns,
)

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
    hours, minutes, seconds = int(hour), int(minute), float(second)
    if not (0 <= hours <= 24 and 0 <= minutes <= 60 and 0 <= seconds < 61):
        raise ValueError("no such time of day")
    of_day_ns = (hours * 60 + minutes) * 60 * SECOND_NS + round(seconds * SECOND_NS)
    return _days(year, month, day) * DAY_NS + of_day_ns


@lru_cache(maxsize=16)
def _days(year: bytes, month: bytes, day: bytes) -> int:
    years = int(year)
    if 0 <= years < 100:
        years += 1900 if years >= 80 else 2000
    if not (1980 <= years < 2200 and len(month) < 4 and len(day) < 4):
        raise ValueError("no such date")
    return calendar_ns(years, int(month), int(day)) // DAY_NS


def to_gps_ns(time_ns: int, time_system: str, leap_s: int | None = None) -> int:
    if time_system in _BEHIND_GPS_NS:
        return time_ns + _BEHIND_GPS_NS[time_system]
    return utc_to_gps_ns(time_ns, leap_s)
