"""Small real inputs that once gave a confident wrong position, through the command."""

import csv
import math
import re
import shlex

import numpy as np
import pytest

from dgps import Mode, Navigation, Observations, Rover, Solutions, StreamDecoder, solve_in_step
from dgps.geodesy import ecef_to_enu_m
from dgps.gpstime import SECOND_NS
from tests.in_process import dgps
from tests.support import case


@pytest.fixture
def solve(tmp_path):
    """The rows and the messages of a fault's own command, with one of its words exchanged."""

    def run(fault, old="", new=""):
        folder, facts = case(f"faults/{fault}")
        words = [new if word == old else word for word in shlex.split(facts["command"])[1:]]
        done = dgps(*words, "-o", output := tmp_path / "out.csv", cwd=folder, check=False)
        lines = [] if done.returncode else output.read_text().splitlines()
        return list(csv.DictReader(lines)), done.stderr

    return run


def numbers(rows, *keys):
    return np.array([[float(row[key]) for key in keys] for row in rows]).reshape(-1, len(keys))


def errors_enu_m(rows, pair):
    return ecef_to_enu_m(numbers(rows, "x_m", "y_m", "z_m"), case(f"pairs/{pair}")[1]["truth_ecef"])


def sigmas_m(rows):
    return numbers(rows, "sigma_e_m", "sigma_n_m", "sigma_u_m")


def worst_corrected_m(rows, pair):
    corrected = [row for row in rows if row["mode"] == "dgps"]
    return max((math.hypot(*each) for each in errors_enu_m(corrected, pair)), default=0)


@pytest.mark.parametrize("base", ["base.rtcm3", "base_gps_each_second.rtcm3"])
def test_systems_sent_at_different_rates_all_stay_corrected(solve, base):
    rows, _ = solve("msm-rates-differ", "base.rtcm3", base)
    assert [row["mode"] for row in rows] == ["dgps"] * 30
    assert numbers(rows, "satellites").min() >= 40


def test_two_reflections_among_nine_are_left_out_or_show_in_the_sigmas(solve):
    rows, _ = solve("two-reflections-of-nine")
    assert len(rows) == 30
    assert (np.abs(errors_enu_m(rows, "nagoya_mosaic_1m")) < 5 * sigmas_m(rows)).all()


def test_without_ionosphere_terms_the_sigmas_are_no_smaller_and_cover_the_error(solve):
    fault = "sigma-without-ionosphere-model"
    rows, _ = solve(fault)
    modelled, _ = solve(fault, "zero.nav", "../../pairs/nagoya_mosaic_1m/base.nav")
    assert (sigmas_m(rows)[:, 2] >= sigmas_m(modelled)[:, 2]).all()
    assert (np.abs(errors_enu_m(rows, "nagoya_mosaic_1m")) < 3 * sigmas_m(rows)).all()


def test_the_library_passes_over_an_epoch_that_is_out_of_order():
    def events(name):
        decoder = StreamDecoder(1222646400 * SECOND_NS)
        data = (case("faults/library-epoch-out-of-order")[0] / name).read_bytes()
        return decoder.feed(data) + decoder.finish()

    own = events("rover.ubx")
    fixes = Solutions.concatenate([*solve_in_step(Rover(Navigation()), own, events("base.ubx"))])
    assert (np.diff(fixes.time_ns) > 0).all()
    assert len(fixes) >= sum(len(e) for e in own if isinstance(e, Observations)) - 1 > 0
    assert Mode.DGPS not in fixes.mode  # the base never says where it is


def test_a_base_antenna_that_stood_elsewhere_at_first_corrects_only_afterwards(solve):
    rows, said = solve("base-antenna-elsewhere-at-first")
    assert worst_corrected_m(rows, "geonet_3km") < 10
    assert [row["mode"] for row in rows[50:]] == ["dgps"] * 70
    assert re.search(r"33\d\d m from its stated position", said)
    assert "from 2005-04-02 00:00:00 to 2005-04-02 00:24" in said


@pytest.mark.parametrize("base", ["base.rtcm3", "base_pole.rtcm3"])
def test_a_base_that_stated_a_wrong_position_at_first_corrects_only_afterwards(solve, base):
    rows, said = solve("solve-base-position-wrong-at-first", "base.rtcm3", base)
    assert worst_corrected_m(rows, "nagoya_mosaic_1m") < 10
    assert rows[-1]["mode"] == "dgps"
    assert "position" in said


def test_time_tags_in_utc_are_named_and_give_no_wrong_corrected_fix(solve):
    rows, said = solve("time-tags-in-utc")
    assert worst_corrected_m(rows, "geonet_3km") < 10
    assert "time tags" in said
