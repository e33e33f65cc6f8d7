"""A fix as NMEA 0183 version 4.10: RMC, VTG, GGA, GSA, GSV, GST and ZDA, and a TXT for its frame.

DTM cannot name the frame: its codes know none newer than WGS 84.
"""

import math
import re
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
from dgps.solutions import Carrier, Mode, Solutions

KNOT_M_PER_S = 1852 / 3600
GSA_SLOTS, GSV_SLOTS = 12, 4
RECEIVERS_OWN = sentence("GNTXT", "01", "01", "02", "FIX BY THE RECEIVER")

_FRAME_EVERY_NS = 60 * SECOND_NS  # for a listener that comes late
_TEXT_LENGTH = 61
_STEP_NS = 10 * MILLISECOND_NS
_SYSTEM_IDS = {GPS: 1, GLONASS: 2, GALILEO: 3, BEIDOU: 4, QZSS: 5}
_TALKERS = {GPS: "GP", GLONASS: "GL", GALILEO: "GA", BEIDOU: "GB", QZSS: "GQ"}
_GLONASS_FIRST_NUMBER = 64
_CORRECTED_QUALITY = {Carrier.NONE: 2, Carrier.FIXED: 4, Carrier.FLOAT: 5}
_RMC_MODES = {0: "N", 1: "A", 2: "D", 4: "R", 5: "F"}  # by GGA's quality
_VTG_MODES = _RMC_MODES | {4: "D", 5: "D"}  # it has no letters for RTK


class NmeaEncoder(TrackEncoder):
    name = "NMEA"
    line_end = b"\r\n"
    needs_geoid = True
    _sky_s = 0  # the second whose GSV has been written: one a second is plenty
    _named = "", 0  # the frame that was named last, and in which minute

    def encode(self, solutions: Solutions) -> bytes:
        lines: list[bytes] = []
        frames = self.reference.frames(solutions)
        for epoch, exact in enumerate(fixes(solutions, self.geoid, self.leap_s)):
            # Rounded once, so that the date turns with the time of day.
            fix = exact._replace(utc_ns=(exact.utc_ns + _STEP_NS // 2) // _STEP_NS * _STEP_NS)
            gga, day, used = _gga(fix), calendar(fix.utc_ns), solutions.used[epoch]
            time = nmea.time_field(gga.utc_s)
            lines += (
                *_rmc_and_vtg(gga, time, day, solutions.velocity_enu_m_per_s[epoch]),
                nmea.format_gga(gga, "GN"),
            )
            if self.from_receiver:  # its satellites are only counted
                lines.append(RECEIVERS_OWN)
            else:
                lines += _gsa(fix, solutions.satellites[used])
                if (second := round(fix.utc_ns / SECOND_NS)) != self._sky_s:
                    self._sky_s = second
                    lines += _gsv(solutions, epoch)
            named = frames[epoch], fix.utc_ns // _FRAME_EVERY_NS
            if frames[epoch] and named != self._named:
                self._named = named
                lines.append(_text(f"FRAME {frames[epoch]}"))
            lines += (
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


def _text(text: str) -> bytes:
    plain = re.sub(r"[^ -}]|[!$*,\\^]", " ", text)  # NMEA reserves these
    return sentence("GNTXT", "01", "01", "02", plain[:_TEXT_LENGTH])


def _gga(fix: Fix) -> nmea.Gga:
    return nmea.Gga(
        lat_deg=fix.lat_deg,
        lon_deg=fix.lon_deg,
        height_m=fix.height_m,
        separation_m=math.nan if fix.mode is Mode.NONE else fix.separation_m,
        utc_s=fix.utc_ns % DAY_NS / SECOND_NS,
        quality=_CORRECTED_QUALITY[fix.carrier] if fix.mode is Mode.DGPS else int(fix.mode),
        satellites=fix.satellites,
        hdop=fix.hdop,
        age_s=fix.age_s,
        station_id=fix.station_id,
    )


def _rmc_and_vtg(
    fix: nmea.Gga, time: str, day: datetime, velocity_enu_m_per_s: Floats
) -> Iterator[bytes]:
    east_m_per_s, north_m_per_s, _ = velocity_enu_m_per_s.tolist()
    speed_m_per_s = math.hypot(east_m_per_s, north_m_per_s)
    knots = number_field(speed_m_per_s / KNOT_M_PER_S, 3)
    course = number_field(round(math.degrees(math.atan2(east_m_per_s, north_m_per_s)), 2) % 360, 2)
    yield sentence(
        "GNRMC",
        time,
        "A" if fix.quality else "V",
        *position_fields(fix.lat_deg, fix.lon_deg),
        knots,
        course,
        f"{day:%d%m%y}",
        "",
        "",
        _RMC_MODES[fix.quality],
        "V",  # no navigational status is claimed
    )
    km_per_h = number_field(speed_m_per_s * 3.6, 3)
    yield sentence(
        "GNVTG", course, "T", "", "M", knots, "N", km_per_h, "K", _VTG_MODES[fix.quality]
    )


def _numbered(satellite: int) -> tuple[int, str]:
    """The system, and the satellite's number as NMEA has it."""
    system, number = divmod(satellite, SATELLITES_PER_SYSTEM)
    return system, f"{number + (_GLONASS_FIRST_NUMBER if system == GLONASS else 0):02d}"


def _gsv(solutions: Solutions, epoch: int) -> Iterator[bytes]:
    """The satellites in view, system by system. Signal 0 stands for all of a satellite's."""
    in_view: dict[int, list[str]] = {}
    for satellite, elevation_deg, azimuth_deg, cn0_dbhz in zip(
        solutions.satellites.tolist(),
        np.degrees(solutions.elevation_rad[epoch]).tolist(),
        np.degrees(solutions.azimuth_rad[epoch]).tolist(),
        solutions.cn0_dbhz[epoch].tolist(),
        strict=True,
    ):
        system, number = _numbered(satellite)
        if elevation_deg >= 0 and system in _TALKERS:
            strength = f"{cn0_dbhz:02.0f}" if 0 <= cn0_dbhz <= 99 else ""
            fields = f"{number},{elevation_deg:02.0f},{round(azimuth_deg) % 360:03d},{strength}"
            in_view.setdefault(system, []).append(fields)
    for system, entries in in_view.items():
        starts = range(0, len(entries), GSV_SLOTS)
        for part, start in enumerate(starts, 1):
            head = f"{_TALKERS[system]}GSV", len(starts), part, f"{len(entries):02d}"
            yield sentence(*head, *entries[start : start + GSV_SLOTS], 0)


def _gsa(fix: Fix, satellites: Ints) -> Iterator[bytes]:
    """One sentence for each system, and more where it has over twelve satellites."""
    numbers: dict[int, list[str]] = {}
    for system, number in map(_numbered, satellites.tolist()):
        numbers.setdefault(_SYSTEM_IDS[system], []).append(number)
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
