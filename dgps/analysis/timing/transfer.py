"""From two sides' files to one comparison of their clocks."""

import logging
from collections import Counter
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import numpy as np

from dgps.analysis.timing.common_view import Comparison, compare_readings, compare_tracks
from dgps.analysis.timing.readings import Signals, choose_signals
from dgps.analysis.timing.receivers import Receiver, load_tracks
from dgps.analysis.timing.settings import Side, TransferSettings
from dgps.arrays import known
from dgps.ephemeris import UtcOffset
from dgps.errors import ConfigError, DgpsError
from dgps.files.navigation import load_navigation
from dgps.gpstime import describe
from dgps.navigation import Navigation
from dgps.signals import SATELLITES_PER_SYSTEM, SYSTEM_NAMES, SYSTEMS
from dgps.terminal import progress

PREFERENCE = "GECJR"  # GLONASS last: each of its channels has its own delay in a receiver
SUSPECT_SIGMA_NS = 10.0

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Transfer:
    comparison: Comparison
    signals: list[str]  # of A and of B
    utc: UtcOffset | None
    cggtts: dict[Path, bytes]  # the files asked for


def transfer_time(settings: TransferSettings) -> Transfer:
    sides, navigation = settings.sides, load_navigation(settings)
    loaded = [load_tracks(side, settings.window) for side in sides]
    tables = {side: rows for side, rows in zip(sides, loaded, strict=True) if rows is not None}
    receivers = [Receiver(side, settings, navigation) for side in sides if side not in tables]
    if settings.signal and not tables:
        raise ConfigError("--signal chooses among CGGTTS tracks; see --systems, --single-frequency")
    chosen = _choose(receivers, list(tables.values()), settings, navigation) if receivers else []
    observing = dict(zip(receivers, chosen, strict=True))
    with progress("reading") as report:
        readings = [
            each.read(signals, report, fit=bool(tables or each.side.cggtts))
            for each, signals in observing.items()
        ]
        if tables:
            for _ in chain(*readings):
                pass
            tables |= {each.side: each.tracks for each in receivers}
            comparison, names = _compare_best_signal(tables[sides[0]], tables[sides[1]], settings)
        else:
            comparison = compare_readings(*readings, smoothing=settings.smoothing)
            tables, names = {each.side: each.ends for each in receivers}, [*map(str, chosen)]
    files = {
        each.side.cggtts: each.cggtts(signals)
        for each, signals in observing.items()
        if each.side.cggtts
    }
    if chosen:
        _warn_of_models(navigation, chosen[0], alone=bool(files) or len(chosen) == 1)
    if comparison is None:
        raise _nothing_in_common(sides, tables[sides[0]], tables[sides[1]])
    if (sigma_ns := np.median(comparison.sigma_ns)) > SUSPECT_SIGMA_NS:
        log.warning("the satellites disagree (%.0f ns): a position is wrong, an antenna moved, or "
                    "its sky is blocked", sigma_ns)  # fmt: skip
    if names[0] != names[1]:
        log.warning("A has %s and B has %s: the signals' delays differ, and add noise", *names)
    return Transfer(comparison, names, navigation.utc, files)


def _warn_of_models(navigation: Navigation, signals: Signals, *, alone: bool) -> None:
    """`alone`: the readings will meet another program's, so even a common error stays."""
    if len(signals.signals) == 1 and navigation.klobuchar is None:
        log.warning("one band and no ionosphere terms: far apart, that costs several ns by day; "
                    "give a GPS navigation file that has them with --nav")  # fmt: skip
    precise = navigation.precise if navigation.is_precise(signals.system) else None
    if alone and precise and not known(precise.antenna_m).any():
        log.warning("without the satellites' antenna offsets, tracks from --sp3 read about 5 ns "
                    "low; give --antex FILE")  # fmt: skip


def _choose(
    receivers: list[Receiver],
    tracks: list[np.ndarray],
    settings: TransferSettings,
    navigation: Navigation,
) -> list[Signals]:
    """The first system that both sides have, with orbits if any has them."""
    orbiting = [ephemeris.satellite for ephemeris in navigation.broadcast.ephemerides]
    orbiting = navigation.precise.satellites.tolist() if navigation.precise else orbiting
    with_orbits = {SYSTEMS[satellite // SATELLITES_PER_SYSTEM] for satellite in orbiting}
    one_band = settings.single_frequency or any(
        not np.char.startswith(rows["signal"], "L3").any() for rows in tracks
    )
    for letter in sorted(PREFERENCE, key=lambda letter: letter not in with_orbits):
        system = SYSTEMS.index(letter)
        if all(system in rows["satellite"] // SATELLITES_PER_SYSTEM for rows in tracks):
            censuses = [receiver.census for receiver in receivers]
            if chosen := choose_signals(censuses, system, 1 if one_band else 2):
                return chosen
    raise DgpsError(
        f"{settings.a} and {settings.b} share the first band of no system (--systems "
        f"{settings.systems}); `dgps inspect` shows what a file holds"
    )


def _compare_best_signal(
    a: np.ndarray, b: np.ndarray, settings: TransferSettings
) -> tuple[Comparison | None, list[str]]:
    """Of the first system in common: a signal that both have, ionosphere-free if one is."""
    for letter in (letter for letter in PREFERENCE if letter in settings.systems):
        sides = [
            rows[
                (rows["satellite"] // SATELLITES_PER_SYSTEM == SYSTEMS.index(letter))
                & ~(rows["elevation_deg"] < settings.mask)
            ]
            for rows in (a, b)
        ]
        counts = [Counter[str](rows["signal"].tolist()) for rows in sides]
        if all(counts):
            codes = [_best_signal(each, counts[0] & counts[1], settings) for each in counts]
            a, b = (rows[rows["signal"] == code] for rows, code in zip(sides, codes, strict=True))
            return compare_tracks(a, b), [f"{SYSTEM_NAMES[letter]} {code}" for code in codes]
    return None, []


def _best_signal(own: Counter[str], shared: Counter[str], settings: TransferSettings) -> str:
    offered = shared or own
    if settings.signal:
        for code in shared:
            if code.lower() == settings.signal.lower():
                return code
        raise ConfigError(
            f"--signal {settings.signal}: both sides have {', '.join(shared) or 'none'}"
        )
    combined = not settings.single_frequency
    return max(offered, key=lambda code: (code.startswith("L3") == combined, offered[code]))


def _nothing_in_common(sides: tuple[Side, Side], a: np.ndarray, b: np.ndarray) -> DgpsError:
    spans = []
    for side, rows in zip(sides, (a, b), strict=True):
        if not len(rows):
            return DgpsError(f"{side.name}: covers no scheduled CGGTTS track; give more of it")
        systems = "".join(
            SYSTEMS[each] for each in np.unique(rows["satellite"] // SATELLITES_PER_SYSTEM)
        )
        first, last = describe(rows["time_ns"].min()), describe(rows["time_ns"].max())
        spans.append(f"{side.name} has {systems} from {first} to {last}")
    return DgpsError(
        f"no satellite is in common view: {spans[0]}, and {spans[1]} (GPS time); use files of the "
        "same period and system, and check --systems and --mask"
    )
