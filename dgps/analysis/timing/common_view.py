"""Common view: two clocks read by the same satellite at the same instant, and subtracted.

The satellite's clock drops out, and most of its orbit's error (Allan and Weiss, 1980).
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from dgps.arrays import Floats, Ints, known, median, recurrence, zeroed
from dgps.formats.cggtts import TRACK_S
from dgps.gpstime import MILLISECOND_NS, SECOND_NS

OUTLIER_SIGMAS = 5.0
PRIOR_SAMPLES = 4.0  # the whole run's scatter counts as this many satellites in each epoch's
TWO_BAND_WINDOW_S = 3600.0
ONE_BAND_WINDOW_S = 300.0  # the ionosphere drives code and carrier apart
JUMP_SIGMAS = 10.0
CODE_MEMORY_S = 120.0
LASTING_SHARE = 0.15  # of an epoch's variance: biases of code and troposphere that last a pass
FULL_TRACK_S = 750


@dataclass(frozen=True, slots=True, eq=False)
class Comparison:
    """Clock A minus clock B, for each epoch with a satellite in common."""

    time_ns: Ints
    difference_ns: Floats
    sigma_ns: Floats  # statistical only: the delays' calibration is not in it
    satellites: Ints


class _Pairs:
    """The rows that two tables share, laid out as (epochs, satellites)."""

    def __init__(self, a: np.ndarray, b: np.ndarray) -> None:
        times_ns, satellites = (np.intersect1d(a[key], b[key]) for key in ("time_ns", "satellite"))
        cells: list[Ints] = []
        for rows in (a, b):
            cell = np.searchsorted(times_ns, rows["time_ns"]) * len(satellites)
            cell += np.searchsorted(satellites, rows["satellite"])
            shared = np.isin(rows["time_ns"], times_ns) & np.isin(rows["satellite"], satellites)
            cells.append(np.where(shared, cell, -1 - len(cells)))  # each its own "none"
        _, in_a, in_b = np.intersect1d(cells[0], cells[1], return_indices=True)
        self.a, self.b = a[in_a], b[in_b]
        self.time_ns, epoch = np.unique(self.a["time_ns"], return_inverse=True)
        self._cells = epoch, np.searchsorted(satellites, self.a["satellite"])
        self._shape = len(self.time_ns), len(satellites)

    def grid(self, values: np.ndarray) -> Floats:
        grid = np.full(self._shape, np.nan)
        grid[self._cells] = values
        return grid

    def difference(self, name: str) -> Floats:
        return self.grid(self.a[name] - self.b[name])

    @property
    def weight(self) -> Floats:
        """Noise and multipath grow as 1/sin(elevation) at each end."""
        sines = np.sin(np.radians([zeroed(rows["elevation_deg"]) for rows in (self.a, self.b)]))
        return self.grid(1 / (1 + 1 / np.maximum(sines, 0.05) ** 2).sum(axis=0))


def compare_tracks(a: np.ndarray, b: np.ndarray) -> Comparison | None:
    """Two tables of CGGTTS tracks, each of one signal. The epoch is the middle of the track."""
    pairs = _Pairs(a[known(a["clock_ns"])], b[known(b["clock_ns"])])
    if not len(pairs.time_ns):
        return None
    # A short track has another middle. It serves only where there is no full one.
    full = pairs.grid(np.minimum(pairs.a["length_s"], pairs.b["length_s"])) >= FULL_TRACK_S
    usable = full | ~full.any(axis=1, keepdims=True)
    difference_ns = np.where(usable, pairs.difference("clock_ns"), np.nan)
    mean_ns, variance, count = _mean(difference_ns, pairs.weight)
    return Comparison(pairs.time_ns + TRACK_S // 2 * SECOND_NS, mean_ns, np.sqrt(variance), count)


def compare_readings(
    a: Iterable[np.ndarray], b: Iterable[np.ndarray], *, smoothing: bool
) -> Comparison | None:
    """Two receivers' stretches of READING. Of each, only a few numbers an epoch are kept."""
    columns, two_bands = [], False
    before: list[np.ndarray] = []  # the last epoch in common, from which the carriers go on
    for sides in _in_step(a, b):
        if before:
            sides = [np.concatenate(rows) for rows in zip(before, sides, strict=True)]
        pairs = _Pairs(*sides)
        if len(pairs.time_ns) > bool(before):
            means = _mean(pairs.difference("clock_ns"), pairs.weight)
            stretch = pairs.time_ns, *means, _carrier_change_ns(pairs)
            columns.append([each[bool(before) :] for each in stretch])
            before = [rows[rows["time_ns"] == pairs.time_ns[-1]] for rows in (pairs.a, pairs.b)]
            two_bands |= bool(known(pairs.a["measured_ns"]).any())
    if not columns:
        return None
    time_ns, mean_ns, variance, count, change_ns = map(np.concatenate, zip(*columns, strict=True))
    if smoothing and len(mean_ns) > 1 and known(variance).any():
        variance = np.where(known(variance), variance, np.nanmax(variance))
        window_s = TWO_BAND_WINDOW_S if two_bands else ONE_BAND_WINDOW_S
        mean_ns, variance = _smooth(time_ns, mean_ns, variance, change_ns, window_s)
    return Comparison(time_ns, mean_ns, np.sqrt(variance), count)


