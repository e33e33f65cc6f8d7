"""`dgps explain`, and the tutorial that shows its output.

When the numbers have changed for a good reason, DGPS_REWRITE_DOCS=1 puts the new ones on the page.
"""

import json
import os
import re

import numpy as np
import pytest

from dgps import ecef_to_enu_m, solve
from dgps.gpstime import calendar
from rover.demo.bench import BASE, ROVER
from tests.in_process import dgps
from tests.support import ROOT, case, packaged

PLAIN = {"single_frequency": True, "smoothing": False}
TUTORIAL = ROOT / "docs" / "tutorial.md"
SHOWN = re.compile(r"(?<=```text\n).*?(?=\n```)", re.S)
NUMBER = re.compile(r"-?\d+\.\d+")


def explain(rover, base, nav, *more, check=True):
    return dgps("explain", rover, "--base", base, "--nav", nav, *more, check=check)


def worked(*arguments):
    answer = json.loads(explain(*arguments, "--json").stdout)
    rows = answer["satellites"]
    return answer, {name: np.array([row[name] for row in rows]) for name in rows[0]}


def assert_equals_solve(rover, base, nav, rows, base_ecef_m=None):
    fixes = solve(rover, base=base, nav=nav, base_ecef_m=base_ecef_m, **PLAIN)
    position = ["--base-ecef", *base_ecef_m] if base_ecef_m else []
    for fix in (fixes[row] for row in rows):
        answer, each = worked(rover, base, nav, "--at", calendar(fix.time_ns), *position)
        assert np.linalg.norm(answer["ecef_m"] - fix.ecef_m) < 1e-3
        assert answer["clock_m"] == pytest.approx(fix.clock_m, abs=1e-3)
        assert each["residual_m"][each["used"]] == pytest.approx(fix.residual_m[fix.used], abs=1e-3)
        assert [*answer["dop"].values()] == pytest.approx(fix.dop, abs=0.01)


def test_the_result_is_that_of_solve(files):
    assert_equals_solve(*files, rows=[0, 17, -1])


def test_the_result_is_that_of_solve_for_a_real_car():
    folder = packaged("cssrlib/data")
    files = (folder / name for name in ("SEPT078M1.21O", "3034078M1.21O", "SEPT078M.21P"))
    assert_equals_solve(*files, rows=[0, 41], base_ecef_m=[-3959400.631, 3385704.533, 3667523.111])


@pytest.mark.parametrize("name", ["geonet_3km", "bell_ebre_115km", "rosalia_forest_560m"])
def test_the_result_is_that_of_solve_on_real_pairs(name):
    folder, facts = case(f"pairs/{name}")
    files = (folder / each for each in (facts["rover"], facts["base"], facts["nav"][0]))
    assert_equals_solve(*files, rows=[0, 100], base_ecef_m=facts["base_ecef"])


def test_a_student_can_redo_each_step(files):
    answer, each = worked(*files)
    base_m, position_m = np.array(answer["base_ecef_m"]), each["position_m"]
    turn_m = (position_m[:, 0] * base_m[1] - position_m[:, 1] * base_m[0]) * 7.292115e-5 / 299792458
    assert each["earth_rotation_m"] == pytest.approx(turn_m, abs=1e-3)
    delay_m = answer["base_clock_m"] - each["clock_m"] + each["group_delay_m"]
    predicted_m = np.linalg.norm(position_m - base_m, axis=1) + turn_m + delay_m
    assert each["base_predicted_m"] == pytest.approx(predicted_m, abs=1e-3)
    corrected_m = each["rover_observed_m"] + predicted_m - each["base_observed_m"]
    assert each["corrected_m"] == pytest.approx(corrected_m, abs=1e-3)

    x_m, weight = np.zeros(5), np.diag(each["sigma_m"] ** -2)
    for iteration in answer["iterations"]:
        h, y = np.array(iteration["design"]), iteration["misfit_m"]
        rho_m = np.linalg.norm(each["position_for_rover_m"] - x_m[:3], axis=1)
        assert y == pytest.approx(each["range_m"] - rho_m - h[:, 3:] @ x_m[3:], abs=40)  # rotation
        x_m += np.linalg.solve(h.T @ weight @ h, h.T @ weight @ y)
        assert iteration["ecef_m"] == pytest.approx(x_m[:3], abs=1e-3)
    assert answer["dop"]["pdop"] ** 2 == pytest.approx(np.linalg.inv(h.T @ h)[:3, :3].trace())
    assert np.abs(ecef_to_enu_m(x_m[:3], ROVER.ecef_m)).max() < 1
    assert answer["clock_m"] == pytest.approx(ROVER.clock_m - BASE.clock_m, abs=1)


def test_a_faulty_range_is_shown_without_weight(files, tmp_path):
    faulty = tmp_path / "rover.obs"
    code = re.compile(r"(?<=^G09).{14}", re.M)
    faulty.write_text(code.sub(lambda m: f"{float(m[0]) + 60:14.3f}", files[0].read_text()))
    assert "gets no weight: G09" in explain(faulty, *files[1:]).stdout
    assert_equals_solve(faulty, *files[1:], rows=[0])


@pytest.mark.parametrize("at", ["12:10:07", "2024-05-15 12:10:06.5", "12:09:49Z"])
def test_the_epoch_is_chosen_by_its_time(files, at):
    assert explain(*files, "--at", at).stdout.startswith("Epoch 2024-05-15 12:10:07.000 GPS")


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ("--at 9:00:00", "covers 2024-05-15 12:10:00 to 2024-05-15 12:10:39"),
        ("--at 2024-05-14T12:10:00", "choose a time in that span"),
        ("--at 25:00", "expected a time of day"),
        ("--at 12:10:05 --mask 70", "too few satellites"),
        ("--base-ecef 3924900 301000 5002400", "from its stated position"),
    ],
)
def test_an_epoch_that_cannot_be_worked_is_refused_with_the_reason(files, more, words):
    done = explain(*files, *more.split(), check=False)
    assert done.returncode and not done.stdout
    assert words in done.stderr.splitlines()[-1]


def test_corrections_are_refused_as_a_base(files, tmp_path):
    dgps("corrections", files[1], "--nav", files[2], "-o", tmp_path / "base.rtcm2")
    done = explain(files[0], tmp_path / "base.rtcm2", files[2], check=False)
    assert "holds corrections, not the base's own ranges" in done.stderr


def test_the_tutorial_shows_the_true_output(demo):
    page = TUTORIAL.read_text()
    (line,) = re.findall(r"^dgps (explain .*)", page, re.M)
    said = dgps(*line.split(), cwd=demo.parent).stdout.rstrip()
    if os.environ.get("DGPS_REWRITE_DOCS"):
        steps = iter(said.split("\n\n"))
        TUTORIAL.write_text(page := SHOWN.sub(lambda _: next(steps), page))
    shown = "\n\n".join(SHOWN.findall(page))
    assert NUMBER.sub("#", shown).split() == NUMBER.sub("#", said).split()
    for ours, true in zip(NUMBER.findall(shown), NUMBER.findall(said), strict=True):
        last_place = 10.0 ** -len(true.partition(".")[2])
        assert float(ours) == pytest.approx(float(true), rel=0, abs=1.5 * last_place)
