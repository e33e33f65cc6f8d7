"""The master's work on files: the stream that a rover would have been sent, decoded again."""

from collections.abc import Iterator

from base_station.network.recordings import RecordedNetwork
from dgps.estimation.options import Options
from dgps.events import Event
from dgps.formats.rtcm3.decoder import Rtcm3Decoder
from dgps.navigation import Navigation


def served_events(
    network: RecordedNetwork, method: str, navigation: Navigation, options: Options, near_ns: int
) -> Iterator[Event]:
    from base_station.network.wide_area import WideArea

    master = network.master(navigation, options)
    estimator, decoder = WideArea(master.navigation, master.options), Rtcm3Decoder(near_ns)
    for block in network.blocks(master, near_ns):
        yield from decoder.feed(estimator.update(block))
    yield from decoder.finish()
