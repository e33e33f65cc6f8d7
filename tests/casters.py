"""Casters for tests, on a thread or as a process, and the two ends of a rover's or base's link."""

import json
import re
import socket
import ssl
import subprocess
import threading
from base64 import b64encode
from contextlib import suppress
from functools import cache
from http.client import HTTPConnection

from twisted.internet import threads
from twisted.internet.pollreactor import PollReactor
from twisted.logger import globalLogPublisher

from base_station.caster import Caster, CasterSettings
from base_station.caster.users import User, hash_password, write_users
from dgps.formats.bits import BitWriter
from dgps.formats.nmea import Gga, format_gga
from dgps.formats.rtcm3.frames import frame
from dgps.geodesy import geodetic_to_ecef_m
from dgps.settings.config_file import load_config
from tests.link_support import WAIT_S, running, wait_until
from tests.support import DGPS, program

V2 = "Ntrip-Version: Ntrip/2.0\r\n"
MOUNTPOINTS = """
mountpoints:
  OPEN: {source_password: up-open, public: true}
  SHUT: {source_password: up-shut}
"""
hashed = cache(hash_password)


def message(number, body=b""):
    return frame((number << 4).to_bytes(2) + body)


def epoch(count=0, size=100):
    return message(1077, count.to_bytes(size))


def station(lat_deg, lon_deg, number=1005):
    bits = BitWriter()
    bits.put(number << 20, 32)
    for axis_m in geodetic_to_ecef_m(lat_deg / 57.29577951, lon_deg / 57.29577951, 0):
        bits.put(0, 2)
        bits.put(round(axis_m * 1e4), 38)
    return frame(bytes(bits))


def ephemeris(satellite, issue=0):
    return frame((1019 << 12 | satellite << 6).to_bytes(3) + issue.to_bytes(58))


def gga(lat_deg, lon_deg):
    return format_gga(Gga(lat_deg=lat_deg, lon_deg=lon_deg))


def login(text):
    return f"Authorization: Basic {b64encode(text.encode()).decode()}\r\n"


def save_users(folder, **users):
    """Each is a password, or a password and the rest of a `User`."""
    entries = {name: (u,) if isinstance(u, str) else u for name, u in users.items()}
    users = {name: User(hashed(first), *rest) for name, (first, *rest) in entries.items()}
    write_users(folder / "users.json", users)


def certify(folder, name="caster"):
    """A self-signed certificate for localhost, with its key in the same file."""
    path = folder / f"{name}.pem"
    options = "req -x509 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256 -subj /CN=localhost"
    names = "-addext", "subjectAltName=DNS:localhost,IP:127.0.0.1"
    command = [program("openssl"), *options.split(), *names, "-keyout", "-"]
    path.write_bytes(subprocess.run(command, capture_output=True, check=True).stdout)
    return path


class End:
    """A rover's or a base's end of a connection."""

    def __init__(self, connection):
        self.socket, self.send, self.close = connection, connection.sendall, connection.close

    def read(self, size):
        data = b""
        while len(data) < size and (more := self.socket.recv(size - len(data))):
            data += more
        return data

    def expect(self, data):
        assert self.read(len(data)) == data

    def reply(self):
        """An ICY line, an ERROR line, or all the headers."""
        text = b""
        while not text.endswith(b"\r\n" if text[:3] in (b"ICY", b"ERR") else b"\r\n\r\n"):
            if not (more := self.socket.recv(1)):
                break
            text += more
        return text.decode()

    def rest(self):
        """All until the caster closes."""
        data = b""
        with suppress(ConnectionError):
            while more := self.socket.recv(1 << 16):
                data += more
        return data


