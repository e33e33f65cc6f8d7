"""Broadcast ephemerides, both ways. Widths and units come from pyrtcm's field tables."""

import math
from bisect import bisect_left
from dataclasses import fields
from functools import cache
from typing import Any

from dgps.ephemeris import Ephemeris, GlonassEphemeris, KeplerEphemeris, beidou_message
from dgps.errors import FormatError
from dgps.formats.bits import BitReader, BitWriter, Layout
from dgps.formats.rtcm3.clock import Claim, StreamClock
from dgps.formats.rtcm3.frames import frame
from dgps.formats.rtcm3.msm import CHANNEL_OFFSET, LAST_CHANNEL
from dgps.formats.subframes.fields import sisa_m, ura_m
from dgps.gpstime import (
    BEIDOU_BEHIND_GPS_NS,
    BEIDOU_FIRST_WEEK,
    DAY_NS,
    ERA_WEEKS,
    GALILEO_FIRST_WEEK,
    MOSCOW_AHEAD_OF_UTC_NS,
    SECOND_NS,
    WEEK_NS,
    calendar,
    calendar_ns,
    gps_to_utc_ns,
    resolve_ns,
)
from dgps.signals import (
    BEIDOU,
    GALILEO,
    GLONASS,
    GPS,
    NAVIC,
    QZSS,
    SATELLITES_PER_SYSTEM,
)

SYSTEM_OF = {
    1019: GPS, 1020: GLONASS, 1041: NAVIC, 1042: BEIDOU, 1044: QZSS, 1045: GALILEO, 1046: GALILEO,
}  # fmt: skip
_FIRST_WEEK = {GALILEO: GALILEO_FIRST_WEEK, BEIDOU: BEIDOU_FIRST_WEEK}  # the rest send ten bits
_QUARTER_HOUR_NS = 900 * SECOND_NS
_FOUR_YEARS_NS = 1461 * DAY_NS
_GLONASS_EPOCH_NS = calendar_ns(1996, 1, 1)

# Our names for RTCM's data fields. These are in semicircles:
_ANGLES = {
    "m0_rad": (88, 299, 437, 500, 536),
    "delta_n_rad_per_s": (87, 298, 436, 499, 524),
    "omega0_rad": (95, 306, 444, 507, 540),
    "omega_dot_rad_per_s": (100, 311, 449, 512, 542),
    "i0_rad": (97, 308, 446, 509, 543),
    "i_dot_rad_per_s": (79, 292, 450, 491, 535),
    "perigee_rad": (99, 310, 448, 511, 541),
}
_PLAIN = {
    "number": (2,),
    "slot": (9, 38, 252, 429, 488, 516),
    "week": (76, 289, 452, 489, 517),
    "accuracy": (77, 286, 291, 453, 490, 521),
    "iod": (71, 110, 290, 434, 492, 525),
    "iodc": (85, 456, 497),
    "toe_s": (93, 304, 442, 505, 537),
    "toc_s": (81, 293, 430, 493, 522),
    "sqrt_a_sqrt_m": (92, 303, 441, 504, 539),
    "eccentricity": (90, 301, 439, 502, 538),
    "cuc_rad": (89, 300, 438, 501, 529),
    "cus_rad": (91, 302, 440, 503, 530),
    "crc_m": (98, 309, 447, 510, 533),
    "crs_m": (86, 297, 435, 498, 534),
    "cic_rad": (94, 305, 443, 506, 531),
    "cis_rad": (96, 307, 445, 508, 532),
    "af0_s": (84, 296, 433, 496, 518),
    "af1_s_per_s": (83, 121, 295, 432, 495, 519),
    "af2_s_per_s2": (82, 294, 431, 494, 520),
    "tgd_s": (101, 312, 455, 513, 523),
    "tgd2_s": (313, 514),
    "health": (102, 108, 454, 515),
    "long_fit": (137, 457),
    "l2_codes": (78, 451),
    "l2p_flag": (103,),
    # GLONASS
    "channel": (40,),
    "tk": (107,),
    "tau_s": (124,),
    "delta_tau_s": (125,),
    "age_days": (126,),
    "day": (129,),
    "modernised": (130,),
    **{f"velocity_{axis}": (111 + 3 * axis,) for axis in range(3)},
    **{f"position_{axis}": (112 + 3 * axis,) for axis in range(3)},
    **{f"acceleration_{axis}": (113 + 3 * axis,) for axis in range(3)},
}
# Galileo and NavIC health comes in pieces: the place of each in RINEX's word, and its width.
_HEALTH_PIECES = {
    "DF288": (0, 1), "DF287": (1, 2), "DF315": (3, 1), "DF314": (4, 2), "DF317": (6, 1),
    "DF316": (7, 2), "DF528": (0, 1), "DF527": (1, 1),
}  # fmt: skip
_NAMES = {f"DF{n:03d}": name for name, numbers in (_ANGLES | _PLAIN).items() for n in numbers}
_UNITS = {  # where pyrtcm gives none, or nanoseconds
    "DF121": 2**-40, "DF124": 2**-30, "DF125": 2**-30, "DF513": 1e-10, "DF514": 1e-10,
}  # fmt: skip
_KEPLER_FIELDS = [field.name for field in fields(KeplerEphemeris)]

