"""A fix as NMEA 0183 version 4.10: RMC, GGA, GSA, GST and ZDA."""

import math
from collections.abc import Iterator
from datetime import datetime

import numpy as np

from dgps.arrays import Floats, Ints
from dgps.formats import nmea
from dgps.formats.nmea import number_field, position_fields, sentence
from dgps.formats.tracks.encoder import Fix, TrackEncoder, fixes
from dgps.geoid import Geoid
from dgps.gpstime import DAY_NS, MILLISECOND_NS, SECOND_NS, calendar
from dgps.signals import BEIDOU, GALILEO, GLONASS, GPS, QZSS, SATELLITES_PER_SYSTEM
from dgps.solutions import Mode, Solutions

KNOT_M_PER_S = 1852 / 3600
GSA_SLOTS = 12

_STEP_NS = 10 * MILLISECOND_NS
_SYSTEM_IDS = {GPS: 1, GLONASS: 2, GALILEO: 3, BEIDOU: 4, QZSS: 5}
_GLONASS_FIRST_NUMBER = 64


class NmeaEncoder(TrackEncoder):
    name = "NMEA"
    line_end = b"\r\n"
    needs_geoid = True

    def encode(self, solutions: Solutions) -> bytes:
        lines: list[bytes] = []
        for epoch, exact in enumerate(fixes(solutions, self.geoid, self.leap_s)):
            # Rounded once, so that the date turns with the time of day.
            fix = exact._replace(utc_ns=(exact.utc_ns + _STEP_NS // 2) // _STEP_NS * _STEP_NS)
            gga, day, used = _gga(fix), calendar(fix.utc_ns), solutions.used[epoch]
            time = nmea.time_field(gga.utc_s)
            lines += (
                _rmc(fix, time, day, solutions.velocity_enu_m_per_s[epoch]),
                nmea.format_gga(gga, "GN"),
                *_gsa(fix, solutions.satellites[used]),
                _gst(time, solutions.residual_m[epoch, used], solutions.covariance_enu_m2[epoch]),
                sentence("GNZDA", time, f"{day:%d,%m,%Y}", "00", "00"),
            )
        return b"".join(lines)

    def is_row(self, line: bytes) -> bool:
        return nmea.parse_sentence(line) is not None

    def recognises(self, start: bytes) -> bool:
        return self.is_row(start.partition(b"\n")[0]) or (start[:1] == b"$" and b"\n" not in start)


def position_report(solutions: Solutions, geoid: Geoid | None = None) -> bytes | None:
    """The latest position as the `$GPGGA` that a caster wants, or None if there is none."""
    latest = np.flatnonzero(solutions.mode != Mode.NONE)[-1:]
    return next((nmea.format_gga(_gga(fix)) for fix in fixes(solutions[latest], geoid, None)), None)


def _gga(fix: Fix) -> nmea.Gga:
    return nmea.Gga(
        lat_deg=fix.lat_deg,
        lon_deg=fix.lon_deg,
        height_m=fix.height_m,
        separation_m=math.nan if fix.mode is Mode.NONE else fix.separation_m,
        utc_s=fix.utc_ns % DAY_NS / SECOND_NS,
        quality={Mode.NONE: 0, Mode.SINGLE: 1, Mode.DGPS: 2}[fix.mode],
        satellites=fix.satellites,
        hdop=fix.hdop,
        age_s=fix.age_s,
        station_id=fix.station_id,
    )


def _rmc(fix: Fix, time: str, day: datetime, velocity_enu_m_per_s: Floats) -> bytes:
    east_m_per_s, north_m_per_s, _ = velocity_enu_m_per_s.tolist()
    return sentence(
        "GNRMC",
        time,
        "V" if fix.mode is Mode.NONE else "A",
        *position_fields(fix.lat_deg, fix.lon_deg),
        number_field(math.hypot(east_m_per_s, north_m_per_s) / KNOT_M_PER_S, 3),
        number_field(round(math.degrees(math.atan2(east_m_per_s, north_m_per_s)), 2) % 360, 2),
        f"{day:%d%m%y}",
        "",
        "",
        {Mode.NONE: "N", Mode.SINGLE: "A", Mode.DGPS: "D"}[fix.mode],
        "V",  # no navigational status is claimed
    )


def _gsa(fix: Fix, satellites: Ints) -> Iterator[bytes]:
    """One sentence for each system, and more where it has over twelve satellites."""
    numbers: dict[int, list[str]] = {}
    for satellite in satellites.tolist():
        system, number = divmod(satellite, SATELLITES_PER_SYSTEM)
        number += _GLONASS_FIRST_NUMBER if system == GLONASS else 0
        numbers.setdefault(_SYSTEM_IDS[system], []).append(f"{number:02d}")
    dops = [number_field(dop, 2) for dop in (fix.pdop, fix.hdop, fix.vdop)]
    for system_id, names in (numbers or {_SYSTEM_IDS[GPS]: [""]}).items():
        for start in range(0, len(names), GSA_SLOTS):
            slots = (names[start:] + [""] * GSA_SLOTS)[:GSA_SLOTS]
            yield sentence(
                "GNGSA", "A", 1 if fix.mode is Mode.NONE else 3, *slots, *dops, system_id
            )


def _gst(time: str, residual_m: Floats, covariance_enu_m2: Floats) -> bytes:
    (east_m2, cross_m2, _), (_, north_m2, _), (_, _, up_m2) = covariance_enu_m2.tolist()
    # The error ellipse: the eigenvalues of the horizontal covariance, and its axis from north.
    mean_m2, spread_m2 = (east_m2 + north_m2) / 2, math.hypot((north_m2 - east_m2) / 2, cross_m2)
    bearing_deg = math.degrees(math.atan2(2 * cross_m2, north_m2 - east_m2)) / 2
    residual_m = residual_m[np.isfinite(residual_m)]
    residual_m2 = float(residual_m @ residual_m) / len(residual_m) if len(residual_m) else math.nan
    variances_m2 = residual_m2, mean_m2 + spread_m2, mean_m2 - spread_m2, north_m2, east_m2, up_m2
    sigmas = [number_field(math.sqrt(abs(variance_m2)), 3) for variance_m2 in variances_m2]
    bearing = number_field(round(bearing_deg, 1) % 180, 1)
    return sentence("GNGST", time, *sigmas[:3], bearing, *sigmas[3:])
