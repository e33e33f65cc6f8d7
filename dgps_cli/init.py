"""`dgps init`."""

import logging
from dataclasses import dataclass
from pathlib import Path

from base_station.discovery import BAUDS, ENOUGH_BAUD, write_first_config
from base_station.settings import USUAL_CONFIG
from dgps.settings import option

log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Find the receiver's serial port and baud rate, and write a base's config."""

    port: tuple[Path, ...] = option((), metavar="DEVICE", help="look only here; repeatable")
    baud: tuple[int, ...] = option(
        (), metavar="N", limits=(50, 9_999_999), help="try only this rate; repeatable"
    )
    name: str = option("BASE", metavar="NAME", help="of the mountpoints")
    output: Path = option(USUAL_CONFIG, short="-o", metavar="FILE", help="the config to write")


def run(settings: Settings) -> None:
    found = write_first_config(
        settings.output, settings.name, settings.port, settings.baud or BAUDS
    )
    link = found.link
    log.info("found %s on %s at %d baud", found.format.upper(), link.device, link.baud)
    if found.lack:
        log.warning("%s", found.lack)
    if link.baud < ENOUGH_BAUD:
        log.warning("raw data may not fit that rate; set the receiver to %d or more", ENOUGH_BAUD)
    config = "" if settings.output == USUAL_CONFIG else f" --config {settings.output}"
    log.info("wrote %s; next: dgps base%s", settings.output, config)
