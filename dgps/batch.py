"""The rover's work on files."""

import logging
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

from dgps.corrections import RangeCorrections, StateSpace
from dgps.errors import ConfigError, DgpsError
from dgps.estimation.corrections.base import Base
from dgps.estimation.integrity import Monitor
from dgps.estimation.merging import solve_in_step
from dgps.estimation.options import Options
from dgps.estimation.rover import Rover
from dgps.events import Event
from dgps.files.navigation import load_navigation, missing_ephemerides, time_hint_ns
from dgps.files.recording import Recording
from dgps.geodesy import describe_position
from dgps.gpstime import describe
from dgps.navigation import Navigation
from dgps.observations import Observations
from dgps.settings import option
from dgps.settings.shared import FixSettings
from dgps.solutions import Mode, Reason, Solutions
from dgps.terminal import progress

# Corrections made on demand: given the rover's sky and first epoch, a name and the events.
Source = Callable[[Navigation, int], tuple[str, Iterable[Event]]]

SAMPLE_EPOCHS = 60

log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class BatchSettings(FixSettings):
    rover: tuple[Path, ...] = option(
        positional=True, metavar="ROVER", help="the rover's observations; several files act as one"
    )
    base: tuple[Path, ...] = option((), metavar="FILE", help="the base's observations")
    corrections: tuple[Path, ...] = option(
        (), metavar="FILE", help="a recorded stream: RTCM 2.3, RTCM 3 or state-space"
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.base and self.corrections:
            raise ConfigError("give --base or --corrections, not both")
        if both := {path.resolve() for path in self.base} & {path.resolve() for path in self.rover}:
            log.warning(
                "%s is both rover and base, so the fixes are the base's position", min(both)
            )

    @property
    def inputs(self) -> tuple[Path, ...]:
        return *self.rover, *self.base, *self.corrections, *self.nav, *self.sp3


def solve_files(
    settings: BatchSettings, options: Options | None = None, source: Source | None = None
) -> Iterator[Solutions]:
    """Blocks of fixes, then a summary in the log; or a DgpsError that says why none came."""
    options = options or settings.options()
    navigation = load_navigation(settings)
    rover = Rover(navigation, options, settings.base_ecef)
    recording = Recording(
        settings.rover, time_hint_ns(settings, navigation), systems=options.systems
    )
    own = _Input(recording.name, recording)
    if own.first_ns is None or not own.sample:
        raise DgpsError(f"{own.name}: holds no observations to solve")
    base = _Input(*source(navigation, own.first_ns)) if source else None
    if paths := settings.base or settings.corrections:
        from_base = Recording(paths, own.first_ns, systems=options.systems)
        base = _Input(from_base.name, from_base)

    modes, reasons = Counter[int](), Counter[int]()
    with progress("solving") as report:
        for block in solve_in_step(rover, own, base or ()):
            modes.update(block.mode.tolist())
            reasons.update(
                block.reason[block.mode != (Mode.DGPS if base else Mode.SINGLE)].tolist()
            )
            report(recording.share_read)
            yield block

    if base and base.sample and rover.base_ecef_m and not source:
        _check_base(base.name, base.sample, rover)
    worst = Reason(reasons.most_common(1)[0][0]) if reasons else Reason.CORRECTED
    if modes[Mode.NONE] == modes.total():
        raise _no_fix(own, navigation, options, worst)
    if base and not modes[Mode.DGPS]:
        raise _no_corrections(own, base, rover, worst)
    if base and rover.base_ecef_m and not (settings.base_ecef or source):
        where = describe_position(rover.base_ecef_m)
        log.warning("%s: using the base position in it, %s; any error there goes into every fix, "
                    "so give --base-ecef if you know better", base.name, where)  # fmt: skip
    counts = ", ".join(
        f"{modes[mode]} {mode.name.lower()}" for mode in reversed(Mode) if modes[mode]
    )
    log.info("%d epochs: %s", modes.total(), counts)
    for reason, count in reasons.most_common():
        fallback = "single" if reason <= Reason.TOO_FEW_CORRECTED else "none"
        log.info("%d %s: %s", count, fallback, Reason(reason).text)


class _Input(Iterable[Event]):
    """Events that have been read up to the first epoch. It notes the span that they cover."""

    def __init__(self, name: str, events: Iterable[Event]) -> None:
        self.name = name
        self.first_ns: int | None = None
        self.sample: Observations | None = None  # the last epochs that have passed
        self._last_ns = 0
        self._events = self._watch(events)
        head = []
        while self.first_ns is None and (event := next(self._events, None)) is not None:
            head.append(event)
        self._events = chain(head, self._events)

    def __iter__(self) -> Iterator[Event]:
        return self._events

    def span_ns(self) -> tuple[int, int]:
        """Reads to the end."""
        for _ in self._events:
            pass
        return self.first_ns or 0, self._last_ns

    def _watch(self, events: Iterable[Event]) -> Iterator[Event]:
        for event in events:
            if isinstance(event, Observations):
                runs = [self.sample] if self.sample else []
                self.sample = Observations.concatenate([*runs, event[-SAMPLE_EPOCHS:]])[
                    -SAMPLE_EPOCHS:
                ]
                self.first_ns = self.first_ns or int(event.time_ns[0])
                self._last_ns = int(event.time_ns[-1])
            elif isinstance(event, RangeCorrections | StateSpace):
                self.first_ns, self._last_ns = self.first_ns or event.time_ns, event.time_ns
            yield event


def _check_base(name: str, sample: Observations, rover: Rover) -> None:
    """A mistyped base position moves every fix and leaves no other trace."""
    base = Base(rover.navigation, rover.base_ecef_m or (), rover.options)
    verdict = Monitor(rover.navigation, base.ecef_m).check(base.correct(sample))
    if alarm := verdict.alarm():
        log.warning("%s: %s; every fix is off by as much, so check --base-ecef", name, alarm)


def _no_fix(own: _Input, navigation: Navigation, options: Options, reason: Reason) -> DgpsError:
    name = own.name
    if own.sample and not len(own.sample.satellite):
        return DgpsError(
            f"{name}: holds no observations of --systems {options.systems}; `dgps inspect` shows "
            "what it holds"
        )
    if reason == Reason.NO_EPHEMERIDES:
        return missing_ephemerides(name, own.span_ns(), navigation, options.systems)
    return DgpsError(
        f"{name}: no epoch could be solved: {reason.text} (--systems {options.systems}, --mask "
        f"{options.mask_deg:g}); `dgps inspect` shows what the file holds"
    )


def _no_corrections(own: _Input, base: _Input, rover: Rover, reason: Reason) -> DgpsError:
    name = base.name
    if base.first_ns is None:
        return DgpsError(f"{name}: holds neither observations nor corrections")
    ours, theirs = own.span_ns(), base.span_ns()
    if theirs[0] > ours[1] or theirs[1] < ours[0]:
        return DgpsError(
            f"rover and base do not overlap in time: {own.name} covers "
            f"{describe(ours[0])} to {describe(ours[1])}, and {name} covers {describe(theirs[0])} "
            f"to {describe(theirs[1])} (GPS time); use files of the same period"
        )
    if base.sample and rover.base_ecef_m is None:
        return DgpsError(f"{name}: does not give the base position; give --base-ecef X Y Z")
    return DgpsError(
        f"{name}: no epoch could be corrected: {reason.text}; check that base and rover saw the "
        "same satellites, and that --nav holds the ephemerides that the base used"
    )
