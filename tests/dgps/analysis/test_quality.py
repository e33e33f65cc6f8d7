import tracemalloc
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from dgps.analysis.quality.site import assess
from dgps.analysis.quality.verdict import as_json
from dgps.geodesy import ecef_to_enu_m
from dgps.gpstime import SECOND_NS
from dgps.navigation import Navigation
from dgps.observations import LOST_LOCK, Observations
from dgps.signals import GALILEO, MILLISECOND_M, signal_id
from dgps.simulation import Errors, Receiver, Sky, simulate

SKY, SITE = Sky("GE", errors=Errors.only("ionosphere")), Receiver("SITE")
L1 = signal_id("1C")


@cache
def recorded(duration_s=1500, interval_s=1):
    """The other events, and all the epochs as one block."""
    events = list(simulate(SKY, SITE, duration_s, interval_s))
    blocks = [each for each in events if isinstance(each, Observations)]
    return [e for e in events if not isinstance(e, Observations)], Observations.concatenate(blocks)


def judged(others, block, epochs=1000):
    blocks = (block[at : at + epochs] for at in range(0, len(block), epochs))
    return as_json(assess([*others, *blocks], Navigation(), 10))


def directions_deg(others, block):
    navigation = Navigation()
    for event in others:
        navigation.add(event)
    at_m = navigation.states(block.satellite, block.time_ns[block.epoch]).position_m
    east, north, up = ecef_to_enu_m(at_m, SITE.ecef_m).T
    return np.degrees(np.arctan2(east, north)) % 360, np.degrees(
        np.arctan2(up, np.hypot(east, north))
    )


def highest(others, block):
    return block.satellite == block.satellite[directions_deg(others, block)[1].argmax()]


def test_a_clean_site_is_good_and_the_ionosphere_is_no_multipath():
    found = judged(*recorded())
    assert found["grade"] == "good"
    assert found["multipath_m"] < 0.01
    assert (found["slips"], found["gaps"], found["completeness"]) == (0, [], 1)


@pytest.mark.parametrize("two_bands", [True, False])
def test_known_noise_on_the_code_is_measured(two_bands):
    others, block = recorded()
    noise_m = np.random.default_rng(1).normal(0, 1.5, len(block.code_m))
    block = replace(block, code_m=block.code_m + noise_m)
    found = judged(others, block if two_bands else block.select_rows(block.signal == L1))
    assert found["multipath_m"] == pytest.approx(1.5, rel=0.02)
    assert found["signals"][0]["two_bands"] == two_bands
    assert (found["grade"], found["slips"]) == ("poor", 0)


@pytest.mark.parametrize("epoch", [400, 1000])  # the second begins a block
def test_a_slip_counts_once_flagged_or_not_and_is_no_multipath(epoch):
    others, block = recorded()
    own = highest(others, block) & (block.signal == L1)
    slipped = replace(block, phase_cycles=block.phase_cycles + (own & (block.epoch >= epoch)))
    flagged = replace(slipped, flags=block.flags | LOST_LOCK * (own & (block.epoch == epoch)))
    for each, unflagged in (slipped, 1), (flagged, 0):
        found = judged(others, each)
        assert (found["slips"], found["unflagged_slips"]) == (1, unflagged)
        assert found["multipath_m"] < 0.01


def test_a_clock_reset_in_the_code_alone_is_no_slip():
    others, block = recorded()
    found = judged(others, replace(block, code_m=block.code_m + MILLISECOND_M * (block.epoch > 99)))
    assert found["slips"] == 0
    assert found["multipath_m"] < 0.01


def test_a_two_hour_hole_is_reported():
    others, block = recorded(8 * 3600, 60)
    at_s = (block.time_ns - SKY.start_ns) // SECOND_NS
    found = judged(others, block.select_epochs((at_s < 3600) | (at_s >= 3 * 3600)))
    assert [gap["duration_s"] for gap in found["gaps"]] == [7200]
    assert found["completeness"] == pytest.approx(0.75, abs=0.005)
    assert found["slips"] == 0
    assert "lasts 2.0 h" in found["findings"][0]["measured"]


def test_a_wall_is_found_with_its_direction_and_height():
    others, block = recorded(8 * 3600, 60)
    azimuth_deg, elevation_deg = directions_deg(others, block)
    found = judged(others, block.select_rows((abs(azimuth_deg - 90) > 25) | (elevation_deg > 40)))
    assert found["obstructions_deg"] == {"east": 40}
    assert "the east up to 40°" in found["findings"][0]["measured"]


def test_lost_messages_of_a_system_are_gaps_and_no_obstruction():
    others, block = recorded()
    found = judged(
        others, block.select_rows((block.satellite // 100 != GALILEO) | (block.epoch % 2 > 0))
    )
    assert [each["topic"] for each in found["findings"] if each["advice"]] == ["Gaps"]
    assert found["completeness"] == pytest.approx(0.75, abs=0.08)


def test_a_system_that_the_receiver_lacks_is_not_missed():
    others, block = recorded()
    found = judged(others, block.select_rows(block.satellite // 100 != GALILEO))
    assert found["completeness"] == 1
    assert {name[0] for name in found["never_tracked"]} == {"E"}


def test_code_alone_and_a_single_epoch_give_what_they_can():
    others, block = recorded()
    found = judged(others, replace(block, phase_cycles=np.nan * block.phase_cycles)[:50])
    assert found["multipath_m"] is None
    assert "carrier phase" in found["verdict"]
    assert judged(others, block[:1])["epochs"] == 1


def test_memory_does_not_grow_with_the_recording():
    others, block = recorded()
    block = block.select_rows(highest(others, block))[:1000]

    def held_bytes(blocks):
        later = (
            replace(block, time_ns=block.time_ns + n * 1000 * SECOND_NS) for n in range(blocks)
        )
        tracemalloc.start()
        assess(later, Navigation(), 10)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    held_bytes(1)  # a first run also pays for imports
    # Both are long enough to meet the worst case of the slabs that small arrays are cut from.
    assert held_bytes(70) < held_bytes(40) + 200_000
