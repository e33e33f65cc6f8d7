"""From the user's files to their solutions, each with its errors."""

import logging
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Literal

import numpy as np

from dgps.analysis.accuracy import (
    SAME_TIME_NS,
    Accuracy,
    Quality,
    Series,
    match_times,
    merge_times,
    rms_m,
)
from dgps.analysis.notices import noting_warnings
from dgps.analysis.wording import describe_span
from dgps.arrays import Floats, Ints
from dgps.errors import ConfigError, DgpsError, FormatError
from dgps.files.tracks import read_track
from rover.report.ladder import BaseWitness, Solver
from rover.report.settings import CompareSettings

STILL_WITHIN_M = 3.0  # RMS; what a still antenna's corrected fixes never pass
STILL_UNSTATED_M = 10.0  # the same for one track without sigmas
STILL_SIGMAS = 6

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Comparison:
    """`dgps` is the solution under study, and `single` what it is set against, if anything.

    Of two solution files of one kind, `single` is the first. A lone file is `dgps`.
    """

    settings: CompareSettings
    truth: Series | Floats | None
    single: Accuracy | None
    dgps: Accuracy
    rungs: dict[Quality, Accuracy] = field(default_factory=dict)
    base_ecef_m: Floats | None = None
    witness: BaseWitness | None = None
    solver: Solver | None = None
    warnings: tuple[str, ...] = ()  # as logged on the way

    @property
    def pair(self) -> list[Accuracy]:
        return [self.single, self.dgps] if self.single else [self.dgps]

    @cached_property
    def ladder(self) -> list[Accuracy]:
        """From the plainest up. `dgps` has a place of its own unless it is one of the rungs."""
        steps = [self.single] * bool(self.single) + list(self.rungs.values())
        if not any(each.series is self.dgps.series for each in self.rungs.values()):
            steps.append(self.dgps)
        return list(filter(None, steps))

    @cached_property
    def differences(self) -> list[Accuracy]:
        """The solutions that were made apart from `dgps`, less it, where it is not one of them."""
        others = (each for each in self.ladder if each.series is not self.dgps.series)
        found = (Accuracy.against(self.dgps.series, each.series, each.label) for each in others)
        apart = ((each, each.enu_m.any(axis=1)) for each in found)
        return [
            replace(each, rows=each.rows[own], enu_m=each.enu_m[own])
            for each, own in apart
            if own.any()
        ]

    @cached_property
    def epochs_ns(self) -> Ints:
        return merge_times(self.pair[0].series.epochs_ns, self.dgps.series.epochs_ns)

    def availability(self, which: Accuracy) -> float:
        return len(which.series.time_ns) / len(self.epochs_ns)

    @property
    def baseline_m(self) -> float | None:
        if self.base_ecef_m is None:
            return None
        return float(np.median(np.linalg.norm(self.dgps.series.ecef_m - self.base_ecef_m, axis=1)))

    @cached_property
    def apart_enu_m(self) -> Floats:
        """(shared epochs, 3): `dgps` less `single`."""
        if not self.single:
            return np.empty((0, 3))
        return Accuracy.against(self.single.series, self.dgps.series).enu_m

    @cached_property
    def measures(self) -> Literal["accuracy", "precision", "travel"]:
        if not isinstance(self.truth, Series) and self._has_moved():
            return "travel"
        return "precision" if self.truth is None else "accuracy"

    @property
    def is_travel(self) -> bool:
        return self.measures == "travel"

    @property
    def length_m(self) -> float:
        """Of the route, through fixes ten seconds apart, so that their noise adds little."""
        series = self.dgps.series
        _, first = np.unique(series.time_ns // 10**10, return_index=True)
        return float(np.linalg.norm(np.diff(series.ecef_m[[*first, -1]], axis=0), axis=1).sum())

    def _has_moved(self) -> bool:
        """The fixes spread further than their errors could take them, in every solution alike."""
        wander_m = rms_m(self.dgps.scatter_enu_m[:, :2])
        sigma_m = np.median(np.linalg.norm(self.dgps.series.sigma_enu_m[:, :2], axis=1))
        if not self.single or not len(self.apart_enu_m):
            limit_m = STILL_UNSTATED_M if np.isnan(sigma_m) else STILL_SIGMAS * sigma_m
            # A few wild fixes are not a journey.
            middle_m = self.dgps.enu_m[:, :2] - np.median(self.dgps.enu_m[:, :2], axis=0)
            return bool(np.percentile(np.hypot(*middle_m.T), 80) > max(STILL_WITHIN_M, limit_m))
        discord_m = rms_m((self.apart_enu_m - self.apart_enu_m.mean(axis=0))[:, :2])
        follows = discord_m < 0.7 * rms_m(self.single.scatter_enu_m[:, :2])
        beyond_sigmas = follows and wander_m > max(1.0, STILL_SIGMAS * sigma_m) and sigma_m > 0
        return bool(beyond_sigmas or wander_m > max(STILL_WITHIN_M, 3 * discord_m))


def compare(settings: CompareSettings) -> Comparison:
    with noting_warnings() as warnings:
        if settings.solves:
            ladder = (solver := Solver(settings)).climb()
            found = judge(settings, ladder.single, ladder.dgps, ladder.base_ecef_m, ladder.rungs)
            found = replace(found, witness=ladder.witness, solver=solver)
            if ladder.witness and ladder.witness.alarm:
                log.warning("%s; check --base-ecef", ladder.witness.alarm)
        else:
            single, dgps = _read_solutions(settings)
            found = judge(settings, single, dgps, rungs=by_quality(dgps))
    return replace(found, warnings=tuple(warnings))


def judge(
    settings: CompareSettings,
    single: Series | None,
    dgps: Series,
    base_ecef_m: Floats | None = None,
    rungs: dict[Quality, Series] | None = None,
) -> Comparison:
    truth: Series | Floats | None = np.array(settings.truth_ecef) if settings.truth_ecef else None
    if settings.truth:
        truth = read_series(settings.truth, int(dgps.time_ns[0]))
    labels = "Standalone", "DGPS" if single else "Track"
    if single and single.corrected == dgps.corrected:
        labels, rungs = ("First", "Second"), {}
    first = Accuracy.against(truth, single, labels[0]) if single else None
    second = Accuracy.against(truth, dgps, labels[1])
    for each in filter(None, (first, second)):
        if isinstance(truth, Series) and not len(each.rows):
            raise DgpsError(
                f"{settings.truth}: shares no epoch with the solution: it covers "
                f"{describe_span(*truth.time_ns[[0, -1]])} and the solution "
                f"{describe_span(*each.series.time_ns[[0, -1]])}; both need the same instants, "
                "in GPS time"
            )
    steps = {key: Accuracy.against(truth, each, key.label) for key, each in (rungs or {}).items()}
    steps = {key: each for key, each in steps.items() if len(each.rows)}
    return Comparison(settings, truth, first, second, steps, base_ecef_m)


def by_quality(series: Series) -> dict[Quality, Series]:
    """A solution file has one rung at each epoch."""
    found = [*map(Quality, np.unique(series.quality).tolist())]
    return {each: series.only(series.quality == each) if found[1:] else series for each in found}


def read_series(path: Path, near_ns: int | None = None) -> Series:
    """The fixes that count: of a corrected solution, only those that are corrected.

    So too of a truth: where an RTK track fell back to standalone, it is none.
    """
    series = Series.of_track(read_track(path, near_ns))
    if series.corrected and not series.quality.all():
        left, count = (series.quality == Quality.STANDALONE).sum(), len(series.quality)
        log.warning("%s: leaving out the %d standalone fixes among its %d", path, left, count)
        return series.only(series.quality > Quality.STANDALONE)
    return series


def _read_solutions(settings: CompareSettings) -> tuple[Series | None, Series]:
    try:
        if len(settings.rover) == 1:
            lone = Series.of_track(read_track(settings.rover[0], settings.near_ns))
            return None, _within(settings, settings.rover[0], lone)
        first, second = (
            _within(settings, path, read_series(path, settings.near_ns)) for path in settings.rover
        )
    except FormatError as error:
        if "holds no positions" not in str(error):
            raise
        raise FormatError(f"{error} (to solve observations, name the base with --base)") from None
    if first.corrected == second.corrected:
        kind = "corrected" if first.corrected else "standalone"
        log.warning("both solutions are %s; in JSON the first is `single`, the second `dgps`", kind)
    return (second, first) if first.corrected > second.corrected else (first, second)


def _within(settings: CompareSettings, path: Path, series: Series) -> Series:
    if not (window := settings.window):
        return series
    late_ns = series.epochs_ns + SAME_TIME_NS  # a tag may fall just short of its round instant
    inside = np.array([*map(window.spans, late_ns.tolist())])
    if window.interval_ns:
        inside &= late_ns % window.interval_ns <= 2 * SAME_TIME_NS
    epochs_ns = series.epochs_ns[inside]
    if not len(epochs_ns) or not (keep := match_times(series.time_ns, epochs_ns)[1]).any():
        raise ConfigError(
            f"{path}: has no fix {window}; it covers {describe_span(*series.time_ns[[0, -1]])} "
            "GPS time, so change --start, --end or --interval"
        )
    return replace(series.only(keep), epochs_ns=epochs_ns)
