"""A day in the field: real processes on simulated receivers, and their pages in Chromium."""

import csv
import json
import re
import signal
import socket
import threading
import time
from dataclasses import replace
from functools import cache
from http.client import HTTPConnection

import pytest

from dgps.formats.nmea import parse_gga
from dgps.formats.rtcm3 import Rtcm3Stream
from dgps.formats.rtcm3.rates import MessageRates
from dgps.observations import Observations, Station
from dgps.simulation import Receiver, Sky, circle, simulate
from tests.browser import open_page
from tests.dgps.formats.test_nmea_fixes import receiver_epoch
from tests.in_process import dgps
from tests.link_support import WAIT_S, read_until, server, wait_until
from tests.processes import Services, port_of, read_rows

BASE = Receiver("BASE", station_id=7)
CAR = BASE.neighbour("CAR", east_m=3000, motion=circle(100, 10))
DATE = "--date", "2024-05-15"
IN_SIGHT = "document.querySelector('#pulse').getBoundingClientRect().top >= 0"


@pytest.fixture
def start(tmp_path):
    with Services(tmp_path) as services:
        yield services


@cache
def epochs_of(receiver, count=240, messages=None, station=None):
    stream = Rtcm3Stream(station or receiver.station, messages and MessageRates.parse(messages))
    pieces, held = [], b""
    for event in simulate(Sky("GE"), receiver, count):
        if not isinstance(event, Observations):
            held += stream.encode(station if station and isinstance(event, Station) else event)
            continue
        for epoch in range(len(event)):
            pieces.append(held + stream.encode(event[epoch : epoch + 1]))
            held = b""
    return pieces


def play(start, pieces, period_s=0.25):
    def handle(peer):
        for piece in pieces:
            peer.sendall(piece)
            time.sleep(period_s)

    return f"tcp://127.0.0.1:{start.enter_context(server(handle))}"


def has(words):
    return f"document.body.innerText.includes({json.dumps(words)})"


def post(rover, body='{"name": "A", "seconds": 0}', **headers):
    connection = HTTPConnection("127.0.0.1", port_of(rover.url), timeout=WAIT_S)
    headers = {"Content-Type": "application/json"} | headers
    connection.request("POST", "/mark", body, headers)
    status = connection.getresponse().status
    connection.close()
    return status


def assert_red_and_counting(page):
    page.evaluate("scrollTo(0, 1e6)")
    page.wait_for("document.querySelector('#pulse').innerText.match(/not answer \\(for [2-9]/)")
    assert page.evaluate(f"scrollY > 0 && {IN_SIGHT}") and not page.count(".good")
    assert not {"Serving", "DGPS", "now", "connected"} & set(page.text.split())


def test_a_drive_shows_its_track_on_a_phone_and_points_survive_a_kill(start, tmp_path):
    base = start.serve(b"".join(epochs_of(BASE)))
    options = "--corrections", base, "--points", "points.csv", "--antenna-height", 2, *DATE
    rover = start.rover(play(start, epochs_of(CAR)), *options)
    with open_page(rover.url, width=390) as page:
        page.wait_for("document.querySelector('#track .route')?.getBBox().width > 100")
        assert page.count("#track .here") == page.count("#track .scale") == 1
        assert "RMS" not in page.text and "Scatter" not in page.text
        assert float(re.search(r"(\S+) km/h", page.text)[1]) == pytest.approx(36, abs=2)

        page.evaluate("getSelection().selectAllChildren(document.querySelector('.copy b'))")
        selected, rows = page.evaluate("String(getSelection())"), len(rover.rows())
        page.evaluate("document.querySelector('form').seconds.value = 8")
        page.evaluate("document.querySelector('button').click()")
        page.wait_for(has("P1 stored"))
        assert page.evaluate("String(getSelection())") == selected and len(rover.rows()) > rows
        assert len(list(map(float, selected.split()))) == 3 and "the antenna moved" in page.text
        assert not page.errors and page.is_self_contained and page.fits_its_width

        done = dgps("mark", "<img src=x>", "--seconds", 0, "--json", "--status", port_of(rover.url))
        rover.process.kill()
        assert_red_and_counting(page)
    stored = list(csv.DictReader((tmp_path / "points.csv").read_text().splitlines()))
    features = json.loads((tmp_path / "points.geojson").read_text())["features"]
    assert [row["name"] for row in stored] == ["P1", "<img src=x>"]
    assert features[1]["properties"] == json.loads(done.stdout)
    assert features[1]["properties"]["mode"] == "dgps" and stored[0]["antenna_height_m"] == "2.0000"


