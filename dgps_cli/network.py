"""`dgps network`."""

import sys

from base_station.network.service import NetworkService
from base_station.network.service import ServiceSettings as Settings
from dgps.links.service import run_service
from dgps.settings.command_line import parse_arguments


def run(settings: Settings) -> None:
    service = NetworkService(settings)
    run_service(
        service.start,
        lambda: service.reload(parse_arguments(Settings, "dgps network", sys.argv[2:])),
    )
