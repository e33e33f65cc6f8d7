"""`dgps solve` on every real recording, beside RTKLIB-EX and our first release, like with like.

Every epoch counts, and a missing fix is a miss. Distances are 3D, in metres. A ✗ marks a figure of
ours that is worse than the one beside it, or outside its limit.
"""

import argparse
import csv
import json
import math
import tempfile
from functools import cache
from pathlib import Path
from statistics import fmean, geometric_mean, median

from measuring import DATA, DGPS, Case, cost, head, line

from dgps import ecef_to_enu_m

ANCHORS = json.loads((DATA / "rtk_anchors.json").read_text())["cases"]
PAIRS = [name for name, anchors in ANCHORS.items() if "forward" in anchors]
CODED = [name for name, anchors in ANCHORS.items() if "code_dgps" in anchors]
DRIVES = [name for name, anchors in ANCHORS.items() if "single" in anchors]
SHARP = [name for name in PAIRS if name != "galway_m8p_river"]  # its truth is too coarse for 10 cm
RUNS = {
    "standalone": DRIVES,
    "code alone": CODED,
    "RTCM 2.3": CODED,
    "float": PAIRS,
    "forward": PAIRS,
    "both ways": PAIRS,
}


@cache
def graded(name: str, run: str) -> dict:
    case = Case(name)
    with tempfile.TemporaryDirectory() as folder:
        stream, output = Path(folder, "base.rtcm2"), Path(folder, "fixes.csv")
        if run == "RTCM 2.3":
            # Shanghai's bases send no ephemerides; their rovers do.
            sky = case.sky + [f"--nav={case.rover}"] * name.startswith("shanghai")
            cost([*DGPS, "corrections", case.base, *sky, *case.position, "-o", stream])
        options = {
            "standalone": [],
            "code alone": [*case.from_base, "--single-frequency", "--no-smoothing", "--systems=GR"],
            "RTCM 2.3": ["--corrections", stream, *case.position],
            "float": [*case.from_base, "--no-fixing"],
            "forward": [*case.from_base, *case.antennas],
            "both ways": [*case.from_base, *case.antennas, "--both-ways"],
        }[run]
        cost([*DGPS, "solve", case.rover, *case.sky, *options, "-o", output])
        return case.grade(output) | horizontal(case, output)


def horizontal(case: Case, output: Path) -> dict:
    """The median sigma and the RMS error."""
    track = {}
    if name := case.facts.get("truth_file"):
        track = {_tenth(row): _numbers(row, *"xyz") for row in _rows(case.folder / name)}
    sigmas_m, squares_m2 = [], []
    for row in _rows(output):
        if row["x_m"] and (truth_m := track.get(_tenth(row), case.facts.get("truth_ecef"))):
            east_m, north_m, _ = ecef_to_enu_m(_numbers(row, "x_m", "y_m", "z_m"), truth_m)
            squares_m2.append(east_m**2 + north_m**2)
            sigmas_m.append(math.hypot(*_numbers(row, "sigma_e_m", "sigma_n_m")))
    return {"sigma_h_m": median(sigmas_m), "rms_h_m": math.sqrt(fmean(squares_m2))}


def _rows(path: Path) -> list[dict[str, str]]:
    return list(csv.DictReader(path.read_text().splitlines()))


def _numbers(row: dict[str, str], *keys: str) -> list[float]:
    return [float(row[key]) for key in keys]


def _tenth(row: dict[str, str]) -> int:
    return round(10 * float(row["gps_tow"]))


def ours(name: str, run: str, key: str) -> float:
    """A quantile that falls among the unsolved epochs is infinite."""
    return math.inf if (value := graded(name, run)[key]) is None else value


def theirs(name: str, run: str, key: str) -> float:
    return math.inf if (value := ANCHORS[name][run][key]) is None else value


def at_most(value: float, limit: float) -> str:
    return f"{value:.3f}" + " ✗" * (value > limit)


def at_least(value: float, limit: float) -> str:
    return f"{value:.3f}" + " ✗" * (value < limit)


def ratio(names: list[str], run: str, anchor: str, key: str) -> float:
    """Ours over theirs, as a geometric mean over the cases in which they have the figure."""
    names = [name for name in names if theirs(name, anchor, key) < math.inf]
    return geometric_mean(ours(name, run, key) / theirs(name, anchor, key) for name in names)


def standalone() -> None:
    print("\nStandalone, on three drives")
    head("drive", "median", "RTKLIB-EX", "release", "95 %", "RTKLIB-EX", "release")
    limits = {"median_m": 0.8, "p95_m": 0.55}
    for name in DRIVES:
        cells = []
        for key in limits:
            peers = [theirs(name, anchor, key) for anchor in ("single", "released")]
            cells += [at_most(ours(name, "standalone", key), min(peers)), *peers]
        line(name, *cells)
    for key, limit in limits.items():
        share = at_most(ratio(DRIVES, "standalone", "released", key), limit)
        print(f"\n{key} over the release's, geometric mean: {share} (limit {limit})")


