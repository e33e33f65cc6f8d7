import json
import math
import socket
import struct
from dataclasses import replace

import numpy as np
import pytest

from base_station.survey import read_survey
from dgps.errors import DgpsError
from dgps.formats.nmea import parse_gga
from dgps.observations import Observations
from dgps.simulation import Receiver, Sky, simulate
from tests.bases import Bench, as_rtcm3
from tests.in_process import dgps as in_process
from tests.link_support import read_until, server
from tests.support import case, dgps, shared

OWN = Receiver("OWN")


def stream(receiver):
    return as_rtcm3(list(simulate(Sky("GE"), receiver, 70)))


def play(receiver):
    return server(lambda peer: (peer.sendall(stream(receiver)), read_until(peer)))


def survey(*arguments):
    return json.loads(in_process("survey", *arguments, "--json").stdout)


def test_a_day_of_a_dutch_station_alone_and_against_its_neighbour():
    name = "ROVN"  # the longest baseline under 50 km; benchmarks/survey.py has all five
    folder, about = case("networks/netherlands_2021")
    own, nearest = about["stations"][name], about["rtklib_b34"][name]
    base = about["stations"][nearest["nearest_base"]]
    against = "--base", folder / base["file"], "--base-ecef", *base["ecef"]
    for extra, limit_m in ((), 1.5), (against, 0.3):
        result = survey(folder / own["file"], "--nav", folder / about["nav"][0], *extra)
        assert math.dist(result["ecef"], own["ecef"]) < min(limit_m, 3 * result["sigma_3d_m"])
        assert result["sigma_3d_m"] < limit_m


def test_an_hour_against_a_neighbour_with_the_same_antenna_gives_centimetres():
    folder, about = case("field/paris_32km")
    sky = [f"--nav={folder / each}" for each in about["nav"]]
    against = "--base", folder / about["base"], "--base-ecef", *about["base_ecef"]
    result = survey(folder / about["rover"], *sky, *against)
    assert math.dist(result["ecef"], about["truth_ecef"]) < 0.03 < result["sigma_3d_m"] < 0.07


def test_a_link_is_surveyed_and_the_base_takes_the_saved_result(tmp_path):
    with play(OWN) as port:
        result = survey(
            f"tcp://127.0.0.1:{port}", "--duration", 60, "-o", tmp_path / "BASE.survey.json"
        )
    assert (result["epochs"], result["mode"]) == (61, "single")
    assert math.dist(result["ecef"], OWN.ecef_m) < 3 * result["sigma_3d_m"]
    said = dgps("base", "--input", "tcp://127.0.0.1:1", "--check", cwd=tmp_path).stdout
    assert "{:.4f} {:.4f} {:.4f}".format(*result["ecef"]) in said


def test_against_a_mountpoint_that_waits_for_our_position():
    def virtual_station(peer):
        request = read_until(peer, b"\r\n\r\n")
        peer.sendall(b"ICY 200 OK\r\n")
        line = request if b"$GP" in request else read_until(peer, b"\n")
        positions.append(parse_gga(line[line.index(b"$GP") :].split(b"\r")[0]))
        peer.sendall(stream(OWN.neighbour("VRS", east_m=500)))
        read_until(peer)

    positions = []
    with play(OWN) as own, server(virtual_station) as base:
        links = f"tcp://127.0.0.1:{own}", "--base", f"ntrip://127.0.0.1:{base}/VRS"
        result = survey(*links, "--duration", 60)
    assert positions[0].lat_deg == pytest.approx(result["lat_deg"], abs=1e-3)
    assert result["mode"] == "dgps"
    assert math.dist(result["ecef"], OWN.ecef_m) < 3 * result["sigma_3d_m"] < 2


def test_a_failure_is_one_line_and_leaves_the_saved_survey(tmp_path):
    folder, about = case("pairs/geonet_3km")
    saved = tmp_path / "saved.json"
    saved.write_text("kept")
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        link = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        for source, words in (folder / about["base"], "--nav"), (link, "refused"):
            done = dgps("survey", source, "-o", saved, check=False)
            assert done.returncode == 1 and words in done.stderr and done.stderr.count("\n") == 1
    assert saved.read_text() == "kept"


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"version": 2}, "version 1"),
        ({"ecef": [0, 0, 0]}, "Earth's surface"),
        ({"ecef": [math.nan] * 3}, "three numbers"),
        ({"ecef": [1, 2]}, "not a survey"),
        ({"epochs": None}, "not a survey"),
    ],
)
def test_a_damaged_survey_is_refused(tmp_path, change, words):
    sound = {"version": 1, "ecef": OWN.ecef_m, "sigma_enu_m": [1, 2, 2], "mode": "single"}
    sound |= {"epochs": 2, "duration_s": 1, "ended": "2024-01-01 00:00:00"}
    path = tmp_path / "survey.json"
    path.write_text(json.dumps(sound), "utf-16")
    assert read_survey(path).sigma_3d_m == 3
    path.write_text(json.dumps(sound | change))
    with pytest.raises(DgpsError, match=words):
        read_survey(path)


# As the first release wrote it.
VERSION_1 = """{
  "version": 1,
  "ecef": [
    -3976219.1118,
    3382372.4792,
    3652511.7493
  ],
  "sigma_3d_m": 1.2456,
  "sigma_enu_m": [
    0.4873,
    0.6048,
    0.9738
  ],
  "lat_deg": 35.160867797,
  "lon_deg": 139.613835168,
  "ellipsoidal_height_m": 69.1485,
  "mode": "single",
  "epochs": 120,
  "duration_s": 3570.0,
  "ended": "2005-04-02 00:59:30"
}
"""


