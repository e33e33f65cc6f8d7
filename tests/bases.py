"""Real base recordings, a base's pipeline with its streams decoded, and `dgps base` itself."""

import json
import re
import socket
from dataclasses import replace
from datetime import date
from functools import cache

import numpy as np

from base_station.pipeline import Pipeline
from base_station.settings import BaseSettings
from dgps.ephemeris import Ephemeris
from dgps.files.recording import Recording
from dgps.formats.rtcm3.stream import Rtcm3Stream
from dgps.formats.stream import StreamDecoder
from dgps.gpstime import calendar, noon_ns
from dgps.navigation import Navigation
from dgps.observations import Observations
from dgps.simulation import Sky
from tests.casters import Ends, fetch
from tests.link_support import WAIT_S, running, wait_until
from tests.pairs import CARDEDEU, described
from tests.support import DGPS

IN_VIEW = 7  # a GPS satellite that stands high over `mare`


@cache
def pair(name, side="base"):
    """The events of one receiver, with its navigation files first, and its true position."""
    folder, about = described(name)
    near_ns = noon_ns(date.fromisoformat(about["date"])) if "date" in about else None
    paths = *about["nav"], about[side]
    events = [event for path in paths for event in Recording([folder / path], near_ns)]
    return events, tuple(about["base_ecef" if side == "base" else "truth_ecef"])


def split(events):
    """A Navigation, and all the epochs as one block."""
    navigation = Navigation()
    for event in events:
        navigation.add(event)
    return navigation, Observations.concatenate([e for e in events if isinstance(e, Observations)])


def mare(count):
    """A real station's ephemerides, a run of its epochs, and its position."""
    events, ecef_m = pair(CARDEDEU)
    return [e for e in events if isinstance(e, Ephemeris)], split(events)[1][:count], ecef_m


def with_range_error(block, satellite, error_m, epochs=slice(None)):
    during = np.zeros(len(block), bool)
    during[epochs] = True
    rows = (block.satellite == satellite) & during[block.epoch]
    return replace(block, code_m=block.code_m + error_m * rows)


def as_rtcm3(events):
    """What a receiver would send. The first event is its Station."""
    station, *rest = events
    return b"".join(map(Rtcm3Stream(station).encode, rest))


class Bench:
    """A `Pipeline` whose two streams are kept."""

    def __init__(self, folder, navigation=None, **settings):
        self.settings = BaseSettings(**{"config": folder / "base.yaml"} | settings)
        self.pipeline = Pipeline(self.settings, navigation or Navigation())
        self.feed, self.watch = self.pipeline.feed, self.pipeline.watch
        self.sent = {"rtcm2": [], "rtcm3": []}
        routes = {
            None: self.sent["rtcm2"].append,
            self.settings.messages: self.sent["rtcm3"].append,
        }
        self.pipeline.streams.route(routes.items())

    def heard(self, format, near_ns, kind=object):
        decoder = StreamDecoder(int(near_ns))
        events = decoder.feed(b"".join(self.sent[format])) + decoder.finish()
        return [event for event in events if isinstance(event, kind)]

    @property
    def alarms(self):
        return {alarm["kind"]: alarm["text"] for alarm in self.watch.alarms()}


class Process(Ends):
    """`dgps base` in `folder`, with the test as its receiver."""

    def __init__(self, stack, folder, config=""):
        self.config, self.log = folder / "base.yaml", folder / "base.log"
        self._listener = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
        self._listener.settimeout(WAIT_S)
        self._receiver = None
        self.configure(config)
        command = [*DGPS, "base", "--date", f"{calendar(Sky().start_ns):%F}"]
        self.process = stack.enter_context(running(command, self.log, cwd=folder))
        self.status_port = int(self.logged(r"status at http://127.0.0.1:(\d+)")[1])
        super().__init__(stack, int(self.logged(r"caster at ntrip://127.0.0.1:(\d+)")[1]))

    def configure(self, config):
        link = f"input: tcp://127.0.0.1:{self._listener.getsockname()[1]}\n"
        self.config.write_text(link * ("input:" not in config) + f"listen: 0\n{config}")

    def play(self, data):
        """On the base's newest connection, for it gives up a silent one."""
        connects = wait_until(lambda: (link := self.link())["state"] == "connected" and link)
        while self._receiver is None or self._receiver[0] < connects["connects"]:
            count = self._receiver[0] if self._receiver else 0
            self._receiver = count + 1, self.stack.enter_context(self._listener.accept()[0])
        self._receiver[1].sendall(data)

    def link(self, name="receiver"):
        return next(each for each in self.status()["links"] if each["name"] == name)

    def logged(self, pattern):
        return wait_until(lambda: re.search(pattern, self.log.read_text()))

    def fetch(self, path):
        return fetch(self.status_port, path)[1].decode()

    def status(self):
        return json.loads(self.fetch("/status.json"))

    def wait_for_epochs(self, count):
        return wait_until(lambda: (status := self.status())["epochs"] >= count and status)


def read_events(end, near_ns, kind, count):
    """From a socket, until `count` epochs or events of that kind have come."""
    decoder, events = StreamDecoder(near_ns), []
    while sum(len(e) if isinstance(e, Observations) else 1 for e in events) < count:
        data = end.recv(1 << 16)
        assert data, "closed early"
        events += [event for event in decoder.feed(data) if isinstance(event, kind)]
    return events, decoder
