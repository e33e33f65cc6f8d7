"""Blocking reads, sourcetables and UDP, over loopback."""

import socket
import threading

import pytest
from twisted.internet.selectreactor import SelectReactor

from dgps.errors import DgpsError
from dgps.formats.ntrip.chunked import LAST_CHUNK, chunk
from dgps.formats.ntrip.sourcetable import Stream, format_table
from dgps.links.address import Link
from dgps.links.connection import Connection
from dgps.links.reading import fetch_sourcetable, read_link
from tests.link_support import WAIT_S, read_until, server, terminal, wait_until
from tests.support import free_port

STREAMS = [Stream(f"M{number}", "Delft", lat_deg=52.0) for number in range(5000)]
TABLE = format_table(STREAMS)


def replying(reply, *, hold=True):
    def handle(peer):
        read_until(peer, b"\r\n\r\n")
        peer.sendall(reply)
        if hold:
            read_until(peer)

    return server(handle)


def test_a_link_is_read_again_and_again_and_leaves_no_thread():
    with replying(b"ICY 200 OK\r\n\xd3data") as port:
        for _ in range(3):  # the server takes the next only once the last has hung up
            for data in read_link(f"ntrip://127.0.0.1:{port}/M"):
                assert data == b"\xd3data"
                break
    wait_until(lambda: not any(each.name.startswith("dgps") for each in threading.enumerate()))


def test_a_break_is_mended_unnoticed():
    with replying(b"ICY 200 OK\r\n\xd3data", hold=False) as port:
        stream = read_link(f"ntrip://127.0.0.1:{port}/M")
        assert [next(stream), next(stream)] == [b"\xd3data"] * 2
        stream.close()


@pytest.mark.parametrize(
    ("reply", "timeout_s", "words"),
    [
        (b"HTTP/1.1 401 No\r\n\r\n", WAIT_S, "password"),
        (b"ICY 200 OK\r\n", 0.2, "no data for 0.2 s"),
    ],
)
def test_refusal_and_silence_are_raised(reply, timeout_s, words):
    with replying(reply) as port, pytest.raises(DgpsError, match=words) as raised:
        next(read_link(f"ntrip://me:hunter2@127.0.0.1:{port}/M", timeout_s=timeout_s))
    assert "hunter2" not in str(raised.value)


def test_a_mistyped_link_is_refused_by_the_call_itself():
    with pytest.raises(DgpsError, match="expected a link"):
        read_link("caster/M")


@pytest.mark.parametrize(
    "reply",
    [
        b"SOURCETABLE 200 OK\r\n\r\n" + TABLE,
        b"HTTP/1.1 200 OK\r\nContent-Type: gnss/sourcetable\r\n\r\n" + TABLE,
        b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n"
        + b"".join(chunk(TABLE[at : at + 999]) for at in range(0, len(TABLE), 999))
        + LAST_CHUNK,
    ],
    ids=["version 1", "version 2", "chunked"],
)
def test_a_long_sourcetable_comes_whole(reply):
    with replying(reply) as port:
        assert fetch_sourcetable(f"ntrip://127.0.0.1:{port}") == STREAMS


@pytest.mark.parametrize(
    ("reply", "words"),
    [
        (b"SOURCETABLE 200 OK\r\n\r\n" + TABLE[:500], "breaks off"),
        (b"HTTP/1.1 200 OK\r\n\r\n<html>", "not a sourcetable"),
        (b"HTTP/1.1 401 No\r\n\r\n", "check the login"),
        (b"\xd3" * 100, "tcp://"),
        (b"", "closed the connection"),
    ],
    ids=range(5),
)
def test_what_is_no_sourcetable_is_named(reply, words):
    with replying(reply, hold=False) as port, pytest.raises(DgpsError, match=words):
        fetch_sourcetable(f"ntrip://127.0.0.1:{port}/")


def test_a_sourcetable_is_not_awaited_for_ever():
    with replying(b"") as port, pytest.raises(DgpsError, match="no whole sourcetable came"):
        fetch_sourcetable(f"ntrip://127.0.0.1:{port}", timeout_s=0.2)


def test_udp_comes_in():
    port, done = free_port(), threading.Event()

    def send():
        with socket.socket(type=socket.SOCK_DGRAM) as sender:
            while not done.wait(0.02):
                sender.sendto(b"epoch", ("127.0.0.1", port))

    threading.Thread(target=send, daemon=True).start()
    try:
        assert next(read_link(f"udp://127.0.0.1:{port}")) == b"epoch"
    finally:
        done.set()


def test_a_udp_port_in_use_is_named():
    with socket.socket(type=socket.SOCK_DGRAM) as other:
        other.bind(("127.0.0.1", 0))
        with pytest.raises(DgpsError, match="the port is in use"):
            next(read_link(f"udp://127.0.0.1:{other.getsockname()[1]}"))


def test_udp_goes_out_in_whole_sentences():
    sentences, reactor = b"$GPGSV,%070d\r\n" % 0 * 30, SelectReactor()
    with socket.socket(type=socket.SOCK_DGRAM) as guidance:
        guidance.bind(("127.0.0.1", 0))
        guidance.settimeout(WAIT_S)
        link = Link.parse(f"udp://localhost:{guidance.getsockname()[1]}")

        def send():
            connection.send(sentences)
            connection.stop()
            reactor.stop()

        connection = Connection(link, upload=True, on_connect=send, clock=reactor)
        reactor.callWhenRunning(connection.start)
        reactor.callLater(WAIT_S, reactor.stop)
        reactor.run(installSignalHandlers=False)
        first, second = guidance.recv(9999), guidance.recv(9999)
    assert first + second == sentences and len(first) <= 1400 and second.startswith(b"$")


def test_a_link_sets_its_unicore_up_at_its_rate():
    def um980(_, written):
        return written and b"$command,%b,response: OK*00\r\n" % written.strip()

    with terminal(um980) as (device, written):
        for data in read_link(f"serial://{device}?setup=unicore&rate=10"):
            if b"RTCM1046" in data:
                break
    assert written.startswith(b"RTCM1077 0.1\r\nRTCM1087 0.1\r\n")
