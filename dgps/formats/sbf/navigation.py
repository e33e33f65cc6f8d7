"""The navigation blocks that the receiver has decoded itself (SBF reference guide)."""

import struct
from math import isfinite, pi
from typing import Any

from dgps.ephemeris import GlonassEphemeris, KeplerEphemeris, Klobuchar, UtcOffset
from dgps.errors import FormatError
from dgps.formats.sbf.measurements import SATELLITES
from dgps.formats.subframes import beidou, galileo, glonass, gps
from dgps.gpstime import SECOND_NS, WEEK_NS, resolve_ns
from dgps.signals import BEIDOU, GALILEO, GLONASS, GPS, QZSS, SATELLITES_PER_SYSTEM

DO_NOT_USE = -2e10
_INAV_SOURCE, _FNAV_SOURCE = 2, 16


class _Record:
    """The fields after the time stamp, each `name:code` with a `struct` code, or padding."""

    def __init__(self, fields: str) -> None:
        pairs = [field.rpartition(":") for field in fields.split()]
        self._names = [name for name, _, _ in pairs if name]
        self._struct = struct.Struct("<14x" + "".join(code for _, _, code in pairs))

    def read(self, block: bytes) -> dict[str, Any]:
        if len(block) < self._struct.size:
            raise FormatError("the block ends before its last field")
        numbers = self._struct.unpack_from(block)
        if not all(map(isfinite, numbers)):
            raise FormatError("a field is not a number")
        values = dict(zip(self._names, numbers, strict=True))
        for name in _SEMICIRCLES.intersection(values):
            values[name] *= pi
        for name in _GROUP_DELAYS.intersection(values):
            values[name] = 0.0 if values[name] == DO_NOT_USE else values[name]
        return values


_GROUP_DELAYS = {"tgd_s", "tgd2_s"}
_SEMICIRCLES = {
    "m0_rad", "omega0_rad", "i0_rad", "perigee_rad", "delta_n_rad_per_s", "omega_dot_rad_per_s",
    "i_dot_rad_per_s",
}  # fmt: skip
_CLOCK_AND_ORBIT = """
    toc_s:I af2_s_per_s2:f af1_s_per_s:f af0_s:f crs_m:f delta_n_rad_per_s:f m0_rad:d cuc_rad:f
    eccentricity:d cus_rad:f sqrt_a_sqrt_m:d toe_s:I cic_rad:f omega0_rad:d cis_rad:f i0_rad:d
    crc_m:f perigee_rad:d omega_dot_rad_per_s:f i_dot_rad_per_s:f"""
_GPS_NAV = _Record(
    "4x l2_codes:B ura:B health:B l2p_flag:B iodc:H iod:B iod_again:B long_fit:B x tgd_s:f"
    + _CLOCK_AND_ORBIT
)
_BDS_NAV = _Record("4x ura:B health:B iodc:B iod:B 2x tgd_s:f tgd2_s:f" + _CLOCK_AND_ORBIT)
_GAL_NAV = _Record("""
    x source:B sqrt_a_sqrt_m:d m0_rad:d eccentricity:d i0_rad:d perigee_rad:d omega0_rad:d
    omega_dot_rad_per_s:f i_dot_rad_per_s:f delta_n_rad_per_s:f cuc_rad:f cus_rad:f crc_m:f crs_m:f
    cic_rad:f cis_rad:f toe_s:I toc_s:I af2_s_per_s2:f af1_s_per_s:f af0_s:d 4x iod:H status:H x
    sisa_e5a:B sisa_e5b:B x tgd_s:f tgd2_s:f""")
_GLO_NAV = _Record("""
    x channel:B x:d y:d z:d vx:f vy:f vz:f ax:f ay:f az:f gamma:f tau_s:f delta_tau_s:f toe_s:I 4x
    age_days:B health:B tb_min:H""")
_GPS_ION = _Record("2x a0:f a1:f a2:f a3:f b0:f b1:f b2:f b3:f")
_GPS_UTC = _Record("""
    2x a1_s_per_s:f a0_s:d reference_s:I reference_week:B leap_s:b leap_week:B leap_day:B
    next_leap_s:b""")


def satellite_of(block: bytes, *systems: int) -> int:
    """0 unless the block names a satellite of these systems."""
    satellite: int = SATELLITES.item(block[14])
    return satellite if satellite // SATELLITES_PER_SYSTEM in systems else 0


def gps_nav(block: bytes, sent_ns: int) -> KeplerEphemeris | None:
    values = _GPS_NAV.read(block) | {"satellite": satellite_of(block, GPS, QZSS)}
    return gps.ephemeris(values, sent_ns) if values["satellite"] else None


def beidou_nav(block: bytes, sent_ns: int) -> KeplerEphemeris | None:
    values = _BDS_NAV.read(block) | {"satellite": satellite_of(block, BEIDOU)}
    for name in _GROUP_DELAYS:  # back to the broadcast tenths of a nanosecond
        values[name] = round(values[name] * 1e10) * 1e-10
    return beidou.ephemeris(values, sent_ns) if values["satellite"] else None


def galileo_nav(block: bytes, sent_ns: int) -> KeplerEphemeris | None:
    values = _GAL_NAV.read(block) | {"satellite": satellite_of(block, GALILEO)}
    # Four bits a signal, of which the lowest says that the other three are known.
    e1, e5b, e5a = (
        (values["status"] >> shift + 1 & 7) * (values["status"] >> shift & 1) for shift in (0, 4, 8)
    )
    if values["source"] == _INAV_SOURCE:
        values |= {"message": "INAV", "sisa": values["sisa_e5b"], "health": e5b << 6 | e1}
    elif values["source"] == _FNAV_SOURCE:
        values |= {"message": "FNAV", "sisa": values["sisa_e5a"], "health": e5a << 3, "tgd2_s": 0.0}
    else:
        return None
    return galileo.ephemeris(values, sent_ns) if values["satellite"] else None


def glonass_nav(block: bytes, sent_ns: int) -> GlonassEphemeris | None:
    values = _GLO_NAV.read(block)
    for name in ("x", "y", "z", "vx", "vy", "vz", "ax", "ay", "az"):
        values[name] *= 1000
    values |= {"tb": values["tb_min"] // 15, "health": values["health"] >> 2 & 1}
    toe_ns = resolve_ns(values["toe_s"] * SECOND_NS, WEEK_NS, sent_ns)
    if satellite := satellite_of(block, GLONASS):
        return glonass.ephemeris(satellite, values["channel"] - 8, values, toe_ns, sent_ns)
    return None


def klobuchar(block: bytes) -> Klobuchar:
    terms = list(_GPS_ION.read(block).values())
    return Klobuchar(tuple(terms[:4]), tuple(terms[4:]))


def utc_offset(block: bytes, sent_ns: int) -> UtcOffset:
    return gps.utc_offset(_GPS_UTC.read(block), sent_ns)
