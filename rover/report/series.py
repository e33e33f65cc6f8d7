"""One solution from end to end, reduced to what a report needs: about 120 bytes an epoch."""

import csv
import logging
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from dgps.arrays import Bools, Floats, Ints
from dgps.files.tracks import read_track
from dgps.formats.solution_csv import HEADER
from dgps.gpstime import MILLISECOND_NS, SECOND_NS, WEEK_NS
from dgps.solutions import Mode, Reason, Solutions

SAME_TIME_NS = 20 * MILLISECOND_NS  # a receiver's tags stray by milliseconds
SAMPLE_EPOCHS = 3000

# As the solution CSV names them.
SIGMAS = ("sigma_e_m", "sigma_n_m", "sigma_u_m")
DETAILS = (*SIGMAS, "satellites", "pdop", "hdop", "vdop", "clock_m", "age_s")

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
    time_ns, details = track.time_ns[counts], np.full((counts.sum(), len(DETAILS)), np.nan)
    epochs_ns, table = _read_details(path)
    if len(epochs_ns):
        at, found = match_times(time_ns, epochs_ns)
        details[found] = table[at[found]]
    return Series(
        corrected=corrected,
        epochs_ns=merge_times(track.time_ns, epochs_ns),
        time_ns=time_ns,
        ecef_m=track.ecef_m[counts],
        details=dict(zip(DETAILS, details.T, strict=True)),
    )


def _read_details(path: Path) -> tuple[Ints, Floats]:
    """All rows of a solution CSV that is still as we wrote it. Of any other file, none."""
    names = ("gps_week", "gps_tow", *DETAILS)
    table = np.empty((0, len(names)))
    if path.is_file():
        with path.open(encoding="utf-8-sig", errors="replace", newline="") as file:
            if file.read(len(HEADER) - 1) == HEADER.decode().rstrip():
                file.seek(0)
                rows = ([float(row[n] or "nan") for n in names] for row in csv.DictReader(file))
                with suppress(ValueError, csv.Error):
                    table = np.fromiter(rows, np.dtype((float, len(names))))
    table = table[np.isfinite(table[:, :2]).all(axis=1)]
    time_ns = table[:, 0].astype(int) * WEEK_NS + np.round(table[:, 1] * SECOND_NS).astype(int)
    time_ns, first = np.unique(time_ns, return_index=True)
    return time_ns, table[first, 2:]


def match_times(time_ns: Ints, among_ns: Ints) -> tuple[Ints, Bools]:
    """For each time, the nearest of a rising, non-empty array, and whether it is the same epoch."""
    at = np.searchsorted(among_ns[:-1] + np.diff(among_ns) // 2, time_ns)
    return at, np.abs(among_ns[at] - time_ns) <= SAME_TIME_NS


def merge_times(time_ns: Ints, more_ns: Ints) -> Ints:
    return np.union1d(time_ns, more_ns[~match_times(more_ns, time_ns)[1]])


def interval_s(time_ns: Ints) -> float:
    """The usual step."""
    return float(np.median(np.diff(time_ns))) / SECOND_NS if len(time_ns) > 1 else 1.0
