import json
import math
import socket

import pytest

from base_station.survey import read_survey
from dgps.errors import DgpsError
from dgps.formats.nmea import parse_gga
from dgps.simulation import Receiver, Sky, simulate
from tests.bases import as_rtcm3
from tests.link_support import read_until, server
from tests.support import case, dgps

OWN = Receiver("OWN")


def stream(receiver):
    return as_rtcm3(list(simulate(Sky("GE"), receiver, 70)))


def play(receiver):
    return server(lambda peer: (peer.sendall(stream(receiver)), read_until(peer)))


def survey(*arguments):
    return json.loads(dgps("survey", *arguments, "--json").stdout)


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
        ({"ecef": [math.nan] * 3}, "Earth's surface"),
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
