"""Many nodes as one caster, through Redis.

A node that feeds a mountpoint holds a lease on it, a key that expires, and publishes its frames on
the channel that every node hears. Each message describes its mountpoint in full, so a node that
has missed any number of them is right again at the next. Nothing in Redis needs to survive.
"""

import json
import os
import socket
import time
from collections.abc import Callable
from typing import Any

from base_station.caster.contents import RAW, RTCM2, RTCM3
from base_station.caster.directory import Directory
from base_station.caster.feeds import DEAD_AFTER_S, Upload
from base_station.caster.mountpoint import Mountpoint
from base_station.caster.redis_link import RedisLink
from base_station.caster.settings import MountpointSettings, Redis
from dgps.formats.ntrip.sourcetable import MOUNTPOINT
from dgps.links.service import every

CLUSTER_VERSION = 1
BEAT_S = 1.0
LEASE_S = 3.0
# Long enough for a base to move to another node, or Redis to restart, with no rover turned away.
FORGET_S = 10.0

# Takes or renews leases. A holder that no longer listens on its own channel has died, and is not
# waited for. ARGV: this node, the lease in ms, the prefix of the nodes' channels.
_CLAIM = """
local won = {}
for i, key in ipairs(KEYS) do
  local holder = redis.call('GET', key)
  won[i] = 0
  if not holder or holder == ARGV[1] or redis.call('PUBLISH', ARGV[3] .. holder, '') == 0 then
    redis.call('SET', key, ARGV[1], 'PX', ARGV[2])
    won[i] = 1
  end
end
return won
"""
_RELEASE = "if redis.call('GET', KEYS[1]) == ARGV[1] then redis.call('DEL', KEYS[1]) end return 0"


class Remote:
    """The feed of a mountpoint whose source is on another node."""

    kind = "node"

    def __init__(self, mountpoint: Mountpoint, node: str, session: int) -> None:
        self.mountpoint, self.origin, self.session = mountpoint, node, session
        self.heard_s = time.monotonic()

    def drop(self, reason: str) -> None:
        self.mountpoint.detach(self)


