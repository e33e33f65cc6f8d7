import csv
import json
import subprocess
import sys

import numpy as np
import pytest

from dgps.batch import Batch, BatchSettings, solve
from dgps.errors import DgpsError
from dgps.formats.rtcm3 import Rtcm3Stream
from dgps.geodesy import ecef_to_enu_m
from dgps.gpstime import HOUR_NS, SECOND_NS, calendar
from dgps.simulation import Receiver, Sky, simulate
from dgps.solutions import Solutions
from tests import support
from tests.antex_samples import antenna, antex
from tests.flights import BASE, SKY, flight
from tests.in_process import dgps
from tests.pairs import CARDEDEU, FOREST, GEONET, GPS_PAIRS, NAGOYA, ONE_MINUTE, OPEN_SKY, described
from tests.support import case, score, shared

HEADER = (
    "gps_week,gps_tow,utc,mode,x_m,y_m,z_m,lat_deg,lon_deg,height_m,clock_m,sigma_e_m,sigma_n_m,"
    "sigma_u_m,satellites,gdop,pdop,hdop,vdop,tdop,age_s,station,carrier,frame"
)


def files(name):
    folder, facts = described(name)
    sky = [word for nav in facts["nav"] for word in ("--nav", folder / nav)]
    sky += ["--date", facts["date"]] if "date" in facts else []
    return (
        folder / facts["rover"],
        folder / facts["base"],
        sky,
        ["--base-ecef", *facts["base_ecef"]],
    )


@pytest.mark.parametrize("name", GPS_PAIRS)
def test_gps_is_no_worse_than_rtklib_standalone_from_a_base_file_or_through_rtcm2(name, tmp_path):
    folder, facts = case(f"pairs/{name}")
    rover, base, sky, position = files(name)
    sky += ["--systems", "G", "--mask", 15]
    stream, out = tmp_path / "base.rtcm2", tmp_path / "out.csv"
    dgps("corrections", base, *position, *sky, "-o", stream)
    for source in ([], ["--base", base, *position], ["--corrections", stream]):
        dgps("solve", rover, *source, *sky, "-o", out)
        ours = score(folder, out, any_mode=not source)
        theirs = facts["rtklib_b34"]["dgps_l1" if source else "single"]
        assert ours["solved"] >= theirs["solved"]
        assert ours["rms_3d_m"] <= 1.1 * theirs["rms_3d_m"]


@pytest.mark.parametrize("name", [*OPEN_SKY, FOREST])
def test_every_pair_solves_from_its_files_as_published(name, tmp_path):
    rover, base, sky, position = files(name)
    dgps("solve", rover, "--base", base, *position, *sky, "-o", tmp_path / "out.csv")
    best = json.loads(shared("data/anchors.json").read_text())["pairs"][name]["best_dgps"]
    ours = score(case(f"pairs/{name}")[0], tmp_path / "out.csv")
    assert ours["solved"] >= 0.98 * best["solved"]
    assert ours["rms_3d_m"] < best["rms_3d_m"]


@pytest.mark.parametrize("system", "GRECJ")
def test_each_system_takes_part(system):
    rover, base, sky, position = files(ONE_MINUTE if system == "J" else CARDEDEU)
    sky += ["--interval", 60]
    counts = []
    for systems in ("GRECJ", "GRECJ".replace(system, "")):
        done = support.dgps(
            "solve", rover, "--base", base, *position, *sky, "--no-smoothing", "--systems", systems
        )
        counts.append(int(next(csv.DictReader(done.stdout.splitlines()))["satellites"]))
    assert counts[0] >= counts[1] + 2


def test_the_csv_has_a_row_for_every_epoch_and_names_the_base_position_it_took():
    rover, base, sky, _ = files(GEONET)
    done = support.dgps("solve", rover, "--base", base, *sky, "--mask", 15)
    assert done.stdout.splitlines()[0] == HEADER
    rows = list(csv.DictReader(done.stdout.splitlines()))
    assert [row["mode"] for row in rows] == ["dgps"] * 120
    assert (rows[0]["gps_week"], rows[0]["gps_tow"]) == ("1316", "518400.000")
    assert rows[0]["utc"] == "2005-04-01T23:59:47.000Z"
    assert float(rows[0]["lat_deg"]) == pytest.approx(35.16087, abs=1e-4)
    assert "using the base position in it, -3978242.4348 3382841.1715 3649902.7667" in done.stderr
    done = support.dgps("solve", rover, "--base", base, *sky, "--mask", 40)
    empty = [row for row in csv.DictReader(done.stdout.splitlines()) if row["mode"] == "none"]
    assert {(row["x_m"], row["sigma_e_m"], row["frame"]) for row in empty} == {("", "", "")}
    assert " none: too few satellites are above the mask" in done.stderr


