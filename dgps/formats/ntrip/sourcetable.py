"""The sourcetable: a caster's list of its streams, one `STR` record a line."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass

from dgps.terminal import printable

END = b"ENDSOURCETABLE\r\n"
MOUNTPOINT = re.compile(r"[A-Za-z0-9_-][A-Za-z0-9._-]{0,99}")

_FIELDS = 19
_QUOTED_SEMICOLON = '";"'


@dataclass(frozen=True, slots=True)
class Stream:
    """One `STR` record, with its fields in their order on the line."""

    mountpoint: str
    identifier: str = ""
    format: str = ""
    details: str = ""  # message numbers, each with its period in seconds: 1005(10),1077(1)
    carrier: int = 0  # 0 none, 1 one band, 2 more
    systems: str = ""
    network: str = ""
    country: str = ""
    lat_deg: float = 0.0
    lon_deg: float = 0.0
    needs_gga: bool = False
    network_solution: bool = False
    generator: str = ""
    compression: str = "none"
    authentication: str = "N"  # N none, B basic, D digest
    fee: bool = False
    bits_per_s: int = 0
    misc: str = ""


def format_stream(stream: Stream) -> str:
    fields = (
        "STR",
        stream.mountpoint,
        stream.identifier,
        stream.format,
        stream.details,
        stream.carrier,
        stream.systems,
        stream.network,
        stream.country,
        f"{stream.lat_deg:.2f}",
        f"{stream.lon_deg:.2f}",
        int(stream.needs_gga),
        int(stream.network_solution),
        stream.generator,
        stream.compression,
        stream.authentication,
        "Y" if stream.fee else "N",
        stream.bits_per_s,
        stream.misc,
    )
    # The standard lets a field quote its semicolons, but most clients split at every one.
    return ";".join(printable(str(field)).replace(";", ",") for field in fields)


def parse_stream(line: str) -> Stream:
    """A `STR` line. Fields that are missing or unreadable take their defaults."""
    pieces = line.replace("\0", "").replace(_QUOTED_SEMICOLON, "\0").split(";", _FIELDS - 1)
    field = [piece.replace("\0", ";").strip() for piece in pieces] + [""] * _FIELDS
    lon_deg = _number(field[10])
    return Stream(
        mountpoint=field[1],
        identifier=field[2],
        format=field[3],
        details=field[4],
        carrier=int(_number(field[5])),
        systems=field[6],
        network=field[7],
        country=field[8],
        lat_deg=_number(field[9]),
        lon_deg=lon_deg - 360 if lon_deg > 180 else lon_deg,
        needs_gga=field[11] == "1",
        network_solution=field[12] == "1",
        generator=field[13],
        compression=field[14] or "none",
        authentication=field[15] or "N",
        fee=field[16] == "Y",
        bits_per_s=int(_number(field[17])),
        misc=field[18],
    )


def format_table(streams: Iterable[Stream]) -> bytes:
    return b"".join(format_stream(stream).encode() + b"\r\n" for stream in streams) + END


def parse_table(body: bytes) -> list[Stream]:
    """The streams of a table, in UTF-8 or Latin-1. Other lines, headers too, are passed over."""
    return [parse_stream(decode(line)) for line in body.splitlines() if line.startswith(b"STR;")]


def decode(text: bytes) -> str:
    """NTRIP names no character set: old devices send Latin-1, new ones UTF-8."""
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("latin-1")


def _number(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        return 0.0
    return value if math.isfinite(value) else 0.0
