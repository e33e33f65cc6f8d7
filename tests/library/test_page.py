"""docs/library.md lists all that is public, and its examples run, as does the first release's."""

import re
import sys
from datetime import date
from pathlib import Path

import numpy as np
import pytest

import dgps
from rover.demo.bench import ROVER
from tests.library.demo_files import EPOCHS, SKY
from tests.library.surface import LINKS, PACKAGES, surface
from tests.support import ROOT, case

PAGE = (ROOT / "docs" / "library.md").read_text()
FILES_EXAMPLE, STREAMS_EXAMPLE = re.findall(r"```python\n(.*?)```", PAGE, re.S)


def test_the_files_example_runs_as_typed(demo, monkeypatch, capsys):
    monkeypatch.chdir(demo.parent)
    exec(FILES_EXAMPLE, {})
    said = capsys.readouterr().out
    assert f"# {said.splitlines()[0]}\n" in FILES_EXAMPLE and "G09" in said
    assert Path("track.gpx").read_text().count("<trkpt") == EPOCHS
    assert Path("scatter.png").stat().st_size > 5000


def test_the_released_example_still_finds_the_rover(files, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["example", *map(str, files)])
    exec(Path(__file__).with_name("released_example.txt").read_text(), {})
    count, place = capsys.readouterr().out.splitlines()
    assert count == f"{EPOCHS} of {EPOCHS} epochs"
    lat_deg, lon_deg, height_m = map(float, place.split())
    ecef_m = dgps.geodetic_to_ecef_m(*np.radians([lat_deg, lon_deg]), height_m)
    assert ecef_m == pytest.approx(ROVER.ecef_m, abs=0.2)


def last_fix(own, from_base, near_ns):
    example = {"dgps": dgps}
    exec(STREAMS_EXAMPLE, example)
    rover = dgps.Rover(dgps.Navigation(), dgps.Options(systems="G"))
    example["on_base_bytes"](rover, dgps.StreamDecoder(near_ns), from_base)
    *_, fixes = example["on_receiver_bytes"](rover, dgps.StreamDecoder(near_ns), own)
    assert fixes.mode[-1] == dgps.Mode.DGPS
    return fixes.ecef_m[-1]


def test_the_streams_example_finds_a_simulated_rover(demo):
    own, from_base = ((demo / f"{end}.rtcm3").read_bytes() for end in ("rover", "base"))
    assert last_fix(own, from_base, SKY.start_ns) == pytest.approx(ROVER.ecef_m, abs=0.5)


def test_the_streams_example_finds_a_real_rover():
    folder, facts = case("pairs/stromlo_rtcm3_70m")
    own, from_base = ((folder / facts[end]).read_bytes() for end in ("rover", "base"))
    near_ns = dgps.gps_time_ns(date(2018, 7, 14))
    ecef_m = last_fix(own[: len(own) // 4], from_base[: len(from_base) // 3], near_ns)
    assert ecef_m == pytest.approx(facts["truth_ecef"], abs=1)


def test_every_public_name_is_on_the_page():
    homes = {*PACKAGES, *(f"dgps.links.{module}" for module in LINKS)}
    names = [name for home, _, name in (e.rpartition(".") for e in surface()) if home in homes]
    assert [name for name in names if not re.search(rf"`(\w+\.)?{name}\b", PAGE)] == []
    assert all(getattr(dgps, name).__name__ == name for name in dgps.__all__)
