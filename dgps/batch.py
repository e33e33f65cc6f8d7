"""The rover's work on files."""

import logging
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

from dgps.corrections import RangeCorrections, StateSpace
from dgps.crs import ITRF
from dgps.errors import ConfigError, DgpsError
from dgps.estimation.merging import blocks_in_step, solve_in_step
from dgps.estimation.options import Options
from dgps.estimation.ranges import Ranges
from dgps.estimation.rover import Rover
from dgps.events import Event
from dgps.files.compression import sources
from dgps.files.navigation import load_navigation, missing_ephemerides, time_hint_ns
from dgps.files.recording import FileName, Recording
from dgps.geodesy import describe_position
from dgps.georeference import Georeference
from dgps.gpstime import HOUR_NS, describe
from dgps.navigation import Navigation
from dgps.observations import Observations
from dgps.settings import option
from dgps.settings.fields import from_keywords
from dgps.settings.shared import Ecef, FixSettings, PoleSettings
from dgps.settings.window import WindowSettings
from dgps.solutions import Carrier, Mode, Reason, Solutions
from dgps.terminal import progress

# Corrections made on demand: given the rover's sky and first epoch, a name and the events.
Source = Callable[[Navigation, int], tuple[str, Iterable[Event]]]

_OUTWARD_SHARE = 0.6  # of the work of --both-ways, for the progress bar
_REMEDIES = {
    Reason.BASE_POSITION_WRONG: "give the right one with --base-ecef, or --no-integrity for "
    "positions relative to it",
    Reason.TIME_TAGS_WRONG: "check the files' time system and leap seconds, --date, and the day "
    "of --nav",
}
_RESULT_SUFFIXES = (".csv", ".pos", ".gpx", ".kml", ".geojson", ".json", ".txt", ".html")
# The library has units in its names.
_KEYWORDS = {
    "base_ecef_m": "base_ecef",
    "mask_deg": "mask",
    "max_age_s": "max_age",
    "interval_s": "interval",
    "antenna_height_m": "antenna_height",
}

log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class BatchSettings(WindowSettings, FixSettings):
    rover: tuple[Path, ...] = option(
        positional=True, metavar="ROVER", help="the rover's observations: files or folders, as one"
    )
    base: tuple[Path, ...] = option((), metavar="FILE", help="the base's observations")
    corrections: tuple[Path, ...] = option(
        (), metavar="FILE", help="a recorded stream: RTCM 2.3, RTCM 3 or state-space"
    )
    both_ways: bool = option(False, help="solve backward too, so that later epochs help earlier")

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
        """What no output may replace. A folder may hold the results of an earlier run."""
        named = *self.rover, *self.base, *self.corrections, *self.nav, *self.sp3
        found = [source.path for path in named if path.is_dir() for source in sources(path)]
        named += tuple(path for path in found if path.suffix.lower() not in _RESULT_SUFFIXES)
        return (*named, self.antex) if self.antex else named


