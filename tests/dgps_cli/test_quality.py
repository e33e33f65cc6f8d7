import json

import pytest

from dgps.formats.rtcm3 import Rtcm3Stream
from dgps.gpstime import calendar
from dgps.observations import Observations
from dgps.simulation import Receiver, Sky, simulate
from tests.browser import open_page
from tests.in_process import dgps
from tests.support import case

SKY, SITE = Sky("GE"), Receiver("SITE")
DATE = "--date", calendar(SKY.start_ns).date()

# What gnssmultipath 2.2.0 prints for C1C of GPS and of Galileo, with a cutoff of 10°.
GNSSMULTIPATH_M = {"base": (0.232, 0.169), "rover": (2.451, 2.241)}


def write_log(path, keep=lambda event: True):
    events = filter(keep, simulate(SKY, SITE, 600, 10))
    path.write_bytes(b"".join(map(Rtcm3Stream(SITE.station).encode, events)))
    return path


def quality(*arguments):
    return json.loads(dgps("quality", *arguments, "--json").stdout)


def test_a_canopy_has_more_multipath_than_open_sky_as_an_outside_program_finds():
    folder, facts = case("pairs/rosalia_forest_560m")
    sky = [word for nav in facts["nav"] for word in ("--nav", folder / nav)]
    found = {end: quality(folder / facts[end], *sky) for end in GNSSMULTIPATH_M}
    assert found["rover"]["multipath_m"] > 2 * found["base"]["multipath_m"]
    assert (found["base"]["grade"], found["rover"]["grade"]) == ("good", "poor")
    for end, theirs_m in GNSSMULTIPATH_M.items():
        ours_m = {each["name"]: each["multipath_m"] for each in found[end]["signals"]}
        assert (ours_m["GPS 1C"], ours_m["Galileo 1C"]) == pytest.approx(theirs_m, rel=0.1)


def test_a_folder_and_a_window_are_taken(tmp_path):
    write_log(tmp_path / "site.rtcm3")
    end = calendar(SKY.start_ns + 300 * 10**9).isoformat()
    found = quality(tmp_path, *DATE, "--end", end, "--interval", 30)
    assert dgps("quality", tmp_path, "-o", tmp_path / "site.rtcm3", check=False).returncode
    assert (found["epochs"], found["interval_s"], found["gaps"]) == (10, 30, [])


def test_the_report_fits_a_phone_and_names_no_folder(tmp_path):
    log, report = write_log(tmp_path / "<b>site.rtcm3"), tmp_path / "report.html"
    assert "This site is good" in dgps("quality", log, *DATE, "-o", report).stdout
    with open_page(report.as_uri(), width=390) as page:
        assert not page.errors
        assert page.fits_its_width
        assert page.count("figure svg") == 4
        assert log.name in page.text
        assert tmp_path.name not in page.html


def test_without_orbits_it_says_what_it_cannot_judge(tmp_path):
    log = write_log(tmp_path / "site.rtcm3", lambda event: isinstance(event, Observations))
    done = dgps("quality", log, *DATE, "--json", "-o", tmp_path / "report.html")
    assert "--nav" in done.stderr
    found = json.loads(done.stdout)
    assert found["satellite_completeness"] is None
    assert 0.1 < found["multipath_m"] < 0.6


def test_bad_input_gets_one_line(tmp_path):
    log = write_log(tmp_path / "site.rtcm3")
    for more, cause in [
        (["--systems", "C"], "holds no observations of --systems C"),
        (["--mask", 89], "no satellite is above --mask 89"),
        (["--start", "2100-01-01"], "has no epoch"),
        (["-o", log], "would overwrite an input"),
    ]:
        done = dgps("quality", log, *DATE, *more, check=False)
        assert done.returncode
        assert [cause in line for line in done.stderr.splitlines()] == [True]
