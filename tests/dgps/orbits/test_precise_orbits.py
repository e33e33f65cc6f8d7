from dataclasses import replace

import numpy as np
import pytest

from dgps.batch import BatchSettings, solve_files
from dgps.files.navigation import load_navigation
from dgps.files.precise import load_precise, read_precise
from dgps.gpstime import SECOND_NS, calendar_ns
from dgps.orbits.antenna import antenna_offset_ecef_m, toward_sun
from dgps.orbits.precise import PreciseOrbits
from dgps.settings.shared import OrbitSettings, Systems
from dgps.signals import SPEED_OF_LIGHT_M_PER_S, satellite_id
from tests.support import case


@pytest.fixture(scope="module")
def days():
    folder, facts = case("time/brus_cagz_2011")
    return [read_precise(folder / name) for name in facts["sp3"] + facts["clk"]]


def states(tables, time_ns):
    return PreciseOrbits(tables).states(np.arange(1, 24), np.full(23, time_ns))


def test_a_days_file_reaches_to_midnight_and_no_further(days):
    end_ns = int(days[1].time_ns[-1]) + 870 * SECOND_NS
    alone, whole = states(days[1:2], end_ns), states(days[:3], end_ns)
    error_m = np.linalg.norm(alone.position_m - whole.position_m, axis=1)
    assert np.sqrt(np.mean(error_m**2)) < 1
    assert (alone.sigma_m > whole.sigma_m + 0.9).all()
    assert np.isnan(states(days[1:2], end_ns + 60 * SECOND_NS).clock_s).all()


def test_a_missing_record_is_bridged_and_a_gap_is_not(days):
    time_ns, position_m = days[1].time_ns, days[1].position_m.copy()
    position_m[40, 0] = position_m[36:45, 1] = np.nan
    holed = states([replace(days[1], position_m=position_m)], time_ns[40]).position_m
    assert np.linalg.norm(holed[0] - days[1].position_m[40, 0]) < 0.05
    assert np.isnan(holed[1]).all()
    np.testing.assert_allclose(holed[2], days[1].position_m[40, 2], rtol=0, atol=1e-6)


def test_a_clock_file_replaces_the_coarser_clocks(days):
    time_ns = days[3].time_ns[100]  # between two epochs of the orbit file
    change_s = states(days[1::2], time_ns).clock_s - states(days[1:2], time_ns).clock_s
    line_s = (2 * days[1].clock_s[33, :23] + days[1].clock_s[34, :23]) / 3
    np.testing.assert_allclose(change_s, days[3].clock_s[100, :23] - line_s, atol=2e-12)


def test_another_centres_clocks_are_moved_to_the_first_ones_time(days):
    clock_s = days[1].clock_s.copy()
    clock_s[:, 0] = np.nan
    mixed = [replace(days[1], clock_s=clock_s), replace(days[1], clock_s=days[1].clock_s + 1e-7)]
    time_ns = days[1].time_ns[10]
    expected_s = states(days[1:2], time_ns).clock_s
    np.testing.assert_allclose(states(mixed, time_ns).clock_s, expected_s, rtol=0, atol=1e-14)


def test_the_sun_at_the_june_solstice():
    # At noon UTC it is 0.5° east of Greenwich: the equation of time is −1.9 min.
    x, y, z = toward_sun(np.array([calendar_ns(2020, 6, 21, 12, 0, 18)]))[0]
    np.testing.assert_allclose(
        np.degrees([np.arcsin(z), np.arctan2(y, x)]), (23.44, 0.48), atol=0.03
    )


def test_z_points_to_the_earth_and_x_to_the_sunlit_side():
    noon_ns = np.array([calendar_ns(2020, 3, 20, 12, 7)])  # the Sun is on the x axis
    offset_m = antenna_offset_ecef_m(np.array([[1.0, 0, 2]]), np.array([[0, 0, 26e6]]), noon_ns)
    np.testing.assert_allclose(offset_m[0], (1, 0, -2), atol=0.01)


def test_precise_and_broadcast_ranges_agree_on_every_band():
    folder, facts = case("orbits/2020")
    files = {"nav": (folder / facts["nav"][0],), "sp3": (folder / facts["sp3"][1],)}
    navigation = load_navigation(OrbitSettings(**files, systems=Systems("GEC")))
    satellite = load_precise(files["sp3"]).satellites
    at_ns = np.full(len(satellite), calendar_ns(2020, 6, 25, 12, 30))
    ranges_m = [
        np.linalg.norm(each.position_m, axis=1)[:, None]
        - SPEED_OF_LIGHT_M_PER_S * (each.clock_s[:, None] - each.group_delay_s[:, :2])
        for each in (
            navigation.states(satellite, at_ns),
            navigation.broadcast.states(satellite, at_ns),
        )
    ]
    for system in (0, 2, 3):
        difference_m = (ranges_m[0] - ranges_m[1])[satellite // 100 == system]
        spread_m = np.nanmedian(np.abs(difference_m - np.nanmedian(difference_m)))
        assert spread_m < 0.3, system


def test_a_system_that_the_products_lack_keeps_its_broadcast_but_a_lone_satellite_does_not(caplog):
    folder, facts = case("orbits/2020")
    files = {"nav": (folder / facts["nav"][0],), "sp3": (folder / facts["sp3"][0],)}
    with caplog.at_level("INFO", "dgps"):
        navigation = load_navigation(OrbitSettings(**files, systems=Systems("GC")))
    assert "broadcast orbits serve for BeiDou" in caplog.text
    satellite = np.array([*map(satellite_id, ("G04", "C05"))])
    at_ns = np.full(2, calendar_ns(2020, 6, 25, 10))
    ours, told = (
        each.states(satellite, at_ns).clock_s for each in (navigation, navigation.broadcast)
    )
    assert np.isfinite(told).all()
    np.testing.assert_array_equal(ours, [np.nan, told[1]])
    # A rover that names the issues of a base with the same files must get the base's orbits.
    satellite[0] = satellite_id("G05")
    at_base = navigation.states(satellite, at_ns)
    at_rover = navigation.states(satellite, at_ns, at_base.iod)
    assert at_rover.position_m.tolist() == at_base.position_m.tolist()


@pytest.fixture(scope="module")
def europe():
    folder, facts = case("networks/europe_2016")
    stations = facts["stations"]

    def rms_m(*kinds, base=None):
        files = {kind: tuple(folder / name for name in facts[kind]) for kind in kinds}
        if base:
            files |= {"base": (folder / stations[base]["file"],)}
            files |= {"base_ecef": tuple(stations[base]["ecef"])}
        rover = (folder / stations["BRUX"]["file"],)
        blocks = solve_files(BatchSettings(rover=rover, systems=Systems("G"), **files))
        error_m = np.concatenate([block.ecef_m for block in blocks]) - stations["BRUX"]["ecef"]
        return np.sqrt(np.mean(np.sum(error_m**2, axis=1)))  # NaN if an epoch is unsolved

    return rms_m


def test_precise_products_beat_the_broadcast_standalone(europe):
    broadcast_m = europe("nav")
    assert europe("nav", "sp3") < 0.75 * broadcast_m
    assert europe("sp3") < broadcast_m


def test_precise_products_serve_a_base_and_rover_without_ephemerides(europe):
    assert europe("sp3", base="ZIMJ") < 0.5  # RTKLIB: 1.05 m
