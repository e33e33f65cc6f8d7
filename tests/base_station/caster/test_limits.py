import resource
import socket
import time

import pytest

from base_station.caster import listener, request_handler
from tests.casters import MOUNTPOINTS, End, certify, epoch
from tests.link_support import wait_until


def limited(limits):
    return f"{MOUNTPOINTS}limits: {{{limits}}}\n"


@pytest.mark.parametrize(
    ("request_", "status"),
    [
        ("GET /OPEN HTTP/1.0\r\nX: " + "x" * 9000, 431),
        ("GET /OPEN HTTP/1.0\r\n" + "X: x\r\n" * 2000 + "\r\n", 431),
        ("\x16\x03\x01\x02", 400),
        ("DELETE /OPEN HTTP/1.0\r\n\r\n", 501),
        ("GET /OPEN HTTP/1.0\r\nX: ", 408),
    ],
    ids=lambda value: str(value)[:6],
)
def test_bad_headers_are_refused_with_their_reason(start, request_, status):
    caster = start(limited("header_s: 0.1") if status == 408 else MOUNTPOINTS)
    assert caster.ask(request_).rest().startswith(b"HTTP/1.0 %d" % status)


def test_connections_per_address(start):
    caster = start(limited("connections_per_address: 2"))
    caster.source()
    client = caster.client()
    assert " 503 " in caster.get("OPEN").reply()
    caster.client(origin="127.0.0.2")
    client.close()
    wait_until(lambda: caster.status()["connections"] == 2)
    caster.client()


def test_loopback_is_exempt_unless_configured_and_others_are_not(start, monkeypatch):
    monkeypatch.setattr(listener, "CONNECTIONS_PER_ADDRESS", 1)
    caster = start()
    caster.source(), caster.client(), caster.client()
    monkeypatch.setattr(listener, "_identify", lambda host: (host, "afar", False))
    caster.client()
    assert " 503 " in caster.get("OPEN").reply()


def test_an_ipv6_subscriber_and_a_mapped_address_each_count_once():
    assert listener._identify("2001:db8::1")[1] == listener._identify("2001:db8::f:2")[1]
    assert listener._identify("::ffff:192.0.2.1") == ("192.0.2.1", "192.0.2.1", False)
    assert listener._identify("::ffff:127.0.0.1")[2]


def test_a_full_caster_refuses_but_first_evicts_a_dawdler(start, monkeypatch):
    monkeypatch.setattr(request_handler, "EVICT_AFTER_S", 0)
    caster = start(limited("connections: 2"))
    caster.source()
    dawdler = caster.ask("GET /OP")
    caster.client()
    assert b"200" not in dawdler.rest()
    assert " 503 " in caster.get("OPEN").reply()


def test_a_source_is_held_to_its_rate_and_loses_nothing(start):
    caster = start(limited("source_bytes_per_s: 40000"))
    source = caster.source()
    client = caster.client()
    began_s, data = time.monotonic(), epoch(1, 992) * 80
    source.send(data)
    client.expect(data)
    assert time.monotonic() - began_s > 0.5


def small_client(caster):
    connection = caster.stack.enter_context(socket.socket())
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
    connection.settimeout(30)
    connection.connect(("127.0.0.1", caster.port))
    end = End(connection)
    end.send(b"GET /OPEN\r\n\r\n")
    end.reply()
    return end


@pytest.mark.parametrize("limit", ["backlog_bytes: 20000", "backlog_s: 0.5"])
def test_a_client_that_stops_reading_is_dropped_and_delays_nobody(start, limit):
    caster = start(limited(f"{limit}, source_bytes_per_s: 100000000"))
    source = caster.source()
    small_client(caster)
    healthy = caster.client()
    for count in range(20):
        source.send(epoch(count, 1000) * 10)
        healthy.expect(epoch(count, 1000) * 10)
    wait_until(lambda: caster.status()["client_count"] == 1)


@pytest.mark.parametrize("secure", [False, True])
def test_a_client_that_lags_within_the_limit_gets_every_byte_in_order(start, tmp_path, secure):
    ca = certify(tmp_path)
    limits = limited("backlog_bytes: 2000000, source_bytes_per_s: 100000000")
    caster = start(f"{limits}tls_listen: 0\ntls_certificate: {ca}")
    source = caster.source()
    port = caster.caster.addresses[secure].port
    client = caster.client(port=port, ca=secure and ca)
    data = b"".join(epoch(count, 1000) for count in range(1000))
    caster.upload(source, "OPEN", data)
    assert caster.status()["clients"][0]["sent_bytes"] < len(data)
    client.expect(data)
    source.send(epoch())
    client.expect(epoch())


def test_running_out_of_descriptors_is_survived(launch):
    caster = launch(preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (40, 100)))
    assert caster.status()["capacity"] == 50
    source = caster.source()
    client = caster.client()
    replies = [caster.get("OPEN") for _ in range(60)]
    assert sorted(end.reply().split()[1] for end in replies) == ["200"] * 48 + ["503"] * 12
    assert caster.status()["client_count"] == 49

    resource.prlimit(caster.process.pid, resource.RLIMIT_NOFILE, (30, 100))
    waiting = caster.get("OPEN")
    caster.logged("new connections must wait")
    source.send(epoch(1))
    client.expect(epoch(1))
    for end in replies:
        end.close()
    assert waiting.reply() == "ICY 200 OK\r\n"
