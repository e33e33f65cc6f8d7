"""The state-space stream of a network's files."""

import logging
from collections.abc import Iterator
from dataclasses import replace

from base_station.network.recordings import RecordedNetwork
from base_station.network.wide_area.service import WideArea
from dgps.errors import DgpsError
from dgps.files.navigation import load_navigation, time_hint_ns
from dgps.files.recording import Recording
from dgps.observations import Observations
from dgps.settings.shared import SkySettings

log = logging.getLogger(__name__)


def recorded_stream(network: RecordedNetwork, settings: SkySettings) -> Iterator[bytes]:
    """The stream, in pieces; or a DgpsError that says why there is none."""
    given = network.settings
    settings = replace(settings, nav=settings.nav + given.nav, date=settings.date or given.date)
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
