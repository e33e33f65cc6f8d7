"""What a caster can be told, by flags or by its YAML file."""

import re
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import unquote

from dgps.errors import ConfigError
from dgps.formats.ntrip.sourcetable import MOUNTPOINT
from dgps.links.address import LOOPBACK, NTRIP_PORT, Address, Link, Secret
from dgps.links.status import StatusSettings
from dgps.settings import option

NEAR = "NEAR"
REDIS_PORT = 6379

_REDIS_URL = re.compile(r"redis://(?:(?P<login>.*)@)?(?P<host>[^/@]+)(?:/(?P<database>\d{0,5}))?")


def check_mountpoint_name(name: str) -> str:
    if not MOUNTPOINT.fullmatch(name):
        raise ConfigError(
            f"{name[:100]!r} cannot name a mountpoint; use up to 100 letters, digits and . _ -"
        )
    return name


@dataclass(frozen=True, slots=True)
class Redis:
    address: Address
    database: int
    user: str
    password: Secret

    @classmethod
    def parse(cls, text: str) -> "Redis":
        """The URL, or `env:NAME` or `file:PATH` for one that holds a password."""
        url = _REDIS_URL.fullmatch(Secret.parse(text).value)
        if url is None:
            raise ConfigError("expected redis://[[USER]:PASSWORD@]HOST[:PORT][/DATABASE]")
        user, _, password = (url["login"] or "").rpartition(":")
        host = url["host"] if re.search(r":\d+\Z", url["host"]) else f"{url['host']}:{REDIS_PORT}"
        database = int(url["database"] or 0)
        return cls(Address.parse(host), database, unquote(user), Secret(unquote(password)))


@dataclass(frozen=True, kw_only=True)
class MountpointSettings:
    source_password: Secret | None = option(None, help="lets a base upload")
    relay: tuple[Link, ...] = option((), help="pull the stream from here; later links stand in")
    public: bool = option(False, help="anyone may read it")
    near: bool = option(True, help="NEAR may choose it")
    raw: bool = option(False, help="pass every byte on, and look for no frames")
    identifier: str = option("", help="for the sourcetable: the place")
    country: str = option("", help="for the sourcetable: three letters")

    def __post_init__(self) -> None:
        if self.source_password is not None and not self.source_password:
            raise ConfigError("source_password is empty; choose one")
        if self.source_password and self.relay:
            raise ConfigError("a mountpoint has one source: keep source_password or relay")


@dataclass(frozen=True, kw_only=True)
class Limits:
    """docs/caster.md says what happens at each."""

    header_bytes: int = option(8192, limits=(256, 65536))
    header_s: float = option(10.0, limits=(0.1, 300))
    connections: int = option(20_000, limits=(1, 10_000_000))
    connections_per_address: int | None = option(None, limits=(1, 10_000_000))
    failed_logins: int = option(20, limits=(1, 1000))
    source_bytes_per_s: int = option(250_000, limits=(100, 1e9))
    source_silence_s: float = option(30.0, limits=(0.5, 3600))
    backlog_bytes: int = option(256 << 10, limits=(1024, 1 << 30))
    backlog_s: float = option(30.0, limits=(0.5, 3600))


@dataclass(frozen=True, kw_only=True)
class CasterSettings(StatusSettings):
    """Run an NTRIP caster. Its mountpoints and limits are keys of the --config file."""

    config: Path | None = None
    listen: tuple[Address, ...] = option(
        (), metavar="HOST:PORT", help=f"where to serve NTRIP (default: {LOOPBACK}:{NTRIP_PORT})"
    )
    tls_listen: tuple[Address, ...] = option(
        (), metavar="HOST:PORT", help="where to serve NTRIP over TLS"
    )
    tls_certificate: Path | None = option(None, metavar="FILE", help="the chain, as PEM")
    tls_key: Path | None = option(
        None, metavar="FILE", help="its private key, unless the chain's file holds it"
    )
    users: Path | None = option(None, metavar="FILE", help="who may read; see `dgps user`")
    access_log: Path | None = option(
        None, metavar="FILE", help="append a line of JSON for each arrival, refusal and departure"
    )
    redis: Redis | None = option(None, metavar="URL", help="share streams with other casters")
    mountpoints: dict[str, MountpointSettings] = option({})
    limits: Limits = option(Limits())

    def __post_init__(self) -> None:
        if bool(self.tls_listen) != bool(self.tls_certificate or self.tls_key) or (
            self.tls_key and not self.tls_certificate
        ):
            raise ConfigError("TLS needs both tls_listen and tls_certificate")
        for name in self.mountpoints:
            check_mountpoint_name(name)

    @property
    def plain_addresses(self) -> tuple[Address, ...]:
        """Whoever asks for TLS alone gets no port without it."""
        return self.listen if self.listen or self.tls_listen else (Address(LOOPBACK, NTRIP_PORT),)
