import json

import numpy as np
import pytest

from tests.antex_samples import antenna, antex
from tests.in_process import dgps
from tests.support import case, shared

ESBJERG = (3582105, 532590, 5232755)


def orbits(*arguments, sp3=1, **keywords):
    folder, facts = case("orbits/2020")
    files = "--nav", folder / facts["nav"][0], "--sp3", folder / facts["sp3"][sp3]
    return dgps("orbits", *files, *arguments, **keywords)


@pytest.mark.parametrize("sp3", [0, 1])
def test_each_systems_broadcast_orbits_are_as_far_from_the_precise_as_the_reference_says(sp3):
    facts = case("orbits/2020")[1]
    done = orbits("--json", sp3=sp3)
    assert "no antenna offsets" in done.stderr
    found = json.loads(done.stdout)
    for key, reference in facts["broadcast_minus_sp3"][facts["sp3"][sp3]].items():
        ours = found[key]
        assert ours["rms_3d_m"] == pytest.approx(reference["rms_3d_m"], rel=0.03)
        assert ours["max_3d_m"] <= 1.2 * reference["max_m"]
        assert ours["satellites"] == reference["satellites"]
        assert ours["samples"] >= reference["samples"]
        parts_m = [ours[f"rms_{part}_m"] for part in ("radial", "along_track", "cross_track")]
        assert np.linalg.norm(parts_m) == pytest.approx(ours["rms_3d_m"], abs=1e-5)


def test_the_projections_follow_the_textbook_weights():
    gps = json.loads(orbits("--json", "--systems", "G", "--mask", 0).stdout)["G"]
    across_m = np.hypot(gps["rms_along_track_m"], gps["rms_cross_track_m"])
    expected_m = np.hypot(0.98 * gps["rms_radial_m"], across_m / 7)  # GPS SPS standard, A.4.11
    assert gps["rms_line_of_sight_m"] == pytest.approx(expected_m, rel=0.02)
    assert 0.3 < gps["rms_clock_m"] < 1
    bound_m = gps["rms_3d_m"] * 100 / 20_200  # error × baseline / range
    assert 0.2 * bound_m < gps["rms_differenced_m"] < bound_m


def test_antenna_offsets_take_out_the_radial_bias(tmp_path):
    names = [f"E{number:02d}" for number in range(2, 37)]
    (tmp_path / "a.atx").write_text(antex(*(antenna(name, {"E01": (0, 0, 800)}) for name in names)))
    done = orbits("--json", "--systems", "E", "--antex", tmp_path / "a.atx")
    assert "has no antenna for" in done.stderr
    assert json.loads(done.stdout)["E"]["rms_radial_m"] < 0.25  # 0.84 without


def test_a_site_a_table_and_a_plot(tmp_path):
    done = orbits("--site-ecef", *ESBJERG, "--baseline", 35, "-o", tmp_path / "plot.svg")
    assert "geostationary" in done.stdout
    assert "base 35 km away" in done.stdout
    svg = (tmp_path / "plot.svg").read_text()
    assert "seen from the site" in svg
    assert "mathdefault" not in svg


def test_refusals():
    nav = shared("data/networks/europe_2016/brst0050.16n.gz")
    sp3 = shared("data/time/brus_cagz_2011/igs16571.sp3.gz")
    assert "same day" in dgps("orbits", "--nav", nav, check=False).stderr
    done = dgps("orbits", "--nav", nav, "--sp3", sp3, check=False)
    assert done.returncode == 1
    assert "--sp3 covers 2011-10-10" in done.stderr
