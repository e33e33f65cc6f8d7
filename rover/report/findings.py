"""Why a result is what it is: the usual causes of a bad one, each checked against the data."""

from collections.abc import Callable

import numpy as np

from dgps.analysis.accuracy import Accuracy, Series, match_times, rms_m
from dgps.analysis.wording import Finding, check, distance, metres, percent, troubles_first
from dgps.arrays import Floats
from dgps.estimation import integrity
from dgps.gpstime import SECOND_NS, describe, leap_seconds
from dgps.signals import satellite_name
from rover.report.comparison import Comparison

BIAS_M = 0.4  # code multipath and unmodelled antennas leave less than this
GROSS_M = 8.0  # more than a standalone fix is off on average
ANTENNA_HEIGHT_M = 3.0  # poles and tripods are lower
BRIEF_S = 900
WEAK_DBHZ, HIGH_DEG, WEAK_SHARE = 38, 30, 0.15
RESIDUAL_M = 1.5
POOR_PDOP = 6
OLD_S = 10
LONG_BASELINE_M = 30e3
GOOD_M = 0.3  # an error this small needs no explaining
EXCLUDED_SHARE = 0.25
STANDALONE_BIAS_M = 2.0, 3.0  # horizontal and vertical: what lasts for hours, beyond the scatter
SCATTERS, RESIDUALS = 2, 1.5
REFLECTIONS_M = 4.0  # larger residuals are of ranges that a fix gives little weight
COVERED_SHARE, ENOUGH_EPOCHS = 0.5, 100
SHIFTS_S = np.arange(-400, 401) / 10  # they cover GPS time against UTC, TAI and BeiDou's


def findings(comparison: Comparison) -> list[Finding]:
    """Those that need attention first, each group in the order of likely effect."""
    late = _truth_timing(comparison)  # if so, the errors are the truth's and explain nothing
    checks = [each for each in _CHECKS if not (late and each in _OF_THE_ERRORS)]
    return troubles_first([late, *(each(comparison) for each in checks)])


def _offset(enu_m: Floats) -> str:
    names = (("west", "east"), ("south", "north"), ("down", "up"))
    parts = zip(enu_m.tolist(), names, strict=True)
    return ", ".join(f"{metres(abs(value_m))} {pair[value_m >= 0]}" for value_m, pair in parts)


def _movement(c: Comparison) -> Finding | None:
    if not c.is_travel or c.truth is None:
        return None
    return Finding(
        "The rover moved",
        "The fixes follow a route, so one point cannot be their truth.",
        "Give its true track with --truth.",
    )


