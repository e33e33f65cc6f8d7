"""What bad links and receivers do to a recording, and what that does to the track.

The tests hold samples of these figures to their limits; benchmarks/robustness.py prints them all.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dgps.gpstime import SECOND_NS
from dgps.observations import Observations
from dgps.signals import SATELLITES_PER_SYSTEM, SIGNALS_PER_BAND
from dgps.solutions import Carrier, Mode

OUTAGE_S = 45
PERIODS_S = np.array([1, 2, 3, 5, 5, 5, 5])  # by system, GPS first


def seconds(both, time_ns):
    """Whole seconds since the rover's first epoch."""
    return np.round((time_ns - both.time_ns[0]) / SECOND_NS).astype(int)


def thinned(both, end, keep):
    """With only the rows of that end for which `keep(second, satellite)` holds."""

    def thin(block):
        block = block.select_rows(keep(seconds(both, block.time_ns)[block.epoch], block.satellite))
        return block.select_epochs(np.bincount(block.epoch, minlength=len(block)) > 0)

    events = [thin(e) if isinstance(e, Observations) else e for e in getattr(both, end)]
    return replace(both, **{end: [e for e in events if not isinstance(e, Observations) or len(e)]})


def frames_lost(both, start_s, seed=0):
    """A frame is one system's epoch, and one in five is lost."""
    lost = np.random.default_rng(seed).random((len(both.time_ns) + 100, len(PERIODS_S))) < 0.2
    return thinned(
        both, "base", lambda s, sat: (s < start_s) | ~lost[s, sat // SATELLITES_PER_SYSTEM]
    )


def rates_differ(both, start_s):
    def due(second, satellite):
        return (second < start_s) | (second % PERIODS_S[satellite // SATELLITES_PER_SYSTEM] == 0)

    return thinned(both, "base", due)


def three_satellites(both, at_s, clean):
    epoch = seconds(both, clean.time_ns).searchsorted(at_s)
    three = clean.satellites[clean.used[epoch]][:3]
    return thinned(both, "rover", lambda s, satellite: (s != at_s) | np.isin(satellite, three))


def outage(both, start_s, duration_s=OUTAGE_S):
    return thinned(both, "base", lambda s, _: (s < start_s) | (s >= start_s + duration_s))


def slipped(both, end, satellite, start_s, cycles, band=None):
    """Unflagged, on every band or on that one."""

    def slip(block):
        rows = (block.satellite == satellite) & (
            seconds(both, block.time_ns)[block.epoch] >= start_s
        )
        if band is not None:
            rows &= block.signal // SIGNALS_PER_BAND == band
        return replace(block, phase_cycles=block.phase_cycles + cycles * rows)

    return both.edit(**{end: slip})


def apart_m(clean, harmed):
    assert (clean.time_ns == harmed.time_ns).all()
    return np.linalg.norm(harmed.ecef_m - clean.ecef_m, axis=1)


def worst_apart_m(both, clean, harmed, start_s, end_s=np.inf):
    """NaN if an epoch in that span has no position."""
    second = seconds(both, clean.time_ns)
    return apart_m(clean, harmed)[(second >= start_s) & (second < end_s)].max()


class Coasting(NamedTuple):
    all_single: bool
    step_m: float  # the largest, beyond the undisturbed track's own
    sigma_growth: float


def past_max_age(both, clean, start_s, max_age_s=10, **options):
    fixes = outage(both, start_s, np.inf).solve(max_age_s=max_age_s, **options)
    second = seconds(both, fixes.time_ns)
    last = second.searchsorted(start_s - 1 + max_age_s)  # the last corrected epoch
    steps_m = np.linalg.norm(np.diff((fixes.ecef_m - clean.ecef_m)[last:], axis=0), axis=1)
    sigma_m = np.linalg.norm(fixes.sigma_enu_m, axis=1)
    modes = fixes.mode[last] == Mode.DGPS and (fixes.mode[last + 1 :] == Mode.SINGLE).all()
    return Coasting(modes, steps_m.max(), sigma_m[-1] / sigma_m[last])


def seconds_to_fix(both, fixes, from_s=0):
    """Until the first fixed epoch within 0.1 m of the truth; infinite if there is none."""
    second = seconds(both, fixes.time_ns)
    right = (fixes.carrier == Carrier.FIXED) & (both.errors_m(fixes) <= 0.1) & (second >= from_s)
    return second[right][0] - from_s if right.any() else np.inf


def worst_fixed_m(both, fixes):
    return np.nanmax(both.errors_m(fixes)[fixes.carrier == Carrier.FIXED], initial=0)
