"""The stations' files, read side by side and handed to the master as they would have arrived."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

import numpy as np

from base_station.network.block import Block
from base_station.network.master import Master
from base_station.network.settings import NetworkSettings
from dgps.errors import ConfigError, DgpsError
from dgps.estimation.options import Options
from dgps.files.recording import Recording
from dgps.gpstime import HOUR_NS, describe
from dgps.navigation import Navigation
from dgps.observations import Observations
from dgps.settings.config_file import load_config
from dgps.settings.shared import SkySettings
from dgps.window import Window

BLOCK_STATION_EPOCHS = 2000  # bounds the memory, however many stations there are

_Settings = TypeVar("_Settings", bound=SkySettings)

log = logging.getLogger(__name__)


class RecordedNetwork:
    """A network file whose inputs are files. A station that reads a `rover` file is left out."""

    def __init__(
        self, path: Path, rover: Sequence[Path] = (), window: Window | None = None
    ) -> None:
        self.window = window
        self.path, self.rover, self.settings = path, rover, _load(path)
        self.files: dict[str, list[Path]] = {}
        for name, station in self.settings.stations.items():
            if any(each.link for each in station.input):
                raise ConfigError(
                    f"{path}: stations.{name}: the input is a link; `dgps solve` takes files, "
                    "and `dgps network` takes links"
                )
            files = [each.path(path) for each in station.input]
            if any(own.samefile(each) for own in rover for each in files):
                log.warning("%s: %s is the rover itself, and is left out", path, name)
            else:
                self.files[name] = files
        if not self.files:
            raise ConfigError(f"{path}: no station is left; name one that is not the rover")

    @property
    def inputs(self) -> list[Path]:
        return [self.path, *(each for files in self.files.values() for each in files)]

    def complete(self, settings: _Settings) -> _Settings:
        """A command's settings, with the ephemerides and the date that the network file gives."""
        given = self.settings
        return replace(settings, nav=settings.nav + given.nav, date=settings.date or given.date)

    def master(self, navigation: Navigation, options: Options) -> Master:
        """Of a rover's options only the systems, the mask and `integrity` bind the master."""
        positions = {name: self.settings.stations[name].ecef for name in self.files}
        options = replace(
            self.settings.options(),
            systems=options.systems,
            mask_deg=options.mask_deg,
            integrity=options.integrity and self.settings.integrity,
        )
        own = Navigation()  # the master reads ahead, and the rover must not learn from that
        for event in (*navigation.broadcast.ephemerides, navigation.klobuchar, navigation.utc):
            own.add(event)
        return Master(own, positions, options, self.settings.interval)

    def blocks(self, master: Master, near_ns: int) -> Iterator[Block]:
        """`near_ns` is the rover's first epoch."""
        systems = master.options.systems
        readers = [
            _Reader(
                master,
                station,
                Recording(files, near_ns, systems=systems, window=self.window),
                near_ns,
            )
            for station, files in enumerate(self.files.values())
        ]
        most, served = max(BLOCK_STATION_EPOCHS // len(readers), 1), False
        while readers := [reader for reader in readers if reader.refill()]:
            end_ns = min(int(reader.times_ns[:most][-1]) for reader in readers)
            block = master.process({reader.station: reader.take(end_ns) for reader in readers})
            if block is not None:
                served |= bool(block.in_use.any())
                yield block
        if not served:
            _, why = master.fault(0) or ("", "")
            raise DgpsError(f"{self.path}: no station could be used; {master.names[0]}: {why}")


def _load(path: Path) -> NetworkSettings:
    try:
        return load_config(NetworkSettings, path)
    except ConfigError:  # it may hold the live service's keys; only then pay for Twisted
        from base_station.network.service import ServiceSettings

        return load_config(ServiceSettings, path)


class _Reader:
    def __init__(self, master: Master, station: int, recording: Recording, near_ns: int) -> None:
        self.station, self.times_ns = station, np.empty(0, int)
        self._master, self._events, self._near_ns = master, iter(recording), near_ns
        self._held: Observations
        self._name, self._last_ns = f"{master.names[station]} ({recording.name})", 0
        if not self.refill():
            raise DgpsError(
                f"{self._name}: holds no observations at multiples of `interval`; "
                "`dgps inspect` shows what it holds"
            )
        if (first_ns := int(self.times_ns[0])) > near_ns + HOUR_NS:
            self._warn("begins only", first_ns)

    def refill(self) -> bool:
        """False at the end of the recording."""
        while not len(self.times_ns):
            event = next(self._events, None)
            if event is None:
                if 0 < self._last_ns < self._near_ns:
                    self._warn("ends already", self._last_ns)
                return False
            if isinstance(event, Observations):
                self._held = self._master.grid.select(event)
                self.times_ns = self._master.grid.times_ns(self._held)
            else:
                self._master.hear(self.station, event)
        self._last_ns = int(self.times_ns[-1])
        return True

    def take(self, end_ns: int) -> Observations:
        count = int(np.searchsorted(self.times_ns, end_ns, "right"))
        taken, self._held = self._held[:count], self._held[count:]
        self.times_ns = self.times_ns[count:]
        return taken

    def _warn(self, what: str, time_ns: int) -> None:
        log.warning("%s %s at %s, and the rover begins at %s (GPS time)",
                    self._name, what, describe(time_ns), describe(self._near_ns))  # fmt: skip
