"""Mountpoints: one stream for all its clients, or a stream for each."""

import math
import time
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, Protocol

from numpy.typing import ArrayLike

from base_station.caster.client import Client, broadcast
from base_station.caster.contents import Contents
from base_station.caster.settings import MountpointSettings
from base_station.caster.users import User
from dgps.formats.ntrip.server import SERVER
from dgps.formats.ntrip.sourcetable import Stream
from dgps.geodesy import ecef_to_geodetic

# gpsd and BKG's client throw away what comes in the same read as the reply.
GREETING_DELAY_S = 0.1


class Feed(Protocol):
    """Where a mountpoint's frames come from."""

    kind: str  # upload, relay, local or node

    @property
    def origin(self) -> str: ...

    def drop(self, reason: str) -> None: ...


class Outlet:
    """What a client can ask for by name."""

    def __init__(self, name: str, settings: MountpointSettings) -> None:
        self.name, self.settings = name, settings
        self.ecef_m: ArrayLike | None = None  # for a stream that does not say it
        self.clients: set[Client] = set()

    @property
    def is_live(self) -> bool:
        return True

    @property
    def is_public(self) -> bool:
        return self.settings.public

    def admits(self, user: User | None) -> bool:
        """The one rule of access, whichever way a client comes."""
        return self.is_public or (user is not None and user.may_read(self.name))

    def enforce(self) -> None:
        """Rights have changed: end the stream of whoever has lost them."""
        for client in self.clients:
            if not self.admits(client.user):
                client.dismiss("no longer allowed")

    def join(self, client: Client) -> None:
        self.clients.add(client)

    def moved(self, client: Client) -> None:
        """The client has sent its position."""

    def leave(self, client: Client) -> None:
        self.clients.discard(client)

    def record(self) -> Stream:
        """Its line of the sourcetable."""
        stream = Stream(
            self.name,
            identifier=self.settings.identifier or self.name,
            country=self.settings.country,
            generator=SERVER,
            authentication="N" if self.is_public else "B",
        )
        return _placed(stream, self.ecef_m)


class Mountpoint(Outlet):
    def __init__(
        self, reactor: Any, name: str, settings: MountpointSettings, on_change: Callable[[], object]
    ) -> None:
        super().__init__(name, settings)
        self.feed: Feed | None = None
        self.session = 0  # counts its feeds
        self.contents = Contents()
        self.frame_s: float | None = None
        self.heard_s = time.monotonic()  # of the last frame, or else of the feed's arrival
        self.received_bytes = 0
        self.private_elsewhere = False  # the node that feeds it says so
        self.share: Callable[[Mountpoint, bytes], object] | None = None
        self._reactor, self._on_change = reactor, on_change  # of its feed or its position
        # Its own clients and those that NEAR has sent. In order of arrival, which is the order of
        # their sockets in memory: a set's scattered order costs more CPU in cache misses.
        self._audience: dict[Client, None] = {}
        self._newcomers: dict[Client, float] = {}  # not greeted yet, and when they will be
        self._timer: Any = None

    @property
    def is_live(self) -> bool:
        return self.feed is not None

    @property
    def is_public(self) -> bool:
        return self.settings.public and not self.private_elsewhere

    @property
    def silent_s(self) -> float:
        return time.monotonic() - self.heard_s

    def attach(self, feed: Feed, format: str) -> None:
        """Clients stay through a change of source, but nothing is kept of the old stream."""
        self.feed, self.contents, self.heard_s = feed, Contents(format), time.monotonic()
        self.private_elsewhere = False
        self.session += 1
        self._on_change()

    def set_format(self, format: str) -> None:
        if format != self.contents.format:
            self.contents = Contents(format)

    def detach(self, feed: Feed) -> None:
        if self.feed is feed:
            self.feed, self.contents = None, Contents()
            self._on_change()

    def publish(self, frames: bytes) -> None:
        """Send whole frames to every client."""
        if not frames:
            return
        self._greet(math.inf)
        if self.share:
            self.share(self, frames)
        broadcast(self._audience, frames)
        self.heard_s = self.frame_s = time.monotonic()
        self.received_bytes += len(frames)
        ecef_m = self.contents.ecef_m
        self.contents.read(frames, self.heard_s)
        if self.contents.ecef_m != ecef_m:
            self._on_change()

    def enforce(self) -> None:
        super().enforce()
        for client in (*self._audience, *self._newcomers):
            if client.outlet is not self and not self.admits(client.user):
                client.outlet.moved(client)  # NEAR chooses again

    def join(self, client: Client) -> None:
        super().join(client)
        self.subscribe(client)

    def leave(self, client: Client) -> None:
        super().leave(client)
        self.unsubscribe(client)

    def subscribe(self, client: Client) -> None:
        self._newcomers[client] = time.monotonic() + GREETING_DELAY_S
        self._timer = self._timer or self._reactor.callLater(GREETING_DELAY_S, self._greet_due)

    def unsubscribe(self, client: Client) -> None:
        self._audience.pop(client, None)
        self._newcomers.pop(client, None)

    def record(self) -> Stream:
        stream = _placed(super().record(), self.contents.ecef_m)
        return self.contents.describe(stream, time.monotonic())

    def _greet_due(self) -> None:
        self._greet(time.monotonic())
        self._timer = None
        if self._newcomers:
            self._timer = self._reactor.callLater(GREETING_DELAY_S / 2, self._greet_due)

    def _greet(self, until_s: float) -> None:
        if due := [client for client, due_s in self._newcomers.items() if due_s <= until_s]:
            broadcast(due, self.contents.greeting(time.monotonic()))
            self._audience.update(dict.fromkeys(due))
            for client in due:
                del self._newcomers[client]


class PerClientMountpoint(Outlet):
    """The host makes each client's stream from its position, as for a virtual station."""

    def __init__(
        self,
        name: str,
        settings: MountpointSettings,
        format: str,
        on_position: Callable[[Client], object],
        on_leave: Callable[[Client], object],
    ) -> None:
        super().__init__(name, settings)
        self._contents = Contents(format)
        self._on_position, self._on_leave = on_position, on_leave
        self._sample: Client | None = None  # whose stream the sourcetable describes

    def send(self, clients: Iterable[Client], frames: bytes) -> None:
        """Send the same whole frames to these clients. One that has left is passed over."""
        group = tuple(clients)
        broadcast(group, frames)
        if group and self._sample not in self.clients:
            self._sample, self._contents = group[0], Contents(self._contents.format)
        if self._sample in group:
            self._contents.read(frames, time.monotonic())

    def moved(self, client: Client) -> None:
        self._on_position(client)

    def leave(self, client: Client) -> None:
        super().leave(client)
        if client.position:
            self._on_leave(client)

    def record(self) -> Stream:
        stream = replace(super().record(), needs_gga=True, network_solution=True)
        # An MSM has room for the carrier, but no RTK receiver should choose this stream for it.
        return replace(self._contents.describe(stream, time.monotonic()), carrier=0)


def _placed(stream: Stream, ecef_m: ArrayLike | None) -> Stream:
    if ecef_m is None:
        return stream
    lat_rad, lon_rad, _ = ecef_to_geodetic(ecef_m)
    return replace(stream, lat_deg=math.degrees(lat_rad), lon_deg=math.degrees(lon_rad))
