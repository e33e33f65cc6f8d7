"""A rover that has been let in."""

import time
from collections.abc import Callable, Iterable
from typing import Protocol

from base_station.caster.peer import Peer
from base_station.caster.users import User
from dgps.formats.nmea import MAX_SENTENCE_BYTES, Gga, parse_gga
from dgps.formats.ntrip.chunked import LAST_CHUNK, chunk


class Owner(Protocol):
    """What a client has asked for by name, and reports to."""

    name: str

    def moved(self, client: "Client") -> None: ...

    def leave(self, client: "Client") -> None: ...


class Client:
    __slots__ = (
        "_line",
        "_on_close",
        "agent",
        "chunked",
        "name",
        "outlet",
        "peer",
        "position",
        "since_s",
        "user",
    )

    def __init__(
        self,
        peer: Peer,
        outlet: Owner,
        on_close: Callable[["Client", str], object],
        *,
        chunked: bool,
        agent: str,
        name: str,
        user: User | None,
    ) -> None:
        self.peer, self.outlet, self.chunked, self.agent = peer, outlet, chunked, agent
        self.name, self.user = name, user  # empty and None without a login
        self.position: Gga | None = None
        self.since_s = time.monotonic()
        self._on_close = on_close
        self._line = b""

    def dismiss(self, reason: str) -> None:
        self.peer.close(reason, LAST_CHUNK if self.chunked else b"")

    def received(self, data: bytes) -> None:
        """Take the latest good GGA, even one that no line end follows, and ignore the rest."""
        *lines, tail = (self._line + data).replace(b"\r", b"\n").split(b"\n")
        self._line = tail[-MAX_SENTENCE_BYTES:]
        for line in (tail, *reversed(lines)):
            if b"GGA," in line and (position := parse_gga(line)):
                if line is tail:
                    self._line = b""
                self.position = position
                self.outlet.moved(self)
                return

    def closed(self, reason: str) -> None:
        self.outlet.leave(self)
        self._on_close(self, reason)


def broadcast(clients: Iterable[Client], frames: bytes) -> None:
    if frames:
        wrapped = chunk(frames)
        for client in clients:
            if client.peer.is_open:
                client.peer.write(wrapped if client.chunked else frames)
