"""`dgps rover` as a process, on simulated receivers."""

import json
import os
import pty
import select
import socket
import threading
from functools import cache

import pytest

from dgps.estimation.corrections.base import Base
from dgps.estimation.options import Options
from dgps.formats.nmea import Gga, format_gga, parse_gga
from dgps.formats.rtcm2 import Rtcm2Encoder
from dgps.formats.rtcm3 import Rtcm3Stream
from dgps.formats.rtcm3.rates import MessageRates
from dgps.gpstime import SECOND_NS
from dgps.navigation import Navigation
from dgps.observations import Observations
from dgps.settings.config_file import load_config
from dgps.simulation import Receiver, Sky, simulate
from rover.live.settings import RoverSettings
from tests.browser import open_page
from tests.link_support import read_until, server, wait_until
from tests.processes import Services, port_of
from tests.stromlo import rms_m
from tests.support import DGPS, ROOT, dgps

BASE = Receiver("BASE", station_id=7)
ROVER = BASE.neighbour("ROVER", east_m=3000)
EPOCHS = 30
PATIENT = "--wait", 10


@cache
def rtcm3(receiver, messages=None, systems="GE"):
    stream = Rtcm3Stream(receiver.station, messages and MessageRates.parse(messages))
    return b"".join(map(stream.encode, simulate(Sky(systems), receiver, EPOCHS)))


def undated_rtcm2():
    navigation, encoder, pieces = Navigation(), Rtcm2Encoder(7), []
    base = Base(navigation, BASE.ecef_m, Options(systems="G"))
    for event in simulate(Sky("GE"), BASE, EPOCHS):
        navigation.add(event)
        if isinstance(event, Observations):
            pieces += [encoder.corrections(sets[0]) for sets in base.correct(event).ranges(7)]
    return b"".join(pieces)


@pytest.fixture
def start(tmp_path):
    with Services(tmp_path) as services:
        yield services


def all_rows(rover):
    return wait_until(lambda: len(rows := rover.rows()) >= EPOCHS and rows)


def terminal(start):
    """Our end of a pseudo-terminal, and the name of the other."""
    ours, theirs = pty.openpty()
    for descriptor in (ours, theirs):
        start.callback(os.close, descriptor)
    return ours, os.ttyname(theirs)


def read_terminal(descriptor, enough, meanwhile=lambda: None):
    heard = bytearray()

    def look():
        meanwhile()
        while select.select([descriptor], [], [], 0.05)[0]:
            heard.extend(os.read(descriptor, 1 << 16))
        return enough in heard

    wait_until(look)
    return bytes(heard)


def test_standalone_rows_are_flushed_and_a_restart_adds_to_every_track(start, tmp_path):
    link, more = start.serve(rtcm3(ROVER)), ("-o", "a.geojson", "a.nmea")
    for run in (1, 2):
        rover = start.rover(link, *more)
        rows = all_rows(rover)
        assert {row["mode"] for row in rows} == {"single"} and rms_m(rows, ROVER.ecef_m) < 10
        assert (
            rover.status()["healthy"] and len(rover.status()["scatter_enu_m"]["single"]) == EPOCHS
        )
        rover.stop()
        assert len(json.loads((tmp_path / "a.geojson").read_text())["features"]) == run * EPOCHS
        assert (tmp_path / "a.nmea").read_text().count("GGA") == run * EPOCHS


@pytest.mark.parametrize("kind", ["rtcm2", "rtcm3"])
def test_corrections_that_come_first_are_dated_by_the_receiver(start, kind):
    # In RTCM 3 the base alone has ephemerides, sends them once, and tells the week.
    own = rtcm3(ROVER, "MSM7" if kind == "rtcm3" else None)
    go = threading.Event()
    corrections = start.serve(undated_rtcm2() if kind == "rtcm2" else rtcm3(BASE))
    rover = start.rover(start.serve(own, go), "--corrections", corrections, *PATIENT)
    wait_until(lambda: rover.status()["links"][1]["format"])
    go.set()
    rows = all_rows(rover)
    assert rows[0]["time_s"] == Sky().start_ns // SECOND_NS
    assert {(row["mode"], row["station"]) for row in rows} == {("dgps", "7")}
    assert max(float(row["age_s"]) for row in rows) < 0.6 and rms_m(rows, ROVER.ecef_m) < 2


def test_each_change_of_mode_is_logged_with_its_reason(start):
    links = start.serve(rtcm3(ROVER)), "--corrections", start.serve(rtcm3(BASE, "MSM7"))
    rover = start.rover(*links, *PATIENT)
    rover.logged(r"single from .*: the base has not sent its position .* --base-ecef")
    rover.stop()
    rover = start.rover(*links, *PATIENT, "--base-ecef", *BASE.ecef_m)
    assert rms_m(all_rows(rover), ROVER.ecef_m) < 2 and rover.log.count("dgps from") == 1


