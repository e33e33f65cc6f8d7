"""The options of `dgps compare`."""

import shlex
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from dgps.batch import BatchSettings
from dgps.errors import ConfigError
from dgps.geodesy import check_station_position
from dgps.gpstime import calendar
from dgps.settings import option
from dgps.settings.coordinates import Llh, llh_to_ecef_m, parse_llh
from dgps.settings.fields import settings_of
from dgps.settings.shared import LLH, XYZ, Ecef
from dgps.settings.window import GpsTime


@dataclass(frozen=True, kw_only=True)
class CompareSettings(BatchSettings):
    """Solve a rover's file standalone, by range corrections, float and fixed, and compare them.

    Without --base or --corrections, give one or two solution files: our CSV, .pos or NMEA.
    """

    rover: tuple[Path, ...] = option(
        positional=True, metavar="FILE", help="the rover's observations, or solution files"
    )
    truth_ecef: Ecef | None = option(
        None, metavar=XYZ, help="where the rover's antenna stood, in metres"
    )
    truth_llh: Llh | None = option(
        None, metavar=LLH, position=parse_llh, help="or the same in degrees and ellipsoidal metres"
    )
    truth: Path | None = option(None, metavar="FILE", help="its true track: CSV, .pos or NMEA")
    output: Path | None = option(
        None, short="-o", metavar="REPORT.html", help="write the full report, as one file"
    )
    title: str = option("", metavar="TEXT", help="the report's heading")
    json: bool = option(False, help="print JSON in place of the table")

    def __post_init__(self) -> None:
        super().__post_init__()
        if sum(map(bool, (self.truth, self.truth_ecef, self.truth_llh))) > 1:
            raise ConfigError("give only one of --truth, --truth-ecef and --truth-llh")
        if self.truth_llh:
            object.__setattr__(self, "truth_ecef", llh_to_ecef_m(self.truth_llh))
            object.__setattr__(self, "truth_llh", None)
        if self.truth_ecef:
            check_station_position(self.truth_ecef, "--truth-ecef")
        if self.json and str(self.output) == "-":
            raise ConfigError("--json and `-o -` both want standard output; give -o a file")
        if not self.solves and len(self.rover) not in (1, 2):
            raise ConfigError(
                "give the rover's observations with --base or --corrections, or else one or two "
                "solution files"
            )

    @property
    def solves(self) -> bool:
        return bool(self.base or self.corrections)

    @property
    def inputs(self) -> tuple[Path, ...]:
        return *super().inputs, *filter(None, [self.truth, self.antex])

    @property
    def command(self) -> str:
        """A command line that repeats this run, whatever came from a config file."""
        return " ".join(self.command_parts())

    def command_parts(self, name: Callable[[Path], str] = str) -> list[str]:
        """One option to each, quoted for a shell. `name` spells the files."""
        parts = []
        for setting in sorted(settings_of(type(self)), key=lambda s: not s.option.positional):
            value = getattr(self, setting.name)
            if value == setting.default or setting.name == "json":
                continue
            if isinstance(value, bool):
                parts.append(setting.label if value else f"--no-{setting.label[2:]}")
            else:
                head = "dgps compare" if setting.option.positional else setting.label
                words = (
                    _word(each, name) for each in (value if isinstance(value, tuple) else [value])
                )
                parts.append(f"{head} {shlex.join(words)}")
        return parts


def _word(value: object, name: Callable[[Path], str]) -> str:
    if isinstance(value, GpsTime):
        return calendar(value).isoformat()
    return name(value) if isinstance(value, Path) else str(value)
