"""`dgps caster`."""

import sys

from base_station.caster import Caster
from base_station.caster import CasterSettings as Settings
from dgps.errors import ConfigError
from dgps.links.service import on_stop, run_service, the_reactor
from dgps.links.status import StatusServer
from dgps.settings.command_line import parse_arguments

STATUS_PORT = 8100


def run(settings: Settings) -> None:
    caster = Caster(the_reactor(), _checked(settings))

    def start() -> None:
        on_stop(caster.stop)
        caster.start()
        StatusServer(settings.status, STATUS_PORT, caster.status, caster.metrics)

    def reload() -> None:
        caster.reload(_checked(parse_arguments(Settings, "dgps caster", sys.argv[2:])))

    run_service(start, reload)


def _checked(settings: Settings) -> Settings:
    """An emptied file is a mistake, not an order to drop everyone."""
    if not (settings.mountpoints or settings.redis):
        raise ConfigError(
            "the caster has no mountpoints; give --config a file such as "
            "`mountpoints: {BASE: {source_password: CHOOSE-ONE, public: true}}`"
        )
    return settings
