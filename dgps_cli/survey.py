"""`dgps survey`."""

import json
import logging
import math
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

from base_station.survey import Survey, Surveyed, write_survey
from dgps.errors import ConfigError, DgpsError
from dgps.estimation.merging import solve_in_step
from dgps.estimation.rover import Rover
from dgps.events import Event
from dgps.files.navigation import load_navigation, time_hint_ns
from dgps.files.output import refuse_overwriting
from dgps.files.recording import Recording
from dgps.formats.nmea import Gga, format_gga
from dgps.geodesy import describe_position, ecef_to_geodetic
from dgps.gpstime import SECOND_NS
from dgps.links.address import Link, Source
from dgps.observations import Observations
from dgps.settings import option
from dgps.settings.shared import XYZ, Ecef, SkySettings
from dgps.solutions import Mode, Reason, Solutions
from dgps.terminal import progress
from rover.batch import BatchSettings, solve_files

LINK_DURATION_S = 600.0

log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class Settings(SkySettings):
    """Find where an antenna stands: alone to about a metre in a day, far better with --base."""

    source: tuple[Source, ...] = option(
        positional=True, metavar="FILE|LINK", help="its observations; several files act as one"
    )
    base: tuple[Source, ...] = option(
        (), metavar="FILE|LINK", help="another base's observations or corrections"
    )
    base_ecef: Ecef | None = option(
        None, metavar=XYZ, help="that base's antenna, in metres; else from its stream or header"
    )
    duration: float | None = option(
        None, metavar="S", limits=(1, 1e7), help="of data to use (default: all of a file, "
        f"{LINK_DURATION_S:g} of a link); Ctrl-C ends a link's survey early",
    )  # fmt: skip
    output: Path | None = option(
        None, short="-o", metavar="FILE", help="save it; `dgps base` looks for NAME.survey.json"
    )
    json: bool = option(False, help="print JSON")

    def __post_init__(self) -> None:
        if self.base_ecef and not self.base:
            raise ConfigError("--base-ecef is the position of --base, which is missing")
        if any(len(each) > 1 and _link(each) for each in (self.source, self.base)):
            raise ConfigError("a receiver is one link, or else files")


def run(settings: Settings) -> None:
    if settings.output:
        inputs = *_files(settings.source), *_files(settings.base), *settings.nav, *settings.sp3
        refuse_overwriting(settings.output, inputs)
    result = _survey(settings)
    print(json.dumps(result.as_json(), indent=2) if settings.json else _describe(result))
    if settings.output:
        write_survey(settings.output, result)
        log.info("saved as %s", settings.output)


def _survey(settings: Settings) -> Surveyed:
    survey = Survey(Mode.DGPS if settings.base else Mode.SINGLE)
    live = bool(_link(settings.source) or _link(settings.base))
    duration_s = settings.duration or (LINK_DURATION_S if _link(settings.source) else math.inf)
    reasons, first_ns = Counter[int](), 0
    try:
        for fixes in _solve_live(settings, duration_s) if live else _solve_files(settings):
            first_ns = first_ns or int(fixes.time_ns[0])
            elapsed_s = (fixes.time_ns - first_ns) / SECOND_NS
            survey.add(fixes[elapsed_s <= duration_s])
            reasons.update(fixes.reason.tolist())
            if elapsed_s[-1] >= duration_s:
                break
    except KeyboardInterrupt:
        if not (live and survey.result):
            raise
    if survey.result is None:
        why = Reason(reasons.most_common(1)[0][0]).text if reasons else "no measurements came"
        raise DgpsError(f"{settings.source[0]}: nothing to survey with: {why}")
    return survey.result


def _solve_files(settings: Settings) -> Iterator[Solutions]:
    sky = {each.name: getattr(settings, each.name) for each in fields(SkySettings)}
    own, base = _files(settings.source), _files(settings.base)
    return solve_files(
        BatchSettings(rover=own, base=base, base_ecef=settings.base_ecef, static=True, **sky)
    )


def _solve_live(settings: Settings, duration_s: float) -> Iterator[Solutions]:
    from base_station.tap import Tap  # files must not pay for Twisted

    navigation = load_navigation(settings)
    near_ns = time_hint_ns(settings, navigation)
    rover = Rover(navigation, replace(settings.options(), static=True), settings.base_ecef)
    locator = _Locator(settings)

    def events(sources: tuple[Source, ...], **keywords: Any) -> Iterable[Event]:
        link = _link(sources)
        return Tap(link, near_ns, **keywords) if link else Recording(_files(sources), near_ns)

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

    def __init__(self, settings: Settings) -> None:
        self.gga: bytes | None = None
        self._rover = Rover(load_navigation(settings), settings.options())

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


def _describe(result: Surveyed) -> str:
    east_m, north_m, up_m = result.sigma_enu_m
    how = "against the base, whose own error adds" if result.mode == "dgps" else "standalone"
    return (
        f"antenna  {describe_position(result.ecef_m)}\n"
        f"sigma    {result.sigma_3d_m:.3f} m ({east_m:.3f} east, {north_m:.3f} north, "
        f"{up_m:.3f} up), {how}\n"
        f"from     {result.epochs} epochs over {result.duration_s / 60:.1f} minutes\n"
        "for a base's config:\n"
        "base_ecef: [{:.4f}, {:.4f}, {:.4f}]".format(*result.ecef_m)
    )
