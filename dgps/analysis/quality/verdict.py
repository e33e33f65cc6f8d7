"""A site's figures judged in words, and laid out for a terminal and as JSON."""

from typing import Any

import numpy as np

from dgps.analysis.quality.site import Site, mean, multipath_of, ranges, uses_two_bands
from dgps.analysis.quality.tally import BELOW_MASK, RING_DEG, SECTORS, SignalTally, sky_grid
from dgps.analysis.wording import (
    Finding,
    check,
    conclusion,
    describe_span,
    duration,
    metres,
    percent,
    rounded,
    troubles_first,
)
from dgps.arrays import Floats
from dgps.gpstime import describe
from dgps.signals import SYSTEM_NAMES, SYSTEMS, satellite_name, signal_code

JSON_VERSION = 1
COMPASS = "north", "north-east", "east", "south-east", "south", "south-west", "west", "north-west"
HIGH_DEG = 30

# A site is fair past the first of each pair, and poor past the second.
MULTIPATH_M = 0.6, 1.2
SLIPS_PER_HOUR = 5.0, 20.0
EPOCHS_MISSING = 0.01, 0.2
SATELLITES_MISSING = 0.1, 0.3
WEAK_DBHZ = 40.0
BLOCKED_SHARE = 0.5


def grade(site: Site) -> str:
    measures = (
        (site.multipath.rms_m, MULTIPATH_M),
        (site.slips_per_hour, SLIPS_PER_HOUR),
        (1 - site.epoch_share, EPOCHS_MISSING),
        (1 - (site.satellite_share or 1), SATELLITES_MISSING),
    )
    if any(value > limits[1] for value, limits in measures):
        return "poor"
    return "fair" if any(each.advice for each in findings(site)) else "good"


def verdict(site: Site) -> str:
    troubles = [each.topic.lower() for each in findings(site) if each.advice]
    if not troubles:
        text = "This site is good: nothing that was measured stands against a base here."
    else:
        text = f"This site is {grade(site)}, on account of {_listed(troubles)}."
    if not site.has_sky:
        text += " Its view of the sky could not be judged."
    elif site.span_s < 6 * 3600:
        text += f" In {duration(site.span_s)} the satellites cross only part of the sky."
    return text


def findings(site: Site) -> list[Finding]:
    return troubles_first(each(site) for each in (_gaps, _view, _multipath, _slips, _strength))


def obstructions(site: Site) -> dict[str, int]:
    """By direction, the elevation up to which most of what passed was missed."""
    due, seen = (_by_direction(each) for each in (site.due, site.seen))
    # Count from the horizon up: the top is where the missed most outweigh the seen.
    excess = np.cumsum(BLOCKED_SHARE * due - seen, axis=0)
    return {
        name: RING_DEG * (int(column.argmax()) + 1)
        for name, column, total in zip(COMPASS, excess.T, due.sum(axis=0), strict=True)
        if column.max() > 0.02 * total
    }


