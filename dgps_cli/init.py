"""`dgps init`."""

import logging
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path
from string import Template

from base_station.caster.settings import check_mountpoint_name
from base_station.discovery import BAUDS, find_receiver, serial_ports
from base_station.settings import USUAL_CONFIG
from dgps.errors import ConfigError
from dgps.files.output import atomic_output
from dgps.settings import option

ENOUGH_BAUD = 115_200  # for raw measurements of all systems on two bands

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
    check_mountpoint_name(f"{settings.name}_DGPS")
    if settings.output.is_file():
        raise ConfigError(f"{settings.output}: exists already; edit it, or name another with -o")
    devices = [str(port.absolute()) for port in settings.port] or serial_ports()
    found = find_receiver(devices, settings.baud or BAUDS)
    with atomic_output(settings.output, mode=0o640) as file:  # it may come to hold passwords
        file.write(config_text(found.link_text, settings.name).encode())

    link = found.link
    log.info("found %s on %s at %d baud", found.format.upper(), link.device, link.baud)
    if found.lack:
        log.warning("%s", found.lack)
    if link.baud < ENOUGH_BAUD:
        log.warning("raw data may not fit that rate; set the receiver to %d or more", ENOUGH_BAUD)
    config = "" if settings.output == USUAL_CONFIG else f" --config {settings.output}"
    log.info("wrote %s; next: dgps base%s", settings.output, config)


def config_text(link: str, name: str) -> str:
    template = Template(files("base_station").joinpath("template.yaml").read_text("utf-8"))
    return template.substitute(input=link, name=name)
