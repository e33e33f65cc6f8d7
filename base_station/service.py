"""The parts of a base, put together."""

import logging
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from base_station.caster import RTCM2, RTCM3, Caster
from base_station.outputs import Outputs, describe_outputs
from base_station.pipeline import Pipeline
from base_station.settings import BaseSettings
from dgps.errors import ConfigError, DgpsError
from dgps.events import Event
from dgps.files.navigation import load_navigation, time_hint_ns
from dgps.files.raw_log import RawLog
from dgps.links.receiver import Receiver
from dgps.links.service import on_stop, the_reactor
from dgps.links.status import Metric, StatusServer
from dgps.web import KIT

STATUS_PORT = 8101
PAGE = Path(__file__).parent / "page"
FIXED_KEYS = "input", "name", "nav", "date"

log = logging.getLogger(__name__)


class BaseStation:
    """Making one reads, and so checks, every file that it needs; `start` opens the ports."""

    def __init__(self, settings: BaseSettings) -> None:
        if settings.input is None:
            raise ConfigError(
                "no receiver is named; give --input LINK or --config FILE, or run `dgps init`"
            )
        navigation = load_navigation(settings)
        self._settings = self._started_with = settings
        self._pipeline = Pipeline(settings, navigation)
        self._caster = Caster(the_reactor(), settings)
        self._rtcm3 = self._caster.add_local(settings.name, RTCM3)
        self._rtcm2 = self._caster.add_local(settings.dgps_name, RTCM2)
        self._outputs = Outputs()
        self._raw_log: RawLog | None = None
        self._reload_fault = ""
        self._receiver = Receiver(
            settings.input,
            self._feed,
            near_ns=time_hint_ns(settings, navigation),
            on_bytes=self._keep,
            name="receiver",
        )
        self._receiver.decoder.glonass_channels.update(navigation.glonass_channels)

    def describe(self) -> Iterator[str]:
        """What is served, a line at a time."""
        settings = self._settings
        yield f"reading {settings.input}"
        yield self._pipeline.position.describe()
        plain = settings.plain_addresses
        for index, address in enumerate(self._caster.addresses or (*plain, *settings.tls_listen)):
            caster = f"ntrip{'s' * (index >= len(plain))}://{address}"
            yield f"serving {caster}/{settings.dgps_name}: RTCM 2.3 range corrections"
            yield f"serving {caster}/{settings.name}: RTCM 3 {settings.messages}"
        yield from describe_outputs(settings)
        if settings.raw_log:
            limits = f"{settings.raw_log_days:g} days and {settings.raw_log_mb:g} MB"
            yield f"logging raw data in {settings.raw_log}, for up to {limits}"

    def obstacles(self) -> Iterator[str]:
        """What would go wrong later. A base starts regardless, for these can pass."""
        settings = self._settings
        if self._pipeline.position.ecef_m is None and not _is_writable(settings.survey_path.parent):
            yield f"{settings.survey_path}: a survey cannot be saved there; choose `survey`"
        if folder := settings.raw_log:
            nearest = next(filter(os.path.exists, (folder, *folder.absolute().parents)))
            if not _is_writable(nearest):
                yield f"{folder}: raw data cannot be logged there; choose another `raw_log`"

    def check(self) -> None:
        if obstacles := list(self.obstacles()):
            raise ConfigError("; ".join(obstacles))

    def start(self) -> None:
        on_stop(self._stop)
        self._outputs.configure(self._settings, along=self._caster.start)
        self._route()
        StatusServer(self._settings.status, STATUS_PORT, self.status, self.metrics, (KIT, PAGE))
        for line in self.describe():
            log.info("%s", line)
        for line in self.obstacles():
            log.warning("%s", line)
        self._receiver.start()

    def reload(self, read_settings: Callable[[], BaseSettings]) -> None:
        """Rovers stay connected. Nothing changes if a file, a port or the position is at fault."""
        try:
            self._apply(read_settings())
        except (DgpsError, OSError) as error:
            self._reload_fault = f"the new settings were refused, and the old stay: {error}"
            raise
        self._reload_fault = ""

    def _apply(self, settings: BaseSettings) -> None:
        for key in FIXED_KEYS:
            if getattr(settings, key) != getattr(self._started_with, key):
                raise ConfigError(f"{key} has changed, which takes a restart")
        position = self._pipeline.position_for(settings)
        self._outputs.configure(settings, along=lambda: self._caster.reload(settings))
        self._settings = settings
        self._pipeline.configure(settings, position)
        self._route()
        log.info("%s", self._pipeline.position.describe())

    def status(self) -> dict[str, Any]:
        """docs/base.md lists the keys."""
        station, watch = self._pipeline.station, self._pipeline.watch
        return {
            "name": station.name,
            "station_id": station.station_id,
            "receiver": f"{station.receiver_type} {station.receiver_firmware}".strip(),
            "antenna": station.antenna_type,
            "alarms": watch.alarms() + self._alarms(),
            "position": self._pipeline.position.status(),
            **watch.status(),
            "links": self._links(),
            "raw_log": self._raw_log.status() if self._raw_log else None,
            **self._caster.status(),
        }

    def metrics(self) -> Iterator[Metric]:
        def metric(name: str, help: str, value: float | None, **labels: str) -> Metric:
            return Metric(f"dgps_base_{name}", help, value, labels)

        watch = self._pipeline.watch
        yield metric("healthy", "Whether fresh, sound corrections go out", watch.healthy)
        yield metric("alarms", "Alarms of every kind", len(watch.alarms() + self._alarms()))
        yield metric("input_age_seconds", "Since the last epoch came", watch.input_age_s)
        yield metric("output_age_seconds", "Since the last usable epoch left", watch.output_age_s)
        yield metric("epochs_total", "Epochs received", watch.epochs)
        yield metric("satellites", "Satellites with a correction", watch.corrected_count)
        yield metric("faulty_satellites", "Satellites marked do-not-use", len(watch.faulty))
        yield metric("position_alarm", "Whether the position is wrong", bool(watch.position_alarm))
        for axis, offset_m in zip(("east", "north", "up"), watch.offset_enu_m, strict=True):
            yield metric("offset_meters", "Own fix less the position", offset_m, axis=axis)
        if self._raw_log:
            yield metric("raw_log_up", "Whether raw data is logged", not self._raw_log.fault)
        for each in self._links():
            link = each["name"]
            up = each["state"] in ("connected", "listening")
            yield metric("link_up", "Whether the link is open", up, link=link)
            yield metric("link_connects_total", "Connections made", each["connects"], link=link)
            yield metric("link_dropped_total", "Epochs dropped", each["dropped_epochs"], link=link)
        yield from self._caster.metrics()

    def _alarms(self) -> list[dict[str, str]]:
        """Those that lie outside the receiver's data."""
        alarms = [("receiver", self._receiver.status()["alarm"])]
        alarms += [("output", output["alarm"]) for output in self._outputs.status()]
        alarms += [("survey", self._pipeline.position.unsaved), ("reload", self._reload_fault)]
        if self._raw_log and self._raw_log.fault:
            alarms.append(("raw_log", f"logging has stopped: {self._raw_log.fault}"))
        return [{"kind": kind, "text": text} for kind, text in alarms if text]

    def _links(self) -> list[dict[str, Any]]:
        return [self._receiver.status(), *self._outputs.status()]

    def _route(self) -> None:
        settings = self._settings
        own = (settings.messages, self._rtcm3.publish), (None, self._rtcm2.publish)
        self._pipeline.streams.route([*own, *self._outputs.routes])
        if self._raw_log:
            self._raw_log.close()
        folder, limits = settings.raw_log, (settings.raw_log_days, settings.raw_log_mb * 1e6)
        self._raw_log = RawLog(folder, settings.name, *limits) if folder else None

    def _keep(self, data: bytes) -> None:
        if self._raw_log:
            self._raw_log.write(data)

    def _feed(self, events: list[Event]) -> None:
        self._pipeline.feed(events, dated=self._receiver.decoder.dated)

    def _stop(self) -> None:
        self._receiver.stop()
        self._outputs.stop()
        self._caster.stop()
        if self._raw_log:
            self._raw_log.close()


def _is_writable(folder: Path) -> bool:
    return os.access(folder, os.W_OK | os.X_OK) and folder.is_dir()
