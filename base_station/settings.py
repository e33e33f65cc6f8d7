"""What a base can be told, by flags or by its YAML file."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from base_station.caster import CasterSettings
from base_station.caster.settings import check_mountpoint_name
from dgps.crs import Frame
from dgps.errors import ConfigError
from dgps.formats.rtcm3.rates import MessageRates
from dgps.geodesy import check_station_position
from dgps.links.address import Address, Link
from dgps.settings import option
from dgps.settings.coordinates import Llh, llh_to_ecef_m, parse_llh
from dgps.settings.shared import LLH, XYZ, Ecef, SkySettings

USUAL_CONFIG = Path("base.yaml")
MAX_CRS_CHARACTERS = 31  # in RTCM 1300


@dataclass(frozen=True, kw_only=True)
class OutputSettings:
    to: tuple[Link, ...] = option((), help="a caster, TCP server or radio; later links stand in")
    listen: Address | None = option(None, help="serve plain TCP here")
    format: Literal["rtcm3", "rtcm2"] = option("rtcm3")
    messages: MessageRates | None = option(None, help="RTCM 3; else those of the base")

    def __post_init__(self) -> None:
        if bool(self.to) == bool(self.listen):
            raise ConfigError("an output has either `to: LINK` or `listen: HOST:PORT`")
        if self.messages and self.format == "rtcm2":
            raise ConfigError("`messages` chooses among RTCM 3 messages; rtcm2 has one set")

    @property
    def place(self) -> object:
        return self.listen or self.to


@dataclass(frozen=True, kw_only=True)
class BaseSettings(SkySettings, CasterSettings):
    """Serve a receiver's corrections over NTRIP: /NAME_DGPS as RTCM 2.3 and /NAME as RTCM 3.

    With neither --input nor --config it reads base.yaml, which `dgps init` writes.
    """

    input: Link | None = option(None, metavar="LINK", help="the receiver")
    name: str = option("BASE", metavar="NAME", help="of the mountpoints")
    station_id: int | None = option(
        None, metavar="N", limits=(0, 1023), help="as rovers will see it; else the stream's, or 0"
    )
    base_ecef: Ecef | None = option(
        None, metavar=XYZ, help="the antenna, in metres; else the saved survey, the stream's own "
        "position or a new survey",
    )  # fmt: skip
    base_llh: Llh | None = option(
        None, metavar=LLH, position=parse_llh, help="or the marker, in degrees and metres above "
        "the ellipsoid (not sea level)",
    )  # fmt: skip
    base_crs: Frame | None = option(
        None, metavar="CRS", help="the frame of that position, such as ETRF2000; rovers are told"
    )
    antenna_height: float = option(
        0.0, metavar="M", limits=(0, 100), help="above the marker; added to --base-llh only"
    )
    antenna_type: str = option("", metavar="NAME", help="its IGS name; else the stream's")
    survey: Path | None = option(
        None, metavar="FILE", help="the saved survey (default: NAME.survey.json beside the config)"
    )
    survey_time: float = option(
        300.0, metavar="S", limits=(1, 604_800), help="how long to survey, if there is no position"
    )
    integrity: bool = option(True, help="watch for faulty satellites and a wrong position")
    messages: MessageRates = option(
        MessageRates(), metavar="LIST", help="RTCM 3 messages and their periods in seconds"
    )
    upload: tuple[Link, ...] = option(
        (), metavar="LINK", help="also send RTCM 3 to this caster, TCP server or radio; repeatable"
    )
    outputs: dict[str, OutputSettings] = option({})
    raw_log: Path | None = option(None, metavar="FOLDER", help="keep the receiver's bytes here")
    raw_log_days: float = option(30.0, metavar="N", limits=(0.01, 36_500), help="for this long")
    raw_log_mb: float = option(2000.0, metavar="N", limits=(0.01, 1e9), help="and in this space")
    check: bool = option(False, help="check the settings, say what would be served, and stop")

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in self.name, self.dgps_name:
            check_mountpoint_name(name)
        if self.sp3:
            raise ConfigError("--sp3: a base's corrections refer to broadcast orbits; give --nav")
        if self.base_ecef and self.base_llh:
            raise ConfigError("the position is given twice; keep base_ecef or base_llh")
        if self.base_ecef:
            check_station_position(self.base_ecef, "--base-ecef")
        if len(self.crs_name) > MAX_CRS_CHARACTERS:
            raise ConfigError(
                f"base_crs: RTCM has room for {MAX_CRS_CHARACTERS} characters; give its EPSG code"
            )
        if len({each.place for each in self.all_outputs.values()}) < len(self.all_outputs):
            raise ConfigError("two outputs have the same address; keep one")
        ports = [each.device for each in (self.input, *self._links_out) if each and each.is_serial]
        if len(set(ports)) < len(ports):
            raise ConfigError(
                "a serial port is named twice; the receiver and a radio need one each"
            )

    @property
    def dgps_name(self) -> str:
        return f"{self.name}_DGPS"

    @property
    def crs_name(self) -> str:
        """As rovers are told it: PROJ's own name for the frame, if that fits."""
        name = self.base_crs.name if self.base_crs else ""
        return name if len(name) <= MAX_CRS_CHARACTERS else str(self.base_crs)

    @property
    def given_ecef_m(self) -> Ecef | None:
        """The antenna."""
        if self.base_llh is None:
            return self.base_ecef
        return llh_to_ecef_m(self.base_llh, self.antenna_height)

    @property
    def survey_path(self) -> Path:
        return self.survey or (self.config or USUAL_CONFIG).with_name(f"{self.name}.survey.json")

    @property
    def all_outputs(self) -> dict[str, OutputSettings]:
        uploads = enumerate(self.upload, 1)
        return {f"upload {n}": OutputSettings(to=(link,)) for n, link in uploads} | self.outputs

    @property
    def _links_out(self) -> list[Link]:
        return [link for output in self.all_outputs.values() for link in output.to]
