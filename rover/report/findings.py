"""Why a result is what it is: the usual causes of a bad one, each checked against the data."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dgps.arrays import Floats, known
from dgps.gpstime import SECOND_NS, describe
from dgps.signals import satellite_name
from rover.report.accuracy import rms_m
from rover.report.comparison import Comparison

BIAS_M = 0.4  # code multipath and unmodelled antennas leave less than this
GROSS_M = 8.0  # more than a standalone fix is off on average
BRIEF_S = 900
WEAK_DBHZ, HIGH_DEG, WEAK_SHARE = 38, 30, 0.15
RESIDUAL_M = 1.5
POOR_PDOP = 6
OLD_S = 10
LONG_BASELINE_M = 30e3
GOOD_M = 0.3  # an error this small needs no explaining
EXCLUDED_SHARE = 0.25


class Finding(NamedTuple):
    topic: str
    measured: str
    advice: str  # empty when all is well


def _finding(topic: str, measured: str, bad: object, advice: str) -> Finding:
    return Finding(topic, measured, advice if bad else "")


def findings(comparison: Comparison) -> list[Finding]:
    """Those that need attention first, each group in the order of likely effect."""
    found = filter(None, (check(comparison) for check in _CHECKS))
    return sorted(found, key=lambda finding: not finding.advice)


def metres(value_m: float) -> str:
    return f"{value_m:.2f} m" if abs(value_m) < 100 else f"{value_m:.0f} m"


def percent(share: float) -> str:
    """Rounded down, so that 100 % means all."""
    return f"{int(1000 * share + 1e-9) / 10:g} %"


def _offset(enu_m: Floats) -> str:
    names = (("west", "east"), ("south", "north"), ("down", "up"))
    parts = zip(enu_m.tolist(), names, strict=True)
    return ", ".join(f"{metres(abs(value_m))} {pair[value_m >= 0]}" for value_m, pair in parts)


def _movement(c: Comparison) -> Finding | None:
    if not c.is_travel:
        return None
    return Finding(
        "The rover moved",
        "Both solutions follow the same path, so the figures measure its travel.",
        "Give its true track with --truth.",
    )


def _bias(c: Comparison) -> Finding | None:
    if c.truth is None or c.is_travel:
        return None
    bias_m, size_m = c.dgps.bias_enu_m, c.dgps.spatial.bias_m
    scatter_m = rms_m(c.dgps.enu_m - bias_m)
    measured = f"The mean error is {_offset(bias_m)}; the scatter about it is {metres(scatter_m)}."
    vertical = abs(bias_m[2]) > 2 * c.dgps.horizontal.bias_m
    if size_m > GROSS_M and np.linalg.norm(c.single.bias_enu_m - bias_m) < size_m / 2:
        advice = "Both solutions share this offset, so suspect the truth rather than the base."
        advice += " Is its height above the ellipsoid, not the sea?" * bool(vertical)
    elif not c.dgps.series.corrected:
        return None
    elif vertical and size_m > GROSS_M:
        advice = (
            "Check the base position: a height above sea level in place of an ellipsoidal one "
            "shifts every fix like this."
        )
    elif vertical:
        advice = (
            "A steady error in height points at an antenna height. The base position and the "
            "truth must both be of the antenna, not of the mark beneath it."
        )
    else:
        advice = (
            "Any error in the base position goes straight into every fix. Check it, and that it "
            "is in the frame of the truth: national frames differ from ITRF by a metre or two."
        )
    if size_m < 1.5 and np.ptp(c.dgps.time_ns) < BRIEF_S * SECOND_NS:
        advice += " In so short a recording, multipath that has not averaged out can look alike."
    # A filter's own error changes slowly, so an offset that its sigmas cover proves nothing.
    covered = (abs(bias_m) < 2 * np.median(c.dgps.series.sigma_enu_m, axis=0)).all()
    stands_out = size_m > max(BIAS_M, 1.5 * scatter_m) and not covered
    return _finding("Constant offset", measured, stands_out, advice)


def _agreement(c: Comparison) -> Finding | None:
    if (c.truth is not None and not c.is_travel) or not len(c.apart_enu_m):
        return None
    apart_m = np.median(c.apart_enu_m, axis=0)
    return _finding(
        "Agreement",
        f"{c.dgps.label} lies {_offset(apart_m)} of the other.",
        np.linalg.norm(apart_m) > GROSS_M,
        "That is more than a standalone fix is usually off. Check the base position and that its "
        "height is ellipsoidal: any error there goes straight into every corrected fix.",
    )


def _signals(c: Comparison) -> Finding | None:
    if (sample := c.dgps.series.sample) is None:
        return None
    # Some RINEX 2 files give a class from 1 to 9 in place of dB-Hz.
    cn0_dbhz = sample.cn0_dbhz[
        (sample.elevation_rad > np.radians(HIGH_DEG)) & (sample.cn0_dbhz > 12)
    ]
    if not len(cn0_dbhz):
        return None
    weak = float(np.mean(cn0_dbhz < WEAK_DBHZ))
    return _finding(
        "Signal strength",
        f"Above {HIGH_DEG}°, the median is {np.median(cn0_dbhz):.0f} dB-Hz and {percent(weak)} of "
        f"signals are below {WEAK_DBHZ}.",
        weak > WEAK_SHARE,
        "Weak signals from high in the sky mean trees, a roof, or a poor antenna or cable. A base "
        "cannot correct what happens at the rover; the sky plot shows where the view is blocked.",
    )


def _residuals(c: Comparison) -> Finding | None:
    if (sample := c.dgps.series.sample) is None:
        return None
    residual_m = rms_m(sample.residual_m[sample.used & known(sample.residual_m), None])
    return _finding(
        "Multipath and noise",
        f"The corrected ranges disagree by {metres(residual_m)} RMS.",
        residual_m > RESIDUAL_M,
        "Under open sky that is below a metre. Move the antennas away from walls, trees and "
        "metal, and give each a ground plane.",
    )


def _geometry(c: Comparison) -> Finding | None:
    series = c.dgps.series
    if not (series.tells("pdop") and series.tells("satellites")):
        return None
    pdop = series.details["pdop"][c.dgps.rows]
    poor = pdop > POOR_PDOP
    measured = (
        f"The median is {np.nanmedian(series.details['satellites']):.0f} satellites and a PDOP of "
        f"{np.nanmedian(pdop):.1f}."
    )
    if poor.any():
        measured += f" PDOP is above {POOR_PDOP} in {poor.sum()} of {len(poor)} epochs"
        measured += (
            "." if c.is_travel else f", whose 3D RMS is {metres(rms_m(c.dgps.enu_m[poor]))}."
        )
    return _finding(
        "Satellite geometry",
        measured,
        poor.mean() > 0.02,
        "Poor geometry multiplies every range error. Use more systems, a lower --mask, or a place "
        "with more open sky.",
    )


def _age(c: Comparison) -> Finding | None:
    if not c.dgps.series.tells("age_s"):
        return None
    usual_s, old_s = np.nanpercentile(c.dgps.series.details["age_s"], (50, 95)).clip(min=0)
    return _finding(
        "Correction age",
        f"The median is {usual_s:.0f} s, and 95 % are at most {old_s:.0f} s old.",
        old_s > OLD_S,
        "Old corrections miss what has changed since. Have the base record or send more often, "
        "and check the link.",
    )


def _baseline(c: Comparison) -> Finding | None:
    if c.baseline_m is None:
        return None
    return _finding(
        "Baseline",
        f"The base is {distance(c.baseline_m)} away.",
        c.baseline_m > LONG_BASELINE_M and c.dgps.spatial.rms_m > GOOD_M,
        "That far apart the receivers no longer share all of the atmosphere: on one band, expect "
        "up to a metre of error per 100 km. Use a nearer base, two bands, or a network.",
    )


def distance(length_m: float) -> str:
    return f"{length_m / 1000:.1f} km" if length_m >= 1000 else f"{length_m:.0f} m"


def _availability(c: Comparison) -> Finding:
    series, share = c.dgps.series, c.availability(c.dgps)
    kind = "corrected fix" if series.corrected else "fix"
    measured = f"{len(series.time_ns)} of {len(c.epochs_ns)} epochs have a {kind}."
    measured += "".join(f" In {n}, {reason.text}." for reason, n in series.missed.most_common(3))
    advice = "The figures leave the other epochs out."
    if len(c.apart_enu_m) and not c.is_travel:
        shared_m = (rms_m(a.enu_m[rows]) for a, rows in zip(c.both, c.shared_rows, strict=True))
        advice += " On those that both solutions have, the 3D RMS is {} beside {}.".format(
            *map(metres, shared_m)
        )
    return _finding("Availability", measured, share < 0.95, advice)


def _overlap(c: Comparison) -> Finding | None:
    if len(c.apart_enu_m):
        return None
    return Finding(
        "No shared epochs",
        "The two solutions have no epoch in common.",
        "They saw different satellites and weather, so the comparison says little.",
    )


def _unevenness(c: Comparison) -> Finding | None:
    if c.is_travel or c.dgps.spatial.max_m < 2 * GOOD_M:
        return None
    errors_m, early = c.dgps.enu_m, len(c.dgps.rows) // 10
    squares_m2 = np.sum(errors_m**2, axis=1)
    if squares_m2[:early].sum() > squares_m2.sum() / 2:
        return Finding(
            "Settling",
            f"The 3D RMS is {metres(rms_m(errors_m[:early]))} in the first tenth of the epochs and "
            f"{metres(rms_m(errors_m[early:]))} from {describe(c.dgps.time_ns[early])} on.",
            "Carrier smoothing needs time. Start recording some minutes before the work.",
        )
    worst = np.sort(squares_m2)[::-1][: len(squares_m2) // 50]
    if worst.sum() <= squares_m2.sum() / 2:
        return None
    return Finding(
        "A few bad epochs",
        f"The worst 2 % of epochs make up {percent(worst.sum() / squares_m2.sum())} of the squared "
        f"error; the peak is at {describe(c.dgps.time_ns[squares_m2.argmax()])}.",
        "The 95 % figures describe the rest better than the RMS. See the satellites at that time.",
    )


def _exclusions(c: Comparison) -> Finding | None:
    if (sample := c.dgps.series.sample) is None:
        return None
    tried = (sample.used | sample.excluded).sum(axis=0)
    faulty = sample.satellites[sample.excluded.sum(axis=0) > EXCLUDED_SHARE * tried + 10]
    if not len(faulty):
        return None
    return Finding(
        "Rejected satellites",
        f"Ranges to {', '.join(map(satellite_name, faulty))} often disagreed and were left out.",
        "If they lie together on the sky plot, something there reflects or blocks the signal.",
    )


def _sigmas(c: Comparison) -> Finding | None:
    covered = c.dgps.within_two_sigma
    if c.truth is None or c.is_travel or covered is None:
        return None
    return _finding(
        "Stated uncertainty",
        f"{percent(covered)} of the errors lie within two reported sigmas; 95 % should.",
        covered < 0.8,
        "The sigmas do not cover the error here, so quote the measured figures. They know nothing "
        "of an error in the base position, the antenna heights or the truth.",
    )


_CHECKS: tuple[Callable[[Comparison], Finding | None], ...] = (
    _movement, _overlap, _bias, _agreement, _signals, _residuals, _geometry, _age, _baseline,
    _availability, _unevenness, _exclusions, _sigmas,
)  # fmt: skip
