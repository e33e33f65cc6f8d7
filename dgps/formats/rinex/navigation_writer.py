"""Ephemerides as a RINEX 3.04 navigation file (tables A5 to A18)."""

from collections.abc import Collection
from datetime import datetime

from dgps.ephemeris import Ephemeris, GlonassEphemeris, KeplerEphemeris, Klobuchar, UtcOffset
from dgps.formats.rinex.header import header_line, opening
from dgps.formats.rinex.navigation import KEPLER_FIELDS, UNKNOWN_TRANSMISSION_S
from dgps.gpstime import (
    BEIDOU_BEHIND_GPS_NS,
    BEIDOU_FIRST_WEEK,
    SECOND_NS,
    WEEK_NS,
    calendar,
    gps_to_utc_ns,
    leap_seconds,
)
from dgps.signals import satellite_name

_GALILEO_SOURCES = {"INAV": 0x205, "FNAV": 0x102}  # the signals, and the pair that the clock is for


def navigation_file(
    ephemerides: Collection[Ephemeris],
    ionosphere: Klobuchar | None,
    utc: UtcOffset,
    created_utc: datetime,
) -> bytes:
    """The records go in order of satellite and time. There must be at least one."""
    ordered = sorted(ephemerides, key=lambda each: (each.satellite, each.toe_ns))
    systems = {satellite_name(each.satellite)[0] for each in ordered}
    text = opening("N: GNSS NAV DATA", systems, created_utc)
    if ionosphere:
        for name, terms in (("GPSA", ionosphere.alpha), ("GPSB", ionosphere.beta)):
            numbers = "".join(f"{term:12.4E}" for term in terms)
            text += header_line(f"{name} {numbers}", "IONOSPHERIC CORR")
    if utc.reference_ns is not None:
        week, tow_s = divmod(utc.reference_ns // SECOND_NS, WEEK_NS // SECOND_NS)
        numbers = f"{utc.a0_s:17.10E}{utc.a1_s_per_s:16.9E}{tow_s:7d}{week:5d}"
        text += header_line(f"GPUT {numbers}", "TIME SYSTEM CORR")
    leaps = {leap_seconds(each.toe_ns) for each in ordered}
    leap_s = (utc.leap_s or leaps.pop()) if len(leaps) == 1 else None  # one number cannot span two
    if leap_s:
        text += header_line(f"{leap_s:6d}", "LEAP SECONDS")
    text += header_line("", "END OF HEADER")
    records = (
        _glonass(each, leap_s) if isinstance(each, GlonassEphemeris) else _kepler(each)
        for each in ordered
    )
    return (text + "".join(records)).encode()


def _kepler(ephemeris: KeplerEphemeris) -> str:
    letter = satellite_name(ephemeris.satellite)[0]
    behind_ns = BEIDOU_BEHIND_GPS_NS if letter == "C" else 0
    week, toe_of_week_ns = divmod(ephemeris.toe_ns - behind_ns, WEEK_NS)
    sent_s = UNKNOWN_TRANSMISSION_S
    if ephemeris.transmit_ns is not None:  # counted from the start of toe's week
        sent_s = (ephemeris.transmit_ns - behind_ns - week * WEEK_NS) / SECOND_NS
    values = [getattr(ephemeris, name) if name else 0.0 for name in KEPLER_FIELDS]
    values[3], values[11] = ephemeris.iod, toe_of_week_ns / SECOND_NS
    quality = ephemeris.accuracy_m, ephemeris.health, ephemeris.tgd_s
    if letter == "E":
        values += _GALILEO_SOURCES[ephemeris.message], week, 0, *quality, ephemeris.tgd2_s, sent_s
    elif letter == "C":
        values += 0, week - BEIDOU_FIRST_WEEK, 0, *quality, ephemeris.tgd2_s, sent_s, ephemeris.iodc
    elif letter == "I":
        values += 0, week, 0, *quality, 0, sent_s
    else:
        fit = ephemeris.fit_interval_h > 2 if letter == "J" else ephemeris.fit_interval_h
        values += ephemeris.l2_codes, week, ephemeris.l2p_flag
        values += *quality, ephemeris.iodc, sent_s, fit
    return _record(ephemeris.satellite, ephemeris.toc_ns - behind_ns, values)


def _glonass(ephemeris: GlonassEphemeris, leap_s: int | None) -> str:
    utc_ns = gps_to_utc_ns(ephemeris.toe_ns, leap_s)
    sent_ns = gps_to_utc_ns(ephemeris.transmit_ns or ephemeris.toe_ns, leap_s)
    values = [ephemeris.af0_s, ephemeris.af1_s_per_s, sent_ns % WEEK_NS / SECOND_NS]
    state = ephemeris.position_m, ephemeris.velocity_m_per_s, ephemeris.acceleration_m_per_s2
    for axis, last in enumerate((ephemeris.health, ephemeris.channel, ephemeris.age_days)):
        values += *(vector[axis] / 1000 for vector in state), last
    return _record(ephemeris.satellite, utc_ns, values)


def _record(satellite: int, epoch_ns: int, values: list[float]) -> str:
    fields = [f"{calendar(epoch_ns):%Y %m %d %H %M %S}"]
    fields += (f"{value if abs(value) > 1e-99 else 0:19.12E}" for value in values)
    rows = ("".join(fields[at : at + 4]) for at in range(0, len(fields), 4))
    return satellite_name(satellite) + " " + "\n    ".join(rows) + "\n"
