import numpy as np
import pytest

from dgps.estimation.corrections.base import Base
from dgps.estimation.integrity import FAULT_HOLD_S, Monitor
from dgps.estimation.options import Options
from dgps.geodesy import enu_to_ecef_m
from dgps.simulation import Receiver, Sky, simulate
from tests.bases import STROMLO, pair, split, with_range_error

ONE_BAND = Options(systems="G", single_frequency=True)
BOTH = pytest.mark.parametrize("options", [Options(), ONE_BAND], ids=["all", "gps-l1"])
DIRECTIONS = [*np.eye(3), *-np.eye(3), np.ones(3) / 3**0.5, -np.ones(3) / 3**0.5]


def check(navigation, block, ecef_m, options=None):
    corrections = Base(navigation, ecef_m, options).correct(block)
    return Monitor(navigation, ecef_m).check(corrections), corrections.grid.satellites


def stromlo():
    events, ecef_m = pair(STROMLO)
    navigation, block = split(events)
    return navigation, block[200:320], ecef_m


@BOTH
@pytest.mark.parametrize(
    "name", [STROMLO, "geonet_3km", "nagoya_mosaic_1m", "rosalia_forest_560m", "bell_ebre_115km"]
)
def test_a_sound_base_raises_no_alarm_even_at_the_solar_maximum(name, options):
    events, ecef_m = pair(name)
    verdict, _ = check(*split(events), ecef_m, options)
    assert verdict.healthy.all() and verdict.alarm() == ""
    assert verdict.faulty.sum(axis=1).mean() < 0.01


def test_one_band_with_no_ionosphere_model_raises_none_either():
    events, ecef_m = pair("bell_ebre_115km")
    navigation, block = split(events)
    navigation.klobuchar = None
    verdict, _ = check(navigation, block, ecef_m, ONE_BAND)
    assert np.nanmax(verdict.offset_enu_m[:, 2]) > 25
    assert verdict.healthy.all()


@BOTH
def test_30_m_in_any_direction_alarms_within_a_minute_and_blames_no_satellite(options):
    events, ecef_m = pair("nagoya_mosaic_1m")
    navigation, block = split(events)
    for direction in DIRECTIONS:
        stated_m = enu_to_ecef_m(30 * direction, ecef_m)
        verdict, _ = check(navigation, block[:60], stated_m, options)
        assert not verdict.healthy[20:].any() and not verdict.faulty.any()
        assert verdict.offset_enu_m[-1] == pytest.approx(-30 * direction, abs=5)


@pytest.mark.parametrize("east_m", [2e3, 1e5, 3e6])
def test_p3_a_mistyped_position_alarms_at_once_and_says_how_far(east_m):
    navigation, block, ecef_m = stromlo()
    stated_m = enu_to_ecef_m((east_m, 0, 0), ecef_m)
    stated_m *= np.linalg.norm(ecef_m) / np.linalg.norm(stated_m)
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
    assert 60 <= unhealthy[0] < 90 and 150 <= unhealthy[-1] < 180
    assert len(unhealthy) == unhealthy[-1] - unhealthy[0] + 1


@BOTH
@pytest.mark.parametrize("error_m", [-40, 40, 3e5])
def test_a_faulty_satellite_is_marked_at_once_and_held_but_raises_no_alarm(error_m, options):
    navigation, block, ecef_m = stromlo()
    block = with_range_error(block, 1, error_m, slice(20, 50))
    verdict, satellites = check(navigation, block, ecef_m, options)
    assert verdict.healthy.all()
    assert satellites[verdict.faulty.any(axis=0)].tolist() == [1]
    assert np.flatnonzero(verdict.faulty.any(axis=1)).tolist() == [
        *range(20, 50 + int(FAULT_HOLD_S))
    ]


def test_among_five_satellites_a_fault_is_not_taken_for_a_move():
    navigation, block, ecef_m = stromlo()
    _, satellites = check(navigation, block, ecef_m, ONE_BAND)
    corrections = Base(navigation, ecef_m, ONE_BAND).correct(block)
    highest = satellites[np.argsort(-corrections.view.elevation_rad[0])[:5]]
    block = block.select_rows(np.isin(block.satellite, highest))
    for satellite in highest:
        verdict, kept = check(navigation, with_range_error(block, satellite, 100), ecef_m, ONE_BAND)
        assert verdict.healthy.all()
        assert kept[verdict.faulty.any(axis=0)].tolist() == [satellite]


def test_epoch_by_epoch_gives_the_verdicts_of_one_block():
    navigation, block, ecef_m = stromlo()
    block = with_range_error(block[:70], 1, 80, slice(5, 10))
    stated_m = enu_to_ecef_m((20, 0, 0), ecef_m)
    whole, _ = check(navigation, block, stated_m)
    base, monitor = Base(navigation, stated_m), Monitor(navigation, stated_m)
    for n in range(len(block)):
        one = monitor.check(base.correct(block[n : n + 1]))
        assert (one.healthy[0], one.faulty.sum()) == (whole.healthy[n], whole.faulty[n].sum())
        assert one.offset_enu_m[0] == pytest.approx(whole.offset_enu_m[n], abs=1e-3)
    assert whole.healthy.any() and not whole.healthy.all() and whole.faulty.any()


def test_no_satellites_is_no_alarm_and_clears_none():
    navigation, block, ecef_m = stromlo()
    block = block.select_rows((block.epoch >= 5) & (block.epoch < 60))
    assert check(navigation, block, ecef_m)[0].healthy.all()
    assert not check(navigation, block, enu_to_ecef_m((30, 0, 0), ecef_m))[0].healthy[30:].any()
