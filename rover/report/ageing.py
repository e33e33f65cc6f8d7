"""What older corrections would have cost: the user's own, held back as by a slow link."""

import gc
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np

from dgps.analysis.accuracy import Accuracy, gather, interval_s, rms_m
from dgps.analysis.notices import quiet
from dgps.arrays import Ints
from dgps.errors import DgpsError
from dgps.gpstime import SECOND_NS
from dgps.solutions import Mode, Solutions
from rover.report.comparison import Comparison

DELAYS_S = (10, 30, 60, 120, 300)
STUDY_EPOCHS = 1000  # every delay costs another solution, so a long recording gives its start,
STUDY_S = 180  # though never less than this of it


class Step(NamedTuple):
    age_s: float
    h_rms_m: float
    rms_3d_m: float


@dataclass(frozen=True, eq=False)
class AgeStudy:
    time_ns: Ints  # the epochs that every delay solved, and all steps are scored on
    steps: list[Step]


def study_ages(comparison: Comparison) -> AgeStudy | None:
    """Without truth, the errors are those from the undelayed fixes. None if it cannot be done."""
    prompt, solver = comparison.dgps, comparison.solver
    if solver is None:
        return None
    truth = comparison.truth if comparison.measures == "accuracy" else prompt.series
    start_ns = int(prompt.time_ns[0])
    end_ns = max(int(prompt.time_ns[:STUDY_EPOCHS][-1]), start_ns + STUDY_S * SECOND_NS)
    span_s = (min(end_ns, prompt.time_ns[-1]) - start_ns) / SECOND_NS
    step_s = interval_s(prompt.series.epochs_ns)

    runs = [Accuracy.against(truth, prompt.series)]
    for delay_s in sorted({round(np.ceil(each / step_s - 0.01) * step_s, 1) for each in DELAYS_S}):
        if delay_s > span_s / 2:
            break
        blocks = solver.corrected(delay_s=delay_s, max_age_s=solver.settings.max_age + delay_s)
        try:
            with quiet():
                series = gather(_until(end_ns, blocks), Mode.DGPS)
        except DgpsError:  # nothing could be corrected at this age
            break
        gc.collect()  # readers left half-way keep their buffers in cycles: 50 MB for each delay
        if len((run := Accuracy.against(truth, series)).rows):
            runs.append(run)
    shared_ns = reduce(np.intersect1d, (run.time_ns for run in runs))
    shared_ns = shared_ns[shared_ns <= end_ns]
    if len(runs) < 2 or not len(shared_ns):
        return None
    return AgeStudy(shared_ns, [_step(run, shared_ns) for run in runs])


def _until(end_ns: int, blocks: Iterable[Solutions]) -> Iterator[Solutions]:
    for block in blocks:
        yield block
        if block.time_ns[-1] >= end_ns:
            return


def _step(run: Accuracy, time_ns: Ints) -> Step:
    keep = np.isin(run.time_ns, time_ns)
    age_s = max(float(run.series.details["age_s"][run.rows[keep]].mean()), 0.0)
    return Step(age_s, rms_m(run.enu_m[keep, :2]), rms_m(run.enu_m[keep]))
