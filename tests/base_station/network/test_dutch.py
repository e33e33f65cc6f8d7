"""`dgps solve --network` on real stations. benchmarks/network.py runs the whole day."""

import gzip
import json
import subprocess

import numpy as np
import pytest

from base_station.network.levelling import Leveller
from base_station.network.recordings import RecordedNetwork
from base_station.network.service import ServiceSettings
from base_station.network.vrs import Kind, VirtualStations
from dgps.estimation.options import Options
from dgps.files.navigation import load_navigation
from dgps.geodesy import ecef_to_geodetic
from dgps.gpstime import calendar_ns
from dgps.settings.config_file import load_config
from dgps.settings.shared import OrbitSettings
from tests.base_station.network.support import Dutch, positions_m, rms_m
from tests.in_process import dgps
from tests.rtcm_support import convbin
from tests.support import ROOT, program, shared

EPOCHS = 480
START_NS = calendar_ns(2021, 1, 1)


@pytest.fixture(scope="module")
def dutch(tmp_path_factory):
    return Dutch(tmp_path_factory.mktemp("dutch"), EPOCHS)


def error_m(dutch, name, *options):
    rows = dutch.solve(name, *options)
    assert [row["mode"] for row in rows] == ["dgps"] * EPOCHS
    return rms_m(positions_m(rows), dutch.ecef[name])


def test_leaving_each_out_the_network_beats_rtklib_and_our_nearest_base(dutch):
    table = [
        (
            error_m(dutch, name, "--network", dutch.network, "--method", "vrs"),
            error_m(dutch, name, "--base", dutch.files[peer["nearest_base"]]),
            peer["dgps_l1"]["rms_3d_m"],
        )
        for name, peer in dutch.facts["rtklib_b34"].items()
    ]
    network_m, nearest_m, rtklib_m = np.mean(table, axis=0)
    assert network_m <= min(nearest_m, 0.7 * rtklib_m)


@pytest.mark.parametrize("method", ["vrs-code", "vrs-dgps"])
def test_the_code_services_beat_rtklib_too(dutch, method):
    rtklib_m = dutch.facts["rtklib_b34"]["ROVN"]["dgps_l1"]["rms_3d_m"]
    assert error_m(dutch, "ROVN", "--network", dutch.network, "--method", method) < rtklib_m / 2


def stream_at_zegveld(dutch, kind):
    network = RecordedNetwork(dutch.network, [dutch.files["ZEGV"]])
    navigation = load_navigation(OrbitSettings(nav=(dutch.nav,), systems="G"))
    master, leveller = network.master(navigation, Options(systems="G")), Leveller()
    stations = VirtualStations(master, kind)
    lat_rad, lon_rad, height_m = ecef_to_geodetic(dutch.ecef["ZEGV"])
    stations.places.move("rover", *np.degrees([lat_rad, lon_rad]).tolist(), height_m)
    served = (stations.serve(leveller.level(each)) for each in network.blocks(master, START_NS))
    data = b"".join(b"".join(epochs) for each in served for _, epochs in each)
    return data, stations.places.all()[0].ecef_m


def rnx2rtkp(dutch, folder, mode):
    """RTKLIB as the rover at Zegveld: each epoch's position and quality.

    It passes over any range that has no phase beside it, even for DGPS.
    """
    stream, ecef_m = stream_at_zegveld(dutch, Kind.CARRIER)
    convbin(folder, dutch.files["ZEGV"].read_bytes(), START_NS)
    (folder / "out.obs").rename(folder / "rover.obs")
    convbin(folder, stream, START_NS)
    (folder / "nav.rnx").write_bytes(gzip.decompress(dutch.nav.read_bytes()))
    options = "-p", mode, "-f", 1 + (mode > 1), "-m", 10, "-sys", "G", "-e", "-r", *ecef_m
    command = [program("rnx2rtkp"), *map(str, options), "rover.obs", "out.obs", "nav.rnx"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=120)
    rows = np.loadtxt(done.stdout.splitlines(), comments="%", usecols=(2, 3, 4, 5), ndmin=2)
    return rows[:, :3], rows[:, 3]


def test_rtklib_is_a_dgps_rover_of_the_virtual_station(dutch, tmp_path):
    ecef_m, quality = rnx2rtkp(dutch, tmp_path, mode=1)
    assert len(quality) > 0.98 * EPOCHS and set(quality) == {4}
    assert (
        rms_m(ecef_m, dutch.ecef["ZEGV"]) < dutch.facts["rtklib_b34"]["ZEGV"]["dgps_l1"]["rms_3d_m"]
    )


def test_rtklib_in_rtk_mode_never_claims_a_fix(dutch, tmp_path):
    _, quality = rnx2rtkp(dutch, tmp_path, mode=2)
    assert len(quality) > 0.98 * EPOCHS and 1 not in quality


def test_gpsd_reads_the_range_corrections(dutch):
    stream, ecef_m = stream_at_zegveld(dutch, Kind.RANGES)
    done = subprocess.run(program("gpsdecode"), input=stream, capture_output=True, timeout=120)
    reports = [json.loads(line) for line in done.stdout.splitlines()]
    sets = [each for each in reports if each["type"] == 1]
    assert len(sets) >= EPOCHS - 1
    assert all(abs(each["prc"]) < 50 for report in sets for each in report["satellites"])
    stated = next(each for each in reports if each["type"] == 3)
    assert [stated[axis] for axis in "xyz"] == pytest.approx(ecef_m, abs=0.006)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ("absent.obs", "absent.obs: No such file"),
        ("tcp://127.0.0.1:1", "`dgps network` takes links"),
        ("ZEGV.rtcm3", "no station is left"),
        ("data/pairs/geonet_3km/30400920.05n", "holds no observations"),
        ("data/pairs/geonet_3km/30400920.05o", "ends already at 2005-04-02"),
    ],
)
def test_a_station_that_cannot_serve_is_explained(dutch, given, words):
    path = dutch.write_network("bad.yaml", {"DELF": shared(given) if "data/" in given else given})
    arguments = "solve", dutch.files["ZEGV"], "--nav", dutch.nav, "--network", path
    done = dgps(*arguments, "-o", dutch.folder / "none.csv", check=False)
    assert done.returncode and words in done.stderr


def test_the_example_file_is_a_live_network():
    assert len(load_config(ServiceSettings, ROOT / "configs/network.yaml").links()) == 4
