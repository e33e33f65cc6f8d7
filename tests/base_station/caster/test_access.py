"""Who gets in, and who stays through a reload."""

import itertools
import json
import os
import signal
import ssl
import threading

import pytest

from base_station.caster import logins
from dgps.errors import DgpsError
from tests.casters import MOUNTPOINTS, V2, certify, epoch, gga, login, save_users, station
from tests.link_support import wait_until

CONFIG = MOUNTPOINTS + "users: users.json\n"
PATHS = [
    *("/SHUT", "SHUT", "//SHUT", "/SHUT/", "/shut", "/%53HUT", "/%2553HUT", "/%2FSHUT", "/./SHUT"),
    *("/OPEN/../SHUT", "/SHUT/../OPEN", "/OPEN/%2e%2e/SHUT", "/SHUT?OPEN", "/OPEN?/SHUT"),
    *("/SHUT?public=true", "/SHUT#OPEN", "/SHUT;OPEN", "/SHUT%00", "/SHUT\0", "/SHUT%20", "/SHUT."),
    *("\\SHUT", "/OPEN /SHUT", "/ＳＨＵＴ", "http://host/SHUT", "http://OPEN/SHUT", "*", "/", ""),
    *("http://ann:pw@host/SHUT", "/NEAR", "/status.json", "/metrics", "/users.json", "/admin"),
]
METHODS = ["GET", "get", "HEAD", "POST", "PUT", "OPTIONS", "CONNECT", "DESCRIBE", "SOURCE", "ADMIN"]
METHODS += ["SOURCE ", "SOURCE up-open", "SOURCE pw", "SOURCE up-shu", "SOURCE UP-SHUT"]
WRONG_HEADERS = [
    *map(login, ("ann:", "ann:PW", ":", ":pw", "ann", "nobody:pw", "bob:pw", "ann:up-open")),
    "Authorization: Basic\r\n",
    "Authorization: Basic !é!\r\n",
    "Authorization: Bearer YW5uOnB3\r\n",
    "X-Forwarded-For: 127.0.0.1\r\nX-Original-URL: /OPEN\r\n",
]


def attempts():
    for method, path, version in itertools.product(METHODS, PATHS, ("", V2)):
        yield f"{method} {path} HTTP/1.1\r\n{version}"
    for method, path, header in itertools.product(METHODS, ("/SHUT", "/NEAR"), WRONG_HEADERS):
        yield f"{method} {path} HTTP/1.1\r\n{header}"


@pytest.fixture
def caster(start, tmp_path):
    save_users(tmp_path, ann="pw", bob=("pw", ("ELSE", "NEAR")), cy=("a:b é", ("SHUT",), 2))
    return start(CONFIG)


def test_no_request_without_the_password_yields_a_private_stream(caster):
    caster.reload(CONFIG + "limits: {failed_logins: 1000}")
    secret = station(52, 4)
    caster.upload(caster.source("SHUT"), "SHUT", secret)
    for request in [*attempts(), f"GET /SHUT HTTP/1.0\r\n{login('ann:up-shut')}"]:
        end = caster.ask(f"{request}Ntrip-GGA: {gga(52, 4).decode()}\r\n")
        if "up-open /OPEN?" in request:  # that is the other mountpoint, with its own password
            end.close()
            continue
        answer = end.rest()  # which ends only if the caster hangs up
        assert secret not in answer and b"ICY" not in answer and b"gnss/data" not in answer, request
        end.close()
    caster.client("SHUT", login("ann:pw")).expect(secret)


def test_no_request_without_the_password_becomes_a_source(start, tmp_path):
    save_users(tmp_path, ann="pw")
    mountpoints = "mountpoints: {SHUT: {source_password: up-shut}, OPEN: {public: true}}"
    caster = start(f"{mountpoints}\nusers: users.json\nlimits: {{failed_logins: 1000}}")
    for request in [*attempts(), f"POST /SHUT HTTP/1.1\r\n{login('ann:pw')}"]:
        end = caster.ask(f"{request}\r\n".encode() + epoch())
        answer = end.rest()
        assert b" 200 " not in answer or answer.endswith(b"ENDSOURCETABLE\r\n"), request
        end.close()
    assert caster.metric("received_bytes_total") == caster.metric("live") == 0
    caster.source("SHUT")


