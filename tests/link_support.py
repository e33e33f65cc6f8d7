"""Loopback peers for tests of links, and a small program that runs one `Connection`."""

import os
import select
import socket
import subprocess
import sys
import termios
import threading
import time
import tty
from contextlib import contextmanager, suppress

WAIT_S = 60


def wait_until(condition):
    began_s = time.monotonic()
    while not (result := condition()):
        waited_s = time.monotonic() - began_s
        assert waited_s < WAIT_S, "waited in vain"
        time.sleep(min(0.02 + waited_s / 10, 0.2))  # a look may cost a request, or a whole track
    return result


def connect(port):
    """A socket to a loopback port, once something listens there."""

    def attempt():
        with suppress(ConnectionRefusedError):
            return socket.create_connection(("127.0.0.1", port), WAIT_S)

    return wait_until(attempt)


def read_until(peer, end=None):
    """Up to and including `end`, or to the close."""
    data = b""
    while not (end and end in data) and (more := peer.recv(1 << 16)):
        data += more
    return data


@contextmanager
def server(handle, host="127.0.0.1"):
    """Yield a port whose connections are given to `handle`, one after the other."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    with socket.create_server((host, 0), family=family) as listener:

        def serve():
            with suppress(OSError):
                while True:
                    with listener.accept()[0] as peer, suppress(OSError):
                        peer.settimeout(WAIT_S)
                        handle(peer)

        threading.Thread(target=serve, daemon=True).start()
        try:
            yield listener.getsockname()[1]
        finally:
            listener.shutdown(socket.SHUT_RDWR)


@contextmanager
def terminal(speak):
    """Yield a device and all that was written to it. `speak(speed, written)` gives its output."""
    master, slave = os.openpty()
    tty.setraw(slave)
    os.set_blocking(master, False)
    written, done = bytearray(), threading.Event()

    def run():
        while not done.wait(0.05):
            readable, writable, _ = select.select([master], [master], [], 0)
            new = os.read(master, 4096) if readable else b""
            written.extend(new)
            if writable:
                os.write(master, speak(termios.tcgetattr(master)[4], new))

    thread = threading.Thread(target=run)
    thread.start()
    try:
        yield os.ttyname(slave), written
    finally:
        done.set()
        thread.join()
        os.close(master)
        os.close(slave)


@contextmanager
def running(command, log, **keywords):
    """A process with its standard error in the file `log`, ended when the block is."""
    with log.open("w") as file, subprocess.Popen(command, stderr=file, **keywords) as process:
        try:
            yield process
        finally:
            process.kill()
    assert "Traceback" not in log.read_text(), log.read_text()


def service(body, log, **keywords):
    """Run Python that defines `start`, and perhaps `reload`, as the command line would."""
    program = f"""
import logging, sys
from dgps.errors import DgpsError
from dgps.links.address import Address, Link
from dgps.links.connection import Connection
from dgps.links.fanout import FanOut
from dgps.links.service import every, on_stop, run_service
from dgps.terminal import start_logging
start_logging(timestamps=False)
say, reload = logging.getLogger("dgps").info, None
{body}
try:
    run_service(start, reload)
except DgpsError as error:
    sys.exit(str(error))
"""
    return running([sys.executable, "-c", program], log, **keywords)