_URA_M = [ura_m(index) for index in range(16)]
_SISA_M = [sisa_m(index) for index in range(126)]
_NO_SISA = 255
_FIT_H = {GPS: (4.0, 6.0), QZSS: (2.0, 4.0)}  # by the fit flag


@cache
def _layout(number: int) -> Layout:
    from pyrtcm import RTCM_DATA_FIELDS, RTCM_PAYLOADS_GET

    layout = []
    for key in RTCM_PAYLOADS_GET[str(number)]:
        kind, width, unit, _ = RTCM_DATA_FIELDS[key]
        name = key if key in _HEALTH_PIECES else _NAMES.get(key, "")
        unit = _UNITS.get(key, unit or 1) * (math.pi if name in _ANGLES else 1)
        layout.append((name, {"INT": "s", "SNT": "m"}.get(kind, "u") + str(width), unit))
    return Layout(*layout)


def read_ephemeris(number: int, reader: BitReader, clock: StreamClock) -> Ephemeris:
    """`reader` stands at the start of the payload."""
    values, system = _layout(number).read(reader), SYSTEM_OF[number]
    if not values["slot"]:
        raise FormatError("it names satellite 0")
    values["satellite"] = system * SATELLITES_PER_SYSTEM + values["slot"]
    if system == GLONASS:
        return _glonass(values, clock)
    if max(values["toe_s"], values["toc_s"]) * SECOND_NS >= WEEK_NS or not values["sqrt_a_sqrt_m"]:
        raise FormatError("it holds no orbit")
    behind_ns = BEIDOU_BEHIND_GPS_NS if system == BEIDOU else 0
    claim = Claim(
        values["satellite"],
        values["week"] + _FIRST_WEEK.get(system, 0),
        values["toe_s"] * SECOND_NS + behind_ns,
        ten_bits=system not in _FIRST_WEEK,
    )
    values["toe_ns"] = toe_ns = clock.date(claim)
    values["toc_ns"] = resolve_ns(values["toc_s"] * SECOND_NS + behind_ns, WEEK_NS, toe_ns)
    values["transmit_ns"] = clock.now_ns
    values["message"] = {1045: "FNAV", 1046: "INAV"}.get(number, "LNAV")
    if system == BEIDOU:
        values["message"] = beidou_message(values["i0_rad"])
    values["accuracy_m"] = (sisa_m if system == GALILEO else ura_m)(values["accuracy"])
    if system in _FIT_H:
        values["fit_interval_h"] = _FIT_H[system][values["long_fit"]]
    values.setdefault("l2p_flag", int(system == QZSS))  # QZSS always broadcasts 1, so 1044 omits it
    values.setdefault("iodc", values["iod"])
    pieces = (values.get(key, 0) << place for key, (place, _) in _HEALTH_PIECES.items())
    values.setdefault("health", sum(pieces))
    return KeplerEphemeris(**{name: values[name] for name in _KEPLER_FIELDS if name in values})


def _glonass(values: dict[str, Any], clock: StreamClock) -> GlonassEphemeris:
    def vector(name: str) -> tuple[float, float, float]:
        return 1000 * values[f"{name}_0"], 1000 * values[f"{name}_1"], 1000 * values[f"{name}_2"]

    channel, tb_ns = values["channel"] - CHANNEL_OFFSET, values["iod"] * _QUARTER_HOUR_NS
    if channel > LAST_CHANNEL or tb_ns > DAY_NS or not any(vector("position")):
        raise FormatError("it holds no orbit")
    ahead_ns = MOSCOW_AHEAD_OF_UTC_NS - clock.leap_s * SECOND_NS
    toe_ns = resolve_ns(tb_ns - ahead_ns, DAY_NS, clock.near_ns)
    if not clock.running and values["day"]:  # a mere hint can be on the wrong side of midnight
        day_ns = _GLONASS_EPOCH_NS + (values["day"] - 1) * DAY_NS
        stated_ns = resolve_ns(day_ns + tb_ns - ahead_ns, _FOUR_YEARS_NS, clock.near_ns)
        toe_ns = stated_ns if abs(stated_ns - toe_ns) <= WEEK_NS else toe_ns
    return GlonassEphemeris(
        satellite=values["satellite"],
        channel=channel,
        iod=values["iod"],
        toe_ns=toe_ns,
        position_m=vector("position"),
        velocity_m_per_s=vector("velocity"),
        acceleration_m_per_s2=vector("acceleration"),
        af0_s=-values["tau_s"],
        af1_s_per_s=values["af1_s_per_s"],
        delta_tau_s=values["delta_tau_s"],
        health=values["health"],
        age_days=values["age_days"],
        transmit_ns=clock.now_ns,
    )


