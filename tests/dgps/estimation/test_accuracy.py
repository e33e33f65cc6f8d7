"""The float solution on real recordings, against RTKLIB's best and against the reported sigmas."""

import json
from functools import cache

import numpy as np
import pytest

from dgps.solutions import Mode
from tests.pairs import (
    FOREST,
    GEONET,
    GPS_PAIRS,
    NAGOYA,
    ONE_MINUTE,
    OPEN_SKY,
    STROMLO,
    ZEGVELD,
    pair,
)
from tests.support import shared


@cache
def solved(name):
    return pair(name).solve(fixing=False)


def geometric_mean(ratios):
    return np.exp(np.mean(np.log(ratios)))


def share_within_bound(name, fixes):
    error_m = pair(name).errors_enu_m(fixes)[:, :2]
    squares = np.sum((error_m / fixes.sigma_enu_m[:, :2]) ** 2, axis=1)
    return np.mean(squares[~np.isnan(squares)] <= 5.991)  # χ² with two degrees, 95 %


def test_we_beat_the_best_code_dgps_on_every_pair_and_match_float_rtk():
    anchors = json.loads(shared("data/anchors.json").read_text())["pairs"]
    to_dgps, to_float = [], []
    for name, best in anchors.items():
        assert np.sum(solved(name).mode == Mode.DGPS) >= 0.98 * best["best_dgps"]["solved"], name
        to_dgps.append(pair(name).rms_m(solved(name)) / best["best_dgps"]["rms_3d_m"])
        to_float.append(pair(name).rms_m(solved(name)) / best["best_float"]["rms_3d_m"])
    assert max(to_dgps) <= 1
    assert geometric_mean(to_dgps) <= 0.7
    assert geometric_mean(to_float) <= 1


def test_the_95_percent_bound_holds_about_95_percent():
    shares = [share_within_bound(name, pair(name).solve()) for name in (*OPEN_SKY, FOREST)]
    assert 0.90 <= np.mean(shares[:-1]) <= 0.99
    assert min(shares) >= 0.8


def test_a_float_fix_errs_on_the_side_of_caution():
    assert min(share_within_bound(name, solved(name)) for name in (*OPEN_SKY, FOREST)) >= 0.95


@pytest.mark.parametrize("name", [NAGOYA, STROMLO])
def test_corrections_30_s_late_cost_little(name):
    late = pair(name).solve(delay_s=30, fixing=False)
    assert np.nanmin(late.age_s) == pytest.approx(30)
    assert pair(name).rms_m(late) - pair(name).rms_m(solved(name)) <= 0.3


def test_smoothing_pays_through_rtcm2_too():
    ratios = []
    for name in GPS_PAIRS:
        fixes = pair(name).through_rtcm2(systems="G").solve(systems="G")
        ratios.append(
            pair(name).rms_m(fixes) / pair(name).facts["rtklib_b34"]["dgps_l1"]["rms_3d_m"]
        )
    assert geometric_mean(ratios) <= 0.85


@pytest.mark.parametrize("name", GPS_PAIRS)
def test_raw_l1_code_alone_gives_what_rtklib_gives(name):
    fixes = pair(name).solve(systems="G", mask_deg=15, smoothing=False, single_frequency=True)
    assert pair(name).rms_m(fixes) <= 1.02 * pair(name).facts["rtklib_b34"]["dgps_l1"]["rms_3d_m"]


@pytest.mark.parametrize("name", [ONE_MINUTE, GEONET, NAGOYA, ZEGVELD])
def test_the_clock_follows_the_difference_of_the_standalone_clocks(name):
    both = pair(name).first(100)
    # On the first band both receivers track one signal, so their standalone errors are alike.
    alone = {"standalone": True, "systems": "G", "single_frequency": True}
    rover = both.solve(**alone)
    base = type(both)(name, both.facts, both.base, [], both.nav).solve(**alone)
    # Tags that are milliseconds apart read the two clocks at practically the same time.
    error_m = both.solve(systems="G").clock_m - (rover.clock_m - base.clock_m)
    assert np.sqrt(np.mean(error_m**2)) < 1.5


def test_static_averages_the_fixes_and_still_covers_its_error():
    both = pair(ZEGVELD).first(600)
    moving, still = (
        both.solve(systems="G", smoothing=False, static=flag) for flag in (False, True)
    )
    assert both.rms_m(still) < 0.5 * both.rms_m(moving)
    assert (np.abs(both.errors_enu_m(still)[-1]) < 3 * still.sigma_enu_m[-1]).all()


def test_doppler_finds_a_standing_antenna_still():
    speed = np.linalg.norm(solved(NAGOYA).velocity_enu_m_per_s, axis=1)
    assert np.sqrt(np.mean(speed**2)) < 0.03


def test_each_step_from_standalone_to_fixed_is_more_accurate():
    both = pair(ONE_MINUTE)
    code = both.solve(single_frequency=True, smoothing=False)
    ladder_m = [both.rms_m(both.solve(standalone=True), Mode.SINGLE)]
    ladder_m += map(both.rms_m, (code, solved(ONE_MINUTE), both.solve()))
    assert ladder_m == sorted(ladder_m, reverse=True)
    assert (np.array(ladder_m) < [3, 0.7, 0.4, 0.05]).all()


def test_through_rtcm2_the_error_is_under_a_metre_and_within_its_sigmas():
    both = pair(ONE_MINUTE)
    fixes = both.through_rtcm2().solve()
    assert both.rms_m(fixes) < 1
    assert (np.abs(both.errors_enu_m(fixes)) < 3 * fixes.sigma_enu_m).all()
