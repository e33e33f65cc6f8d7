import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dgps.gpstime import MILLISECOND_NS, SECOND_NS, WEEK_NS
from dgps.observations import Observations
from dgps.signals import L1_HZ, MILLISECOND_M, UNKNOWN_CHANNEL, signal_id
from dgps.timeline import NominalEpochs, Timeline

START_NS, DAY = 2400 * WEEK_NS, 86_400
FILE = {"trusted_ns": 0, "witnesses": 5, "rising": True}


def epochs(times, unit_ns=SECOND_NS):
    ones = np.ones(len(times), np.int64)
    time_ns = START_NS + np.array(times, np.int64) * unit_ns
    measured = 2.1e7 * ones, 1.1e8 * ones, -500.0 * ones, 45.0 * ones
    rows = np.arange(len(times)), ones, signal_id("1C") * ones
    return Observations(time_ns, *rows, *measured, 0 * ones, 0 * ones)


def followed(times_s, size=1000, **options):
    """The seconds passed on, with "jump" where one is told, and those left out."""
    passed, dropped, block = [], [], epochs(times_s)
    timeline = Timeline(lambda *_: passed.append("jump"), dropped.append, **options)
    parts = [timeline.runs(block[at : at + size]) for at in range(0, len(block), size)]
    for part in (*parts, timeline.finish()):
        for run in part:
            passed += ((run.time_ns - START_NS) // SECOND_NS).tolist()
    return passed, [(each - START_NS) // SECOND_NS for each in dropped]


@pytest.mark.parametrize("options", [{}, FILE])
@pytest.mark.parametrize("wild", [DAY, -DAY])
@pytest.mark.parametrize("place", range(9))
def test_one_wild_tag_costs_one_epoch(options, wild, place):
    times = [0, 1, 2, 3, 200, 201, 202, 203]
    assert followed([*times[:place], wild, *times[place:]], **options) == (times, [wild])


def test_a_lasting_jump_is_followed_and_told():
    assert followed([0, 1, DAY, DAY + 1, 5, 6]) == ([0, 1, "jump", DAY, DAY + 1, "jump", 5, 6], [])


def test_a_file_survives_several_wild_tags_an_overlap_and_a_swap():
    times = [0, 1, 2, 3, 4, 5, 40, 41, 42, 6, 7, 5, 6, 7, 8, 10, 9, 11, 30]
    assert followed(times, **FILE) == ([*range(9), 10, 11, 30], [40, 41, 42, 5, 6, 7, 9])


@pytest.mark.parametrize("times", [[0, 39_600], [0, 39_600, 74_670]])
def test_a_sparse_file_keeps_every_epoch(times):
    assert followed(times, **FILE)[1] == []


def test_a_live_epoch_waits_only_after_a_long_gap():
    timeline = Timeline(hold_first=False)
    counts = [sum(map(len, timeline.runs(epochs([s])))) for s in (0, 1, 30, 31, 300, 301)]
    assert counts == [1, 1, 1, 1, 0, 2]


@settings(max_examples=50)
@given(
    st.lists(st.integers(0, 30) | st.integers(-DAY, DAY), max_size=40), st.sampled_from([{}, FILE])
)
def test_every_epoch_is_passed_or_dropped_alike_in_any_blocks(times, options):
    passed, dropped = followed(times, **options)
    assert followed(times, size=1, **options) == (passed, dropped)
    kept = [each for each in passed if each != "jump"]
    assert sorted(kept + dropped) == sorted(times)
    assert not options or kept == sorted(set(kept))


@pytest.mark.parametrize(
    ("tags_ms", "nominal_ms"),
    [
        ([-8, 992, 1993, 3008], [0, 1000, 2000, 3000]),
        ([1, 30_002, 60_003, 90_004], [0, 30_000, 60_000, 90_000]),
        ([-8, 242, 492, 742, 992], [0, 242, 500, 750, 1000]),
        ([-8, 42, 92, 142], [0, 42, 100, 150]),
        ([0, 10, 20, 30], [0, 10, 20, 30]),
        ([440, 1440], [440, 1440]),
    ],
)
def test_tag_code_and_phase_move_together_to_the_nominal_epoch(tags_ms, nominal_ms):
    moved = NominalEpochs().move(epochs(tags_ms, MILLISECOND_NS))
    assert ((moved.time_ns - START_NS) / MILLISECOND_NS).tolist() == nominal_ms
    moved_ms = np.subtract(nominal_ms, tags_ms)
    np.testing.assert_allclose(moved.code_m, 2.1e7 + MILLISECOND_M * moved_ms, 0, 1e-6)
    np.testing.assert_allclose(moved.phase_cycles, 1.1e8 + L1_HZ / 1000 * moved_ms, 0, 1e-6)


def test_an_epoch_whose_glonass_phase_cannot_move_stays():
    block = epochs([-8, 992], MILLISECOND_NS)
    block.satellite[:], block.glonass_channel[1] = 101, UNKNOWN_CHANNEL
    moved = NominalEpochs().move(block)
    assert ((moved.time_ns - START_NS) // MILLISECOND_NS).tolist() == [0, 992]
    assert moved.phase_cycles[1] == block.phase_cycles[1]
