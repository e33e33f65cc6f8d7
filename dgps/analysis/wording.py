"""How the reports say what they found."""

import textwrap
from collections.abc import Iterable
from typing import Any, NamedTuple

from dgps.gpstime import describe

TERMINAL_COLUMNS = 88


class Finding(NamedTuple):
    topic: str
    measured: str
    advice: str  # empty when all is well


def check(topic: str, measured: str, bad: object, advice: str) -> Finding:
    return Finding(topic, measured, advice if bad else "")


def troubles_first(findings: Iterable[Finding | None]) -> list[Finding]:
    return sorted(filter(None, findings), key=lambda finding: not finding.advice)


def conclusion(verdict: str, findings: Iterable[Finding]) -> list[str]:
    """For a terminal: the verdict, then each finding that needs attention."""
    lines = [verdict, *("- {}: {} {}".format(*each) for each in findings if each.advice)]
    return [
        textwrap.fill(line, TERMINAL_COLUMNS, subsequent_indent="  " * line.startswith("-"))
        for line in lines
    ]


def metres(value_m: float) -> str:
    """Millimetres show only where they matter."""
    decimals = 3 if abs(value_m) < 0.0995 else 2 if abs(value_m) < 100 else 0
    return f"{value_m:z.{decimals}f} m"


def distance(length_m: float) -> str:
    return f"{length_m / 1000:.1f} km" if length_m >= 1000 else f"{length_m:.0f} m"


def duration(time_s: float) -> str:
    if time_s >= 5400:
        return f"{time_s / 3600:.1f} h"
    return f"{time_s / 60:.0f} min" if time_s >= 180 else f"{time_s:.3g} s"


def percent(share: float) -> str:
    """Rounded down, so that 100 % means all."""
    return f"{int(1000 * share + 1e-9) / 10:g} %"


def describe_span(start_ns: int, end_ns: int) -> str:
    start, end = describe(start_ns), describe(end_ns)
    return f"{start} to {end.removeprefix(start[:11])}"


def rounded(value: Any) -> Any:
    """For JSON: floats to four places however deep they lie, and None for NaN."""
    if isinstance(value, dict):
        return {key: rounded(each) for key, each in value.items()}
    if isinstance(value, list):
        return list(map(rounded, value))
    if isinstance(value, float):
        return round(float(value), 4) + 0.0 if value == value else None
    return value
