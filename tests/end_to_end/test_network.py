"""Replayed Dutch stations, `dgps network` and rovers, as real processes."""

import signal

import numpy as np
import pytest

from dgps.corrections import RangeCorrections
from dgps.gpstime import calendar_ns
from dgps.observations import Station
from tests.base_station.network.support import Dutch, positions_m, rms_m
from tests.bases import as_rtcm3, read_events
from tests.browser import open_page
from tests.casters import Ends, gga
from tests.link_support import wait_until
from tests.processes import port_of

STATIONS = "DELF", "EIJS", "ROVN", "WSRA"
EPOCHS, FAULTY = 240, 160  # the faults last for the last so many
DATE = "--date", "2021-01-01"


@pytest.fixture(scope="module")
def dutch(tmp_path_factory):
    return Dutch(tmp_path_factory.mktemp("dutch"), EPOCHS)


def misplaced(ecef_m):
    return [ecef_m[0] + 20, *ecef_m[1:]]


def test_a_rover_outlives_one_cut_station_and_one_placed_20_m_wrong(start, dutch, tmp_path):
    # The faults are in the recordings, so that they strike at the same epoch on any machine.
    files = dutch.files | {name: tmp_path / f"{name}.rtcm3" for name in ("DELF", "WSRA")}
    right, wrong = (
        Station(antenna_ecef_m=tuple(each))
        for each in (dutch.ecef["WSRA"], misplaced(dutch.ecef["WSRA"]))
    )
    epochs = dutch.epochs["WSRA"]
    files["WSRA"].write_bytes(as_rtcm3([right, epochs[:-FAULTY], wrong, epochs[-FAULTY:]]))
    files["DELF"].write_bytes(as_rtcm3([Station(), dutch.epochs["DELF"][:-FAULTY]]))
    replay = start.replay(*(files[name] for name in (*STATIONS, "ZEGV")), speed=600, options=DATE)
    links = dict(zip(STATIONS, replay.links, strict=False))
    config = dutch.write_network("live.yaml", links, {"WSRA": None}, wait=2, wide_area=False)
    sky = "--nav", dutch.nav, "--systems", "G", *DATE
    master = start("network", "--config", config, "--listen", 0, "--status", 0, *sky)
    rover = start.rover(
        replay.links[4], "--corrections", master.mountpoint("VRS"), "--wait", 10, *sky
    )
    replay.wait()
    wait_until(lambda: len(rover.rows()) == EPOCHS)

    rows = rover.rows()[-FAULTY:]
    assert [row["mode"] for row in rows] == ["dgps"] * FAULTY
    sound = dutch.solve("ZEGV", "--network", dutch.network, "--method", "vrs-code")[-FAULTY:]
    faulty_m, sound_m = (rms_m(positions_m(each), dutch.ecef["ZEGV"]) for each in (rows, sound))
    print(f"{faulty_m:.3f} m with the faults, {sound_m:.3f} m without")
    assert faulty_m <= 1.5 * sound_m
    assert "DELF is left out: its epochs have stopped" in master.log
    assert "WSRA is left out: its position is wrong: the antenna is 20." in master.log
    assert "too few stations (2 of 4 in use)" in master.log
    master.stop()


def test_the_other_mountpoints_the_page_and_a_reload(start, dutch):
    files = [dutch.files[name] for name in (*STATIONS, "ZEGV")]
    replay = start.replay(*files, speed=40, options=DATE)
    relay, name = start.relay(port_of(replay.links[1])), "<b>EIJS"
    links = {"DELF": replay.links[0], name: relay.link}
    links |= {"ROVN": replay.links[2], "WSRA": replay.links[3]}

    def configure(rovn):
        ecef = {name: dutch.ecef["EIJS"], "ROVN": rovn}
        return dutch.write_network("page.yaml", links, ecef, wait=2, listen=0, status=0)

    def states():
        return [each["state"] for each in master.status()["stations"]]

    sky = "--nav", dutch.nav, "--systems", "G", *DATE
    master = start("network", "--config", configure(misplaced(dutch.ecef["ROVN"])), *sky)
    rover = start.rover(replay.links[4], "--corrections", master.mountpoint("SSR"), *sky)
    ends = Ends(start, master.port)
    clients = [ends.client(each) for each in ("VRS_DGPS", "VRS", "VRS")]
    for each in clients:
        each.send(gga(52.1, 5.2))
    sets, _ = read_events(clients[0].socket, calendar_ns(2021, 1, 1), RangeCorrections, 2)
    assert np.abs(sets[-1].prc_m).max() < 50
    table = ends.table()
    assert {key: fields[5] for key, fields in table.items()} == dict.fromkeys(
        ("SSR", "VRS", "VRS_DGPS"), "0"
    )  # no carrier
    assert "not for RTK" in table["VRS"][2] and 51 < float(table["VRS"][9]) < 53
    wait_until(lambda: rover.last("mode") == "dgps")
    assert rms_m(positions_m(rover.rows()[-1:]), dutch.ecef["ZEGV"]) < 3

    relay.close()
    wait_until(lambda: states() == ["in_use", "silent", "misplaced", "in_use"])
    assert sorted(each["rovers"] for each in master.status()["virtual_stations"]) == [1, 2]
    assert 'dgps_network_in_use{station="ROVN"} 0.0' in master.fetch("/metrics")
    with open_page(master.url, width=390) as page:
        page.wait_for("document.querySelector('#map svg')")
        assert "<b>EIJS: silent" in page.text and "ROVN: its position is wrong" in page.text
        assert page.count("#map .mark") == 4 and page.count("#map .unused") == 2
        assert not page.errors and page.is_self_contained and page.fits_its_width

    relay.restore()
    configure(dutch.ecef["ROVN"])
    master.process.send_signal(signal.SIGHUP)
    wait_until(lambda: states() == ["in_use"] * 4)
    assert not master.status()["alarms"]
    master.stop()
