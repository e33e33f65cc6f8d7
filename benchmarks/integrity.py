"""What the base's integrity monitor finds, and how fast, on real recordings.

    python benchmarks/integrity.py ../shared/data

For each base: false alarms at its true position, with the ionosphere's terms and without; then,
in the worst of six directions, the least error of position that alarms for 95 % of the time, and
the seconds until 30 m alarms.
"""

import json
import logging
import sys
from dataclasses import replace
from datetime import date
from itertools import product
from pathlib import Path

import numpy as np

from dgps.estimation.corrections.base import Base
from dgps.estimation.integrity import Monitor
from dgps.estimation.options import Options
from dgps.files.precise import load_precise
from dgps.files.recording import Recording
from dgps.gpstime import SECOND_NS, noon_ns
from dgps.navigation import Navigation
from dgps.observations import Observations

DIRECTIONS = *np.eye(3), *-np.eye(3)
SIZES_M = 12, 15, 20, 25, 30, 40, 60
SETTLED_EPOCHS = 20
SEARCHED_EPOCHS = 720


def bases(data):
    kinds = "pairs", "field", "networks"
    for path in (path for kind in kinds for path in sorted(data.glob(f"{kind}/*/case.json"))):
        case, folder = json.loads(path.read_text()), path.parent
        near_ns = noon_ns(date.fromisoformat(case["date"])) if "date" in case else None
        stations = case.get("stations", {})
        if case.get("base"):
            stations = {folder.name: {"file": case["base"], "ecef": case["base_ecef"]}}
        sky = Navigation()
        if case.get("sp3") and not case["nav"]:
            sky = Navigation(load_precise([folder / each for each in np.atleast_1d(case["sp3"])]))
        for file in case["nav"] or [case["rover"]]:  # some bases leave the orbits to their rover
            for event in Recording([folder / file], near_ns):
                sky.add(event)
        for name, station in stations.items():
            blocks = []
            for event in Recording([folder / station["file"]], near_ns):
                sky.add(event)
                blocks += [event] * isinstance(event, Observations)
            yield name, sky, Observations.concatenate(blocks), station["ecef"]


def false_alarms(navigation, block, ecef_m, options):
    """Unhealthy epochs, summed over the ways to run; and the most do-not-use marks of any."""
    alarms, marks, terms = 0, 0, navigation.klobuchar
    for navigation.klobuchar, smooth in product({terms, None}, (True, False)):
        base = Base(navigation, ecef_m, options, smooth_code=smooth)
        verdict = Monitor(navigation, ecef_m).check(base.correct(block))
        alarms, marks = alarms + np.sum(~verdict.healthy), max(marks, verdict.faulty.sum())
    navigation.klobuchar = terms
    return alarms, marks


def examine(navigation, block, ecef_m, options):
    alarms, marks = false_alarms(navigation, block, ecef_m, options)
    corrections = Base(navigation, ecef_m, options).correct(block[:SEARCHED_EPOCHS])

    def alarmed(offset_enu_m):
        code_m = corrections.code_m - (corrections.view.gradient @ offset_enu_m)[..., None]
        return ~Monitor(navigation, ecef_m).check(replace(corrections, code_m=code_m)).healthy

    def finds(size_m):
        return all(alarmed(size_m * each)[SETTLED_EPOCHS:].mean() > 0.95 for each in DIRECTIONS)

    slowest = max(np.append(alarmed(30 * each), True).argmax() for each in DIRECTIONS)
    delay_s = (block.time_ns[min(slowest, len(block) - 1)] - block.time_ns[0]) / SECOND_NS
    least_m = next(filter(finds, SIZES_M), np.inf)
    return f"{alarms:7} {marks:7} {least_m:5} m {delay_s:4.0f} s"


def main():
    logging.disable(logging.WARNING)
    print(f"{'':32}{'all signals':>29}{'GPS L1 alone':>31}")
    print(f"{'':24}  epochs" + "   alarms  marked   least   30 m" * 2)
    for name, navigation, block, ecef_m in bases(Path(sys.argv[1])):
        both = Options(), Options(systems="G", single_frequency=True)
        results = "  ".join(examine(navigation, block, ecef_m, options) for options in both)
        print(f"{name:24}{len(block):8}  {results}", flush=True)


if __name__ == "__main__":
    main()
