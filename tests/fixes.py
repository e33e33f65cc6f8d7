"""Hand-made fixes, for what comes after the solver."""

import numpy as np

from dgps.geodesy import enu_to_ecef_m, geodetic_to_ecef_m
from dgps.gpstime import SECOND_NS, calendar_ns
from dgps.solutions import Mode, Reason, Solutions
from rover.quality import Quality

START_NS = calendar_ns(2024, 5, 15, 12)
LAT_DEG, LON_DEG, HEIGHT_M = 52.0, -4.25, 60.0
ORIGIN_M = geodetic_to_ecef_m(*np.radians([LAT_DEG, LON_DEG]), HEIGHT_M)


def fix_at(second, enu_m=(0, 0, 0), quality=Quality.FIXED, sigma_m=0.01, speed_m_per_s=0.0):
    fix = Solutions.unsolved(np.array([START_NS + round(second * SECOND_NS)]), np.arange(1, 9))
    if quality:
        fix.mode[0] = min(quality, Mode.DGPS)
        fix.carrier[0], fix.used[0] = quality - fix.mode[0], True
        fix.reason[0] = Reason.CORRECTED if fix.mode[0] == Mode.DGPS else Reason.NO_CORRECTIONS
        fix.ecef_m[0] = enu_to_ecef_m(enu_m, ORIGIN_M)
        fix.covariance_enu_m2[0] = np.eye(3) * sigma_m**2
        fix.velocity_enu_m_per_s[0] = speed_m_per_s, 0, 0
    return fix
