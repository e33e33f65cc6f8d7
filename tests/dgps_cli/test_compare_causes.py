"""The ladder, and the causes that the report names, on simulated files."""

import csv
import json

import numpy as np
import pytest

from dgps.formats.rtcm3 import Rtcm3Stream
from dgps.geodesy import ecef_to_geodetic, enu_to_ecef_m
from dgps.gpstime import SECOND_NS, WEEK_NS, calendar
from dgps.simulation import Receiver, Sky, circle, simulate
from tests.browser import open_page
from tests.in_process import dgps

SKY, BASE = Sky("GE", seed=5), Receiver("BASE")
STILL = BASE.neighbour("STILL", east_m=2000)
CAR = BASE.neighbour("CAR", east_m=2000, motion=circle(200, 8))
DATE = "--date", calendar(SKY.start_ns).date()
EPOCHS = 120


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("private")
    for receiver in BASE, STILL, CAR:
        events = simulate(SKY, receiver, EPOCHS)
        stream = b"".join(map(Rtcm3Stream(receiver.station).encode, events))
        (folder / receiver.name).write_bytes(stream)
    dgps("solve", folder / "CAR", *DATE, "-o", folder / "single.csv")
    dgps("solve", *pair(folder, CAR), "-o", folder / "car.csv")
    return folder


def pair(folder, rover, wrong_enu_m=(0, 0, 0)):
    base_m = enu_to_ecef_m(wrong_enu_m, BASE.ecef_m).round(4)
    return folder / rover.name, "--base", folder / "BASE", "--base-ecef", *base_m, *DATE


def compared(*arguments):
    return json.loads(dgps("compare", *arguments, "--json").stdout)


def troubles(result):
    return {f["topic"]: f"{f['measured']} {f['advice']}" for f in result["findings"] if f["advice"]}


