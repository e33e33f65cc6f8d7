"""Simulated stations that move, are misplaced or give a bad range, as the others judge them."""

import re
from dataclasses import replace

import numpy as np
import pytest

from dgps.observations import Station
from tests.base_station.network.support import STATIONS, Simulated
from tests.bases import with_range_error

FIRST = STATIONS[0]


def others_stay(in_use):
    return all(each.all() for name, each in in_use.items() if name != FIRST.name)


def test_sound_stations_are_all_used():
    network = Simulated()
    assert all(each.all() for each in network.in_use().values())
    assert not any(map(network.master.fault, range(len(STATIONS))))


@pytest.mark.parametrize(
    ("count", "east_m", "up_m"),
    [(5, 4, 0), (5, 20, 0), (5, 0, 47), (3, 20, 0), (2, 20, 0), (1, 100, 0)],
)
def test_a_misplaced_station_is_never_used_and_its_offset_is_told(count, east_m, up_m, caplog):
    said = {FIRST.name: FIRST.neighbour("", east_m, up_m=up_m).ecef_m}
    network = Simulated(STATIONS[:count], said)
    in_use = network.in_use()
    assert not in_use[FIRST.name].any() and others_stay(in_use)
    assert network.master.fault(0)[0] == "misplaced"
    offset_m = network.master.checks.offset_enu_m[0]
    assert offset_m == pytest.approx([-east_m, 0, -up_m], abs=1 if count > 1 else 6)
    assert "NE is left out: its position is wrong" in caplog.text
    assert ("too few stations" in caplog.text) == (count <= 3)


def test_a_position_on_another_continent_harms_nobody():
    x_m, y_m, z_m = FIRST.ecef_m
    network = Simulated(said={FIRST.name: (-x_m, y_m, z_m)})
    in_use = network.in_use()
    assert not in_use[FIRST.name].any() and others_stay(in_use) and network.master.fault(0)


def test_two_misplaced_stations_of_five_are_both_found():
    said = {each.name: each.neighbour("", 20).ecef_m for each in (FIRST, STATIONS[2])}
    assert {name for name, each in Simulated(said=said).in_use().items() if each.any()} == {
        each.name for each in STATIONS
    } - said.keys()


def test_a_station_that_moves_is_out_at_once_and_back_after_half_a_minute():
    network = Simulated()
    network.move(FIRST, 40, 80, north_m=5)
    in_use = network.in_use()
    assert np.flatnonzero(~in_use[FIRST.name]).tolist() == list(range(40, 85))
    assert others_stay(in_use)


def test_a_station_that_has_moved_is_named_so():
    network = Simulated()
    network.move(FIRST, 40, north_m=5)
    network.in_use()
    assert network.master.fault(0)[0] == "moved"


def test_one_bad_range_costs_that_range_only():
    network = Simulated()
    epochs = network.epochs[FIRST.name]
    satellite = epochs.satellite[np.argmax(epochs.cn0_dbhz)]
    network.epochs[FIRST.name] = with_range_error(epochs, satellite, 30, slice(50, None))
    block = next(network.blocks())
    code_m = block.code_m[:, :, block.satellites == satellite, 0]
    assert block.in_use.all() and np.isnan(code_m[0, 50:]).all()
    assert not np.isnan(code_m[0, :50]).any() and not np.isnan(code_m[1:]).any()


def test_without_ecef_a_station_waits_for_its_own_position(caplog):
    network = Simulated(said={FIRST.name: None})
    master, blocks = network.master, network.blocks(60)
    master.hear(0, Station(antenna_ecef_m=(1.0, 2.0, 3.0)))
    assert not next(blocks).in_use[0].any() and master.fault(0)[0] == "unplaced"
    master.hear(0, FIRST.station)
    master.hear(1, replace(FIRST.station, name="a stream's word does not outweigh the file's"))
    assert next(blocks).in_use.all() and "using the position that it gives itself" in caplog.text


def shifted(east_m, stations=STATIONS):
    return {each.name: each.neighbour("", east_m).ecef_m for each in stations}


@pytest.mark.parametrize("east_m", [60, 500, 20_000])
def test_a_network_whose_every_station_is_wrong_serves_nothing(east_m):
    network = Simulated(said=shifted(east_m))
    assert not any(each.any() for each in network.in_use().values())
    for station in range(len(STATIONS)):
        state, why = network.master.fault(station)
        assert state == "misplaced"
        assert float(re.search(r"is ([\d.]+) m from", why)[1]) == pytest.approx(east_m, abs=10)


def test_a_wrong_majority_does_not_outvote_the_right_station():
    in_use = Simulated(said=shifted(100, STATIONS[1:])).in_use()
    assert in_use.pop(FIRST.name).all() and not any(each.any() for each in in_use.values())


def test_a_doubtful_error_that_all_share_is_warned_of(caplog):
    network = Simulated(said=shifted(13))
    assert all(each.all() for each in network.in_use().values())
    assert "from its stated position" in network.master.doubt(0) and "`ecef`" in caplog.text


def test_without_integrity_a_local_frame_serves():
    network = Simulated(said={each.name: tuple(np.add(each.ecef_m, 40)) for each in STATIONS})
    network.master.options = replace(network.master.options, integrity=False)
    assert all(each.all() for each in network.in_use().values())
