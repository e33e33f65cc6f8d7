"""The parts of a live master, put together."""

import logging
import math
import time
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

from base_station.caster import Caster, CasterSettings
from base_station.network.gatherer import Gatherer
from base_station.network.master import Master
from base_station.network.outputs import CARRIER, WIDE_AREA, Outputs
from base_station.network.settings import NetworkSettings
from dgps.cadence import STALE_INTERVALS, STALE_S
from dgps.errors import ConfigError
from dgps.events import Event
from dgps.files.navigation import load_navigation, time_hint_ns
from dgps.geodesy import ecef_to_geodetic
from dgps.gpstime import describe
from dgps.links.address import Link
from dgps.links.receiver import Receiver
from dgps.links.service import every, on_stop, the_reactor
from dgps.links.status import Metric, StatusServer
from dgps.observations import Observations
from dgps.settings import option
from dgps.web import KIT

STATUS_PORT = 8103
PAGE = Path(__file__).parent / "page"
TICK_S = 0.05
MAX_LISTED_PLACES = 2000
FIXED_KEYS = (
    "nav", "date", "systems", "mask", "smoothing", "interval", "wait", "station_id", "carrier",
    "wide_area", "integrity",
)  # fmt: skip

log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class ServiceSettings(NetworkSettings, CasterSettings):
    """Serve virtual stations and wide-area corrections from the stations of the --config file."""

    wait: float = option(
        0.5, metavar="S", limits=(0.01, 30), help="how long an epoch waits for a late station"
    )
    carrier: bool = option(False, help=f"serve /{CARRIER} too, which RTK cannot fix on")
    wide_area: bool = option(True, help=f"serve state-space corrections as /{WIDE_AREA}")

    def __post_init__(self) -> None:
        NetworkSettings.__post_init__(self)
        CasterSettings.__post_init__(self)

    def links(self) -> dict[str, list[Link]]:
        for name, station in self.stations.items():
            if not all(each.link for each in station.input):
                raise ConfigError(
                    f"{self.config}: stations.{name}: the input is not a link such as "
                    "tcp://HOST:PORT; for files use `dgps solve --network`, or `dgps replay`"
                )
        return {name: [e.link for e in s.input if e.link] for name, s in self.stations.items()}


