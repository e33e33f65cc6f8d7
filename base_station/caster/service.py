"""A caster that runs on its own."""

from base_station.caster.caster import Caster
from base_station.caster.settings import CasterSettings
from dgps.errors import ConfigError
from dgps.links.service import on_stop, the_reactor
from dgps.links.status import StatusServer

STATUS_PORT = 8100


class CasterService:
    def __init__(self, settings: CasterSettings) -> None:
        self._caster, self._status = Caster(the_reactor(), _checked(settings)), settings.status

    def start(self) -> None:
        on_stop(self._caster.stop)
        self._caster.start()
        StatusServer(self._status, STATUS_PORT, self._caster.status, self._caster.metrics)

    def reload(self, settings: CasterSettings) -> None:
        self._caster.reload(_checked(settings))


def _checked(settings: CasterSettings) -> CasterSettings:
    """An emptied file is a mistake, not an order to drop everyone."""
    if not (settings.mountpoints or settings.redis):
        raise ConfigError(
            "the caster has no mountpoints; give --config a file such as "
            "`mountpoints: {BASE: {source_password: CHOOSE-ONE, public: true}}`"
        )
    return settings
