"""`dgps compare` on a simulated day at 1 Hz: the report's size, and its cost beside one solve.

python benchmarks/compare.py [--hours 24] [--systems G]
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from dgps.formats.rtcm3 import Rtcm3Stream
from dgps.gpstime import calendar
from dgps.simulation import Receiver, Sky, simulate


def cost(folder: Path, *arguments: object) -> tuple[float, float]:
    """CPU seconds and peak megabytes."""
    command = [sys.executable, "-m", "dgps_cli", *map(str, arguments)]
    _, status, usage = os.wait4(subprocess.Popen(command, cwd=folder).pid, 0)
    if status:
        sys.exit(f"dgps {arguments[0]} failed")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=float, default=24)
    parser.add_argument("--systems", default="G")
    given = parser.parse_args()
    sky, base = Sky(given.systems), Receiver("base")
    rover = base.neighbour("rover", east_m=10_000)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for receiver in base, rover:
            events = simulate(sky, receiver, 3600 * given.hours)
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


if __name__ == "__main__":
    main()
