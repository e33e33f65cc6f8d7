"""The true error and the reported sigma of `dgps survey`, on stations whose positions are known.

python benchmarks/survey.py ../shared/data
"""

import json
import logging
import math
import sys
from pathlib import Path
from typing import Any

from base_station.surveying import SurveySettings, survey

ANTEX = "antennas/igs08_1719.atx.gz"


def cell(truth_ecef_m: list[float], **settings: Any) -> str:
    result = survey(SurveySettings(**settings))
    return f"{math.dist(result.ecef_m, truth_ecef_m):.3f} ({result.sigma_3d_m:.3f})"


def show(*cells: str) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)


def with_broadcast_orbits(folder: Path) -> None:
    case = json.loads((folder / "case.json").read_text())
    show("Station", "Alone, 5 minutes", "Alone, a day", "Against", "5 minutes", "A day")
    show(*["---"] * 6)
    for name, own in case["stations"].items():
        nearest = case["rtklib_b34"][name]
        base = case["stations"][nearest["nearest_base"]]
        alone = {"source": (folder / own["file"],), "nav": (folder / case["nav"][0],)}
        against = alone | {"base": (folder / base["file"],), "base_ecef": tuple(base["ecef"])}
        cells = [
            cell(own["ecef"], duration=duration_s, **how)
            for how in (alone, against)
            for duration_s in (300, None)
        ]
        cells.insert(2, f"{nearest['nearest_base']}, {nearest['baseline_km']:.0f} km")
        show(name, *cells)


def with_precise_products(data: Path) -> None:
    show("Station", "2 hours", "A day")
    show(*["---"] * 3)
    for folder in data / "time/brus_cagz_2011", data / "networks/europe_2016":
        case = json.loads((folder / "case.json").read_text())
        products = tuple(folder / each for each in case["sp3"] + case.get("clk", []))
        for name, own in case["stations"].items():
            how = {"source": (folder / own["file"],), "sp3": products, "antex": data / ANTEX}
            show(name, *(cell(own["ecef"], duration=each, **how) for each in (7200, None)))


def main() -> None:
    logging.disable(logging.WARNING)
    with_broadcast_orbits(Path(sys.argv[1]) / "networks/netherlands_2021")
    print()
    with_precise_products(Path(sys.argv[1]))


if __name__ == "__main__":
    main()
