"""The true error and the reported sigma of `dgps survey` on five Dutch stations.

python benchmarks/survey.py ../shared/data
"""

import json
import math
import subprocess
import sys
from pathlib import Path


def cell(truth_ecef_m: list[float], *arguments: object) -> str:
    command = [sys.executable, "-m", "dgps_cli", "survey", *map(str, arguments), "--json"]
    result = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    return f"{math.dist(result['ecef'], truth_ecef_m):.2f} ({result['sigma_3d_m']:.2f})"


def main() -> None:
    folder = Path(sys.argv[1]) / "networks/netherlands_2021"
    case = json.loads((folder / "case.json").read_text())
    print("| Station | Alone, 5 minutes | Alone, a day | Against | 5 minutes | A day |")
    print("|---|---|---|---|---|---|")
    for name, own in case["stations"].items():
        nearest = case["rtklib_b34"][name]
        base = case["stations"][nearest["nearest_base"]]
        alone = own["ecef"], folder / own["file"], "--nav", folder / case["nav"][0]
        against = *alone, "--base", folder / base["file"], "--base-ecef", *base["ecef"]
        cells = [
            cell(*how, *span) for how in (alone, against) for span in (("--duration", 300), ())
        ]
        cells.insert(2, f"{nearest['nearest_base']}, {nearest['baseline_km']:.0f} km")
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
