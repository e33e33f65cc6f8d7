"""`dgps solve`"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

from dgps.batch import BatchSettings, Source, solve_files
from dgps.errors import ConfigError
from dgps.estimation.options import Options
from dgps.events import Event
from dgps.files.tracks import write_track
from dgps.navigation import Navigation
from dgps.settings import option


@dataclass(frozen=True, kw_only=True)
class Settings(BatchSettings):
    """Solve a rover's file: corrected if given a source of corrections, else standalone."""

    network: Path | None = option(None, metavar="FILE", help="many bases: a network file (YAML)")
    method: Literal["vrs", "vrs-code", "vrs-dgps", "wide-area"] | None = option(
        None, help="what the network serves (default: vrs)"
    )
    output: Path = option(
        Path("-"), short="-o", metavar="OUT", help=".csv, .pos, .nmea, .gpx or .geojson"
    )
    delay: float = option(
        0.0, metavar="S", limits=(0, 1800), help="hold the corrections back, as a slow link would"
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.method and not self.network:
            raise ConfigError("--method needs --network FILE")
        if self.network and (self.base or self.corrections or self.base_ecef):
            raise ConfigError(
                "--network names the bases and their positions; leave out --base, --base-ecef "
                "and --corrections"
            )


def run(settings: Settings) -> None:
    options = replace(settings.options(), delay_s=settings.delay)
    source, inputs = None, settings.inputs
    if settings.network:
        settings, source, inputs = _with_network(settings, settings.network, options)
    with write_track(settings.output, inputs) as write:
        for block in solve_files(settings, options, source):
            write(block)


def _with_network(
    settings: Settings, path: Path, options: Options
) -> tuple[Settings, Source, tuple[Path, ...]]:
    """The settings with the network file's ephemerides, its corrections, and all files read."""
    from base_station.network.batch import served_events
    from base_station.network.recordings import RecordedNetwork

    network = RecordedNetwork(path, settings.rover)
    given = network.settings
    settings = replace(settings, nav=settings.nav + given.nav, date=settings.date or given.date)

    def source(navigation: Navigation, near_ns: int) -> tuple[str, Iterable[Event]]:
        method = settings.method or "vrs"
        return str(path), served_events(network, method, navigation, options, near_ns)

    return settings, source, (*settings.inputs, *network.inputs)