class Batch:
    """Iterate it once for blocks of fixes; then comes a summary in the log.

    If no epoch could be solved, or none corrected, a DgpsError says why. `read` opens the files.
    """

    def __init__(
        self,
        settings: BatchSettings,
        options: Options | None = None,
        source: Source | None = None,
        read: Callable[..., Recording] = Recording,
        make_rover: Callable[[Navigation, Options, Ecef | None], Rover] = Rover,
    ) -> None:
        self.options = options = options or settings.options()
        self.navigation = navigation = load_navigation(settings)
        self._settings, self._source = settings, source
        self.rover = make_rover(navigation, options, settings.base_ecef)
        near_ns = time_hint_ns(settings, navigation)
        self._recording = read(
            settings.rover, near_ns, systems=options.systems, window=settings.window
        )
        self._own = own = _Input(self._recording.name, self._recording)
        if own.first_ns is None or not own.has_epochs:
            raise DgpsError(f"{own.name}: holds no observations to solve")
        self.first_ns = own.first_ns
        self._base = _Input(*source(navigation, own.first_ns)) if source else None
        if paths := settings.base or settings.corrections:
            from_base = read(paths, own.first_ns, systems=options.systems)
            self._base = _Input(from_base.name, from_base)

    @property
    def frame(self) -> str | None:
        """That of the corrected fixes, as far as the corrections tell."""
        rover = self.rover
        if self._base and self._base.state_space and not (rover.base_ecef_m or self._source):
            return ITRF
        return rover.station.crs or None

    def listen(self, listener: Callable[[Event], None]) -> None:
        """Have each event of the rover's own files passed on, once the solver has had it."""
        self._own.listeners.append(listener)

    def __iter__(self) -> Iterator[Solutions]:
        tally = _Tally(Mode.DGPS if self._base else Mode.SINGLE)
        both_ways = self._settings.both_ways
        with progress("solving") as report:
            for block in self._both_ways(report) if both_ways else self._forward(report):
                tally.add(block)
                yield block
        self._conclude(tally)

    def _forward(self, report: Callable[[float], None]) -> Iterator[Solutions]:
        due_ns = self.first_ns + HOUR_NS
        for block in solve_in_step(self.rover, self._own, self._base or ()):
            report(self._recording.share_read)
            yield block
            # Expired orbits go, so that memory stays flat. A listener may lag behind us, though,
            # and if nothing is solved they tell why.
            if block.time_ns[0] >= due_ns and block.mode.any() and not self._own.listeners:
                self.navigation.broadcast.forget_before(block.time_ns.item(0))
                due_ns = block.time_ns.item(0) + HOUR_NS

    def _both_ways(self, report: Callable[[float], None]) -> Iterator[Solutions]:
        from dgps.estimation.both_ways import solve_both_ways
        from dgps.files.spool import Spool

        def outward() -> Iterator[Ranges]:
            for block in blocks_in_step(self.rover, self._own, self._base or ()):
                yield from self.rover.ranges(block)
                report(_OUTWARD_SHARE * self._recording.share_read)

        def homeward(share: float) -> None:
            report(_OUTWARD_SHARE + (1 - _OUTWARD_SHARE) * share)

        return solve_both_ways(self.rover, outward(), Spool, homeward)

    def _conclude(self, tally: "_Tally") -> None:
        own, base, rover = self._own, self._base, self.rover
        if tally.modes[Mode.NONE] == tally.modes.total():
            raise _no_fix(own, self.navigation, self.options, tally.commonest_reason)
        if base and not tally.modes[Mode.DGPS] and tally.commonest_reason not in _REMEDIES:
            raise _no_corrections(own, base, rover, tally.commonest_reason)
        if base and rover.base_ecef_m and not (self._settings.base_ecef or self._source):
            log.warning(
                "%s: using the base position in it, %s; any error there goes into every fix, so "
                "give --base-ecef if you know better",
                *(base.name, describe_position(rover.base_ecef_m)),
            )
        tally.report()


def solve_files(
    settings: BatchSettings,
    options: Options | None = None,
    source: Source | None = None,
    read: Callable[..., Recording] = Recording,
) -> Iterator[Solutions]:
    yield from Batch(settings, options, source, read)


def solve(rover: FileName | Iterable[FileName], **options: object) -> Solutions:
    """Every epoch of a rover's files. The keywords are the options of `dgps solve`.

    Such are `base`, `corrections`, `nav`, `base_ecef_m`, `systems`, `mask_deg` and `both_ways`.
    """
    named = {_KEYWORDS.get(name, name): value for name, value in options.items()}
    settings = from_keywords(_SolveSettings, rover=rover, **named)
    fixes = Solutions.concatenate([*Batch(settings)])
    return Georeference(antenna_height_m=settings.antenna_height).at_mark(fixes)


@dataclass(frozen=True, kw_only=True)
class _SolveSettings(PoleSettings, BatchSettings):
    pass


