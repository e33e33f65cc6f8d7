"""One solution from end to end, reduced to what a report needs: about 120 bytes an epoch."""

import logging
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from dgps.arrays import Bools, Floats, Ints
from dgps.files.tracks import read_track
from dgps.formats.tracks.reading import DETAILS, SIGMAS
from dgps.gpstime import MILLISECOND_NS, SECOND_NS
from dgps.solutions import Mode, Reason, Solutions

SAME_TIME_NS = 20 * MILLISECOND_NS  # a receiver's tags stray by milliseconds
SAMPLE_EPOCHS = 3000

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Series:
    """The fixes that count: of a corrected solution, only those that are corrected."""

    corrected: bool
    epochs_ns: Ints  # every epoch, with or without a fix
    time_ns: Ints  # (fixes,)
    ecef_m: Floats  # (fixes, 3)
    details: dict[str, Floats]  # (fixes,) for each of DETAILS; NaN where the source does not say
    missed: Counter[Reason] = field(default_factory=Counter)
    sample: Solutions | None = None  # evenly spaced fixes, with all their satellites

    @property
    def sigma_enu_m(self) -> Floats:
        return np.column_stack([self.details[name] for name in SIGMAS])

    def tells(self, detail: str) -> bool:
        return bool(np.isfinite(self.details[detail]).any())


def gather(blocks: Iterable[Solutions], mode: Mode) -> Series:
    epochs_ns, times_ns, rows = [], [], []
    missed = Counter[Reason]()
    sample: list[Solutions] = []
    count, stride = 0, 1
    for block in blocks:
        epochs_ns.append(block.time_ns)
        missed.update(map(Reason, block.reason[block.mode != mode].tolist()))
        fixes = block[block.mode == mode]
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
        corrected=mode == Mode.DGPS,
        epochs_ns=np.concatenate(epochs_ns),
        time_ns=np.concatenate(times_ns),
        ecef_m=table[:, :3],
        details=dict(zip(DETAILS, table[:, 3:].T, strict=True)),
        missed=missed,
        sample=Solutions.concatenate(sample) if sample else None,
    )


def read_series(path: Path, near_ns: int | None = None) -> Series:
    track = read_track(path, near_ns)
    corrected = bool(track.corrected.any())
    counts = track.corrected == corrected
    if left := len(track) - counts.sum():
        log.warning("%s: leaving out the %d of %d fixes not corrected", path, left, len(track))
    return Series(
        corrected=corrected,
        epochs_ns=np.union1d(track.time_ns, track.unsolved_ns),
        time_ns=track.time_ns[counts],
        ecef_m=track.ecef_m[counts],
        details={name: values[counts] for name, values in track.details.items()},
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
