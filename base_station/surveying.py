"""A survey from files or links, in the frame that the user wants."""

import logging
import math
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

from base_station.survey import Mapped, Surveyed, as_triple
from base_station.surveyor import AntennaMovedError, Surveyor
from dgps.batch import Batch, BatchSettings
from dgps.crs import Crs, Frame, Transformation, decimal_year, itrf_at
from dgps.errors import ConfigError, DgpsError
from dgps.estimation.merging import solve_in_step
from dgps.estimation.options import Options
from dgps.estimation.rover import Rover
from dgps.events import Event
from dgps.files.navigation import load_navigation, time_hint_ns
from dgps.files.precise import precise_frame
from dgps.files.recording import Recording
from dgps.formats.nmea import Gga, format_gga
from dgps.formats.tracks.encoder import decimals, rounded
from dgps.geodesy import describe_position, ecef_to_geodetic
from dgps.geoid import Geoid
from dgps.georeference import Georeference
from dgps.gpstime import SECOND_NS
from dgps.links.address import Link, Source
from dgps.navigation import Navigation
from dgps.observations import Observations
from dgps.settings import option
from dgps.settings.shared import BasePositionSettings, Ecef, SkySettings
from dgps.settings.window import WindowSettings
from dgps.solutions import Reason, Solutions
from dgps.terminal import progress

LINK_DURATION_S = 600.0

