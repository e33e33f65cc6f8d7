"""The master's mountpoints, and what is sent on each."""

from collections.abc import Iterator

import numpy as np

from base_station.caster import RTCM2, RTCM3, Caster, Client
from base_station.network.block import Block
from base_station.network.levelling import Levelled, Leveller
from base_station.network.master import Master
from base_station.network.places import Place
from base_station.network.vrs import Kind, VirtualStations
from base_station.network.wide_area import WideArea
from dgps.arrays import Floats, known
from dgps.base.sky import Sky
from dgps.formats.rtcm3.rates import MessageRates
from dgps.formats.rtcm3.stream import Rtcm3Stream
from dgps.observations import Observations, Station

CODE_SERVICE = {"VRS": Kind.CODE, "VRS_DGPS": Kind.RANGES}
CARRIER = "VRS_CARRIER"
WIDE_AREA = "SSR"
WIDE_AREA_TEXT = "Wide-area state-space corrections"


class Outputs:
    def __init__(
        self, caster: Caster, master: Master, station_id: int, *, carrier: bool, wide_area: bool
    ) -> None:
        self._master = master
        self.kinds = CODE_SERVICE | ({CARRIER: Kind.CARRIER} if carrier else {})
        placed_m = master.ecef_m[known(master.ecef_m[:, 0])]
        middle_m = placed_m.mean(axis=0) if len(placed_m) else None  # for the sourcetable
        self._virtual = [
            _VirtualMountpoint(caster, name, VirtualStations(master, kind, station_id), middle_m)
            for name, kind in self.kinds.items()
        ]
        self._wide_area = None
        if wide_area:
            self._wide_area = caster.add_local(
                WIDE_AREA, RTCM3, identifier=WIDE_AREA_TEXT, ecef_m=middle_m
            )
        self._sky = Sky(master.navigation)
        self._ephemerides = Rtcm3Stream(Station(station_id=station_id), MessageRates("EPH(30)"))
        self.restart()

    def restart(self) -> None:
        """Time has gone back. The rovers stay."""
        self._leveller = Leveller()
        self._estimator = WideArea(self._master.navigation, self._master.options)
        for each in self._virtual:
            each.stations.restart()

    def places(self) -> Iterator[Place[Client]]:
        return (place for each in self._virtual for place in each.stations.places.all())

    def send(self, block: Block) -> None:
        ephemerides, levelled = self._sky_news(block), self._leveller.level(block)
        for each in self._virtual:
            each.send(levelled, ephemerides)
        if self._wide_area:
            self._wide_area.publish(ephemerides + self._estimator.update(block))

    def _sky_news(self, block: Block) -> bytes:
        """New ephemerides at once and the others in turn, encoded once for all."""
        zeros, unknown = 0 * block.satellites, np.full(len(block.satellites), np.nan)
        seen = Observations(
            block.time_ns, zeros, block.satellites, zeros, unknown, unknown, unknown, unknown,
            zeros, zeros,
        )  # fmt: skip
        filed, heard = self._sky.advance(seen), self._master.take_news()
        for event in heard:
            self._sky.hear(event)
        return b"".join(map(self._ephemerides.encode, (*heard, *filed, seen)))


class _VirtualMountpoint:
    def __init__(
        self, caster: Caster, name: str, stations: VirtualStations[Client], ecef_m: Floats | None
    ) -> None:
        self.stations = stations
        self._is_rtcm2 = stations.kind is Kind.RANGES
        self._moved: set[Client] = set()  # heeded once an epoch, however fast a rover talks
        self._mountpoint = caster.add_per_client(
            name,
            RTCM2 if self._is_rtcm2 else RTCM3,
            on_position=self._moved.add,
            on_leave=self._leave,
            identifier=stations.kind.value,
            ecef_m=ecef_m,
        )

    def send(self, levelled: Levelled, ephemerides: bytes) -> None:
        while self._moved:
            client = self._moved.pop()
            if fix := client.position:
                self.stations.places.move(client, fix.lat_deg, fix.lon_deg, fix.height_m)
        first = b"" if self._is_rtcm2 else ephemerides
        for place, epochs in self.stations.serve(levelled):
            self._mountpoint.send(place.rovers, first + b"".join(epochs))

    def _leave(self, client: Client) -> None:
        self._moved.discard(client)
        self.stations.places.leave(client)