def _in_step(a: Iterable[np.ndarray], b: Iterable[np.ndarray]) -> Iterator[list[np.ndarray]]:
    """Each stretch of A, with B's rows of the same epochs. Both are read to their ends."""
    others = iter(b)
    ahead = next(others, None)
    for own in a:
        end_ns, matching = own["time_ns"][-1], [own[:0]]
        while ahead is not None:
            matching.append(ahead[np.isin(ahead["time_ns"], own["time_ns"])])
            if ahead["time_ns"][-1] > end_ns:
                break
            ahead = next(others, None)
        yield [own, np.concatenate(matching)]
    for _ in others:
        pass


def _carrier_change_ns(pairs: _Pairs) -> Floats:
    """Of the clocks' difference since the epoch before; NaN if no carrier has held."""
    locked = np.diff(pairs.grid(np.maximum(pairs.a["arc"], pairs.b["arc"])), axis=0) == 0
    changes_ns = np.where(locked, np.diff(pairs.difference("carrier_ns"), axis=0), np.nan)
    return np.append(np.nan, _mean(changes_ns, pairs.weight[1:])[0] if len(locked) else [])


def _mean(values: Floats, weight: Floats) -> tuple[Floats, Floats, Ints]:
    """Each epoch's weighted mean without outliers, its variance from their scatter, and count."""
    centre = median(values)
    values = values - centre[:, None]
    squares = weight * values**2
    others = squares[squares > 0]
    if len(others):  # 0.455 is the median of a squared normal deviate
        values = np.where(squares <= OUTLIER_SIGMAS**2 * np.median(others) / 0.455, values, np.nan)
    weight, count = np.where(known(values), weight, 0), known(values).sum(axis=1)
    total = np.where(count > 0, weight.sum(axis=1), np.nan)
    mean = (weight * zeroed(values)).sum(axis=1) / total
    scatter = (weight * zeroed(values - mean[:, None]) ** 2).sum(axis=1)
    spare = np.maximum(count - 1, 0)
    pooled = scatter.sum() / spare.sum() if spare.any() else np.nan
    unit_variance = (scatter + PRIOR_SAMPLES * pooled) / (spare + PRIOR_SAMPLES)
    return centre + mean, unit_variance / total, count


def _smooth(
    time_ns: Ints, code_ns: Floats, variance: Floats, change_ns: Floats, window_s: float
) -> tuple[Floats, Floats]:
    """Average the code along the clocks' own change, which the carriers give to picoseconds.

    This assumes nothing of the clocks, so a free crystal gains as much as a maser. It is the
    mean that is smoothed, not each range: then a rising satellite does not step the result.
    """
    lead_ns = change_ns - np.diff(code_ns, prepend=np.nan)
    lead_ns -= MILLISECOND_NS * np.rint(lead_ns / MILLISECOND_NS)  # only one of the two stepped

    variance = np.maximum(variance, 1e-6)  # a file against itself has no scatter
    carried = lead_ns**2 < JUMP_SIGMAS**2 * (variance + np.roll(variance, 1))
    interval_s = np.diff(time_ns, prepend=time_ns[0]) / SECOND_NS
    weight = recurrence(carried * np.exp(-interval_s / window_s), 1 / variance, 0.0)
    rest = carried * (1 - 1 / (variance * weight))  # 1 − gain
    offset_ns = recurrence(rest, rest * zeroed(lead_ns), 0.0)
    samples = 1 + (variance * weight - 1) * np.minimum(interval_s / CODE_MEMORY_S, 1)
    return code_ns + offset_ns, variance * (LASTING_SHARE + (1 - LASTING_SHARE) / samples)