log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class SurveySettings(WindowSettings, BasePositionSettings, SkySettings):
    source: tuple[Source, ...] = option(
        positional=True, metavar="FILE|LINK", help="its observations: a link, or files and folders"
    )
    base: tuple[Source, ...] = option(
        (), metavar="FILE|LINK", help="another base's observations or corrections"
    )
    duration: float | None = option(
        None, metavar="S", limits=(1, 1e7), help="of data to use (default: all of a file, "
        f"{LINK_DURATION_S:g} of a link); Ctrl-C ends a link's survey early",
    )  # fmt: skip
    antenna: str = option("", metavar="TYPE", help="its type in --antex; else as its data say")
    base_antenna: str = option("", metavar="TYPE", help="the same for --base")
    fixing: bool = option(True, help="fix the carrier's ambiguities to whole cycles")
    integrity: bool = option(True, help="refuse a wrong base, and an antenna that moves")
    crs: Crs | None = option(
        None, metavar="CRS", help="give the answer in this system, such as ETRS89 or EPSG:25831"
    )
    geoid: Path | None = option(
        None, metavar="FILE", help="a GeoTIFF or GTX grid for the height above sea level"
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if (self.base_ecef or self.base_crs or self.base_antenna) and not self.base:
            given = "ecef" if self.base_ecef else "crs" if self.base_crs else "antenna"
            raise ConfigError(f"--base-{given} tells of --base, which is missing")
        if any(len(each) > 1 and _link(each) for each in (self.source, self.base)):
            raise ConfigError("a receiver is one link, or else files")
        if self.window and _link(self.source):
            raise ConfigError(
                "--start, --end and --interval are for files; a link takes --duration"
            )

    @property
    def inputs(self) -> tuple[Path | None, ...]:
        products = *self.nav, *self.sp3, self.antex, self.geoid
        return *_files(self.source), *_files(self.base), *products

    def options(self) -> Options:
        own = {name: getattr(self, name) for name in _OPTIONS}
        return replace(super().options(), static=True, **own)


_OPTIONS = "antenna", "base_antenna", "fixing", "integrity"


def survey(settings: SurveySettings) -> Surveyed:
    """The answer, or a DgpsError that says why there is none."""
    reference = Georeference(crs=settings.crs, geoid=settings.geoid)
    live = bool(_link(settings.source) or _link(settings.base))
    duration_s = settings.duration or (LINK_DURATION_S if _link(settings.source) else math.inf)
    surveyor, blocks = _from_links(settings, duration_s) if live else _from_files(settings)
    surveyor.duration_s, surveyor.interval_s = duration_s, settings.interval or 0.0
    reasons = Counter[int]()
    try:
        for fixes in blocks:
            reasons.update(fixes.reason.tolist())
            if surveyor.has_ended:
                break
    except AntennaMovedError as error:
        raise DgpsError(
            f"{settings.source[0]}: {error}; survey a time when it stood still, with --start and "
            "--end"
        ) from None
    except KeyboardInterrupt:
        if not (live and surveyor.result):
            raise
    if surveyor.result is None:
        why = Reason(reasons.most_common(1)[0][0]).text if reasons else "no measurements came"
        raise DgpsError(f"{settings.source[0]}: nothing to survey with: {why}")
    result = _framed(settings, surveyor, surveyor.result, reference)
    return _above_geoid(result, reference.geoid) if reference.geoid else result


def _framed(
    settings: SurveySettings, surveyor: Surveyor, result: Surveyed, reference: Georeference
) -> Surveyed:
    """With its frame named, and moved to that of `--crs`."""
    time_ns = surveyor.middle_ns
    frame = settings.base_crs or surveyor.station.crs or ""
    if not surveyor.base_ecef_m:
        named = precise_frame(settings.sp3)
        frame = Frame(f"{named}@{decimal_year(time_ns):.2f}") if named else itrf_at(time_ns)
    if not reference.crs:
        return replace(result, crs=frame)
    change = Transformation(frame or None, reference.crs, result.ecef_m)
    if not frame:
        log.warning(
            "the base's position is taken to be in %s; if not, give --base-crs", change.source_name
        )
    values = change.apply(result.ecef_m, time_ns).tolist()
    coordinates = {
        name: rounded(value, decimals(name))
        for name, value in zip(reference.columns, values, strict=True)
    }
    frame = change.frame_name
    if frame.startswith("ITRF"):  # it moves under the antenna, so the name needs the epoch
        frame += f"@{decimal_year(time_ns):.2f}"
    return replace(
        result,
        ecef_m=as_triple(change.to_frame(result.ecef_m, time_ns)),
        crs=frame,
        mapped=Mapped(reference.crs_name, coordinates, change.description),
    )


def _above_geoid(result: Surveyed, geoid: Geoid) -> Surveyed:
    lat_rad, lon_rad, height_m = map(float, ecef_to_geodetic(result.ecef_m))
    separation_m = float(geoid.separation_m(math.degrees(lat_rad), math.degrees(lon_rad)))
    altitude_m = rounded(height_m - separation_m, 4)  # None outside the grid, which has warned
    mapped = result.mapped
    if mapped and "altitude_m" in mapped.coordinates:
        mapped = replace(mapped, coordinates=mapped.coordinates | {"altitude_m": altitude_m})
    return replace(result, altitude_m=altitude_m, mapped=mapped)


def _from_files(settings: SurveySettings) -> tuple[Surveyor, Iterable[Solutions]]:
    def make(navigation: Navigation, options: Options, base_ecef_m: Ecef | None) -> Surveyor:
        return Surveyor(navigation, options, base_ecef_m, with_base=bool(settings.base))

    names = (each.name for kind in (SkySettings, WindowSettings) for each in fields(kind))
    files = BatchSettings(
        rover=_files(settings.source),
        base=_files(settings.base),
        base_ecef=settings.base_ecef,
        **{name: getattr(settings, name) for name in names},
    )
    batch = Batch(files, settings.options(), make_rover=make)
    assert isinstance(batch.rover, Surveyor)
    return batch.rover, batch


def _from_links(
    settings: SurveySettings, duration_s: float
) -> tuple[Surveyor, Iterable[Solutions]]:
    navigation, with_base = load_navigation(settings), bool(settings.base)
    surveyor = Surveyor(navigation, settings.options(), settings.base_ecef, with_base=with_base)
    return surveyor, _solve_live(settings, surveyor, duration_s)


def _solve_live(settings: SurveySettings, rover: Rover, duration_s: float) -> Iterator[Solutions]:
    from base_station.tap import Tap  # files must not pay for Twisted

    near_ns = time_hint_ns(settings, rover.navigation)
    locator = _Locator(settings)

    def events(sources: tuple[Source, ...], **keywords: Any) -> Iterable[Event]:
        link = _link(sources)
        if link:
            return Tap(link, near_ns, **keywords)
        return Recording(_files(sources), near_ns, window=settings.window)

    own = events(settings.source, watch=locator.add)
    base = events(settings.base, gga=lambda: locator.gga) if settings.base else ()
    first_ns, told = 0, not settings.base or bool(settings.base_ecef)
    with progress("surveying") as report:
        for fixes in solve_in_step(rover, _for(duration_s, own), base):
            if not told and rover.base_ecef_m:
                log.warning(
                    "using the base's own position, %s", describe_position(rover.base_ecef_m)
                )
                told = True
            first_ns = first_ns or int(fixes.time_ns[0])
            report((fixes.time_ns[-1] - first_ns) / SECOND_NS / duration_s)
            yield fixes


def _for(duration_s: float, events: Iterable[Event]) -> Iterator[Event]:
    """Cut before solving, so that the base is not awaited for epochs that nobody wants."""
    first_ns = 0
    for event in events:
        if isinstance(event, Observations) and len(event):
            first_ns = first_ns or int(event.time_ns[0])
            wanted = (event.time_ns - first_ns) / SECOND_NS <= duration_s
            if not wanted.all():
                yield event.select_epochs(wanted)
                return
        yield event


class _Locator:
    """A first fix, without which a virtual station sends nothing."""

    def __init__(self, settings: SurveySettings) -> None:
        self.gga: bytes | None = None
        self._rover = Rover(load_navigation(settings), Options(systems=settings.systems))

    def add(self, event: Event) -> None:
        if self.gga:
            return
        self._rover.navigation.add(event)
        if isinstance(event, Observations) and (fix := self._rover.solve(event[-1:])).mode[0]:
            lat_rad, lon_rad, _ = ecef_to_geodetic(fix.ecef_m[0])
            self.gga = format_gga(Gga(lat_deg=math.degrees(lat_rad), lon_deg=math.degrees(lon_rad)))


def _link(sources: tuple[object, ...]) -> Link | None:
    return next((each for each in sources if isinstance(each, Link)), None)


def _files(sources: tuple[object, ...]) -> tuple[Path, ...]:
    return tuple(each for each in sources if isinstance(each, Path))
