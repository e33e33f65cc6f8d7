"""A comparison as a sentence, as a table for the terminal, and as JSON."""

from typing import Any

from dgps.analysis.accuracy import Accuracy, Quality, Series, rms_m
from dgps.analysis.wording import conclusion, distance, duration, metres, percent, rounded
from dgps.gpstime import SECOND_NS, describe
from rover.report.ageing import AgeStudy
from rover.report.comparison import Comparison
from rover.report.findings import findings

JSON_VERSION = 1
COLUMNS = ("bias", "RMS", "CEP/50 %", "95 %", "max")
DIMENSIONS = {"horizontal": "Horizontal", "vertical": "Vertical", "3d": "3D"}
_ALIKE = 1.1
_DOUBTS = "Time of the truth", "Coverage of the truth", "Base position", "Time of the base"


def verdict(c: Comparison) -> str:
    """The result, and at once whatever makes it doubtful."""
    text = _route(c) if c.is_travel else _gain(c)
    if c.measures == "precision":
        text += "; with no truth, this is precision, not accuracy"
    for topic, measured, advice in findings(c):
        if advice and topic in _DOUBTS:
            return f"{text}. But {measured[0].lower()}{measured[1:]}"
        if advice and topic == "Agreement":
            return f"{text}. But the two solutions lie too far apart: check the base position."
    return f"{text}."


def _route(c: Comparison) -> str:
    text = f"The rover moved about {distance(c.length_m)} in {duration(span_s(c))}"
    if len(c.apart_enu_m):
        which = "standalone and DGPS" if c.solver else "the two solutions"
        text += f", and {which} differ by {metres(rms_m(c.apart_enu_m))} (3D RMS)"
    return f"{text}; without its true track, its accuracy is not known"


def span_s(c: Comparison) -> float:
    return float(c.epochs_ns[-1] - c.epochs_ns[0]) / SECOND_NS


def _gain(c: Comparison) -> str:
    what = "scatter" if c.truth is None else "error"
    if not c.single:
        return f"The track has a 3D RMS {what} of {metres(c.dgps.spatial.rms_m)}"
    before_m, after_m = c.single.spatial.rms_m, c.dgps.spatial.rms_m
    before, after = metres(before_m), metres(after_m)
    if c.single.series.corrected == c.dgps.series.corrected:
        text = f"The 3D RMS {what} is {before} in the first solution and {after} in the second"
    elif before_m > _ALIKE * after_m > 0:
        factor = before_m / after_m
        gain = f"a factor of {factor:.{int(factor < 10)}f}"
        text = f"DGPS cut the 3D RMS {what} from {before} to {after}, {gain}"
    elif after_m > _ALIKE * before_m:
        text = f"DGPS made the 3D RMS {what} worse, from {before} to {after}"
    else:
        text = f"DGPS made little difference to the 3D RMS {what}: {after} beside {before}"
    return text


def tabulated(c: Comparison) -> list[Accuracy]:
    """A route is no error, so a moving rover's solutions are measured from the best of them."""
    return c.differences * bool(c.single) if c.is_travel else c.ladder


def table(c: Comparison) -> str:
    lines = []
    if rows := tabulated(c):
        unit = f"metres from {c.dgps.label}" if c.is_travel else "metres"
        lines.append(f"{unit:23}" + "".join(f"{title:>10}" for title in COLUMNS))
    for key, dimension in DIMENSIONS.items():
        for number, each in enumerate(rows):
            cells = "".join(f" {value:z9.3f}" for value in each.spreads[key])
            lines.append(f"{'' if number else dimension:12}{each.label:11}{cells}")
    shares = ", ".join(f"{each.label} {percent(c.availability(each))}" for each in c.ladder)
    lines += [f"Available   {shares} of {len(c.epochs_ns)} epochs", ""]
    return "\n".join(lines + conclusion(verdict(c), findings(c)))


def as_json(c: Comparison, ages: AgeStudy | None) -> Any:
    single, dgps = (c.single, c.dgps) if c.single or c.dgps.series.corrected else (c.dgps, None)
    document = {
        "version": JSON_VERSION,
        "verdict": verdict(c),
        "truth": None if c.truth is None else "track" if isinstance(c.truth, Series) else "point",
        "measures": c.measures,
        "start": describe(c.epochs_ns[0]),
        "end": describe(c.epochs_ns[-1]),
        "epochs": len(c.epochs_ns),
        "baseline_m": c.baseline_m,
        "single": _solution(c, single),
        "dgps": _solution(c, dgps),
        **{each.name.lower(): _solution(c, c.rungs.get(each)) for each in list(Quality)[1:]},
        "difference_rms_3d_m": rms_m(c.apart_enu_m) if len(c.apart_enu_m) else None,
        "length_m": c.length_m if c.is_travel else None,
        "findings": [finding._asdict() for finding in findings(c)],
        "warnings": list(c.warnings),
        "ages": [step._asdict() for step in ages.steps] if ages else None,
        "command": c.settings.command,
    }
    return rounded(document)


def _solution(c: Comparison, each: Accuracy | None) -> dict[str, Any] | None:
    if each is None:
        return None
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
