"""The protocol, and what reaches a client."""

import socket

import pytest

from base_station.caster import RTCM2, RTCM3, request_handler
from dgps.errors import ConfigError
from dgps.formats.ntrip.chunked import LAST_CHUNK, chunk
from dgps.formats.ntrip.client import HEARTBEAT
from tests.casters import (
    MOUNTPOINTS,
    V2,
    certify,
    ephemeris,
    epoch,
    gga,
    login,
    message,
    save_users,
    station,
)
from tests.link_support import wait_until
from tests.support import free_port, shared

POST = f"POST /OPEN HTTP/1.1\r\n{V2}{login('any:up-open')}"
CHUNKED = "Transfer-Encoding: chunked\r\n"


def test_each_client_is_answered_in_its_own_version(start):
    caster = start()
    source = caster.source()
    old, new = caster.ask("GET /OPEN HTTP/1.1\r\n\r\n"), caster.get("OPEN", V2)
    assert old.reply() == "ICY 200 OK\r\n"
    reply = new.reply()
    assert reply.startswith("HTTP/1.1 200 OK\r\n")
    assert all(line in reply for line in (V2, "Content-Type: gnss/data\r\n", CHUNKED))
    source.send(epoch())
    old.expect(epoch())
    new.expect(chunk(epoch()))


@pytest.mark.parametrize(
    ("request_", "wrap"),
    [
        ("SOURCE up-open OPEN\r\nSource-Agent: NTRIP x\r\nSTR: \r\n\r\n", bytes),
        ("SOURCE up-open /OPEN\n\n", bytes),
        ("SOURCE up-open /OPEN\r\n", bytes),
        (f"{POST}{CHUNKED}\r\n", lambda data: chunk(data[:7]) + chunk(data[7:])),
        (f"{POST}\r\n", bytes),
        (f"{POST}{CHUNKED}\r\n", bytes),
    ],
)
def test_every_spelling_of_an_upload_feeds_the_same_mountpoint(start, request_, wrap):
    caster = start()
    source = caster.ask(request_.encode() + wrap(station(52, 4)))
    assert "200 OK" in source.reply()
    client = caster.client()
    source.send(wrap(epoch()))
    client.expect(station(52, 4) + epoch())


def test_a_request_without_its_empty_line_is_served_after_a_pause(start, monkeypatch):
    monkeypatch.setattr(request_handler, "PAUSE_S", 0)
    caster = start()
    caster.source()
    assert caster.ask("GET /OPEN\r\nUser-Agent: old\r\n").reply() == "ICY 200 OK\r\n"


@pytest.mark.parametrize(("headers", "status"), [("", "SOURCETABLE"), (V2, "HTTP/1.1")])
def test_the_table_has_its_empty_line_length_and_end(start, headers, status):
    caster = start()
    caster.source()
    head, body = caster.get("", headers).rest().decode().split("\r\n\r\n")
    assert head.startswith(f"{status} 200 OK\r\n")
    assert f"Content-Length: {len(body)}\r\n" in head
    assert body.startswith("STR;OPEN;") and body.endswith("\r\nENDSOURCETABLE\r\n")
    assert "SHUT" not in body


@pytest.mark.parametrize("name", ["OPEN", "UNKNOWN", "NEAR"])
def test_an_idle_or_unknown_mountpoint_gives_the_table_or_404(start, name):
    caster = start()
    assert caster.get(name).reply().startswith("SOURCETABLE 200 OK")
    assert caster.get(name, V2).reply().startswith("HTTP/1.1 404")


def test_the_table_fills_itself_from_a_real_stream(start):
    caster = start()
    caster.source("SHUT").send(shared("data/streams/testglo.rtcm3").read_bytes())
    wait_until(lambda: "1020" in caster.table()["SHUT"][4])
    fields = caster.table()["SHUT"]
    assert fields[3] == "RTCM 3.2"
    assert [each[:4] for each in fields[4].split(",")] == ["1004", "1005", "1012", "1019", "1020"]
    assert fields[5:7] + fields[9:11] + fields[15:16] == ["2", "GPS+GLO", "35.87", "138.39", "B"]