def write_truth(path, seconds, late_s=0):
    week, start_ns = divmod(SKY.start_ns, WEEK_NS)
    places_m = CAR.position_at(np.array(seconds, float))
    with path.open("w") as file:
        rows = (
            [week, start_ns // SECOND_NS + s + late_s, *m]
            for s, m in zip(seconds, places_m, strict=True)
        )
        csv.writer(file).writerows([["gps_week", "gps_tow", "x_m", "y_m", "z_m"], *rows])
    return "--truth", path


def test_each_rung_of_the_ladder_is_what_solve_gives(folder, tmp_path):
    truth = "--truth-ecef", *STILL.ecef_m
    result = compared(*pair(folder, STILL), *truth)
    single_m, code_m, float_m, fixed_m = (
        result[key]["rms_3d_m"] for key in ("single", "code", "float", "fixed")
    )
    assert single_m > code_m > float_m > fixed_m
    assert fixed_m < 0.05
    assert troubles(result).keys() <= {"Settling"}

    dgps("corrections", *pair(folder, STILL)[2:], "-o", stream := tmp_path / "base.rtcm2")
    for key, source in {
        "code": [folder / "STILL", "--corrections", stream, *DATE],
        "float": [*pair(folder, STILL), "--no-fixing"],
        "dgps": pair(folder, STILL),
    }.items():
        dgps("solve", *source, "-o", track := tmp_path / "track.csv")
        alone_m = compared(track, *truth)["dgps"]["rms_3d_m"]
        assert result[key]["rms_3d_m"] == pytest.approx(
            alone_m, rel=0.1 * (key == "code"), abs=0.001
        )


def test_a_base_five_metres_wrong_is_named_with_truth_and_without(folder):
    wrong = pair(folder, STILL, (3, 4, 0))
    result = compared(*wrong)
    assert "base position" in troubles(result)["Agreement"]
    assert "But the" in result["verdict"]
    found = troubles(compared(*wrong, "--truth-ecef", *STILL.ecef_m))
    assert "suspect the base position" in found["Constant offset"]


def test_a_base_that_solve_refuses_is_named_in_the_verdict(folder):
    result = compared(*pair(folder, STILL, (0, 500, 0)))
    assert "But the base's own fix lies" in result["verdict"]
    assert "refuses" in troubles(result)["Base position"]


def test_positions_in_degrees_and_a_window_are_taken_and_can_be_repeated(folder):
    def llh(receiver):
        lat_rad, lon_rad, height_m = ecef_to_geodetic(receiver.ecef_m)
        return np.degrees(lat_rad), np.degrees(lon_rad), height_m

    start = calendar(SKY.start_ns + 60 * SECOND_NS).isoformat()
    places = "--base-llh", *llh(BASE), "--truth-llh", *llh(STILL)
    window = "--start", start, "--interval", 5
    result = compared(*pair(folder, STILL)[:3], *DATE, *places, *window)
    assert result["epochs"] == result["code"]["solved"] == 12
    assert result["dgps"]["rms_3d_m"] < 1
    assert compared(*result["command"].split()[2:]) == result
    assert compared(folder / "car.csv", *window)["epochs"] == 12


def test_a_truth_that_covers_little_is_named_and_one_at_a_lower_rate_is_not(folder, tmp_path):
    solutions = folder / "single.csv", folder / "car.csv"
    result = compared(*solutions, *write_truth(tmp_path / "truth.csv", range(10)))
    assert "But the truth covers 10 of the 120 fixes" in result["verdict"]
    result = compared(*solutions, *write_truth(tmp_path / "truth.csv", range(0, EPOCHS, 2)))
    assert "But" not in result["verdict"]


@pytest.mark.parametrize("late_s", [-18, 18, 1])
def test_a_truth_in_another_time_is_named_and_nothing_else_is_blamed(folder, tmp_path, late_s):
    truth = write_truth(tmp_path / "truth.csv", range(EPOCHS), late_s)
    found = troubles(compared(folder / "single.csv", folder / "car.csv", *truth))
    assert list(found) == ["Time of the truth"]
    assert f"{abs(late_s)} s {'late' if late_s > 0 else 'early'}" in found["Time of the truth"]
    assert ("UTC" in found["Time of the truth"]) == (late_s != 1)


def test_a_moving_rover_gets_its_track_on_a_phone_with_no_errors_and_no_folders(folder, tmp_path):
    report = tmp_path / "report.html"
    result = compared(*pair(folder, CAR), "-o", report)
    assert result["measures"] == "travel"
    assert result["length_m"] == pytest.approx(8 * (EPOCHS - 1), rel=0.02)
    assert result["difference_rms_3d_m"] < 5
    with open_page(report.as_uri(), width=390) as page:
        assert not page.errors
        assert "Route" in page.text
        assert "Standalone less DGPS" in page.text
        assert "The errors" not in page.text
        assert "ellipse" not in page.text
        assert folder.name not in page.html
        assert tmp_path.name not in page.html
        assert page.fits_its_width
        # No cell is cut off, whether by the page or by a box that scrolls, nor broken in two.
        assert page.evaluate(
            """[...document.querySelectorAll('.figures td, .figures th')].every(cell => {
                const text = document.createRange()
                text.selectNodeContents(cell.lastChild)
                return text.getClientRects().length == 1
                    && text.getBoundingClientRect().right <= innerWidth
            })"""
        )


def test_one_track_is_plotted(folder, tmp_path):
    report = tmp_path / "report.html"
    assert "The rover moved about 9" in dgps("compare", folder / "car.csv", "-o", report).stdout
    assert "East of the start" in report.read_text()
    result = compared(folder / "single.csv", *write_truth(tmp_path / "truth.csv", range(EPOCHS)))
    assert result["dgps"] is None
    assert 0.3 < result["single"]["rms_3d_m"] < 5


def test_standalone_fixes_are_moved_into_the_bases_frame(folder):
    """The simulation's Netherlands lie in ITRF, from which ETRS89 has drifted for 35 years."""
    arguments = *pair(folder, STILL), "--truth-ecef", *STILL.ecef_m, "--interval", 10
    plain, framed = compared(*arguments), compared(*arguments, "--base-crs", "ETRS89")
    east_m, north_m, up_m = np.subtract(*(each["single"]["bias_enu_m"] for each in (framed, plain)))
    assert (east_m, north_m, up_m) == pytest.approx((-0.65, -0.6, 0), abs=0.1)
    assert framed["dgps"] == plain["dgps"]
