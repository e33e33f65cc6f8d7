"""From the filter's estimates to `Solutions`: whether each fix stands, its mode and its DOPs."""

import numpy as np

from dgps.arrays import Floats, known
from dgps.estimation.filter.step import Estimates
from dgps.estimation.least_squares import clock_columns, dop
from dgps.estimation.ranges import Ranges
from dgps.signals import SATELLITES_PER_SYSTEM
from dgps.solutions import NO_STATION, Carrier, Mode, Reason, Solutions

MAX_GDOP = 30.0
CARRIED_M = 10.0  # a track that is this sure stands, however weak the epoch's own geometry
LARGEST_DOP = 99.99


def describe(ranges: Ranges, estimates: Estimates, antenna_enu_m2: Floats) -> Solutions:
    taking_part = estimates.used | estimates.carried
    system = np.broadcast_to(ranges.satellites // SATELLITES_PER_SYSTEM, taking_part.shape)
    toward_enu = -ranges.gradient
    dops = np.minimum(dop(toward_enu, clock_columns(system, taking_part), taking_part), LARGEST_DOP)
    enough = taking_part.sum(axis=1) >= 4
    sure = np.einsum("eii->e", estimates.covariance_enu_m2) < CARRIED_M**2
    stands = enough & ((dops[:, 0] <= MAX_GDOP) | sure)
    corrected = stands & (estimates.corrected > 0)

    reason = np.where(ranges.reason | corrected, ranges.reason, Reason.TOO_FEW_CORRECTED)
    fixes = Solutions(
        time_ns=ranges.time_ns.copy(),
        mode=np.where(corrected, Mode.DGPS, Mode.SINGLE),
        reason=reason,
        ecef_m=ranges.ecef_m + (estimates.step_enu_m[:, None] @ ranges.axes)[:, 0],
        clock_m=estimates.clock_m,
        covariance_enu_m2=estimates.covariance_enu_m2 + antenna_enu_m2,
        velocity_enu_m_per_s=estimates.velocity_enu_m_per_s,
        dop=dops,
        age_s=estimates.age_s,
        station_id=np.where(corrected, ranges.station_id, NO_STATION),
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
    if not stands.all():
        failed = ~stands
        why = np.where(enough, Reason.WEAK_GEOMETRY, Reason.TOO_FEW_SATELLITES)
        told = np.isin(ranges.reason, (Reason.NO_EPHEMERIDES, Reason.TIME_TAGS_WRONG))
        fixes.reason[failed] = np.where(told, ranges.reason, why)[failed]
        fixes.mode[failed], fixes.carrier[failed] = Mode.NONE, Carrier.NONE
        fixes.used[failed] = fixes.excluded[failed] = False
        for each in (fixes.ecef_m, fixes.clock_m, fixes.covariance_enu_m2, fixes.dop, fixes.age_s):
            each[failed] = np.nan
        fixes.velocity_enu_m_per_s[failed] = fixes.residual_m[failed] = np.nan
    return fixes
