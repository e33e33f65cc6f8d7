import json
import shlex
import subprocess

import pytest

from tests.browser import open_page
from tests.in_process import dgps
from tests.pairs import FUJISAWA, GEONET, ONE_MINUTE, described
from tests.support import program, score


class Pair:
    """A case's arguments."""

    def __init__(self, name):
        self.folder, self.facts = folder, facts = described(name)
        self.sky = [word for nav in facts["nav"] for word in ("--nav", folder / nav)]
        self.sky += ["--date", facts["date"]] if "date" in facts else []
        self.rover = [folder / facts["rover"], *self.sky]
        self.base = ["--base", folder / facts["base"], "--base-ecef", *facts["base_ecef"]]
        self.truth = ["--truth-ecef", *facts.get("truth_ecef", ())]
        if "truth_file" in facts:
            self.truth = ["--truth", folder / facts["truth_file"]]


def compared(*arguments):
    return json.loads(dgps("compare", *arguments, "--json").stdout)


def assert_scored_alike(result, folder, single, corrected):
    for key, path in (("single", single), ("dgps", corrected)):
        expected = score(folder, path, any_mode=key == "single")
        assert {name: result[key][name] for name in expected} == pytest.approx(expected, abs=0.001)


def solve_both(pair, folder, *more):
    single, corrected = folder / "single.csv", folder / "dgps.csv"
    dgps("solve", *pair.rover, *more, "-o", single)
    dgps("solve", *pair.rover, *pair.base, *more, "-o", corrected)
    return single, corrected


@pytest.fixture(scope="module")
def solutions(tmp_path_factory):
    return solve_both(Pair(ONE_MINUTE), tmp_path_factory.mktemp("solutions"))


def test_the_figures_agree_with_the_scoring_tool_against_a_point(tmp_path):
    """benchmarks/compare.py --pairs does the same for every pair."""
    pair = Pair(GEONET)
    result = compared(*pair.rover, *pair.base, *pair.truth)
    assert_scored_alike(result, pair.folder, *solve_both(pair, tmp_path))


def test_the_figures_agree_with_the_scoring_tool_against_a_track(tmp_path):
    pair, gps = Pair(FUJISAWA), ["--systems", "G"]
    result = compared(*pair.rover, *pair.base, *pair.truth, *gps)
    assert_scored_alike(result, pair.folder, *solve_both(pair, tmp_path, *gps))


def test_a_solution_that_a_spreadsheet_has_saved_gives_the_same_figures(solutions, tmp_path):
    text = solutions[1].read_text().replace(",", ";").replace(".", ",")
    (saved := tmp_path / "saved.csv").write_text(text, encoding="utf-16", newline="\r\n")
    clean, found = (
        compared(solutions[0], path, *Pair(ONE_MINUTE).truth) for path in (solutions[1], saved)
    )
    assert found | {"command": ""} == clean | {"command": ""}


def test_the_standalone_fixes_of_a_truth_track_are_no_truth(solutions, tmp_path):
    single, corrected = (path.read_text().splitlines() for path in solutions)
    (truth := tmp_path / "truth.csv").write_text("\n".join(single[:21] + corrected[21:]))
    done = dgps("compare", *solutions, "--truth", truth, "--json")
    assert "20 standalone fixes" in done.stderr
    assert json.loads(done.stdout)["dgps"].items() >= {"compared": 40, "rms_3d_m": 0}.items()


def test_two_solution_files_may_come_in_either_order(tmp_path):
    pair = Pair(GEONET)
    solutions = solve_both(pair, tmp_path)
    result = compared(*reversed(solutions), *pair.truth)
    assert_scored_alike(result, pair.folder, *solutions)
    assert result["dgps"]["within_two_sigma"] > 0.8


def test_rtklib_solutions_are_compared(tmp_path):
    pair, paths = Pair(GEONET), (tmp_path / "single.pos", tmp_path / "dgps.pos")
    files = [pair.folder / pair.facts[key] for key in ("rover", "base")] + pair.sky[1:]
    for mode, path in enumerate(paths):
        options = "-p", mode, "-e", "-r", *pair.facts["base_ecef"], "-o", path
        subprocess.run(
            list(map(str, [program("rnx2rtkp"), *options, *files])), capture_output=True, check=True
        )
    result = compared(*paths, *pair.truth, "-o", tmp_path / "report.html")
    assert_scored_alike(result, pair.folder, *paths)
    assert result["dgps"]["within_two_sigma"] > 0.8
    assert "Satellites used" in (tmp_path / "report.html").read_text()


