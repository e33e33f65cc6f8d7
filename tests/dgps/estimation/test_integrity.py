from dataclasses import replace
from functools import cache
from itertools import pairwise

import numpy as np
import pytest

from dgps.estimation.corrections.base import Base
from dgps.estimation.integrity import FAULT_HOLD_S, BaseCheck, Monitor, TimeTagCheck, contradiction
from dgps.estimation.model import at_transmission
from dgps.estimation.options import Options
from dgps.estimation.signal_grid import arrange
from dgps.geodesy import describe_position, ecef_to_geodetic, enu_to_ecef_m, geodetic_to_ecef_m
from dgps.gpstime import SECOND_NS, describe
from dgps.observations import Observations
from dgps.simulation import Receiver, Sky, simulate
from dgps.solutions import Reason
from tests.bases import IN_VIEW, mare, pair, split, with_range_error
from tests.pairs import BELL, FOREST, GEONET, NAGOYA, ONE_MINUTE, STROMLO

ONE_BAND = Options(systems="G", single_frequency=True)
BOTH = pytest.mark.parametrize("options", [Options(), ONE_BAND], ids=["all", "gps-l1"])
DIRECTIONS = [*np.eye(3), *-np.eye(3), np.ones(3) / 3**0.5, -np.ones(3) / 3**0.5]


def check(navigation, block, ecef_m, options=None):
    corrections = Base(navigation, ecef_m, options).correct(block)
    return Monitor(navigation, ecef_m).check(corrections), corrections.grid.satellites


def station():
    ephemerides, block, ecef_m = mare(120)
    return *split([*ephemerides, block]), ecef_m


@BOTH
@pytest.mark.parametrize("name", [ONE_MINUTE, STROMLO, GEONET, NAGOYA, FOREST, BELL])
def test_a_sound_base_raises_no_alarm_even_at_the_solar_maximum(name, options):
    events, ecef_m = pair(name)
    verdict, _ = check(*split(events), ecef_m, options)
    assert verdict.healthy.all() and verdict.alarm() == ""
    assert verdict.faulty.sum(axis=1).mean() < 0.01


def test_one_band_with_no_ionosphere_model_raises_none_either():
    events, ecef_m = pair(BELL)
    navigation, block = split(events)
    navigation.klobuchar = None
    verdict, _ = check(navigation, block, ecef_m, ONE_BAND)
    assert np.nanmax(verdict.offset_enu_m[:, 2]) > 25
    assert verdict.healthy.all()


@BOTH
def test_30_m_in_any_direction_alarms_within_a_minute_and_blames_no_satellite(options):
    events, ecef_m = pair(NAGOYA)
    navigation, block = split(events)
    for direction in DIRECTIONS:
        stated_m = enu_to_ecef_m(30 * direction, ecef_m)
        verdict, _ = check(navigation, block[:60], stated_m, options)
        assert not verdict.healthy[20:].any() and not verdict.faulty.any()
        assert verdict.offset_enu_m[-1] == pytest.approx(-30 * direction, abs=5)


@pytest.mark.parametrize("east_m", [2e3, 1e5, 3e6])
def test_a_mistyped_position_alarms_at_once_and_says_how_far(east_m):
    navigation, block, ecef_m = station()
    lat_rad, lon_rad, _ = ecef_to_geodetic(enu_to_ecef_m((east_m, 0, 0), ecef_m))
    stated_m = geodetic_to_ecef_m(lat_rad, lon_rad, 100.0)
    verdict, _ = check(navigation, block[:5], stated_m)
    assert not verdict.healthy.any()
    said_m = float(verdict.alarm().split()[5])
    assert said_m == pytest.approx(np.linalg.norm(stated_m - ecef_m), abs=30)


def test_an_antenna_that_is_moved_and_put_back():
    def motion(time_s):
        return np.outer((time_s >= 60) & (time_s < 150), (0, 30.0, 0))

    receiver = Receiver("BASE", motion=motion)
    verdict, _ = check(*split(list(simulate(Sky("GE"), receiver, 220))), receiver.ecef_m)
    unhealthy = np.flatnonzero(~verdict.healthy)
    assert 60 <= unhealthy[0] < 90 and 149 <= unhealthy[-1] < 180
    assert len(unhealthy) == unhealthy[-1] - unhealthy[0] + 1


@BOTH
@pytest.mark.parametrize("error_m", [-40, 40, 3e5])
def test_a_faulty_satellite_is_marked_at_once_and_held_but_raises_no_alarm(error_m, options):
    navigation, block, ecef_m = station()
    block = with_range_error(block, IN_VIEW, error_m, slice(20, 50))
    verdict, satellites = check(navigation, block, ecef_m, options)
    assert verdict.healthy.all()
    assert satellites[verdict.faulty.any(axis=0)].tolist() == [IN_VIEW]
    assert np.flatnonzero(verdict.faulty.any(axis=1)).tolist() == [
        *range(20, 50 + int(FAULT_HOLD_S))
    ]


def test_among_five_satellites_a_fault_is_not_taken_for_a_move():
    navigation, block, ecef_m = station()
    _, satellites = check(navigation, block, ecef_m, ONE_BAND)
    corrections = Base(navigation, ecef_m, ONE_BAND).correct(block)
    highest = satellites[np.argsort(-corrections.view.elevation_rad[0])[:5]]
    block = block.select_rows(np.isin(block.satellite, highest))
    for satellite in highest:
        verdict, kept = check(navigation, with_range_error(block, satellite, 100), ecef_m, ONE_BAND)
        assert verdict.healthy.all()
        assert kept[verdict.faulty.any(axis=0)].tolist() == [satellite]


