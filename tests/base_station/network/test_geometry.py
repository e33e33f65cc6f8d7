"""The stations' weights at a place, and the places that rovers share."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from base_station.network.places import Places
from base_station.network.weights import weights
from tests.base_station.network.support import CENTRE, STATIONS

STATIONS_M = np.array([each.ecef_m for each in STATIONS])
KM = st.integers(-1500, 1500)


def at_km(*places):
    return np.array(
        [CENTRE.neighbour("", 1e3 * east, 1e3 * north).ecef_m for east, north in places]
    )


@given(st.lists(st.tuples(KM, KM), min_size=1, max_size=12), KM, KM)
def test_weights_never_extrapolate_in_any_network(stations, east, north):
    share = weights(at_km((east, north)), at_km(*stations, stations[0]))
    assert share.min() >= 0 and share.sum() == pytest.approx(1)


def test_inside_the_network_a_gradient_cancels():
    place_m = at_km((20, -10))
    left_m = np.linalg.norm(weights(place_m, STATIONS_M) @ STATIONS_M - place_m)
    assert left_m < 0.15 * np.linalg.norm(STATIONS_M - place_m, axis=1).min()


def test_outside_it_the_weight_passes_gently_to_the_nearest_station():
    share = weights(at_km(*((km, -km / 4) for km in range(0, 1500, 5))), STATIONS_M)
    assert np.abs(np.diff(share, axis=0)).max() < 0.04
    assert share[0].max() < 0.35 and share[-1, 3] > 0.99


def test_rovers_share_a_station_only_if_near_and_level():
    places = Places()
    places.move("first", 52.0, 5.0, 40)
    places.move("beside", 52.004, 5.004, 60)
    places.move("above", 52.0, 5.0, 400)
    places.move("away", 52.03, 5.0, 40)
    assert [each.rovers for each in places.all()] == [{"first", "beside"}, {"above"}, {"away"}]


def test_a_rover_keeps_its_station_for_ten_kilometres():
    places = Places()
    numbers = []
    for lat_deg in (52.0, 52.08, 52.1, 52.02):
        places.move("car", lat_deg, 5.0, 0)
        numbers += [each.number for each in places.all()]
    assert numbers == [0, 0, 1, 1]
    places.leave("car")
    assert not places.all()


@given(st.floats(-90, 90), st.floats(-180, 180), st.floats(allow_infinity=False))
def test_any_gga_gives_a_station_on_the_earth(lat_deg, lon_deg, height_m):
    places = Places()
    places.move("rover", lat_deg, lon_deg, height_m)
    first = places.all()
    places.move("rover", lat_deg, lon_deg, height_m)
    assert places.all() == first and 6.3e6 < np.linalg.norm(first[0].ecef_m) < 6.4e6
