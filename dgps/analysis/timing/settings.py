"""The options of `dgps timetransfer`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dgps.geodesy import check_station_position
from dgps.settings import option
from dgps.settings.shared import XYZ, Ecef, SkySettings
from dgps.settings.window import WindowSettings

_RESULTS = ".csv", ".png", ".svg", ".pdf"


@dataclass(frozen=True)
class Side:
    """What the user has said of one of the two receivers."""

    letter: str
    paths: tuple[Path, ...]
    ecef_m: Ecef | None
    receiver_ns: float
    cable_ns: float
    reference_ns: float
    cggtts: Path | None

    @property
    def name(self) -> str:
        return str(self.paths[0]) + ", …" * (len(self.paths) > 1)

    @property
    def delay_ns(self) -> float:
        """CGGTTS 2E: INT DLY + CAB DLY − REF DLY."""
        return self.receiver_ns + self.cable_ns - self.reference_ns


def _delay(help: str) -> Any:
    return option(0.0, metavar="NS", limits=(-1e6, 1e6), help=help)


@dataclass(frozen=True, kw_only=True)
class TransferSettings(WindowSettings, SkySettings):
    a: Path = option(
        positional=True, metavar="A", help="observations, or CGGTTS 01 or 2E; a file or a folder"
    )
    b: Path = option(positional=True, metavar="B", help="the same for the other receiver")
    also_a: tuple[Path, ...] = option((), metavar="FILE", help="more files of A, such as more days")
    also_b: tuple[Path, ...] = option((), metavar="FILE", help="more files of B")
    ecef_a: Ecef | None = option(None, metavar=XYZ, help="A's antenna; else from its header")
    ecef_b: Ecef | None = option(None, metavar=XYZ, help="B's antenna; else from its header")
    receiver_delay_a: float = _delay("inside A's receiver and antenna, for the signals in use")
    receiver_delay_b: float = _delay("the same for B")
    cable_delay_a: float = _delay("of A's antenna cable")
    cable_delay_b: float = _delay("the same for B")
    reference_delay_a: float = _delay("from A's clock to its receiver")
    reference_delay_b: float = _delay("the same for B")
    single_frequency: bool = option(False, help="use the first band only")
    signal: str = option("", metavar="FRC", help="the signal to take from CGGTTS, such as L1C")
    cggtts_a: Path | None = option(None, metavar="OUT", help="write A's tracks as CGGTTS 2E")
    cggtts_b: Path | None = option(None, metavar="OUT", help="write B's tracks as CGGTTS 2E")

    def __post_init__(self) -> None:
        for side in self.sides:
            if side.ecef_m:
                check_station_position(side.ecef_m, f"--ecef-{side.letter}")

    @property
    def sides(self) -> tuple[Side, Side]:
        return self._side("a"), self._side("b")

    @property
    def inputs(self) -> tuple[Path | None, ...]:
        """What no output may replace. A folder may hold the results of an earlier run."""
        named = self.a, self.b, *self.also_a, *self.also_b
        within = (each for path in named for each in path.rglob("*") if each.suffix not in _RESULTS)
        return *named, *within, *self.nav, *self.sp3, self.antex

    def _side(self, letter: str) -> Side:
        names = "ecef", "receiver_delay", "cable_delay", "reference_delay", "cggtts"
        paths = getattr(self, letter), *getattr(self, f"also_{letter}")
        return Side(letter, paths, *(getattr(self, f"{name}_{letter}") for name in names))
