"""GLONASS strings (ICD 5.1, 4.4 to 4.7). A string is its 85 bits, the Hamming code included."""

from collections.abc import Mapping
from typing import Any

from dgps.ephemeris import GlonassEphemeris
from dgps.formats.bits import Layout
from dgps.gpstime import (
    DAY_NS,
    MOSCOW_AHEAD_OF_UTC_NS,
    SECOND_NS,
    calendar_ns,
    resolve_ns,
    utc_to_gps_ns,
)

STRING_BITS = 85
CHANNELS = range(-7, 7)

_HEAD, _HAMMING = ("", "u5"), ("", "u8")
_X, _Y, _Z = (
    ((f"v{a}", "m24", 1e3 * 2**-20), (f"a{a}", "m5", 1e3 * 2**-30), (a, "m27", 1e3 * 2**-11))
    for a in "xyz"
)
_STRINGS = {
    1: Layout(
        _HEAD, ("", "u4"), ("hour_s", "u5", 3600), ("minute_s", "u6", 60), ("second_s", "u1", 30),
        *_X, _HAMMING,
    ),
    2: Layout(_HEAD, ("health", "u1"), ("", "u3"), ("tb", "u7"), ("", "u5"), *_Y, _HAMMING),
    3: Layout(_HEAD, ("", "u1"), ("gamma", "m11", 2**-40), ("", "u4"), *_Z, _HAMMING),
    4: Layout(
        _HEAD, ("tau_s", "m22", 2**-30), ("delta_tau_s", "m5", 2**-30), ("age_days", "u5"),
        ("", "u22"), ("day", "u11"), ("slot", "u5"), ("", "u2"), _HAMMING,
    ),
}  # fmt: skip

# ICD 4.7 is a Hamming code: bits 9 to 85 take the places that are not powers of two.
_PLACES = [place for place in range(3, 85) if place & (place - 1)]
_CHECKS = [
    1 << check | sum(1 << bit for bit, place in enumerate(_PLACES, 8) if place >> check & 1)
    for check in range(7)
]


def string_number(bits: int) -> int:
    """0 for a damaged string."""
    if bits.bit_count() & 1 or any((bits & check).bit_count() & 1 for check in _CHECKS):
        return 0
    return bits >> 80 & 15


def moscow_noon_ns(strings: Mapping[int, int]) -> int | None:
    """The day by strings 4 and 5: a count of days within a count of four years from 1996."""
    day, interval = _STRINGS[4].unpack(strings[4])["day"], strings[5] >> 31 & 31
    if not day or not interval:  # the first generation of satellites sent neither
        return None
    return calendar_ns(1992 + 4 * interval, 1, 1, 12) + int(day - 1) * DAY_NS


def from_strings(
    satellite: int, channel: int, strings: Mapping[int, int], moscow_ns: int, leap_s: int | None
) -> GlonassEphemeris | None:
    """`moscow_ns` is any reading of Moscow's clocks within twelve hours."""
    values: dict[str, Any] = {}
    for number, layout in _STRINGS.items():
        values |= layout.unpack(strings[number])
    if values["slot"] != satellite % 100:
        return None
    sent_s = values["hour_s"] + values["minute_s"] + values["second_s"]
    sent_ns = resolve_ns(sent_s * SECOND_NS, DAY_NS, moscow_ns)
    toe_ns = resolve_ns(values["tb"] * 900 * SECOND_NS, DAY_NS, sent_ns)
    toe_ns, sent_ns = (utc_to_gps_ns(t - MOSCOW_AHEAD_OF_UTC_NS, leap_s) for t in (toe_ns, sent_ns))
    return ephemeris(satellite, channel, values, toe_ns, sent_ns)


def ephemeris(
    satellite: int, channel: int, values: Mapping[str, Any], toe_ns: int, sent_ns: int
) -> GlonassEphemeris:
    return GlonassEphemeris(
        satellite=satellite,
        channel=channel,
        iod=values["tb"],
        toe_ns=toe_ns,
        position_m=(values["x"], values["y"], values["z"]),
        velocity_m_per_s=(values["vx"], values["vy"], values["vz"]),
        acceleration_m_per_s2=(values["ax"], values["ay"], values["az"]),
        af0_s=-values["tau_s"],
        af1_s_per_s=values["gamma"],
        delta_tau_s=values["delta_tau_s"],
        health=values["health"],
        age_days=values["age_days"],
        transmit_ns=sent_ns,
    )
