"""The options that several commands have in common."""

import datetime
from dataclasses import dataclass
from pathlib import Path

from dgps.crs import Crs, Frame
from dgps.errors import ConfigError
from dgps.estimation.options import Options
from dgps.georeference import Georeference
from dgps.gpstime import noon_ns
from dgps.settings.coordinates import Ecef as Ecef
from dgps.settings.coordinates import Llh, llh_to_ecef_m, parse_llh
from dgps.settings.fields import option
from dgps.signals import SOLVED_SYSTEMS

XYZ = ("X", "Y", "Z")
LLH = ("LAT", "LON", "HEIGHT")


class Systems(str):
    """System letters, such as `GE`."""

    @classmethod
    def parse(cls, text: str) -> str:
        """A plain string, since compiled code refuses a subclass."""
        letters = text.upper().replace(",", "").replace(" ", "")
        if not letters or set(letters) - set(SOLVED_SYSTEMS):
            raise ValueError(
                "expected letters from G (GPS), R (GLONASS), E (Galileo), C (BeiDou) and "
                f"J (QZSS), found {text!r}"
            )
        return "".join(letter for letter in SOLVED_SYSTEMS if letter in letters)


@dataclass(frozen=True, kw_only=True)
class DateSettings:
    date: datetime.date | None = option(
        None, metavar="YYYY-MM-DD", help="the day of a recording that does not hold its week"
    )

    @property
    def near_ns(self) -> int | None:
        return noon_ns(self.date) if self.date else None


@dataclass(frozen=True, kw_only=True)
class OrbitSettings(DateSettings):
    nav: tuple[Path, ...] = option((), metavar="FILE", help="broadcast ephemerides; repeatable")
    sp3: tuple[Path, ...] = option(
        (), metavar="FILE", help="precise orbits (SP3) or clocks (RINEX); repeatable"
    )
    antex: Path | None = option(
        None, metavar="FILE", help="calibrations of receivers' and satellites' antennas"
    )
    systems: Systems = option(Options.systems, metavar="GRECJ", help="the systems to use")
    mask: float = option(
        Options.mask_deg, metavar="DEG", limits=(0, 89), help="the lowest elevation to use"
    )


@dataclass(frozen=True, kw_only=True)
class SkySettings(OrbitSettings):
    smoothing: bool = option(True, help="use the carrier phase; without it, code alone")

    def options(self) -> Options:
        return Options(systems=self.systems, mask_deg=self.mask, smoothing=self.smoothing)


@dataclass(frozen=True, kw_only=True)
class BasePositionSettings:
    base_ecef: Ecef | None = option(
        None, metavar=XYZ, help="the base antenna, in metres; else from its stream or header"
    )
    base_llh: Llh | None = option(
        None, metavar=LLH, position=parse_llh, help="or the same in degrees, and metres above the "
        "ellipsoid (not sea level)",
    )  # fmt: skip
    base_crs: Frame | None = option(
        None, metavar="CRS", help="the frame of the base's position, such as ETRS89"
    )

    def __post_init__(self) -> None:
        """From here on `base_ecef` holds the position, whichever way it was given."""
        if self.base_llh:
            if self.base_ecef:
                raise ConfigError("the position is given twice; keep --base-ecef or --base-llh")
            object.__setattr__(self, "base_ecef", llh_to_ecef_m(self.base_llh))
            object.__setattr__(self, "base_llh", None)


@dataclass(frozen=True, kw_only=True)
class PoleSettings:
    antenna_height: float = option(
        0.0, metavar="M", limits=(0, 100), help="give the mark this far below the rover's antenna"
    )


@dataclass(frozen=True, kw_only=True)
class MapSettings(PoleSettings, BasePositionSettings):
    crs: Crs | None = option(
        None, metavar="CRS", help="add coordinates in this system, such as EPSG:25831+5773"
    )
    geoid: Path | None = option(
        None, metavar="FILE", help="a GeoTIFF or GTX grid for heights above sea level"
    )

    def georeference(self) -> Georeference:
        return Georeference(self.base_crs, self.crs, self.geoid, self.antenna_height)


@dataclass(frozen=True, kw_only=True)
class FixSettings(BasePositionSettings, SkySettings):
    single_frequency: bool = option(False, help="use the first band only")
    static: bool = option(False, help="the rover is known to stand still")
    fixing: bool = option(True, help="fix the carrier's ambiguities to whole cycles")
    integrity: bool = option(True, help="refuse a base whose ranges contradict its position")
    antenna: str = option("", metavar="TYPE", help="the rover's, in --antex; else from its data")
    base_antenna: str = option(
        "", metavar="TYPE", help="the base's, in --antex; else from its data"
    )
    max_age: float = option(
        Options.max_age_s, metavar="S", limits=(0, 1800), help="the oldest correction to use"
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if (self.antenna or self.base_antenna) and not self.antex:
            raise ConfigError("--antenna and --base-antenna need --antex FILE, which has the types")

    def options(self) -> Options:
        return Options(
            systems=self.systems,
            mask_deg=self.mask,
            smoothing=self.smoothing,
            single_frequency=self.single_frequency,
            static=self.static,
            max_age_s=self.max_age,
            fixing=self.fixing,
            integrity=self.integrity,
            antenna=self.antenna,
            base_antenna=self.base_antenna,
        )
