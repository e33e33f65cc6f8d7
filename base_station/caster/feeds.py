"""Where a mountpoint's frames come from: a base's upload, another caster, or the host program."""

import time
from collections.abc import Callable
from typing import Any

from base_station.caster.contents import RTCM3
from base_station.caster.framing import Framer
from base_station.caster.mountpoint import Mountpoint
from base_station.caster.peer import Peer
from dgps.errors import FormatError
from dgps.formats.ntrip.chunked import ChunkDecoder
from dgps.formats.ntrip.client import HEARTBEAT, HEARTBEAT_HEADER
from dgps.formats.ntrip.server import Request
from dgps.formats.rtcm3.frames import PREAMBLE
from dgps.links.connection import Connection

DEAD_AFTER_S = 8.0  # a source that has been silent this long gives way to a new one


class Local:
    kind, origin = "local", ""

    def drop(self, reason: str) -> None:
        """The host's own stream has no connection to end."""


class Upload:
    kind = "upload"

    def __init__(
        self,
        peer: Peer,
        mountpoint: Mountpoint,
        request: Request,
        on_close: Callable[["Upload", str], object],
    ) -> None:
        self.peer, self.mountpoint, self.origin = peer, mountpoint, peer.host
        self.since_s = time.monotonic()
        self._on_close = on_close
        self._framer = Framer(raw=mountpoint.settings.raw)
        self._chunks = ChunkDecoder() if request.chunked else None
        self._has_begun = False
        self._wants_heartbeat = HEARTBEAT_HEADER.lower() in request.headers

    def tick(self) -> None:
        if self._wants_heartbeat:
            self.peer.write(HEARTBEAT)
        _publish(self.mountpoint, self._framer, b"")

    def drop(self, reason: str) -> None:
        self.mountpoint.detach(self)
        self.peer.close(reason)

    def received(self, data: bytes) -> None:
        if data and not self._has_begun:
            self._has_begun = True
            if data[0] == PREAMBLE:  # some devices announce chunks and send none
                self._chunks = None
        try:
            data = self._chunks.feed(data) if self._chunks else data
        except FormatError:
            self.drop("broken chunks")
            return
        _publish(self.mountpoint, self._framer, data)
        if self._chunks and self._chunks.finished:
            self.drop("hung up")

    def closed(self, reason: str) -> None:
        self.mountpoint.detach(self)
        self._on_close(self, reason)


class Relay:
    kind = "relay"

    def __init__(self, reactor: Any, mountpoint: Mountpoint) -> None:
        self.mountpoint = mountpoint
        self._framer = Framer(raw=mountpoint.settings.raw)
        self.connection = Connection(
            mountpoint.settings.relay,
            self._received,
            name=f"relay {mountpoint.name}",
            on_connect=self._connected,
            clock=reactor,
        ).start()

    @property
    def origin(self) -> str:
        return str(self.connection.link)

    def tick(self) -> None:
        if self.connection.connected:
            self._received(b"")
        else:
            self.mountpoint.detach(self)

    def drop(self, reason: str) -> None:
        self.connection.stop()
        self.mountpoint.detach(self)

    def _connected(self) -> None:
        self._framer = Framer(raw=self.mountpoint.settings.raw)
        self.mountpoint.attach(self, RTCM3)

    def _received(self, data: bytes) -> None:
        _publish(self.mountpoint, self._framer, data)


def _publish(mountpoint: Mountpoint, framer: Framer, data: bytes) -> None:
    frames = framer.feed(data, time.monotonic())
    if frames:
        mountpoint.set_format(framer.format)
        mountpoint.publish(frames)
