"""`dgps convert`."""

import logging
from dataclasses import dataclass
from pathlib import Path

from dgps.errors import ConfigError
from dgps.files.conversion import Format, Target, convert, format_by_name, with_radome_in_place
from dgps.formats.rtcm3 import MessageRates
from dgps.geodesy import check_station_position
from dgps.settings import option
from dgps.settings.coordinates import Ecef, Llh, llh_to_ecef_m, parse_llh
from dgps.settings.shared import LLH, XYZ, DateSettings, Systems
from dgps.settings.window import WindowSettings
from dgps.signals import SYSTEMS

log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class Settings(WindowSettings, DateSettings):
    """Convert recordings to RINEX 3.04, with a navigation file beside it, or to RTCM 3."""

    files: tuple[Path, ...] = option(
        positional=True, metavar="FILE", help="files or folders, read as one recording"
    )
    output: Path = option(
        short="-o", metavar="OUT", help="RTCM 3 if it ends in .rtcm3, else RINEX; add .gz to pack"
    )
    format: Format | None = option(None, help="overrides OUT's ending")
    nav: tuple[Path, ...] = option((), metavar="FILE", help="more ephemerides; repeatable")
    nav_output: Path | None = option(None, metavar="OUT", help="the RINEX navigation file's name")
    systems: Systems | None = option(None, metavar="GRECJ", help="keep only these systems")
    base_ecef: Ecef | None = option(None, metavar=XYZ, help="the antenna's position, in metres")
    base_llh: Llh | None = option(
        None, metavar=LLH, position=parse_llh, help="or in degrees, and metres above the ellipsoid"
    )
    marker: str | None = option(None, metavar="NAME", help="the station's name")
    antenna: str | None = option(None, metavar="TYPE", help="the antenna's IGS name and radome")
    antenna_height: float | None = option(
        None, metavar="M", limits=(0, 1000), help="of the antenna above the marker"
    )
    messages: MessageRates | None = option(None, metavar="LIST", help="the RTCM 3 messages")

    def __post_init__(self) -> None:
        if not self.files:
            raise ConfigError("FILE is required; see `dgps convert --help`")
        if self.base_ecef and self.base_llh:
            raise ConfigError("the position is given twice; keep --base-ecef or --base-llh")
        if self.ecef_m:
            check_station_position(self.ecef_m, "--base-llh" if self.base_llh else "--base-ecef")

    @property
    def ecef_m(self) -> Ecef | None:
        return llh_to_ecef_m(self.base_llh) if self.base_llh else self.base_ecef

    @property
    def target(self) -> Target:
        station = {
            "antenna_ecef_m": self.ecef_m,
            "name": self.marker,
            "antenna_type": self.antenna and with_radome_in_place(self.antenna),
            "antenna_height_m": self.antenna_height,
        }
        return Target(
            path=self.output,
            format=self.format or format_by_name(self.output),
            nav_path=self.nav_output,
            stated={name: value for name, value in station.items() if value is not None},
            messages=self.messages,
        )


def run(settings: Settings) -> None:
    for line in convert(
        settings.files,
        settings.target,
        nav=settings.nav,
        near_ns=settings.near_ns,
        systems=settings.systems or SYSTEMS,
        window=settings.window,
    ):
        log.info("wrote %s", line)
