"""Galileo I/NAV and F/NAV (OS SIS ICD, 4.2 and 4.3)."""

from collections.abc import Mapping
from typing import Any

from dgps.ephemeris import KeplerEphemeris
from dgps.formats.bits import Layout, crc24q
from dgps.formats.subframes.fields import ANGLE_RAD, RATE_RAD_PER_S, kepler, sisa_m
from dgps.gpstime import GALILEO_FIRST_WEEK, SECOND_NS, WEEK_NS

INAV_PAGE_BITS = 234  # the even part without its tail (114), then the odd part (120)
FNAV_PAGE_BITS = 244
INAV_WORD_BITS = 128
FNAV_WORD_BITS = 214

_TYPE, _IOD = ("", "u6"), ("iod", "u10")
_CLOCK = (
    ("toc_s", "u14", 60), ("af0_s", "s31", 2**-34), ("af1_s_per_s", "s21", 2**-46),
    ("af2_s_per_s2", "s6", 2**-59),
)  # fmt: skip
_HARMONICS = (
    ("delta_n_rad_per_s", "s16", RATE_RAD_PER_S), ("cuc_rad", "s16", 2**-29),
    ("cus_rad", "s16", 2**-29), ("crc_m", "s16", 2**-5), ("crs_m", "s16", 2**-5),
)  # fmt: skip
_INCLINATION_HARMONICS = ("cic_rad", "s16", 2**-29), ("cis_rad", "s16", 2**-29)
_SHAPE = ("eccentricity", "u32", 2**-33), ("sqrt_a_sqrt_m", "u32", 2**-19)
_TILT = ("i0_rad", "s32", ANGLE_RAD), ("perigee_rad", "s32", ANGLE_RAD)
_TIME = ("week", "u12"), ("tow_s", "u20")
_TOE, _M0, _OMEGA0 = (
    ("toe_s", "u14", 60),
    ("m0_rad", "s32", ANGLE_RAD),
    ("omega0_rad", "s32", ANGLE_RAD),
)
_I_DOT = ("i_dot_rad_per_s", "s14", RATE_RAD_PER_S)
_OMEGA_DOT = ("omega_dot_rad_per_s", "s24", RATE_RAD_PER_S)

_INAV = {
    1: Layout(_TYPE, _IOD, _TOE, _M0, *_SHAPE, ("", "u2")),
    2: Layout(_TYPE, _IOD, _OMEGA0, *_TILT, _I_DOT, ("", "u2")),
    3: Layout(_TYPE, _IOD, _OMEGA_DOT, *_HARMONICS, ("sisa", "u8")),
    4: Layout(_TYPE, _IOD, ("prn", "u6"), *_INCLINATION_HARMONICS, *_CLOCK, ("", "u2")),
    5: Layout(
        _TYPE, ("", "u41"), ("tgd_s", "s10", 2**-32), ("tgd2_s", "s10", 2**-32),
        ("e5b_health", "u2"), ("e1_health", "u2"), ("e5b_invalid", "u1"), ("e1_invalid", "u1"),
        *_TIME, ("", "u23"),
    ),
}  # fmt: skip
_FNAV = {
    1: Layout(
        _TYPE, ("prn", "u6"), _IOD, *_CLOCK, ("sisa", "u8"), ("", "u41"), ("tgd_s", "s10", 2**-32),
        ("e5a_health", "u2"), *_TIME, ("e5a_invalid", "u1"), ("", "u26"),
    ),
    2: Layout(_TYPE, _IOD, _M0, _OMEGA_DOT, *_SHAPE, _OMEGA0, _I_DOT, ("", "u32")),
    3: Layout(_TYPE, _IOD, *_TILT, *_HARMONICS, _TOE, ("", "u40")),
    4: Layout(_TYPE, _IOD, *_INCLINATION_HARMONICS, ("", "u166")),
}  # fmt: skip


def inav_word(page: int) -> int | None:
    """The data of a nominal page; None for an alert page or a failed CRC."""
    if page >> 232 != 0b00 or page >> 118 & 3 != 0b10 or crc24q((page >> 14).to_bytes(28)):
        return None
    return page >> 120 << 16 | page >> 102 & 0xFFFF


def fnav_word(page: int) -> int | None:
    return None if crc24q((page >> 6).to_bytes(30)) else page >> 30


def from_inav(satellite: int, words: Mapping[int, int]) -> KeplerEphemeris | None:
    if (values := _one_issue(satellite, _INAV, words)) is None:
        return None
    health = values["e5b_health"] << 7 | values["e5b_invalid"] << 6
    health |= values["e1_health"] << 1 | values["e1_invalid"]
    return ephemeris(values | {"message": "INAV", "health": health}, _sent_ns(values))


def from_fnav(satellite: int, words: Mapping[int, int]) -> KeplerEphemeris | None:
    if (values := _one_issue(satellite, _FNAV, words)) is None:
        return None
    health = values["e5a_health"] << 4 | values["e5a_invalid"] << 3
    return ephemeris(values | {"message": "FNAV", "health": health}, _sent_ns(values))


def ephemeris(values: dict[str, Any], sent_ns: int) -> KeplerEphemeris:
    return kepler(values | {"iodc": values["iod"], "accuracy_m": sisa_m(values["sisa"])}, sent_ns)


def _one_issue(
    satellite: int, layouts: Mapping[int, Layout], words: Mapping[int, int]
) -> dict[str, Any] | None:
    values: dict[str, Any] = {"satellite": satellite}
    for number, layout in layouts.items():
        part = layout.unpack(words[number])
        if "iod" in part and values.get("iod", part["iod"]) != part["iod"]:
            return None
        values |= part
    return values if values["prn"] == satellite % 100 else None


def _sent_ns(values: Mapping[str, int]) -> int:
    return (values["week"] + GALILEO_FIRST_WEEK) * WEEK_NS + values["tow_s"] * SECOND_NS