def test_faults_are_named_and_leave_the_old_output(tmp_path):
    rover, base, sky, position = files(GEONET)
    other_rover, other_base, other_sky, other_position = files(NAGOYA)
    out = tmp_path / "out"
    out.write_text("earlier")
    for arguments, message in [
        (
            ["solve", rover],
            "ephemerides are missing for 2005-04-02 00:00:00 to 2005-04-02 00:59:30",
        ),
        (["solve", rover, *other_sky], "given cover 2024-06-2"),
        (["solve", rover, "--nav", other_rover], "holds no ephemerides"),
        (["solve", rover, *sky, "--base", other_base, *other_position], "do not overlap in time"),
        (["solve", other_rover, *other_sky, "--base", base, *position], "do not overlap in time"),
        (["solve", rover, *sky, "--base", base, "--base-ecef", 35.1, 139.6, 75], "Earth's surface"),
        (["solve", rover, *sky, "--base", sky[1]], "neither observations nor corrections"),
        (["solve", rover, *sky, "--systems", "E"], "--systems E"),
        (["solve", sky[1]], "holds no observations"),
        (["solve", tmp_path / "absent.obs"], "absent.obs: "),
        (["corrections", base, *position], "ephemerides are missing"),
        (["corrections", base, *sky, "--systems", "E"], "RTCM 2.3 carries only"),
    ]:
        done = dgps(*arguments, "-o", out, check=False)
        assert done.returncode
        assert message in done.stderr.splitlines()[-1]
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


def test_an_output_never_overwrites_an_input(tmp_path):
    rover, _, sky, _ = files(ONE_MINUTE)
    copy = tmp_path / "rover.obs"
    copy.write_bytes(rover.read_bytes())
    done = dgps("solve", copy, *sky, "-o", copy, check=False)
    assert "would overwrite an input" in done.stderr
    assert copy.read_bytes() == rover.read_bytes()


@pytest.mark.parametrize("command", ["solve", "corrections"])
def test_a_base_47_m_too_low_is_pointed_out(command, tmp_path):
    rover, base, sky, position = files(ONE_MINUTE)
    low = [value * (1 - 47 / 6.371e6) for value in position[1:]]
    inputs = [rover, "--base", base] if command == "solve" else [base]
    done = dgps(command, *inputs, *sky, "--base-ecef", *low, "-o", tmp_path / "out")
    assert "m from its stated position" in done.stderr


def test_a_long_log_does_not_pile_up_its_ephemerides(tmp_path):
    sky, receiver, log = Sky("G"), Receiver("ROVER"), tmp_path / "rover.rtcm3"
    events = simulate(sky, receiver, 16 * 3600, 20)
    log.write_bytes(b"".join(map(Rtcm3Stream(receiver.station).encode, events)))
    batch = Batch(BatchSettings(rover=(log,), date=calendar(sky.start_ns).date()))
    assert Solutions.concatenate([*batch]).mode.all()
    toes_ns = [each.toe_ns for each in batch.navigation.broadcast.ephemerides]
    assert min(toes_ns) > sky.start_ns + 4 * HOUR_NS


def test_solve_does_not_pay_for_heavy_libraries(tmp_path):
    rover, base, sky, _ = files(ONE_MINUTE)
    script = "import sys; from dgps_cli.main import main; main(); print(*sys.modules)"
    command = [sys.executable, "-c", script, "solve", rover, "--base", base, *sky]
    loaded = subprocess.check_output([*command, "-o", tmp_path / "out.csv"], text=True).split()
    assert "numpy" in loaded
    assert not {"twisted", "matplotlib", "pyrtcm", "yaml", "rich", "pyproj"} & set(loaded)


def test_numpy_waits_until_its_threads_have_been_limited():
    script = "import sys, dgps_cli.main; print(*sys.modules)"
    assert "numpy" not in subprocess.check_output([sys.executable, "-c", script], text=True).split()