class Ends:
    """Opens connections to a caster's port, and closes them with `stack`."""

    def __init__(self, stack, port):
        self.stack, self.port = stack, port

    def ask(self, request, host="127.0.0.1", origin=None, port=None, ca=None):
        place = host, port or self.port
        connection = socket.create_connection(place, WAIT_S, origin and (origin, 0))
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if ca:
            trust = ssl.create_default_context(cafile=ca)
            connection = trust.wrap_socket(connection, server_hostname="localhost")
        end = End(self.stack.enter_context(connection))
        end.send(request.encode() if isinstance(request, str) else request)
        return end

    def get(self, name, headers="", **keywords):
        return self.ask(f"GET /{name} HTTP/1.0\r\n{headers}\r\n", **keywords)

    def client(self, name="OPEN", headers="", **keywords):
        end = self.get(name, headers, **keywords)
        assert re.match(r"(ICY|HTTP/1.1) 200 OK\r\n", reply := end.reply()), reply
        return end

    def offer(self, name="OPEN", password=None, **keywords):
        return self.ask(f"SOURCE {password or 'up-' + name.lower()} /{name}\r\n\r\n", **keywords)

    def source(self, name="OPEN", password=None, **keywords):
        end = self.offer(name, password, **keywords)
        assert end.reply() == "ICY 200 OK\r\n"
        return end

    def table(self):
        """The fields of each stream, by its name."""
        lines = self.get("").rest().decode().split("\r\n")
        return {line.split(";")[1]: line.split(";") for line in lines if line.startswith("STR;")}


class Threaded(Ends):
    """A caster on a reactor of its own."""

    def __init__(self, stack, folder, config=MOUNTPOINTS, prepare=lambda caster: None):
        self.folder, self._path, self._faults = folder, folder / "caster.yaml", []
        self._reactor = PollReactor()
        thread = threading.Thread(target=self._reactor.run, args=(False,), daemon=True)
        thread.start()
        globalLogPublisher.addObserver(self._observe)
        stack.callback(self._finish, thread)
        self.caster = Caster(self._reactor, self._load(config))
        self.hosted = prepare(self.caster)
        stack.callback(self.call, self.caster.stop)
        self.call(self.caster.start)
        super().__init__(stack, self.caster.addresses[0].port)

    def call(self, function, *arguments):
        return threads.blockingCallFromThread(self._reactor, function, *arguments)

    def reload(self, config):
        self.call(self.caster.reload, self._load(config))

    def status(self):
        return self.call(self.caster.status)

    def metric(self, name):
        metrics = self.call(lambda: list(self.caster.metrics()))
        return sum(each.value for each in metrics if each.name == f"dgps_caster_{name}")

    def upload(self, source, name, data):
        """Send, and wait until the caster has passed it on."""

        def received():
            return self.status()["mountpoints"][name]["received_bytes"]

        total = received() + len(data)
        source.send(data)
        wait_until(lambda: received() == total)

    def _load(self, config):
        self._path.write_text(config if "\nlisten" in config else f"listen: 0\n{config}")
        return load_config(CasterSettings, self._path)

    def _observe(self, event):
        if "log_failure" in event:
            self._faults.append(event["log_failure"].getTraceback())

    def _finish(self, thread):
        self._reactor.callFromThread(self._reactor.stop)
        thread.join(WAIT_S)
        globalLogPublisher.removeObserver(self._observe)
        assert not self._faults, self._faults[0]


class Process(Ends):
    """`dgps caster` itself."""

    def __init__(self, stack, folder, config=MOUNTPOINTS, name="caster", **keywords):
        self.config, self.log = folder / f"{name}.yaml", folder / f"{name}.log"
        self.config.write_text(config)
        command = [*DGPS, "caster", "--config", self.config, "--listen", "0"]
        self.process = stack.enter_context(running(command, self.log, **keywords))
        self._status_port = int(self.logged(r"status at http://127.0.0.1:(\d+)")[1])
        super().__init__(stack, int(self.logged(r"caster at ntrip://127.0.0.1:(\d+)")[1]))

    def logged(self, pattern):
        return wait_until(lambda: re.search(pattern, self.log.read_text()))

    def fetch(self, path):
        return fetch(self._status_port, path)[1].decode()

    def status(self):
        return json.loads(self.fetch("/status.json"))


def fetch(port, path, method="GET"):
    connection = HTTPConnection("127.0.0.1", port, timeout=WAIT_S)
    try:
        connection.request(method, path)
        response = connection.getresponse()
        return response, response.read()
    finally:
        connection.close()
