"""From a site's files to its figures."""

import logging
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import add
from pathlib import Path

import numpy as np

from dgps.analysis.quality.arcs import Multipath
from dgps.analysis.quality.tally import (
    BELOW_MASK,
    CELLS,
    NOWHERE,
    RING_DEG,
    SignalTally,
    Tally,
    sky_grid,
)
from dgps.arrays import Floats, Ints
from dgps.bands import BAND_OF
from dgps.errors import ConfigError, DgpsError
from dgps.estimation.options import Options
from dgps.estimation.rover import Rover
from dgps.events import Event
from dgps.files.navigation import load_navigation, missing_ephemerides, time_hint_ns
from dgps.files.recording import Recording
from dgps.geodesy import HIGHEST_STATION_M, ecef_to_geodetic
from dgps.gpstime import SECOND_NS
from dgps.navigation import Navigation
from dgps.observations import Observations, Station
from dgps.settings import option
from dgps.settings.shared import OrbitSettings, SkySettings
from dgps.settings.window import WindowSettings
from dgps.signals import SATELLITE_COUNT, SATELLITES_PER_SYSTEM
from dgps.solutions import Mode
from dgps.terminal import progress

BLOCK_EPOCHS = 1000
OPEN_SKY_DEG = 50  # what is never seen even this high is not hidden: the receiver ignores it
TWO_BAND_SHARE = 0.2  # of a signal's samples; with fewer, the one-band figure says more

log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class QualitySettings(OrbitSettings, WindowSettings):
    """Judge a site by its observations: gaps, slips, multipath, strength and obstructions."""

    files: tuple[Path, ...] = option(
        positional=True, metavar="FILE", help="one receiver's observations: files or folders"
    )
    output: Path | None = option(
        None, short="-o", metavar="REPORT.html", help="write the full report, with its sky plot"
    )
    title: str = option("", metavar="TEXT", help="the report's heading")
    json: bool = option(False, help="print JSON in place of the table")

    def __post_init__(self) -> None:
        if self.json and str(self.output) == "-":
            raise ConfigError("--json and `-o -` both want standard output; give -o a file")

    @property
    def inputs(self) -> tuple[Path | None, ...]:
        """What no output may replace. A folder may hold an earlier report."""
        within = (each for path in self.files for each in path.rglob("*") if each.suffix != ".html")
        return *self.files, *within, *self.nav, *self.sp3, self.antex


