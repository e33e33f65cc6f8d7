"""Where a base sends its streams, besides its own caster."""

from collections.abc import Callable, Iterator
from typing import Any

from base_station.settings import BaseSettings, OutputSettings
from dgps.base.streams import Route
from dgps.formats.rtcm3.rates import MessageRates
from dgps.links.connection import Connection
from dgps.links.fanout import FanOut


class Outputs:
    def __init__(self) -> None:
        self.routes: list[Route] = []
        self._open: dict[object, Connection | FanOut] = {}

    def configure(self, settings: BaseSettings, along: Callable[[], object]) -> None:
        """An output whose address stays keeps its connections.

        Nothing changes if a port cannot be had, or if `along`, which is called once all have been,
        raises.
        """
        new: dict[object, Connection | FanOut] = {}
        try:
            for each in settings.all_outputs.values():
                if each.place not in self._open:
                    new[each.place] = _make(each)
            along()
        except Exception:
            for output in new.values():
                output.stop()
            raise
        before, self._open, self.routes = self._open | new, {}, []
        for name, each in settings.all_outputs.items():
            self._open[each.place] = output = before.pop(each.place)
            output.name = name
            self.routes.append((_messages(each, settings), output.send))
        for output in before.values():
            output.stop()
        for output in new.values():
            if isinstance(output, Connection):
                output.start()

    def stop(self) -> None:
        while self._open:
            self._open.popitem()[1].stop()

    def status(self) -> list[dict[str, Any]]:
        return [output.status() for output in self._open.values()]


def describe_outputs(settings: BaseSettings) -> Iterator[str]:
    for name, each in settings.all_outputs.items():
        messages = _messages(each, settings)
        what = f"RTCM 3 {messages}" if messages else "RTCM 2.3 range corrections"
        if each.listen:
            yield f"serving tcp://{each.listen} ({name}): {what}"
        else:
            yield f"sending to {', or else '.join(map(str, each.to))} ({name}): {what}"


def _make(output: OutputSettings) -> Connection | FanOut:
    if output.listen:
        return FanOut(output.listen)
    return Connection(output.to, upload=True, on_demand=True)


def _messages(output: OutputSettings, settings: BaseSettings) -> MessageRates | None:
    """None for RTCM 2.3."""
    return None if output.format == "rtcm2" else output.messages or settings.messages