def test_rights_and_the_limit_on_a_users_connections(caster):
    caster.source("SHUT"), caster.source("OPEN")
    assert "WWW-Authenticate: Basic" in caster.get("SHUT").reply()
    assert " 403 " in caster.get("SHUT", login("bob:pw")).reply()
    first, _ = (caster.client("SHUT", login("cy:a:b é")) for _ in range(2))
    assert " 429 " in caster.get("SHUT", login("cy:a:b é")).reply()
    caster.client("OPEN", login("cy:a:b é"))
    caster.client("OPEN", login("cy:wrong"))
    first.close()
    wait_until(lambda: caster.status()["client_count"] == 3)
    caster.client("SHUT", login("cy:a:b é"))


def test_a_guesser_is_locked_out_and_nobody_else(caster, monkeypatch):
    caster.reload(CONFIG + "limits: {failed_logins: 3}")
    caster.source("SHUT")

    def status(text, origin="127.0.0.2"):
        return caster.get("SHUT", login(text), origin=origin).reply().split()[1]

    assert status("cy:a:b é") == "200"
    assert {status("ann:typo") for _ in range(10)} == {"401"}
    guesses = [caster.get("SHUT", login(f"ann:{n}"), origin="127.0.0.2") for n in range(30)]
    assert sorted(end.reply().split()[1] for end in guesses) == ["401"] * 2 + ["429"] * 28
    assert caster.metric("password_hashes_total") == 4
    assert status("ann:pw", "127.0.0.3") == "200"
    assert status("ann:pw") == "429"  # or the guesser would learn which guess is right
    assert caster.offer(origin="127.0.0.2").reply() == "ERROR - Too Many Requests\r\n"
    assert status("cy:a:b é") == "200"
    monkeypatch.setattr(logins, "FAILURE_WINDOW_S", 0)
    assert status("ann:pw") == "200"


def test_streams_flow_while_a_crowd_waits_for_one_hash(caster, monkeypatch):
    release, matches = threading.Event(), logins.password_matches
    monkeypatch.setattr(logins, "password_matches", lambda *a: release.wait(30) and matches(*a))
    monkeypatch.setattr(logins, "MAX_WAITING", 2)
    source, _ = caster.source(), caster.source("SHUT")
    client = caster.client()
    crowd = [caster.get("SHUT", login("ann:pw")) for _ in range(100)]
    revoked = caster.get("SHUT", login("cy:a:b é"))
    crowd.append(caster.ask(f"GET /SHUT HTTP/1.0\r\n{login('ann:pw')}\r\n" + "chatter " * 5000))
    wait_until(lambda: caster.metric("logins_waiting") == 2)
    assert " 503 " in caster.get("SHUT", login("bob:pw")).reply()
    source.send(epoch())
    client.expect(epoch())
    save_users(caster.folder, ann="pw")
    caster.reload(CONFIG)
    release.set()
    assert {end.reply() for end in crowd} == {"ICY 200 OK\r\n"}
    assert " 401 " in revoked.reply()
    assert caster.metric("password_hashes_total") == 2


def test_a_reload_drops_only_those_who_have_lost_their_right(start, tmp_path):
    save_users(tmp_path, stays="1", removed="2", changed="3", barred="4", limited="5")
    caster = start(CONFIG)
    shut, open_ = caster.source("SHUT"), caster.source("OPEN")
    names = "stays:1", "limited:5", "limited:5", "removed:2", "changed:3", "barred:4"
    clients = [caster.client("SHUT", login(name)) for name in names]
    anonymous, known = caster.client("OPEN"), caster.client("OPEN", login("stays:1"))
    save_users(tmp_path, stays="1", changed="new", barred=("4", ()), limited=("5", ("*",), 1))
    added = "mountpoints:\n  NEW: {source_password: up-new}"
    caster.reload(CONFIG.replace("public: true", "public: false").replace("mountpoints:", added))
    shut.send(epoch(1)), open_.send(epoch(2))
    assert [end.read(len(epoch())) for end in clients] == [epoch(1)] * 2 + [b""] * 4
    assert anonymous.rest() == b""
    known.expect(epoch(2))
    assert " 401 " in caster.get("SHUT", login("changed:3")).reply()
    caster.source("NEW")
    caster.reload("users: users.json\nmountpoints: {SHUT: {source_password: other}}")
    assert shut.rest() == open_.rest() == known.rest() == b""
    assert caster.offer("SHUT").reply() == "ERROR - Bad Password\r\n"


