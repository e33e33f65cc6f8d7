"""What a live rover can be told, by flags or by its YAML file."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from dgps.errors import ConfigError
from dgps.files.output import refuse_repeats
from dgps.geodesy import check_station_position
from dgps.links.address import Address, Link, is_link
from dgps.links.status import StatusSettings
from dgps.settings import option
from dgps.settings.coordinates import Llh, parse_llh
from dgps.settings.shared import LLH, FixSettings, MapSettings
from rover.points.files import points_paths

if TYPE_CHECKING:
    _NavSource = Path  # all that is left in `nav` once the settings are made
else:

    class _NavSource:
        @staticmethod
        def parse_in(text, folder):
            if is_link(text):
                return Link.parse(text)
            return (folder or Path()) / Path(text).expanduser()


@dataclass(frozen=True, kw_only=True)
class RoverSettings(StatusSettings, MapSettings, FixSettings):
    """Solve live, from a receiver and a correction link; standalone without one.

    Each epoch is written as it is solved, and a restart adds to the earlier track.
    """

    input: Link = option(metavar="LINK", help="the receiver")
    corrections: tuple[Link, ...] = option(
        (), metavar="LINK", help="RTCM 2.3, RTCM 3 or state-space; later links stand in"
    )
    nav: tuple[_NavSource, ...] = option(
        (), metavar="FILE|LINK", help="broadcast ephemerides; repeatable"
    )
    nav_links: tuple[Link, ...] = field(default=(), init=False)
    gga: Llh | None = option(
        None, metavar=LLH, position=parse_llh, help="tell the caster this position, not the fix"
    )
    output: tuple[Path, ...] = option(
        (), short="-o", metavar="OUT", help=".csv, .pos, .nmea, .gpx, .kml or .geojson; repeatable"
    )
    nmea_listen: Address | None = option(
        None, metavar="HOST:PORT", help="serve NMEA here, for gpsd, QGIS and the like"
    )
    nmea: tuple[Link, ...] = option(
        (), metavar="LINK", help="send NMEA to this serial, TCP or UDP link; repeatable"
    )
    forward: Link | None = option(
        None, metavar="LINK", help="pass the corrections on to a receiver; may be --input itself"
    )
    receiver_fix: bool = option(
        True, help="with --forward, pass on the receiver's own fix where it is no worse than ours"
    )
    points: Path | None = option(
        None, metavar="FILE", help="keep marked points in this .csv, and in a .geojson beside it"
    )
    raw_log: Path | None = option(
        None, metavar="FOLDER", help="keep the bytes of receiver and corrections here"
    )
    raw_log_days: float = option(30.0, metavar="N", limits=(0.01, 36_500), help="for this long")
    raw_log_mb: float = option(2000.0, metavar="N", limits=(0.01, 1e9), help="and in this space")
    wait: float = option(
        0.5, metavar="S", limits=(0, 10), help="the longest that an epoch waits for the base's"
    )

    def __post_init__(self) -> None:
        """From here on `nav` holds the files only."""
        super().__post_init__()
        nav: tuple[object, ...] = self.nav
        object.__setattr__(self, "nav", tuple(each for each in nav if not isinstance(each, Link)))
        object.__setattr__(self, "nav_links", tuple(each for each in nav if isinstance(each, Link)))
        if self.gga and not any(link.is_ntrip for link in (*self.corrections, *self.nav_links)):
            raise ConfigError("--gga: only a caster is told a position; give an ntrip:// link")
        if self.base_ecef:
            check_station_position(self.base_ecef, "--base-ecef")
        if self.forward and not self.corrections:
            raise ConfigError("--forward: there is nothing to pass on; give --corrections too")
        sinks = [*self.nmea, *filter(None, [self.forward])]
        if any(link.is_ntrip for link in sinks):
            raise ConfigError("--nmea and --forward take a serial, tcp or udp link, not a caster")
        refuse_repeats(self.output)
        kept = {path.resolve() for path in points_paths(self.points)} if self.points else set()
        if both := [path for path in self.output if path.resolve() in kept]:
            raise ConfigError(f"{both[0]}: --points writes there too; choose another name")
        links = [self.input, *self.corrections, *self.nav_links]
        links += sinks[: len(sinks) - self.forwards_to_input]
        ports = [_place(link) for link in links if link.is_serial]
        if len(set(ports)) < len(ports):
            raise ConfigError("a serial port is named twice; only --forward may share --input's")

    @property
    def takes_receiver_fix(self) -> bool:
        return self.forward is not None and self.receiver_fix

    @property
    def forwards_to_input(self) -> bool:
        return self.forward is not None and _place(self.forward) == _place(self.input)


def _place(link: Link) -> object:
    return Path(link.device).resolve() if link.is_serial else (link.scheme, link.address)