def test_epoch_by_epoch_gives_the_verdicts_of_one_block():
    navigation, block, ecef_m = station()
    block = with_range_error(block[:70], IN_VIEW, 80, slice(5, 10))
    stated_m = enu_to_ecef_m((20, 0, 0), ecef_m)
    whole, _ = check(navigation, block, stated_m)
    base, monitor = Base(navigation, stated_m), Monitor(navigation, stated_m)
    for n in range(len(block)):
        one = monitor.check(base.correct(block[n : n + 1]))
        assert (one.healthy[0], one.faulty.sum()) == (whole.healthy[n], whole.faulty[n].sum())
        assert one.offset_enu_m[0] == pytest.approx(whole.offset_enu_m[n], abs=1e-3)
    assert whole.healthy.any() and not whole.healthy.all() and whole.faulty.any()


def test_no_satellites_is_no_alarm_and_clears_none():
    navigation, block, ecef_m = station()
    block = block.select_rows((block.epoch >= 5) & (block.epoch < 60))
    assert check(navigation, block, ecef_m)[0].healthy.all()
    assert not check(navigation, block, enu_to_ecef_m((30, 0, 0), ecef_m))[0].healthy[30:].any()


@cache
def simulated(systems="GE", seconds=40):
    receiver = Receiver("BASE")
    return *split(list(simulate(Sky(systems), receiver, seconds))), receiver.ecef_m


def retagged(block, error_s):
    return replace(block, time_ns=block.time_ns + round(error_s * SECOND_NS))


def reasons(check, navigation, block, ecef_m):
    corrections = Base(navigation, ecef_m, smooth_code=False).correct(block)
    return check.check(corrections, ecef_m).tolist()


@pytest.mark.parametrize("east_m", [60, 500, 5000, 3e5])
def test_a_rover_refuses_a_wrong_base_from_its_first_epoch_until_it_is_mended(east_m, caplog):
    navigation, block, ecef_m = simulated()
    stated_m = enu_to_ecef_m((east_m, 0, 0), ecef_m)
    stated_m *= np.linalg.norm(ecef_m) / np.linalg.norm(stated_m)
    check = BaseCheck(navigation, Options())
    assert reasons(check, navigation, block[:10], stated_m) == [Reason.BASE_POSITION_WRONG] * 10
    said_m = float(check.warning.split()[5])
    assert said_m == pytest.approx(np.linalg.norm(stated_m - ecef_m), abs=5 + east_m / 200)
    assert reasons(check, navigation, block[10:], ecef_m) == [Reason.CORRECTED] * 30
    assert check.warning == ""
    begun, moved, ended = caplog.messages
    assert "not used" in begun
    assert describe_position(stated_m) in moved and describe_position(ecef_m) in moved
    assert f"from {describe(block.time_ns[0])} to {describe(block.time_ns[9])}" in ended


def test_a_doubtful_base_is_used_with_a_warning(caplog):
    navigation, block, ecef_m = simulated()
    check = BaseCheck(navigation, Options())
    assert not any(reasons(check, navigation, block, enu_to_ecef_m((13, 0, 0), ecef_m)))
    assert "from its stated position" in check.warning and "may be off" in caplog.text


def test_without_integrity_any_position_serves_and_a_restless_one_fills_no_log(caplog):
    navigation, block, ecef_m = simulated()
    check = BaseCheck(navigation, Options(integrity=False))
    for n in range(20):
        assert reasons(check, navigation, block[n : n + 1], np.add(ecef_m, 500 + n)) == [0]
    assert len(caplog.messages) == 10 and "will not be logged" in caplog.messages[-1]


@pytest.mark.parametrize("systems", ["G", "GE"])
@pytest.mark.parametrize("error_s", [-18, 1, 14, 60])
def test_wrong_time_tags_are_named_with_their_error(error_s, systems):
    navigation, block, ecef_m = simulated(systems)
    block = Observations.concatenate([retagged(block[:5], error_s), block[5:10]])
    grid = arrange(block, Options(), {})
    wrong = TimeTagCheck().check(grid, at_transmission(navigation, grid))
    assert wrong.tolist() == [True] * 5 + [False] * 5
    check = BaseCheck(navigation, Options())
    assert reasons(check, navigation, block[:5], ecef_m) == [Reason.TIME_TAGS_WRONG] * 5
    assert f"{abs(error_s):.1f} s {'ahead' if error_s > 0 else 'behind'}" in check.warning


def test_wild_ranges_are_not_blamed_on_the_time_tags():
    navigation, block, _ = simulated("G")
    satellites = np.unique(block.satellite)
    for first, second in pairwise(satellites):
        wild = with_range_error(with_range_error(block[:3], first, 3e5), second, -900)
        grid = arrange(wild, Options(), {})
        assert not TimeTagCheck().check(grid, at_transmission(navigation, grid)).any()


def test_a_false_lock_on_a_second_signal_bans_no_satellite():
    navigation, block, ecef_m = simulated()
    second = (block.satellite == block.satellite[0]) & (block.signal != block.signal[0])
    assert second.any()
    verdict, _ = check(navigation, replace(block, code_m=block.code_m + 360 * second), ecef_m)
    assert verdict.healthy.all() and not verdict.faulty.any()


def test_a_new_position_can_be_tried_on_one_epoch():
    navigation, block, ecef_m = simulated()
    assert contradiction(navigation, ecef_m, block) == ""
    assert "stated position" in contradiction(navigation, enu_to_ecef_m((0, 15, 0), ecef_m), block)
