"""Marking points, on hand-made fixes and with the wall time in the test's hands."""

import csv
import errno
import json
import os
import re
import subprocess

import pytest

from dgps.crs import Crs, Frame
from dgps.errors import ConfigError
from dgps.georeference import Georeference
from rover.points.files import PointFiles
from rover.points.marker import Marker
from rover.points.request import page_of
from rover.quality import Quality
from tests.fixes import HEIGHT_M, LAT_DEG, LON_DEG, fix_at
from tests.support import program

STILL = [fix_at(second, (0.004 * (-1) ** second, 0, 0)) for second in range(6)]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "points.csv"


def marker_on(path, reference=None):
    return Marker(PointFiles(path), reference or Georeference(), expect_fixed=True)


def mark(marker, fixes=STILL, **asked):
    marker.begin({"name": "A"} | asked, 0)
    for fix in fixes:
        marker.hear(fix, "dgps", 0)
    return marker.status(None)["outcomes"][-1]


def rows_of(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def test_a_point_is_the_mean_under_the_pole_and_no_surer_than_its_epochs(path):
    late = fix_at(6, (9, 9, 9))
    point = mark(marker_on(path, Georeference(antenna_height_m=2)), [*STILL, late])["point"]
    assert (point["lat_deg"], point["lon_deg"]) == pytest.approx((LAT_DEG, LON_DEG), abs=1e-9)
    assert (point["height_m"], point["antenna_height_m"]) == (HEIGHT_M - 2, 2)
    assert (point["sigma_e_m"], point["epochs"], point["carrier"]) == (0.01, 6, "fixed")
    assert (point["warning"], rows_of(path)[0]["dgps_version"]) == ("", "1")
    assert mark(marker_on(path), name="B", antenna_height=1.5)["point"]["height_m"] == 58.5
    assert [row["name"] for row in rows_of(path)] == ["A", "B"]


def test_gdal_reads_both_files_at_the_right_place_and_proj_agrees(path):
    reference = Georeference(Frame.parse("ETRS89"), Crs.parse("EPSG:25830"))
    point = mark(marker_on(path, reference), name='Tŷ "Mawr", gate')["point"]
    columns = "-oo", "X_POSSIBLE_NAMES=lon_deg", "-oo", "Y_POSSIBLE_NAMES=lat_deg"
    for arguments in ((path.with_suffix(".geojson"),), (*columns, path)):
        text = subprocess.check_output([program("ogrinfo"), "-al", *arguments], text=True)
        place = re.search(r"POINT (?:Z )?\((\S+) ([\d.]+)", text)
        assert tuple(map(float, place.groups())) == pytest.approx((LON_DEG, LAT_DEG), abs=1e-9)
        assert 'name (String) = Tŷ "Mawr", gate' in text
    command = [program("cs2cs"), "-f", "%.4f", "EPSG:4258", "EPSG:25830"]
    theirs = subprocess.check_output(command, input=f"{LAT_DEG} {LON_DEG}", text=True).split()
    ours = point["easting_m"], point["northing_m"]
    assert ours == pytest.approx(tuple(map(float, theirs[:2])), abs=1e-3)


@pytest.mark.parametrize(
    ("make", "warning"),
    [
        (lambda s: fix_at(s, (0.3 * (s > 3), 0, 0)), "the antenna moved by 0.30 m"),
        (lambda s: fix_at(s, (0, 0, 0.2 * (s > 3))), "the antenna moved by 0.20 m"),
        (lambda s: fix_at(s, (0, 0, 0), Quality.DGPS, 0.6, 0.5), "the antenna moved by 2.50 m"),
        (lambda s: fix_at(s, (0.3 * (s % 2), 0, 0), Quality.DGPS, 0.6), ""),
        (lambda s: fix_at(s, quality=Quality.FLOAT), "the fix was poor (only float)"),
        (
            lambda s: fix_at(s, (0, 0, 0), Quality.SINGLE, 2),
            "the fix was poor (standalone, sigma 2.8 m)",
        ),
        (
            lambda s: fix_at(s, (s % 2, 0, 0), Quality.FLOAT if s % 2 else Quality.FIXED),
            "only 3 of 6 epochs were fixed",
        ),
    ],
)
def test_a_doubtful_point_is_stored_with_its_warning(path, make, warning):
    assert mark(marker_on(path), map(make, range(6)))["point"]["warning"] == warning


def test_no_point_is_invented_without_a_fix_or_after_a_silence(path):
    marker = marker_on(path)
    assert "no fix" in mark(marker, [fix_at(s, quality=Quality.NONE) for s in range(6)])["error"]
    mark(marker, STILL[:3])
    with pytest.raises(ConfigError, match="still being marked"):
        marker.begin({"name": "B"}, 1)
    marker.watch(6, patience_s=5)
    assert "gives no epochs" in marker.status(None)["outcomes"][-1]["error"] and not path.exists()


@pytest.mark.parametrize(
    "asked",
    [{"name": each} for each in ("", " ", "a\x1b[2J", "x" * 81, 7, None, "\ud800")]
    + [{"seconds": each} for each in (-1, 601, "5", True, float("nan"), None)]
    + [{"antenna_height": each} for each in (-1, 1e9, [2])],
)
def test_a_bad_request_is_refused(path, asked):
    with pytest.raises(ConfigError):
        marker_on(path).begin({"name": "A"} | asked, 0)


@pytest.mark.parametrize("name", ["=1+1", "-5 m", "'=x", "@a", "<b>"])
def test_a_name_is_never_a_formula_and_comes_back_as_typed(path, name):
    mark(marker_on(path), name=name)
    assert rows_of(path)[0]["name"][0] not in "=+-@" and PointFiles(path).points[0]["name"] == name


def test_a_file_saved_by_a_spreadsheet_keeps_its_users_edits(path):
    mark(marker := marker_on(path))
    header, row = path.read_text().splitlines()
    path.write_text(f"{header},notes\r\n{row},oak\r\n\r\n", "utf-8-sig")
    assert "same name" in mark(marker)["point"]["warning"]
    features = json.loads(path.with_suffix(".geojson").read_text())["features"]
    assert [each["properties"].get("notes") for each in features] == ["oak", None]


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda text: text.replace(",", ";"), "with commas"),
        (lambda text: text.replace("52.0", "52°"), "points.csv:2: lat_deg is not a number"),
        (lambda text: text.replace(",1\n", ",2\n"), "newer dgps"),
        (lambda text: "", "was not made from points.csv"),
    ],
)
def test_files_that_cannot_be_continued_are_left_alone(path, damage, words):
    mark(marker_on(path))
    path.write_text(damage(path.read_text()))
    before = [each.read_bytes() for each in sorted(path.parent.iterdir())]
    with pytest.raises(ConfigError, match=words):
        PointFiles(path)
    assert [each.read_bytes() for each in sorted(path.parent.iterdir())] == before


def test_a_full_disk_is_reported_and_costs_no_earlier_point(path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    mark(marker := marker_on(path))
    monkeypatch.setattr(os, "fsync", full)
    assert re.match("B was not stored: .*points.csv.*No space", mark(marker, name="B")["error"])
    assert [row["name"] for row in rows_of(path)] == ["A"]


@pytest.mark.parametrize(
    ("line", "page"),
    [("", "127.0.0.1:8102"), ("status: 0.0.0.0:9000", "127.0.0.1:9000"), ("status: pi:1", "pi:1")],
)
def test_the_rovers_config_says_where_its_page_is(tmp_path, line, page):
    link = "ntrip://me@caster/A?password_env=KNOWN_TO_THE_SERVICE_ONLY"
    (config := tmp_path / "rover.yaml").write_text(f"corrections: {link}\n{line}\n")
    assert str(page_of(config)) == page
