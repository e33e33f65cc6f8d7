"""A comparison as a sentence, as a table for the terminal, and as JSON."""

import textwrap
from typing import Any

from dgps.formats.tracks.reading import Track
from dgps.gpstime import describe
from rover.report.accuracy import Accuracy, rms_m
from rover.report.ageing import AgeStudy
from rover.report.comparison import Comparison
from rover.report.findings import findings, metres, percent

JSON_VERSION = 1
COLUMNS = ("bias", "RMS", "CEP/50 %", "95 %", "max")
DIMENSIONS = {"horizontal": "Horizontal", "vertical": "Vertical", "3d": "3D"}
_ALIKE = 1.1


def verdict(c: Comparison) -> str:
    if c.is_travel:
        return (
            f"The rover moved, so without its true track these figures are neither accuracy nor "
            f"precision; the two solutions differ by {metres(rms_m(c.apart_enu_m))} (3D RMS)."
        )
    before_m, after_m = c.single.spatial.rms_m, c.dgps.spatial.rms_m
    before, after = metres(before_m), metres(after_m)
    what = "scatter" if c.truth is None else "error"
    if c.single.series.corrected == c.dgps.series.corrected:
        text = f"The 3D RMS {what} is {before} in the first solution and {after} in the second"
    elif before_m > _ALIKE * after_m > 0:
        gain = f"a factor of {before_m / after_m:.1f}"
        text = f"DGPS cut the 3D RMS {what} from {before} to {after}, {gain}"
    elif after_m > _ALIKE * before_m:
        text = f"DGPS made the 3D RMS {what} worse, from {before} to {after}"
    else:
        text = f"DGPS made little difference to the 3D RMS {what}: {after} beside {before}"
    return text + ("; with no truth, this is precision, not accuracy." if c.truth is None else ".")


def table(c: Comparison) -> str:
    lines = [f"{'metres':23}" + "".join(f"{title:>10}" for title in COLUMNS)]
    for key, dimension in DIMENSIONS.items():
        for each, heading in zip(c.both, (dimension, ""), strict=True):
            cells = "".join(f" {value:9.3f}" for value in each.spreads[key])
            lines.append(f"{heading:12}{each.label:11}{cells}")
    shares = ", ".join(f"{each.label} {percent(c.availability(each))}" for each in c.both)
    lines += [
        f"Available   {shares} of {len(c.epochs_ns)} epochs",
        "",
        textwrap.fill(verdict(c), 88),
    ]
    for topic, measured, advice in findings(c):
        if advice:
            lines.append(
                textwrap.fill(f"- {topic}: {measured} {advice}", 88, subsequent_indent="  ")
            )
    return "\n".join(lines)


def as_json(c: Comparison, ages: AgeStudy | None) -> dict[str, Any]:
    document = {
        "version": JSON_VERSION,
        "verdict": verdict(c),
        "truth": None if c.truth is None else "track" if isinstance(c.truth, Track) else "point",
        "measures": "travel" if c.is_travel else "precision" if c.truth is None else "accuracy",
        "start": describe(c.epochs_ns[0]),
        "end": describe(c.epochs_ns[-1]),
        "epochs": len(c.epochs_ns),
        "baseline_m": c.baseline_m,
        "single": _solution(c, c.single),
        "dgps": _solution(c, c.dgps),
        "findings": [finding._asdict() for finding in findings(c)],
        "warnings": list(c.warnings),
        "ages": [step._asdict() for step in ages.steps] if ages else None,
        "command": c.settings.command,
    }
    return {key: _rounded(value) for key, value in document.items()}


def _solution(c: Comparison, each: Accuracy) -> dict[str, Any]:
    return {
        "rms_3d_m": each.spatial.rms_m,
        "h_rms_m": each.horizontal.rms_m,
        "corrected": each.series.corrected,
        "solved": len(each.series.time_ns),
        "compared": len(each.rows),
        "availability": c.availability(each),
        "bias_enu_m": each.bias_enu_m.tolist(),
        "within_two_sigma": each.within_two_sigma,
        **{key: spread._asdict() for key, spread in each.spreads.items()},
    }


def _rounded(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _rounded(each) for key, each in value.items()}
    if isinstance(value, list):
        return list(map(_rounded, value))
    return round(value, 4) + 0.0 if isinstance(value, float) else value
