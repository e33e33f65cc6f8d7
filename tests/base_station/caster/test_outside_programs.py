"""str2str, gpsd and curl against our caster."""

import json
import os
import subprocess
import threading
from contextlib import suppress

import pytest

from dgps.formats.rtcm3.frames import FrameSplitter
from tests.casters import MOUNTPOINTS, certify, save_users
from tests.link_support import connect, running, server, wait_until
from tests.support import free_port, program, shared


@pytest.fixture
def frames():
    return FrameSplitter().feed(shared("data/streams/testglo.rtcm3").read_bytes())


@pytest.fixture
def caster(start, tmp_path):
    save_users(tmp_path, ann="pw")
    tls = f"tls_listen: 0\ntls_certificate: {certify(tmp_path)}"
    return start(f"{MOUNTPOINTS}users: users.json\n{tls}")


@pytest.fixture
def spawn(stack, tmp_path):
    def spawn(name, *arguments, **keywords):
        command = [program(name), *map(str, arguments)]
        return stack.enter_context(running(command, tmp_path / f"{name}.log", **keywords))

    return spawn


def wait_for_file(path, content):
    wait_until(lambda: path.exists() and path.stat().st_size >= len(content))
    assert path.read_bytes() == content


def test_str2str_as_source_and_as_client(caster, spawn, frames, stack, tmp_path):
    data, go = b"".join(frames[:100]), threading.Event()
    feed = stack.enter_context(server(lambda peer: (go.wait(30), peer.sendall(data), peer.recv(1))))
    place, got = f"127.0.0.1:{caster.port}/SHUT", tmp_path / "got.rtcm3"
    spawn("str2str", "-in", f"tcpcli://127.0.0.1:{feed}", "-out", f"ntrips://:up-shut@{place}")
    wait_until(caster.table)
    gga = "-n", 100, "-p", 35.5, 138.5, 0
    spawn("str2str", "-in", f"ntrip://ann:pw@{place}", "-out", f"file://{got}", *gga)
    wait_until(lambda: [client for client in caster.status()["clients"] if client["lat_deg"]])
    go.set()
    wait_for_file(got, data)


def test_curl_uploads_and_reads_with_ntrip_2_over_tls(caster, spawn, frames, tmp_path):
    data, got = b"".join(frames[:100]), tmp_path / "got.rtcm3"
    url = f"https://127.0.0.1:{caster.caster.addresses[1].port}/"
    curl = "curl", "-sSN", "--noproxy", "*", "--cacert", tmp_path / "caster.pem"
    curl += "-H", "Ntrip-Version: Ntrip/2.0"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.DEVNULL, "bufsize": 0}
    source = spawn(*curl, "-u", "base:up-shut", "-X", "POST", "-T", "-", url + "SHUT", **pipes)
    wait_until(caster.table)
    table = subprocess.check_output([*curl, url], timeout=30)
    assert table.startswith(b"STR;SHUT;") and table.endswith(b"ENDSOURCETABLE\r\n")
    spawn(*curl, "-u", "ann:pw", "-o", got, url + "SHUT")
    wait_until(lambda: caster.status()["clients"])
    source.stdin.write(data)
    source.stdin.close()
    wait_for_file(got, data)


def test_gpsd_finds_the_stream_in_the_table_logs_in_and_decodes(caster, spawn, frames, tmp_path):
    source, port = caster.source("SHUT"), free_port()
    gpsd = program("gpsd"), "-N", "-n", "-S", port, f"ntrip://ann:pw@127.0.0.1:{caster.port}/SHUT"
    apart = os.environ | {"DBUS_SYSTEM_BUS_ADDRESS": f"unix:path={tmp_path}/no-bus"}
    spawn("unshare", *(["-i"] if os.getuid() == 0 else ["-ci"]), *gpsd, env=apart)
    with connect(port) as watcher:
        watcher.sendall(b'?WATCH={"enable":true,"json":true};\n')
        watcher.settimeout(0.1)
        heard = bytearray()

        def position():
            source.send(b"".join(frames[:12]))
            with suppress(TimeoutError):
                heard.extend(watcher.recv(1 << 16))
            return [line for line in heard.split(b"\n")[:-1] if b'"type":1005' in line]

        assert json.loads(wait_until(position)[0])["x"] == pytest.approx(-3869297.5138, abs=1e-4)
