"""NEAR: each rover gets the nearest live base that it may read."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from base_station.caster.client import Client
from base_station.caster.contents import RTCM3
from base_station.caster.mountpoint import Mountpoint, Outlet
from base_station.caster.settings import NEAR, MountpointSettings
from base_station.caster.users import User
from dgps.formats.ntrip.sourcetable import Stream
from dgps.geodesy import geodetic_to_ecef_m

# A change of base costs an RTK rover its fix, so the new one must be clearly nearer.
MARGIN_M = 1000.0
MARGIN_SHARE = 0.1
SILENT_S = 3.0  # short of the five seconds after which a rover gives up and reconnects
SILENT_PENALTY_M = 1e8  # a silent base serves only where no other does
REVIEWS_PER_TURN = 200

OPEN = MountpointSettings(public=True)


class Near(Outlet):
    def __init__(self, reactor: Any) -> None:
        super().__init__(NEAR, OPEN)
        self.bases: list[Mountpoint] = []
        self.chosen: dict[Client, Mountpoint] = {}
        self._reactor = reactor
        self._fed: list[Mountpoint] = []  # with those that have yet to say where they are
        self._state: object = None
        self._ecef_m = np.empty((0, 3))
        self._penalty_m = np.empty(0)
        self._index: dict[Mountpoint | None, int] = {}
        self._due: list[Client] = []

    @property
    def is_live(self) -> bool:
        return bool(self._fed)

    @property
    def is_public(self) -> bool:
        return self.settings.public and all(base.is_public for base in self._fed)

    def admits(self, user: User | None) -> bool:
        """It grants no access of its own: each base still has to admit the user."""
        if not (self.settings.public or super().admits(user)):
            return False
        return not self._fed or any(base.admits(user) for base in self._fed)

    def survey(self, mountpoints: Iterable[Mountpoint]) -> None:
        """Note which bases can serve now, and review the rovers if that has changed."""
        self._fed = [each for each in mountpoints if each.is_live and each.settings.near]
        bases = [b for b in self._fed if b.contents.ecef_m and b.contents.format == RTCM3]
        ecef_m = [base.contents.ecef_m for base in bases]
        silent = [base.silent_s > SILENT_S + base.contents.interval_s for base in bases]
        if self._state == (bases, ecef_m, silent):
            return
        self._state, self.bases = (bases, ecef_m, silent), bases
        self._ecef_m = np.reshape(np.array(ecef_m, float), (-1, 3))
        self._penalty_m = SILENT_PENALTY_M * np.array(silent)
        self._index = {base: index for index, base in enumerate(bases)}
        if not self._due:
            self._reactor.callLater(0, self._review)
        self._due = list(self.clients)

    def moved(self, client: Client) -> None:
        old, new = self.chosen.get(client), self._choose(client)
        if new is not old:
            self._release(client)
            if new:
                self.chosen[client] = new
                new.subscribe(client)

    def leave(self, client: Client) -> None:
        super().leave(client)
        self._release(client)

    def record(self) -> Stream:
        identifier = self.settings.identifier or "Nearest base"
        return replace(super().record(), identifier=identifier, format=RTCM3, needs_gga=True)

    def _release(self, client: Client) -> None:
        if base := self.chosen.pop(client, None):
            base.unsubscribe(client)

    def _review(self) -> None:
        batch, self._due = self._due[:REVIEWS_PER_TURN], self._due[REVIEWS_PER_TURN:]
        for client in self.clients.intersection(batch):
            self.moved(client)
        if self._due:
            self._reactor.callLater(0, self._review)

    def _choose(self, client: Client) -> Mountpoint | None:
        if client.position is None:
            return None
        lat_rad, lon_rad = map(math.radians, (client.position.lat_deg, client.position.lon_deg))
        offset_m = self._ecef_m - geodetic_to_ecef_m(lat_rad, lon_rad, 0.0)
        distance_m = np.linalg.norm(offset_m, axis=1)
        if (index := self._index.get(self.chosen.get(client))) is not None:
            distance_m[index] -= max(MARGIN_M, MARGIN_SHARE * distance_m[index])
        ranked = (self.bases[index] for index in np.argsort(distance_m + self._penalty_m))
        return next((base for base in ranked if base.admits(client.user)), None)
