"""Live stations that are late, silent or wrongly dated. The clock is the test's."""

from dataclasses import replace

import pytest

from base_station.network.gatherer import Gatherer
from base_station.network.master import Grid
from dgps.gpstime import SECOND_NS, WEEK_NS
from tests.rtcm_support import START_NS, simulated

EPOCH = simulated(1)
ALL = {0, 1, 2, 3}


def play(arrivals, duration_s=20):
    """`arrivals` has (wall time, station, its second). Served: (second, stations, delay)."""
    gatherer, served, waiting = Gatherer(4, Grid(1), wait_s=0.5), [], sorted(arrivals)
    for tick in range(20 * duration_s):
        while waiting and waiting[0][0] <= tick / 20:
            now_s, station, second = waiting.pop(0)
            time_ns = EPOCH.time_ns + round(second * SECOND_NS)
            gatherer.add(station, replace(EPOCH, time_ns=time_ns), now_s)
        if taken := gatherer.take(tick / 20):
            served.append(((gatherer.closed_ns - START_NS) // SECOND_NS, set(taken), tick / 20))
    states = [(gatherer.fault(station, duration_s - 0.05) or ("", ""))[0] for station in range(4)]
    return [(second, who, round(at_s - second, 2)) for second, who, at_s in served], states


def steady(stations, seconds=range(20), delay_s=0.0, shift_s=0):
    return [(n + delay_s, station, n + shift_s) for station in stations for n in seconds]


def test_an_epoch_leaves_as_soon_as_the_last_station_has_come():
    served, states = play(steady((0, 1, 2)) + steady([3], delay_s=0.3, shift_s=0.001))
    assert served == [(n, ALL, 0.3) for n in range(20)] and states == [""] * 4


def test_a_silent_station_costs_one_wait_and_comes_back():
    arrivals = steady((0, 1, 2)) + steady([3], [*range(5), *range(15, 20)])
    served, states = play(arrivals)
    assert [who for _, who, _ in served] == [ALL] * 5 + [{0, 1, 2}] * 10 + [ALL] * 5
    assert [second for second, _, delay_s in served if delay_s] == [5] and states == [""] * 4
    assert play(arrivals, 12)[1] == ["", "", "", "silent"]


@pytest.mark.parametrize("delay_s", [0.8, 7.0])
def test_a_late_station_is_named_and_holds_nobody_up(delay_s):
    served, states = play(steady((0, 1, 2)) + steady([3], delay_s=delay_s))
    assert served[1:] == [(n, {0, 1, 2}, 0) for n in range(1, 20)]
    assert states == ["", "", "", "late"]


@pytest.mark.parametrize(("weeks", "state"), [(1, "ahead"), (-1, "late")])
def test_one_wrong_date_does_not_move_the_network(weeks, state):
    served, states = play(steady((0, 1, 2)) + steady([3], shift_s=weeks * WEEK_NS // SECOND_NS))
    assert served[1:] == [(n, {0, 1, 2}, 0) for n in range(1, 20)]
    assert states == ["", "", "", state]


def test_the_last_station_alone_is_served():
    served, states = play(steady([0]) + steady((1, 2, 3), range(5)))
    assert served[-10:] == [(n, {0}, 0) for n in range(10, 20)]
    assert states == ["", "silent", "silent", "silent"]


def test_when_all_go_back_in_time_so_does_the_network():
    served, _ = play(steady(ALL, range(10), shift_s=5000) + steady(ALL, range(10, 20)))
    assert [second for second, *_ in served] == [*range(5000, 5010), *range(11, 20)]


def test_epochs_between_the_networks_are_passed_over():
    served, _ = play(steady(ALL) + steady([0], delay_s=0.5, shift_s=0.5))
    assert served == [(n, ALL, 0) for n in range(20)]
