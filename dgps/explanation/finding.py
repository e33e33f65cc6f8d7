"""Runs the plain solver over the files as far as one epoch, and keeps what it had in hand there."""

import logging
import re
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from dgps.batch import Batch, BatchSettings
from dgps.errors import ConfigError, DgpsError
from dgps.estimation.options import Options
from dgps.estimation.ranges import Ranges
from dgps.estimation.rover import Rover
from dgps.events import Event
from dgps.explanation.working import Epoch
from dgps.gpstime import DAY_NS, SECOND_NS, describe, resolve_ns
from dgps.navigation import Navigation
from dgps.observations import Observations
from dgps.settings import option
from dgps.settings.shared import BasePositionSettings, DateSettings, Systems
from dgps.settings.window import GpsTime
from dgps.solutions import Mode, Reason, Solutions
from dgps.window import MAX_TAG_OFFSET_NS

_TIME_OF_DAY = re.compile(r"(\d{1,2})(:\d\d.*)")

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Moment:
    time_ns: int
    dated: bool  # else only its time of day counts

    @classmethod
    def parse(cls, text: str) -> "Moment":
        if not (clock := _TIME_OF_DAY.fullmatch(text.strip())):
            return cls(GpsTime.parse(text), True)
        try:  # any day since the last leap second
            return cls(GpsTime.parse(f"2024-01-01T{clock[1]:0>2}{clock[2]}"), False)
        except ValueError:
            raise ValueError(f"expected a time of day such as 12:30:00, found {text!r}") from None

    def in_recording(self, first_ns: int) -> int:
        """A time of day is the first such from the recording's start on."""
        midway_ns = first_ns - SECOND_NS + DAY_NS // 2
        return self.time_ns if self.dated else resolve_ns(self.time_ns, DAY_NS, midway_ns)


@dataclass(frozen=True, kw_only=True)
class EpochSettings(BasePositionSettings, DateSettings):
    rover: tuple[Path, ...] = option(
        positional=True, metavar="ROVER", help="the rover's observations"
    )
    base: tuple[Path, ...] = option(metavar="FILE", help="the base's observations")
    nav: tuple[Path, ...] = option((), metavar="FILE", help="broadcast ephemerides; repeatable")
    at: Moment | None = option(
        None, metavar="TIME", help="the epoch, as 12:30:00 or 2024-06-01T12:30:00 in GPS time "
        "(default: the first that is corrected)",
    )  # fmt: skip
    systems: Systems = option(Options.systems, metavar="GRECJ", help="the systems to use")
    mask: float = option(
        Options.mask_deg, metavar="DEG", limits=(0, 89), help="the lowest elevation to use"
    )
    max_age: float = option(
        Options.max_age_s, metavar="S", limits=(0, 1800), help="the oldest correction to use"
    )
    integrity: bool = option(True, help="refuse a base whose ranges contradict its position")

    def plain_solve(self) -> BatchSettings:
        """The same as options of `dgps solve --single-frequency --no-smoothing`."""
        names = "rover base nav date base_ecef systems mask max_age integrity"
        same = {name: getattr(self, name) for name in names.split()}
        return BatchSettings(**same, single_frequency=True, smoothing=False)


def find_epoch(settings: EpochSettings) -> Epoch:
    """The first at or after `settings.at`. Raises DgpsError unless it is corrected."""
    batch = Batch(settings.plain_solve(), make_rover=_WatchedRover)
    assert isinstance(batch.rover, _WatchedRover)
    at_ns = settings.at.in_recording(batch.first_ns) if settings.at else None
    last_ns = batch.first_ns
    for fixes in batch:
        last_ns = int(fixes.time_ns[-1])
        if at_ns is None:
            wanted = fixes.mode == Mode.DGPS
        else:
            wanted = fixes.time_ns >= at_ns - MAX_TAG_OFFSET_NS
            wanted &= at_ns > batch.first_ns - SECOND_NS  # else read on, to tell the span
        if wanted.any():
            row = int(wanted.argmax())
            _check(fixes[row : row + 1], at_ns)
            return batch.rover.epoch(fixes, row)
    if at_ns is None:
        raise DgpsError(f"no epoch is corrected: {batch.rover.warning}")
    raise ConfigError(
        f"--at {describe(at_ns)}: the rover's file covers {describe(batch.first_ns)} to "
        f"{describe(last_ns)} GPS time; choose a time in that span"
    )


def _check(fix: Solutions, at_ns: int | None) -> None:
    when = describe(int(fix.time_ns[0]))
    if fix.mode[0] != Mode.DGPS:
        why = Reason(fix.reason[0]).text
        raise DgpsError(f"the epoch of {when} has no corrected fix: {why}; choose another --at")
    if at_ns is not None and fix.time_ns[0] - at_ns > MAX_TAG_OFFSET_NS:
        log.info("the rover has no epoch at that very time, so the next one serves: %s", when)


class _WatchedRover(Rover):
    """The solver itself, which also remembers its last block and the base's epochs for it."""

    def __init__(
        self, navigation: Navigation, options: Options, base_ecef_m: ArrayLike | None
    ) -> None:
        super().__init__(navigation, options, base_ecef_m)
        self._heard: deque[tuple[Observations, tuple[float, ...]]] = deque()
        self._runs: list[tuple[Observations, Ranges]] = []

    def receive(self, event: Event) -> None:
        super().receive(event)
        if isinstance(event, Observations) and len(event) and self.base_ecef_m:
            self._heard.append((event, self.base_ecef_m))

    def forget_before(self, time_ns: int) -> None:
        super().forget_before(time_ns)
        oldest_ns = time_ns - round(self.options.oldest_s * SECOND_NS)
        while self._heard and self._heard[0][0].time_ns[-1] < oldest_ns:
            self._heard.popleft()

    def ranges(self, block: Observations) -> Iterator[Ranges]:
        self.forget_before(int(block.time_ns[0]))
        self._runs = [(block, ranges) for ranges in super().ranges(block)]
        return (ranges for _, ranges in self._runs)

    def epoch(self, fixes: Solutions, row: int) -> Epoch:
        """One row of the block that has just been solved."""
        block, ranges = next(run for run in self._runs if fixes.time_ns[row] <= run[1].time_ns[-1])
        in_run = int(ranges.time_ns.searchsorted(fixes.time_ns[row]))
        base_ns = ranges.correction_ns[in_run]
        heard = [
            (each.select_epochs(taken), ecef_m)
            for each, ecef_m in self._heard
            if (taken := np.isin(each.time_ns, base_ns)).any()
        ]
        if not heard:
            raise DgpsError("--base holds corrections, not the base's own ranges to work from")
        return Epoch(
            navigation=self.navigation,
            options=self.options,
            rover=block[row : row + 1],
            base=Observations.concatenate([each for each, _ in heard]),
            base_ecef_m=np.array(heard[-1][1]),
            ranges=ranges[in_run : in_run + 1],
            fix=fixes[row : row + 1],
        )
