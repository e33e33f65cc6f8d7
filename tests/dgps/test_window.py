from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dgps.errors import ConfigError
from dgps.gpstime import MILLISECOND_NS, SECOND_NS, calendar_ns
from dgps.observations import LOST_LOCK, Observations
from dgps.settings.window import GpsTime, WindowSettings
from dgps.window import EpochChooser, Window

NOON_NS = calendar_ns(2024, 6, 1, 12)


def epochs(count, step_ms=1000, offset_ms=0):
    """Of satellites 1 and 2, from noon."""
    time_ns = NOON_NS + (np.arange(count) * step_ms + offset_ms) * MILLISECOND_NS
    ones, zeros = np.ones(2 * count), np.zeros(2 * count, int)
    epoch, satellite = np.arange(2 * count) // 2, np.arange(2 * count) % 2 + 1
    return Observations(time_ns, epoch, satellite, zeros + 35, *[ones] * 4, zeros, zeros)


def chosen(block, window, size=1000):
    chooser = EpochChooser(window)
    blocks = [chooser.choose(block[at : at + size]) for at in range(0, len(block), size)]
    return Observations.concatenate(blocks)


@pytest.mark.parametrize("offset_ms", [0, -8, 8])
@pytest.mark.parametrize("step_ms", [1000, 200, 50])
@pytest.mark.parametrize("size", [7, 1000])
def test_the_start_is_in_and_the_end_is_out_though_tags_are_off_the_second(
    offset_ms, step_ms, size
):
    window = Window(NOON_NS + 2 * SECOND_NS, NOON_NS + 8 * SECOND_NS, 2 * SECOND_NS)
    block = epochs(10_000 // step_ms, step_ms, offset_ms)
    kept_ms = (chosen(block, window, size).time_ns - NOON_NS) // MILLISECOND_NS
    assert (kept_ms - offset_ms).tolist() == [2000, 4000, 6000]
    assert len(chosen(block, replace(window, interval_ns=None), size)) == 6000 // step_ms


def test_a_phone_whose_tags_lie_anywhere_in_the_second_is_thinned_too():
    assert len(chosen(epochs(90, offset_ms=430), Window(interval_ns=30 * SECOND_NS))) == 3


@settings(derandomize=True, max_examples=60, deadline=None)
@given(st.sets(st.integers(0, 59)), st.sets(st.integers(0, 59)), st.integers(1, 30))
def test_a_slip_is_flagged_in_the_next_kept_phase_of_its_signal(slips, lacking, size):
    block = epochs(30)
    block = replace(block, flags=block.flags.copy(), phase_cycles=block.phase_cycles.copy())
    block.flags[list(slips - lacking)], block.phase_cycles[list(lacking)] = LOST_LOCK, np.nan
    expected, pending = [], {0: False, 1: False}
    for row in range(60):
        pending[row % 2] |= row in slips - lacking
        if row // 2 % 5 == 0:
            expected.append(pending[row % 2] and row not in lacking)
            pending[row % 2] &= row in lacking
    assert chosen(block, Window(interval_ns=5 * SECOND_NS), size).flags.tolist() == expected


@pytest.mark.parametrize(
    "text",
    ["2024-06-01T12:00:00", "2024/06/01 12:00", "2024-06-01t11:59:42z", "2024-06-01T13:59:42+02"],
)
def test_times_are_gps_time_unless_they_name_a_zone(text):
    assert GpsTime.parse(text) == NOON_NS


def test_an_end_before_the_start_is_refused():
    with pytest.raises(ConfigError, match="must be later than --start"):
        WindowSettings(start=GpsTime(NOON_NS), end=GpsTime(NOON_NS)).window  # noqa: B018
