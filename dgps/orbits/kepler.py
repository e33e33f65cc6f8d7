"""Broadcast orbit and clock of GPS, QZSS, Galileo and BeiDou.

IS-GPS-200, table 20-IV; Galileo OS SIS ICD, 5.1.1; BDS-SIS-ICD-B1I, 5.2.4.12.
"""

import numpy as np

from dgps.arrays import Bools, Floats
from dgps.ephemeris import KeplerEphemeris
from dgps.geodesy import EARTH_ROTATION_RAD_PER_S
from dgps.gpstime import BEIDOU_BEHIND_GPS_NS, SECOND_NS, WEEK_NS
from dgps.signals import BEIDOU, GALILEO, SATELLITES_PER_SYSTEM, SPEED_OF_LIGHT_M_PER_S

_GPS_GM_M3_PER_S2 = 3.986005e14
_GM_M3_PER_S2 = 3.986004418e14
_BEIDOU_ROTATION_RAD_PER_S = 7.292115e-5
_GEOSTATIONARY_TILT_RAD = np.radians(-5)
_NEWTON_STEPS = 3  # to 3e-13 rad at an eccentricity of 0.2


def elements(e: KeplerEphemeris) -> tuple[float, ...]:
    """An ephemeris as the row that `evaluate` takes, with its system's constants."""
    system = e.satellite // SATELLITES_PER_SYSTEM
    gm = _GM_M3_PER_S2 if system in (GALILEO, BEIDOU) else _GPS_GM_M3_PER_S2
    rotation = _BEIDOU_ROTATION_RAD_PER_S if system == BEIDOU else EARTH_ROTATION_RAD_PER_S
    toe_s = (e.toe_ns - (system == BEIDOU) * BEIDOU_BEHIND_GPS_NS) % WEEK_NS / SECOND_NS
    return (
        e.sqrt_a_sqrt_m**2,
        e.eccentricity,
        e.m0_rad,
        gm**0.5 / e.sqrt_a_sqrt_m**3 + e.delta_n_rad_per_s,
        e.omega0_rad - rotation * toe_s,
        e.omega_dot_rad_per_s,
        rotation,
        e.i0_rad,
        e.i_dot_rad_per_s,
        e.perigee_rad,
        *(e.cuc_rad, e.cus_rad, e.crc_m, e.crs_m, e.cic_rad, e.cis_rad),
        *((e.toe_ns - e.toc_ns) / SECOND_NS, e.af0_s, e.af1_s_per_s, e.af2_s_per_s2),
        -2 * gm**0.5 * e.eccentricity * e.sqrt_a_sqrt_m / SPEED_OF_LIGHT_M_PER_S**2,
    )


def evaluate(
    columns: Floats, since_toe_s: Floats, geostationary: Bools
) -> tuple[Floats, Floats, Floats, Floats]:
    """(elements, n) and (n,) -> position (n, 3), velocity (n, 3), clock and its drift."""
    a_m, e, m0, motion, node0, node_rate, rotation, i0, i_rate, perigee = columns[:10]
    cuc, cus, crc_m, crs_m, cic, cis, toc_to_toe_s, af0, af1, af2, relativity_s = columns[10:]

    mean_anomaly = anomaly = m0 + motion * since_toe_s
    for _ in range(_NEWTON_STEPS):  # Kepler's equation, M = E − e·sin E
        excess = anomaly - e * np.sin(anomaly) - mean_anomaly
        anomaly = anomaly - excess / (1 - e * np.cos(anomaly))
    sin_e, cos_e = np.sin(anomaly), np.cos(anomaly)
    nearness = 1 - e * cos_e  # the radius over the semi-major axis
    anomaly_rate = motion / nearness
    root = np.sqrt(1 - e * e)
    latitude = np.arctan2(root * sin_e, cos_e - e) + perigee
    latitude_rate = anomaly_rate * root / nearness

    # The second harmonic perturbations.
    sin2, cos2 = np.sin(2 * latitude), np.cos(2 * latitude)
    u = latitude + cus * sin2 + cuc * cos2
    radius_m = a_m * nearness + crs_m * sin2 + crc_m * cos2
    i = i0 + i_rate * since_toe_s + cis * sin2 + cic * cos2
    u_rate = latitude_rate * (1 + 2 * (cus * cos2 - cuc * sin2))
    radius_rate = a_m * e * sin_e * anomaly_rate + 2 * latitude_rate * (crs_m * cos2 - crc_m * sin2)
    i_rate = i_rate + 2 * latitude_rate * (cis * cos2 - cic * sin2)

    # From the orbit's plane to the Earth-fixed frame of toe. A point in a plane is x + iy here,
    # so that a turn is a product.
    along_node = np.exp(1j * u)
    in_plane = radius_m * along_node
    in_plane_rate = (radius_rate + 1j * radius_m * u_rate) * along_node
    sin_i, cos_i = np.sin(i), np.cos(i)
    node = np.exp(1j * (node0 + node_rate * since_toe_s))
    xy = node * (in_plane.real + 1j * in_plane.imag * cos_i)
    z = in_plane.imag * sin_i
    across_rate = in_plane_rate.imag * cos_i - z * i_rate
    xy_rate = node * (in_plane_rate.real + 1j * across_rate) + 1j * node_rate * xy
    z_rate = in_plane_rate.imag * sin_i + in_plane.imag * cos_i * i_rate

    if geostationary.any():  # BeiDou gives these in a frame tilted about the x axis
        tilt = np.exp(-1j * _GEOSTATIONARY_TILT_RAD * geostationary)
        yz, yz_rate = tilt * (xy.imag + 1j * z), tilt * (xy_rate.imag + 1j * z_rate)
        xy, z = xy.real + 1j * yz.real, yz.imag
        xy_rate, z_rate = xy_rate.real + 1j * yz_rate.real, yz_rate.imag

    earth = np.exp(-1j * rotation * since_toe_s)
    xy, xy_rate = earth * xy, earth * (xy_rate - 1j * rotation * xy)

    # IS-GPS-200, 20.3.3.3.3.1: the polynomial, and the periodic relativity that it leaves out.
    since_toc_s = since_toe_s + toc_to_toe_s
    clock_s = af0 + since_toc_s * (af1 + since_toc_s * af2) + relativity_s * sin_e
    drift = af1 + 2 * af2 * since_toc_s + relativity_s * cos_e * anomaly_rate
    position_m, velocity = (xy.real, xy.imag, z), (xy_rate.real, xy_rate.imag, z_rate)
    return np.array(position_m).T, np.array(velocity).T, clock_s, drift
