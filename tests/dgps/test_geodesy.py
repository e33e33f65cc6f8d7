import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pynmeagps import llh2ecef

from dgps import geodesy
from dgps.errors import ConfigError

places = st.tuples(st.floats(-90, 90), st.floats(-180, 180), st.floats(-500, 20_000))


@given(places)
def test_geodetic_to_ecef_agrees_with_pynmeagps_and_comes_back(place):
    lat_deg, lon_deg, height_m = place
    ecef_m = geodesy.geodetic_to_ecef_m(np.radians(lat_deg), np.radians(lon_deg), height_m)
    assert ecef_m == pytest.approx(llh2ecef(*place), abs=1e-4)
    back_m = geodesy.geodetic_to_ecef_m(*geodesy.ecef_to_geodetic(ecef_m))
    assert back_m == pytest.approx(ecef_m, abs=1e-5)


def test_east_north_and_up_on_the_equator():
    origin_m = np.array([geodesy.SEMI_MAJOR_AXIS_M, 0, 0])
    moved_m = origin_m + np.array([3, 1, 2])
    assert geodesy.ecef_to_enu_m(moved_m, origin_m) == pytest.approx([1, 2, 3])
    assert geodesy.enu_to_ecef_m([1, 2, 3], origin_m) == pytest.approx(moved_m)


@pytest.mark.parametrize("ecef_m", [(0, 0, 0), (52.0, 4.4, 75.0), (39246872, 301133, 5001911)])
def test_a_position_off_the_earth_is_refused(ecef_m):
    with pytest.raises(ConfigError, match="the Earth's surface"):
        geodesy.check_station_position(ecef_m, "--base-ecef")
