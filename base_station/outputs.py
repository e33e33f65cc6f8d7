"""Where a base sends its streams, besides its own caster."""

from typing import Any

from base_station.settings import BaseSettings, OutputSettings
from base_station.streams import Route
from dgps.errors import ConfigError
from dgps.formats.rtcm3.rates import MessageRates
from dgps.links.connection import Connection
from dgps.links.fanout import FanOut


class Outputs:
    def __init__(self) -> None:
        self._open: dict[tuple[object, ...], Connection | FanOut] = {}

    def configure(self, settings: BaseSettings) -> list[Route]:
        """An output whose address stays keeps its connections. Nothing changes if this raises."""
        wanted = {(each.to, each.listen): each for each in settings.all_outputs.values()}
        if len(wanted) < len(settings.all_outputs):
            raise ConfigError("two outputs have the same address; keep one")
        new: dict[tuple[object, ...], Connection | FanOut] = {}
        try:
            for key, each in wanted.items():
                if key not in self._open:
                    new[key] = (
                        FanOut(each.listen) if each.listen else Connection(each.to, upload=True)
                    )
        except ConfigError:
            for output in new.values():
                output.stop()
            raise
        for key in self._open.keys() - wanted:
            self._open.pop(key).stop()
        self._open |= new
        for name, key in zip(settings.all_outputs, wanted, strict=True):
            self._open[key].name = name
        for output in new.values():
            if isinstance(output, Connection):
                output.start()
        return [(messages_of(each, settings), self._open[key].send) for key, each in wanted.items()]

    def stop(self) -> None:
        while self._open:
            self._open.popitem()[1].stop()

    def status(self) -> list[dict[str, Any]]:
        return [output.status() for output in self._open.values()]


def messages_of(output: OutputSettings, settings: BaseSettings) -> MessageRates | None:
    """None for RTCM 2.3."""
    return None if output.format == "rtcm2" else output.messages or settings.messages
