import pickle
from dataclasses import replace

import numpy as np
import pytest

from dgps.ephemeris import Ephemeris
from dgps.gpstime import HOUR_NS, SECOND_NS
from dgps.orbits.broadcast import BroadcastOrbits
from dgps.signals import SPEED_OF_LIGHT_M_PER_S, satellite_id
from tests.pairs import CARDEDEU, ONE_MINUTE, pair


def first(prefix):
    low, high = satellite_id(f"{prefix[0]}{prefix[1:] or 1}"), satellite_id(f"{prefix[0]}99")
    issues = [e for e in pair(CARDEDEU).nav + pair(ONE_MINUTE).nav if isinstance(e, Ephemeris)]
    found = min((e for e in issues if low <= e.satellite <= high), key=lambda e: e.satellite)
    return replace(found, transmit_ns=None)


def states(issues, *times_ns, iod=None):
    orbits = BroadcastOrbits()
    for issue in issues:
        orbits.add(issue)
    count = len(times_ns)
    wanted = None if iod is None else np.full(count, iod)
    return orbits.states(np.full(count, issues[0].satellite), np.array(times_ns), wanted)


@pytest.mark.parametrize("prefix", ["G", "R", "E", "C05", "C20", "J"])
def test_velocity_and_drift_are_the_slopes_of_position_and_clock(prefix):
    issue = first(prefix)
    at = states([issue], *(issue.toe_ns + (600 + step) * SECOND_NS for step in (-1, 0, 1)))
    slope = (at.position_m[2] - at.position_m[0]) / 2
    assert at.velocity_m_per_s[1] == pytest.approx(slope, abs=1e-4)
    assert at.drift_s_per_s[1] == pytest.approx((at.clock_s[2] - at.clock_s[0]) / 2, abs=1e-15)


def test_the_glonass_path_passes_through_the_state_vector():
    issue = first("R")
    at = states([issue], issue.toe_ns)
    assert at.position_m[0] == pytest.approx(issue.position_m, abs=1e-3)
    assert at.velocity_m_per_s[0] == pytest.approx(issue.velocity_m_per_s, abs=1e-5)


def test_the_nearest_toe_wins_unless_the_base_names_an_issue():
    old = replace(first("G"), iod=1)
    new = replace(old, iod=2, toe_ns=old.toe_ns + 16 * SECOND_NS)
    assert list(states([old, new], old.toe_ns, new.toe_ns).iod) == [1, 2]
    assert list(states([old, new], old.toe_ns, new.toe_ns, iod=1).iod) == [1, 1]
    assert np.isnan(states([old, new], old.toe_ns, iod=3).clock_s).all()


def test_the_old_issue_serves_until_rovers_can_have_the_new_one():
    old = replace(first("G"), iod=1)
    heard_ns = old.toe_ns + HOUR_NS
    new = replace(old, iod=2, toe_ns=heard_ns, transmit_ns=heard_ns)
    times_ns = heard_ns + 80 * SECOND_NS, heard_ns + 100 * SECOND_NS
    assert list(states([old, new], *times_ns).iod) == [1, 2]
    assert list(states([new], *times_ns).iod) == [2, 2]


def test_an_unhealthy_or_expired_issue_gives_no_orbit():
    old = first("G")
    new = replace(old, iod=old.iod + 1, toe_ns=old.toe_ns + 2 * HOUR_NS, health=63)
    assert list(np.isnan(states([old, new], old.toe_ns, new.toe_ns).clock_s)) == [False, True]
    assert np.isnan(states([old], old.toe_ns + 3 * HOUR_NS).clock_s).all()


