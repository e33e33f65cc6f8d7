"""`dgps solve`"""

from collections.abc import Callable, Iterable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

from dgps.batch import Batch, BatchSettings, Source
from dgps.errors import ConfigError
from dgps.estimation.options import Options
from dgps.events import Event
from dgps.files.output import atomic_output, refuse_repeats
from dgps.files.tracks import write_track
from dgps.formats import satellite_csv
from dgps.navigation import Navigation
from dgps.settings import option
from dgps.settings.shared import MapSettings
from dgps.solutions import Solutions


@dataclass(frozen=True, kw_only=True)
class Settings(MapSettings, BatchSettings):
    """Solve a rover's file: corrected if given a source of corrections, else standalone."""

    network: Path | None = option(None, metavar="FILE", help="many bases: a network file (YAML)")
    method: Literal["vrs", "vrs-code", "vrs-dgps", "wide-area"] | None = option(
        None, help="what the network serves (default: vrs)"
    )
    output: tuple[Path, ...] = option(
        (), short="-o", metavar="OUT", one_each=True,
        help=".csv, .pos, .nmea, .gpx, .kml or .geojson; repeatable (default: CSV on the terminal)",
    )  # fmt: skip
    satellites_output: Path | None = option(
        None, metavar="OUT.csv", help="each satellite's correction and residual at each epoch"
    )
    events: Path | None = option(
        None, metavar="FILE", help="camera events: a DJI .MRK or a CSV of times; else the "
        "time marks in the rover's log",
    )  # fmt: skip
    events_output: Path | None = option(
        None, metavar="OUT.csv", help="a position for each event; .txt is OpenDroneMap's geo.txt"
    )
    photos: Path | None = option(
        None, metavar="FOLDER", help="name the events after these images, in order of name"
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
        if (self.events or self.photos) and not self.events_output:
            raise ConfigError("--events and --photos need --events-output OUT.csv")
        refuse_repeats((*self.output, self.satellites_output, self.events_output))

    @property
    def tracks(self) -> tuple[Path, ...]:
        silent = self.output or self.satellites_output or self.events_output
        return self.output if silent else (Path("-"),)


def run(settings: Settings) -> None:
    options = replace(settings.options(), delay_s=settings.delay)
    source, inputs = None, settings.inputs
    if settings.network:
        settings, source, inputs = _with_network(settings, settings.network, options)
    inputs += tuple(filter(None, (settings.geoid, settings.events)))
    reference, batch = settings.georeference(), Batch(settings, options, source)
    with ExitStack() as outputs:
        writers: list[Callable[[Solutions], object]] = []
        if settings.events_output:  # first, so that a fault in the events leaves the tracks
            from rover.camera.output import write_events

            paths = settings.events_output, settings.events, settings.photos
            writers.append(outputs.enter_context(write_events(*paths, batch, reference, inputs)))
        for path in settings.tracks:
            track = write_track(path, inputs, settings.geoid, reference)
            writers.append(outputs.enter_context(track))
        if settings.satellites_output:
            file = outputs.enter_context(atomic_output(settings.satellites_output, inputs))
            file.write(satellite_csv.SOLUTION_HEADER)
            writers.append(lambda block: file.write(satellite_csv.encode_solutions(block)))
        for block in batch:
            reference.announce(batch.frame)
            marks = reference.at_mark(block)
            for write in writers:
                write(marks)


def _with_network(
    settings: Settings, path: Path, options: Options
) -> tuple[Settings, Source, tuple[Path, ...]]:
    """The settings with the network file's ephemerides, its corrections, and all files read."""
    from base_station.network.batch import served_events
    from base_station.network.recordings import RecordedNetwork

    network = RecordedNetwork(path, settings.rover)

    def source(navigation: Navigation, near_ns: int) -> tuple[str, Iterable[Event]]:
        method = settings.method or "vrs"
        return str(path), served_events(network, method, navigation, options, near_ns)

    return network.complete(settings), source, (*settings.inputs, *network.inputs)
