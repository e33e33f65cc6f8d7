"""The parts of a caster, put together."""

import logging
from collections.abc import Callable, Iterator
from typing import Any

from numpy.typing import ArrayLike

from base_station.caster import report
from base_station.caster.access_log import AccessLog, open_log
from base_station.caster.client import Client
from base_station.caster.directory import Directory
from base_station.caster.feeds import Local, Upload
from base_station.caster.listener import Listener, load_certificate
from base_station.caster.logins import Logins
from base_station.caster.mountpoint import Mountpoint, PerClientMountpoint
from base_station.caster.request_handler import RequestHandler
from base_station.caster.settings import CasterSettings, MountpointSettings, check_mountpoint_name
from base_station.caster.users import read_users
from dgps.links.address import Address
from dgps.links.service import every
from dgps.links.status import Metric

TEND_S = 1.0
SURVEY_S = 0.25

log = logging.getLogger(__name__)


class Caster:
    """Making one reads its users and certificate, and so checks them; `start` opens the ports."""

    def __init__(self, reactor: Any, settings: CasterSettings) -> None:
        self._reactor, self._settings = reactor, settings
        self._directory = Directory(reactor)
        self._logins = Logins(reactor, settings.limits.failed_logins)
        self._log = AccessLog(None)
        self._requests = RequestHandler(self._directory, self._logins, self._log, settings.limits)
        self._requests.set_users(read_users(settings.users) if settings.users else {})
        self._listener = Listener(
            reactor,
            settings,
            on_accept=self._requests.accept,
            make_room=self._requests.make_room,
            refused=lambda host, reason: self._log.note("refused", host, reason),
        )
        self._loops: list[Any] = []
        if settings.redis:
            from base_station.caster.cluster import Cluster  # only a cluster pays for its import

            self._requests.cluster = Cluster(reactor, settings.redis, self._directory)

    @property
    def addresses(self) -> list[Address]:
        """Where it listens, once started: the plain addresses, then those with TLS."""
        return self._listener.addresses

    def add_local(
        self, name: str, format: str, *, identifier: str = "", ecef_m: ArrayLike | None = None
    ) -> Mountpoint:
        """A mountpoint that the host program feeds, by its `publish`."""
        settings = MountpointSettings(identifier=identifier)
        mountpoint = self._directory.new_mountpoint(check_mountpoint_name(name), settings)
        mountpoint.attach(Local(), format)
        self._host(mountpoint, ecef_m)
        return mountpoint

    def add_per_client(
        self,
        name: str,
        format: str,
        *,
        on_position: Callable[[Client], object],
        on_leave: Callable[[Client], object],
        identifier: str = "",
        ecef_m: ArrayLike | None = None,
    ) -> PerClientMountpoint:
        """A mountpoint whose clients each get what the host gives to its `send`."""
        settings = MountpointSettings(identifier=identifier)
        check_mountpoint_name(name)
        mountpoint = PerClientMountpoint(name, settings, format, on_position, on_leave)
        self._host(mountpoint, ecef_m)
        return mountpoint

    def start(self) -> None:
        """Call it within `run_service`, which explains a port that cannot be had."""
        self._log.switch(open_log(self._settings.access_log))
        self._listener.open()
        self._directory.configure(self._settings)
        self._loops = [
            every(TEND_S, self._tend, self._reactor),
            every(SURVEY_S, self._directory.survey, self._reactor),
        ]
        if self._requests.cluster:
            self._requests.cluster.start()
        self._advise()

    def stop(self) -> None:
        while self._loops:
            self._loops.pop().stop()
        if self._requests.cluster:
            self._requests.cluster.stop()
        self._listener.close()
        self._directory.stop()
        self._logins.stop()
        self._log.switch(None)

    def reload(self, settings: CasterSettings) -> None:
        """Take new users, mountpoints, limits and certificates: all of them, or else none."""
        users = read_users(settings.users) if settings.users else {}
        tls = load_certificate(settings)
        self._directory.check(settings)
        self._log.switch(open_log(settings.access_log))

        for key in ("listen", "tls_listen", "status", "redis"):
            if getattr(settings, key) != getattr(self._settings, key):
                log.warning("%s has changed; that takes a restart", key)
        self._settings = settings
        self._listener.tls = tls or self._listener.tls
        self._listener.limits = self._requests.limits = settings.limits
        self._logins.max_failures = settings.limits.failed_logins
        self._requests.set_users(users)
        self._directory.configure(settings)
        self._directory.survey()
        for outlet in (*self._directory.outlets.values(), self._directory.near):
            outlet.enforce()
        for mountpoint in self._directory.mountpoints:
            if isinstance(mountpoint.feed, Upload):
                mountpoint.feed.peer.bytes_per_s = settings.limits.source_bytes_per_s
        log.info("reloaded: %d users, %d mountpoints", len(users), len(self._directory.outlets))
        self._advise()

    def status(self) -> dict[str, Any]:
        """Plain values for JSON; docs/caster.md lists them. Its text comes from outside."""
        return report.status(self._listener, self._directory, self._requests, self._log)

    def metrics(self) -> Iterator[Metric]:
        return report.metrics(
            self._listener, self._directory, self._requests, self._log, self._logins
        )

    def _host(self, outlet: Mountpoint | PerClientMountpoint, ecef_m: ArrayLike | None) -> None:
        outlet.ecef_m = ecef_m
        self._directory.host(outlet)
        self._directory.check(self._settings)
        if self._loops:
            self._directory.configure(self._settings)

    def _tend(self) -> None:
        self._requests.tend()
        self._logins.tend()
        self._directory.tend(self._settings.limits.source_silence_s)
        self._log.flush()

    def _advise(self) -> None:
        closed = [name for name, each in self._directory.outlets.items() if not each.is_public]
        if closed and not self._requests.users:
            log.warning(
                "nobody can read %s: there are no users; set `public: true`, or see `dgps user`",
                ", ".join(closed[:5]),
            )
        if not self._requests.cluster:
            for each in self._directory.mountpoints:
                if not (each.feed or each.settings.source_password or each.settings.relay):
                    log.warning("nothing can feed %s: set its source_password or relay", each.name)