def test_the_status_gives_the_bases_own_word_that_it_is_not_working(start):
    stream = Rtcm3Stream(BASE.station)
    stream.fault = "it has moved"
    corrections = b"".join(map(stream.encode, simulate(Sky("GE"), BASE, 5)))
    rover = start.rover(start.serve(rtcm3(ROVER)), "--corrections", start.serve(corrections))
    wait_until(lambda: rover.status()["reason"] == "the base says: Not working: it has moved")
    assert {row["mode"] for row in all_rows(rover)} == {"single"}


def test_a_receiver_with_nmea_alone_gets_the_corrections_and_its_gga_goes_up(start):
    port, device = terminal(start)
    sentence, reported = format_gga(Gga(lat_deg=52.5, lon_deg=4.25), "GN"), []

    def caster(peer):
        read_until(peer, b"\r\n\r\n")
        peer.sendall(b"ICY 200 OK\r\n")
        reported.append(read_until(peer, b"\r\n"))
        peer.sendall(rtcm3(BASE))
        read_until(peer)

    link, receiver = (
        f"ntrip://127.0.0.1:{start.enter_context(server(caster))}/V",
        f"serial://{device}",
    )
    start.rover(receiver, "--corrections", link, "--forward", receiver).logged(
        "receiver.*connected"
    )
    read_terminal(port, rtcm3(BASE), lambda: os.write(port, sentence))
    assert reported[0].startswith(b"$GPGGA") and parse_gga(reported[0]).lat_deg == 52.5


def test_nmea_and_corrections_go_to_serial_ports(start):
    (plotter, plotter_device), (radio, radio_device), go = (
        *map(terminal, [start] * 2),
        threading.Event(),
    )
    corrections = undated_rtcm2()
    rover = start.rover(
        start.serve(rtcm3(ROVER), go),
        *("--corrections", start.serve(corrections, go), *PATIENT),
        *("--nmea", f"serial://{plotter_device}", "--forward", f"serial://{radio_device}"),
    )
    rover.logged("receiver.*connected")
    go.set()
    read_terminal(radio, corrections)
    lines = read_terminal(plotter, b"ZDA").splitlines()
    fix = next(filter(None, map(parse_gga, lines)))
    assert (fix.quality, fix.station_id) == (2, 7)


def test_a_terminal_shows_a_status_line(start):
    screen, device = terminal(start)
    command = ["sh", "-c", f'exec "$@" 2>{device}', "sh", *DGPS, "rover", "-o", os.devnull]
    options = "--input", start.serve(rtcm3(ROVER)), "--status", 0
    start.outside(*command, *options, env=os.environ | {"TERM": "xterm", "COLUMNS": "100"})
    assert b"\x1b[2K" in read_terminal(screen, b" sats")


def test_the_page_shows_both_kinds_of_fix_and_a_receiver_that_has_stopped(start):
    links = start.serve(rtcm3(ROVER)), "--corrections", start.serve(rtcm3(BASE))
    rover = start.rover(*links, *PATIENT)
    all_rows(rover)
    assert 'dgps_rover_epochs_total{mode="dgps"} 30.0' in rover.fetch("/metrics")
    clouds = rover.status()["scatter_enu_m"]
    assert len(clouds["dgps"]) == len(clouds["single"]) == EPOCHS
    with open_page(rover.url, width=360) as page:
        page.wait_for("document.querySelectorAll('#scatter .dots').length == 2")
        assert "Uncorrected" in page.text and links[2] in page.text and page.fits_its_width
        page.wait_for("document.body.innerText.includes('the receiver gives no epochs')")
        assert not page.errors and page.is_self_contained
        assert "dgps_rover_healthy 0.0" in rover.fetch("/metrics")
        rover.stop()
        page.wait_for("document.body.innerText.includes('does not answer')")


def test_two_rovers_need_no_status_ports_of_their_own(start):
    link = start.serve(b"")
    rovers = [start("rover", "--input", link, "-o", name) for name in ("a.csv", "b.csv")]
    assert len({port_of(rover.url) for rover in rovers}) == 2


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--forward serial:///dev/x", "give --corrections"),
        ("--nmea ntrip://127.0.0.1/A", "not a caster"),
        ("--nmea serial:///dev/x serial:///dev/x?baud=9600", "named twice"),
        ("-o a.csv -o ./a.csv", "named twice"),
        ("--base-ecef 52 4 30", "below the Earth's surface"),
        ("-o missing/a.csv", "cannot write there"),
        ("-o notes.csv", "is not a"),
        ("--points notes.csv", "is not a file of points"),
        ("--points a.csv -o a.geojson", "--points writes there too"),
        ("--nmea-listen {port}", "the port is in use"),
    ],
)
def test_a_mistake_is_one_line(options, words, tmp_path):
    (tmp_path / "notes.csv").write_text("mine\n")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        arguments = f"--input tcp://127.0.0.1:{port} {options.format(port=port)}".split()
        done = dgps("rover", *arguments, check=False, cwd=tmp_path, timeout=60)
    assert done.returncode == 2 and words in done.stderr.splitlines()[-1]
    assert (tmp_path / "notes.csv").read_text() == "mine\n"


def test_the_example_config_loads():
    settings = load_config(RoverSettings, ROOT / "configs/rover.yaml")
    assert settings.input.setup_ublox and settings.wait == RoverSettings.wait
