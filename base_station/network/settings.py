"""The network file, which serves `dgps network` and `dgps solve --network` alike."""

from dataclasses import dataclass, replace
from pathlib import Path

from dgps.errors import ConfigError
from dgps.estimation.options import Options
from dgps.geodesy import check_station_position
from dgps.links.address import Link
from dgps.settings import option
from dgps.settings.shared import Ecef, SkySettings

MAX_STATIONS = 1000


@dataclass(frozen=True)
class Input:
    """A link, or else a file's name as it was typed."""

    link: Link | None
    name: str

    @classmethod
    def parse(cls, text: str) -> "Input":
        return cls(Link.parse(text), "") if "://" in text else cls(None, text)

    def path(self, network_file: Path) -> Path:
        return network_file.parent / Path(self.name).expanduser()


@dataclass(frozen=True, kw_only=True)
class StationSettings:
    input: tuple[Input, ...] = option(help="files that act as one; live, a link and its stand-ins")
    ecef: Ecef | None = option(None, help="the antenna, in metres; else from its stream or header")

    def __post_init__(self) -> None:
        if not self.input:
            raise ConfigError("input is empty; name a file or a link")
        if self.ecef:
            check_station_position(self.ecef, "ecef")


@dataclass(frozen=True, kw_only=True)
class NetworkSettings(SkySettings):
    """The keys that count on files too. `service.ServiceSettings` adds those of the caster."""

    stations: dict[str, StationSettings] = option({})
    interval: float = option(
        1.0, metavar="S", limits=(0.1, 300), help="use the epochs at multiples of this"
    )
    station_id: int = option(0, metavar="N", limits=(0, 1023), help="of the virtual stations")
    integrity: bool = option(True, help="leave out a station whose own fix is far from its `ecef`")

    def options(self) -> Options:
        return replace(super().options(), integrity=self.integrity)

    def __post_init__(self) -> None:
        if not self.stations:
            raise ConfigError(
                "no station is named; the network file needs `stations:` and below it lines "
                "such as `DELF: {input: FILE or LINK, ecef: [X, Y, Z]}`"
            )
        if len(self.stations) > MAX_STATIONS:
            raise ConfigError(f"{len(self.stations)} stations; one master takes {MAX_STATIONS}")
        if self.sp3:
            raise ConfigError("sp3: a network's corrections refer to broadcast orbits; give nav")
