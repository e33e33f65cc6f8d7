import json
import random

import pytest

from dgps.errors import DgpsError
from dgps.formats.nmea import sentence
from dgps.settings.command_line import parse_arguments
from dgps_cli.inspect import Settings, run
from tests import in_process
from tests.link_support import server
from tests.receiver_support import F9P, MOSAIC, log, sbf_block
from tests.rinex_samples import epoch_3, simple
from tests.support import SHARED, case, dgps, free_port, shared


def listed(manifest):
    path = SHARED / "data" / manifest
    return list(json.loads(path.read_text())["files"]) if path.exists() else ["absent"]


@pytest.fixture
def inspect(capsys):
    def report(*arguments):
        run(parse_arguments(Settings, "dgps inspect", [*map(str, arguments), "--json"]))
        return json.loads(capsys.readouterr().out)

    return report


@pytest.mark.parametrize("name", listed("rinex/manifest.json"))
def test_rinex_counts_are_the_manifests(name, inspect):
    entry = json.loads(shared("data/rinex/manifest.json").read_text())["files"][name]
    report, expected = inspect(shared(f"data/rinex/{name}")), entry["expected"]
    assert (report["format"], report["rinex_version"]) == ("rinex", float(entry["version"]))
    assert report["ephemerides"] == expected.get("ephemerides", {})
    assert report["epochs"] == expected.get("epochs", 0)
    if entry["kind"] == "obs":
        assert report["satellite_epochs"] == expected["satellite_epochs_by_system"]
        assert report["first_epoch_gps"] == expected["first_epoch"]
        assert report["last_epoch_gps"] == expected["last_epoch"]
        assert report["events"] == expected["events"]


MORE_THAN_CONVBIN = {
    "ubx_20080526.ubx": {"epochs": 242},  # it omits the first five
    "pygpsdata_testobsnavdata.log": {"E": 5},  # it skips Galileo pages of eight words
    "pygpsdata-rxmsfrbx.log.gz": {"E": 92},
    "log_0000.sbf": {"C": 20},  # it skips BDSNav
}


@pytest.mark.parametrize("name", listed("streams/case.json"))
def test_stream_counts_are_the_manifests(name, inspect):
    folder, manifest = case("streams")
    entry = manifest["files"][name]
    report = inspect(folder / name, *(["--date", entry["date"]] if entry["date"] else []))
    assert report["format"] == entry["format"]
    if entry["format"] == "rtcm2":  # decoders differ in how soon they lock
        scan = entry["messages_by_plain_parity_scan"]
        assert report["messages"].keys() == scan.keys()
        for kind, count in report["messages"].items():
            assert 0 <= count - scan[kind] <= 1
    else:
        assert (report["messages"], report["bad_frames"]) == (entry["messages"], 0)
    if "bytes_outside_frames" in entry:
        assert report["skipped_bytes"] == entry["bytes_outside_frames"]
    assert report["epochs"] >= entry.get("gps_observation_epochs", 0)
    if peer := entry.get("convbin_b34"):
        expected = {"epochs": peer.get("epochs", 0), **peer.get("ephemerides", {})}
        found = {"epochs": report["epochs"], **report["ephemerides"]}
        assert found == expected | MORE_THAN_CONVBIN.get(name, {})
        # convbin adds 14 s to the BeiDou tags of GMSD, which are in GPS time already.
        if report["last_epoch_gps"] and not name.startswith("GMSD"):
            assert report["last_epoch_gps"].replace("T", " ")[:23] == peer["last_epoch_gps"]


def test_a_person_reads_what_it_holds_and_lacks():
    text = " ".join(dgps("inspect", shared("data/streams/missing-gps.rtcm")).stdout.split())
    for part in (
        "format RTCM 3 epochs 50, every 1 s",
        "Galileo signals 1X 5X 7X 8X; satellites E01",
        "ECEF 2794616.1684 1235702.6484 5579981.1536 m",
        "1074×50",
        "lacks ephemerides of GPS, GLONASS, Galileo",
    ):
        assert part in text


