"""The order and pace of a live rover, with the wall time in the test's hands."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dgps.estimation.merging import solve_in_step
from dgps.estimation.options import Options
from dgps.estimation.rover import Rover
from dgps.gpstime import DAY_NS, HOUR_NS, SECOND_NS, WEEK_NS
from dgps.navigation import Navigation
from dgps.observations import Observations, Station
from dgps.simulation import Receiver, Sky, simulate
from dgps.solutions import Mode, Reason, Solutions
from rover.live import queues
from rover.live.pipeline import Pipeline

BASE = Receiver("BASE")
ROVER = BASE.neighbour("ROVER", east_m=2000)
WAIT_S = 0.5


@cache
def stream(receiver, duration_s=40, interval_s=1):
    """What precedes the epochs, and the epochs one by one."""
    events = list(simulate(Sky(), receiver, duration_s, interval_s))
    blocks = [event for event in events if isinstance(event, Observations)]
    head = [event for event in events if not isinstance(event, Observations)]
    return head, [block[at : at + 1] for block in blocks for at in range(len(block))]


def later(block, by_ns):
    return replace(block, time_ns=block.time_ns + by_ns)


class Rig:
    def __init__(self, *, told=True, max_age_s=60, **keywords):
        self.blocks, self.navigation = [], Navigation()
        options = Options(max_age_s=max_age_s)
        self.pipeline = Pipeline(self.navigation, options, self._keep, wait_s=WAIT_S, **keywords)
        (head, self.base), self.own = stream(BASE), stream(ROVER)[1]
        if told:
            self.pipeline.hear_base(head, 0)

    def _keep(self, _, fixes):
        self.blocks.append(fixes)

    @property
    def fixes(self):
        return Solutions.concatenate(self.blocks)

    def at(self, now_s, own=(), base=()):
        """How many epochs are solved by then."""
        self.pipeline.hear_receiver(list(own), now_s)
        self.pipeline.hear_base(list(base), now_s)
        self.pipeline.solve(now_s)
        return sum(map(len, self.blocks))

    def in_step(self, epochs):
        for epoch in epochs:
            self.at(epoch, [self.own[epoch]], [self.base[epoch]])


def test_an_epoch_waits_for_the_bases_and_no_longer():
    rig = Rig()
    rig.in_step(range(3))
    assert rig.at(3.0, own=[rig.own[3]]) == 3
    assert rig.at(3.2, base=[rig.base[3]]) == 4
    assert rig.fixes.age_s.tolist() == [0, 0, 0, 0]


def test_a_dead_link_costs_one_wait_and_a_mended_one_is_waited_for_again():
    rig = Rig()
    rig.in_step(range(3))
    assert [rig.at(3, own=[rig.own[3]]), rig.at(3.45), rig.at(3.5)] == [3, 3, 4]
    assert [rig.at(epoch, own=[rig.own[epoch]]) for epoch in (4, 5)] == [5, 6]
    rig.at(5.1, base=[rig.base[5]])
    assert [rig.at(6, own=[rig.own[6]]), rig.at(6.1, base=[rig.base[6]])] == [6, 7]


def test_a_link_that_is_always_late_adds_no_delay_and_ages_out():
    rig = Rig(max_age_s=5)
    rig.at(0, own=[rig.own[0]])
    rig.at(0.6)
    for epoch in range(1, 20):
        lag = 3 if epoch < 10 else 8
        base = [rig.base[epoch - lag]] if epoch - lag >= (0 if epoch < 10 else 7) else []
        assert rig.at(epoch, own=[rig.own[epoch]], base=base) == epoch + 1
    assert rig.fixes.age_s[9] == 3 and rig.fixes.reason[-1] == Reason.CORRECTIONS_TOO_OLD


def test_nothing_waits_between_the_epochs_of_a_slower_base():
    rig = Rig()
    for epoch in range(20):
        solved = rig.at(epoch, own=[rig.own[epoch]])
        assert epoch < 6 or solved == epoch + (epoch % 5 > 0)
        rig.at(epoch + 0.1, base=[rig.base[epoch]] * (epoch % 5 == 0))


def test_a_backlog_is_one_block():
    rig = Rig()
    rig.at(0, rig.own, rig.base)
    assert list(map(len, rig.blocks)) == [40]


@settings(max_examples=8)
@given(st.randoms(use_true_random=True))
def test_any_order_of_arrival_gives_the_fixes_of_the_batch(random):
    (head, base), own = stream(BASE), stream(ROVER)[1][:16]
    from_base = head[:2]
    for epoch, block in enumerate(base[:16]):  # ephemerides trickle in
        from_base += [block, *head[2 + 4 * epoch : 6 + 4 * epoch]]
    rover = Rover(Navigation())
    batch = Solutions.concatenate(list(solve_in_step(rover, own, from_base)))
    rig = Rig(told=False)
    while own or from_base:
        ours, theirs = random.randint(0, 3), random.randint(0, 9)
        rig.at(0, own[:ours], from_base[:theirs])
        own, from_base = own[ours:], from_base[theirs:]
    assert set(batch.mode) == {Mode.NONE, Mode.DGPS}
    assert rig.fixes.used.sum(axis=1).tolist() == batch.used.sum(axis=1).tolist()
    np.testing.assert_allclose(rig.fixes.ecef_m, batch.ecef_m, atol=1e-4, rtol=0)


def test_a_silent_receiver_bounds_the_queue_and_loses_no_ephemeris(monkeypatch):
    monkeypatch.setattr(queues, "MAX_QUEUED_ROWS", 300)
    rig = Rig()
    for block in rig.base:
        rig.at(0, base=[block])
    rig.at(0, own=[rig.own[0], rig.own[-1]])
    assert rig.fixes.mode.tolist() == [Mode.SINGLE, Mode.DGPS]


@pytest.mark.parametrize("silent", [False, True])
def test_ephemerides_expire_by_either_clock(silent, monkeypatch):
    monkeypatch.setattr(queues, "MAX_QUEUED_ROWS", 300 if silent else 10**6)
    rig = Rig()
    for step in range(30):
        block = later(rig.base[0], DAY_NS + step * 300 * SECOND_NS)
        rig.at(step, own=[block] * (not silent), base=[block])
    assert not len(rig.navigation.broadcast)


@pytest.mark.parametrize("jump_ns", [DAY_NS, -DAY_NS, 40 * SECOND_NS])
@pytest.mark.parametrize("side", ["own", "base"])
def test_one_wild_time_tag_does_no_lasting_harm(side, jump_ns):
    rig = Rig()
    rig.in_step(range(4))
    rig.at(4, **{side: [later(getattr(rig, side)[4], jump_ns)]})
    rig.in_step(range(5, 9))
    assert rig.fixes.mode[-3:].tolist() == [Mode.DGPS] * 3 and rig.fixes.age_s[-1] == 0
    assert np.linalg.norm(rig.fixes.ecef_m[-1] - ROVER.ecef_m) < 3


def test_a_recording_that_starts_over_gives_the_same_fixes_and_a_repeat_gives_none():
    rig = Rig()
    rig.in_step([0, 1, 2, 3, 0, 1, 2, 3])
    assert rig.at(9, own=[rig.own[3]]) == rig.at(10) == 8
    np.testing.assert_allclose(rig.fixes.ecef_m[:4], rig.fixes.ecef_m[4:], atol=1e-4, rtol=0)


def test_epochs_from_before_the_week_was_told_are_moved_into_it():
    rig = Rig(dated=False)
    rig.at(0, own=[later(rig.own[0], 50 * WEEK_NS)], base=[later(rig.base[0], 50 * WEEK_NS)])
    rig.in_step([1, 2])
    assert np.diff(rig.fixes.time_ns).tolist() == [SECOND_NS] * 2
    assert rig.fixes.mode.tolist() == [Mode.DGPS] * 3


def test_a_position_off_the_earth_is_one_warning(caplog):
    rig = Rig()
    for epoch in range(3):
        rig.at(epoch, base=[Station(station_id=1, antenna_ecef_m=(52.0, 4.0, 30.0))])
        rig.in_step([epoch])
    assert rig.fixes.mode.tolist() == [Mode.SINGLE] * 3
    assert caplog.text.count("below the Earth's surface") == 1


def test_another_station_is_used_with_its_own_position():
    rig, other = Rig(), BASE.neighbour("OTHER", north_m=5000, clock_m=900.0, station_id=2)
    rig.in_step(range(10))
    rig.base = stream(other)[1]
    rig.at(10, base=[other.station])
    rig.in_step(range(10, 15))
    assert rig.fixes.station_id.tolist() == [0] * 10 + [2] * 5
    assert np.linalg.norm(rig.fixes.ecef_m - ROVER.ecef_m, axis=1).max() < 3


def test_a_base_an_hour_ahead_is_never_used():
    rig = Rig()
    rig.at(0, rig.own[:3], [later(block, HOUR_NS) for block in rig.base[:3]])
    assert rig.fixes.mode.tolist() == [Mode.SINGLE] * 3
