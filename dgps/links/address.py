"""Addresses, links and passwords as users type them.

No message here quotes a link: a mistyped one may hold its password anywhere.
"""

import os
import re
from dataclasses import dataclass, field
from ipaddress import IPv6Address
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from dgps.errors import ConfigError
from dgps.text_files import read_text

LOOPBACK = "127.0.0.1"
NTRIP_PORT = 2101
NTRIP_TLS_PORT = 443
DEFAULT_BAUD = 115_200
MAX_SECRET_FILE_BYTES = 1 << 20
MAKES = "ublox", "unicore", "septentrio"  # that `setup` knows
RATES_HZ = 1, 2, 5, 10, 20  # that all of them know

_FORMS = (
    "serial:///dev/ttyACM0?baud=115200, tcp://HOST:PORT, udp://HOST:PORT or "
    "ntrip[s]://[USER:PASSWORD@]HOST:PORT/MOUNT"
)
_NTRIP_OPTIONS = ("version", "password_env", "password_file")
_OPTIONS = {
    "serial": ("baud", "setup", "rate"),
    "tcp": ("setup", "rate"),
    "udp": (),
    "ntrip": _NTRIP_OPTIONS,
    "ntrips": (*_NTRIP_OPTIONS, "ca"),
}
_HOST_AND_PORT = re.compile(r"(?:\[(?P<ipv6>[^]]+)\]|(?P<name>[\w.-]*))(?::(?P<port>[0-9]{1,5}))?")


@dataclass(frozen=True, slots=True)
class Address:
    host: str
    port: int

    @classmethod
    def parse(cls, text: str) -> "Address":
        """`HOST:PORT`, `[IPv6]:PORT`, or a bare port, which means loopback."""
        text = text.strip()
        host, port = _host_and_port(f":{text}" if text.isdecimal() else text)
        if port is None:
            raise ConfigError("expected HOST:PORT, such as 127.0.0.1:2101 or [::1]:2101")
        return cls(host or LOOPBACK, port)

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


@dataclass(frozen=True, slots=True)
class Secret:
    """A password that printing does not reveal. Read it from `value`."""

    value: str = field(default="", repr=False)

    @classmethod
    def parse(cls, text: str) -> "Secret":
        """`env:NAME`, `file:PATH`, or the password itself; `text:` before it ends any doubt."""
        kind, colon, rest = text.partition(":")
        if colon and kind == "env":
            value = os.environ.get(rest.strip(), "")
            if not value:
                raise ConfigError(f"the environment variable {rest.strip()} holds no password")
            return cls(value)
        if colon and kind == "file":
            return cls(_read_password(Path(rest.strip()).expanduser()))
        return cls(rest if colon and kind == "text" else text)

    def __bool__(self) -> bool:
        return bool(self.value)

    def __str__(self) -> str:
        return "***"


@dataclass(frozen=True, slots=True, kw_only=True, repr=False)
class Link:
    """Where a stream comes from or goes to. Its text form leaves out the login and options."""

    scheme: str  # serial, tcp, udp, ntrip or ntrips
    address: Address = Address(LOOPBACK, 0)
    device: str = ""
    baud: int = DEFAULT_BAUD
    setup: str = ""  # the make of a receiver whose raw output is switched on as the link opens
    setup_ublox: bool = False  # the same as setup="ublox"
    rate_hz: int | None = None  # that the set-up asks for
    mountpoint: str = ""
    user: str = ""
    password: Secret = Secret()
    version: int | None = None  # of NTRIP; None takes what the caster speaks
    ca_file: Path | None = None  # trusted in place of the system's authorities

    @classmethod
    def parse(cls, text: str, *, whole_caster: bool = False) -> "Link":
        """With `whole_caster`, an NTRIP link need not name a mountpoint."""
        scheme, found, rest = text.strip().partition("://")
        scheme = scheme.lower()
        if not found or scheme not in _OPTIONS:
            raise ConfigError(f"expected a link: {_FORMS}")
        # The last @ ends the login: a user name may be an e-mail address, a password anything.
        login, _, rest = rest.rpartition("@") if scheme.startswith("ntrip") else ("", "", rest)
        place, _, query = rest.partition("?")
        options = _options(scheme, query)
        if scheme == "serial":
            return _serial_link(place, options)
        if scheme == "tcp":
            return cls(
                scheme=scheme, address=_remote(place.removesuffix("/"), None), **_setup(options)
            )
        if scheme == "udp":
            return cls(scheme=scheme, address=_remote(place.removesuffix("/"), None))
        link = _ntrip_link(scheme, login, place, options)
        if not (link.mountpoint or whole_caster):
            raise ConfigError(
                f"the link names no mountpoint; expected {scheme}://HOST:PORT/MOUNT, "
                f"which `dgps inspect {scheme}://HOST:PORT` lists"
            )
        return link

    @property
    def make(self) -> str:
        """Of the receiver to set up; empty for none."""
        return "ublox" if self.setup_ublox else self.setup

    @property
    def is_dialled(self) -> bool:
        """Whether opening it calls on another machine."""
        return self.scheme == "tcp" or self.is_ntrip

    @property
    def is_serial(self) -> bool:
        return self.scheme == "serial"

    @property
    def is_ntrip(self) -> bool:
        return self.scheme in ("ntrip", "ntrips")

    def __str__(self) -> str:
        if self.is_serial:
            return f"serial://{self.device}?baud={self.baud}"
        return f"{self.scheme}://{self.address}" + f"/{self.mountpoint}" * self.is_ntrip

    def __repr__(self) -> str:
        return f"<Link {self}>"


