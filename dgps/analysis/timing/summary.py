"""A comparison as CSV, as figures for a script, and as text for a person."""

from math import isnan
from typing import Any

import numpy as np

from dgps.analysis.timing.common_view import Comparison
from dgps.analysis.timing.settings import Side
from dgps.analysis.timing.stability import deviations, fit_frequency, steps_ns
from dgps.analysis.timing.transfer import Transfer
from dgps.ephemeris import UtcOffset
from dgps.gpstime import SECOND_NS, WEEK_NS, describe, leap_seconds

_HEADER = "gps_week,gps_tow,clock_difference_ns,sigma_ns,satellites,continuous_ns\n"
_ROW = "%d,%.3f,%.3f,%.3f,%d,%.3f\n"


def encode_csv(comparison: Comparison) -> bytes:
    time_ns, difference_ns = comparison.time_ns, comparison.difference_ns
    columns = (
        time_ns // WEEK_NS,
        time_ns % WEEK_NS / SECOND_NS,
        difference_ns,
        comparison.sigma_ns,
        comparison.satellites,
        difference_ns - steps_ns(time_ns, difference_ns),
    )
    rows = zip(*(column.tolist() for column in columns), strict=True)
    return (_HEADER + "".join(_ROW % row for row in rows).replace("nan", "")).encode()


def summarise(transfer: Transfer, sides: tuple[Side, Side]) -> dict[str, Any]:
    """What `--json` prints. None stands for what cannot be told."""
    comparison = transfer.comparison
    time_ns = comparison.time_ns
    stepped_ns = steps_ns(time_ns, comparison.difference_ns)
    continuous_ns = comparison.difference_ns - stepped_ns
    stability = deviations(time_ns, continuous_ns)
    return {
        "epochs": len(time_ns),
        "start": describe(int(time_ns[0])),
        "end": describe(int(time_ns[-1])),
        "signals": transfer.signals,
        "satellites": round(float(comparison.satellites.mean()), 1),
        "median_ns": _number(np.median(comparison.difference_ns)),
        "sigma_ns": _number(np.median(comparison.sigma_ns)),
        "clock_steps": int(np.count_nonzero(np.diff(stepped_ns))),
        "frequency_offset": _number(fit_frequency(time_ns, continuous_ns)[0]),
        "tau_s": stability.tau_s.tolist(),
        "allan_deviation": [*map(_number, stability.allan)],
        "time_deviation_ns": [*map(_number, stability.time_ns)],
        "delays_ns": [side.delay_ns for side in sides],
        "gps_minus_utc": _gps_minus_utc(
            transfer.utc or UtcOffset(), int(time_ns[len(time_ns) // 2])
        ),
    }


def _gps_minus_utc(utc: UtcOffset, time_ns: int) -> dict[str, Any]:
    """IS-GPS-200, 20.3.3.5.2.4. The UTC is that of the US Naval Observatory."""
    fraction_ns = None
    if utc.reference_ns is not None:
        fraction_ns = utc.a0_s * SECOND_NS + utc.a1_s_per_s * (time_ns - utc.reference_ns)
    leap_s = leap_seconds(time_ns) if utc.leap_s is None else utc.leap_s
    return {"leap_s": leap_s, "fraction_ns": fraction_ns}


def _number(value: float | np.floating) -> float | None:
    return None if isnan(value) else float(value)


def summary_text(summary: dict[str, Any]) -> str:
    utc, (delay_a_ns, delay_b_ns) = summary["gps_minus_utc"], summary["delays_ns"]
    fraction = "by leap seconds alone: no input holds the broadcast UTC terms"
    if utc["fraction_ns"] is not None:
        fraction = f"{utc['fraction_ns']:+.2f} ns, as broadcast"
    facts = {
        "period": "{start} to {end} GPS time, {epochs} epochs".format(**summary),
        "signals": f"{' and '.join(dict.fromkeys(summary['signals']))}, "
        f"{summary['satellites']} satellites in common",
        "A - B": f"median {summary['median_ns']:.2f} ns, "
        f"each epoch +/- {_shown(summary['sigma_ns'], '.2f')} ns",
        "frequency offset": _shown(summary["frequency_offset"], "+.3e"),
        "clock steps": f"{summary['clock_steps']} (left out of frequency and deviations)",
        "delays removed": f"A {delay_a_ns:g} ns, B {delay_b_ns:g} ns",
        "GPS time - UTC": f"{utc['leap_s']} s {fraction}",
    }
    lines = [f"{name:18}{text}" for name, text in facts.items()]
    if summary["tau_s"]:
        lines += ["", f"{'tau (s)':>10}{'Allan deviation':>18}{'time deviation (ns)':>22}"]
    columns = (summary[key] for key in ("tau_s", "allan_deviation", "time_deviation_ns"))
    for tau_s, allan, time_ns in zip(*columns, strict=True):
        lines.append(f"{tau_s:10.7g}{_shown(allan, '.2e'):>18}{_shown(time_ns, '.3f'):>22}")
    lines += [
        "",
        "Cable and receiver delays are yours to supply (--cable-delay-a, --receiver-delay-a, ...).",
        "Any that you or a CGGTTS file did not take out are in A - B, not in its uncertainty.",
    ]
    return "\n".join(lines)


def _shown(value: float | None, layout: str) -> str:
    return "-" if value is None else format(value, layout)
