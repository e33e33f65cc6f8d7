"""From the filter's estimates to `Solutions`: whether each fix stands, its mode and its DOPs."""

import cython
import numpy as np

from dgps.arrays import Bools, Floats, Ints, known
from dgps.estimation.filter.step import Estimates
from dgps.estimation.least_squares import clock_columns, dop
from dgps.estimation.ranges import Ranges
from dgps.signals import SATELLITES_PER_SYSTEM
from dgps.solutions import NO_STATION, Carrier, Mode, Reason, Solutions

if not cython.compiled:
    from dgps.compiled import Bools2, ConstFloats2, ConstFloats3, ConstInts1, Floats2, Ints1

MAX_GDOP = cython.declare(cython.double, 30.0)
CARRIED_M = cython.declare(cython.double, 10.0)  # so sure a track stands, whatever the geometry
LARGEST_DOP = 99.99
SINGLE = cython.declare(cython.int, Mode.SINGLE)
DGPS = cython.declare(cython.int, Mode.DGPS)


def describe(ranges: Ranges, estimates: Estimates, antenna_enu_m2: Floats) -> Solutions:
    taking_part = estimates.used | estimates.carried
    system = taking_part * (ranges.satellites // SATELLITES_PER_SYSTEM)
    dops = dop(-ranges.gradient, clock_columns(system, taking_part), taking_part)
    mode, reason, station_id = _judge(ranges, estimates, taking_part, dops)
    fixes = Solutions(
        time_ns=ranges.time_ns.copy(),
        mode=mode,
        reason=reason,
        ecef_m=_stepped_m(ranges.ecef_m, estimates.step_enu_m, ranges.axes),
        clock_m=estimates.clock_m,
        covariance_enu_m2=estimates.covariance_enu_m2 + antenna_enu_m2,
        velocity_enu_m_per_s=estimates.velocity_enu_m_per_s,
        dop=np.minimum(dops, LARGEST_DOP),
        age_s=estimates.age_s,
        station_id=station_id,
        carrier=estimates.carrier,
        satellites=ranges.satellites,
        used=estimates.used,
        excluded=known(estimates.residual_m) & ~estimates.used,
        azimuth_rad=ranges.azimuth_rad % (2 * np.pi),
        elevation_rad=ranges.elevation_rad,
        cn0_dbhz=ranges.cn0_dbhz,
        residual_m=estimates.residual_m,
        correction_m=ranges.correction_m,
    )
    if np.count_nonzero(mode) < len(mode):
        _withdraw(fixes, mode == Mode.NONE)
    return fixes


def _judge(
    ranges: Ranges, estimates: Estimates, taking_part: Bools2, dops: Floats2
) -> tuple[Ints, Ints, Ints]:
    """Each epoch's mode, reason and station."""
    corrected: ConstInts1 = estimates.corrected
    covariance_m2: ConstFloats3 = estimates.covariance_enu_m2
    results = np.zeros(len(dops), np.int64), ranges.reason.copy(), ranges.station_id.copy()
    mode: Ints1 = results[0]
    reason: Ints1 = results[1]
    station_id: Ints1 = results[2]
    for k in range(len(mode)):
        count: cython.int = 0
        for s in range(taking_part.shape[1]):
            count += 1 if taking_part[k, s] else 0
        variance_m2 = covariance_m2[k, 0, 0] + covariance_m2[k, 1, 1] + covariance_m2[k, 2, 2]
        if count >= 4 and (dops[k, 0] <= MAX_GDOP or variance_m2 < CARRIED_M**2):
            mode[k] = DGPS if corrected[k] else SINGLE
            if not corrected[k] and not reason[k]:
                reason[k] = Reason.TOO_FEW_CORRECTED
        elif reason[k] not in (Reason.NO_EPHEMERIDES, Reason.TIME_TAGS_WRONG):
            reason[k] = Reason.WEAK_GEOMETRY if count >= 4 else Reason.TOO_FEW_SATELLITES
        if mode[k] != DGPS:
            station_id[k] = NO_STATION
    return results


def _stepped_m(first_ecef_m: Floats, step_enu_m: ConstFloats2, axes: ConstFloats3) -> Floats:
    result = first_ecef_m.copy()
    ecef_m: Floats2 = result
    for k in range(len(ecef_m)):
        for i in range(3):
            for j in range(3):
                ecef_m[k, j] += step_enu_m[k, i] * axes[k, i, j]
    return result


def _withdraw(fixes: Solutions, failed: Bools) -> None:
    """An epoch without a fix keeps only what was seen of the sky."""
    fixes.carrier[failed] = Carrier.NONE
    fixes.used[failed] = fixes.excluded[failed] = False
    for each in (fixes.ecef_m, fixes.clock_m, fixes.covariance_enu_m2, fixes.dop, fixes.age_s):
        each[failed] = np.nan
    fixes.velocity_enu_m_per_s[failed] = fixes.residual_m[failed] = np.nan