def test_a_folder_is_solved_in_a_window_and_its_files_are_safe(tmp_path):
    rover, *rest = flight(tmp_path)
    (day := tmp_path / "day").mkdir()
    rover = rover.rename(day / rover.name)
    start, end = (calendar(SKY.start_ns + s * SECOND_NS).isoformat() for s in (4, 12))
    window = "--start", start, "--end", end, "--interval", 2
    for _ in range(2):  # the second run finds the first one's result in the folder
        done = dgps("solve", day, *rest, *window, "-o", day / "a.csv")
        assert len((day / "a.csv").read_text().splitlines()) == 1 + 4
    assert "4 epochs: 4 dgps" in done.stderr
    for more, words in [
        (["-o", rover], "would overwrite an input"),
        (["-o", day / "a.csv", "-o", day / "a.csv"], "named twice"),
        (["--start", "2099-01-01T00:00:00"], "change --start"),
    ]:
        assert words in dgps("solve", day, *rest, *more, check=False).stderr


def test_each_satellite_of_each_fix_has_a_row_with_its_correction(tmp_path):
    outputs = "-o", tmp_path / "a.csv", "--satellites-output", tmp_path / "b.csv"
    dgps("solve", *flight(tmp_path), *outputs)
    fixes, rows = ([*csv.DictReader(path.read_text().splitlines())] for path in outputs[1::2])
    for fix in fixes:
        used = [row for row in rows if (row["gps_tow"], row["status"]) == (fix["gps_tow"], "used")]
        assert len({row["satellite"] for row in used}) == int(fix["satellites"])
        assert all(abs(float(row["residual_m"])) < 3 for row in used)
        assert all(row["correction_m"] and 10 <= float(row["elevation_deg"]) <= 90 for row in used)


def test_the_library_takes_the_commands_options_as_keywords(tmp_path):
    rover, _, base, _, nav, *_ = arguments = flight(tmp_path)
    dgps("solve", *arguments, "--mask", 20, "--systems", "G", "-o", tmp_path / "a.csv")
    expected_m = np.loadtxt(tmp_path / "a.csv", delimiter=",", skiprows=1, usecols=(4, 5, 6))
    files = {"base": [base], "nav": str(nav)}
    fixes = solve(str(rover), **files, base_ecef_m=BASE.ecef_m, mask_deg=20, systems="G")
    np.testing.assert_allclose(fixes.ecef_m, expected_m, atol=1e-4, rtol=0)
    for wrong in ({"systems": "GPS"}, {"mask": 95}, {"colour": 1}, {"sp3": 5}, {"static": "?"}):
        with pytest.raises(DgpsError, match=next(iter(wrong))):
            solve(rover, **files, **wrong)


def test_both_ways_gives_the_same_epochs_all_fixed_and_counts_them(tmp_path):
    done = dgps("solve", *flight(tmp_path), "--both-ways", "-o", tmp_path / "a.csv")
    assert "20 epochs: 20 dgps (20 fixed)" in done.stderr
    tows_s = np.loadtxt(tmp_path / "a.csv", delimiter=",", skiprows=1, usecols=1)
    assert np.diff(tows_s).tolist() == [1] * 19
    done = dgps("solve", *flight(tmp_path), "--no-fixing", "-o", tmp_path / "a.csv")
    assert "20 epochs: 20 dgps (20 float)" in done.stderr


def test_each_antennas_model_moves_the_fix_by_its_offset(tmp_path):
    offsets_mm = {"FLAT": (0, 0, 0), "TALL": (30, -20, 100)}  # north, east, up
    models = (antenna("", {"G01": mm, "G02": mm}, name=name) for name, mm in offsets_mm.items())
    (tmp_path / "a.atx").write_text(antex(*models))
    command = "solve", *flight(tmp_path), "--antex", tmp_path / "a.atx", "-o", tmp_path / "a.csv"

    def last_m(rover, base):
        dgps(*command, "--antenna", rover, "--base-antenna", base)
        *_, row = csv.DictReader((tmp_path / "a.csv").read_text().splitlines())
        return np.array([float(row[f"{axis}_m"]) for axis in "xyz"])

    plain_m, offset_m = last_m("FLAT", "FLAT"), np.array([-0.02, 0.03, 0.1])
    assert ecef_to_enu_m(last_m("TALL", "FLAT"), plain_m) == pytest.approx(-offset_m, abs=0.002)
    assert ecef_to_enu_m(last_m("FLAT", "TALL"), plain_m) == pytest.approx(offset_m, abs=0.002)
    refused = dgps(*command, "--base-antenna", "TALLL", check=False)
    assert refused.returncode and "--base-antenna" in refused.stderr and "'TALL" in refused.stderr
