"""From the filter's estimates to `Solutions`: whether each fix stands, its mode and its DOPs."""

import cython
import numpy as np
from cython.cimports.libc.math import isnan

from dgps.arrays import Bools
from dgps.signals import SATELLITES_PER_SYSTEM, SYSTEMS
from dgps.solutions import NO_STATION, Carrier, Mode, Reason, Solutions

if not cython.compiled:
    from dgps.compiled import Bools3, ConstFloats2, Floats2, Floats3, Ints1, Ints2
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
    # Solutions outlive the block, so they get arrays of their own.
    labels, scalars = np.zeros((5, epochs), np.int64), np.empty((2, epochs))
    vectors, covariances_m2 = np.empty((2, epochs, 3)), np.empty((epochs, 3, 3))
    cells, flags = np.empty((5, epochs, columns)), np.empty((2, epochs, columns), bool)
    dops, satellites = np.empty((epochs, 5)), np.empty(columns, np.int64)
    satellite: Ints1 = satellites
    satellite[:] = ranges.satellites
    _copy_fixes(ranges, estimates, antenna_enu_m2, scalars, vectors, covariances_m2)
    _copy_sky(ranges, estimates, cells, flags)
    all_stand = _judge(ranges, estimates, labels, dops)
    fixes = Solutions(
        time_ns=labels[0],
        mode=labels[1],
        reason=labels[2],
        station_id=labels[3],
        carrier=labels[4],
        clock_m=scalars[0],
        age_s=scalars[1],
        ecef_m=vectors[0],
        velocity_enu_m_per_s=vectors[1],
        covariance_enu_m2=covariances_m2,
        dop=dops,
        satellites=satellites,
        used=flags[0],
        excluded=flags[1],
        azimuth_rad=cells[0],
        elevation_rad=cells[1],
        cn0_dbhz=cells[2],
        residual_m=cells[3],
        correction_m=cells[4],
    )
    if not all_stand:
        _withdraw(fixes, labels[1] == Mode.NONE)
    return fixes


@cython.cfunc
def _copy_fixes(
    ranges: Ranges,
    estimates: Estimates,
    antenna_enu_m2: ConstFloats2,
    scalars: Floats2,
    vectors: Floats3,
    covariance_m2: Floats3,
) -> None:
    """The clock and age; the position and velocity; and the covariance with the antenna's."""
    for k in range(len(ranges.time_ns)):
        scalars[0, k], scalars[1, k] = estimates.clock_m[k], estimates.age_s[k]
        for j in range(3):
            vectors[0, k, j] = ranges.ecef_m[k, j]
            vectors[1, k, j] = estimates.velocity_enu_m_per_s[k, j]
            for i in range(3):
                vectors[0, k, j] += estimates.step_enu_m[k, i] * ranges.axes[k, i, j]
                covariance_m2[k, i, j] = estimates.covariance_enu_m2[k, i, j] + antenna_enu_m2[i, j]


@cython.cfunc
def _copy_sky(ranges: Ranges, estimates: Estimates, cells: Floats3, flags: Bools3) -> None:
    """Azimuth, elevation, strength, residual and correction; and whether used or excluded."""
    for k in range(len(ranges.time_ns)):
        for s in range(len(ranges.satellites)):
            azimuth_rad, residual_m = ranges.azimuth_rad[k, s], estimates.residual_m[k, s]
            cells[0, k, s] = azimuth_rad + TURN_RAD if azimuth_rad < 0 else azimuth_rad
            cells[1, k, s], cells[2, k, s] = ranges.elevation_rad[k, s], ranges.cn0_dbhz[k, s]
            cells[3, k, s], cells[4, k, s] = residual_m, ranges.correction_m[k, s]
            flags[0, k, s] = estimates.used[k, s]
            flags[1, k, s] = not (isnan(residual_m) or estimates.used[k, s])


@cython.cfunc
def _judge(ranges: Ranges, estimates: Estimates, labels: Ints2, dops: Floats2) -> cython.bint:
    """Set each epoch's time, mode, reason, station, carrier and DOPs. Whether all have a fix."""
    mode, reason, station_id = labels[1], labels[2], labels[3]
    fit, all_stand = LeastSquares(len(ranges.satellites), 3 + len(SYSTEMS)), True
    for s in range(fit.ranges):
        fit.design[s, 3 + ranges.satellites[s] // PER_SYSTEM] = 1.0  # a clock for each system
    for k in range(len(mode)):
        for s in range(fit.ranges):
            fit.weight[s] = estimates.used[k, s] or estimates.carried[k, s]
            for axis in range(3):
                fit.design[s, axis] = ranges.gradient[k, s, axis]
        set_dops(dops[k], fit)
        variance_m2: float = 0.0
        for axis in range(3):
            variance_m2 += estimates.covariance_enu_m2[k, axis, axis]
        labels[0, k], labels[4, k] = ranges.time_ns[k], estimates.carrier[k]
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