class Cluster:
    def __init__(self, reactor: Any, redis: Redis, directory: Directory) -> None:
        self.node = f"{socket.gethostname()}-{os.urandom(4).hex()}"
        self._reactor, self._directory = reactor, directory
        # Channels, unlike keys, are common to all of a server's databases.
        self._prefix = f"dgps:{CLUSTER_VERSION}:{redis.database}:"
        channels = [f"{self._prefix}streams", f"{self._prefix}node:{self.node}"]
        self._link = RedisLink(reactor, redis, channels, self._joined, self._received)
        self._leased: set[Mountpoint] = set()
        self._loop: Any = None
        directory.share = self.share

    @property
    def is_up(self) -> bool:
        return self._link.is_up

    def start(self) -> None:
        self._loop = every(BEAT_S, self._beat, self._reactor)
        self._link.tend()

    def stop(self) -> None:
        if self._loop and self._loop.running:
            self._loop.stop()
        self._link.stop()

    def status(self) -> dict[str, Any]:
        return {"node": self.node, "connected": self.is_up, "fault": self._link.fault}

    def claim(self, mountpoint: Mountpoint, then: Callable[[bool], object]) -> None:
        """Ask whether a new source may have the mountpoint. Without Redis, it may."""

        def answered(won: list[int] | None) -> None:
            if won and won[0]:
                self._leased.add(mountpoint)
            then(won is None or bool(won[0]))

        self._lease([mountpoint], answered)

    def share(self, mountpoint: Mountpoint, frames: bytes, kind: str = "frames") -> None:
        if mountpoint not in self._leased or not _is_fed_here(mountpoint):
            return
        settings = mountpoint.settings
        self._publish(
            kind,
            frames,
            name=mountpoint.name,
            session=mountpoint.session,
            format=mountpoint.contents.format,
            public=settings.public,
            near=settings.near,
            identifier=settings.identifier,
            country=settings.country,
        )

    def release_idle(self) -> None:
        for mountpoint in [each for each in self._leased if not _is_fed_here(each)]:
            self._leased.remove(mountpoint)
            self._link.ask("EVAL", _RELEASE, 1, self._key(mountpoint), self.node)
            self._publish("gone", name=mountpoint.name)

    def _key(self, mountpoint: Mountpoint) -> str:
        return f"{self._prefix}owner:{mountpoint.name}"

    def _lease(self, mountpoints: list[Mountpoint], then: Callable[[Any], object]) -> None:
        keys = [self._key(mountpoint) for mountpoint in mountpoints]
        arguments = self.node, round(1e3 * LEASE_S), f"{self._prefix}node:"
        self._link.ask("EVAL", _CLAIM, len(keys), *keys, *arguments, then=then)

    def _publish(self, kind: str, frames: bytes = b"", **details: object) -> None:
        header = json.dumps({"node": self.node, "kind": kind, **details}).encode()
        self._link.ask("PUBLISH", f"{self._prefix}streams", header + b"\n" + frames)

    def _joined(self) -> None:
        # A silent source stays listed, but must not win a lease from one that sends.
        self._leased = set(filter(_is_quiet_here, self._directory.mountpoints))
        self._publish("hello")
        for mountpoint in self._leased:
            self._greet(mountpoint)
        self._renew()

    def _beat(self) -> None:
        self._link.tend()
        self.release_idle()
        self._renew()
        for mountpoint in self._directory.mountpoints:
            feed = mountpoint.feed
            if isinstance(feed, Remote) and time.monotonic() - feed.heard_s > FORGET_S:
                feed.drop("silent")
            elif mountpoint.silent_s > 2 * BEAT_S:
                self.share(mountpoint, b"")

    def _renew(self) -> None:
        """A silent source's lease is left to lapse, at about the time that it counts as dead."""
        fed = [
            mountpoint
            for mountpoint in self._directory.mountpoints
            if _is_fed_here(mountpoint) and not _is_quiet_here(mountpoint)
        ]
        sessions = [mountpoint.session for mountpoint in fed]

        def answered(results: list[int] | None) -> None:
            for mountpoint, session, won in zip(fed, sessions, results or (), strict=False):
                if mountpoint.session != session:
                    continue
                if not won:
                    self._yield(mountpoint)
                elif mountpoint not in self._leased:
                    self._leased.add(mountpoint)
                    self._greet(mountpoint)

        if fed:
            self._lease(fed, answered)

    def _yield(self, mountpoint: Mountpoint) -> None:
        """Another node has the lease. A relay or a host's stream carries on, for this node only."""
        self._leased.discard(mountpoint)
        if isinstance(mountpoint.feed, Upload):
            mountpoint.feed.drop("another node has a source")

    def _greet(self, mountpoint: Mountpoint) -> None:
        self.share(mountpoint, mountpoint.contents.greeting(time.monotonic()), "greeting")

    def _received(self, message: bytes) -> None:
        line, _, frames = message.partition(b"\n")
        try:
            header = json.loads(line)
        except ValueError:
            return
        match header:
            case {"node": self.node}:
                pass
            case {"kind": "hello"}:
                for mountpoint in self._leased:
                    self._greet(mountpoint)
            case {"kind": "gone", "node": str(node), "name": str(name)}:
                feed = getattr(self._directory.outlets.get(name), "feed", None)
                if isinstance(feed, Remote) and feed.origin == node:
                    feed.drop("left")
            case {"kind": "frames" | "greeting", "name": str(name)} if MOUNTPOINT.fullmatch(name):
                self._take(header, frames)

    def _take(self, header: dict[str, Any], frames: bytes) -> None:
        mountpoint = self._follow(header)
        if mountpoint is None:
            return
        if mountpoint.private_elsewhere != (not header["public"]):
            mountpoint.private_elsewhere = not header["public"]
            mountpoint.enforce()
        if header["kind"] == "greeting":
            mountpoint.contents.remember(frames, time.monotonic())
        else:
            mountpoint.publish(frames)

    def _follow(self, header: dict[str, Any]) -> Mountpoint | None:
        """The mountpoint that this message feeds, unless this node has a better source for it."""
        name, node, session, format = (header[k] for k in ("name", "node", "session", "format"))
        theirs = MountpointSettings(
            public=True,  # `private_elsewhere` has the say
            near=header["near"],
            identifier=header["identifier"],
            country=header["country"],
        )
        mountpoint = self._directory.find(name) or self._directory.new_mountpoint(name, theirs)
        if not isinstance(mountpoint, Mountpoint) or format not in (RTCM2, RTCM3, RAW):
            return None
        if not self._directory.is_ours(name):
            mountpoint.settings = theirs
        if _is_quiet_here(mountpoint):
            self._yield(mountpoint)
        if _is_fed_here(mountpoint):
            return None
        feed = mountpoint.feed
        if not (isinstance(feed, Remote) and (feed.origin, feed.session) == (node, session)):
            mountpoint.attach(feed := Remote(mountpoint, node, session), format)
        mountpoint.set_format(format)
        feed.heard_s = time.monotonic()
        return mountpoint


def _is_quiet_here(mountpoint: Mountpoint) -> bool:
    return _is_fed_here(mountpoint) and mountpoint.silent_s > DEAD_AFTER_S - LEASE_S


def _is_fed_here(mountpoint: Mountpoint) -> bool:
    return mountpoint.feed is not None and not isinstance(mountpoint.feed, Remote)