def test_clock_and_group_delay_come_from_the_same_galileo_message():
    inav = replace(first("E"), message="INAV", af0_s=1e-6, tgd_s=2e-9, tgd2_s=3e-9)
    fnav = replace(inav, message="FNAV", af0_s=2e-6, tgd2_s=0.0)
    both, alone = (states(issues, inav.toe_ns + HOUR_NS // 4) for issues in ([fnav, inav], [fnav]))
    assert alone.clock_s - both.clock_s == pytest.approx(1e-6)
    assert (both.group_delay_s[0, 0], alone.group_delay_s[0, 0]) == (3e-9, 2e-9)


def test_zero_is_a_value_but_a_zeroed_orbit_is_none():
    issue = first("G")
    at = states([replace(issue, cis_rad=0.0, tgd_s=0.0)], issue.toe_ns)
    assert np.linalg.norm(at.position_m) / SPEED_OF_LIGHT_M_PER_S == pytest.approx(
        0.0886, abs=0.002
    )
    assert np.isnan(states([replace(issue, sqrt_a_sqrt_m=0.0)], issue.toe_ns).clock_s).all()


def test_pickled_orbits_make_the_same_choice():
    old = replace(first("G"), iod=1)
    new, orbits = replace(old, iod=2, toe_ns=old.toe_ns + 16 * SECOND_NS), BroadcastOrbits()
    orbits.add(old)
    orbits.add(new)
    orbits.retire(new)
    copy, asked = pickle.loads(pickle.dumps(orbits)), ([old.satellite], [new.toe_ns])
    assert copy.ephemerides == [old, new]
    assert copy.choose(*asked).tolist() == orbits.choose(*asked).tolist() == [1]


def test_expired_issues_are_forgotten():
    issue, orbits = first("G"), BroadcastOrbits()
    orbits.add(issue)
    orbits.forget_before(issue.toe_ns + HOUR_NS)
    assert len(orbits) == 1
    orbits.forget_before(issue.toe_ns + 5 * HOUR_NS)
    assert len(orbits) == 0


@pytest.mark.parametrize("prefix", ["G", "R", "E", "C05", "C20", "J"])
def test_one_epoch_at_a_time_gives_what_a_block_gives_through_a_change_of_issue(prefix):
    old = first(prefix)
    new = replace(old, toe_ns=old.toe_ns + 900 * SECOND_NS, af0_s=old.af0_s + 1e-6)
    times_ns = old.toe_ns + np.arange(400, 500) * SECOND_NS
    block, orbits = states([old, new], *times_ns), BroadcastOrbits()
    orbits.add(old)
    orbits.add(new)
    for index, time_ns in enumerate(times_ns):
        alone = orbits.states(np.array([old.satellite]), np.array([time_ns]))
        assert alone.position_m[0] == pytest.approx(block.position_m[index], abs=2e-7)
        assert alone.clock_s[0] == pytest.approx(block.clock_s[index], abs=1e-14)


def test_beidous_kind_is_told_by_its_ephemeris_and_not_by_its_number():
    geostationary, old, new = first("C05"), first("C06"), first("C20")
    for issue, other in (geostationary, "C30"), (old, "C40"), (new, "C03"):
        here = states([issue], issue.toe_ns + HOUR_NS // 2)
        there = states([replace(issue, satellite=satellite_id(other))], issue.toe_ns + HOUR_NS // 2)
        assert np.array_equal(here.position_m, there.position_m)
        assert np.isnan(there.group_delay_s[0, 2]) == (issue is new)  # only BDS-2 sends B2I


@pytest.mark.parametrize("prefix", ["G", "R", "E", "C05", "C20", "J"])
def test_the_order_of_hearing_does_not_change_the_choice(prefix):
    old = first(prefix)
    issues = [replace(old, toe_ns=old.toe_ns + n * 1800 * SECOND_NS) for n in range(4)]
    times_ns = old.toe_ns + np.arange(0, 6000, 250) * SECOND_NS
    shuffled = states([issues[n] for n in (2, 0, 3, 1)], *times_ns)
    assert np.array_equal(shuffled.position_m, states(issues, *times_ns).position_m)


def test_a_group_delay_grows_with_the_square_of_the_wavelength():
    issue = replace(first("G"), tgd_s=1e-8)
    assert states([issue], issue.toe_ns).group_delay_s[0, :2] * 1e8 == pytest.approx([1, 1.646944])
