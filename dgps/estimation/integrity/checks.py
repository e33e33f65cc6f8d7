"""The checks as a rover, a survey or a network runs them: what to refuse, and what to say."""

import logging
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from dgps.arrays import Bools, Floats, Ints
from dgps.estimation.corrections.base import Base, Corrections
from dgps.estimation.integrity.monitor import Monitor
from dgps.estimation.integrity.snapshot import FreeFix
from dgps.estimation.integrity.verdict import Finding, Verdict, describe_time_tags
from dgps.estimation.options import Options
from dgps.estimation.signal_grid import SignalGrid
from dgps.geodesy import describe_position
from dgps.gpstime import HOUR_NS, SECOND_NS, describe
from dgps.navigation import Navigation
from dgps.observations import Observations
from dgps.orbits.states import SatelliteStates
from dgps.signals import SOLVED_SYSTEMS
from dgps.solutions import Reason

WARNINGS_PER_HOUR = 10  # of each kind, by the data's time
TRIAL_S = 30

_REASONS = np.array(  # by Finding
    [Reason.CORRECTED, Reason.CORRECTED, Reason.BASE_POSITION_WRONG, Reason.TIME_TAGS_WRONG]
)
ROVER_EFFECTS = {
    Finding.DOUBTFUL: "every fix may be off by as much, so check the base's position",
    Finding.GROSS: "its corrections are not used; check the base's position, or give "
    "--no-integrity for work relative to it",
    Finding.TIME_TAGS: "its corrections are not used; check the time system of its data",
}

Place = Sequence[float] | Floats

log = logging.getLogger(__name__)


class BaseCheck:
    """Follows one stream of a base through every position that it states, and logs what it finds.

    `effects` says what each finding means to the user; `name` starts each message.
    """

    def __init__(
        self,
        navigation: Navigation,
        options: Options,
        name: str = "",
        effects: dict[Finding, str] = ROVER_EFFECTS,
    ) -> None:
        self.warning = ""  # what is wrong at the latest epoch
        self.verdict: Verdict | None = None  # of the latest block; None without `integrity`
        self._navigation, self._enabled, self._effects = navigation, options.integrity, effects
        self._monitor: Monitor | None = None
        self._ecef_m: tuple[float, ...] | None = None
        self._moves, self._spans = _Warnings(name), _Spans(name)

    def note_position(self, ecef_m: Place, time_ns: int) -> None:
        """`check` calls this itself. Call it for range corrections, which cannot be checked."""
        before, stated = self._ecef_m, tuple(ecef_m)
        if stated == before:
            return
        self._ecef_m, self._monitor = stated, None
        if before:
            self._moves.say(
                time_ns,
                f"at {describe(time_ns)} the base's stated position moved by "
                f"{math.dist(before, stated):.3f} m, from {describe_position(before)} to "
                f"{describe_position(stated)}",
            )

    def check(self, corrections: Corrections, ecef_m: Place) -> Ints:
        """(epochs,) Reason.CORRECTED, or why that epoch of the base must not be used."""
        time_ns = corrections.grid.time_ns
        self.note_position(ecef_m, time_ns.item(0))
        if not self._enabled:
            return np.zeros(len(time_ns), np.int64)
        self._monitor = self._monitor or Monitor(self._navigation, ecef_m)
        self.verdict = verdict = self._monitor.check(corrections)
        findings = verdict.finding.tolist()
        if not (self.warning or any(findings)):
            return np.zeros(len(findings), np.int64)
        for first, last in _runs(verdict.finding):
            finding = Finding(findings[first])
            text = verdict.describe(first) if finding else ""
            self._spans.add(finding, time_ns[first], time_ns[last], text, self._effects)
        self.warning = verdict.describe(len(findings) - 1) if findings[-1] else ""
        reason: Ints = _REASONS[verdict.finding]
        return reason

    def finish(self) -> None:
        """At the end of a file: name the span of a fault that has lasted until then."""
        self._spans.close()


class TimeTagCheck:
    """For a receiver whose position is not known."""

    def __init__(self, receiver: str = "rover") -> None:
        self.warning = ""  # what is wrong at the latest epoch
        self._receiver, self._fix, self._spans = receiver, FreeFix(), _Spans("")

    def check(self, grid: SignalGrid, states: SatelliteStates) -> Bools:
        """(epochs,) True where the ranges contradict the tag. `states` are at transmission."""
        wrong, error_s = self._fix.check_tags(grid, states)
        if self.warning or any(error_s):
            effects = {Finding.TIME_TAGS: "those epochs get no fix; check the data's time system"}
            for first, last in _runs(wrong):
                text = describe_time_tags(self._receiver, error_s[first])
                self.warning = text if wrong[first] else ""
                finding = Finding.TIME_TAGS if wrong[first] else Finding.SOUND
                start_ns, end_ns = grid.time_ns[first], grid.time_ns[last]
                self._spans.add(finding, start_ns, end_ns, self.warning, effects)
        return wrong

    def finish(self) -> None:
        self._spans.close()


def contradiction(
    navigation: Navigation, ecef_m: ArrayLike, recent: Observations, options: Options | None = None
) -> str:
    """What the monitor would say of this position if the latest epoch went on; empty if nothing."""
    if not len(recent):
        return ""
    options = replace(options or Options(), systems=SOLVED_SYSTEMS, single_frequency=False)
    corrections = Base(navigation, ecef_m, options).correct(recent[-1:])
    monitor, grid = Monitor(navigation, ecef_m), corrections.grid
    for second in range(TRIAL_S):
        later = replace(grid, time_ns=grid.time_ns + second * SECOND_NS)
        verdict = monitor.check(replace(corrections, grid=later))
    return verdict.alarm()


class _Warnings:
    """A log that a restless base cannot fill."""

    def __init__(self, name: str) -> None:
        self._prefix = f"{name}: " if name else ""
        self._since_ns, self._count = 0, 0

    def say(self, time_ns: int, text: str) -> None:
        if abs(time_ns - self._since_ns) >= HOUR_NS:
            self._since_ns, self._count = time_ns, 0
        self._count += 1
        if self._count == WARNINGS_PER_HOUR:
            text += "; more of this kind will not be logged within the hour"
        if self._count <= WARNINGS_PER_HOUR:
            log.warning("%s%s", self._prefix, text)


class _Spans:
    """Logs a finding as it begins, and again with its whole span as it ends."""

    def __init__(self, name: str) -> None:
        self._warnings = _Warnings(name)
        self._finding, self._text, self._start_ns, self._end_ns = Finding.SOUND, "", 0, 0

    def add(
        self, finding: Finding, start_ns: int, end_ns: int, text: str, effects: dict[Finding, str]
    ) -> None:
        if finding != self._finding:
            self.close()
            self._finding, self._text, self._start_ns = finding, text, int(start_ns)
            if finding:
                start = describe(self._start_ns)
                self._warnings.say(self._start_ns, f"from {start}, {text}; {effects[finding]}")
        self._end_ns = int(end_ns)

    def close(self) -> None:
        if self._finding:
            span = f"from {describe(self._start_ns)} to {describe(self._end_ns)} (GPS time)"
            self._warnings.say(self._end_ns, f"that lasted {span}: {self._text}")
        self._finding = Finding.SOUND


def _runs(values: Ints | Bools) -> list[tuple[int, int]]:
    """The first and last index of each run of equal values."""
    starts = [0, *(np.flatnonzero(np.diff(values)) + 1).tolist()]
    return list(zip(starts, [start - 1 for start in starts[1:]] + [len(values) - 1], strict=True))