def _by_direction(grid: Floats) -> Floats:
    """(rings, sectors) -> (rings, points of the compass)"""
    each = SECTORS // len(COMPASS)
    return np.asarray(np.roll(grid, each // 2, axis=1).reshape(len(grid), -1, each).sum(axis=2))


def _listed(words: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def _gaps(site: Site) -> Finding:
    measured = "No epoch is missing."
    if gaps := site.tally.gaps:
        longest = max(gaps, key=lambda gap: gap.duration_s)
        which = "The one gap" if len(gaps) == 1 else f"The longest of {len(gaps)} gaps"
        measured = (
            f"{percent(site.epoch_share)} of the epochs are there. {which} lasts "
            f"{duration(longest.duration_s)}, {describe_span(*longest)}."
        )
    if site.sent_share < 0.999:
        measured += (
            f" Epochs that lack a whole system cost {percent(1 - site.sent_share)} of the ranges."
        )
    return check(
        "Gaps",
        measured,
        1 - site.epoch_share * site.sent_share > EPOCHS_MISSING[0],
        "Whole epochs and systems are lost to the power, the link or the logger, not to the view.",
    )


def _view(site: Site) -> Finding | None:
    if (share := site.satellite_share) is None:
        return None
    mask_deg, blocked = site.tally.mask_deg, obstructions(site)
    measured = f"Satellites above {mask_deg:g}° were tracked {percent(share)} of the time."
    if blocked:
        where = [f"the {name} up to {top_deg}°" for name, top_deg in blocked.items()]
        measured += f" Most are missed in {_listed(where)}."
    return check(
        "Obstructions",
        measured,
        1 - share > SATELLITES_MISSING[0] or max(blocked.values(), default=0) > mask_deg + 10,
        "Raise or move the antenna. If all sides end at one height, that may be the receiver's "
        "own elevation mask.",
    )


def _multipath(site: Site) -> Finding | None:
    if np.isnan(rms_m := site.multipath.rms_m):
        return None
    measured = f"The first band's code has {metres(rms_m)} RMS of multipath and noise."
    if not uses_two_bands(site.first_band):
        measured += " On one band, what is slower than a few minutes goes unseen."
    return check(
        "Multipath",
        measured,
        rms_m > MULTIPATH_M[0],
        "An open site gives 0.2 to 0.5 m. Move the antenna away from walls, trees and metal, and "
        "give it a ground plane.",
    )


def _slips(site: Site) -> Finding:
    if np.isnan(site.slips_per_hour):
        return Finding(
            "Missing carrier phase",
            "The files hold no carrier phase, so neither slips nor multipath can be measured.",
            "Have the receiver log its raw measurements; a base needs them.",
        )
    return check(
        "Slips",
        f"The carrier slipped {site.slips} times, or {site.slips_per_hour:.1f} times an hour on "
        f"each satellite; the receiver left {site.tally.unflagged_slips} of them unflagged.",
        site.slips_per_hour > SLIPS_PER_HOUR[0],
        "Each slip costs a rover that satellite's ambiguity. Look for leaves, interference or a "
        "loose cable.",
    )


def _strength(site: Site) -> Finding | None:
    high = slice(HIGH_DEG // RING_DEG, None)
    count = sum(sky_grid(each.strengths)[high].sum() for each in site.first_band)
    if not count:
        return None
    mean_dbhz = (
        sum(sky_grid(each.strength_sum_dbhz)[high].sum() for each in site.first_band) / count
    )
    return check(
        "Signal strength",
        f"Above {HIGH_DEG}°, the first band averages {mean_dbhz:.0f} dB-Hz.",
        mean_dbhz < WEAK_DBHZ,
        "Most receivers report 43 to 50 under open sky. Suspect trees, a roof, the antenna or a "
        "long cable.",
    )


def signal_name(system: int, signal: int) -> str:
    return f"{SYSTEM_NAMES[SYSTEMS[system]]} {signal_code(signal)}"


def strength_by_ring_dbhz(signal: SignalTally) -> Floats:
    totals, counts = sky_grid(signal.strength_sum_dbhz), sky_grid(signal.strengths)
    return mean(totals.sum(axis=1), counts.sum(axis=1))


def signal_rows(site: Site) -> list[dict[str, Any]]:
    return [
        {
            "system": SYSTEMS[system],
            "signal": signal_code(signal),
            "name": signal_name(system, signal),
            "ranges": ranges(each),
            "multipath_m": multipath_of([each]).rms_m,
            "two_bands": uses_two_bands([each]),
            "cn0_dbhz": float(
                mean(each.strength_sum_dbhz[:BELOW_MASK].sum(), each.strengths[:BELOW_MASK].sum())
            ),
            "cn0_by_elevation_dbhz": strength_by_ring_dbhz(each).tolist(),
        }
        for (system, signal), each in site.signals.items()
    ]


def shown(value: float, decimals: int) -> str:
    return "-" if np.isnan(value) else f"{value:.{decimals}f}"


def table(site: Site) -> str:
    tally = site.tally
    lines = [
        f"{describe_span(tally.first_ns, tally.last_ns)} GPS time, {tally.epochs} epochs at "
        f"{site.interval_s:g} s",
        f"{percent(site.completeness)} complete; gaps: {len(tally.gaps)}; slips: {site.slips}",
        "",
        f"{'signal':14}{'ranges':>10}{'multipath (m)':>16}{'strength (dB-Hz)':>19}",
    ]
    for row in signal_rows(site):
        multipath, strength = shown(row["multipath_m"], 2), shown(row["cn0_dbhz"], 1)
        lines.append(f"{row['name']:14}{row['ranges']:10}{multipath:>16}{strength:>19}")
    return "\n".join([*lines, "", *conclusion(verdict(site), findings(site))])


def as_json(site: Site) -> Any:
    tally = site.tally
    gaps = [
        {"start": describe(gap.start_ns), "end": describe(gap.end_ns), "duration_s": gap.duration_s}
        for gap in tally.gaps
    ]
    return rounded(
        {
            "version": JSON_VERSION,
            "grade": grade(site),
            "verdict": verdict(site),
            "start": describe(tally.first_ns),
            "end": describe(tally.last_ns),
            "epochs": tally.epochs,
            "interval_s": site.interval_s,
            "multipath_m": site.multipath.rms_m,
            "slips": site.slips,
            "unflagged_slips": tally.unflagged_slips,
            "slips_per_satellite_hour": site.slips_per_hour,
            "completeness": site.completeness,
            "epoch_completeness": site.epoch_share,
            "satellite_completeness": site.satellite_share,
            "never_tracked": [*map(satellite_name, site.never_tracked)],
            "obstructions_deg": obstructions(site),
            "gaps": gaps,
            "signals": signal_rows(site),
            "findings": [finding._asdict() for finding in findings(site)],
        }
    )
