import gzip
import resource
import subprocess

import numpy as np
import pytest

from dgps.ephemeris import Ephemeris
from dgps.events import TimeMark
from dgps.files.recording import Recording
from dgps.formats.rtcm3.frames import FrameSplitter, message_number
from dgps.gpstime import SECOND_NS, calendar_ns
from dgps.observations import Station
from dgps.timeline import NominalEpochs
from dgps.window import Window
from tests import in_process, support
from tests import rinex_samples as rinex
from tests.in_process import dgps
from tests.rinex_samples import line, recorded, simple, values
from tests.support import case, program, shared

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
    expected, got = values(NominalEpochs().move(rinex.observations(events))), values(recorded(obs))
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
        (["bad", "-o", "old"], "bad:14: expected an epoch line"),
        (["bad", "-o", "old", "--format", "rtcm3"], "bad:14"),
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
        "bad": simple(range(3)) + "static\n" * 60,
        "old": "old",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    done = in_process.dgps("convert", *arguments, cwd=tmp_path, check=False)
    assert done.returncode and message in done.stderr
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == files


def test_the_navigation_file_never_replaces_an_input(tmp_path):
    nav = tmp_path / "site.nav"
    nav.write_bytes(before := shared("data/rinex/spare_filled_nav3.rnx").read_bytes())
    (tmp_path / "in").write_text(simple([0]))
    done = dgps("convert", tmp_path / "in", "--nav", nav, "-o", tmp_path / "site.obs")
    assert nav.read_bytes() == before and "stays as it is" in done.stderr


def test_events_are_kept_in_their_place_among_the_epochs(tmp_path):
    marks = [f"> 2024 03 01 00 00  {second}.6232250  5  0" for second in (0, 2)]
    text = simple(range(3)).replace("> 2024 03 01 00 00  1.", f"{marks[0]}\n> 2024 03 01 00 00  1.")
    (tmp_path / "in.obs").write_text(f"{text}{marks[1]}\n")
    in_process.dgps("convert", "in.obs", "-o", "out.obs", cwd=tmp_path)
    rows = [row for row in (tmp_path / "out.obs").read_text().splitlines() if row[0] == ">"]
    assert rows[1::3] == marks and len(rows) == 5
    assert len(recorded(rinex.convbin(tmp_path / "out.obs", tmp_path, "rinex")[0])) == 3
    done = in_process.dgps("convert", "in.obs", "-o", "out.rtcm3", cwd=tmp_path)
    assert "no place for events, which RINEX keeps; left out: 2" in done.stderr


def test_a_receivers_time_marks_become_events(tmp_path):
    folder, facts = case("field/galway_m8p_river")
    in_process.dgps("convert", folder / facts["rover"], "-o", tmp_path / "out.obs")
    assert len(rinex.of_kind(TimeMark, Recording(tmp_path / "out.obs"))) == 317


def test_tags_move_to_the_nominal_epoch_with_code_and_phase(tmp_path):
    (tmp_path / "in.obs").write_text(simple([0.992, 1.992]))
    in_process.dgps("convert", "in.obs", "-o", "out.obs", cwd=tmp_path)
    block = recorded(tmp_path / "out.obs")
    assert block.time_ns[0] == calendar_ns(2024, 3, 1, 0, 0, 1)
    assert block.code_m[0] == pytest.approx(2e7 + 0.992 + 0.008 * 299_792_458, abs=1e-3)
    assert block.phase_cycles[0] == pytest.approx(1e8 + 0.992 + 0.008 * 1575.42e6, abs=1e-3)


def test_rtklib_reads_a_thinned_folder_with_the_same_values_and_its_slips(tmp_path):
    (folder := tmp_path / "logs").mkdir()
    (folder / "b.obs").write_text(simple(range(50)).replace("100000043.000", "100000043.0001"))
    (folder / "a.obs").write_text(simple(range(50, 130)))
    window = "--start", "2024-03-01T00:00:30", "--end", "2024-03-01T00:02", "--interval", 30
    in_process.dgps("convert", folder, *window, "-o", tmp_path / "out.obs")
    assert header_of(tmp_path / "out.obs")["INTERVAL"].strip() == "30.000"
    theirs = recorded(rinex.convbin(tmp_path / "out.obs", tmp_path, "rinex")[0])
    expected = rinex.observations(rinex.read(simple([30, 60, 90])))
    assert {k: v for k, v in values(theirs).items() if k[2][0] != "F"} == values(expected)
    assert theirs[1:].flags.tolist() == [1, 0, 0, 0]


def test_only_the_logs_near_the_window_are_read(tmp_path):
    (folder := tmp_path / "logs").mkdir()
    for day in range(1, 6):
        (tmp_path / "in.obs").write_text(simple(range(6)).replace("03 01", f"03 0{day}"))
        in_process.dgps("convert", tmp_path / "in.obs", "-o", folder / f"{day}.rtcm3")
    noon_ns = calendar_ns(2024, 3, 4, 12)
    recording = Recording(folder, noon_ns, window=Window(calendar_ns(2024, 3, 4), noon_ns))
    seconds = (rinex.observations(recording).time_ns - calendar_ns(2024, 3, 4)) // SECOND_NS
    assert seconds.tolist() == [*range(6)] and recording.share_read < 0.9


def test_the_antennas_radome_and_the_glonass_biases_survive(tmp_path):
    biases = line(" C1C  -71.940 C1P    0.000 C2C  -71.940 C2P    1.500", "GLONASS COD/PHS/BIS")
    antenna = line(f"{'123':20}TRM59800.00     SCIS", "ANT # / TYPE")
    shift = line("G L1C -0.25000", "SYS / PHASE SHIFT")  # says what was applied already
    text = simple([0], biases, antenna, shift).replace("E11", "R11").replace("E    2", "R    2")
    (tmp_path / "in.obs").write_text(text.replace("1X", "1C"))
    in_process.dgps("convert", "in.obs", "-o", "out.obs", cwd=tmp_path)
    (station,) = rinex.of_kind(Station, Recording(tmp_path / "out.obs"))
    assert station.antenna_type == "TRM59800.00     SCIS"
    assert station.glonass_biases_m == (-71.94, 0, -71.94, 1.5)
    assert recorded(tmp_path / "out.obs").phase_cycles[0] == 1e8


@pytest.mark.usefixtures("no_bytecode")
def test_a_full_disk_is_reported_with_the_files_name(tmp_path):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (500, 500))

    (tmp_path / "in.obs").write_text(simple(range(60)))
    done = support.dgps(
        "convert", "in.obs", "-o", "out.rtcm3", check=False, cwd=tmp_path, preexec_fn=limit
    )
    assert "out.rtcm3: cannot write there: File too large" in done.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["in.obs"]
