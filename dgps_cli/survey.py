"""`dgps survey`."""

import json
import logging
from dataclasses import dataclass
from pathlib import Path

from base_station.survey import Surveyed, write_survey
from base_station.surveying import SurveySettings, survey
from dgps.files.output import refuse_overwriting
from dgps.geodesy import describe_position
from dgps.settings import option

log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class Settings(SurveySettings):
    """Find where an antenna stands: to centimetres with --base, or with --sp3 and --antex."""

    output: Path | None = option(
        None, short="-o", metavar="FILE", help="save it; `dgps base` looks for NAME.survey.json"
    )
    json: bool = option(False, help="print JSON")


def run(settings: Settings) -> None:
    if settings.output:
        refuse_overwriting(settings.output, settings.inputs)
    result = survey(settings)
    print(json.dumps(result.as_json(), indent=2) if settings.json else _describe(result))
    if settings.output:
        write_survey(settings.output, result)
        log.info("saved as %s", settings.output)


def _describe(result: Surveyed) -> str:
    east_m, north_m, up_m = result.sigma_enu_m
    lines = [
        f"antenna  {describe_position(result.ecef_m)}",
        f"frame    {result.crs or 'that of the base position'}",
        f"sigma    {result.sigma_3d_m:.3f} m ({east_m:.3f} east, {north_m:.3f} north, "
        f"{up_m:.3f} up), {_how(result)}",
        f"from     {result.epochs} epochs over {result.duration_s / 60:.1f} minutes",
    ]
    if result.altitude_m is not None:
        lines.append(f"altitude {result.altitude_m:.4f} m above the geoid")
    if mapped := result.mapped:
        values = (f"{name} {value}" for name, value in mapped.coordinates.items())
        lines += f"map      {mapped.name}: {', '.join(values)}", f"by       {mapped.transformation}"
    lines += "for a base's config:", "base_ecef: [{:.4f}, {:.4f}, {:.4f}]".format(*result.ecef_m)
    if result.crs:
        lines.append(f"base_crs: {json.dumps(result.crs)}")
    return "\n".join(lines)


def _how(result: Surveyed) -> str:
    if result.mode == "dgps":
        carrier = "" if result.carrier == "none" else f"{result.carrier} "
        return f"{carrier}against the base, whose own error adds"
    return "by precise point positioning" if result.precise else "standalone"