class _Tally:
    def __init__(self, wanted: Mode) -> None:
        self._wanted = wanted
        self.modes, self._carriers = Counter[int](), Counter[int]()
        self._fallbacks = Counter[tuple[int, int]]()  # by mode and reason

    def add(self, block: Solutions) -> None:
        self.modes.update(block.mode.tolist())
        self._carriers.update(block.carrier[block.mode == Mode.DGPS].tolist())
        short = block.mode != self._wanted
        modes, reasons = block.mode[short].tolist(), block.reason[short].tolist()
        self._fallbacks.update(zip(modes, reasons, strict=True))

    @property
    def commonest_reason(self) -> Reason:
        return Reason(next((key[1] for key, _ in self._fallbacks.most_common(1)), 0))

    def report(self) -> None:
        counts = {mode.name.lower(): self.modes[mode] for mode in reversed(Mode)}
        carriers = {"fixed": Carrier.FIXED, "float": Carrier.FLOAT, "by code alone": Carrier.NONE}
        shares = [f"{n} {name}" for name, key in carriers.items() if (n := self._carriers[key])]
        parts = [f"{count} {name}" for name, count in counts.items() if count]
        if self._carriers[Carrier.FIXED] or self._carriers[Carrier.FLOAT]:
            parts[0] += f" ({', '.join(shares)})"
        log.info("%d epochs: %s", self.modes.total(), ", ".join(parts))
        for (mode, reason), count in self._fallbacks.most_common():
            line = f"{count} {Mode(mode).name.lower()}: {Reason(reason).text}"
            if remedy := _REMEDIES.get(Reason(reason)):
                log.warning("%s; %s", line, remedy)
            else:
                log.info("%s", line)


class _Input(Iterable[Event]):
    """Events that have been read up to the first epoch. It notes the span that they cover."""

    def __init__(self, name: str, events: Iterable[Event]) -> None:
        self.name = name
        self.first_ns: int | None = None
        self.has_epochs = self.has_values = self.state_space = False
        self.listeners: list[Callable[[Event], None]] = []
        self._last_ns = 0
        self._events = self._watch(events)
        head = []
        while self.first_ns is None and (event := next(self._events, None)) is not None:
            head.append(event)
        self._events = chain(head, self._events)

    def __iter__(self) -> Iterator[Event]:
        for event in self._events:
            yield event
            for listener in self.listeners:
                listener(event)

    def span_ns(self) -> tuple[int, int]:
        """Reads to the end."""
        for _ in self._events:
            pass
        return self.first_ns or 0, self._last_ns

    def _watch(self, events: Iterable[Event]) -> Iterator[Event]:
        for event in events:
            if isinstance(event, Observations):
                self.has_epochs = True
                self.has_values |= len(event.satellite) > 0
                self.first_ns = self.first_ns or int(event.time_ns[0])
                self._last_ns = int(event.time_ns[-1])
            elif isinstance(event, RangeCorrections | StateSpace):
                self.first_ns, self._last_ns = self.first_ns or event.time_ns, event.time_ns
                self.state_space |= isinstance(event, StateSpace)
            yield event


def _no_fix(own: _Input, navigation: Navigation, options: Options, reason: Reason) -> DgpsError:
    name = own.name
    if not own.has_values:
        return DgpsError(
            f"{name}: holds no observations of --systems {options.systems}; `dgps inspect` shows "
            "what it holds"
        )
    if reason in _REMEDIES:
        return DgpsError(f"{name}: no epoch could be solved: {reason.text}; {_REMEDIES[reason]}")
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
    if base.has_epochs and rover.base_ecef_m is None:
        return DgpsError(f"{name}: does not give the base position; give --base-ecef X Y Z")
    return DgpsError(
        f"{name}: no epoch could be corrected: {reason.text}; check that base and rover saw the "
        "same satellites, and that --nav holds the ephemerides that the base used"
    )