def test_a_new_client_gets_the_latest_station_and_ephemerides_then_whole_frames(start):
    caster = start()
    source = caster.source()
    old = station(1, 1, 1006) + ephemeris(5, 1) + epoch(1)
    new = ephemeris(7) + ephemeris(5, 2) + message(1033) + station(52, 4) + epoch(2)
    caster.upload(source, "OPEN", old + new)
    source.send(epoch(3)[:40])
    client = caster.client()
    client.expect(station(52, 4) + message(1033) + ephemeris(5, 2) + ephemeris(7))
    source.send(epoch(3)[40:] + b"rubbish" + epoch(4)[:-1] + b"?" + epoch(5))
    client.expect(epoch(3) + epoch(5))


def test_clients_outlast_a_change_of_source_but_its_messages_do_not(start):
    caster = start()
    first = caster.source()
    early = caster.client()
    caster.upload(first, "OPEN", station(1, 1))
    first.send(epoch(1)[:50])
    first.close()
    wait_until(lambda: not caster.table())
    second = caster.source()
    late = caster.client()
    second.send(epoch(2))
    early.expect(station(1, 1) + epoch(2))
    late.expect(epoch(2))


def test_a_second_source_is_refused_until_the_first_is_dead(start, monkeypatch):
    caster = start()
    monkeypatch.setattr(request_handler, "DEAD_AFTER_S", 1e9)
    first = caster.source()
    client = caster.client()
    assert caster.offer().reply() == "ERROR - Mount Point Taken or Invalid\r\n"
    assert caster.ask(f"{POST}\r\n").reply().startswith("HTTP/1.1 409")
    caster.upload(first, "OPEN", epoch(1))
    monkeypatch.setattr(request_handler, "DEAD_AFTER_S", 0)
    caster.source().send(epoch(2))
    client.expect(epoch(1) + epoch(2))
    assert first.rest() == b""


def test_a_silent_source_and_then_its_clients_are_let_go(start):
    caster = start()
    source = caster.source()
    client = caster.client("OPEN", V2)
    caster.reload(MOUNTPOINTS + "limits: {source_silence_s: 0.5}")
    assert (source.rest(), client.rest()) == (b"", LAST_CHUNK)


def test_our_own_uploader_gets_the_heartbeat_that_it_asks_for(start):
    source = start().ask("SOURCE up-open /OPEN\r\nDgps-Heartbeat: 1\r\n\r\n")
    source.expect(b"ICY 200 OK\r\n" + 2 * HEARTBEAT)


def test_a_raw_mountpoint_passes_every_byte(start):
    caster = start("mountpoints: {OPEN: {source_password: up-open, public: yes, raw: yes}}")
    source = caster.source()
    client = caster.client()
    source.send(b"\xb5b" + epoch() + b"$GP")
    client.expect(b"\xb5b" + epoch() + b"$GP")


@pytest.mark.parametrize("in_header", [False, True])
def test_a_long_gga_counts_and_rubbish_does_not_end_the_connection(start, in_header):
    caster = start()
    source = caster.source()
    long = (
        b"$GNGGA,113413.57,3552.2000000,N,13823.4000000,E,1,00,1.0,958.246,M,41.754,M,0.0,0000*51"
    )
    client = caster.client("OPEN", f"Ntrip-GGA: {long.decode()}\r\n" * in_header)
    wrong = gga(1, 1).replace(b"N", b"S")
    client.send(bytes(range(256)) * 8 + (long + b"\r\n") * (not in_header) + wrong + b"\xff\xfe\n")
    wait_until(lambda: caster.status()["clients"][0]["lat_deg"])
    assert caster.status()["clients"][0]["lat_deg"] == pytest.approx(35.87)
    source.send(epoch())
    client.expect(epoch())


