"""An error budget: independent errors of a range, and the accuracy that geometry makes of them."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import hypot
from typing import Any

TERMS = {
    "selective_availability": "selective availability",
    "ionosphere": "ionosphere",
    "troposphere": "troposphere",
    "orbit_clock": "orbit and clock",
    "shared": "orbit, clock, troposphere",  # measured: a pair cannot tell them apart
    "noise": "receiver noise",
    "multipath": "multipath",
    "lasting": "biases and slow multipath",
}
USUAL_HDOP = 1.5


@dataclass(frozen=True)
class Budget:
    terms_m: Mapping[str, float]  # one sigma, by the keys of TERMS
    hdop: float = USUAL_HDOP
    observed_95_m: float | None = None  # of the fixes from the ranges that were measured

    @property
    def uere_m(self) -> float:
        """The user equivalent range error."""
        return hypot(*self.terms_m.values())

    @property
    def horizontal_95_m(self) -> float:
        """2 drms, which holds 95 % to 98 % of the fixes."""
        return 2 * self.hdop * self.uere_m

    def figures(self) -> dict[str, Any]:
        """What `--json` prints."""
        figures = {
            "terms_m": dict(self.terms_m),
            "uere_m": self.uere_m,
            "hdop": self.hdop,
            "horizontal_95_m": self.horizontal_95_m,
            "observed_95_m": self.observed_95_m,
        }
        return {key: value for key, value in figures.items() if value is not None}


def _preset(*terms_m: float) -> Budget:
    names = "selective_availability", "ionosphere", "troposphere", "orbit_clock"
    return Budget(dict(zip(names, terms_m, strict=True)) | {"noise": 0.6, "multipath": 1.5})


# GPS World, September 2000.
PRESETS = {
    "with-sa": _preset(24, 7, 2, 2.3),
    "without-sa": _preset(0, 7, 0.2, 2.3),
    "two-frequencies": _preset(0, 0.01, 0.2, 2.3),
    "improved-orbits": _preset(0, 0.01, 0.2, 1.25),
}


def budget_table(budgets: Mapping[str, Budget]) -> str:
    """A column for each budget. A row that none of them has is left out."""
    columns = budgets.values()
    rows = {label: [each.terms_m.get(key) for each in columns] for key, label in TERMS.items()}
    rows["UERE"] = [each.uere_m for each in columns]
    rows["HDOP"] = [each.hdop for each in columns]
    rows["horizontal 95 %"] = [each.horizontal_95_m for each in columns]
    rows["  as observed"] = [each.observed_95_m for each in columns]
    widths = [max(len(name), 7) + 2 for name in budgets]
    lines = [f"{'metres, one sigma':26}" + "".join(map(str.rjust, budgets, widths))]
    for label, values in rows.items():
        if any(value is not None for value in values):
            cells = ("-" if value is None else f"{value:.2f}" for value in values)
            lines += [""] * (label == "UERE")
            lines.append(f"{label:26}" + "".join(map(str.rjust, cells, widths)))
    return "\n".join(lines)
