"""Where a rover's fixes go, and the corrections that it passes on."""

import sys
from pathlib import Path
from typing import Any

from dgps.files.output import refuse_overwriting
from dgps.files.tracks import LiveTrack
from dgps.formats.decoder import Counts
from dgps.formats.framing import Framer
from dgps.formats.tracks.nmea import RECEIVERS_OWN, NmeaEncoder
from dgps.geoid import find_geoid
from dgps.georeference import Georeference
from dgps.links.connection import Connection
from dgps.links.fanout import FanOut
from dgps.solutions import Solutions
from rover.live.settings import RoverSettings

STANDARD_OUTPUT = Path("-")
LEAST_SKY_BAUD = 19_200  # the GSV of forty satellites would crowd the fixes out of a slower port


class Outputs:
    def __init__(self, settings: RoverSettings, reference: Georeference) -> None:
        self._links: list[Connection | FanOut] = [
            Connection(link, name="NMEA", upload=True).start() for link in settings.nmea
        ]
        self._slow = [
            connection
            for connection, link in zip(self._links, settings.nmea, strict=True)
            if link.is_serial and link.baud < LEAST_SKY_BAUD
        ]
        self._has_pole = bool(reference.antenna_height_m)
        if settings.nmea_listen:
            self._links.append(FanOut(settings.nmea_listen, name="NMEA"))
        self._nmea = NmeaEncoder(find_geoid(settings.geoid) if self._links else None, reference)
        paths = settings.output
        if not (paths or self._links or settings.forward or sys.stdout.isatty()):
            paths = (STANDARD_OUTPUT,)
        for path in paths:
            refuse_overwriting(path, (*settings.nav, *settings.sp3, settings.geoid))
        sources = settings.takes_receiver_fix
        self.tracks = [
            LiveTrack(path, settings.geoid, reference, sources=sources) for path in paths
        ]

    def write(self, fixes: Solutions, leap_s: int | None, *, from_receiver: bool = False) -> None:
        if self._links and (self._has_pole or not from_receiver):
            self._nmea.leap_s, self._nmea.from_receiver = leap_s, from_receiver
            self._send(self._nmea.encode(fixes).splitlines(keepends=True))
        for track in self.tracks:
            track.encoder.leap_s, track.encoder.from_receiver = leap_s, from_receiver
            track.write(fixes)

    def relay(self, sentences: list[bytes]) -> None:
        """The receiver's own sentences go on as they are, unless a pole must be taken off."""
        if self._has_pole:
            self._send([each for each in sentences if each[3:6] in (b"GSA", b"GSV")])
        else:
            self._send([each + RECEIVERS_OWN * (each[3:6] == b"GGA") for each in sentences])

    def _send(self, sentences: list[bytes]) -> None:
        for link in self._links:
            left_out = b"GSV" if link in self._slow else None
            link.send(b"".join([each for each in sentences if each[3:6] != left_out]))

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