class NetworkService:
    """Making one reads, and so checks, every file that it needs; `start` opens the ports."""

    def __init__(self, settings: ServiceSettings) -> None:
        links, navigation = settings.links(), load_navigation(settings)
        positions = {name: station.ecef for name, station in settings.stations.items()}
        self._settings, self._caster = settings, Caster(the_reactor(), settings)
        self._master = Master(navigation, positions, settings.options(), settings.interval)
        self._gatherer = Gatherer(len(positions), self._master.grid, settings.wait)
        self._outputs = Outputs(
            self._caster,
            self._master,
            settings.station_id,
            carrier=settings.carrier,
            wide_area=settings.wide_area,
        )
        near_ns = time_hint_ns(settings, navigation)
        self._receivers = [
            Receiver(each, partial(self._feed, station), near_ns=near_ns, name=name)
            for station, (name, each) in enumerate(links.items())
        ]
        for receiver in self._receivers:
            receiver.decoder.glonass_channels.update(navigation.glonass_channels)
        self._time_ns, self._served_s = 0, math.nan
        self._timing: list[str | None] = [None] * len(positions)  # as last logged

    def start(self) -> None:
        on_stop(self._stop)
        self._caster.start()
        StatusServer(self._settings.status, STATUS_PORT, self.status, self.metrics, (KIT, PAGE))
        for name, kind in self._outputs.kinds.items():
            log.info("/%s: %s; it needs the rover's GGA", name, kind.value)
        for receiver in self._receivers:
            receiver.start()
        every(TICK_S, self._work)

    def reload(self, settings: ServiceSettings) -> None:
        """Takes new positions, users and limits. Rovers stay connected."""
        changed = [k for k in FIXED_KEYS if getattr(settings, k) != getattr(self._settings, k)]
        if list(settings.links().items()) != list(self._settings.links().items()):
            changed.append("the list of stations")
        if changed:
            raise ConfigError(f"{changed[0]} has changed, which takes a restart")
        self._caster.reload(settings)
        self._settings = settings
        for station, each in enumerate(settings.stations.values()):
            self._master.give_position(station, each.ecef)

    def status(self) -> dict[str, Any]:
        """docs/network.md lists the keys."""
        stations = [self._station(index) for index in range(len(self._receivers))]
        in_use = sum(each["state"] == "in_use" for each in stations)
        alarms = [
            {
                "kind": each["state"],
                "station": each["name"],
                "text": f"{each['name']}: {each['why']}",
            }
            for each in stations
            if each["why"]
        ]
        alarms += [
            {"kind": "doubtful", "station": name, "text": f"{name}: {doubt}"}
            for index, name in enumerate(self._master.names)
            if (doubt := self._master.doubt(index))
        ]
        if shortage := self._master.shortage(in_use):
            alarms.insert(0, {"kind": "too_few", "station": None, "text": shortage})
        places = list(self._outputs.places())
        age_s = time.monotonic() - self._served_s
        return {
            "healthy": in_use > 0
            and age_s <= max(STALE_S, STALE_INTERVALS * self._settings.interval),
            "gps_time": describe(self._time_ns) if self._time_ns else None,
            "output_age_s": age_s,
            "stations_in_use": in_use,
            "alarms": alarms,
            "stations": stations,
            "virtual_count": len(places),
            "virtual_stations": [
                {"lat_deg": each.lat_deg, "lon_deg": each.lon_deg, "rovers": len(each.rovers)}
                for each in islice(places, MAX_LISTED_PLACES)
            ],
            "links": [receiver.status() for receiver in self._receivers],
            **self._caster.status(),
        }

    def metrics(self) -> Iterator[Metric]:
        def metric(name: str, help: str, value: float | None, **labels: str) -> Metric:
            return Metric(f"dgps_network_{name}", help, value, labels)

        status = self.status()
        yield metric("healthy", "Whether corrections are being served", status["healthy"])
        yield metric("output_age_seconds", "Since the last epoch left", status["output_age_s"])
        yield metric("stations_in_use", "Stations that take part", status["stations_in_use"])
        yield metric("virtual_stations", "Places being computed", status["virtual_count"])
        for each in status["stations"]:
            label, offset_m = {"station": each["name"]}, math.hypot(*each["offset_enu_m"])
            yield metric("in_use", "Whether it takes part", each["state"] == "in_use", **label)
            yield metric("input_age_seconds", "Since its last epoch", each["epoch_age_s"], **label)
            yield metric("offset_meters", "From its stated position", offset_m, **label)
        yield from self._caster.metrics()

    def _station(self, index: int) -> dict[str, Any]:
        master, now_s = self._master, time.monotonic()
        untimely = self._gatherer.fault(index, now_s)
        state, why = untimely or master.fault(index) or ("in_use", "")
        lat_rad, lon_rad, _ = ecef_to_geodetic(master.ecef_m[index])
        return {
            "name": master.names[index],
            "state": state,
            "why": why,
            "lat_deg": math.degrees(lat_rad),
            "lon_deg": math.degrees(lon_rad),
            "satellites": None if untimely else master.checks.satellites[index],
            "offset_enu_m": [math.nan] * 3 if untimely else master.checks.offset_enu_m[index],
            "epoch_age_s": self._gatherer.age_s(index, now_s),
        }

    def _feed(self, station: int, events: list[Event]) -> None:
        for event in events:
            if isinstance(event, Observations):
                self._gatherer.add(station, event, time.monotonic())
            else:
                self._master.hear(station, event)

    def _work(self) -> None:
        """A backlog is worked off over several ticks, so that the sockets are served between."""
        if not (epochs := self._gatherer.take(time.monotonic())):
            return
        if self._gatherer.closed_ns <= self._time_ns:
            log.warning(
                "time has gone back to %s; starting afresh", describe(self._gatherer.closed_ns)
            )
            self._master.restart()
            self._outputs.restart()
        self._time_ns = self._gatherer.closed_ns
        self._log_timing()
        if (block := self._master.process(epochs)) is not None:
            self._outputs.send(block)
            if block.in_use.any():
                self._served_s = time.monotonic()

    def _log_timing(self) -> None:
        for station, name in enumerate(self._master.names):
            state, why = self._gatherer.fault(station, time.monotonic()) or (None, "")
            if state and not self._timing[station]:
                log.warning("%s is left out: %s", name, why)
            elif self._timing[station] and not state:
                log.info("%s is in time again", name)
            self._timing[station] = state

    def _stop(self) -> None:
        for receiver in self._receivers:
            receiver.stop()
        self._caster.stop()
