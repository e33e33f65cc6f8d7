"""Where a rover's fixes go, and the corrections that it passes on."""

import sys
from pathlib import Path
from typing import Any

from dgps.files.geoid import find_geoid
from dgps.files.output import refuse_overwriting
from dgps.files.tracks import LiveTrack
from dgps.formats.decoder import Counts
from dgps.formats.framing import Framer
from dgps.formats.tracks.nmea import NmeaEncoder
from dgps.links.connection import Connection
from dgps.links.fanout import FanOut
from dgps.solutions import Solutions
from rover.live.settings import RoverSettings

STANDARD_OUTPUT = Path("-")


class Outputs:
    def __init__(self, settings: RoverSettings) -> None:
        self._links: list[Connection | FanOut] = [
            Connection(link, name="NMEA", upload=True).start() for link in settings.nmea
        ]
        if settings.nmea_listen:
            self._links.append(FanOut(settings.nmea_listen, name="NMEA"))
        self._nmea = NmeaEncoder(find_geoid(settings.geoid) if self._links else None)
        paths = settings.output
        if not (paths or self._links or settings.forward or sys.stdout.isatty()):
            paths = (STANDARD_OUTPUT,)
        for path in paths:
            refuse_overwriting(path, (*settings.nav, *settings.sp3, settings.geoid))
        self.tracks = [LiveTrack(path, settings.geoid) for path in paths]

    def write(self, fixes: Solutions, leap_s: int | None) -> None:
        if self._links:
            self._nmea.leap_s = leap_s
            sentences = self._nmea.encode(fixes)
            for link in self._links:
                link.send(sentences)
        for track in self.tracks:
            track.encoder.leap_s = leap_s
            track.write(fixes)

    def close(self) -> None:
        while self.tracks:
            self.tracks.pop().close()
        for link in self._links:
            link.stop()

    def status(self) -> list[dict[str, Any]]:
        return [link.status() for link in self._links]


class Forwarder:
    """Passes every byte on, cut between frames so that a slow port loses only whole ones."""

    def __init__(self, connection: Connection) -> None:
        self.connection = connection
        self._framer = Framer(Counts())

    def reset(self) -> None:
        self._framer = Framer(Counts())

    def feed(self, data: bytes) -> None:
        self.connection.send(b"".join(piece for _, piece in self._framer.feed(data)))
