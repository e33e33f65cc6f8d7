"""What a series of clock readings says of the clock: frequency and stability (NIST SP 1065)."""

from dataclasses import dataclass

import numpy as np

from dgps.arrays import Floats, Ints, known, zeroed
from dgps.gpstime import MILLISECOND_NS, SECOND_NS

MAX_SLOTS = 5_000_000  # of the even grid: two months at 1 Hz


@dataclass(frozen=True, slots=True, eq=False)
class Deviations:
    tau_s: Floats  # octaves
    allan: Floats  # overlapping
    time_ns: Floats  # NaN where no run without a gap is long enough


def steps_ns(time_ns: Ints, clock_ns: Floats) -> Floats:
    """The sum so far of the whole milliseconds by which a receiver has reset its clock."""
    change_ns, interval_ns = np.diff(clock_ns), np.diff(time_ns)
    rate = np.median(change_ns / interval_ns) if len(change_ns) else 0.0
    steps = np.rint((change_ns - rate * interval_ns) / MILLISECOND_NS)
    total_ns: Floats = MILLISECOND_NS * np.cumsum(np.append(0.0, steps))
    return total_ns


def fit_frequency(time_ns: Ints, clock_ns: Floats) -> tuple[float, Floats]:
    """The slope of the best straight line, and what that line leaves. NaN for a lone reading."""
    if len(time_ns) < 2:
        return np.nan, np.zeros(len(time_ns))
    since_ns = (time_ns - time_ns[0]).astype(float)
    since_ns -= since_ns.mean()
    slope = float(since_ns @ (clock_ns - clock_ns.mean()) / (since_ns @ since_ns))
    return slope, clock_ns - clock_ns.mean() - slope * since_ns


def deviations(time_ns: Ints, clock_ns: Floats) -> Deviations:
    """Terms that touch a missing reading are left out, never filled in."""
    interval_s, x = _on_even_grid(time_ns, fit_frequency(time_ns, clock_ns)[1])
    rows = []
    for m in (1 << power for power in range(32) if 4 << power <= len(x)):
        second = x[2 * m :] - 2 * x[m:-m] + x[: -2 * m]
        sums, gaps = (_moving_sum(each, m) for each in (zeroed(second), 1.0 * np.isnan(second)))
        tau_s = m * interval_s
        allan = _rms(second[known(second)]) / SECOND_NS / (2**0.5 * tau_s)  # equation 11
        rows.append((tau_s, allan, _rms(sums[gaps == 0]) / (6**0.5 * m)))  # 14 and 15
    return Deviations(*np.reshape(rows, (-1, 3)).T)


def _on_even_grid(time_ns: Ints, values: Floats) -> tuple[float, Floats]:
    """Each interval is rounded by itself: the CGGTTS schedule slips by 4 min a day."""
    if len(time_ns) < 2:
        return np.nan, values
    intervals_ns = np.diff(time_ns)
    usual_ns = np.sort(intervals_ns)[(len(intervals_ns) - 1) // 2]
    slot = np.append(0, np.cumsum(np.rint(intervals_ns / usual_ns).astype(int)))
    grid = np.full(min(slot[-1] + 1, MAX_SLOTS), np.nan)
    grid[slot[slot < MAX_SLOTS]] = values[slot < MAX_SLOTS]
    return float(usual_ns / SECOND_NS), grid


def _moving_sum(values: Floats, count: int) -> Floats:
    total: Floats = np.cumsum(np.append(0, values))
    return total[count:] - total[:-count]


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2))) if len(values) else np.nan
