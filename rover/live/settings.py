"""What a live rover can be told, by flags or by its YAML file."""

from dataclasses import dataclass
from pathlib import Path

from dgps.errors import ConfigError
from dgps.geodesy import check_station_position
from dgps.links.address import Address, Link
from dgps.links.status import StatusSettings
from dgps.settings import option
from dgps.settings.shared import FixSettings


@dataclass(frozen=True, kw_only=True)
class RoverSettings(StatusSettings, FixSettings):
    """Solve live, from a receiver and a correction link; standalone without one.

    Each epoch is written as it is solved, and a restart adds to the earlier track.
    """

    input: Link = option(metavar="LINK", help="the receiver")
    corrections: tuple[Link, ...] = option(
        (), metavar="LINK", help="RTCM 2.3, RTCM 3 or state-space; later links stand in"
    )
    output: tuple[Path, ...] = option(
        (), short="-o", metavar="OUT", help=".csv, .pos, .nmea, .gpx or .geojson; repeatable"
    )
    nmea_listen: Address | None = option(
        None, metavar="HOST:PORT", help="serve NMEA here, for gpsd, QGIS and the like"
    )
    nmea: tuple[Link, ...] = option(
        (), metavar="LINK", help="send NMEA to this serial port or TCP server; repeatable"
    )
    geoid: Path | None = option(
        None, metavar="FILE", help="a GTX grid for altitudes (default: proj-data's EGM96)"
    )
    forward: Link | None = option(
        None, metavar="LINK", help="pass the corrections on to a receiver; may be --input itself"
    )
    wait: float = option(
        0.5, metavar="S", limits=(0, 10), help="the longest that an epoch waits for the base's"
    )

    def __post_init__(self) -> None:
        if self.base_ecef:
            check_station_position(self.base_ecef, "--base-ecef")
        if self.forward and not self.corrections:
            raise ConfigError("--forward: there is nothing to pass on; give --corrections too")
        sinks = [*self.nmea, *filter(None, [self.forward])]
        if any(link.is_ntrip for link in sinks):
            raise ConfigError("--nmea and --forward take a serial:// or tcp:// link, not a caster")
        if len({path.resolve() for path in self.output}) < len(self.output):
            raise ConfigError("--output: a file is named twice; keep one")
        links = [self.input, *self.corrections, *sinks[: len(sinks) - self.forwards_to_input]]
        ports = [_place(link) for link in links if link.is_serial]
        if len(set(ports)) < len(ports):
            raise ConfigError("a serial port is named twice; only --forward may share --input's")

    @property
    def forwards_to_input(self) -> bool:
        return self.forward is not None and _place(self.forward) == _place(self.input)


def _place(link: Link) -> object:
    return Path(link.device).resolve() if link.is_serial else (link.scheme, link.address)
