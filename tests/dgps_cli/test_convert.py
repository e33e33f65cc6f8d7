import gzip
import subprocess

import numpy as np
import pytest

from dgps.ephemeris import Ephemeris
from dgps.files.recording import Recording
from dgps.formats.rtcm3.frames import FrameSplitter, message_number
from dgps.observations import Station
from tests import rinex_samples as rinex
from tests.rinex_samples import line, recorded, simple, values
from tests.support import case, dgps, program, shared

REQUIRED_LABELS = {
    *("RINEX VERSION / TYPE", "PGM / RUN BY / DATE", "MARKER NAME", "MARKER TYPE", "INTERVAL"),
    *("OBSERVER / AGENCY", "REC # / TYPE / VERS", "ANT # / TYPE", "APPROX POSITION XYZ"),
    *("ANTENNA: DELTA H/E/N", "SYS / # / OBS TYPES", "TIME OF FIRST OBS", "TIME OF LAST OBS"),
    *("SYS / PHASE SHIFT", "GLONASS SLOT / FRQ #", "GLONASS COD/PHS/BIS"),
}


def header_of(path):
    rows = path.read_text().partition("END OF HEADER")[0].splitlines()
    return {row[60:].strip(): row[:60] for row in reversed(rows)}


def numbers_in(path):
    return set(map(message_number, FrameSplitter().feed(path.read_bytes())))


@pytest.mark.parametrize(
    "name", ["20221213-010900.rtcm", "pygpsdata_testobsnavdata.log", "log_0000.sbf"]
)
def test_a_log_becomes_rinex_that_convbin_reads_alike(name, tmp_path):
    source, obs = shared(f"data/streams/{name}"), tmp_path / "out.obs"
    dgps("convert", source, "-o", obs)
    events = list(Recording([source]))
    expected, got = values(rinex.observations(events)), values(recorded(obs))
    assert header_of(obs).keys() >= REQUIRED_LABELS
    by_tick = {(round(t, -2), s, n): v for (t, s, n), v in expected.items() if abs(v) >= 5e-4}
    assert got.keys() <= by_tick.keys()
    assert all(abs(got[key] - v) < 5.1e-4 for key, v in by_tick.items() if key[2][0] != "F")
    theirs = values(recorded(rinex.convbin(obs, tmp_path, "rinex")[0]))
    theirs = {key: value for key, value in theirs.items() if key[2][0] != "F"}
    assert theirs.items() <= got.items() and len(theirs) > 0.9 * len(got)
    written = rinex.ephemerides(tmp_path / "out.nav")
    assert len(written) == len(set(rinex.of_kind(Ephemeris, events)))


def test_a_log_with_no_position_gets_its_own_fix_in_the_header(tmp_path):
    obs = tmp_path / "out.obs"
    done = dgps("convert", shared("data/streams/ubx_20080526.ubx"), "-o", obs)
    command = [program("rnx2rtkp"), "-p", "0", "-e", obs, tmp_path / "out.nav"]
    rows = subprocess.run(command, capture_output=True, text=True).stdout.splitlines()
    fixes_m = np.array([row.split()[2:5] for row in rows if row[0] != "%"], float)
    stated_m = np.array(header_of(obs)["APPROX POSITION XYZ"].split(), float)
    assert np.linalg.norm(stated_m - np.median(fixes_m, axis=0)) < 30
    assert "names no antenna" in done.stderr


