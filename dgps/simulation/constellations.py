"""Where the synthetic satellites fly, and the ephemerides that they send.

Each flies one smooth orbit for ever. An issue restates that orbit at a later toe, rounded to the
steps of the navigation message, so RTCM 3 carries it unchanged. The first issue is exact; the
rounding of later ones is a few centimetres of range, and a few decimetres for GLONASS.
"""

import math
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from dgps.arrays import Floats, Ints
from dgps.ephemeris import GlonassEphemeris, KeplerEphemeris, Vector
from dgps.gpstime import (
    BEIDOU_BEHIND_GPS_NS,
    DAY_NS,
    HOUR_NS,
    MOSCOW_AHEAD_OF_UTC_NS,
    SECOND_NS,
    gps_to_utc_ns,
    leap_seconds,
)
from dgps.orbits.broadcast import fly
from dgps.orbits.glonass import GlonassOrbit
from dgps.orbits.kepler import KeplerOrbit
from dgps.signals import BEIDOU, GALILEO, GLONASS, GPS, SATELLITES_PER_SYSTEM

States = tuple[Floats, Floats, Floats, Floats]  # position, velocity, clock and its drift

_ANGLE_STEP_RAD = 2**-31 * math.pi
_RATE_STEP_RAD_PER_S = 2**-43 * math.pi
_CLOCK_STEP_S = 2**-30  # the coarsest of any system
_DRIFT_STEP = 2**-36  # from one issue to the next, it adds whole steps of each message's af0


class _Design(NamedTuple):
    first: int
    size: int
    planes: int
    radius_m: float
    inclination_deg: float
    message: Literal["LNAV", "INAV", "D1"]
    renewal_ns: int
    toe_after_ns: int  # from the start of an issue's broadcast