def code() -> None:
    print("\nMedian error with corrected code: alone, and tied by the rover's carrier")
    head("pair", "code alone", "RTKLIB-EX code DGPS", "through RTCM 2.3", "release")
    runs = ("code alone", "code_dgps", 1.0), ("RTCM 2.3", "released_rtcm2", 0.8)
    for name in CODED:
        cells = []
        for run, anchor, _ in runs:
            peer_m = theirs(name, anchor, "median_m")
            cells += [at_most(ours(name, run, "median_m"), peer_m), peer_m]
        line(name, *cells)
    means = [
        (at_most(ratio(CODED, *run, "median_m"), most), f"limit {most}") for *run, most in runs
    ]
    line("ours over theirs, geometric mean", *means[0], *means[1])


def floating() -> None:
    print("\nFloat. A median may be 1.2 × the release's + 1 cm")
    head("pair", "within 50 cm", "release", "median", "release", "RMS", "RTKLIB's best float")
    best = json.loads((DATA / "anchors.json").read_text())["pairs"]
    for name in PAIRS:
        found, released = graded(name, "float"), ANCHORS[name]["released"]
        peer_m = best[name]["best_float"]["rms_3d_m"] if name in best else None
        peer_m = 0.41 if name == "galway_m8p_lossy" else peer_m
        line(
            name,
            at_least(found["within_50cm"], released["within_50cm"]),
            released["within_50cm"],
            at_most(ours(name, "float", "median_m"), 1.2 * released["median_m"] + 0.01),
            released["median_m"],
            at_most(found["rms_3d_m"], peer_m or math.inf),
            peer_m or "",
        )
    mean = fmean(ours(name, "float", "within_50cm") for name in PAIRS)
    released_mean = fmean(theirs(name, "released", "within_50cm") for name in PAIRS)
    line("mean (limit 0.86)", at_least(mean, 0.86), released_mean, *[""] * 4)


def fixed() -> None:
    for run, anchor, least in (("forward", "forward", 0.80), ("both ways", "combined", 0.87)):
        print(f"\nFixed, {run}, beside RTKLIB-EX's best of four configurations for each pair")
        head("pair", "within 10 cm", "theirs", "fixed", "theirs", "wrong (limit 0.03)", "theirs")
        for name in PAIRS:
            found, peer = graded(name, run), ANCHORS[name][anchor]
            within = at_least(found["within_10cm"], peer["within_10cm"]), peer["within_10cm"]
            wrong = at_most(found["wrong_fixes"], 0.03), peer["wrong_fixes"]
            line(name, *within, found["fixed"], peer["fixed"], *wrong)
        line(
            f"mean without the river (limit {least}); wrong of all fixes (limit 0.005)",
            at_least(fmean(ours(name, run, "within_10cm") for name in SHARP), least),
            fmean(theirs(name, anchor, "within_10cm") for name in SHARP),
            fmean(ours(name, run, "fixed") for name in SHARP),
            fmean(theirs(name, anchor, "fixed") for name in SHARP),
            at_most(wrong_share([graded(name, run) for name in PAIRS]), 0.005),
            wrong_share([ANCHORS[name][anchor] for name in PAIRS]),
        )
    pasaia_m = at_most(ours("pasaia_22km", "forward", "median_m"), 0.04)
    print(f"\npasaia_22km with its antenna models, median: {pasaia_m} (limit 0.04)")


def wrong_share(grades: list[dict]) -> float:
    fixes = [each["fixed"] * each["epochs"] for each in grades]
    return fmean([each["wrong_fixes"] for each in grades], fixes)


def sigmas() -> None:
    print("\nIn the 95 % bound (least 0.85) / misleading (most 0.02) / median horizontal sigma")
    print("over 3 × the horizontal RMS error + 3 cm (most 1)")
    head("case", *RUNS)
    for name in ANCHORS:
        line(name, *(honesty(graded(name, run)) if name in RUNS[run] else "" for run in RUNS))


def honesty(found: dict) -> str:
    width = at_most(found["sigma_h_m"] / (3 * found["rms_h_m"] + 0.03), 1)
    return f"{at_least(found['in_bound'], 0.85)} / {at_most(found['misleading'], 0.02)} / {width}"


if __name__ == "__main__":
    tables = {table.__name__: table for table in (standalone, code, floating, fixed, sigmas)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", action="append", choices=tables, help="this table; repeatable")
    for table in parser.parse_args().only or tables:
        tables[table]()
