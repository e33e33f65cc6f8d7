"""Starting and stopping real dgps services, on loopback, and a link that can be cut.

with Services(tmp_path) as start:
    replay = start.replay(base_log, rover_log, speed=50)
    base = start.base(replay.links[0], "--base-ecef", *ecef)
    rover = start.rover(replay.links[1], "--corrections", base.mountpoint("BASE"))
    replay.wait()
    rows = rover.finish()
"""

import csv
import json
import re
import select
import signal
import socket
import threading
from contextlib import ExitStack, suppress

from tests.casters import fetch
from tests.link_support import WAIT_S, running, server, wait_until
from tests.support import DGPS, program


class Service:
    """One command, with its standard error in a file. A traceback there fails the test."""

    def __init__(self, stack, log, arguments, **keywords):
        self._log = log
        command = [*DGPS, *map(str, arguments)]
        self.process = stack.enter_context(running(command, log, cwd=log.parent, **keywords))

    @property
    def log(self):
        return self._log.read_text()

    @property
    def url(self):
        """Of the status page."""
        return self.logged(r"status at (\S+)\n")[1]

    @property
    def port(self):
        """Of the caster."""
        return int(self.logged(r"caster at ntrip://127.0.0.1:(\d+)\D")[1])

    @property
    def links(self):
        """Of a replay, one for each file."""
        self.logged("waiting for a client|playing at")
        return re.findall(r"(tcp://\S+) plays", self.log)

    def mountpoint(self, name, login=""):
        return f"ntrip://{login}{'@' * bool(login)}127.0.0.1:{self.port}/{name}"

    def logged(self, pattern):
        """The match, once there is one."""

        def look():
            ended, found = self.process.poll() is not None, re.search(pattern, self.log)
            assert found or not ended, self.log
            return found

        return wait_until(look)

    def fetch(self, path):
        return fetch(port_of(self.url), path)[1].decode()

    def status(self):
        return json.loads(self.fetch("/status.json"))

    def wait(self, timeout_s=5 * WAIT_S):
        assert self.process.wait(timeout_s) == 0, self.log

    def stop(self):
        self.process.send_signal(signal.SIGTERM)
        self.wait(WAIT_S)


class RoverService(Service):
    @property
    def track(self):
        return self._log.with_suffix(".csv")

    def rows(self):
        return read_rows(self.track)

    def last(self, column):
        """In the latest row; None before the first."""
        return next((row[column] for row in self.rows()[-1:]), None)

    def finish(self):
        """The rows, once the receiver has closed its link and all that it sent is solved."""
        wait_until(lambda: self.status()["links"][0]["state"] != "connected")
        wait_until(lambda: (self.status()["epoch_age_s"] or 0) > 2)
        self.stop()
        return self.rows()


class Services(ExitStack):
    """Whatever is started here ends with the block. Ports are the system's choice."""

    def __init__(self, folder):
        super().__init__()
        self.folder, self._count = folder, 0

    def __call__(self, command, *arguments, **keywords):
        return Service(self, self._new_log(command), [command, *arguments], **keywords)

    def replay(self, *files, speed=1, options=()):
        return self("replay", *files, "--listen", *[0] * len(files), "--speed", speed, *options)

    def base(self, link, *options):
        return self("base", "--input", link, "--listen", 0, "--status", 0, *options)

    def caster(self, config, port=0):
        path = self._new_log("caster").with_suffix(".yaml")
        path.write_text(config)
        return self("caster", "--config", path, "--listen", port, "--status", 0)

    def rover(self, link, *options, **keywords):
        log = self._new_log("rover")
        arguments = ["rover", "--input", link, "-o", log.with_suffix(".csv"), "--status", 0]
        return RoverService(self, log, [*arguments, *options], **keywords)

    def outside(self, name, *arguments, **keywords):
        """A program of someone else's."""
        command = [program(name), *map(str, arguments)]
        return self.enter_context(running(command, self._new_log(name), **keywords))

    def serve(self, data, when=None):
        """A link that sends this once, and then only line ends, so as not to be given up."""

        def handle(peer):
            peer.settimeout(0.5)
            unsent = data
            while True:
                if when is None or when.is_set():
                    peer.sendall(unsent)
                    unsent = b""
                with suppress(TimeoutError):
                    if not peer.recv(1 << 16):
                        return
                peer.sendall(b"\n")

        return f"tcp://127.0.0.1:{self.enter_context(server(handle))}"

    def relay(self, port):
        return self.enter_context(Relay(port))

    def _new_log(self, command):
        self._count += 1
        return self.folder / f"{command}{self._count}.log"


class Relay:
    """Stands between a client and a loopback port, like a network that can fail.

    `stall` keeps every connection open and silent for ever, as a lost route or NAT entry does.
    """

    def __init__(self, target_port):
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        self.link = f"tcp://127.0.0.1:{self.port}"
        self.downstream = bytearray()  # all that clients were sent
        self._target_port, self._state = target_port, "open"
        self._partner, self._clients, self._stalled = {}, set(), []
        self._thread = threading.Thread(target=self._run, daemon=True)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._state = "ended"
        self._thread.join(WAIT_S)
        for each in (self._listener, *self._partner, *self._stalled):
            each.close()

    def close(self):
        self._state = "closed"

    def stall(self):
        self._state = "stalled"

    def restore(self):
        self._state = "open"

    def _run(self):
        while self._state != "ended":
            ready = select.select([self._listener, *self._partner], [], [], 0.02)[0]
            if self._state == "stalled":
                self._stalled += self._partner
                self._partner.clear()
            while self._state == "closed" and self._partner:
                self._hang_up(next(iter(self._partner)))
            for each in ready:
                if each is self._listener:
                    self._accept()
                elif each in self._partner:
                    self._pass_on(each)

    def _accept(self):
        client = self._listener.accept()[0]
        if self._state == "stalled":
            self._stalled.append(client)
            return
        with suppress(OSError):
            if self._state == "open":
                server = socket.create_connection(("127.0.0.1", self._target_port), WAIT_S)
                self._partner |= {client: server, server: client}
                self._clients.add(client)
                return
        client.close()

    def _pass_on(self, source):
        with suppress(OSError):
            if data := source.recv(1 << 16):
                self._partner[source].sendall(data)
                if source not in self._clients:
                    self.downstream += data
                return
        self._hang_up(source)

    def _hang_up(self, one):
        other = self._partner.pop(one)
        self._partner.pop(other).close()
        other.close()


def port_of(link):
    return int(re.search(r"127.0.0.1:(\d+)", link)[1])


def read_rows(path):
    """The whole rows of a solution CSV so far, each with `time_s` since the GPS epoch."""
    lines = path.read_text().split("\n")[:-1] if path.exists() else []
    rows = list(csv.DictReader(lines))
    for row in rows:
        row["time_s"] = int(row["gps_week"]) * 604_800 + float(row["gps_tow"])
    return rows
