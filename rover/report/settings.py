"""The options of `dgps compare`."""

import shlex
from dataclasses import dataclass
from pathlib import Path

from dgps.errors import ConfigError
from dgps.geodesy import check_station_position
from dgps.settings import option
from dgps.settings.fields import settings_of
from dgps.settings.shared import XYZ, Ecef
from rover.batch import BatchSettings


@dataclass(frozen=True, kw_only=True)
class CompareSettings(BatchSettings):
    """Solve a rover's file standalone and corrected, and report the accuracy of both.

    Without --base or --corrections, give two solution files: our CSV, RTKLIB's .pos or NMEA.
    """

    rover: tuple[Path, ...] = option(
        positional=True, metavar="FILE", help="the rover's observations, or two solution files"
    )
    truth_ecef: Ecef | None = option(
        None, metavar=XYZ, help="where the rover's antenna stood, in metres"
    )
    truth: Path | None = option(None, metavar="FILE", help="its true track: CSV, .pos or NMEA")
    output: Path | None = option(
        None, short="-o", metavar="REPORT.html", help="write the full report, as one file"
    )
    title: str = option("", metavar="TEXT", help="the report's heading")
    json: bool = option(False, help="print JSON in place of the table")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.truth and self.truth_ecef:
            raise ConfigError("give --truth or --truth-ecef, not both")
        if self.truth_ecef:
            check_station_position(self.truth_ecef, "--truth-ecef")
        if self.json and str(self.output) == "-":
            raise ConfigError("--json and `-o -` both want standard output; give -o a file")
        if not self.solves and len(self.rover) != 2:
            raise ConfigError(
                "give the rover's observations with --base or --corrections, or two solution files"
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
        return " ".join(self.command_parts)

    @property
    def command_parts(self) -> list[str]:
        """One option to each, quoted for a shell."""
        parts = []
        for setting in sorted(settings_of(type(self)), key=lambda s: not s.option.positional):
            value = getattr(self, setting.name)
            if value == setting.default or setting.name == "json":
                continue
            if isinstance(value, bool):
                parts.append(setting.label if value else f"--no-{setting.label[2:]}")
            else:
                head = "dgps compare" if setting.option.positional else setting.label
                words = map(str, value if isinstance(value, tuple) else [value])
                parts.append(f"{head} {shlex.join(words)}")
        return parts
