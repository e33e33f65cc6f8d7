"""`dgps replay`."""

import time
from dataclasses import dataclass
from pathlib import Path

from dgps.errors import ConfigError
from dgps.files.replay_source import open_playbacks
from dgps.gpstime import unix_to_gps_ns
from dgps.links.address import Address
from dgps.links.replay import Replay
from dgps.links.service import run_service, stop_service
from dgps.settings import option
from dgps.settings.shared import DateSettings
from dgps.settings.window import WindowSettings


@dataclass(frozen=True, kw_only=True)
class Settings(WindowSettings, DateSettings):
    """Play recordings in step, as live receivers: raw logs byte for byte, RINEX as RTCM 3."""

    files: tuple[Path, ...] = option(positional=True, metavar="FILE", help="one for each receiver")
    listen: tuple[Address, ...] = option(metavar="HOST:PORT", help="one address for each file")
    speed: float = option(1.0, metavar="N", limits=(0.01, 1e6), help="times real speed")
    nav: tuple[Path, ...] = option((), metavar="FILE", help="ephemerides to send along with RINEX")
    wait: bool = option(True, help="start only when every address has a client")

    def __post_init__(self) -> None:
        if not self.files or len(self.files) != len(self.listen):
            raise ConfigError(
                f"give one --listen address for each file; found {len(self.listen)} for "
                f"{len(self.files)}"
            )


def run(settings: Settings) -> None:
    near_ns = settings.near_ns or unix_to_gps_ns(time.time())
    playbacks = open_playbacks(settings.files, settings.nav, near_ns, settings.window)
    run_service(
        lambda: Replay(
            playbacks, settings.listen, stop_service, speed=settings.speed, wait=settings.wait
        )
    )
