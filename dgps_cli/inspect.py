"""`dgps inspect`."""

import json
import logging
import shutil
from dataclasses import dataclass
from pathlib import Path

from dgps.errors import ConfigError
from dgps.inspection.inventory import Report
from dgps.inspection.reading import inspect_caster, inspect_file, inspect_link
from dgps.inspection.wording import report_lines
from dgps.links.address import Link, Source, is_link
from dgps.settings import option
from dgps.settings.shared import DateSettings
from dgps.settings.window import WindowSettings

log = logging.getLogger(__name__)


class SourceOrCaster(Source):
    @staticmethod
    def parse(text: str) -> Link | Path:
        return Link.parse(text, whole_caster=True) if is_link(text) else Source.parse(text)


@dataclass(frozen=True, kw_only=True)
class Settings(WindowSettings, DateSettings):
    """Say what a file, a folder or a link holds, and what it lacks to serve as a base. For
    ntrip://HOST with no mountpoint, list the caster's streams."""

    source: SourceOrCaster = option(
        positional=True, metavar="FILE|LINK", help="in any supported format"
    )
    seconds: float = option(
        5.0, metavar="S", limits=(0.1, 86_400), help="how long to listen to a link"
    )
    near: tuple[float, float] | None = option(
        None, metavar=("LAT", "LON"), help="list a caster's streams nearest first; in degrees"
    )
    json: bool = option(False, help="print JSON")

    def __post_init__(self) -> None:
        if self.near and (abs(self.near[0]) > 90 or abs(self.near[1]) > 360):
            raise ConfigError("--near takes a latitude and then a longitude, in degrees")


def run(settings: Settings) -> None:
    report = _report(settings)
    if settings.json:
        print(json.dumps(report, indent=2))
        return
    for line in report_lines(report, max(shutil.get_terminal_size().columns, 60)):
        print(line)
    if report["format"] == "sourcetable":
        hint = "; --near LAT LON puts the nearest first" * (not settings.near)
        log.info("streams listed by %s: %d%s", settings.source, len(report["streams"]), hint)


def _report(settings: Settings) -> Report:
    source: object = settings.source
    if isinstance(source, Link) and settings.window:
        raise ConfigError("--start, --end and --interval are for files; a link takes --seconds")
    if isinstance(source, Link) and source.is_ntrip and not source.mountpoint:
        return inspect_caster(source, settings.near)
    if settings.near:
        raise ConfigError("--near goes with a caster and no mountpoint: ntrip://HOST:PORT")
    if isinstance(source, Link):
        return inspect_link(source, settings.seconds, settings.near_ns)
    return inspect_file(Path(str(source)), settings.near_ns, settings.window)
