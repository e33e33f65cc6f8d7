"""A solution as a series of fixes, its errors against the truth, and their statistics."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dgps.arrays import Bools, Floats, Ints
from dgps.formats.tracks.reading import DETAILS, SIGMAS, Track
from dgps.geodesy import ecef_to_enu_m
from dgps.gpstime import MILLISECOND_NS, SECOND_NS
from dgps.solutions import Mode, Reason, Solutions

SAME_TIME_NS = 20 * MILLISECOND_NS  # a receiver's tags stray by milliseconds
SAMPLE_EPOCHS = 3000


class Quality(IntEnum):
    """The rungs of the ladder. Past the first they follow `Carrier`."""

    STANDALONE = 0
    CODE = 1
    FLOAT = 2
    FIXED = 3

    @property
    def label(self) -> str:
        return ("Standalone", "Code DGPS", "Float", "Fixed")[self]


@dataclass(frozen=True, eq=False)
class Series:
    """One solution from end to end, reduced to what a report needs: 130 bytes an epoch."""

    epochs_ns: Ints  # every epoch, with or without a fix
    time_ns: Ints  # (fixes,)
    ecef_m: Floats  # (fixes, 3)
    details: dict[str, Floats]  # (fixes,) for each of DETAILS; NaN where the source does not say
    quality: Ints  # (fixes,)
    missed: Counter[Reason] = field(default_factory=Counter)
    sample: Solutions | None = None  # evenly spaced fixes, with all their satellites

    @staticmethod
    def of_track(track: Track) -> "Series":
        carrier = 0 if track.carrier is None else track.carrier
        return Series(
            epochs_ns=np.union1d(track.time_ns, track.unsolved_ns),
            time_ns=track.time_ns,
            ecef_m=track.ecef_m,
            details={
                name: track.details.get(name, np.full(len(track), np.nan)) for name in DETAILS
            },
            quality=track.corrected * (Quality.CODE + np.asarray(carrier)),
        )

    @property
    def corrected(self) -> bool:
        return bool(self.quality.any())

    @property
    def sigma_enu_m(self) -> Floats:
        return np.column_stack([self.details[name] for name in SIGMAS])

    def only(self, keep: Bools) -> "Series":
        """These fixes, among the same epochs."""
        details = {name: values[keep] for name, values in self.details.items()}
        time_ns, quality = self.time_ns[keep], self.quality[keep]
        return Series(self.epochs_ns, time_ns, self.ecef_m[keep], details, quality)

    def tells(self, detail: str) -> bool:
        return bool(np.isfinite(self.details[detail]).any())


def gather(blocks: Iterable[Solutions], mode: Mode | None = None) -> Series:
    """The fixes of that mode, or all."""
    epochs_ns, times_ns, qualities, rows = [], [], [], []
    missed = Counter[Reason]()
    sample: list[Solutions] = []
    count, stride = 0, 1
    for block in blocks:
        epochs_ns.append(block.time_ns)
        counts = block.mode != Mode.NONE if mode is None else block.mode == mode
        missed.update(map(Reason, block.reason[~counts].tolist()))
        fixes = block[counts]
        qualities.append((fixes.mode == Mode.DGPS) * (Quality.CODE + fixes.carrier))
        times_ns.append(fixes.time_ns)
        details = fixes.sigma_enu_m, fixes.used.sum(axis=1), fixes.dop[:, 1:4]
        rows.append(np.column_stack([fixes.ecef_m, *details, fixes.clock_m, fixes.age_s]))
        if len(due := np.arange(-count % stride, len(fixes), stride)):
            sample.append(fixes[due])
        count += len(fixes)
        while count > stride * SAMPLE_EPOCHS:
            sample, stride = [Solutions.concatenate(sample)[::2]], 2 * stride
    table = np.concatenate(rows)
    return Series(
        epochs_ns=np.concatenate(epochs_ns),
        time_ns=np.concatenate(times_ns),
        ecef_m=table[:, :3],
        details=dict(zip(DETAILS, table[:, 3:].T, strict=True)),
        quality=np.concatenate(qualities),
        missed=missed,
        sample=Solutions.concatenate(sample) if sample else None,
    )


def match_times(time_ns: Ints, among_ns: Ints) -> tuple[Ints, Bools]:
    """For each time, the nearest of a rising, non-empty array, and whether it is the same epoch."""
    at = np.searchsorted(among_ns[:-1] + np.diff(among_ns) // 2, time_ns)
    return at, np.abs(among_ns[at] - time_ns) <= SAME_TIME_NS


def merge_times(time_ns: Ints, more_ns: Ints) -> Ints:
    return np.union1d(time_ns, more_ns[~match_times(more_ns, time_ns)[1]])


def interval_s(time_ns: Ints) -> float:
    """The usual step."""
    return float(np.median(np.diff(time_ns))) / SECOND_NS if len(time_ns) > 1 else 1.0


Truth = Track | Series | Floats  # a track or a point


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
        if isinstance(truth, Track | Series):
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

    @property
    def scatter_enu_m(self) -> Floats:
        return self.enu_m - self.bias_enu_m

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
