"""Finding a receiver: which serial port, at which baud rate, and whether it is a u-blox."""

import logging
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from importlib.resources import files
from pathlib import Path
from string import Template
from urllib.parse import quote

from serial.tools.list_ports import comports

from base_station.caster.settings import check_mountpoint_name
from dgps.errors import ConfigError, DgpsError
from dgps.files.output import atomic_output
from dgps.formats.stream import StreamDecoder
from dgps.gpstime import unix_to_gps_ns
from dgps.links.address import Link
from dgps.links.listen import listen

BAUDS = 115_200, 38_400, 9600, 460_800, 230_400, 57_600, 19_200, 921_600, 4800  # likeliest first
ENOUGH_BAUD = 115_200  # for raw measurements of all systems on two bands
LISTEN_S = 1.5  # a receiver speaks at least once a second
CONFIRM_S = 3.0
CONFIRM_UBLOX_S = 12.0  # its set-up may have to try each port
GOOD_FRAMES = 2  # an NMEA checksum passes one line of noise in 256
STABLE_NAMES = Path("/dev/serial/by-id")
HEADER_UART = Path("/dev/serial0")  # a Raspberry Pi's pins, whichever UART serves them

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Found:
    link: Link
    format: str
    lack: str | None  # why it gives no measurements

    @property
    def link_text(self) -> str:
        setup = "&setup=ublox" * self.link.setup_ublox
        return f"serial://{quote(self.link.device, safe='/:')}?baud={self.link.baud}{setup}"


def write_first_config(path: Path, name: str, ports: Sequence[Path], bauds: Sequence[int]) -> Found:
    """Find the receiver on these ports, or else on any, and write a base's config for it."""
    check_mountpoint_name(f"{name}_DGPS")
    if path.is_file():
        raise ConfigError(f"{path}: exists already; edit it, or name another with -o")
    found = find_receiver([str(port.absolute()) for port in ports] or serial_ports(), bauds)
    with atomic_output(path, mode=0o640) as file:  # it may come to hold passwords
        file.write(config_text(found.link_text, name).encode())
    return found


def config_text(link: str, name: str) -> str:
    template = Template(files("base_station").joinpath("template.yaml").read_text("utf-8"))
    return template.substitute(input=link, name=name)


def serial_ports() -> list[str]:
    """USB first, then a Pi's header, each by the name that survives replugging."""
    stable = {str(path.resolve()): str(path) for path in STABLE_NAMES.glob("*")}
    listed = sorted(comports(), key=lambda port: port.device)
    usb = [stable.get(port.device, port.device) for port in listed if port.vid is not None]
    # pyserial hides a Pi's mini UART, as it does every port of the platform's own.
    header = [str(HEADER_UART)] if HEADER_UART.exists() else []
    others = [port.device for port in listed if port.vid is None]
    return usb + header + [each for each in others if each != str(HEADER_UART.resolve())]


def find_receiver(devices: Sequence[str], bauds: Sequence[int] = BAUDS) -> Found:
    """The first that speaks. Nothing is written to a port before it has shown GNSS data."""
    faults = []
    for device in devices:
        log.info("listening on %s", device)
        try:
            return _identify(_find_baud(device, bauds))
        except DgpsError as error:
            faults.append(f"{device}: {str(error).partition(': ')[2]}")
    causes = "; ".join(faults) or "this machine has no serial port; is the receiver plugged in?"
    raise DgpsError(f"no receiver found: {causes}")


def _find_baud(device: str, bauds: Sequence[int]) -> Link:
    heard_bytes = 0
    for tries, baud in enumerate(bauds, 1):
        link, decoder = Link(scheme="serial", device=device, baud=baud), _decoder()
        heard_bytes += listen(link, LISTEN_S, partial(_is_recognised, decoder))
        if decoder.protocols.total() >= GOOD_FRAMES or decoder.epochs:
            return link
        if not heard_bytes and tries == 3:  # a wrong rate gives rubbish, not silence
            break
    if not heard_bytes:
        raise DgpsError(f"{link}: silent; check the cable and that the receiver's output is on")
    raise DgpsError(
        f"{link}: data comes, but at no usual baud rate is it a receiver's; give --baud, or stop "
        "any other program that reads this port"
    )


def _identify(link: Link) -> Found:
    """Try the u-blox set-up, as the base would. Other makes ignore it."""
    decoder, began_s = _decoder(), time.monotonic()

    def is_measured(data: bytes) -> bool:
        decoder.feed(data)
        # RTCM 3 from a u-blox lacks ephemerides, so that one needs the set-up.
        return decoder.epochs > 0 and decoder.format != "rtcm3"

    def is_another_make(_: str) -> bool:
        return time.monotonic() - began_s > CONFIRM_S and not decoder.protocols["ubx"]

    listen(
        replace(link, setup_ublox=True), CONFIRM_UBLOX_S, is_measured, should_stop=is_another_make
    )
    is_ublox = decoder.protocols["ubx"] > 0 and "RXM-RAW" not in decoder.counts.messages
    return Found(replace(link, setup_ublox=is_ublox), decoder.format or "", decoder.diagnosis())


def _is_recognised(decoder: StreamDecoder, data: bytes) -> bool:
    decoder.feed(data)
    return decoder.protocols.total() >= GOOD_FRAMES


def _decoder() -> StreamDecoder:
    return StreamDecoder(unix_to_gps_ns(time.time()))
