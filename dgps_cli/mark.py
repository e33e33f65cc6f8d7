"""`dgps mark`."""

import json
import logging
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dgps.links.address import Address
from dgps.settings import option
from rover.points.files import MAP_DECIMALS
from rover.points.request import (
    DEFAULT_PAGE,
    MAX_ANTENNA_HEIGHT_M,
    MAX_SECONDS,
    SECONDS,
    Request,
    mark,
    page_of,
)

log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Have the running rover average its fixes and store them as a named point.

    The rover must have been started with --points FILE.
    """

    passes_config_on = True

    name: str = option(positional=True, help="of the point")
    seconds: float = option(SECONDS, metavar="S", limits=(0, MAX_SECONDS), help="to average for")
    antenna_height: float | None = option(
        None, metavar="M", limits=(0, MAX_ANTENNA_HEIGHT_M), help="if not the rover's own setting"
    )
    status: Address | None = option(
        None, metavar="HOST:PORT", help=f"the rover's page (default: {DEFAULT_PAGE})"
    )
    config: Path | None = option(None, help="the rover's own, which says where its page is")
    json: bool = option(False, help="print the point as JSON")


def run(settings: Settings) -> None:
    request = Request(settings.name.strip(), settings.seconds, settings.antenna_height)
    rover = settings.status or page_of(settings.config)
    point = mark(rover, request, lambda: log.info("hold still for %g s", request.seconds))
    print(json.dumps(point) if settings.json else _describe(point))
    if point["warning"]:
        log.warning("%s", point["warning"])


def _describe(point: dict[str, Any]) -> str:
    kind = point["mode"] if point["carrier"] == "none" else point["carrier"]
    sigmas_m = [point[f"sigma_{axis}_m"] for axis in "enu"]
    if None not in sigmas_m:
        kind += (
            f", sigma {math.hypot(*sigmas_m[:2]):.3f} m across and {sigmas_m[2]:.3f} m in height"
        )
    lines = [
        f"{point['name']}: {point['lat_deg']:.9f} {point['lon_deg']:.9f} {point['height_m']:.3f} m "
        f"above the ellipsoid (frame: {point['frame']})",
        f"{kind}; {point['epochs']} epochs; pole {point['antenna_height_m']:g} m",
    ]
    if point.get("crs"):
        on_map = [key for key in point if key in MAP_DECIMALS and point[key] is not None]
        place = ", ".join(f"{key} {point[key]}" for key in on_map)
        lines.insert(1, f"{place} in {point['crs']}")
    return "\n  ".join(lines)
