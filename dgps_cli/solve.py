"""`dgps solve`"""

from dataclasses import dataclass, replace
from pathlib import Path

from dgps.files.tracks import write_track
from dgps.settings import option
from rover.batch import BatchSettings, solve_files


@dataclass(frozen=True, kw_only=True)
class Settings(BatchSettings):
    """Solve a rover's file: corrected if given a source of corrections, else standalone."""

    output: Path = option(
        Path("-"), short="-o", metavar="OUT", help=".csv, .pos, .nmea, .gpx or .geojson"
    )
    delay: float = option(
        0.0, metavar="S", limits=(0, 1800), help="hold the corrections back, as a slow link would"
    )


def run(settings: Settings) -> None:
    options = replace(settings.options(), delay_s=settings.delay)
    with write_track(settings.output, settings.inputs) as write:
        for block in solve_files(settings, options):
            write(block)