@dataclass(frozen=True, eq=False)
class Site:
    """All figures are of satellites above the mask, and of those whose elevation is unknown."""

    tally: Tally
    station: Station
    ecef_m: Floats | None

    @property
    def interval_s(self) -> float:
        return self.tally.intervals_s.most_common(1)[0][0]

    @property
    def span_s(self) -> float:
        return (self.tally.last_ns - self.tally.first_ns) / SECOND_NS + self.interval_s

    @property
    def epoch_share(self) -> float:
        return 1 - sum(gap.duration_s for gap in self.tally.gaps) / self.span_s

    @cached_property
    def never_tracked(self) -> Ints:
        """Satellites that rose, and that the receiver seems not to know of or not to want."""
        due, seen = self.tally.due[:, :NOWHERE], self.tally.seen
        system = np.arange(SATELLITE_COUNT) // SATELLITES_PER_SYSTEM
        unseen = (due.any(axis=1) | (self.tally.unsent > 0)) & ~seen.any(axis=1)
        high = sky_grid(due.astype(float))[:, OPEN_SKY_DEG // RING_DEG :].any(axis=(1, 2))
        ignored = np.isin(system, system[unseen & high]) | ~np.isin(
            system, system[seen.any(axis=1)]
        )
        return np.flatnonzero(unseen & ignored)

    @cached_property
    def due(self) -> Floats:
        """(rings, sectors): satellites times epochs that the sky offered."""
        return sky_grid(np.delete(self.tally.due, self.never_tracked, axis=0).sum(axis=0))

    @cached_property
    def seen(self) -> Floats:
        return sky_grid(self.tally.seen.sum(axis=0))

    @property
    def has_sky(self) -> bool:
        return bool(self.due.any())

    @property
    def satellite_share(self) -> float | None:
        return float(self.seen.sum() / self.due.sum()) if self.has_sky else None

    @property
    def sent_share(self) -> float:
        """The rest is in epochs that lack a whole system."""
        unsent = np.delete(self.tally.unsent, self.never_tracked).sum()
        return float(self.due.sum() / (self.due.sum() + unsent)) if self.has_sky else 1.0

    @property
    def completeness(self) -> float:
        tracked = 1.0 if self.satellite_share is None else self.satellite_share
        return self.epoch_share * self.sent_share * tracked

    @property
    def slips(self) -> int:
        return int(self.tally.slips.sum())

    @property
    def slips_per_hour(self) -> float:
        """Of one satellite, on average."""
        carrier_s = self.tally.carrier_s.sum()
        return float(3600 * self.slips / carrier_s) if carrier_s else np.nan

    @cached_property
    def signals(self) -> dict[tuple[int, int], SignalTally]:
        """By system and signal, in order of band."""
        found = {key: each for key, each in self.tally.signals.items() if ranges(each)}
        return dict(sorted(found.items(), key=lambda item: (item[0][0], BAND_OF[item[0]] % 9)))

    @cached_property
    def first_band(self) -> list[SignalTally]:
        """Each system's commonest signal on its first band."""
        by_count = sorted(self.signals.items(), key=lambda item: ranges(item[1]))
        return list({key[0]: each for key, each in by_count if BAND_OF[key] == 0}.values())

    @cached_property
    def multipath(self) -> Multipath:
        return multipath_of(self.first_band)

    @cached_property
    def strength_dbhz(self) -> Floats:
        """(rings, sectors): the mean on the first band."""
        totals = sum((each.strength_sum_dbhz for each in self.first_band), np.zeros(CELLS))
        counts = sum((each.strengths for each in self.first_band), np.zeros(CELLS))
        return sky_grid(mean(totals, counts))


def ranges(signal: SignalTally) -> int:
    return int(signal.ranges[:BELOW_MASK].sum())


def mean(total: Floats, count: Floats) -> Floats:
    """NaN where there is nothing to average."""
    return total / np.where(count >= 1, count, np.nan)


def uses_two_bands(signals: list[SignalTally]) -> bool:
    one, two = (
        sum(getattr(each, name).freedom.sum() for each in signals)
        for name in ("one_band", "two_bands")
    )
    return bool(two > TWO_BAND_SHARE * (one + two))


def multipath_of(signals: list[SignalTally]) -> Multipath:
    two_bands = uses_two_bands(signals)
    parts = (each.two_bands if two_bands else each.one_band for each in signals)
    whole = reduce(add, parts, Multipath(np.zeros(CELLS), np.zeros(CELLS)))
    whole.squares_m2[BELOW_MASK] = whole.freedom[BELOW_MASK] = 0
    return whole


def assess_files(settings: QualitySettings) -> Site:
    navigation = load_navigation(settings)
    near_ns = time_hint_ns(SkySettings(date=settings.date), navigation)
    recording = Recording(settings.files, near_ns, systems=settings.systems, window=settings.window)
    with progress("reading") as report:

        def events() -> Iterator[Event]:
            for event in recording:
                report(recording.share_read)
                yield event

        site = assess(events(), navigation, settings.mask)
    tally = site.tally
    if not tally.seen.any():
        raise DgpsError(
            f"{recording.name}: holds no observations of --systems {settings.systems}; "
            "`dgps inspect` shows what it holds"
        )
    if not site.signals:
        raise DgpsError(f"{recording.name}: no satellite is above --mask {settings.mask:g}")
    if not site.has_sky:
        span_ns = tally.first_ns, tally.last_ns
        lack = missing_ephemerides(recording.name, span_ns, navigation, settings.systems)
        if site.ecef_m is None and len(navigation.broadcast):
            lack = DgpsError(f"{recording.name}: gives no position, and none could be solved")
        log.warning("%s. Without elevations there is no mask and no sky plot", lack)
    return site


def assess(events: Iterable[Event], navigation: Navigation, mask_deg: float) -> Site:
    tally, station, ecef_m = Tally(navigation, mask_deg), Station(), None
    for event in _in_long_blocks(events):
        navigation.add(event)
        if isinstance(event, Station):
            station = event
        elif isinstance(event, Observations):
            found = (_standalone_m(event, navigation), ecef_m, _stated_m(station))
            ecef_m = next((each for each in found if each is not None), None)
            tally.add(event, ecef_m)
    tally.finish()
    return Site(tally, station, ecef_m)


def _in_long_blocks(events: Iterable[Event]) -> Iterator[Event]:
    """A log's ephemerides then come before the epochs among which they arrived."""
    held: list[Observations] = []
    for event in events:
        if not isinstance(event, Observations):
            yield event
        elif len(event):
            held.append(event)
            if sum(map(len, held)) >= BLOCK_EPOCHS:
                yield Observations.concatenate(held)
                held = []
    if held:
        yield Observations.concatenate(held)


def _standalone_m(block: Observations, navigation: Navigation) -> Floats | None:
    """A header's position may be that of another day's work, so the data's own comes first."""
    some = np.arange(len(block)) % (len(block) // 5 + 1) == 0
    fixes = Rover(navigation, Options(smoothing=False)).solve(block.select_epochs(some))
    solved_m = fixes.ecef_m[fixes.mode != Mode.NONE]
    return np.median(solved_m, axis=0) if len(solved_m) else None


def _stated_m(station: Station) -> Floats | None:
    stated_m = np.array(station.antenna_ecef_m or (1.0, 0.0, 0.0))
    return stated_m if abs(ecef_to_geodetic(stated_m)[2]) < HIGHEST_STATION_M else None
