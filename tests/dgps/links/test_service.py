import os
import signal
import socket

import pytest
from twisted.internet.task import Clock

from dgps.links.service import every
from tests.link_support import WAIT_S, connect, read_until, server, service, wait_until
from tests.support import free_port


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_signals_and_what_systemd_hears(tmp_path, number):
    body = """
def start(): on_stop(lambda: say("stopped"))
def reload(): raise DgpsError("bad file")
"""
    log, path = tmp_path / "log", str(tmp_path / "notify")
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(path)
        systemd.settimeout(WAIT_S)
        env = os.environ | {"NOTIFY_SOCKET": path, "WATCHDOG_USEC": "300000"}
        with service(body, log, env=env) as process:
            assert [systemd.recv(99), systemd.recv(99)] == [b"READY=1", b"WATCHDOG=1"]
            process.send_signal(signal.SIGHUP)
            wait_until(log.read_text)
            process.send_signal(number)
            assert process.wait(WAIT_S) == 0
    assert log.read_text() == "error: bad file; the old settings stay in force\nstopped\n"


def test_a_port_in_use_is_named(tmp_path):
    log = tmp_path / "log"
    with (
        server(print) as port,
        service(f"def start(): FanOut(Address.parse('{port}'))", log) as run,
    ):
        assert run.wait(WAIT_S) == 1
    assert log.read_text().startswith(f"cannot listen on 127.0.0.1:{port}: the port is in use")


@pytest.mark.parametrize(
    "call",
    [
        "every(0.01, fail)",
        "Connection(Link.parse('tcp://127.0.0.1:{}'), fail).start()",
        "Connection(Link.parse('tcp://127.0.0.1:{}'), on_connect=fail).start()",
    ],
)
def test_a_later_fault_ends_the_service_with_its_line(tmp_path, call):
    log = tmp_path / "log"
    with server(lambda peer: peer.sendall(b"x")) as port:
        body = f"def fail(*_): raise DgpsError('no good')\ndef start(): {call.format(port)}"
        with service(body, log) as process:
            assert process.wait(WAIT_S) == 1
    assert log.read_text().splitlines()[-1] == "no good"


def test_a_stalled_client_loses_whole_epochs_and_delays_nobody(tmp_path):
    port, log = free_port(), tmp_path / "log"
    body = f"""
def start():
    out = FanOut(Address.parse('{port}'), greeting=lambda: b'hello\\n')
    every(0.005, lambda: out.send(b'x' * 9999 + b'\\n'))
    reload.action = lambda: every(0.05, lambda: out.send(b'end\\n'))
def reload(): reload.action()
"""
    with service(body, log) as process, connect(port) as stalled, connect(port) as healthy:
        wait_until(lambda: healthy.recv(1 << 20) and "loses old epochs" in log.read_text())
        process.send_signal(signal.SIGHUP)
        lines = read_until(stalled, b"end\n").partition(b"end\n")[0].splitlines()
    assert lines[0] == b"hello" and set(lines[1:]) == {b"x" * 9999}


def test_a_bug_in_a_periodic_task_does_not_end_its_beat():
    clock, calls = Clock(), []
    every(1, lambda: calls.append(1) or 1 / 0, clock)
    clock.pump([1, 1, 1])
    assert len(calls) == 3


def test_a_step_of_the_wall_clock_stops_no_timer_and_sighup_ends_no_service(tmp_path):
    body = """
import time
from twisted.internet.base import ReactorBase
step_s = 0
ReactorBase.seconds = staticmethod(lambda: time.time() + step_s)
def start():
    global step_s
    every(0.05, lambda: say("beat"))
    step_s = -3600
"""
    log = tmp_path / "log"
    with service(body, log) as process:
        wait_until(lambda: "beat" in log.read_text())
        process.send_signal(signal.SIGHUP)
        wait_until(lambda: "beat" in log.read_text().partition("take a restart")[2])