def test_ipv6_ipv4_and_tls_share_one_stream(start, tmp_path):
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError:
        pytest.skip("this machine has no IPv6")
    ca = certify(tmp_path)
    tls = f"tls_listen: 0\ntls_certificate: {ca}\n"
    caster = start(f"{MOUNTPOINTS}listen: [127.0.0.1:0, '[::1]:0']\n{tls}")
    _, six, secure = (address.port for address in caster.caster.addresses)
    source = caster.source(port=secure, ca=ca)
    clients = caster.client(), caster.client(host="::1", port=six)
    clients += (caster.client(port=secure, ca=ca),)
    assert caster.get("OPEN", port=secure).rest()[:3] != b"ICY"
    source.send(epoch(1, 1000) * 60)
    for client in clients:
        client.expect(epoch(1, 1000) * 60)


def test_a_relay_fails_over_and_shows_no_password(start, tmp_path):
    save_users(tmp_path, relay="hunter2")
    upstream = start(MOUNTPOINTS + "users: users.json")
    source = upstream.source("SHUT")
    links = (f"'ntrip://relay:hunter2@127.0.0.1:{p}/SHUT'" for p in (free_port(), upstream.port))
    caster = start(f"mountpoints: {{COPY: {{public: true, relay: [{', '.join(links)}]}}}}")
    wait_until(caster.table)
    client = caster.client("COPY")
    source.send(station(52, 4) + epoch())
    client.expect(station(52, 4) + epoch())
    assert caster.table()["COPY"][9:11] == ["52.00", "4.00"]
    assert "hunter2" not in str(caster.status())
    caster.reload(MOUNTPOINTS)
    wait_until(lambda: upstream.status()["client_count"] == 0)


def test_a_hosts_mountpoints_are_open_and_listed_before_their_first_epoch(start):
    def prepare(caster):
        place_m = 3924687.2, 301133.3, 5001911.2
        return caster.add_local("BASE_DGPS", RTCM2, identifier="<b>;\r\nSTR;", ecef_m=place_m)

    caster = start("", prepare)
    fields = caster.table()["BASE_DGPS"]
    assert fields[2:4] + fields[9:11] == [r"<b>,\r\nSTR,", "RTCM 2.3", "51.99", "4.39"]
    client = caster.client("BASE_DGPS", login("any:thing"))
    frames = bytes.fromhex("666141556c4b627f7f57")
    caster.call(caster.hosted.publish, frames)
    client.expect(frames)
    assert caster.offer("BASE_DGPS").reply().startswith("ERROR")


def test_users_close_a_hosts_mountpoints_unless_the_config_opens_them(start, tmp_path):
    save_users(tmp_path, ann="pw")
    config = "users: users.json\nmountpoints: {B: {public: true}}"
    caster = start(config, lambda caster: [caster.add_local(name, RTCM3) for name in "AB"])
    assert "401" in caster.get("A").reply()
    caster.client("A", login("ann:pw"))
    caster.client("B")
    with pytest.raises(ConfigError, match="this service feeds it"):
        caster.reload("mountpoints: {B: {source_password: x}}")


def test_a_per_client_mountpoint_tells_its_host_of_positions_and_departures(start):
    moved, left = [], []

    def prepare(caster):
        return caster.add_per_client("VRS", RTCM3, on_position=moved.append, on_leave=left.append)

    caster = start("", prepare)
    north = caster.client("VRS", f"{V2}Ntrip-GGA: {gga(53, 5).decode()}")
    south = caster.client("VRS")
    south.send(gga(51, 5))
    wait_until(lambda: len(moved) == 2)
    assert [client.position.lat_deg for client in moved] == [53, 51]
    caster.call(caster.hosted.send, moved[1:], epoch(1))
    caster.call(caster.hosted.send, moved, epoch(2))
    north.expect(chunk(epoch(2)))
    south.expect(epoch(1) + epoch(2))
    assert caster.table()["VRS"][11:13] == ["1", "1"]
    north.close()
    wait_until(lambda: left == moved[:1])
    caster.call(caster.hosted.send, moved, epoch(3))
    south.expect(epoch(3))