def ephemeris_number(ephemeris: Ephemeris) -> int:
    """0 for a system that has no message."""
    if isinstance(ephemeris, KeplerEphemeris) and ephemeris.message == "INAV":
        return 1046
    system = ephemeris.satellite // SATELLITES_PER_SYSTEM
    return next((number for number, each in SYSTEM_OF.items() if each == system), 0)


def encode_ephemeris(ephemeris: Ephemeris, leap_s: int | None = None) -> bytes:
    """One frame. Raises ValueError if a value is too large for its field."""
    number = ephemeris_number(ephemeris)
    values = {field.name: getattr(ephemeris, field.name) for field in fields(ephemeris)}
    values |= {"number": number, "slot": ephemeris.satellite % SATELLITES_PER_SYSTEM}
    if isinstance(ephemeris, GlonassEphemeris):
        values |= _glonass_values(ephemeris, leap_s)
    else:
        values |= _kepler_values(ephemeris, SYSTEM_OF[number])
    writer = BitWriter()
    _layout(number).write(writer, values)
    return frame(bytes(writer))


def _kepler_values(ephemeris: KeplerEphemeris, system: int) -> dict[str, float]:
    behind_ns = BEIDOU_BEHIND_GPS_NS if system == BEIDOU else 0
    week, toe_ns = divmod(ephemeris.toe_ns - behind_ns, WEEK_NS)
    accuracies_m = _SISA_M if system == GALILEO else _URA_M
    # Some files give a URA class by its upper end (2.4 m) and some by its nominal value (2.0 m).
    slack = 1.001 if system == GALILEO else 1.25
    accuracy = min(bisect_left(accuracies_m, ephemeris.accuracy_m / slack), len(accuracies_m) - 1)
    values: dict[str, float] = {
        "week": week - _FIRST_WEEK[system] if system in _FIRST_WEEK else week % ERA_WEEKS,
        "toe_s": toe_ns / SECOND_NS,
        "toc_s": (ephemeris.toc_ns - behind_ns) % WEEK_NS / SECOND_NS,
        "accuracy": _NO_SISA if system == GALILEO and ephemeris.accuracy_m < 0 else accuracy,
        "long_fit": system in _FIT_H and ephemeris.fit_interval_h > _FIT_H[system][0],
    }
    if system == BEIDOU:  # ages of five bits, where some files hold a longer issue number
        values |= {"iod": ephemeris.iod % 32, "iodc": ephemeris.iodc % 32}
    for name in ("m0_rad", "omega0_rad", "perigee_rad"):
        values[name] = math.remainder(getattr(ephemeris, name), math.tau)
    for key, (place, width) in _HEALTH_PIECES.items():
        values[key] = ephemeris.health >> place & ((1 << width) - 1)
    return values


def _glonass_values(ephemeris: GlonassEphemeris, leap_s: int | None) -> dict[str, float]:
    moscow_ns = gps_to_utc_ns(ephemeris.toe_ns, leap_s) + MOSCOW_AHEAD_OF_UTC_NS
    quarters = (moscow_ns + _QUARTER_HOUR_NS // 2) // _QUARTER_HOUR_NS
    moscow_ns = quarters * _QUARTER_HOUR_NS
    heard = calendar(moscow_ns + (ephemeris.transmit_ns or ephemeris.toe_ns) - ephemeris.toe_ns)
    values: dict[str, float] = {
        "channel": ephemeris.channel + CHANNEL_OFFSET,
        "iod": moscow_ns % DAY_NS // _QUARTER_HOUR_NS,
        "tk": heard.hour << 7 | heard.minute << 1 | heard.second // 30,
        "day": (moscow_ns - _GLONASS_EPOCH_NS) % _FOUR_YEARS_NS // DAY_NS + 1,
        "modernised": 1,  # without it, readers pass over the day
        "tau_s": -ephemeris.af0_s,
        # RINEX marks an unknown delay by a huge number.
        "delta_tau_s": ephemeris.delta_tau_s if abs(ephemeris.delta_tau_s) < 15.5 * 2**-30 else 0,
        "health": ephemeris.health != 0,
    }
    for axis in range(3):
        values[f"position_{axis}"] = ephemeris.position_m[axis] / 1000
        values[f"velocity_{axis}"] = ephemeris.velocity_m_per_s[axis] / 1000
        values[f"acceleration_{axis}"] = ephemeris.acceleration_m_per_s2[axis] / 1000
    return values
