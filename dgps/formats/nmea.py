"""NMEA 0183 sentences, and GGA both ways: it is how a rover tells a caster where it is."""

import math
import re
from dataclasses import dataclass
from functools import reduce
from operator import xor

MAX_SENTENCE_BYTES = 256  # the standard says 82, but precise positions do not fit in that

_SENTENCE = re.compile(rb"\$([\x20-\x23\x25-\x29\x2b-\x7e]+)\*([0-9A-Fa-f]{2})\s*\Z")
_ANGLE = re.compile(r"(\d{1,3})([0-5]\d(?:\.\d*)?)")
_TIME = re.compile(r"([01]\d|2[0-3])([0-5]\d)([0-6]\d(?:\.\d*)?)")
_STEPS_PER_MINUTE = 10**7  # 0.2 mm


@dataclass(frozen=True, slots=True, kw_only=True)
class Gga:
    """A fix. NaN means that the field is empty."""

    lat_deg: float
    lon_deg: float
    height_m: float = 0.0  # ellipsoidal: the sentence's altitude plus its separation
    separation_m: float = 0.0  # of the geoid above the ellipsoid
    utc_s: float = math.nan  # since midnight
    quality: int = 1  # 0 none, 1 standalone, 2 DGPS, 4 RTK fixed, 5 RTK float
    satellites: int = 0
    hdop: float = math.nan
    age_s: float = math.nan
    station_id: int | None = None


def sentence(*fields: object) -> bytes:
    """The first field is the talker and type, such as `GPGGA`."""
    body = ",".join(map(str, fields)).encode("ascii")
    return b"$%b*%02X\r\n" % (body, reduce(xor, body))


def parse_sentence(line: bytes) -> list[str] | None:
    """The fields of the sentence that ends this line, if its checksum is good."""
    match = _SENTENCE.search(line.rstrip()[-MAX_SENTENCE_BYTES:])
    if match is None or reduce(xor, match[1]) != int(match[2], 16):
        return None
    return match[1].decode().split(",")


def format_gga(fix: Gga, talker: str = "GP") -> bytes:
    """Some casters take only the `GP` talker."""
    return sentence(
        f"{talker}GGA",
        time_field(fix.utc_s),
        *position_fields(fix.lat_deg, fix.lon_deg),
        fix.quality,
        f"{fix.satellites:02d}",
        number_field(fix.hdop, 2),
        number_field(fix.height_m - round(fix.separation_m, 3), 3),
        "M",
        number_field(fix.separation_m, 3),
        "M",
        number_field(fix.age_s, 1),
        "" if fix.station_id is None else f"{fix.station_id:04d}",
    )


def parse_gga(line: bytes) -> Gga | None:
    """The fix in a GGA of any talker. None for another sentence, a bad one, or no position."""
    fields = parse_sentence(line)
    if fields is None or fields[0][2:] != "GGA":
        return None
    fields += [""] * 15
    lat_deg = _angle_deg(fields[2], fields[3], ("N", "S"))
    lon_deg = _angle_deg(fields[4], fields[5], ("E", "W"))
    quality = int(parse_number(fields[6], 0))
    # Some receivers without a fix send zeros in place of empty fields.
    if not (abs(lat_deg) <= 90 and abs(lon_deg) <= 180) or lat_deg == lon_deg == quality == 0:
        return None
    separation_m = parse_number(fields[11], 0)
    return Gga(
        lat_deg=lat_deg,
        lon_deg=lon_deg,
        height_m=parse_number(fields[9], 0) + separation_m,
        separation_m=separation_m,
        utc_s=parse_time_s(fields[1]),
        quality=quality,
        satellites=int(parse_number(fields[7], 0)),
        hdop=parse_number(fields[8]),
        age_s=parse_number(fields[13]),
        station_id=int(fields[14]) if fields[14].isdecimal() else None,
    )


def number_field(value: float, decimals: int) -> str:
    return f"{value:z.{decimals}f}" if math.isfinite(value) else ""


def time_field(utc_s: float) -> str:
    """`hhmmss.ss`. Rounding comes before splitting, so that 60 seconds never appears."""
    if math.isnan(utc_s):
        return ""
    minutes, hundredths = divmod(round(utc_s * 100) % 8_640_000, 6000)
    return f"{minutes // 60:02d}{minutes % 60:02d}{hundredths / 100:05.2f}"


def parse_time_s(field: str) -> float:
    match = _TIME.fullmatch(field)
    return int(match[1]) * 3600 + int(match[2]) * 60 + float(match[3]) if match else math.nan


def position_fields(lat_deg: float, lon_deg: float) -> tuple[str, str, str, str]:
    if math.isnan(lat_deg + lon_deg):
        return "", "", "", ""
    north, east = "S" if lat_deg < 0 else "N", "W" if lon_deg < 0 else "E"
    return _angle_field(lat_deg, 2), north, _angle_field(lon_deg, 3), east


def _angle_field(angle_deg: float, digits: int) -> str:
    degrees, steps = divmod(round(abs(angle_deg) * 60 * _STEPS_PER_MINUTE), 60 * _STEPS_PER_MINUTE)
    return f"{degrees:0{digits}d}{steps / _STEPS_PER_MINUTE:010.7f}"


def _angle_deg(field: str, side: str, sides: tuple[str, str]) -> float:
    match = _ANGLE.fullmatch(field)
    if match is None or side not in sides:
        return math.nan
    return (int(match[1]) + float(match[2]) / 60) * (1 if side == sides[0] else -1)


def parse_number(field: str, default: float = math.nan) -> float:
    return float(field) if re.fullmatch(r"[-+]?\d{1,9}(\.\d*)?", field) else default