def test_a_survey_of_the_first_release_opens_whole(tmp_path):
    (path := tmp_path / "BASE.survey.json").write_text(VERSION_1)
    read = read_survey(path).as_json()
    for key, value in json.loads(VERSION_1).items():
        assert read[key] == (pytest.approx(value, rel=1e-11) if key.endswith("_deg") else value)


def logged(folder, receiver):
    (path := folder / f"{receiver.name}.rtcm3").write_bytes(stream(receiver))
    return path


def stepping(north_m):
    return replace(OWN, motion=lambda time_s: np.outer(time_s >= 40, (0, north_m, 0)))


def test_against_a_neighbour_the_ambiguities_are_fixed(tmp_path):
    base = logged(tmp_path, OWN.neighbour("NEAR", east_m=500))
    result = survey(logged(tmp_path, OWN), "--base", base, "--base-crs", "ETRS89")
    assert (result["carrier"], result["crs"]) == ("fixed", "ETRS89")
    assert math.dist(result["ecef"], OWN.ecef_m) < 0.02 < result["sigma_3d_m"] < 0.1


@pytest.mark.parametrize(("north_m", "with_base"), [(30, False), (0.5, True)])
def test_an_antenna_that_moved_is_refused_until_a_window_leaves_that_out(
    tmp_path, north_m, with_base
):
    base = ("--base", logged(tmp_path, OWN.neighbour("NEAR", east_m=500))) * with_base
    own = logged(tmp_path, stepping(north_m))
    done = in_process("survey", own, *base, check=False)
    assert done.returncode == 1 and "moved at about 2024-05-15 12:10:4" in done.stderr
    assert survey(own, *base, "--end", "2024-05-15T12:10:40")["epochs"] == 40


def test_a_base_that_is_moved_while_it_surveys_itself_begins_again(tmp_path, caplog):
    bench, receiver = Bench(tmp_path, survey_time=60), stepping(30)
    for event in list(simulate(Sky("GE"), receiver, 120))[1:]:  # without its stated position
        single = isinstance(event, Observations)
        bench.feed([event[n : n + 1] for n in range(len(event))] if single else [event])
    assert "the survey begins again" in caplog.text
    assert math.dist(bench.pipeline.position.ecef_m, OWN.neighbour("", 0, 30).ecef_m) < 5


def test_a_folder_is_surveyed_into_the_frame_of_a_map_which_the_base_then_announces(tmp_path):
    (folder := tmp_path / "raw").mkdir()
    logged(folder, OWN)
    alone = survey(folder)
    mapped = survey(folder, "--crs", "EPSG:25831", "-o", tmp_path / "BASE.survey.json")
    assert alone["crs"] == "ITRF2020@2024.37" and mapped["crs"].startswith("ETR")
    assert 0.8 < math.dist(alone["ecef"], mapped["ecef"]) < 1.0  # 25 mm a year since 1989
    assert mapped["map"]["coordinates"]["northing_m"] == pytest.approx(5.79e6, rel=0.01)
    assert Bench(tmp_path).pipeline.position.crs == mapped["crs"]


def test_only_what_follows_a_mended_base_position_counts():
    pair, about = case("pairs/geonet_3km")
    base = shared("data/faults/survey-base-position-changes/base.rtcm3")
    sky = "--nav", pair / about["nav"][0]
    done = in_process("survey", pair / about["rover"], "--base", base, *sky, "--json")
    result = json.loads(done.stdout)
    assert math.dist(result["ecef"], about["truth_ecef"]) < 0.1 and result["epochs"] == 65
    assert "stated position moved by 100.0" in done.stderr


@pytest.mark.parametrize("name", ["BRUS", "CAGZ"])  # strengths that are not dB; a 5 cm offset
def test_precise_products_alone_give_centimetres_in_their_own_frame(name):
    folder, about = case("time/brus_cagz_2011")
    station = about["stations"][name]
    products = [f"--sp3={folder / each}" for each in about["sp3"] + about["clk"]]
    antex = shared("data/antennas/igs08_1719.atx.gz")
    result = survey(folder / station["file"], *products, "--antex", antex, "--interval", 120)
    assert math.dist(result["ecef"], station["ecef"]) < result["sigma_3d_m"] < 0.05
    assert result["precise"] and result["crs"] == "ITRF2008@2011.77"


def test_a_geoid_gives_the_height_above_sea_level(tmp_path):
    (log := tmp_path / "own.rtcm3").write_bytes(stream(OWN))
    grid = tmp_path / "flat.gtx"
    grid.write_bytes(struct.pack(">4d2i12f", -90, -180, 90, 90, 3, 4, *[20] * 12))
    arguments = log, "--date", "2024-05-15", "--geoid", grid
    alone, mapped = survey(*arguments), survey(*arguments, "--crs", "EPSG:25831")
    for result in alone, mapped:
        assert result["altitude_m"] == pytest.approx(result["ellipsoidal_height_m"] - 20, abs=2e-4)
    assert mapped["map"]["coordinates"]["altitude_m"] == mapped["altitude_m"]
    assert mapped["map"]["name"].endswith("flat.gtx")


def test_thinned_epochs_count_for_the_time_that_they_span(tmp_path):
    (log := tmp_path / "own.rtcm3").write_bytes(as_rtcm3(list(simulate(Sky("G"), OWN, 900, 30))))
    result = survey(log, "--date", "2024-05-15", "--interval", 300)
    assert (result["epochs"], result["duration_s"]) == (3, 600)