def test_nmea_beside_csv_is_labelled_first_and_second(solutions, tmp_path):
    pair, nmea = Pair(ONE_MINUTE), tmp_path / "track.nmea"
    dgps("solve", *pair.rover, *pair.base, "-o", nmea)
    result = compared(nmea, solutions[1], *pair.truth)
    assert result["single"]["rms_3d_m"] == pytest.approx(result["dgps"]["rms_3d_m"], abs=0.005)
    assert "in the first solution" in result["verdict"]


def test_recorded_corrections_serve_as_the_base(tmp_path):
    pair, stream = Pair(GEONET), tmp_path / "base.rtcm2"
    dgps("corrections", *pair.base[1:], *pair.sky, "-o", stream)
    result = compared(*pair.rover, "--corrections", stream, *pair.truth)
    assert result["dgps"]["rms_3d_m"] < result["single"]["rms_3d_m"]
    assert result["baseline_m"] == pytest.approx(3335, abs=5)


def test_a_base_height_above_sea_level_is_explained_without_truth():
    pair = Pair(ONE_MINUTE)
    lowered_m = [m * (1 - 37 / 6.371e6) for m in pair.facts["base_ecef"]]
    result = compared(*pair.rover, *pair.base[:3], *lowered_m)
    assert "height is ellipsoidal" in result["findings"][0]["advice"]
    assert "check --base-ecef" in result["warnings"][0]


def test_without_truth_it_is_precision(solutions):
    assert "precision, not accuracy" in " ".join(dgps("compare", *solutions).stdout.split())
    result = compared(*solutions)
    assert result["measures"] == "precision"
    assert result["dgps"]["3d"]["bias_m"] == 0


def test_the_report_opens_alone_keeps_names_as_text_and_can_be_repeated(tmp_path):
    pair, report = Pair(GEONET), tmp_path / "report.html"
    name = "<img src=x onerror=alert(1)> $a$ {{7*7}}.05o"
    (rover := tmp_path / name).write_bytes(pair.rover[0].read_bytes()[:-100])
    more = "--title", "<b>Site</b>", "--no-smoothing", "--mask", 12, "-o", report
    result = compared(rover, *pair.sky, *pair.base, *pair.truth, *more)
    assert result["ages"][-1]["age_s"] == pytest.approx(300, abs=1)
    with open_page(report.as_uri(), width=360) as page:
        assert not page.errors
        assert [url for url in page.requests if not url.startswith("data:")] == [report.as_uri()]
        assert page.fits_its_width
        assert page.count("figure svg") == 11
        assert page.count("img, script") == 0
        (cut_off,) = result["warnings"]
        assert name in cut_off
        assert cut_off.removeprefix(f"{tmp_path}/") in page.text
        assert "<b>Site</b>" in page.text
        assert f"{result['dgps']['rms_3d_m']:.2f}" in page.text
        command = page.evaluate("document.querySelector('pre').innerText")
        assert tmp_path.name not in page.html
        assert pair.folder.name not in page.html
    first = report.read_bytes()
    for path in pair.base[1], *pair.sky[1::2]:
        (tmp_path / path.name).symlink_to(path)
    dgps(*shlex.split(command.replace("\\\n", ""))[1:], cwd=tmp_path)
    assert report.read_bytes() == first


def test_bad_input_gets_one_line_and_harms_nothing(solutions, tmp_path):
    pair, before = Pair(ONE_MINUTE), solutions[0].read_bytes()
    elsewhen = Pair(FUJISAWA).truth
    for arguments, cause in [
        (pair.rover, "name the base with --base"),
        ([*solutions, *solutions], "one or two solution files"),
        ([*solutions, "--start", "2100-01-01"], "has no fix from 2100"),
        ([pair.rover[0], pair.base[1]], "name the base with --base"),
        ([*solutions, "--truth-ecef", 35.1, 139.6, 50], "not latitude, longitude"),
        ([*solutions, *elsewhen, "-o", tmp_path / "r.html"], "shares no epoch"),
        ([*solutions, "-o", solutions[0]], "would overwrite an input"),
    ]:
        done = dgps("compare", *arguments, check=False)
        assert done.returncode
        assert cause in done.stderr
        assert len(done.stderr.splitlines()) == 1
    assert solutions[0].read_bytes() == before
    assert not any(tmp_path.iterdir())
