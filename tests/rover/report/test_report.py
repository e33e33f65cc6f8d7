from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from dgps.analysis.accuracy import SAMPLE_EPOCHS, Series, gather
from dgps.analysis.plots import extremes, line
from dgps.estimation.merging import solve_in_step
from dgps.estimation.rover import Rover
from dgps.formats.rtcm3 import Rtcm3Stream
from dgps.formats.tracks.reading import DETAILS, SIGMAS
from dgps.geodesy import enu_to_ecef_m
from dgps.gpstime import SECOND_NS, calendar
from dgps.navigation import Navigation
from dgps.observations import Observations
from dgps.simulation import Receiver, Sky, simulate
from dgps.solutions import Mode, Reason
from rover.report.comparison import compare, judge
from rover.report.findings import findings
from rover.report.page import render
from rover.report.settings import CompareSettings
from rover.report.summary import as_json, table, verdict

SKY, BASE = Sky(), Receiver("BASE")
ROVER = BASE.neighbour("ROVER", east_m=1000)
FILES = CompareSettings(rover=(Path("a"), Path("b")), truth_ecef=ROVER.ecef_m)
USUAL = dict.fromkeys(DETAILS, 1.0) | dict.fromkeys(SIGMAS, 0.2) | {"satellites": 9}


def series(enu_m, corrected=True, **details):
    time_ns = SKY.start_ns + SECOND_NS * np.arange(len(enu_m))
    columns = {name: np.full(len(enu_m), value) for name, value in (USUAL | details).items()}
    return Series(
        time_ns,
        time_ns,
        enu_to_ecef_m(enu_m, ROVER.ecef_m),
        columns,
        np.full(len(enu_m), int(corrected)),
    )


def noise(sigma_m, count=1000):
    return np.random.default_rng(round(100 * sigma_m)).normal(0, sigma_m, (count, 3))


def advice(dgps, single=None, settings=FILES, base=BASE):
    single = single or series(noise(1), False)
    found = findings(judge(settings, single, dgps, np.array(base.ecef_m)))
    return {each.topic: f"{each.measured} {each.advice}" for each in found if each.advice}


@pytest.fixture(scope="module")
def fixes():
    receivers = (simulate(SKY, each, 400) for each in (ROVER, BASE))
    (block,) = solve_in_step(Rover(Navigation()), *receivers)
    return block


def test_the_statistics_are_those_worked_by_hand():
    errors_m = np.array([(3, 4, -12), (0, 0, 0), (0, 1, 0)], float)
    result = as_json(judge(FILES, series(errors_m, False), series(errors_m)), None)["dgps"]
    assert list(result["horizontal"].values()) == pytest.approx(
        [np.hypot(1, 5 / 3), np.sqrt(26 / 3), 1, 4.6, 5], abs=1e-4
    )
    assert result["vertical"]["bias_m"] == -4
    assert result["3d"]["max_m"] == 13


def test_a_good_result_needs_no_explanation(fixes):
    assert advice(series(noise(0.2))) == {}
    assert advice(replace(series(noise(0.2)), sample=fixes)) == {}


@pytest.mark.parametrize(
    ("offset_m", "cause"),
    [((0, 0, 1.5), "antenna height"), ((0, 0, -47), "sea level"), ((2, -1, 0), "base position")],
)
def test_a_constant_offset_names_its_likely_cause(offset_m, cause):
    found = advice(series(noise(0.2) + offset_m))
    assert cause in found["Constant offset"]
    assert "Stated uncertainty" in found


def test_an_offset_that_poor_geometry_explains_is_not_blamed_on_an_antenna():
    weak = series(noise(0.2) + np.array([0, 0, 1.5]), pdop=14.0, sigma_u_m=2.0)
    assert list(advice(weak)) == ["Satellite geometry"]


def test_an_offset_that_both_share_points_at_the_truth():
    off_m = np.array([30, 0, 0])
    found = advice(series(noise(0.2) + off_m), series(noise(1) + off_m, False))
    assert "suspect the truth" in found["Constant offset"]


def test_a_wrong_base_shows_even_without_truth():
    found = advice(series(noise(0.2) + np.array([0, 0, 47])), None, replace(FILES, truth_ecef=None))
    assert "base position" in found["Agreement"]


def test_a_base_five_metres_wrong_is_not_called_agreement_beside_a_small_scatter():
    no_truth = replace(FILES, truth_ecef=None)
    for offset_m in np.diag([5.0, -5.0, 5.0]):
        wrong = series(noise(0.1) + offset_m)
        assert "base position" in advice(wrong, series(noise(0.26), False), no_truth)["Agreement"]
        assert advice(wrong, series(noise(3), False), no_truth) == {}


