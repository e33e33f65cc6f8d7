"""Positions as people paste them. What cannot be read for certain raises ValueError."""

import math
import re

from dgps.geodesy import HIGHEST_STATION_M, LOWEST_STATION_M, geodetic_to_ecef_m

Ecef = tuple[float, float, float]  # metres
Llh = tuple[float, float, float]  # degrees north, degrees east, metres above the ellipsoid

MAX_CHARACTERS = 200

_ANGLE_MARKS = "°º˚d:'′’‘\"″”“"
_PLAIN = str.maketrans(
    dict.fromkeys("\N{MINUS SIGN}\N{EN DASH}\N{EM DASH}\N{NON-BREAKING HYPHEN}", "-")
    | dict.fromkeys("[](){}<>", " ")
    | {";": ", "}
)
_DECIMAL = r"[-+]?(?:\d+\.?\d*|\.\d+)"
_NUMBER = re.compile(rf"{_DECIMAL}(?:[eE][-+]?\d+)?")
_AXIS_NAME = re.compile(r"\b[xyz]\s*[=:]", re.IGNORECASE)
_METRES = re.compile(r"(?<=\d)\s*m\b")
_PIECE = re.compile(rf"(?!--|-[a-z])([-+.,\d\s{_ANGLE_MARKS}NSEWm]|[xyz][=:])+", re.IGNORECASE)


def is_piece(word: str) -> bool:
    """Whether this word of a command line may be part of a position."""
    return _PIECE.fullmatch(word.translate(_PLAIN)) is not None


def parse_ecef(text: str) -> Ecef:
    words = _words(_AXIS_NAME.sub(" ", text))
    if len(words) != 3:
        raise ValueError(f"expected 3 values with decimal points, found {len(words)}")
    x_m, y_m, z_m = map(_number, words)
    return x_m, y_m, z_m


def parse_llh(text: str) -> Llh:
    """Decimal degrees, or degrees, minutes and seconds, with signs or hemispheres; then metres."""
    spaced = re.sub(f"[{_ANGLE_MARKS}]", " ", text)
    if re.search("[NS]", text, re.IGNORECASE):
        words = _words(re.sub("([NSEW])", r" \1 ", _METRES.sub("", spaced).upper()), text)
        lat_deg, lon_deg, rest = _with_hemispheres(words)
    else:
        words = _words(spaced, text)
        if len(words) not in (3, 5, 7) or (len(words) == 5 and spaced == text):
            raise ValueError(
                f"expected latitude, longitude and height with decimal points, found {len(words)} "
                "values"
            )
        each = len(words) // 2
        lat_deg, lon_deg, rest = _angle_deg(words[:each]), _angle_deg(words[each:-1]), words[-1:]
    if len(rest) != 1:
        raise ValueError("expected one height in metres after the latitude and the longitude")
    height_m = _number(rest[0])
    if not (lat_deg or lon_deg):
        raise ValueError("latitude and longitude are both 0; fill them in")
    on_earth = LOWEST_STATION_M <= height_m <= HIGHEST_STATION_M
    if not (abs(lat_deg) <= 90 and -180 <= lon_deg <= 360 and on_earth):
        raise ValueError(
            f"{lat_deg} {lon_deg} {height_m} is not on the Earth's surface; give latitude and "
            "longitude in degrees, then the ellipsoidal height in metres"
        )
    return lat_deg, lon_deg, height_m


def llh_to_ecef_m(llh: Llh, above_m: float = 0.0) -> Ecef:
    lat_deg, lon_deg, height_m = llh
    ecef_m = geodetic_to_ecef_m(math.radians(lat_deg), math.radians(lon_deg), height_m + above_m)
    x_m, y_m, z_m = ecef_m.tolist()
    return x_m, y_m, z_m


def _words(text: str, typed: str = "") -> list[str]:
    if len(text) > MAX_CHARACTERS:
        raise ValueError(f"expected a position of at most {MAX_CHARACTERS} characters")
    words = _METRES.sub("", text.translate(_PLAIN)).replace(",", " ").split()
    typed = (typed or text).translate(_PLAIN)
    if re.search(r"\d,\d", typed) and re.search(r"\d,?\s+[-+\d]", typed) and "." not in typed:
        raise ValueError(
            f"expected 3 values with decimal points, found {len(words)} between commas and spaces"
        )
    return words


def _with_hemispheres(words: list[str]) -> tuple[float, float, list[str]]:
    """The letters stand both before their angles or both after, and either may come first."""
    at = [index for index, word in enumerate(words) if word in ("N", "S", "E", "W")]
    if sorted(words[index] in "NS" for index in at) != [False, True]:
        raise ValueError("expected N or S with the latitude, and E or W with the longitude")
    first, second = at
    if first:
        parts, rest = (words[:first], words[first + 1 : second]), words[second + 1 :]
    else:
        parts, rest = (words[1:second], words[second + 1 : 2 * second]), words[2 * second :]
    angles_deg = {}
    for index, part in zip(at, parts, strict=True):
        if part and part[0].startswith("-"):
            raise ValueError(f"{part[0]} {words[index]} has a sign and a hemisphere; keep one")
        angles_deg[words[index] in "NS"] = _angle_deg(part) * (-1 if words[index] in "SW" else 1)
    return angles_deg[True], angles_deg[False], rest


def _angle_deg(words: list[str]) -> float:
    parts = [*map(_number, words)]
    whole = all(part.is_integer() for part in parts[:-1])
    if not (1 <= len(parts) <= 3 and whole and all(0 <= part < 60 for part in parts[1:])):
        raise ValueError(f"expected degrees, minutes and seconds, found {' '.join(words)!r}")
    size_deg = sum(abs(part) / 60.0**place for place, part in enumerate(parts))
    return math.copysign(size_deg, parts[0])  # also of -0 30 0


def _number(word: str) -> float:
    if not (_NUMBER.fullmatch(word) and math.isfinite(float(word))):
        raise ValueError(f"expected a number with a decimal point, found {word!r}")
    return float(word)
