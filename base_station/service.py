"""The parts of a base, put together."""

import logging
from collections.abc import Iterator
from typing import Any

from base_station.caster import RTCM2, RTCM3, Caster
from base_station.outputs import Outputs
from base_station.pipeline import Pipeline
from base_station.settings import BaseSettings
from dgps.events import Event
from dgps.files.navigation import load_navigation, time_hint_ns
from dgps.links.receiver import Receiver
from dgps.links.service import on_stop, the_reactor
from dgps.links.status import Metric, StatusServer

STATUS_PORT = 8101

log = logging.getLogger(__name__)


class BaseStation:
    def __init__(self, settings: BaseSettings) -> None:
        assert settings.input is not None
        navigation = load_navigation(settings)
        self._settings = settings
        self._pipeline = Pipeline(settings, navigation)
        self._caster = Caster(the_reactor(), settings)
        self._rtcm3 = self._caster.add_local(settings.name, RTCM3)
        self._rtcm2 = self._caster.add_local(settings.dgps_name, RTCM2)
        self._outputs = Outputs()
        near_ns = time_hint_ns(settings, navigation)
        self._receiver = Receiver(settings.input, self._feed, near_ns=near_ns, name="receiver")

    def start(self) -> None:
        settings = self._settings
        on_stop(self._caster.stop)
        self._caster.start()
        own = [(settings.messages, self._rtcm3.publish), (None, self._rtcm2.publish)]
        self._pipeline.streams.route([*own, *self._outputs.configure(settings)])
        StatusServer(settings.status, STATUS_PORT, self.status, self.metrics)
        log.info("%s", self._pipeline.position.describe())
        self._receiver.start()

    def _feed(self, events: list[Event]) -> None:
        self._pipeline.feed(events)

    def status(self) -> dict[str, Any]:
        return self._caster.status() | self._pipeline.watch.status()

    def metrics(self) -> Iterator[Metric]:
        return self._caster.metrics()
