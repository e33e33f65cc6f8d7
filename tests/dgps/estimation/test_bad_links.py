"""A settled float track, with corrections lost, thinned or stopped, beside the undisturbed one."""

from functools import cache

import numpy as np
import pytest

from dgps.solutions import Mode
from tests import disturbances as harm
from tests.pairs import CARDEDEU, FUJISAWA, ONE_MINUTE, pair

SETTLED_S = {FUJISAWA: 120, ONE_MINUTE: 30}  # benchmarks/robustness.py has more


@cache
def undisturbed(name):
    both = pair(name).between(0, 200)
    return both, both.solve(fixing=False), SETTLED_S[name]


@pytest.mark.parametrize("disturb", [harm.frames_lost, harm.rates_differ])
@pytest.mark.parametrize("name", SETTLED_S)
def test_a_thinned_stream_of_corrections_moves_the_track_under_10_cm(name, disturb):
    both, clean, start_s = undisturbed(name)
    fixes = disturb(both, start_s).solve(fixing=False)
    assert np.nanmax(fixes.age_s) >= 1
    assert (fixes.mode == clean.mode).all()
    assert harm.worst_apart_m(both, clean, fixes, start_s) <= 0.1


@pytest.mark.parametrize("name", SETTLED_S)
def test_an_epoch_with_three_satellites_costs_nothing_afterwards(name):
    both, clean, at_s = undisturbed(name)
    fixes = harm.three_satellites(both, at_s, clean).solve(fixing=False)
    assert fixes.used[at_s].sum() <= 3
    assert harm.worst_apart_m(both, clean, fixes, at_s + 1) <= 0.1


def test_the_track_holds_through_45_s_without_corrections():
    both, clean, start_s = undisturbed(FUJISAWA)
    fixes, back_s = harm.outage(both, start_s).solve(fixing=False), start_s + harm.OUTAGE_S
    assert np.nanmax(fixes.age_s) == pytest.approx(harm.OUTAGE_S)
    assert harm.worst_apart_m(both, clean, fixes, start_s, back_s) <= 0.3
    assert harm.worst_apart_m(both, clean, fixes, back_s + 2) <= 0.1


@pytest.mark.parametrize("name", SETTLED_S)
def test_past_the_maximum_age_the_track_carries_on_and_its_sigmas_grow(name):
    coasting = harm.past_max_age(*undisturbed(name), fixing=False)
    assert coasting.all_single
    assert coasting.step_m <= 0.3
    assert coasting.sigma_growth > 1


def test_a_car_in_the_streets_stays_corrected_with_a_fifth_of_the_frames_lost():
    both = pair(CARDEDEU).between(0, 200)
    clean, fixes = both.solve(fixing=False), harm.frames_lost(both, 30).solve(fixing=False)
    assert (fixes.mode == clean.mode).all()
    assert (clean.mode == Mode.DGPS).mean() > 0.95


@pytest.mark.xfail(reason="the two float tracks lie 0.3 m apart")
def test_a_car_in_the_streets_keeps_its_float_track_with_a_fifth_of_the_frames_lost():
    both = pair(CARDEDEU).between(0, 200)
    clean, fixes = both.solve(fixing=False), harm.frames_lost(both, 30).solve(fixing=False)
    assert np.nanmedian(harm.apart_m(clean, fixes)[30:]) <= 0.1
