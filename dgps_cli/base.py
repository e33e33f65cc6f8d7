"""`dgps base`."""

import sys

from base_station.service import BaseStation
from base_station.settings import USUAL_CONFIG
from base_station.settings import BaseSettings as Settings
from dgps.links.service import run_service
from dgps.settings.command_line import parse_arguments
from dgps.terminal import printable


def run(settings: Settings) -> None:
    arguments = sys.argv[2:]

    def read_settings() -> Settings:
        return parse_arguments(Settings, "dgps base", arguments)

    if not (settings.input or settings.config) and USUAL_CONFIG.exists():
        arguments = ["--config", str(USUAL_CONFIG), *arguments]
        settings = read_settings()
    station = BaseStation(settings)
    if settings.check:
        station.check()
        print("The settings are sound:", *map(printable, station.describe()), sep="\n  ")
    else:
        run_service(station.start, lambda: station.reload(read_settings))