def test_with_truth_a_wrong_base_is_not_blamed_on_the_antenna_or_the_baseline():
    far = BASE.neighbour("FAR", north_m=35e3)
    found = advice(series(noise(0.1) + np.array([0, 0, 5])), base=far)
    assert "suspect the base position" in found["Constant offset"]
    assert "antenna height" not in found["Constant offset"]
    assert "Baseline" not in found


def test_a_slow_walk_is_travel_and_a_restless_still_antenna_is_not():
    no_truth = replace(FILES, truth_ecef=None)
    path_m = 2.5 * np.column_stack(
        [np.sin(np.arange(1000) / 50), *[np.cos(np.arange(1000) / 50)] * 2]
    )
    walk = series(path_m + noise(1), False), series(path_m + noise(0.2))
    assert judge(no_truth, *walk).measures == "travel"
    assert judge(no_truth, series(noise(3), False), series(noise(1.5))).measures == "precision"


def test_travel_is_not_called_precision():
    path_m = np.outer(np.arange(1000.0), (1, 0, 0))
    both = series(path_m + noise(1), False), series(path_m + noise(0.2))
    assert "The rover moved" in verdict(judge(replace(FILES, truth_ecef=None), *both))


def test_each_other_cause_is_named_alone(fixes):
    good, at = series(noise(0.2)), np.arange(1000)[:, None]
    rejected = fixes.used & (fixes.satellites == fixes.satellites[fixes.used[0]][0])
    gaps = replace(series(noise(0.2, 500)), missed=Counter({Reason.CORRECTIONS_TOO_OLD: 500}))
    for topic, spoilt in {
        "Satellite geometry": series(noise(0.2), pdop=9.0),
        "Correction age": series(noise(0.2), age_s=40.0),
        "Stated uncertainty": series(noise(0.6)),
        "Settling": series(noise(0.2) + 3 * (at < 50)),
        "A few bad epochs": series(noise(0.2) + 20 * (at == 700)),
        "Availability": gaps,
        "Signal strength": replace(good, sample=replace(fixes, cn0_dbhz=fixes.cn0_dbhz - 12)),
        "Multipath and noise": replace(
            good, sample=replace(fixes, residual_m=20 * fixes.residual_m)
        ),
        "Rejected satellites": replace(good, sample=replace(fixes, excluded=rejected)),
    }.items():
        assert list(advice(spoilt)) == [topic]
    assert "past the maximum age" in advice(gaps)["Availability"]
    assert list(advice(good, base=BASE.neighbour("FAR", north_m=200e3))) == ["Baseline"]


def test_a_day_at_one_hertz_is_sampled_and_gives_a_small_report(fixes):
    def day(mode):
        for start_s in range(0, 86_400, len(fixes)):
            yield replace(
                fixes,
                time_ns=fixes.time_ns + start_s * SECOND_NS,
                mode=np.full(len(fixes), mode),
                ecef_m=fixes.ecef_m + noise(1, len(fixes)),
            )

    single, corrected = (gather(day(mode), mode) for mode in (Mode.SINGLE, Mode.DGPS))
    assert len(corrected.time_ns) == 86_400
    assert SAMPLE_EPOCHS / 2 <= len(corrected.sample) <= SAMPLE_EPOCHS
    assert len(set(np.diff(corrected.sample.time_ns))) == 1
    assert len(render(judge(FILES, single, corrected), None)) < 2_500_000


@pytest.mark.filterwarnings("error")
def test_a_single_epoch_makes_a_report(fixes):
    one = gather([fixes[:1]], Mode.DGPS)
    comparison = judge(replace(FILES, truth_ecef=None), replace(one, quality=0 * one.quality), one)
    assert "nan" not in table(comparison)
    assert b"Sky plot" in render(comparison, None)


def test_the_standalone_fix_borrows_ephemerides_that_only_the_base_has(tmp_path):
    for receiver in BASE, ROVER:
        events = simulate(SKY, receiver, 20)
        kept = (e for e in events if receiver is BASE or isinstance(e, Observations))
        (tmp_path / receiver.name).write_bytes(
            b"".join(map(Rtcm3Stream(receiver.station).encode, kept))
        )
    day = calendar(SKY.start_ns).date()
    result = compare(
        replace(FILES, rover=(tmp_path / "ROVER",), base=(tmp_path / "BASE",), date=day)
    )
    assert len(result.single.rows) == 20
    assert result.baseline_m == pytest.approx(1000, abs=1)


def test_a_thinned_line_keeps_its_peaks_and_its_outages():
    values = np.zeros(50_000)
    values[[123, 45_678]] = 9, -9
    assert {123, 45_678} <= set(extremes(values, 100))
    time_ns = SECOND_NS * (np.arange(50_000) + 5000 * (np.arange(50_000) > 20_000))
    _, drawn = line(time_ns, values, 100)
    assert len(drawn) < 110
    assert np.isnan(drawn).sum() == 1