def test_only_the_rovers_own_page_can_press_the_button(start):
    rover = start.rover(start.serve(b""), "--points", "points.csv")
    own = f"127.0.0.1:{port_of(rover.url)}"
    assert post(rover, Origin="http://other.example") == post(rover, Origin="null") == 403
    assert post(rover, Origin="http://127.0.0.1:1") == 403
    assert post(rover, Host="other.example", Origin="http://other.example") == 403
    assert post(rover, **{"Content-Type": "text/plain"}) == 403
    assert post(rover, "[1]") == post(rover, "{") == post(rover, "[" * 5000) == 400
    assert rover.status()["points"]["marking"] is None
    assert post(rover, Origin=f"http://{own}") == 200


def test_a_refused_link_is_an_alarm_and_without_a_file_there_is_no_button(start, tmp_path):
    def caster(peer):
        read_until(peer, b"\r\n\r\n")
        peer.sendall(b"HTTP/1.1 401 Unauthorized\r\n\r\n")

    link = f"ntrip://me:secret@127.0.0.1:{start.enter_context(server(caster))}/A"
    rover = start.rover(play(start, epochs_of(CAR)), "--corrections", link, *DATE)
    with open_page(rover.url) as page:
        page.wait_for("document.querySelector('#alarms').innerText.includes('password')")
        assert not page.count("button") and not page.count("#pulse.good")
        assert "secret" not in page.html
    (tmp_path / "rover.yaml").write_text(f"input: tcp://127.0.0.1:1\nstatus: {port_of(rover.url)}")
    done = dgps("mark", "A", "--config", tmp_path / "rover.yaml", check=False)
    assert done.returncode and "start it with --points" in done.stderr
    rover.process.send_signal(signal.SIGHUP)
    rover.logged("restart")
    rover.stop()
    assert (
        "no rover answers" in dgps("mark", "A", "--status", port_of(rover.url), check=False).stderr
    )


def test_the_bases_page_owns_up_to_a_dead_upload_few_satellites_and_its_own_death(start):
    dead = start.enter_context(socket.socket())
    dead.bind(("127.0.0.1", 0))
    upload = "--upload", f"tcp://127.0.0.1:{dead.getsockname()[1]}"
    west, blinded = (
        Receiver("WEST", ecef_m=(3_827_000.0, -300_000.0, 5_076_500.0)),
        threading.Event(),
    )

    def pieces():
        stream = Rtcm3Stream(west.station)
        for event in simulate(Sky("G"), west, 600):
            if not isinstance(event, Observations):
                yield stream.encode(event)
                continue
            for block in (event[at : at + 1] for at in range(len(event))):
                three = block.satellite <= sorted(set(block.satellite))[2]
                yield stream.encode(block.select_rows(three) if blinded.is_set() else block)
                time.sleep(0.25)

    base = start.base(play(start, pieces(), 0), "--base-ecef", *west.ecef_m, *upload, *DATE)
    with open_page(base.url, width=390) as page:
        page.wait_for("document.querySelector('#pulse.warn')?.innerText.includes('Serving, with')")
        assert upload[1] in page.evaluate("document.querySelector('#alarms').innerText")
        assert "3827000.0000 -300000.0000 5076500.0000" in page.text
        blinded.set()
        page.wait_for(has("Too few satellites"))
        assert "tracks only 3" in page.text and not page.errors
        base.process.send_signal(signal.SIGSTOP)  # it hangs, and its port stays open
        assert_red_and_counting(page)


