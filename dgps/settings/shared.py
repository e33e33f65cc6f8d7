"""The options that several commands have in common."""

import datetime
from dataclasses import dataclass
from pathlib import Path

from dgps.estimation.options import Options
from dgps.gpstime import noon_ns
from dgps.settings.fields import option
from dgps.signals import SOLVED_SYSTEMS

Ecef = tuple[float, float, float]
XYZ = ("X", "Y", "Z")


class Systems(str):
    """System letters, such as `GE`."""

    @classmethod
    def parse(cls, text: str) -> "Systems":
        letters = text.upper().replace(",", "").replace(" ", "")
        if not letters or set(letters) - set(SOLVED_SYSTEMS):
            raise ValueError(
                "expected letters from G (GPS), R (GLONASS), E (Galileo), C (BeiDou) and "
                f"J (QZSS), found {text!r}"
            )
        return cls("".join(letter for letter in SOLVED_SYSTEMS if letter in letters))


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
    antex: Path | None = option(None, metavar="FILE", help="satellite antenna offsets for --sp3")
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
class FixSettings(SkySettings):
    base_ecef: Ecef | None = option(
        None, metavar=XYZ, help="the base antenna, in metres; else from its stream or header"
    )
    single_frequency: bool = option(False, help="use the first band only")
    static: bool = option(False, help="the rover is known to stand still")
    fixing: bool = option(True, help="fix the carrier's ambiguities to whole cycles")
    integrity: bool = option(True, help="refuse a base whose ranges contradict its position")
    max_age: float = option(
        Options.max_age_s, metavar="S", limits=(0, 1800), help="the oldest correction to use"
    )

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
        )