def is_link(text: str) -> bool:
    """Whether the user meant a link, even a faulty one, and not a file."""
    return re.match(r"\s*[A-Za-z][A-Za-z0-9+]+://", text) is not None


class Source:
    """The type of an option that takes a file or a link. Its value is a `Path` or a `Link`."""

    @staticmethod
    def parse(text: str) -> Link | Path:
        return Link.parse(text) if is_link(text) else Path(text).expanduser()


def _host_and_port(text: str) -> tuple[str, int | None]:
    match = _HOST_AND_PORT.fullmatch(text)
    try:
        if match is None or int(match["port"] or 0) > 65535:
            raise ValueError
        if match["ipv6"]:
            IPv6Address(match["ipv6"])
        host = match["ipv6"] or match["name"].encode("idna").decode()
    except ValueError:
        raise ConfigError(
            "expected HOST:PORT with a port up to 65535; an IPv6 host goes in brackets: [::1]:2101"
        ) from None
    return host, int(match["port"]) if match["port"] else None


def _remote(text: str, default_port: int | None) -> Address:
    host, port = _host_and_port(text)
    port = default_port if port is None else port
    if not host or not port:
        raise ConfigError(f"the link lacks its host or port; expected {_FORMS}")
    return Address(host, port)


def _options(scheme: str, query: str) -> dict[str, str]:
    options = {}
    for pair in filter(None, query.split("&")):
        key, _, value = pair.partition("=")
        if key not in _OPTIONS[scheme] or key in options or not value:
            known = ", ".join(_OPTIONS[scheme]) or "none"
            raise ConfigError(
                f"the link has an unknown, empty or repeated option; {scheme}:// takes: {known}"
            )
        options[key] = unquote(value)
    return options


def _serial_link(device: str, options: dict[str, str]) -> Link:
    baud = options.get("baud", str(DEFAULT_BAUD))
    if not device.startswith("/"):
        raise ConfigError("a serial link has three slashes: serial:///dev/ttyACM0?baud=115200")
    if not re.fullmatch(r"[1-9][0-9]{1,6}", baud):
        raise ConfigError("the link's baud must be a whole number, such as 115200")
    return Link(scheme="serial", device=unquote(device), baud=int(baud), **_setup(options))


def _setup(options: dict[str, str]) -> dict[str, Any]:
    make = options.get("setup", "").lower().replace("-", "")
    rate = options.get("rate", "").lower().removesuffix("hz").strip()
    if "setup" in options and make not in MAKES:
        raise ConfigError("the receiver set-ups are setup=ublox, unicore and septentrio")
    if "rate" in options and not (make and rate in map(str, RATES_HZ)):
        raise ConfigError("rate goes with setup, and is 1, 2, 5, 10 or 20 Hz: ?setup=ublox&rate=5")
    return {"setup": make, "setup_ublox": make == "ublox", "rate_hz": int(rate) if rate else None}


def _ntrip_link(scheme: str, login: str, place: str, options: dict[str, str]) -> Link:
    host, _, path = place.partition("/")
    address = _remote(host, NTRIP_TLS_PORT if scheme == "ntrips" else NTRIP_PORT)
    mountpoint = unquote(path).strip("/")
    if not mountpoint.isprintable():
        raise ConfigError("the link's mountpoint holds a control character")
    if options.get("version", "1") not in ("1", "2"):
        raise ConfigError("the link's NTRIP version must be 1 or 2")
    user, _, typed = login.partition(":")
    passwords = [Secret(unquote(typed, errors="surrogateescape"))] if typed else []
    for kind in ("env", "file"):
        if name := options.get(f"password_{kind}"):
            passwords.append(Secret.parse(f"{kind}:{name}"))
    if len(passwords) > 1:
        raise ConfigError("the link gives its password in two ways; keep one")
    if passwords and re.search(r"[\r\n]", passwords[0].value):
        raise ConfigError("the link's password holds a line break")
    ca_file = Path(options["ca"]).expanduser() if "ca" in options else None
    if ca_file and not ca_file.is_file():
        raise ConfigError(f"{ca_file}: no such certificate file")
    return Link(
        scheme=scheme,
        address=address,
        mountpoint=mountpoint,
        user=unquote(user, errors="surrogateescape"),
        password=passwords[0] if passwords else Secret(),
        version=int(options["version"]) if "version" in options else None,
        ca_file=ca_file,
    )


def _read_password(path: Path) -> str:
    try:
        password = read_text(path, MAX_SECRET_FILE_BYTES).strip("\n")
    except OSError as error:
        raise ConfigError(f"{path}: cannot read the password: {error.strerror}") from None
    if not password or "\n" in password:
        raise ConfigError(f"{path}: expected one line that holds the password")
    return password