_DESIGNS = {
    GPS: _Design(1, 32, 6, 26_560e3, 55, "LNAV", 2 * HOUR_NS, 2 * HOUR_NS),
    GLONASS: _Design(1, 24, 3, 25_510e3, 64.8, "LNAV", HOUR_NS // 2, HOUR_NS // 4),
    GALILEO: _Design(1, 30, 3, 29_600e3, 56, "INAV", HOUR_NS, 0),
    BEIDOU: _Design(11, 36, 3, 27_906e3, 55, "D1", HOUR_NS, BEIDOU_BEHIND_GPS_NS),
}


class KeplerConstellation:
    def __init__(self, system: int, start_ns: int, random: np.random.Generator) -> None:
        design = _DESIGNS[system]
        self.renewal_ns = design.renewal_ns
        self._start_ns = start_ns
        toe_ns = start_ns - start_ns % design.renewal_ns + design.toe_after_ns
        self.first = [_launch(system, slot, toe_ns, random) for slot in range(design.size)]
        self._orbits = [KeplerOrbit(e) for e in self.first]

    def states(self, slot: Ints, time_s: Floats) -> States:
        """`time_s` counts from the start."""
        since_toe_s = time_s + (self._start_ns - self.first[0].toe_ns) / SECOND_NS
        return fly(self._orbits, slot, since_toe_s)

    def issue(self, number: int, clock_errors_s: Floats) -> list[KeplerEphemeris]:
        later_ns = number * self.renewal_ns
        return [
            _restate(e, later_ns, error_s)
            for e, error_s in zip(self.first, clock_errors_s.tolist(), strict=True)
        ]


class GlonassConstellation:
    """Integrated from toe to toe, since no closed form obeys the ICD's forces."""

    def __init__(self, start_ns: int, random: np.random.Generator) -> None:
        seeds = KeplerConstellation(GLONASS, start_ns, random)
        self.renewal_ns = seeds.renewal_ns
        toe_ns = seeds.first[0].toe_ns + leap_seconds(start_ns) * SECOND_NS
        self._toe_s = (toe_ns - start_ns) / SECOND_NS
        slots = np.arange(len(seeds.first))
        positions_m, velocities, _, _ = seeds.states(slots, np.full(len(slots), self._toe_s))
        self.first = [
            _rounded_vector(
                GlonassEphemeris(
                    satellite=seed.satellite,
                    channel=slot // 6 * 3 % 12 + slot % 3 - 7,
                    iod=0,
                    toe_ns=toe_ns,
                    position_m=positions_m[slot],
                    velocity_m_per_s=velocities[slot],
                    acceleration_m_per_s2=(0.0, 0.0, 0.0),
                    af0_s=seed.af0_s,
                    af1_s_per_s=0.0,
                    health=0,
                )
            )
            for slot, seed in enumerate(seeds.first)
        ]
        self._vectors = [self.first]
        self._orbits = [GlonassOrbit(e) for e in self.first]  # each leg's in turn

    def states(self, slot: Ints, time_s: Floats) -> States:
        leg_s = self.renewal_ns / SECOND_NS
        leg = np.maximum((time_s - self._toe_s) // leg_s, 0).astype(int)
        self._fly_to(int(leg.max(initial=0)))
        return fly(self._orbits, leg * len(self.first) + slot, time_s - self._toe_s - leg * leg_s)

    def issue(self, number: int, clock_errors_s: Floats) -> list[GlonassEphemeris]:
        self._fly_to(number)
        return [
            _rounded_vector(replace(e, af0_s=e.af0_s + error_s))
            for e, error_s in zip(self._vectors[number], clock_errors_s.tolist(), strict=True)
        ]

    def _fly_to(self, leg: int) -> None:
        while len(self._vectors) <= leg:
            leg_s = np.full(len(self.first), self.renewal_ns / SECOND_NS)
            last = np.arange(len(self._orbits) - len(self.first), len(self._orbits))
            ends = zip(self._vectors[-1], *fly(self._orbits, last, leg_s)[:2], strict=True)
            vectors = [
                replace(e, toe_ns=e.toe_ns + self.renewal_ns, position_m=at, velocity_m_per_s=rate)
                for e, at, rate in ends
            ]
            self._vectors.append(vectors)
            self._orbits += map(GlonassOrbit, vectors)


def _launch(system: int, slot: int, toe_ns: int, random: np.random.Generator) -> KeplerEphemeris:
    """One satellite of a Walker pattern, a little out of place as real ones are."""
    design = _DESIGNS[system]
    place, plane = divmod(slot, design.planes)
    in_plane = len(range(plane, design.size, design.planes))
    latitude_rad = math.tau * (place / in_plane + plane / design.size) + random.normal(0, 0.1)
    perigee_rad = random.uniform(-3, 3)
    tgd_s = _step(random.normal(0, 5e-9), 1e-10 if system == BEIDOU else 2**-31)
    return KeplerEphemeris(
        satellite=system * SATELLITES_PER_SYSTEM + design.first + slot,
        message=design.message,
        iod=0,
        iodc=0,
        toe_ns=toe_ns,
        toc_ns=toe_ns,
        sqrt_a_sqrt_m=_step(design.radius_m**0.5, 2**-19),
        eccentricity=_step(random.uniform(0.1, 1) * (0.015 if system == GPS else 0.001), 2**-33),
        m0_rad=_angle(latitude_rad - perigee_rad),
        delta_n_rad_per_s=_step(4e-9, _RATE_STEP_RAD_PER_S),
        omega0_rad=_angle(math.tau * plane / design.planes + system + 0.3),
        omega_dot_rad_per_s=_step(-7e-9, _RATE_STEP_RAD_PER_S),
        i0_rad=_angle(math.radians(design.inclination_deg)),
        i_dot_rad_per_s=0.0,
        perigee_rad=_angle(perigee_rad),
        cuc_rad=_step(random.normal(0, 3e-6), 2**-29),
        cus_rad=_step(random.normal(0, 5e-6), 2**-29),
        crc_m=_step(random.uniform(150, 300), 2**-5),
        crs_m=_step(random.normal(0, 50), 2**-5),
        cic_rad=_step(random.normal(0, 1e-7), 2**-29),
        cis_rad=_step(random.normal(0, 1e-7), 2**-29),
        af0_s=_step(random.uniform(-3e-4, 3e-4), _CLOCK_STEP_S),
        af1_s_per_s=int(random.integers(-1, 2)) * _DRIFT_STEP,
        af2_s_per_s2=0.0,
        tgd_s=tgd_s,
        tgd2_s=tgd_s if system == GALILEO else 0.0,
        health=0,
        accuracy_m=2.0,
        fit_interval_h=4.0 if system == GPS else 0.0,
    )


def _restate(e: KeplerEphemeris, later_ns: int, clock_error_s: float) -> KeplerEphemeris:
    """The same orbit and clock from a later toe."""
    later_s, toe_ns = later_ns / SECOND_NS, e.toe_ns + later_ns
    iod = toe_ns // HOUR_NS % (32 if e.message == "D1" else 256)
    moved = replace(e, toe_ns=toe_ns, toc_ns=toe_ns, iod=iod, iodc=iod)
    orbit = KeplerOrbit(e)
    # Ω0 counts from the start of the week, so it jumps when the week turns.
    turn_rad = (
        orbit.node0 + (orbit.node_rate - orbit.earth_rate) * later_s - KeplerOrbit(moved).node0
    )
    return replace(
        moved,
        m0_rad=_angle(e.m0_rad + orbit.motion * later_s),
        omega0_rad=_angle(e.omega0_rad + turn_rad),
        af0_s=e.af0_s + e.af1_s_per_s * later_s + _step(clock_error_s, _CLOCK_STEP_S),
    )


def _rounded_vector(e: GlonassEphemeris) -> GlonassEphemeris:
    def rounded(vector: Vector, step_km: float) -> Vector:
        x, y, z = (_step(value, 1000 * step_km) for value in vector)
        return x, y, z

    return replace(
        e,
        iod=(gps_to_utc_ns(e.toe_ns) + MOSCOW_AHEAD_OF_UTC_NS) % DAY_NS // (HOUR_NS // 4),
        position_m=rounded(e.position_m, 2**-11),
        velocity_m_per_s=rounded(e.velocity_m_per_s, 2**-20),
        af0_s=_step(e.af0_s, _CLOCK_STEP_S),
    )


def _angle(angle_rad: float) -> float:
    return _step(math.remainder(angle_rad, math.tau), _ANGLE_STEP_RAD)


def _step(value: float, step: float) -> float:
    return round(value / step) * step
