"""From the user's files to two solutions and their errors."""

import logging
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, fields, replace
from functools import cached_property
from itertools import islice
from pathlib import Path

import numpy as np

from dgps.arrays import Floats, Ints
from dgps.errors import DgpsError, FormatError
from dgps.files.recording import Recording
from dgps.files.tracks import read_track
from dgps.formats.tracks.reading import Track
from dgps.geodesy import ecef_to_enu_m
from dgps.gpstime import describe
from dgps.observations import Station
from dgps.settings.shared import FixSettings
from dgps.solutions import Mode
from rover.batch import BatchSettings, solve_files
from rover.report.accuracy import Accuracy, Truth, rms_m
from rover.report.series import Series, gather, match_times, merge_times, read_series
from rover.report.settings import CompareSettings

STILL_WITHIN_M = 3.0
_STATION_WITHIN_EVENTS = 500

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Comparison:
    """Of two solution files of one kind, `single` is the first and `dgps` the second."""

    settings: CompareSettings
    truth: Truth | None
    single: Accuracy
    dgps: Accuracy
    base_ecef_m: Floats | None = None
    warnings: tuple[str, ...] = ()  # as logged on the way

    @property
    def both(self) -> tuple[Accuracy, Accuracy]:
        return self.single, self.dgps

    @cached_property
    def epochs_ns(self) -> Ints:
        return merge_times(self.single.series.epochs_ns, self.dgps.series.epochs_ns)

    def availability(self, which: Accuracy) -> float:
        return len(which.series.time_ns) / len(self.epochs_ns)

    @property
    def baseline_m(self) -> float | None:
        if self.base_ecef_m is None:
            return None
        return float(np.median(np.linalg.norm(self.dgps.series.ecef_m - self.base_ecef_m, axis=1)))

    @cached_property
    def shared_rows(self) -> tuple[Ints, Ints]:
        """Into the errors of each: the epochs that both have."""
        at, found = match_times(self.dgps.time_ns, self.single.time_ns)
        return at[found], np.flatnonzero(found)

    @cached_property
    def apart_enu_m(self) -> Floats:
        """(shared epochs, 3): DGPS less standalone."""
        single_m, dgps_m = (
            each.series.ecef_m[each.rows[rows]]
            for each, rows in zip(self.both, self.shared_rows, strict=True)
        )
        return ecef_to_enu_m(dgps_m, single_m)

    @property
    def is_travel(self) -> bool:
        """Whether the errors are the rover's own movement, which both solutions then follow."""
        if isinstance(self.truth, Track) or not len(self.apart_enu_m):
            return False
        wander_m = rms_m((self.dgps.enu_m - self.dgps.bias_enu_m)[:, :2])
        discord_m = rms_m((self.apart_enu_m - self.apart_enu_m.mean(axis=0))[:, :2])
        return wander_m > max(STILL_WITHIN_M, 3 * discord_m)


def compare(settings: CompareSettings) -> Comparison:
    with _log_filter(once := _Once()):
        if settings.solves:
            dgps = gather(solve_files(settings), Mode.DGPS)
            single = _solve_standalone(settings)
            found = judge(settings, single, dgps, _base_position(settings, int(dgps.time_ns[0])))
        else:
            found = judge(settings, *_read_both(settings))
    return replace(found, warnings=tuple(once.said))


def judge(
    settings: CompareSettings, single: Series, dgps: Series, base_ecef_m: Floats | None = None
) -> Comparison:
    truth: Truth | None = np.array(settings.truth_ecef) if settings.truth_ecef else None
    if settings.truth:
        truth = _read_truth(settings.truth, int(dgps.time_ns[0]))
    labels = ("First", "Second") if single.corrected == dgps.corrected else ("Standalone", "DGPS")
    first, second = map(Accuracy.against, (truth, truth), (single, dgps), labels)
    for each in (first, second):
        if isinstance(truth, Track) and not len(each.rows):
            raise DgpsError(
                f"{settings.truth}: shares no epoch with the solution: it covers "
                f"{describe_span(truth.time_ns)} and the solution "
                f"{describe_span(each.series.time_ns)}; both need the same instants, in GPS time"
            )
    return Comparison(settings, truth, first, second, base_ecef_m)


def describe_span(time_ns: Ints) -> str:
    start, end = describe(time_ns[0]), describe(time_ns[-1])
    return f"{start} to {end.removeprefix(start[:11])}"


def _read_truth(path: Path, near_ns: int) -> Track:
    """Where an RTK track fell back to standalone, it is no truth."""
    track = read_track(path, near_ns)
    if track.corrected.all() or not (keep := track.corrected).any():
        return track
    log.warning("%s: leaving out the %d standalone fixes of this truth", path, (~keep).sum())
    return Track(track.time_ns[keep], track.ecef_m[keep], keep[keep])


def _read_both(settings: CompareSettings) -> tuple[Series, Series]:
    try:
        first, second = (read_series(path, settings.near_ns) for path in settings.rover)
    except FormatError as error:
        if "holds no positions" not in str(error):
            raise
        raise FormatError(f"{error} (to solve observations, name the base with --base)") from None
    if first.corrected == second.corrected:
        kind = "corrected" if first.corrected else "standalone"
        log.warning("both solutions are %s; in JSON the first is `single`, the second `dgps`", kind)
    return (second, first) if first.corrected > second.corrected else (first, second)


def _solve_standalone(settings: CompareSettings) -> Series:
    """As `dgps solve` would; failing that, with the ephemerides that the base has sent."""
    alone = BatchSettings(
        **{field.name: getattr(settings, field.name) for field in fields(FixSettings)},
        rover=settings.rover,
    )
    try:
        return gather(solve_files(alone), Mode.SINGLE)
    except DgpsError:
        nav = *settings.nav, *settings.base, *settings.corrections
        return gather(solve_files(replace(alone, nav=nav)), Mode.SINGLE)


def _base_position(settings: CompareSettings, near_ns: int) -> Floats | None:
    if settings.base_ecef:
        return np.array(settings.base_ecef)
    with quiet():
        recording = Recording(settings.base or settings.corrections, near_ns)
        for event in islice(recording, _STATION_WITHIN_EVENTS):
            if isinstance(event, Station) and event.antenna_ecef_m:
                return np.array(event.antenna_ecef_m)
    return None


class _Once(logging.Filter):
    """The same files are read several times; their warnings need saying once."""

    def __init__(self) -> None:
        self.said: dict[str, logging.LogRecord] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        if record.levelno < logging.WARNING:
            return False
        return self.said.setdefault(record.getMessage(), record) is record


def quiet() -> AbstractContextManager[None]:
    return _log_filter(lambda _: False)


@contextmanager
def _log_filter(keep: logging.Filter | Callable[[logging.LogRecord], bool]) -> Iterator[None]:
    handlers = logging.getLogger().handlers[:]
    for handler in handlers:
        handler.addFilter(keep)
    try:
        yield
    finally:
        for handler in handlers:
            handler.removeFilter(keep)