def test_the_user_completes_the_header_and_chooses_systems(tmp_path):
    obs = tmp_path / "HIRO00JPN_R_20223470109_01M_01S_MO.rnx.gz"
    dgps(
        *("convert", shared("data/streams/20221213-010900.rtcm"), "-o", obs, "--systems", "E"),
        *("--marker", "HIRO", "--antenna", "TRM59800.00 SCIS", "--antenna-height", 1.5),
        *("--base-ecef", 6378139, 0, 0),
    )
    assert b"  6378137.5000" in gzip.decompress(obs.read_bytes())
    events = list(Recording([obs, tmp_path / "HIRO00JPN_R_20223470109_01M_MN.rnx.gz"]))
    (station,) = rinex.of_kind(Station, events)
    assert (station.name, station.antenna_type) == ("HIRO", "TRM59800.00     SCIS")
    assert station.antenna_ecef_m == pytest.approx((6378139, 0, 0))
    assert set(rinex.observations(events).satellite // 100) == {2}
    assert {each.satellite // 100 for each in rinex.of_kind(Ephemeris, events)} == {2}


def test_a_station_that_moves_keeps_both_positions(tmp_path):
    a, b = (line(f"{x:14.4f}{0:14.4f}{0:14.4f}", "APPROX POSITION XYZ") for x in (6378137, 6378140))
    (tmp_path / "in").write_text(simple([0], a) + simple([1], b))
    dgps("convert", tmp_path / "in", "-o", tmp_path / "out")
    stations = rinex.of_kind(Station, Recording([tmp_path / "out"]))
    assert [station.antenna_ecef_m[0] for station in stations] == [6378137, 6378140]


def test_navigation_alone_gives_a_navigation_file(tmp_path):
    source = shared("data/rinex/cbw10010.21n.gz")
    dgps("convert", source, "-o", tmp_path / "out.rnx")
    assert set(rinex.ephemerides(tmp_path / "out.rnx")) == set(rinex.ephemerides(source))
    assert [path.name for path in tmp_path.iterdir()] == ["out.rnx"]


def test_carrier_phase_survives_rtcm3_as_a_fixed_rtk_solution(tmp_path):
    folder, facts = case("pairs/nagoya_mosaic_1m")
    stream, nav = tmp_path / "base.rtcm3", folder / "base.nav"
    dgps(
        "convert",
        folder / facts["base"],
        "--nav",
        nav,
        "--base-ecef",
        *facts["base_ecef"],
        "-o",
        stream,
    )
    assert numbers_in(stream) >= {1008, 1033, 1019, 1020, 1042, 1046, 1230}
    base, base_nav = rinex.convbin(stream, tmp_path, "rtcm3", "-tr", "2024/06/24", "08:20:00")
    rover = rinex.plain(folder / facts["rover"], tmp_path).rename(tmp_path / "rover.obs")
    position = header_of(base)["APPROX POSITION XYZ"].split()
    command = [program("rnx2rtkp"), "-p", "2", "-f", "2", "-sys", "G,E,J", "-e", "-r", *position]
    done = subprocess.run([*command, rover, base, base_nav], capture_output=True, text=True)
    rows = np.array([r.split()[2:6] for r in done.stdout.splitlines() if r[0] != "%"], float)
    fixed_m = rows[rows[:, 3] == 1, :3]
    rms_m = np.sqrt(np.mean(np.sum((fixed_m - facts["truth_ecef"]) ** 2, axis=1)))
    assert len(fixed_m) >= 0.95 * facts["epochs"] and rms_m < 0.01


def test_rtcm3_carries_only_the_ephemerides_of_its_time(tmp_path):
    folder, facts = case("pairs/geonet_3km")
    done = dgps(
        "convert", folder / facts["base"], folder / facts["nav"][0], "-o", tmp_path / "b.rtcm3"
    )
    assert "the position is the input's" in done.stderr
    events = list(
        Recording([tmp_path / "b.rtcm3"], rinex.recorded(folder / facts["base"]).time_ns[0])
    )
    block, sent = rinex.observations(events), rinex.of_kind(Ephemeris, events)
    assert len(block) == facts["epochs"]
    assert {each.satellite for each in sent} >= set(block.satellite)
    assert all(abs(each.toe_ns - block.time_ns[0]) < 5 * 3600e9 for each in sent)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["in", "-o", "in"], "would overwrite an input"),
        (["bad", "-o", "old"], "bad:12: observation 1 should be a number"),
        (["bad", "-o", "old", "--format", "rtcm3"], "bad:12"),
        (["in", "-o", "old", "--systems", "C"], "no observations or ephemerides of the systems C"),
        (["in", "-o", "out.ubx"], "cannot write .ubx"),
        (["in", "-o", "out.nav"], "there are no ephemerides"),
        (["absent", "-o", "old"], "absent: No such file"),
        (["in", "-o", "absent/out"], "cannot write there"),
    ],
)
def test_a_failed_run_changes_nothing(arguments, message, tmp_path):
    files = {
        "in": simple([0]),
        "bad": simple(range(3)).replace("20000002", "2000x002"),
        "old": "old",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    done = dgps("convert", *arguments, cwd=tmp_path, check=False)
    assert done.returncode and message in done.stderr
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == files


def test_the_navigation_file_never_replaces_an_input(tmp_path):
    nav = tmp_path / "site.nav"
    nav.write_bytes(before := shared("data/rinex/spare_filled_nav3.rnx").read_bytes())
    (tmp_path / "in").write_text(simple([0]))
    done = dgps("convert", tmp_path / "in", "--nav", nav, "-o", tmp_path / "site.obs")
    assert nav.read_bytes() == before and "stays as it is" in done.stderr
