"""Where the antenna was between two epochs, and how well that is known."""

from collections.abc import Iterator

import numpy as np

from dgps.arrays import Bools, Floats, Ints
from dgps.geodesy import enu_axes
from dgps.gpstime import MILLISECOND_NS, SECOND_NS
from dgps.solutions import Mode, Solutions

PLACED, GAP, OUTSIDE = "ok", "gap", "outside"

GAP_INTERVALS = 1.5  # one missing epoch makes a gap,
BRIDGED_S = 0.5  # unless the fixes on either side are this close
LONGEST_STEP_S = 30.0  # whatever the rate, nothing is known of a path between fixes further apart
NEIGHBOURS = 4  # beyond the two nearest fixes: a quintic follows a tight turn
AT_EPOCH_NS = MILLISECOND_NS // 10  # an event this near a fix needs no second one
# One sigma of the acceleration that a curve through the fixes misses: gusts and footsteps.
UNSEEN_M_PER_S2 = 0.2
# The same for a straight line: a drone that brakes or turns.
MANOEUVRE_M_PER_S2 = 2.0

_KEPT = ("mode", "reason", "carrier", "ecef_m", "covariance_enu_m2", "velocity_enu_m_per_s")


def trajectory(fixes: Solutions) -> Solutions:
    """Only what interpolation needs, without the large columns for each satellite."""
    slim = Solutions.unsolved(fixes.time_ns, fixes.satellites[:0])
    for name in _KEPT:
        getattr(slim, name)[:] = getattr(fixes, name)
    return slim


def interpolate(epochs: Solutions, times_ns: Ints) -> tuple[Solutions, list[str]]:
    """A fix and a status for each time. The fix is as poor as the poorer of its neighbours."""
    placed = Solutions.unsolved(times_ns, epochs.satellites[:0])
    usual_s = np.median(np.diff(epochs.time_ns)) / SECOND_NS if len(epochs) > 1 else 0.0
    longest_ns = min(max(GAP_INTERVALS * usual_s, BRIDGED_S), LONGEST_STEP_S + 0.5) * SECOND_NS
    fixes = epochs[epochs.mode != Mode.NONE]
    quality, statuses = fixes.mode + fixes.carrier, []
    # From each fix to the next. A change of quality is a jump, not motion.
    smooth = (np.diff(fixes.time_ns) <= longest_ns) & (np.diff(quality) == 0)
    for event, time_ns in enumerate(times_ns.tolist()):
        before = int(fixes.time_ns.searchsorted(time_ns + AT_EPOCH_NS, "right")) - 1
        after = int(fixes.time_ns.searchsorted(time_ns - AT_EPOCH_NS))
        if before < 0 or after == len(fixes):
            statuses.append(GAP if epochs.time_ns[0] < time_ns < epochs.time_ns[-1] else OUTSIDE)
        elif fixes.time_ns[after] - fixes.time_ns[before] > longest_ns:
            statuses.append(GAP)
        else:
            poorer = min(before, after, key=quality.__getitem__)
            placed.mode[event], placed.carrier[event] = fixes.mode[poorer], fixes.carrier[poorer]
            placed.reason[event] = fixes.reason[poorer]
            near = _neighbours(smooth, before, after) if quality[before] == quality[after] else []
            placed.ecef_m[event], placed.covariance_enu_m2[event] = _between(
                fixes[np.array([before, after, *near])], time_ns
            )
            statuses.append(PLACED)
    return placed, statuses


def _neighbours(smooth: Bools, before: int, after: int) -> list[int]:
    """As many on each side, unless the path ends on one."""
    near = *_beyond(smooth, before, -1), *_beyond(smooth, after, 1)
    return sorted(near, key=lambda at: max(before - at, at - after))[:NEIGHBOURS]


def _beyond(smooth: Bools, at: int, direction: int) -> Iterator[int]:
    """The fixes that carry the path on from this one."""
    for _ in range(NEIGHBOURS):
        step = min(at, at + direction)
        if not (0 <= step < len(smooth) and smooth[step]):
            return
        at += direction
        yield at


def _between(fixes: Solutions, time_ns: int) -> tuple[Floats, Floats]:
    """Position and covariance between the first two fixes; the others lie on either side."""
    time_s = (fixes.time_ns - time_ns) / SECOND_NS
    covariance_m2 = max(fixes.covariance_enu_m2[:2], key=np.trace)  # their errors are much alike
    if time_s[1] <= time_s[0]:
        return fixes.ecef_m[0], covariance_m2
    axes = enu_axes(fixes.ecef_m[0])
    enu_m = (fixes.ecef_m - fixes.ecef_m[0]) @ axes.T
    line_m = _polynomial(time_s[:2], enu_m[:2])
    curves_m = [_polynomial(time_s, enu_m)] if len(fixes) > 2 else []
    if np.isfinite(velocity_m_per_s := fixes.velocity_enu_m_per_s[:2]).all():
        curves_m.append(_hermite(time_s[:2], enu_m[:2], velocity_m_per_s))
    # The curve through neighbours errs where the path bends sharply, and Hermite's where Doppler
    # is noisy. Their mean halves either error, and their difference measures it.
    # A curve alone is trusted for three quarters of its bend.
    best_m = np.mean(curves_m, axis=0) if curves_m else line_m
    doubt_m = curves_m[0] - curves_m[1] if len(curves_m) == 2 else (best_m - line_m) / 4
    unseen_m = (UNSEEN_M_PER_S2 if curves_m else MANOEUVRE_M_PER_S2) * time_s[0] * time_s[1] / 2
    return fixes.ecef_m[0] + best_m @ axes, covariance_m2 + np.diag(doubt_m**2 + unseen_m**2)


def _polynomial(time_s: Floats, enu_m: Floats) -> Floats:
    """The value at time 0 of the polynomial through all the points."""
    value_m: Floats = np.linalg.solve(np.vander(time_s, increasing=True), enu_m)[0]
    return value_m


def _hermite(time_s: Floats, enu_m: Floats, velocity_m_per_s: Floats) -> Floats:
    """The value at time 0 of the cubic that has these two positions and velocities."""
    step_s = time_s[1] - time_s[0]
    share = -time_s[0] / step_s
    rise = share**2 * (3 - 2 * share)
    bend_m = step_s * share * (1 - share) * (np.array([1 - share, -share]) @ velocity_m_per_s)
    value_m: Floats = (1 - rise) * enu_m[0] + rise * enu_m[1] + bend_m
    return value_m
