"""GPS and QZSS LNAV (IS-GPS-200, 20.3.3). A subframe is its 240 data bits, without parity."""

from collections.abc import Iterable, Mapping
from typing import Any

from dgps.ephemeris import KeplerEphemeris, Klobuchar, UtcOffset
from dgps.formats.bits import Layout
from dgps.formats.subframes.fields import ANGLE_RAD, RATE_RAD_PER_S, kepler, ura_m
from dgps.gpstime import DAY_NS, SECOND_NS, WEEK_NS, latest_week, resolve_ns
from dgps.signals import QZSS, SATELLITES_PER_SYSTEM

PREAMBLE = 0x8B
IONOSPHERE_AND_UTC_PAGE = 0b01_111000  # data id 1, SV id 56: page 18 of subframe 4

_HEAD = ("", "u48")
_SUBFRAMES = {
    1: Layout(
        ("", "u24"), ("next_tow_s", "u17", 6), ("", "u7"), ("week", "u10"), ("l2_codes", "u2"),
        ("ura", "u4"), ("health", "u6"), ("iodc_high", "u2"), ("l2p_flag", "u1"), ("", "u87"),
        ("tgd_s", "s8", 2**-31), ("iodc_low", "u8"), ("toc_s", "u16", 16),
        ("af2_s_per_s2", "s8", 2**-55), ("af1_s_per_s", "s16", 2**-43), ("af0_s", "s22", 2**-31),
        ("", "u2"),
    ),
    2: Layout(
        _HEAD, ("iod", "u8"), ("crs_m", "s16", 2**-5), ("delta_n_rad_per_s", "s16", RATE_RAD_PER_S),
        ("m0_rad", "s32", ANGLE_RAD), ("cuc_rad", "s16", 2**-29), ("eccentricity", "u32", 2**-33),
        ("cus_rad", "s16", 2**-29), ("sqrt_a_sqrt_m", "u32", 2**-19), ("toe_s", "u16", 16),
        ("long_fit", "u1"), ("", "u7"),
    ),
    3: Layout(
        _HEAD, ("cic_rad", "s16", 2**-29), ("omega0_rad", "s32", ANGLE_RAD),
        ("cis_rad", "s16", 2**-29), ("i0_rad", "s32", ANGLE_RAD), ("crc_m", "s16", 2**-5),
        ("perigee_rad", "s32", ANGLE_RAD), ("omega_dot_rad_per_s", "s24", RATE_RAD_PER_S),
        ("iod_again", "u8"), ("i_dot_rad_per_s", "s14", RATE_RAD_PER_S), ("", "u2"),
    ),
}  # fmt: skip
_PAGE_18 = Layout(
    _HEAD, ("", "u8"), ("alpha0", "s8", 2**-30), ("alpha1", "s8", 2**-27), ("alpha2", "s8", 2**-24),
    ("alpha3", "s8", 2**-24), ("beta0", "s8", 2.0**11), ("beta1", "s8", 2.0**14),
    ("beta2", "s8", 2.0**16), ("beta3", "s8", 2.0**16), ("a1_s_per_s", "s24", 2**-50),
    ("a0_s", "s32", 2**-30), ("reference_s", "u8", 4096), ("reference_week", "u8"),
    ("leap_s", "s8"), ("leap_week", "u8"), ("leap_day", "u8"), ("next_leap_s", "s8"), ("", "u16"),
)  # fmt: skip


def join(words: Iterable[int], parity_bits: int = 6) -> int:
    """A subframe from its ten words, whose polarity the receiver has already put right."""
    bits = 0
    for word in words:
        bits = bits << 24 | word >> parity_bits & 0xFFFFFF
    return bits


def subframe_number(bits: int) -> int:
    """0 for what is not LNAV."""
    return bits >> 194 & 7 if bits >> 232 == PREAMBLE else 0


def page_id(bits: int) -> int:
    return bits >> 184 & 0xFF


def from_subframes(
    satellite: int, subframes: Mapping[int, int], near_ns: int
) -> KeplerEphemeris | None:
    """None if subframes 1 to 3 are of different issues."""
    values: dict[str, Any] = {"satellite": satellite}
    for number, layout in _SUBFRAMES.items():
        values |= layout.unpack(subframes[number])
    values["iodc"] = values["iodc_high"] << 8 | values["iodc_low"]
    week = latest_week(values["week"], near_ns)
    return ephemeris(values, week * WEEK_NS + values["next_tow_s"] * SECOND_NS)


def ephemeris(values: dict[str, Any], sent_ns: int) -> KeplerEphemeris | None:
    if not values["iod"] == values["iod_again"] == values["iodc"] & 0xFF:
        return None
    # The flag says only "longer than usual": take the least that this can mean.
    usual_h = 2.0 if values["satellite"] // SATELLITES_PER_SYSTEM == QZSS else 4.0
    fit_h = usual_h + 2 * bool(values["long_fit"])
    stated = {"message": "LNAV", "accuracy_m": ura_m(values["ura"]), "fit_interval_h": fit_h}
    return kepler(values | stated, sent_ns)


def from_page_18(bits: int, near_ns: int) -> tuple[Klobuchar, UtcOffset]:
    values = _PAGE_18.unpack(bits)
    terms = list(values.values())
    return Klobuchar(tuple(terms[:4]), tuple(terms[4:8])), utc_offset(values, near_ns)


def utc_offset(values: Mapping[str, Any], near_ns: int) -> UtcOffset:
    """IS-GPS-200, 20.3.3.5.2.4. Both weeks are sent modulo 256."""
    period_ns = 256 * WEEK_NS
    reference_ns = values["reference_week"] * WEEK_NS + values["reference_s"] * SECOND_NS
    reference_ns = resolve_ns(reference_ns, period_ns, near_ns)
    # The message goes on announcing a leap second for some time after it has happened.
    leap_ns = values["leap_week"] * WEEK_NS + values["leap_day"] * DAY_NS
    leapt = near_ns >= resolve_ns(leap_ns, period_ns, near_ns) + values["next_leap_s"] * SECOND_NS
    return UtcOffset(
        leap_s=values["next_leap_s" if leapt else "leap_s"],
        a0_s=values["a0_s"],
        a1_s_per_s=values["a1_s_per_s"],
        reference_ns=reference_ns,
    )
