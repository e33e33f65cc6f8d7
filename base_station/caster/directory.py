"""The mountpoints by name: those of the config, of the host program and of other nodes."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from base_station.caster.feeds import Relay, Upload
from base_station.caster.mountpoint import Mountpoint, Outlet
from base_station.caster.near import OPEN, Near
from base_station.caster.settings import NEAR, CasterSettings, MountpointSettings
from dgps.errors import ConfigError
from dgps.formats.ntrip.sourcetable import Stream, format_table

TABLE_AGE_S_PER_STREAM = 0.002  # so that no flood of requests spends over a twentieth of a core


class Directory:
    def __init__(self, reactor: Any) -> None:
        self.outlets: dict[str, Outlet] = {}
        self.near = Near(reactor)
        self.relays: dict[str, Relay] = {}
        self.share: Callable[[Mountpoint, bytes], object] | None = None
        self._reactor = reactor
        self._hosted: dict[str, MountpointSettings] = {}
        self._configured: dict[str, MountpointSettings] = {}
        self._table, self._table_until_s = b"", 0.0
        self._survey_is_due = False

    @property
    def mountpoints(self) -> list[Mountpoint]:
        return [each for each in self.outlets.values() if isinstance(each, Mountpoint)]

    def find(self, name: str) -> Outlet | None:
        return self.outlets.get(name, self.near if name == NEAR else None)

    def new_mountpoint(self, name: str, settings: MountpointSettings) -> Mountpoint:
        mountpoint = Mountpoint(self._reactor, name, settings, self.changed)
        mountpoint.share = self.share
        self.outlets[name] = mountpoint
        return mountpoint

    def host(self, outlet: Outlet) -> None:
        if outlet.name in self._hosted:
            raise ConfigError(f"two streams are named {outlet.name}; rename one")
        self.outlets[outlet.name], self._hosted[outlet.name] = outlet, outlet.settings

    def is_ours(self, name: str) -> bool:
        """Whether this node has its own settings for the name."""
        return name in self._hosted or name in self._configured

    def check(self, settings: CasterSettings) -> None:
        for name in self._hosted.keys() & settings.mountpoints:
            if settings.mountpoints[name].source_password or settings.mountpoints[name].relay:
                raise ConfigError(f"mountpoints.{name}: this service feeds it; choose another name")

    def configure(self, settings: CasterSettings) -> None:
        """Bring the mountpoints in line with these settings, disturbing only what has changed."""
        wanted = dict(settings.mountpoints)
        near = wanted.get(NEAR, OPEN)
        if not (near.source_password or near.relay or NEAR in self._hosted):
            self.near.settings = wanted.pop(NEAR, OPEN)
        for name in self._configured.keys() - wanted.keys() - self._hosted.keys():
            self._remove(name)
        self._configured = wanted
        for name, own in self._hosted.items():
            given = wanted.get(name, replace(own, public=settings.users is None))
            identifier = given.identifier or own.identifier
            self.outlets[name].settings = replace(given, identifier=identifier)
        for name, given in wanted.items():
            if name not in self._hosted:
                self._configure(name, given)
        self.changed()

    def changed(self) -> None:
        if not self._survey_is_due:
            self._survey_is_due = True
            self._reactor.callLater(0, self.survey)

    def survey(self) -> None:
        self._survey_is_due = False
        self.near.survey(self.mountpoints)

    def tend(self, silence_s: float) -> None:
        """Once a second: end what has been silent too long."""
        for relay in self.relays.values():
            relay.tick()
        for each in self.mountpoints:
            if isinstance(each.feed, Upload):
                each.feed.tick()
                if each.silent_s > silence_s:
                    each.feed.drop("silent")
            elif each.feed is None and each.silent_s > silence_s:
                for client in each.clients:
                    client.dismiss("the source is gone")
                if not self.is_ours(each.name):
                    del self.outlets[each.name]

    def streams(self) -> list[Stream]:
        live = [outlet for _, outlet in sorted(self.outlets.items()) if outlet.is_live]
        if NEAR not in self.outlets and len(self.near.bases) >= 1 + (self.near.settings is OPEN):
            live.append(self.near)  # unasked, it is listed only once it has a choice to make
        return [outlet.record() for outlet in live]

    def table(self) -> bytes:
        if (now_s := time.monotonic()) >= self._table_until_s:
            streams = self.streams()
            self._table = format_table(streams)
            self._table_until_s = now_s + TABLE_AGE_S_PER_STREAM * (len(streams) - 10)
        return self._table

    def stop(self) -> None:
        for name in list(self.relays):
            self.relays.pop(name).drop("caster stopped")

    def _configure(self, name: str, settings: MountpointSettings) -> None:
        mountpoint = self.outlets.get(name) or self.new_mountpoint(name, settings)
        assert isinstance(mountpoint, Mountpoint)
        old, mountpoint.settings = mountpoint.settings, settings
        if name in self.relays and (old.relay, old.raw) != (settings.relay, settings.raw):
            self.relays.pop(name).drop("changed")
        if settings.relay and name not in self.relays:
            self.relays[name] = Relay(self._reactor, mountpoint)
        if isinstance(mountpoint.feed, Upload) and (
            old.source_password != settings.source_password or old.raw != settings.raw
        ):
            mountpoint.feed.drop("no longer allowed")

    def _remove(self, name: str) -> None:
        mountpoint = self.outlets.pop(name)
        assert isinstance(mountpoint, Mountpoint)
        if feed := self.relays.pop(name, mountpoint.feed):
            feed.drop("no longer allowed")
        for client in mountpoint.clients:
            client.dismiss("no longer allowed")
