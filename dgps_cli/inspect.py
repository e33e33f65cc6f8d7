"""`dgps inspect`."""

import json
import logging
import shutil
import textwrap
import time
from dataclasses import dataclass
from pathlib import Path

from dgps.errors import DgpsError
from dgps.events import Event, Notice
from dgps.files.compression import sources
from dgps.files.recording import Recording
from dgps.formats.census import FORMATS, Census
from dgps.gpstime import unix_to_gps_ns
from dgps.inspection import Inventory, Report, describe_report
from dgps.links.address import Link, Source
from dgps.settings import option
from dgps.settings.shared import DateSettings
from dgps.terminal import printable, progress

LABEL_COLUMNS = 14

log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class Settings(DateSettings):
    """Say what a file or a link holds, and what it lacks to serve as a base."""

    source: Source = option(positional=True, metavar="FILE|LINK", help="in any supported format")
    seconds: float = option(
        5.0, metavar="S", limits=(0.1, 86_400), help="how long to listen to a link"
    )
    json: bool = option(False, help="print JSON")


def run(settings: Settings) -> None:
    source: object = settings.source
    if isinstance(source, Link):
        report = _inspect_link(source, settings.seconds, settings.near_ns)
    else:
        report = _inspect_file(Path(str(source)), settings.near_ns)
    if settings.json:
        print(json.dumps(report, indent=2))
        return
    width, previous = max(shutil.get_terminal_size().columns, 60), ""
    for label, text in describe_report(report):
        head = ("" if label == previous else label).ljust(LABEL_COLUMNS)
        wrapper = textwrap.TextWrapper(width, head, " " * len(head), break_on_hyphens=False)
        print(wrapper.fill(printable(text)))
        previous = label


def _inspect_file(path: Path, near_ns: int | None) -> Report:
    recording, inventory = Recording([path], near_ns), Inventory()
    with progress(recording.name) as advance:
        for event in recording:
            inventory.add(event)
            advance(recording.share_read)
    if recording.format == "rinex":
        lack = "this is a navigation file, to be given with --nav"
        report = inventory.report("rinex", recording.counts, recording.ephemeris_records, lack)
        return report | {
            "rinex_version": recording.rinex_version,
            "events": recording.event_records,
        }
    census = Census()
    if recording.format in FORMATS and path.is_file():  # a pipe cannot be read again
        for source in sources(path):
            for chunk in source.chunks(quiet=True):
                census.feed(chunk)
    format = str(recording.format)
    report = inventory.stream_report(format, recording.counts, census, recording.diagnosis)
    return report | {"nmea": dict(recording.sentences)}


def _inspect_link(link: Link, seconds: float, near_ns: int | None) -> Report:
    from dgps.formats.stream import StreamDecoder
    from dgps.links.listen import listen

    decoder = StreamDecoder(near_ns or unix_to_gps_ns(time.time()))
    inventory, census = Inventory(), Census()

    def take(events: list[Event]) -> None:
        for event in events:
            if isinstance(event, Notice):
                log.warning("%s: %s", link, event.text)
            inventory.add(event)

    def on_bytes(data: bytes) -> None:
        take(decoder.feed(data))
        census.feed(data)

    log.info("listening to %s for %g s", link, seconds)
    size_bytes = listen(link, seconds, on_bytes)
    take([event for event in decoder.finish() if not isinstance(event, Notice)])  # we cut it off
    if decoder.format is None:
        raise DgpsError(f"{link}: {decoder.diagnosis()}")
    report = inventory.stream_report(decoder.format, decoder.counts, census, decoder.diagnosis())
    return report | {"nmea": dict(decoder.sentences), "bytes_per_s": round(size_bytes / seconds)}