def test_a_whole_base_lacks_nothing_and_a_receiver_its_position(inspect):
    assert inspect(shared("data/streams/20221213-010900.rtcm"))["lacks"] == []
    (lack,) = inspect(shared(f"data/streams/{MOSAIC}"))["lacks"]
    assert "--base-ecef" in lack


def test_a_stations_name_stays_text(tmp_path):
    setup = sbf_block(5902, b"\0\0" + b"\x1b[2Jevil".ljust(270, b"\0"))
    (tmp_path / "log").write_bytes(log(MOSAIC) + setup)
    assert "\\x1b[2Jevil" in dgps("inspect", tmp_path / "log").stdout


def test_damage_is_counted(inspect, tmp_path):
    data = bytearray(log(F9P))
    data[50_000] ^= 1
    (tmp_path / "log").write_bytes(data)
    report = inspect(tmp_path / "log")
    assert (report["bad_frames"], sum(report["messages"].values())) == (1, 1199)


def test_a_file_of_another_kind_is_refused_in_one_line(tmp_path):
    (tmp_path / "photo").write_bytes(random.Random(1).randbytes(100_000))
    done = dgps("inspect", tmp_path / "photo", check=False)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (1, "", 1)
    assert "photo" in done.stderr


def over_a_link(inspect, data):
    """Listens for longer until all has come, so that a busy machine cannot fail the test."""

    def send(peer):
        peer.sendall(data)
        peer.recv(1)

    for seconds in 0.5, 3, 20:
        with server(send) as port:
            report = inspect(f"tcp://127.0.0.1:{port}", "--seconds", seconds)
        if report["bytes_per_s"] == round(len(data) / seconds):
            break
    return report


def test_a_link_gives_the_same_as_its_file(inspect):
    report = over_a_link(inspect, log(F9P))
    del report["bytes_per_s"]
    assert report == inspect(shared(f"data/streams/{F9P}"))


def test_a_link_with_nmea_only_says_what_to_switch_on(inspect):
    report = over_a_link(inspect, sentence("GNZDA", "055910.00", 26, 5, 2008) * 5)
    assert (report["format"], report["nmea"]) == ("nmea", {"GNZDA": 5})
    assert "RXM-RAWX" in report["lacks"][0]


def test_a_link_that_refuses_is_an_error(inspect):
    with pytest.raises(DgpsError, match="tcp://"):
        inspect(f"tcp://127.0.0.1:{free_port()}")


def test_an_epoch_without_values_is_not_counted_and_a_time_mark_is(inspect, tmp_path):
    empty = epoch_3(2, {}) + epoch_3(3, {"G05": (None, 0)}) + epoch_3(3.5, {}, flag=5)
    (tmp_path / "a").write_text(simple([0, 1]) + empty)
    report = inspect(tmp_path / "a")
    assert (report["epochs"], report["events"], report["time_marks"]) == (2, 1, 1)
    assert inspect(tmp_path / "a", "--start", "2024-03-01 00:00:01")["epochs"] == 1


def test_a_casters_streams_are_listed_nearest_first_and_stay_text():
    places = {
        "AMS": "52.37;4.90",
        "VRS": "0.00;0.00",
        "SYD": "-33.87;151.21",
        "WLG": "-41.29;174.78",
    }
    rows = (
        f"STR;{n};\x1b[2J;RTCM 3.2;;2;GPS;;;{p};0;0;;none;B;N;0;\r\n" for n, p in places.items()
    )
    table = f"SOURCETABLE 200 OK\r\n\r\n{''.join(rows)}ENDSOURCETABLE\r\n".encode()

    def answer(peer):
        peer.recv(4096)
        peer.sendall(table)

    with server(answer) as port:
        text = in_process.dgps(
            "inspect", f"ntrip://127.0.0.1:{port}", "--near", -33.87, 151.21
        ).stdout
    listed = [row.split()[:2] for row in text.splitlines()[1:]]
    assert [name for name, _ in listed] == ["SYD", "WLG", "AMS", "VRS"]
    assert float(listed[1][1]) == pytest.approx(2226, abs=5) and "\x1b" not in text
