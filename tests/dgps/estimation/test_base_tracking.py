"""A base through gaps and slips, on a simulated sky."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from dgps.estimation.corrections.base import Base
from dgps.estimation.model import group_delay_m, predict_range
from dgps.estimation.options import Options
from dgps.navigation import Navigation
from dgps.observations import LOST_LOCK, Observations
from dgps.signals import MILLISECOND_M
from dgps.simulation import Receiver, Sky, simulate

STATION = Receiver("BASE")
BANDS = pytest.mark.parametrize("one_band", [True, False])


@cache
def recording():
    navigation, blocks = Navigation(), []
    for event in simulate(Sky("GR"), STATION, 240, 1.0):
        navigation.add(event)
        blocks += [event] * isinstance(event, Observations)
    return navigation, Observations.concatenate(blocks)


def base(one_band=False, **more):
    return Base(recording()[0], STATION.ecef_m, Options(single_frequency=one_band), **more)


def highest():
    whole = base().correct(recording()[1][:1])
    column = np.nanargmax(np.where(whole.grid.system == 0, whole.view.elevation_rad[0], 0))
    return whole.grid.satellites[column]


def of(corrections, satellite, name):
    column = np.searchsorted(corrections.grid.satellites, satellite)
    return getattr(corrections, name)[:, column, 0]


def between(block, start, stop):
    return (block.epoch >= start) & (block.epoch < stop)


GAPS = {
    "a satellite": lambda b: b.select_rows(~(between(b, 100, 130) & (b.satellite == highest()))),
    "a system": lambda b: b.select_rows(~(between(b, 100, 130) & (b.satellite < 100))),
    "whole epochs": lambda b: b.select_rows(~between(b, 100, 130)),
    "a band": lambda b: b.select_rows(~(between(b, 100, 130) & (b.signal // 32 == 2))),
    "every phase": lambda b: replace(
        b, phase_cycles=np.where(between(b, 128, 130), np.nan, b.phase_cycles)
    ),
    "systems by turns": lambda b: b.select_rows(
        ~(between(b, 100, 130) & (b.satellite // 100 == b.epoch % 2))
    ),
}


@BANDS
@pytest.mark.parametrize("missing", GAPS)
def test_a_gap_is_not_a_slip(missing, one_band):
    block = recording()[1]
    whole, gappy = (base(one_band).correct(each) for each in (block, GAPS[missing](block)))
    held = (whole.arc[130] == whole.arc[99]) & np.isfinite(whole.phase_m[130])
    assert held.sum() > 10
    assert np.array_equal(gappy.arc[130][held], gappy.arc[99][held])
    satellite = highest()
    assert of(gappy, satellite, "variance_m2")[130] < 0.6 * of(gappy, satellite, "variance_m2")[0]
    assert np.nanmedian(np.abs(gappy.code_m[130] - whole.code_m[130])) < 0.1


def test_a_missing_system_does_not_step_the_clock():
    block = recording()[1]
    block = replace(block, code_m=block.code_m + 40.0 * (block.satellite >= 100))
    whole, gappy = (base().correct(each) for each in (block, GAPS["a system"](block)))
    assert np.abs(gappy.clock_m - whole.clock_m).max() < 0.3


@BANDS
@pytest.mark.parametrize("gap_s", [0, 10])
def test_an_unflagged_slip_begins_an_arc_and_leaves_the_smoothed_code_alone(gap_s, one_band):
    block, satellite = recording()[1], highest()
    its = block.satellite == satellite
    block = block.select_rows(~(its & between(block, 100 - gap_s, 100)))
    slip = (block.satellite == satellite) & (block.epoch >= 100) & (block.signal // 32 == 1)
    sound = base(one_band).correct(block)
    slipped = base(one_band).correct(replace(block, phase_cycles=block.phase_cycles + slip))
    assert of(slipped, satellite, "arc")[100] == block.time_ns[100] // 10**6
    assert set((slipped.arc != sound.arc).nonzero()[1]) == {
        np.searchsorted(sound.grid.satellites, satellite)
    }
    assert np.nanmax(np.abs(slipped.code_m - sound.code_m)) < 0.1


def test_the_receivers_flag_and_a_long_outage_each_begin_an_arc():
    block, satellite = recording()[1], highest()
    its = block.satellite == satellite
    flagged = replace(block, flags=block.flags | LOST_LOCK * (its & (block.epoch == 200)))
    for edited in flagged, block.select_rows(~(its & between(block, 100, 200))):
        arc = of(base().correct(edited), satellite, "arc")
        assert arc[99] == arc[0] != arc[200] == arc[-1]


def test_a_millisecond_step_of_the_code_alone_changes_no_code_correction():
    block = recording()[1]
    stepped = replace(block, code_m=block.code_m + MILLISECOND_M * (block.epoch >= 100))
    stepped = replace(stepped, time_ns=block.time_ns + 10**6 * (np.arange(len(block)) >= 100))
    difference_m = (base().correct(stepped).code_m - base().correct(block).code_m)[..., 0]
    assert np.nanmax(np.abs(difference_m - np.nanmedian(difference_m, axis=1)[:, None])) < 0.01


def test_weights_do_not_depend_on_the_scale_of_signal_strength():
    block = recording()[1]
    usual, lower = (base().correct(replace(block, cn0_dbhz=block.cn0_dbhz - db)) for db in (0, 10))
    assert lower.variance_m2 == pytest.approx(usual.variance_m2, nan_ok=True)
    faded = replace(block, cn0_dbhz=block.cn0_dbhz - 20 * (block.satellite == highest()))
    weak, strong = (of(c, highest(), "variance_m2") for c in (base().correct(faded), usual))
    assert (weak > 10 * strong).all()


@pytest.mark.parametrize("missing", ["a satellite", "systems by turns", "every phase"])
def test_one_epoch_at_a_time_gives_what_a_block_gives(missing):
    block = GAPS[missing](recording()[1])[90:140]
    whole, live = base().correct(block), base()
    for epoch in range(len(block)):
        one = live.correct(block[epoch : epoch + 1])
        columns = np.searchsorted(whole.grid.satellites, one.grid.satellites)
        for name in "code_m", "phase_m", "code_rate_m_per_s", "variance_m2", "arc":
            expected = getattr(whole, name)[epoch, columns]
            assert np.array_equal(getattr(one, name)[0], expected, equal_nan=True)


def test_the_range_equation_predicts_what_the_receiver_measured():
    found = base(smooth_code=False).correct(recording()[1][:5])
    grid, view = found.grid, found.view
    group_m = group_delay_m(found.states, grid.code_m.shape[-1])
    code_m, phase_m = predict_range(view, grid.dispersion, group_m, found.clock_m)
    high = (view.elevation_rad > 0.5) & (grid.system == 0)
    assert np.abs(grid.code_m - code_m)[high][:, 0].max() < 5
    apart_m = 2 * view.ionosphere_m + group_m[..., 0]  # the ionosphere advances the phase
    assert (code_m - phase_m)[high][:, 0] == pytest.approx(apart_m[high], abs=1e-6)
