"""From the filter's estimates to `Solutions`: whether each fix stands, its mode and its DOPs."""

import cython
import numpy as np
from cython.cimports.libc.math import isnan

from dgps.arrays import Bools
from dgps.signals import SATELLITES_PER_SYSTEM, SYSTEMS
from dgps.solutions import NO_STATION, Carrier, Mode, Reason, Solutions

if not cython.compiled:
    from dgps.compiled import Bools2, ConstFloats2, Floats2, Floats3, Ints2
    from dgps.estimation.filter.step import Estimates
    from dgps.estimation.least_squares import LeastSquares, set_dops
    from dgps.estimation.ranges import Ranges

MAX_GDOP = cython.declare(cython.double, 30.0)
CARRIED_M = cython.declare(cython.double, 10.0)  # so sure a track stands, whatever the geometry
LARGEST_DOP = cython.declare(cython.double, 99.99)
TURN_RAD = cython.declare(cython.double, 2 * np.pi)
PER_SYSTEM = cython.declare(cython.int, SATELLITES_PER_SYSTEM)
SINGLE = cython.declare(cython.int, Mode.SINGLE)
DGPS = cython.declare(cython.int, Mode.DGPS)


def describe(ranges: Ranges, estimates: Estimates, antenna_enu_m2: ConstFloats2) -> Solutions:
    epochs, columns = len(ranges.time_ns), len(ranges.satellites)
    verdicts, dops = np.zeros((3, epochs), np.int64), np.empty((epochs, 5))
    places_m, covariances_m2 = np.empty((epochs, 3)), np.empty((epochs, 3, 3))
    azimuths_rad, faults = np.empty((epochs, columns)), np.empty((epochs, columns), bool)
    ecef_m: Floats2 = places_m
    covariance_m2: Floats3 = covariances_m2
    azimuth_rad: Floats2 = azimuths_rad
    excluded: Bools2 = faults
    for k in range(epochs):
        for j in range(3):
            ecef_m[k, j] = ranges.ecef_m[k, j]
            for i in range(3):
                ecef_m[k, j] += estimates.step_enu_m[k, i] * ranges.axes[k, i, j]
                covariance_m2[k, i, j] = estimates.covariance_enu_m2[k, i, j] + antenna_enu_m2[i, j]
        for s in range(columns):
            azimuth_rad[k, s] = ranges.azimuth_rad[k, s] + TURN_RAD * (ranges.azimuth_rad[k, s] < 0)
            excluded[k, s] = not (isnan(estimates.residual_m[k, s]) or estimates.used[k, s])
    all_stand = _judge(ranges, estimates, verdicts, dops)
    fixes = Solutions(
        time_ns=np.array(ranges.time_ns),
        mode=verdicts[0],
        reason=verdicts[1],
        ecef_m=places_m,
        clock_m=np.asarray(estimates.clock_m),
        covariance_enu_m2=covariances_m2,
        velocity_enu_m_per_s=np.asarray(estimates.velocity_enu_m_per_s),
        dop=dops,
        age_s=np.asarray(estimates.age_s),
        station_id=verdicts[2],
        carrier=np.asarray(estimates.carrier),
        satellites=np.array(ranges.satellites),
        used=np.asarray(estimates.used),
        excluded=faults,
        azimuth_rad=azimuths_rad,
        elevation_rad=np.array(ranges.elevation_rad),
        cn0_dbhz=np.array(ranges.cn0_dbhz),
        residual_m=np.asarray(estimates.residual_m),
        correction_m=np.array(ranges.correction_m),
    )
    if not all_stand:
        _withdraw(fixes, verdicts[0] == Mode.NONE)
    return fixes


@cython.cfunc
def _judge(ranges: Ranges, estimates: Estimates, verdicts: Ints2, dops: Floats2) -> cython.bint:
    """Set each epoch's mode, reason and station, and its DOPs. Whether all have a fix."""
    mode, reason, station_id = verdicts[0], verdicts[1], verdicts[2]
    fit, all_stand = LeastSquares(len(ranges.satellites), 3 + len(SYSTEMS)), True
    for s in range(fit.ranges):
        fit.design[s, 3 + ranges.satellites[s] // PER_SYSTEM] = 1.0  # a clock for each system
    for k in range(len(mode)):
        for s in range(fit.ranges):
            fit.weight[s] = estimates.used[k, s] or estimates.carried[k, s]
            for axis in range(3):
                fit.design[s, axis] = ranges.gradient[k, s, axis]
        set_dops(dops[k], fit)
        variance_m2 = 0.0
        for axis in range(3):
            variance_m2 += estimates.covariance_enu_m2[k, axis, axis]
        reason[k], station_id[k] = ranges.reason[k], ranges.station_id[k]
        if fit.used >= 4 and (dops[k, 0] <= MAX_GDOP or variance_m2 < CARRIED_M**2):
            mode[k] = DGPS if estimates.corrected[k] else SINGLE
            if not estimates.corrected[k] and not reason[k]:
                reason[k] = Reason.TOO_FEW_CORRECTED
        else:
            all_stand = False
            if reason[k] not in (Reason.NO_EPHEMERIDES, Reason.TIME_TAGS_WRONG):
                reason[k] = Reason.WEAK_GEOMETRY if fit.used >= 4 else Reason.TOO_FEW_SATELLITES
        if mode[k] != DGPS:
            station_id[k] = NO_STATION
        for kind in range(dops.shape[1]):
            if dops[k, kind] > LARGEST_DOP:
                dops[k, kind] = LARGEST_DOP
    return all_stand


def _withdraw(fixes: Solutions, failed: Bools) -> None:
    """An epoch without a fix keeps only what was seen of the sky."""
    fixes.carrier[failed] = Carrier.NONE
    fixes.used[failed] = fixes.excluded[failed] = False
    for each in (fixes.ecef_m, fixes.clock_m, fixes.covariance_enu_m2, fixes.dop, fixes.age_s):
        each[failed] = np.nan
    fixes.velocity_enu_m_per_s[failed] = fixes.residual_m[failed] = np.nan
