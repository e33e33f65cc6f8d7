"""The manual's examples run, and its links lead somewhere."""

import re
import subprocess
import sys
from datetime import date

import numpy as np
import pytest

import dgps
from dgps.gpstime import noon_ns
from tests.support import ROOT, case

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
LIBRARY = (ROOT / "docs" / "library.md").read_text()
FILES_EXAMPLE, STREAMS_EXAMPLE = re.findall(r"```python\n(.*?)```", LIBRARY, re.S)


def test_the_files_example_finds_the_rover():
    folder, facts = case("pairs/fujisawa_kinematic_5km")
    files = [folder / name for name in (facts["rover"], facts["base"], *facts["nav"])]
    said = subprocess.check_output([sys.executable, "-c", FILES_EXAMPLE, *files], text=True)
    count, place = said.splitlines()
    assert count == "360 of 360 epochs"
    lat_deg, lon_deg, height_m = map(float, place.split())
    ecef_m = dgps.geodetic_to_ecef_m(*np.radians([lat_deg, lon_deg]), height_m)
    track_m = np.genfromtxt(folder / facts["truth_file"], delimiter=",", names=True)
    assert ecef_m == pytest.approx([track_m[axis].mean() for axis in "xyz"], abs=5)


def test_the_streams_example_finds_the_rover():
    folder, facts = case("pairs/stromlo_rtcm3_70m")
    example = {"dgps": dgps}
    exec(STREAMS_EXAMPLE, example)
    rover = dgps.Rover(dgps.Navigation(), dgps.Options(systems="G"))
    ours, theirs = (dgps.StreamDecoder(noon_ns(date(2018, 7, 14))) for _ in range(2))
    own, from_base = ((folder / facts[end]).read_bytes() for end in ("rover", "base"))
    example["on_base_bytes"](rover, theirs, from_base[: len(from_base) // 3])
    *_, fixes = example["on_receiver_bytes"](rover, ours, own[: len(own) // 4])
    assert fixes.mode[-1] == dgps.Mode.DGPS
    assert fixes.ecef_m[-1] == pytest.approx(facts["truth_ecef"], abs=1)


@pytest.mark.parametrize("name", dgps.__all__)
def test_a_public_name_exists_and_is_documented(name):
    assert getattr(dgps, name).__name__ == name
    assert f"`{name}" in LIBRARY


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", path.read_text().lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", each).replace(" ", "-") for each in titles]
