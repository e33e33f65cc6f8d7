"""GPS time as integer nanoseconds since 1980-01-06, and every assumption about other scales.

Float seconds since 1980 step by 238 ns, so subtract first and convert after. Other time scales
are converted at the edges, in the codecs; inside, every `_ns` is GPS time.
"""

from bisect import bisect_right
from datetime import date, datetime, timedelta

SECOND_NS = 10**9
MILLISECOND_NS = 10**6
HOUR_NS = 3600 * SECOND_NS
DAY_NS = 24 * HOUR_NS
WEEK_NS = 7 * DAY_NS

GPS_EPOCH = datetime(1980, 1, 6)
BEIDOU_BEHIND_GPS_NS = 14 * SECOND_NS
BEIDOU_FIRST_WEEK = 1356
GALILEO_FIRST_WEEK = 1024
MOSCOW_AHEAD_OF_UTC_NS = 3 * HOUR_NS
ERA_WEEKS = 1024  # GPS broadcasts its week in ten bits

_SLOW_HINT_WEEKS = 52


def calendar_ns(
    year: int, month: int, day: int, hour: int = 0, minute: int = 0, second: float = 0
) -> int:
    """A calendar reading as nanoseconds, on whatever scale the reading is."""
    days = (date(year, month, day) - GPS_EPOCH.date()).days
    return days * DAY_NS + (hour * 60 + minute) * 60 * SECOND_NS + round(second * SECOND_NS)


def calendar(time_ns: int) -> datetime:
    """The calendar reading, to the microsecond, with no change of scale."""
    return GPS_EPOCH + timedelta(microseconds=(int(time_ns) + 500) // 1000)


def describe(time_ns: int) -> str:
    """An instant for a message."""
    return f"{calendar(time_ns + SECOND_NS // 2):%Y-%m-%d %H:%M:%S}"


# IERS Bulletin C: the months that began just after a leap second.
_LEAP_MONTHS = (
    (1981, 7), (1982, 7), (1983, 7), (1985, 7), (1988, 1), (1990, 1), (1991, 1), (1992, 7),
    (1993, 7), (1994, 7), (1996, 1), (1997, 7), (1999, 1), (2006, 1), (2009, 1), (2012, 7),
    (2015, 7), (2017, 1),
)  # fmt: skip
_LEAPS_UTC_NS = [calendar_ns(year, month, 1) for year, month in _LEAP_MONTHS]
_LEAPS_GPS_NS = [utc_ns + n * SECOND_NS for n, utc_ns in enumerate(_LEAPS_UTC_NS, 1)]


def leap_seconds(gps_ns: int) -> int:
    """GPS time minus UTC by the built-in table. Prefer a value from the data."""
    return bisect_right(_LEAPS_GPS_NS, gps_ns)


def gps_to_utc_ns(gps_ns: int, leap_s: int | None = None) -> int:
    return gps_ns - (leap_seconds(gps_ns) if leap_s is None else leap_s) * SECOND_NS


def utc_to_gps_ns(utc_ns: int, leap_s: int | None = None) -> int:
    return utc_ns + (bisect_right(_LEAPS_UTC_NS, utc_ns) if leap_s is None else leap_s) * SECOND_NS


def unix_to_gps_ns(unix_s: float) -> int:
    return utc_to_gps_ns(round(unix_s * SECOND_NS) + calendar_ns(1970, 1, 1))


def noon_ns(day: date) -> int:
    """The hint that a date gives: the instant nearest to all of that day."""
    return calendar_ns(day.year, day.month, day.day, 12)


def resolve_ns(within_period_ns: int, period_ns: int, near_ns: int) -> int:
    """The instant with this time of hour, day or week that lies closest to a known time."""
    return near_ns + (within_period_ns - near_ns + period_ns // 2) % period_ns - period_ns // 2


def latest_week(ten_bits: int, near_ns: int) -> int:
    """Recordings are of the past, but the clock of a host with no battery may be months slow."""
    latest = max(near_ns // WEEK_NS + _SLOW_HINT_WEEKS, ERA_WEEKS - 1)
    return latest - (latest - ten_bits) % ERA_WEEKS
