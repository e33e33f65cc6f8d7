"""Markup and control characters from a station or a client stay text wherever they are shown."""

from dataclasses import replace

from dgps.events import Text
from dgps.files.recording import Recording
from dgps.formats.rtcm3 import Rtcm3Stream
from dgps.observations import Observations, Station
from tests.browser import open_page
from tests.casters import Ends
from tests.link_support import server, wait_until

MARKUP = "<img src=x onerror=f()>"
HOSTILE = f"{MARKUP}\x1b[2J;\x07"


def hostile_log(path):
    stream, pieces = Rtcm3Stream(Station()), []
    for event in Recording([path], None):
        if isinstance(event, Station):
            event = replace(event, receiver_type=HOSTILE, antenna_type=HOSTILE)
        if isinstance(event, Observations):
            pieces.append(stream.encode(event[:30]))
            break
        pieces.append(stream.encode(event))
    return b"".join(pieces) + stream.encode(Text(f"{HOSTILE}\r\nforged line"))


def assert_plain(text):
    assert all(line.isprintable() for line in text.replace("\r\n", "\n").split("\n")), text


def assert_shown_as_text(url):
    with open_page(url) as page:
        page.wait_for("document.body.innerText.includes('<img src=x')")
        assert not page.count("img") and not page.errors and page.is_self_contained


def test_on_the_bases_page_sourcetable_and_log(start, pair):
    data = hostile_log(pair.base)
    receiver = start.enter_context(server(lambda peer: (peer.sendall(data), peer.recv(1))))
    base = start.base(f"tcp://127.0.0.1:{receiver}", *pair.at_base)
    ends = Ends(start, base.port)
    ends.client("BASE", f"User-Agent: NTRIP {HOSTILE}\r\n")
    base.logged("agent NTRIP <img")
    wait_until(lambda: "BASE" in ends.table() and base.status()["satellites"])

    table = ends.table()
    assert len(table["BASE"]) == 19
    assert_plain("".join(table["BASE"]) + base.log + base.fetch("/metrics"))
    assert_shown_as_text(base.url)


def test_on_the_rovers_page_and_log(start, pair):
    own, data = pair.rover.read_bytes()[:50_000], hostile_log(pair.base)
    receiver = start.enter_context(server(lambda peer: (peer.sendall(own), peer.recv(1))))
    base = start.enter_context(server(lambda peer: (peer.sendall(data), peer.recv(1))))
    links = f"tcp://127.0.0.1:{receiver}", "--corrections", f"tcp://127.0.0.1:{base}"
    rover = start.rover(*links, "--nmea", f"serial://{start.folder}/{MARKUP}%1b")
    rover.logged("the base says: <img.*forged line")
    assert_plain(rover.log)
    assert_shown_as_text(rover.url)
