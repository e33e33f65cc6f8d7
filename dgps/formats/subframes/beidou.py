"""BeiDou D1 and D2 (BDS-SIS-ICD-B1I, 5.2 and 5.3). A subframe is its 224 bits without parity.

Fields run on from one subframe or page into the next, so their data are joined before reading.
"""

from collections.abc import Mapping
from typing import Any

from dgps.ephemeris import KeplerEphemeris
from dgps.formats.bits import Layout
from dgps.formats.subframes.fields import ANGLE_RAD, RATE_RAD_PER_S, kepler, ura_m
from dgps.gpstime import BEIDOU_BEHIND_GPS_NS, BEIDOU_FIRST_WEEK, SECOND_NS, WEEK_NS
from dgps.signals import is_beidou_geostationary, satellite_id

PREAMBLE = 0b11100010010
GEOSTATIONARY = {
    s for s in range(satellite_id("C01"), satellite_id("C64")) if is_beidou_geostationary(s)
}

_STATUS = (
    ("health", "u1"), ("iodc", "u5"), ("ura", "u4"), ("week", "u13"), ("toc_s", "u17", 8),
    ("tgd_s", "s10", 1e-10), ("tgd2_s", "s10", 1e-10),
)  # fmt: skip
_AF0_AF1 = ("af0_s", "s24", 2**-33), ("af1_s_per_s", "s22", 2**-50)
_AF2 = ("af2_s_per_s2", "s11", 2**-66)
_ANOMALY = (
    ("iod", "u5"), ("delta_n_rad_per_s", "s16", RATE_RAD_PER_S), ("cuc_rad", "s18", 2**-31),
    ("m0_rad", "s32", ANGLE_RAD),
)  # fmt: skip
_E, _SQRT_A = ("eccentricity", "u32", 2**-33), ("sqrt_a_sqrt_m", "u32", 2**-19)
_CUS, _CIC, _CIS = ((name, "s18", 2**-31) for name in ("cus_rad", "cic_rad", "cis_rad"))
_RADIUS = ("crc_m", "s18", 2**-6), ("crs_m", "s18", 2**-6)
_TOE_I0 = ("toe_s", "u17", 8), ("i0_rad", "s32", ANGLE_RAD)
_NODE = ("omega0_rad", "s32", ANGLE_RAD), ("perigee_rad", "s32", ANGLE_RAD)
_OMEGA_DOT = ("omega_dot_rad_per_s", "s24", RATE_RAD_PER_S)
_I_DOT = ("i_dot_rad_per_s", "s14", RATE_RAD_PER_S)

_D1 = Layout(
    *_STATUS, ("", "u64"), _AF2, *_AF0_AF1, *_ANOMALY, _E, _CUS, *_RADIUS, _SQRT_A, *_TOE_I0,
    _CIC, _OMEGA_DOT, _CIS, _I_DOT, *_NODE,
)  # fmt: skip
_D2 = Layout(
    *_STATUS, *_AF0_AF1, _AF2, *_ANOMALY, _CUS, _E, _SQRT_A, _CIC, _CIS, *_TOE_I0, *_RADIUS,
    _OMEGA_DOT, *_NODE, _I_DOT,
)  # fmt: skip
# Subframe (D1) or page of subframe 1 (D2): the offset and the length of its share.
_D1_SHARES = {1: (38, 186), 2: (38, 186), 3: (38, 185)}
_D2_SHARES = {
    1: (42, 60), 3: (80, 28), 4: (42, 64), 5: (42, 64), 6: (42, 64), 7: (42, 64), 8: (42, 66),
    9: (42, 64), 10: (42, 19),
}  # fmt: skip


def strip_parity(subframe: int) -> int:
    """From all 300 bits: the first word holds 26 bits of data, and the others 22."""
    bits = subframe >> 274
    for below in range(248, 0, -30):
        bits = bits << 22 | subframe >> below & 0x3FFFFF
    return bits


def part_number(satellite: int, bits: int) -> int:
    """The number of the D1 subframe or of the D2 page; 0 for what holds no ephemeris."""
    subframe = bits >> 206 & 7 if bits >> 213 == PREAMBLE else 0
    if satellite in GEOSTATIONARY:
        return bits >> 182 & 15 if subframe == 1 else 0
    return subframe


def parts_needed(satellite: int) -> Mapping[int, tuple[int, int]]:
    return _D2_SHARES if satellite in GEOSTATIONARY else _D1_SHARES


def from_parts(satellite: int, parts: Mapping[int, int]) -> KeplerEphemeris | None:
    """There is no issue number in each part, so they must have come in one unbroken run."""
    layout, step_s = (_D2, 3) if satellite in GEOSTATIONARY else (_D1, 6)
    first_s, bits = _second_of_week(parts[1]), 0
    for number, (offset, width) in parts_needed(satellite).items():
        if _second_of_week(parts[number]) != first_s + (number - 1) * step_s:
            return None
        bits = bits << width | parts[number] >> (224 - offset - width) & ((1 << width) - 1)
    values = layout.unpack(bits) | {"satellite": satellite}
    sent_ns = (values["week"] + BEIDOU_FIRST_WEEK) * WEEK_NS + first_s * SECOND_NS
    return ephemeris(values, sent_ns + BEIDOU_BEHIND_GPS_NS)


def ephemeris(values: dict[str, Any], sent_ns: int) -> KeplerEphemeris | None:
    if values["toe_s"] != values["toc_s"]:
        return None
    message = "D2" if values["satellite"] in GEOSTATIONARY else "D1"
    stated = {"message": message, "accuracy_m": ura_m(values["ura"])}
    return kepler(values | stated, sent_ns, BEIDOU_BEHIND_GPS_NS)


def _second_of_week(bits: int) -> int:
    return bits >> 186 & 0xFFFFF
