"""Short ways to what the commands do, for a program. Their arguments are checked as flags are."""

import time
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date
from pathlib import Path

from dgps.arguments import expect
from dgps.errors import ConfigError
from dgps.files import tracks
from dgps.files.navigation import load_navigation
from dgps.files.recording import FileName
from dgps.gpstime import unix_to_gps_ns
from dgps.navigation import Navigation
from dgps.settings import option
from dgps.settings.fields import from_keywords
from dgps.settings.shared import MapSettings, OrbitSettings
from dgps.settings.window import GpsTime
from dgps.solutions import Solutions


def read_navigation(
    nav: FileName | Iterable[FileName],
    *,
    sp3: FileName | Iterable[FileName] = (),
    antex: FileName | None = None,
    date: date | str | None = None,
) -> Navigation:
    """The files of `--nav`, `--sp3` and `--antex`. `date` is for a log that lacks its week."""
    return load_navigation(from_keywords(OrbitSettings, nav=nav, sp3=sp3, antex=antex, date=date))


def write_track(
    path: FileName,
    fixes: Solutions,
    *,
    crs: str | None = None,
    base_crs: str | None = None,
    geoid: FileName | None = None,
) -> None:
    """In the format that the extension names: .csv, .pos, .nmea, .gpx, .kml or .geojson."""
    settings = from_keywords(_TrackSettings, path=path, crs=crs, base_crs=base_crs, geoid=geoid)
    expect("fixes", fixes, Solutions, "dgps.Solutions")
    if settings.path.suffix.lower() not in tracks.ENCODERS:
        raise ConfigError(f"{settings.path}: expected one of {', '.join(tracks.ENCODERS)}")
    reference = settings.georeference()
    with tracks.write_track(settings.path, [settings.geoid], settings.geoid, reference) as write:
        write(fixes)


@dataclass(frozen=True, kw_only=True)
class _TrackSettings(MapSettings):
    path: Path = option()


def gps_time_ns(when: date | str | None = None) -> int:
    """Of a date, a datetime or their ISO text, or of now. Without a zone it is GPS time already."""
    if when is None:
        return unix_to_gps_ns(time.time())
    try:
        return int(GpsTime.parse(str(when)))
    except ValueError as error:
        raise ConfigError(f"when: {error}") from None
