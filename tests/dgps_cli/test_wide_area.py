"""State-space corrections on files: our own stream, in our rover and in RTKLIB's, and JAXA's."""

import json
import subprocess

import numpy as np
import pytest

from dgps.formats.rtcm3 import Rtcm3Stream
from dgps.geodesy import enu_axes
from dgps.gpstime import SECOND_NS, WEEK_NS
from dgps.observations import Station
from dgps.tides import tide_enu_m
from tests.in_process import dgps
from tests.processes import read_rows
from tests.support import case, program
from tests.wide_area_support import recorded

ROVER, EPOCHS = "BRUX", 36  # three hours of every tenth epoch


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """The stations as RTCM 3 logs, a network file of all, one of the others, and their stream."""
    folder, network = tmp_path_factory.mktemp("europe"), recorded()
    source, facts = case("networks/europe_2016")
    stations = {}
    for name, epochs in network.epochs.items():
        (folder / name).write_bytes(Rtcm3Stream(Station()).encode(epochs[:EPOCHS]))
        stations[name] = {"input": name, "ecef": network.positions[name]}
    sky = {"nav": [str(source / facts["nav"][1])], "date": "2016-01-05"}
    (folder / "all.yaml").write_text(json.dumps({"stations": stations} | sky))
    del stations[ROVER]
    (folder / "others.yaml").write_text(json.dumps({"stations": stations} | sky))
    (folder / "no-nav.yaml").write_text(json.dumps({"stations": stations, "date": sky["date"]}))
    dgps("corrections", "--network", "others.yaml", "-o", "ssr.rtcm3", cwd=folder)
    return folder


def rnx2rtkp(folder, options, *inputs):
    """ECEF by the second of the week, for the rover's whole recording or as `inputs` limit it."""
    source, facts = case("networks/europe_2016")
    for name, copy in (facts["stations"][ROVER]["file"], "obs"), (facts["nav"][1], "nav"):
        if not (folder / copy).exists():
            (folder / copy).write_bytes(subprocess.check_output(["gzip", "-dc", source / name]))
    options += ",pos1-ionoopt=dual-freq,pos1-tropopt=saas,pos1-elmask=10,out-timeform=tow"
    (folder / "conf").write_text(options.replace(",", "\n") + "\n")
    command = [program("rnx2rtkp"), "-k", "conf", "-sys", "G", "-e", "-ti", "300", "-o", "out.pos"]
    subprocess.run([*command, "obs", "nav", *inputs], cwd=folder, check=True, capture_output=True)
    rows = np.loadtxt(folder / "out.pos", comments="%", usecols=range(5))
    return rows[:, 0].astype(int) * WEEK_NS + rows[:, 1].round().astype(int) * SECOND_NS, rows[
        :, 2:
    ]


def ecef_of(rows):
    return np.array([[row[axis] for axis in ("x_m", "y_m", "z_m")] for row in rows], float)


def rms_m(ecef_m, truth_m):
    return np.sqrt(np.mean(np.sum((ecef_m - truth_m) ** 2, axis=1)))


def test_a_network_and_its_recorded_stream_give_the_same_fixes(folder):
    source, facts = case("networks/europe_2016")
    sky = "--nav", source / facts["nav"][1], "--date", "2016-01-05"
    dgps(
        "solve", ROVER, "--network", "all.yaml", "--method", "wide-area", "-o", "a.csv", cwd=folder
    )
    dgps("solve", ROVER, "--corrections", "ssr.rtcm3", *sky, "-o", "b.csv", cwd=folder)
    rows = read_rows(folder / "a.csv")
    assert [row["mode"] for row in rows] == ["dgps"] * EPOCHS
    # The network file places its stations in the user's frame. A bare stream is taken to be ITRF.
    streamed = read_rows(folder / "b.csv")
    assert {row.pop("frame") for row in rows} == {"base"}
    assert {row.pop("frame") for row in streamed} == {"ITRF2020@2016.01"}
    assert rows == streamed
    assert rms_m(ecef_of(rows), recorded().positions[ROVER]) < 1


def test_rtklib_gains_from_our_orbits_and_clocks(folder):
    """With a sign wrong it would lose."""
    alone_m = rnx2rtkp(folder, "pos1-sateph=brdc")[1][:EPOCHS]
    ours_m = rnx2rtkp(folder, "pos1-sateph=brdc+ssrapc", "ssr.rtcm3")[1]
    assert len(ours_m) == EPOCHS
    truth_m = recorded().positions[ROVER]
    assert rms_m(ours_m, truth_m) < 0.75 * rms_m(alone_m, truth_m)


def test_the_tide_is_the_one_that_rtklib_takes_out(tmp_path):
    (time_ns, moving_m), (_, still_m) = (
        rnx2rtkp(tmp_path, f"pos1-posmode=ppp-kine,pos1-tidecorr={each}") for each in ("off", "on")
    )
    theirs_m = np.einsum("nij,nj->ni", enu_axes(still_m), moving_m - still_m)
    assert len(time_ns) > 200 and np.ptp(theirs_m[:, 2]) > 0.1
    assert np.percentile(abs(tide_enu_m(still_m, time_ns) - theirs_m), 95) < 0.02


def test_a_public_services_log_corrects_a_real_station_until_it_is_too_old(tmp_path):
    source, facts = case("networks/netherlands_2021")
    station = facts["stations"]["EIJS"]
    files = source / station["file"], "--corrections", source / facts["ssr"]["file"]
    sky = "--nav", source / facts["nav"][0], "--systems", "G", "--no-smoothing"
    done = dgps("solve", *files, *sky, "-o", tmp_path / "out.csv")
    rows = read_rows(tmp_path / "out.csv")
    assert [(row["mode"], float(row["age_s"])) for row in rows[:2]] == [("dgps", 5), ("dgps", 35)]
    assert {row["mode"] for row in rows[2:]} == {"single"} and "maximum age" in done.stderr
    theirs_m = facts["ssr"]["rtklib_b34"]["EIJS"]["iono_free"]["ssr"]["rms_3d_m"]
    assert rms_m(ecef_of(rows[:2]), station["ecef"]) < theirs_m


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["-o", "out"], "either BASE"),
        ([ROVER, "--network", "all.yaml", "-o", "out"], "either BASE"),
        (["--network", "all.yaml", "--station-id", 3, "-o", "out"], "takes no"),
        (["--network", "all.yaml", "-o", "NICO"], "would overwrite an input"),
        (["--network", "no-nav.yaml", "-o", "out"], "ephemerides may be missing"),
    ],
)
def test_a_wrong_request_is_explained_and_leaves_no_file(folder, arguments, words):
    done = dgps("corrections", *arguments, cwd=folder, check=False)
    assert done.returncode and words in done.stderr and not (folder / "out").exists()
