"""A solution's errors against the truth, and their statistics."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dgps.arrays import Floats, Ints
from dgps.formats.tracks.reading import Track
from dgps.geodesy import ecef_to_enu_m
from rover.report.series import Series, match_times

Truth = Track | Floats  # a track or a point


class Spread(NamedTuple):
    """Of the sizes of errors. Horizontally, `p50_m` is the CEP."""

    bias_m: float  # the size of the mean error; vertically it keeps its sign
    rms_m: float
    p50_m: float
    p95_m: float
    max_m: float


@dataclass(frozen=True, eq=False)
class Accuracy:
    label: str
    series: Series
    rows: Ints  # the fixes that the truth covers
    enu_m: Floats  # (rows, 3) their errors

    @staticmethod
    def against(truth: Truth | None, series: Series, label: str = "") -> "Accuracy":
        """Without truth, against the solution's own mean. A track is never interpolated."""
        rows = np.arange(len(series.time_ns))
        if isinstance(truth, Track):
            at, found = match_times(series.time_ns, truth.time_ns)
            rows, truth = rows[found], truth.ecef_m[at[found]]
        reference_m = series.ecef_m.mean(axis=0) if truth is None else truth
        return Accuracy(label, series, rows, ecef_to_enu_m(series.ecef_m[rows], reference_m))

    @property
    def time_ns(self) -> Ints:
        return self.series.time_ns[self.rows]

    @property
    def bias_enu_m(self) -> Floats:
        mean_m: Floats = self.enu_m.mean(axis=0)
        return mean_m

    @cached_property
    def horizontal(self) -> Spread:
        return _spread(self.enu_m[:, :2])

    @cached_property
    def vertical(self) -> Spread:
        return _spread(self.enu_m[:, 2:])._replace(bias_m=float(self.bias_enu_m[2]))

    @cached_property
    def spatial(self) -> Spread:
        return _spread(self.enu_m)

    @property
    def spreads(self) -> dict[str, Spread]:
        return {"horizontal": self.horizontal, "vertical": self.vertical, "3d": self.spatial}

    @property
    def within_two_sigma(self) -> float | None:
        """The share of east, north and up errors that their stated sigmas cover: ideally 0.95."""
        sigma_m = self.series.sigma_enu_m[self.rows]
        stated = np.isfinite(sigma_m)
        return float(np.mean((abs(self.enu_m) <= 2 * sigma_m)[stated])) if stated.any() else None


def rms_m(vectors_m: Floats) -> float:
    """(n, axes) -> the root mean square of the lengths."""
    return float(np.sqrt(np.mean(np.sum(vectors_m**2, axis=1))))


def _spread(errors_m: Floats) -> Spread:
    percentiles_m = np.percentile(np.linalg.norm(errors_m, axis=1), (50, 95, 100)).tolist()
    return Spread(float(np.linalg.norm(errors_m.mean(axis=0))), rms_m(errors_m), *percentiles_m)