def _truth_coverage(c: Comparison) -> Finding | None:
    if not isinstance(c.truth, Series):
        return None
    compared, fixes = len(c.dgps.rows), len(c.dgps.series.time_ns)
    # A truth at a lower rate is sound, as long as it is spread over the run.
    tenths = len(np.unique(10 * c.dgps.rows // fixes))
    return check(
        "Coverage of the truth",
        f"The truth covers {compared} of the {fixes} fixes.",
        compared < COVERED_SHARE * fixes and (compared < ENOUGH_EPOCHS or tenths < 10),
        "The figures describe only those, and may not hold for the rest. Give a truth of the same "
        "period and epochs.",
    )


def truth_delay_s(c: Comparison) -> float:
    """By how much the truth's times are later than the fixes' for the same places; else 0."""
    if not isinstance(c.truth, Series) or len(c.dgps.rows) < 10:
        return 0.0
    truth, series = c.truth, c.dgps.series
    rows = c.dgps.rows[:: len(c.dgps.rows) // 300 + 1]
    own_s, truth_s = ((ns - truth.time_ns[0]) / SECOND_NS for ns in (series.time_ns, truth.time_ns))
    at_s = own_s[rows] + SHIFTS_S[:, None]
    places_m = np.stack([np.interp(at_s, truth_s, axis) for axis in truth.ecef_m.T], axis=-1)
    misses_m = series.ecef_m[rows] - places_m
    misses_m -= np.median(misses_m, axis=1, keepdims=True)  # an offset is another fault
    # The upper part of the misses, since a rover that often stands fits any shift then.
    sizes_m = np.percentile(np.linalg.norm(misses_m, axis=-1), 80, axis=1)
    unshifted_m = sizes_m[len(SHIFTS_S) // 2]
    clear = unshifted_m > max(GOOD_M, 3 * sizes_m.min())
    return float(SHIFTS_S[sizes_m.argmin()]) if clear else 0.0


def _truth_timing(c: Comparison) -> Finding | None:
    if not (delay_s := truth_delay_s(c)):
        return None
    advice = "These errors are not the rover's. Put the truth in GPS time, and compare again."
    if abs(abs(delay_s) - leap_seconds(int(c.epochs_ns[0]))) < 0.25:
        advice = f"That is GPS time against UTC. {advice}"
    side = "late" if delay_s > 0 else "early"
    return Finding(
        "Time of the truth",
        f"The truth has the same route, with times {abs(delay_s):g} s {side}.",
        advice,
    )


def _base_position(c: Comparison) -> Finding | None:
    if not (witness := c.witness):
        return None
    if witness.finding == integrity.Finding.TIME_TAGS:
        advice = "Check the time system of the base's data."
        return Finding("Time of the base", f"The check finds that {witness.alarm}.", advice)
    measured = f"The base's own fix lies {_offset(witness.offset_enu_m)} of its stated position."
    advice = (
        "Any error in that position goes straight into every corrected fix. Check it, and that "
        "its height is ellipsoidal."
    )
    if not witness.alarm:
        measured += " Such a fix is usually some metres off."
    elif witness.alarmed_share < 0.5:
        measured = f"For {percent(witness.alarmed_share)} of the time, {witness.alarm}."
    if witness.finding == integrity.Finding.GROSS:
        advice += " `dgps solve` refuses such a base; it is used here to show the effect."
    if not witness.alarm and (_disagreement(c) or _base_is_to_blame(c)):
        return None  # too little for this check, which must not then seem to clear the base
    return check("Base position", measured, witness.alarm, advice)


def _base_is_to_blame(c: Comparison) -> bool:
    """A witness that owes nothing to the base's stated position sides with the truth."""
    size_m = c.dgps.spatial.bias_m
    if c.measures != "accuracy" or not c.dgps.series.corrected or size_m < STANDALONE_BIAS_M[1]:
        return False
    if size_m < 1.5 * rms_m(c.dgps.scatter_enu_m):
        return False
    if c.single and c.single.spatial.bias_m < 0.7 * size_m:
        return True
    if not (c.witness and c.witness.alarm):
        return False
    # The base's own fix less its stated position undoes the error that the fixes have.
    return bool(np.linalg.norm(c.witness.offset_enu_m + c.dgps.bias_enu_m) < 0.7 * size_m)


def _bias(c: Comparison) -> Finding | None:
    if c.measures != "accuracy":
        return None
    bias_m, size_m = c.dgps.bias_enu_m, c.dgps.spatial.bias_m
    scatter_m = rms_m(c.dgps.scatter_enu_m)
    measured = f"The mean error is {_offset(bias_m)}; the scatter about it is {metres(scatter_m)}."
    vertical = abs(bias_m[2]) > 2 * c.dgps.horizontal.bias_m
    shared = c.single and np.linalg.norm(c.single.bias_enu_m - bias_m) < size_m / 2
    if _base_is_to_blame(c):
        advice = (
            "Fixes made without the base lie nearer the truth, so suspect the base position: any "
            "error in it goes straight into every corrected fix."
        )
        if vertical and size_m > GROSS_M:
            advice += " A height above sea level in place of an ellipsoidal one does this."
    elif shared and size_m > GROSS_M:
        advice = "Both solutions share this offset, so suspect the truth rather than the base."
        advice += " Is its height above the ellipsoid, not the sea?" * bool(vertical)
    elif not c.dgps.series.corrected:
        return None
    elif vertical and size_m < ANTENNA_HEIGHT_M:
        advice = (
            "A steady error in height points at an antenna height. The base position and the "
            "truth must both be of the antenna, not of the mark beneath it."
        )
    else:
        advice = (
            "Any error in the base position goes straight into every fix. Check it and the truth, "
            "and that they are in one frame: national frames differ from ITRF by a metre or two."
        )
    if size_m < 1.5 and np.ptp(c.dgps.time_ns) < BRIEF_S * SECOND_NS:
        advice += " In so short a recording, multipath that has not averaged out can look alike."
    # A filter's own error changes slowly, so an offset that its sigmas cover proves nothing.
    covered = (abs(bias_m) < 2 * np.median(c.dgps.series.sigma_enu_m, axis=0)).all()
    stands_out = size_m > max(BIAS_M, 1.5 * scatter_m) and not covered
    return check("Constant offset", measured, stands_out or _base_is_to_blame(c), advice)


def _agreement_limits_m(c: Comparison) -> Floats:
    """Horizontal and vertical: how far apart the data's own scatter lets the two solutions lie."""
    scatter_m = c.apart_enu_m - c.apart_enu_m.mean(axis=0)
    own_m = np.array([rms_m(scatter_m[:, :2]), rms_m(scatter_m[:, 2:])])
    reflections_m = min(RESIDUALS * (_residual_m(c) or 0), REFLECTIONS_M)
    lasting_m = np.hypot(STANDALONE_BIAS_M, reflections_m)
    return np.asarray(np.hypot(lasting_m, SCATTERS * own_m))


def _disagreement(c: Comparison) -> bool:
    if c.measures == "accuracy" or not len(c.apart_enu_m):
        return False
    east_m, north_m, up_m = np.median(c.apart_enu_m, axis=0)
    return bool(((np.hypot(east_m, north_m), abs(up_m)) > _agreement_limits_m(c)).any())


def _agreement(c: Comparison) -> Finding | None:
    if c.measures == "accuracy" or not len(c.apart_enu_m):
        return None
    across, up = map(metres, _agreement_limits_m(c))
    advice = (
        "Check the base position, and that its height is ellipsoidal: any error there goes "
        "straight into every corrected fix."
    )
    if not (c.witness and c.witness.alarm):
        advice += (
            " A strong ionosphere or reflections can also hold standalone fixes off for hours."
        )
    return check(
        "Agreement",
        f"{c.dgps.label} lies {_offset(np.median(c.apart_enu_m, axis=0))} of the other. Their "
        f"scatter and the lasting errors of a standalone fix explain {across} across and {up} in "
        "height.",
        _disagreement(c),
        advice,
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
    return check(
        "Signal strength",
        f"Above {HIGH_DEG}°, the median is {np.median(cn0_dbhz):.0f} dB-Hz and {percent(weak)} of "
        f"signals are below {WEAK_DBHZ}.",
        weak > WEAK_SHARE,
        "Weak signals from high in the sky mean trees, a roof, or a poor antenna or cable. A base "
        "cannot correct what happens at the rover; the sky plot shows where the view is blocked.",
    )


def _residual_m(c: Comparison) -> float | None:
    if (sample := c.dgps.series.sample) is None:
        return None
    residuals_m = sample.residual_m[sample.used & np.isfinite(sample.residual_m)]
    return rms_m(residuals_m[:, None]) if len(residuals_m) else None


def _residuals(c: Comparison) -> Finding | None:
    if (residual_m := _residual_m(c)) is None:
        return None
    return check(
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
    return check(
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
    return check(
        "Correction age",
        f"The median is {usual_s:.0f} s, and 95 % are at most {old_s:.0f} s old.",
        old_s > OLD_S,
        "Old corrections miss what has changed since. Have the base record or send more often, "
        "and check the link.",
    )


def _baseline(c: Comparison) -> Finding | None:
    if c.baseline_m is None:
        return None
    return check(
        "Baseline",
        f"The base is {distance(c.baseline_m)} away.",
        c.baseline_m > LONG_BASELINE_M and not c.is_travel and rms_m(c.dgps.scatter_enu_m) > GOOD_M,
        "That far apart the receivers no longer share all of the atmosphere: on one band, expect "
        "up to a metre of error per 100 km. Use a nearer base, two bands, or a network.",
    )


def _availability(c: Comparison) -> Finding:
    series, share = c.dgps.series, c.availability(c.dgps)
    kind = "corrected fix" if series.quality.all() else "fix"
    measured = f"{len(series.time_ns)} of {len(c.epochs_ns)} epochs have a {kind}."
    measured += "".join(f" In {n}, {reason.text}." for reason, n in series.missed.most_common(3))
    advice = "The figures leave the other epochs out."
    if c.single and not c.is_travel:
        shared = [_on_epochs_of(c.dgps, c.single), _on_epochs_of(c.single, c.dgps)]
        if all(map(len, shared)):
            advice += " On those that both solutions have, the 3D RMS is {} beside {}.".format(
                *(metres(rms_m(each)) for each in shared)
            )
    return check("Availability", measured, share < 0.95, advice)


def _on_epochs_of(other: Accuracy, own: Accuracy) -> Floats:
    return own.enu_m[match_times(own.time_ns, other.time_ns)[1]]


def _overlap(c: Comparison) -> Finding | None:
    if not c.single or len(c.apart_enu_m):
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
            "The carrier needs time to settle. Start recording some minutes before the work.",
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
    return check(
        "Stated uncertainty",
        f"{percent(covered)} of the errors lie within two reported sigmas; 95 % should.",
        covered < 0.8,
        "The sigmas do not cover the error here, so quote the measured figures. They know nothing "
        "of an error in the base position, the antenna heights or the truth.",
    )


_CHECKS: tuple[Callable[[Comparison], Finding | None], ...] = (
    _movement, _overlap, _truth_coverage, _base_position, _bias, _agreement, _signals, _residuals,
    _geometry, _age, _baseline, _availability, _unevenness, _exclusions, _sigmas,
)  # fmt: skip
_OF_THE_ERRORS = _bias, _baseline, _unevenness, _sigmas
