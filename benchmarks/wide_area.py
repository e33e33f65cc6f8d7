"""Wide-area DGPS on a real network, with each station left out in turn as the rover.

python benchmarks/wide_area.py [--network europe_2016] [--systems G] [STATION ...]

Every figure is a 3D RMS in metres over the whole day, with the filters' start in it.
"""

import argparse
import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

NETWORKS = Path(__file__).resolve().parents[2] / "shared/data/networks"
MASK_DEG = 10
COLUMNS = [
    "two bands: standalone", "nearest base", "wide area",
    "one band: standalone", "nearest base", "wide area",
    "RTKLIB: nearest base", "ionosphere-free", "with our stream",
]  # fmt: skip


class Trial:
    """One station as the rover, and the stream that the others make."""

    def __init__(self, source: Path, case: dict[str, Any], name: str, systems: str, folder: Path):
        stations = {
            key: {"input": str(source / each["file"]), "ecef": each["ecef"]}
            for key, each in case["stations"].items()
        }
        self._folder, self._rover = folder, stations.pop(name)
        self._nav = [source / each for each in case["nav"]]
        self._sky = (
            *(f"--nav={each}" for each in self._nav),
            "--systems",
            systems,
            "--mask",
            MASK_DEG,
        )
        self._theirs = case["rtklib_b34"][name]
        self._base = stations[self._theirs["nearest_base"]]
        (folder / "network.yaml").write_text(json.dumps({"stations": stations}))
        self._dgps("corrections", "--network", "network.yaml", "-o", "ssr.rtcm3")

    def row(self) -> list[float]:
        base = "--base", self._base["input"], "--base-ecef", *self._base["ecef"]
        sources = ("single", ()), ("dgps", base), ("dgps", ("--corrections", "ssr.rtcm3"))
        ours = [
            self._solve(mode, *source, *bands)
            for bands in ((), ("--single-frequency",))
            for mode, source in sources
        ]
        theirs = map(self._rnx2rtkp, ("brdc", "brdc+ssrapc"))
        return [*ours, self._theirs["dgps_l1"]["rms_3d_m"], *theirs]

    def _dgps(self, *arguments: object) -> None:
        command = [sys.executable, "-m", "dgps_cli", *map(str, (*arguments, *self._sky))]
        done = subprocess.run(command, cwd=self._folder, capture_output=True, text=True)
        if done.returncode:
            sys.exit(done.stderr)

    def _solve(self, mode: str, *arguments: object) -> float:
        self._dgps("solve", self._rover["input"], *arguments, "-o", "out.csv")
        rows = np.genfromtxt(self._folder / "out.csv", None, delimiter=",", names=True)
        if others := np.sum(rows["mode"] != mode):
            print(f"{others} epochs are not {mode}: {arguments}", file=sys.stderr)
        return self._rms_m(np.column_stack([rows["x_m"], rows["y_m"], rows["z_m"]]))

    def _rnx2rtkp(self, orbits: str) -> float:
        if not shutil.which("rnx2rtkp"):
            return np.nan
        names = []
        for path in map(Path, (self._rover["input"], *self._nav)):  # it unpacks beside its input
            names.append(shutil.copyfile(path, self._folder / path.name).name)
        options = f"pos1-ionoopt=dual-freq\npos1-tropopt=saas\npos1-sateph={orbits}\n"
        (self._folder / "conf").write_text(options)
        command = f"rnx2rtkp -k conf -p 0 -m {MASK_DEG} -sys G -e -o out.pos".split()
        subprocess.run([*command, *names, "ssr.rtcm3"], cwd=self._folder, capture_output=True)
        path = self._folder / "out.pos"
        rows = path.read_text().splitlines() if path.exists() else []
        fixes = [row.split()[2:5] for row in rows if not row.startswith("%")]
        return self._rms_m(np.array(fixes, float)) if fixes else np.nan

    def _rms_m(self, ecef_m: np.ndarray) -> float:
        return float(np.sqrt(np.nanmean(np.sum((ecef_m - self._rover["ecef"]) ** 2, axis=1))))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("stations", nargs="*", metavar="STATION")
    parser.add_argument("--network", default="europe_2016")
    parser.add_argument("--systems", default="G")
    given = parser.parse_args()
    source = NETWORKS / given.network
    if not source.exists():
        sys.exit(f"{source} is absent")
    case = json.loads((source / "case.json").read_text())
    if unknown := set(given.stations) - set(case["stations"]):
        sys.exit(f"{', '.join(unknown)}: the stations are {', '.join(case['stations'])}")

    def show(*cells: str) -> None:
        print("|", " | ".join(cells), "|", flush=True)

    show("station", "km to the nearest", *COLUMNS)
    show(*["---"] * (len(COLUMNS) + 2))
    rows = []
    for name in given.stations or case["stations"]:
        with tempfile.TemporaryDirectory() as folder:
            rows.append(Trial(source, case, name, given.systems, Path(folder)).row())
        distance_km = case["rtklib_b34"][name]["baseline_km"]
        show(name, f"{distance_km:.0f}", *(f"{each:.2f}" for each in rows[-1]))
    show("mean", "", *(f"{each:.2f}" for each in np.mean(rows, axis=0)))


if __name__ == "__main__":
    main()
