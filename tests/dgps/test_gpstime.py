from datetime import date

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dgps import gpstime
from dgps.gpstime import HOUR_NS, SECOND_NS, WEEK_NS, calendar_ns


def test_the_second_rollover_of_the_week_number():
    assert calendar_ns(2019, 4, 7) == 2048 * WEEK_NS


def test_a_tag_keeps_all_seven_decimals():
    assert calendar_ns(2024, 4, 1, 8, 31, 16.4427602) % SECOND_NS == 442_760_200


@pytest.mark.parametrize(("year", "leap_s"), [(1980, 0), (2002, 13), (2010, 15), (2026, 18)])
def test_leap_seconds(year, leap_s):
    assert gpstime.leap_seconds(calendar_ns(year, 6, 1)) == leap_s


def test_a_leap_second_takes_effect_at_utc_midnight():
    midnight_ns = calendar_ns(2017, 1, 1)
    assert gpstime.utc_to_gps_ns(midnight_ns) == midnight_ns + 18 * SECOND_NS
    assert gpstime.utc_to_gps_ns(midnight_ns - SECOND_NS) == midnight_ns + 16 * SECOND_NS
    assert gpstime.gps_to_utc_ns(midnight_ns + 18 * SECOND_NS) == midnight_ns


def test_unix_time():
    assert gpstime.unix_to_gps_ns(315_964_800) == 0
    assert gpstime.describe(gpstime.noon_ns(date(2021, 1, 1))) == "2021-01-01 12:00:00"


@given(st.integers(0, 3000 * WEEK_NS), st.floats(-0.49, 0.49), st.sampled_from([HOUR_NS, WEEK_NS]))
def test_a_time_within_its_period_resolves_to_the_nearest(time_ns, share, period_ns):
    near_ns = time_ns + round(share * period_ns)
    assert gpstime.resolve_ns(time_ns % period_ns, period_ns, near_ns) == time_ns
