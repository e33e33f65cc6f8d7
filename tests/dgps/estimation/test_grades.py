"""The defaults on all fifteen real pairs, through the command. benchmarks/accuracy.py says more."""

import json
from statistics import fmean

import pytest

from benchmarks.measuring import Case
from tests.in_process import dgps
from tests.support import shared


@pytest.fixture(scope="module")
def grades(tmp_path_factory):
    found, output = {}, tmp_path_factory.mktemp("grades") / "fixes.csv"
    for name, anchors in json.loads(shared("data/rtk_anchors.json").read_text())["cases"].items():
        if "forward" in anchors:
            case = Case(name)
            dgps("solve", case.rover, *case.sky, *case.from_base, *case.antennas, "-o", output)
            found[name] = case.grade(output)
    assert len(found) == 15
    return found


def test_four_epochs_in_five_are_within_10_cm(grades):
    coarse_truth = "galway_m8p_river"
    assert fmean(g["within_10cm"] for name, g in grades.items() if name != coarse_truth) >= 0.8


def test_wrong_fixes_are_rare_on_every_pair(grades):
    wrong = {name: each["wrong_fixes"] for name, each in grades.items()}
    assert max(wrong.values()) <= 0.03, wrong
    assert fmean(wrong.values(), [g["fixed"] * g["epochs"] for g in grades.values()]) <= 0.005


def test_the_epoch_at_which_most_locks_break_is_not_called_fixed(grades):
    # 162 s in, the few carriers that hold are bent by 10 cm, and the fix by 0.3 m.
    assert grades["shanghai_l5_static"]["wrong_fixes"] == 0


def test_the_sigmas_cover_the_error_on_every_pair(grades):
    assert not {name: g for name, g in grades.items() if g["in_bound"] < 0.85}
    assert not {name: g for name, g in grades.items() if g["misleading"] > 0.02}


def test_antenna_models_bring_22_km_within_4_cm(grades):
    assert grades["pasaia_22km"]["median_m"] <= 0.04
