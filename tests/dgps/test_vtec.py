from math import factorial

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.polynomial.legendre import Legendre
from numpy.testing import assert_allclose

from dgps import vtec
from dgps.corrections import Vtec, VtecLayer
from dgps.gpstime import HOUR_NS
from tests.receiver_support import only
from tests.rtcm_support import data, decode


@given(st.floats(-1, 1), st.floats(-7, 7), st.integers(0, 16), st.data())
def test_each_term_is_the_specifications(sin_lat, lon_rad, n, draws):
    m, part = draws.draw(st.integers(0, n)), draws.draw(st.integers(0, 1))
    terms = np.zeros((2, n + 1, n + 1))
    terms[part, n, m] = 1
    layer = VtecLayer(height_m=450e3, cosine_tecu=terms[0], sine_tecu=terms[1])
    norm = np.sqrt((2 - (m == 0)) * (2 * n + 1) * factorial(n - m) / factorial(n + m))
    legendre = (1 - sin_lat**2) ** (m / 2) * Legendre.basis(n).deriv(m)(sin_lat)
    ours = vtec.harmonics(np.array(sin_lat), np.array(lon_rad), 16) @ vtec.terms_tecu(layer, 16)
    assert_allclose(ours, norm * legendre * (np.cos, np.sin)[part](m * lon_rad), atol=1e-8)


def test_terms_and_layers_are_each_others_inverse():
    terms = np.arange(25.0)
    assert vtec.terms_tecu(vtec.layer_of(terms, 450e3), 4).tolist() == terms.tolist()


@given(st.floats(0.05, 1.57))
def test_a_ray_to_the_north_pierces_where_the_specification_says(elevation_rad):
    place_m = np.array([[0, vtec.EARTH_RADIUS_M, 0]])
    toward = np.array([[[0, np.cos(elevation_rad), np.sin(elevation_rad)]]])
    sin_lat, lon_rad, m_per_tecu = vtec.pierce(place_m, toward, 20 * HOUR_NS, 450e3)
    central_rad = np.pi / 2 - elevation_rad - np.arcsin(np.cos(elevation_rad) * 6370 / 6820)
    assert_allclose(sin_lat, np.sin(central_rad), atol=1e-9)
    assert_allclose(lon_rad, np.pi)  # 02:00 at 90° east
    assert_allclose(m_per_tecu, 0.16237 / np.sin(elevation_rad + central_rad), 1e-4)


def test_a_real_services_model_peaks_in_the_tropical_afternoon():
    (model,) = only(Vtec, decode(data("streams/pygpsdata-NTRIP-4076.log")))
    lat_deg, lon_deg = (each.ravel() for each in np.mgrid[-85:86:5, 0:360:5])
    lon_rad = np.radians(lon_deg) + vtec.sun_turn_rad(model.time_ns)
    functions = vtec.harmonics(np.sin(np.radians(lat_deg)), lon_rad, 12)
    tecu = functions @ vtec.terms_tecu(model.layers[0], 12)
    peak = np.argmax(tecu)
    assert (
        abs(lat_deg[peak]) <= 30 and 12 < (model.time_ns / HOUR_NS + lon_deg[peak] / 15) % 24 < 18
    )
    assert tecu.min() > -5 and 50 < tecu[peak] < 150
