"""`dgps compare` on a simulated day at 1 Hz: the report's size, and its cost beside one solve.
With --pairs, its figures on real pairs beside those of the scoring tool that comes with them.

python benchmarks/compare.py [--hours 24] [--systems G]
python benchmarks/compare.py --pairs ../shared
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from dgps.formats.rtcm3 import Rtcm3Stream
from dgps.gpstime import calendar
from dgps.simulation import Receiver, Sky, simulate

DGPS = "-m", "dgps_cli"
AGREE_WITHIN_M = 0.001


def cost(folder: Path, *arguments: object) -> tuple[float, float]:
    """CPU seconds and peak megabytes."""
    command = [sys.executable, *DGPS, *map(str, arguments)]
    _, status, usage = os.wait4(subprocess.Popen(command, cwd=folder).pid, 0)
    if status:
        sys.exit(f"dgps {arguments[0]} failed")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def python(*arguments: object) -> bytes:
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, check=True).stdout


def score_pair(folder: Path, tool: Path, out: Path) -> float:
    """Prints both 3D RMS figures; returns the largest disagreement with the tool."""
    case = json.loads((folder / "case.json").read_text())
    rover = [folder / case["rover"], *(f"--nav={folder / name}" for name in case["nav"])]
    rover += [f"--date={case['date']}"] if "date" in case else []
    base = "--base", folder / case["base"], "--base-ecef", *case["base_ecef"]
    truth = ["--truth-ecef", *case.get("truth_ecef", ())]
    if "truth_file" in case:
        truth = ["--truth", folder / case["truth_file"]]
    ours, apart_m = json.loads(python(*DGPS, "compare", *rover, *base, *truth, "--json")), 0.0
    for key, source, modes in (("single", (), ["--any-mode"]), ("dgps", base, [])):
        python(*DGPS, "solve", *rover, *source, "-o", out)
        theirs = json.loads(python(tool, folder, out, *modes))
        apart_m = max(apart_m, *(abs(ours[key][name] - value) for name, value in theirs.items()))
    print(
        f"{folder.name:24} standalone {ours['single']['rms_3d_m']:.3f} m, "
        f"DGPS {ours['dgps']['rms_3d_m']:.3f} m; {1000 * apart_m:.1f} mm from the tool",
        flush=True,
    )
    return apart_m


def score_pairs(shared: Path) -> None:
    with tempfile.TemporaryDirectory() as name:
        apart_m = [
            score_pair(case.parent, shared / "tools/score.py", Path(name, "out.csv"))
            for case in sorted(shared.glob("data/pairs/*/case.json"))
        ]
    if not apart_m or max(apart_m) > AGREE_WITHIN_M:
        sys.exit("the figures disagree" if apart_m else f"{shared} holds no pairs")


def time_a_day(hours: float, systems: str) -> None:
    sky, base = Sky(systems), Receiver("base")
    rover = base.neighbour("rover", east_m=10_000)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for receiver in base, rover:
            events = simulate(sky, receiver, 3600 * hours)
            with (folder / receiver.name).open("wb") as file:
                file.writelines(map(Rtcm3Stream(receiver.station).encode, events))
        day = calendar(sky.start_ns).date()
        files = "rover", "--base", "base", "--base-ecef", *base.ecef_m, "--date", day
        solve_s, solve_mb = cost(folder, "solve", *files, "-o", "out.csv")
        truth = "--truth-ecef", *rover.ecef_m
        compare_s, compare_mb = cost(folder, "compare", *files, *truth, "-o", "report.html")
        print(f"solve    {solve_s:.0f} s, {solve_mb:.0f} MB")
        print(f"compare  {compare_s:.0f} s ({compare_s / solve_s:.1f} solves), {compare_mb:.0f} MB")
        print(f"report   {(folder / 'report.html').stat().st_size / 1e6:.2f} MB")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=float, default=24)
    parser.add_argument("--systems", default="G")
    parser.add_argument("--pairs", type=Path, metavar="FOLDER")
    given = parser.parse_args()
    if given.pairs:
        score_pairs(given.pairs)
    else:
        time_a_day(given.hours, given.systems)


if __name__ == "__main__":
    main()
