from functools import cache

import numpy as np
import pytest

from dgps.errors import ConfigError
from dgps.estimation.corrections.base import Base
from dgps.estimation.site import Antennas, PreciseTerms, antenna_delay_m
from dgps.formats.antex import read_antex
from dgps.formats.lines import Lines
from dgps.geodesy import geodetic_to_ecef_m
from dgps.gpstime import calendar_ns
from dgps.signals import GALILEO, GPS
from dgps.simulation import Receiver, Sky, simulate
from dgps.tides import tide_enu_m
from tests.antex_samples import antenna, antex, line
from tests.bases import split

OFFSETS_MM = {"G01": (10, -20, 60), "G02": (0, 0, 120)}


def patterned():
    """Its variation in millimetres is the zenith angle over 10, and 4 more toward the east."""
    text = line("", "START OF ANTENNA") + line("WAVY            NONE", "TYPE / SERIAL NO")
    text += line("     0.0  90.0  45.0", "ZEN1 / ZEN2 / DZEN") + line(
        "   G01", "START OF FREQUENCY"
    )
    text += line(3 * "      0.00", "NORTH / EAST / UP") + "   NOAZI" + 3 * "   99.00" + "\n"
    for azimuth in range(0, 361, 90):
        row = azimuth, *(np.array([0, 4.5, 9]) + 4 * (azimuth == 90))
        text += "".join(f"{each:8.1f}" for each in row) + "\n"
    return text + line("   G01", "END OF FREQUENCY") + line("", "END OF ANTENNA")


@cache
def catalogue():
    names = "TRM59800.00     NONE", "TRM59800.00     SCIS", "LEIAR25.R3      NONE"
    text = antex(*(antenna("", OFFSETS_MM, name=name) for name in names), patterned())
    return read_antex(Lines([text.encode()], "test.atx"))


@cache
def seen():
    receiver = Receiver("BASE")
    navigation, block = split(list(simulate(Sky("GE"), receiver, 12)))
    return navigation, block, receiver.ecef_m


def corrections(epochs=slice(None)):
    navigation, block, ecef_m = seen()
    return Base(navigation, ecef_m).correct(block[epochs])


def test_an_offset_shortens_the_ranges_toward_it_and_the_nearest_frequency_serves():
    found = corrections()
    delay_m = antenna_delay_m(catalogue().receiver("trm59800.00 scis"), found.grid, found.view)
    for system in GPS, GALILEO:  # E1 is L1, and E5a lies nearest to L2
        columns = found.grid.system == system
        toward = found.view.toward_enu[:, columns]
        np.testing.assert_allclose(delay_m[:, columns, 0], 0.0008 - toward @ (-0.02, 0.01, 0.06))
        np.testing.assert_allclose(delay_m[:, columns, 1], 0.0008 - 0.12 * toward[..., 2])


def test_a_pattern_is_interpolated_in_azimuth_and_zenith_angle():
    azimuth_deg, zenith_deg = np.array([(0, 20), (90, 60), (-315, 45), (359.9, 95)]).T
    found_m = catalogue().receiver("WAVY").variation_m(np.array(0), azimuth_deg, zenith_deg)
    np.testing.assert_allclose(found_m, [0.002, 0.010, 0.0065, 0.009])


def test_an_uncalibrated_radome_falls_back_and_one_model_alone_is_said(caplog):
    antennas = Antennas(catalogue())
    for _ in range(2):
        antennas.hear("rover", "LEIAR25.R3      LEIT")
        antennas.hear("base", "ADVNULLANTENNA")
        antennas.note_use(with_base=True)
    assert antennas.rover.name == "LEIAR25.R3 NONE" and antennas.base is None
    fallback, alone = caplog.messages
    assert "'LEIAR25.R3 NONE' serves" in fallback and "--base-antenna" in alone


def test_an_unknown_type_is_named_with_the_nearest(caplog):
    Antennas(catalogue()).hear("base", "TRM59800 SCIS")
    assert "no type 'TRM59800 SCIS' (the nearest are 'TRM59800.00 SCIS'" in caplog.text
    with pytest.raises(ConfigError, match=r"--antenna: .*nearest are 'LEIAR25.R3 NONE'"):
        Antennas(catalogue(), "LEIAR25")
    with pytest.raises(ConfigError, match="give --antex"):
        Antennas(None, base_type="WAVY")


def test_a_given_type_overrules_the_data():
    antennas = Antennas(catalogue(), "wavy")
    antennas.hear("rover", "TRM59800.00     SCIS")
    assert antennas.rover.name == "WAVY NONE"


@pytest.mark.parametrize(
    ("rover", "base", "alike"),
    [
        ("TRM55971.00     NONE", "trm55971.00", True),
        ("TRM55971.00     NONE", "TRM55971.00     TZGD", False),
        ("", " ", False),
        ("Unknown", "Unknown", False),
        ("ADVNULLANTENNA", "ADVNULLANTENNA", False),
    ],
)
def test_antennas_are_alike_only_if_both_name_one_real_type(rover, base, alike):
    antennas = Antennas(None)
    antennas.hear("rover", rover)
    antennas.hear("base", base)
    assert antennas.alike is alike


def test_precise_terms_do_not_depend_on_the_borders_of_blocks():
    def phase_m(terms, epochs):
        found = corrections(epochs)
        ecef_m = np.tile(seen()[2], (len(found.grid.time_ns), 1))
        return terms.delays_m(found.grid, found.states, found.view, ecef_m)[1]

    terms = PreciseTerms(seen()[0])
    parts_m = np.concatenate([phase_m(terms, slice(n, n + 4)) for n in (0, 4, 8)])
    np.testing.assert_allclose(parts_m, phase_m(PreciseTerms(seen()[0]), slice(None)), atol=1e-9)
    assert 0.01 < abs(parts_m).max() < 0.5 and abs(np.diff(parts_m, axis=0)).max() < 1e-3


@pytest.mark.parametrize(
    ("lat_deg", "lon_deg", "year", "enu_m"),
    [  # from D. Milbert's `solid`, which follows the IERS's own routine
        (50.8, 4.36, 2011, (0.0254, -0.0279, 0.0125)),
        (-35.3, 149.0, 2018, (-0.0116, 0.0109, -0.0978)),
        (18.4, -69.9, 2026, (-0.0228, -0.0272, 0.0134)),
    ],
)
def test_the_tide_agrees_with_an_outside_program(lat_deg, lon_deg, year, enu_m):
    ecef_m = geodetic_to_ecef_m(*np.radians([lat_deg, lon_deg]), 0.0)
    time_ns = np.array([calendar_ns(year, 10, 5, 4, 0, 17)])
    np.testing.assert_allclose(tide_enu_m(ecef_m[None], time_ns)[0], enu_m, atol=0.002)
