"""`dgps caster`."""

import sys

from base_station.caster import CasterSettings as Settings
from base_station.caster.service import CasterService
from dgps.links.service import run_service
from dgps.settings.command_line import parse_arguments


def run(settings: Settings) -> None:
    service = CasterService(settings)
    run_service(
        service.start,
        lambda: service.reload(parse_arguments(Settings, "dgps caster", sys.argv[2:])),
    )
