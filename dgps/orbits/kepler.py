"""Broadcast orbit and clock of GPS, QZSS, Galileo and BeiDou.

IS-GPS-200, table 20-IV; Galileo OS SIS ICD, 5.1.1; BDS-SIS-ICD-B1I, 5.2.4.12.
"""

import math

import cython
from cython.cimports.libc.math import cos, sin, sqrt

from dgps.ephemeris import KeplerEphemeris
from dgps.geodesy import EARTH_ROTATION_RAD_PER_S
from dgps.gpstime import BEIDOU_BEHIND_GPS_NS, SECOND_NS, WEEK_NS
from dgps.signals import BEIDOU, GALILEO, SATELLITES_PER_SYSTEM, SPEED_OF_LIGHT_M_PER_S

if not cython.compiled:
    from dgps.compiled import Vector

_GPS_GM_M3_PER_S2 = 3.986005e14
_GM_M3_PER_S2 = 3.986004418e14
_BEIDOU_ROTATION_RAD_PER_S = 7.292115e-5
_GEOSTATIONARY_TILT_RAD = cython.declare(cython.double, math.radians(-5))


@cython.final
@cython.cclass
class KeplerOrbit:
    """An ephemeris with its system's constants. Angles are radians, and rates are per second."""

    def __init__(self, e: KeplerEphemeris) -> None:
        system = e.satellite // SATELLITES_PER_SYSTEM
        beidou = system == BEIDOU
        gm = _GM_M3_PER_S2 if system in (GALILEO, BEIDOU) else _GPS_GM_M3_PER_S2
        toe_s = (e.toe_ns - beidou * BEIDOU_BEHIND_GPS_NS) % WEEK_NS / SECOND_NS
        self.earth_rate = _BEIDOU_ROTATION_RAD_PER_S if beidou else EARTH_ROTATION_RAD_PER_S
        self.tilted = e.is_beidou_geostationary
        self.a_m, self.e = e.sqrt_a_sqrt_m**2, e.eccentricity
        self.m0, self.motion = e.m0_rad, sqrt(gm) / e.sqrt_a_sqrt_m**3 + e.delta_n_rad_per_s
        self.node0, self.node_rate = e.omega0_rad - self.earth_rate * toe_s, e.omega_dot_rad_per_s
        self.i0, self.i_rate = e.i0_rad, e.i_dot_rad_per_s
        self.sin_perigee, self.cos_perigee = sin(e.perigee_rad), cos(e.perigee_rad)
        self.cuc, self.crc_m, self.cic = e.cuc_rad, e.crc_m, e.cic_rad
        self.cus, self.crs_m, self.cis = e.cus_rad, e.crs_m, e.cis_rad
        self.toc_to_toe_s = (e.toe_ns - e.toc_ns) / SECOND_NS
        self.af0, self.af1, self.af2 = e.af0_s, e.af1_s_per_s, e.af2_s_per_s2
        self.relativity_s = -2 * sqrt(gm * self.a_m) * self.e / SPEED_OF_LIGHT_M_PER_S**2

    @cython.ccall
    def evaluate(self, since_toe_s: float, state: Vector) -> None:
        """Fill `state` with the Earth-fixed position (3) and velocity (3), the clock and drift."""
        e, t = self.e, since_toe_s
        anomaly = _eccentric_anomaly(self.m0 + self.motion * t, e)
        sin_e, cos_e = sin(anomaly), cos(anomaly)
        nearness = 1 - e * cos_e  # the radius over the semi-major axis
        anomaly_rate = self.motion / nearness
        root = sqrt(1 - e * e)
        # The true anomaly, turned by the perigee, is the argument of latitude Φ.
        cos_true, sin_true = (cos_e - e) / nearness, root * sin_e / nearness
        cos_phi = cos_true * self.cos_perigee - sin_true * self.sin_perigee
        sin_phi = sin_true * self.cos_perigee + cos_true * self.sin_perigee
        phi_rate = anomaly_rate * root / nearness

        # The second harmonic perturbations, of the argument of latitude, radius and inclination.
        sin2, cos2 = 2 * sin_phi * cos_phi, cos_phi * cos_phi - sin_phi * sin_phi
        cos_u, sin_u = _turned(cos_phi, sin_phi, self.cus * sin2 + self.cuc * cos2)
        r = self.a_m * nearness + self.crs_m * sin2 + self.crc_m * cos2
        i = self.i0 + self.i_rate * t + self.cis * sin2 + self.cic * cos2
        u_rate = phi_rate * (1 + 2 * (self.cus * cos2 - self.cuc * sin2))
        r_rate = self.a_m * e * sin_e * anomaly_rate
        r_rate += 2 * phi_rate * (self.crs_m * cos2 - self.crc_m * sin2)
        i_rate = self.i_rate + 2 * phi_rate * (self.cis * cos2 - self.cic * sin2)

        # In the orbit's plane, with x toward the ascending node. Then inclined.
        x, y = r * cos_u, r * sin_u
        vx, vy = r_rate * cos_u - y * u_rate, r_rate * sin_u + x * u_rate
        y, z = _turned(y, 0.0, i)
        vy, vz = _turned(vy, 0.0, i)
        vy, vz = vy - z * i_rate, vz + y * i_rate

        turn, turn_rate = self.node0 + self.node_rate * t, self.node_rate
        if self.tilted:  # BeiDou gives its geostationary orbits in a frame tilted about the x axis
            vx, vy = _turned(vx - y * turn_rate, vy + x * turn_rate, turn)
            x, y = _turned(x, y, turn)
            vy, vz = _turned(vy, vz, -_GEOSTATIONARY_TILT_RAD)
            y, z = _turned(y, z, -_GEOSTATIONARY_TILT_RAD)
            turn = turn_rate = 0.0
        # The node's longitude, on an Earth that has turned since toe.
        turn, turn_rate = turn - self.earth_rate * t, turn_rate - self.earth_rate
        state[0], state[1] = _turned(x, y, turn)
        state[3], state[4] = _turned(vx - y * turn_rate, vy + x * turn_rate, turn)
        state[2], state[5] = z, vz

        # IS-GPS-200, 20.3.3.3.3.1: the polynomial, and the periodic relativity that it leaves out.
        t += self.toc_to_toe_s
        state[6] = self.af0 + t * (self.af1 + t * self.af2) + self.relativity_s * sin_e
        state[7] = self.af1 + 2 * self.af2 * t + self.relativity_s * cos_e * anomaly_rate


@cython.cfunc
def _eccentric_anomaly(mean_anomaly: float, e: float) -> float:
    """Kepler's equation, M = E − e·sin E, by Newton's method."""
    anomaly = mean_anomaly
    for _ in range(10):
        step = (anomaly - e * sin(anomaly) - mean_anomaly) / (1 - e * cos(anomaly))
        anomaly -= step
        if e * step * step < 1e-13:  # this bounds the error that is left
            break
    return anomaly


@cython.cfunc
@cython.inline
def _turned(x: float, y: float, angle_rad: float) -> tuple[float, float]:
    return x * cos(angle_rad) - y * sin(angle_rad), x * sin(angle_rad) + y * cos(angle_rad)