def test_raw_logs_are_solved_again_to_the_same_track_with_ephemerides_from_a_link(start, tmp_path):
    own, base = (b"".join(epochs_of(each, 20, "1006, MSM7")) for each in (CAR, BASE))
    go, orbits = threading.Event(), b"".join(epochs_of(BASE)[:20])
    links = "--corrections", start.serve(base), "--nav", start.serve(orbits)
    rover = start.rover(start.serve(own, go), *links, "--raw-log", "raw", "--wait", 10, *DATE)
    wait_until(lambda: all(link["format"] for link in rover.status()["links"][1:]))
    go.set()
    wait_until(lambda: len(rover.rows()) == 20)
    rover.stop()
    names = "CORRECTIONS", "ROVER", "EPHEMERIDES"
    (corrections,), (raw,), (nav,) = (tmp_path.glob(f"raw/{name}_*") for name in names)
    assert raw.read_bytes().strip(b"\n") == own.strip(b"\n")
    dgps(
        "solve",
        raw,
        "--base",
        corrections,
        "--nav",
        nav,
        *DATE,
        "-o",
        "b.csv",
        cwd=tmp_path,
    )
    for live, again in zip(rover.rows(), read_rows(tmp_path / "b.csv"), strict=True):
        assert live["mode"] == again["mode"] == "dgps"
        assert float(live["x_m"]) == pytest.approx(float(again["x_m"]), abs=1e-3)


def test_the_receivers_own_fix_is_passed_on_and_marked_and_the_gga_is_by_hand(start):
    reported = []

    def caster(peer):
        read_until(peer, b"\r\n\r\n")
        peer.sendall(b"ICY 200 OK\r\n")
        reported.append(parse_gga(read_until(peer, b"\r\n")))
        read_until(peer)

    plotter = start.enter_context(socket.socket(type=socket.SOCK_DGRAM))
    plotter.bind(("127.0.0.1", 0))
    plotter.settimeout(WAIT_S)
    link = play(start, (receiver_epoch(f"12{at // 60:02d}{at % 60:02d}.00") for at in range(400)))
    rover = start.rover(
        *(link, "--forward", link, "--gga", "48°51'N 2°21'E 80"),
        *("--corrections", f"ntrip://127.0.0.1:{start.enter_context(server(caster))}/V"),
        *("-o", "a.nmea", "a.gpx", "a.pos", "a.kml", "a.geojson"),
        *("--nmea", f"udp://127.0.0.1:{plotter.getsockname()[1]}"),
    )
    heard = plotter.recv(2048)
    assert b"5230.0000000,N,00415.0000000,W,4,12" in heard and b"FIX BY THE RECEIVER" in heard
    with open_page(rover.url) as page:
        page.wait_for(has("the receiver's own fix"))
        assert "fixed ±0.022 m" in page.text and "52.50000000 -4.25000000 57.500" in page.text
    row = rover.rows()[0]
    assert (row["utc"], row["carrier"], row["source"]) == (
        "2021-12-31T12:00:00.000Z",
        "fixed",
        "receiver",
    )
    rover.stop()
    assert b"GSA" not in (rover.track.parent / "a.nmea").read_bytes()
    for path in rover.track.parent.glob("a.*"):
        assert "nan" not in path.read_text().lower(), path
    assert wait_until(lambda: reported)[0].lat_deg == pytest.approx(48.85)


def test_a_reconnect_keeps_the_week_that_the_corrections_told(start):
    own = iter(epochs_of(CAR, 20, "1006, MSM7"))

    def receiver(peer):
        for _, piece in zip(range(3), own, strict=False):
            peer.sendall(piece)
        time.sleep(0.3)

    link = f"tcp://127.0.0.1:{start.enter_context(server(receiver))}"
    rover = start.rover(link, "--corrections", start.serve(b"".join(epochs_of(BASE)[:20])))
    wait_until(lambda: len(rover.rows()) >= 6)
    assert {row["utc"][:10] for row in rover.rows()} == {"2024-05-15"}


def test_a_base_500_m_from_its_stated_position_is_named_and_not_used(start):
    stated = replace(BASE.station, antenna_ecef_m=BASE.neighbour("STATED", north_m=500).ecef_m)
    base = start.serve(b"".join(epochs_of(BASE, station=stated)))
    rover = start.rover(play(start, epochs_of(CAR)), "--corrections", base, *DATE)
    rover.logged(r"warning: .* (49\d|50\d)(\.\d+)? m")
    with open_page(rover.url) as page:
        page.wait_for(
            "document.querySelector('#alarms').innerText.match(/(49\\d|50\\d)(.\\d+)? m/)"
        )
        assert not page.count("#pulse.good") and not rover.status()["healthy"]
    assert {row["mode"] for row in rover.rows()} == {"single"} and rover.log.count("warning") == 1
