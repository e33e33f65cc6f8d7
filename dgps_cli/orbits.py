"""`dgps orbits`"""

import json
import logging
from dataclasses import dataclass
from pathlib import Path

from dgps.analysis.orbits import OrbitStudy, summary_text
from dgps.errors import ConfigError
from dgps.files.navigation import load_navigation
from dgps.geodesy import check_station_position
from dgps.settings import option
from dgps.settings.shared import XYZ, Ecef, OrbitSettings

log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class Settings(OrbitSettings):
    """Compare broadcast orbits and clocks (--nav) with precise ones (--sp3)."""

    site_ecef: Ecef | None = option(
        None, metavar=XYZ, help="whose line of sight to take; else the whole world's"
    )
    baseline: float = option(
        100.0, metavar="KM", limits=(0.001, 5000), help="the distance to difference over"
    )
    plot: Path | None = option(None, short="-o", metavar="OUT", help=".png, .svg or .pdf")
    json: bool = option(False, help="print the figures as JSON")


def run(settings: Settings) -> None:
    site_m = (
        check_station_position(settings.site_ecef, "--site-ecef") if settings.site_ecef else None
    )
    navigation = load_navigation(settings, estimate_offsets=False)
    if not (settings.nav and navigation.precise):
        raise ConfigError("give both --nav FILE and --sp3 FILE, of the same day")
    study = OrbitStudy(
        navigation.broadcast, navigation.precise, settings.systems, site_m, settings.mask
    )
    if settings.plot:
        from dgps.analysis.orbit_plots import plot_study

        inputs = *settings.nav, *settings.sp3, settings.antex
        plot_study(study, settings.baseline, settings.plot, inputs)
    summary = study.summary(settings.baseline)
    print(json.dumps(summary, indent=2) if settings.json else summary_text(summary))
    if not settings.antex:
        log.info(
            "no antenna offsets were applied: broadcast orbits are of the antenna and precise ones "
            "of the centre of mass, which adds 1 to 2 m, mostly radial; --antex FILE removes it"
        )
