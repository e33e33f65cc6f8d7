"""The master's work on files: the streams that it would have sent."""

import logging
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from base_station.network.block import Block
from base_station.network.levelling import Leveller
from base_station.network.master import Master
from base_station.network.recordings import RecordedNetwork
from base_station.network.vrs import Kind, VirtualStations
from base_station.network.wide_area import WideArea
from dgps.arrays import known
from dgps.errors import DgpsError
from dgps.estimation.corrections.matched import SAME_EPOCH_NS
from dgps.estimation.options import Options
from dgps.estimation.rover import Rover
from dgps.events import Event
from dgps.files.navigation import load_navigation, time_hint_ns
from dgps.files.recording import Recording
from dgps.formats.rtcm2 import Rtcm2Decoder
from dgps.formats.rtcm3.decoder import Rtcm3Decoder
from dgps.geodesy import ecef_to_geodetic
from dgps.gpstime import SECOND_NS
from dgps.navigation import Navigation
from dgps.observations import Observations
from dgps.settings.shared import SkySettings

KINDS = {"vrs": Kind.CARRIER, "vrs-code": Kind.CODE, "vrs-dgps": Kind.RANGES}
REPORT_NS = 10 * SECOND_NS  # how often the rover tells its position, as it would by GGA

_Report = tuple[int, float, float, float]  # time, latitude and longitude in degrees, height

log = logging.getLogger(__name__)


def served_events(
    network: RecordedNetwork, method: str, navigation: Navigation, options: Options, near_ns: int
) -> Iterator[Event]:
    """What the rover would decode.

    `method` is `wide-area` or one of `KINDS`; `near_ns` is the rover's first epoch.
    """
    master, kind = network.master(navigation, options), KINDS.get(method)
    blocks = network.blocks(master, near_ns)
    if kind:
        stations = VirtualStations[str](master, kind, network.settings.station_id)
        own = Recording(network.rover, near_ns, systems=options.systems)
        stream = _virtual_stream(blocks, stations, _Reports(own, master))
    else:
        stream = map(WideArea(master.navigation, master.options).update, blocks)
    decoder = (Rtcm2Decoder if kind is Kind.RANGES else Rtcm3Decoder)(near_ns)
    for data in stream:
        yield from master.take_news()
        yield from decoder.feed(data)
    yield from decoder.finish()


def recorded_stream(network: RecordedNetwork, settings: SkySettings) -> Iterator[bytes]:
    """The state-space stream, in pieces; or a DgpsError that says why there is none."""
    settings = network.complete(settings)
    navigation = load_navigation(settings)
    master = network.master(navigation, settings.options())
    service, size_bytes = WideArea(master.navigation, master.options), 0
    first = Recording(
        next(iter(network.files.values())),
        time_hint_ns(settings, navigation),
        window=network.window,
    )
    start_ns = next((int(each.time_ns[0]) for each in first if isinstance(each, Observations)), 0)
    for data in map(service.update, network.blocks(master, start_ns)):
        size_bytes += len(data)
        yield data
    if not size_bytes:
        raise DgpsError(
            f"{network.path}: no correction could be made; that takes a station that measures "
            f"two bands of the systems {settings.systems}"
        )
    log.info("%d bytes of state-space corrections", size_bytes)


def _virtual_stream(
    blocks: Iterator[Block], stations: VirtualStations[str], reports: "_Reports"
) -> Iterator[bytes]:
    leveller = Leveller()

    def serve(block: Block) -> Iterator[bytes]:
        if len(block.time_ns):
            yield from (b"".join(epochs) for _, epochs in stations.serve(leveller.level(block)))

    for block in blocks:
        start = 0
        for time_ns, *position in reports.until(int(block.time_ns[-1]) + SAME_EPOCH_NS):
            if not stations.places.keeps("rover", *position):
                stop = int(np.searchsorted(block.time_ns, time_ns - SAME_EPOCH_NS))
                yield from serve(block[start:stop])
                stations.places.move("rover", *position)
                start = stop
        yield from serve(block[start:])


class _Reports:
    """The rover's standalone fixes, solved only as the master comes to their time."""

    def __init__(self, recording: Recording, master: Master) -> None:
        self._rover = Rover(master.navigation, replace(master.options, smoothing=False))
        self._blocks = (
            event.select_epochs(np.diff(event.time_ns // REPORT_NS, prepend=-1) != 0)
            for event in recording
            if isinstance(event, Observations)
        )
        self._held = next(self._blocks, None)

    def until(self, end_ns: int) -> Iterator[_Report]:
        while (held := self._held) and held.time_ns[0] <= end_ns:
            count = int(np.searchsorted(held.time_ns, end_ns, "right"))
            self._held = held[count:] or next(self._blocks, None)
            fixes = self._rover.solve(held[:count])
            fixes = fixes[known(fixes.ecef_m[:, 0])]
            lat_rad, lon_rad, height_m = ecef_to_geodetic(fixes.ecef_m)
            columns = fixes.time_ns, np.degrees(lat_rad), np.degrees(lon_rad), height_m
            yield from zip(*(column.tolist() for column in columns), strict=True)