def test_a_reload_takes_a_new_certificate_or_else_nothing(start, tmp_path):
    old, new = certify(tmp_path, "old"), certify(tmp_path, "new")
    caster = start(f"{MOUNTPOINTS}tls_listen: 0\ntls_certificate: {old}")
    port = caster.caster.addresses[1].port
    source = caster.source()
    client = caster.client(port=port, ca=old)
    for fault in ("tls_certificate: caster.yaml", f"tls_certificate: {new}\nusers: absent"):
        with pytest.raises(DgpsError):
            caster.reload(f"tls_listen: 0\n{fault}")
        caster.client(port=port, ca=old)
    caster.reload(f"{MOUNTPOINTS}tls_listen: 0\ntls_certificate: {new}")
    caster.client(port=port, ca=new)
    with pytest.raises(ssl.SSLCertVerificationError):
        caster.client(port=port, ca=old)
    source.send(epoch())
    client.expect(epoch())


def test_the_command_reloads_on_sighup_and_shows_no_password_or_markup(launch, tmp_path):
    save_users(tmp_path, ann="hunter-1")
    (tmp_path / "secret").write_text("hunter-3\n")
    config = f"""
users: users.json
access_log: access.log
mountpoints:
  A: {{source_password: "env:UPLOAD"}}
  B: {{source_password: "file:{tmp_path}/secret"}}
"""
    caster = launch(config, env=os.environ | {"UPLOAD": "hunter-2"})
    source, _ = caster.source("A", "hunter-2"), caster.source("B", "hunter-3")
    client = caster.client("A", login("ann:hunter-1") + "User-Agent: <script>\x1b[2J\rfake\r\n")
    for mistake in (
        "SOURCE /A hunter-2",
        "SOURCE hunter-2",
        "GET /A?password=hunter-1",
        "hunter-1",
    ):
        caster.ask(f"{mistake}\r\n{login('hunter-1:ann')}\r\n").rest()

    caster.config.write_text(config + "  C: {source_password: hunter-4")
    caster.process.send_signal(signal.SIGHUP)
    caster.logged("the old settings stay in force")
    caster.config.write_text("")
    caster.process.send_signal(signal.SIGHUP)
    caster.logged("no mountpoints.*the old settings stay in force")
    caster.config.write_text(config + "  C: {source_password: hunter-4}")
    caster.process.send_signal(signal.SIGHUP)
    caster.logged("reloaded")
    caster.source("C", "hunter-4")
    source.send(epoch())
    client.expect(epoch())

    status, metrics, table = caster.fetch("/status.json"), caster.fetch("/metrics"), caster.table()
    assert json.loads(status)["clients"][0]["agent"] == r"<script>\x1b[2J\rfake"
    assert "<" not in status
    assert 'dgps_caster_clients{mountpoint="A"} 1.0' in metrics
    caster.process.terminate()
    assert caster.process.wait(30) == 0
    access = (tmp_path / "access.log").read_text()
    for text in (status, metrics, str(table), access, caster.log.read_bytes().decode()):
        assert "hunter" not in text and "\x1b" not in text and "\r" not in text
    events = [json.loads(line) for line in access.splitlines()]
    assert [e["user"] for e in events if e["event"] == "client_joined"] == ["ann"]
    assert [e["reason"] for e in events if e["event"] == "client_left"] == ["caster stopped"]
