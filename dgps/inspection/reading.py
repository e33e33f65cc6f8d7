"""Reads a file, listens to a link or asks a caster, and reports what is there."""

import logging
import time
from dataclasses import asdict
from math import asin, cos, inf, radians, sin, sqrt
from pathlib import Path

from dgps.errors import DgpsError
from dgps.events import Event, Notice
from dgps.files.compression import sources
from dgps.files.recording import Recording
from dgps.formats.census import FORMATS, Census
from dgps.gpstime import unix_to_gps_ns
from dgps.inspection.inventory import REPORT_VERSION, Inventory, Report
from dgps.links.address import Link
from dgps.terminal import progress
from dgps.window import Window

MEAN_EARTH_RADIUS_KM = 6371.0

LatLon = tuple[float, float]  # degrees

log = logging.getLogger(__name__)


def inspect_file(path: Path, near_ns: int | None, window: Window | None) -> Report:
    recording, inventory = Recording(path, near_ns, window=window), Inventory()
    with progress(recording.name) as advance:
        for event in recording:
            inventory.add(event)
            advance(recording.share_read)
    if recording.format == "rinex":
        lack = "its epochs hold no values"
        if recording.ephemeris_records:
            lack = "this is a navigation file, to be given with --nav"
        report = inventory.report("rinex", recording.counts, recording.ephemeris_records, lack)
        return report | {
            "rinex_version": recording.rinex_version,
            "events": recording.event_records,
        }
    census = Census()
    if recording.format in FORMATS and (path.is_file() or path.is_dir()):  # a pipe is used up
        for source in sources(path):
            for chunk in source.chunks(quiet=True):
                census.feed(chunk)
    format = str(recording.format)
    report = inventory.stream_report(format, recording.counts, census, recording.diagnosis)
    return report | {"nmea": dict(recording.sentences)}


def inspect_link(link: Link, seconds: float, near_ns: int | None) -> Report:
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


def inspect_caster(link: Link, near_deg: LatLon | None) -> Report:
    """Its streams, nearest first, or else by name. One at 0, 0 has not said where it is."""
    from dgps.links.reading import fetch_sourcetable

    streams = []
    for stream in sorted(fetch_sourcetable(link), key=lambda each: each.mountpoint):
        place_deg = stream.lat_deg, stream.lon_deg
        is_placed = any(place_deg) and abs(stream.lat_deg) <= 90
        distance_km = round(_arc_km(near_deg, place_deg), 1) if near_deg and is_placed else None
        streams.append(asdict(stream) | {"distance_km": distance_km})
    streams.sort(key=lambda each: inf if each["distance_km"] is None else each["distance_km"])
    return {"version": REPORT_VERSION, "format": "sourcetable", "streams": streams}


def _arc_km(a_deg: LatLon, b_deg: LatLon) -> float:
    """On a sphere, by the haversine: a sourcetable gives positions only to a kilometre."""
    lat_a, lon_a, lat_b, lon_b = map(radians, (*a_deg, *b_deg))
    h = sin((lat_b - lat_a) / 2) ** 2 + cos(lat_a) * cos(lat_b) * sin((lon_b - lon_a) / 2) ** 2
    return 2 * MEAN_EARTH_RADIUS_KM * asin(sqrt(min(h, 1)))
