"""`dgps solve` beside RTKLIB's rnx2rtkp on the real pairs: the tables of docs/performance.md."""

import csv
import json
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import geometric_mean

import numpy as np
from measuring import DATA, DGPS, cost, pair, plain, rnx2rtkp

from dgps import ecef_to_enu_m

GPS_PAIRS = "geonet_3km", "zegveld_delft_35km", "bell_ebre_115km"
CHI_SQUARED_95 = 5.991  # with two degrees of freedom


class Case:
    def __init__(self, name: str, scratch: Path) -> None:
        self._folder, self._facts = pair(name)
        self._scratch, self._csv = scratch, scratch / "ours.csv"
        self._rover, self._base = (self._folder / self._facts[end] for end in ("rover", "base"))
        self._nav = [self._folder / each for each in self._facts["nav"]]
        self._sky = [word for path in self._nav for word in ("--nav", path)]
        self._position = ["--base-ecef", *map(str, self._facts["base_ecef"])]

    def standalone(self, *options: str | Path) -> dict:
        cost([*DGPS, "solve", self._rover, *self._sky, *options, "-o", self._csv])
        return self._score(self._csv, any_mode="--base-ecef" not in options)

    def dgps(self, *options: str) -> dict:
        return self.standalone("--base", self._base, *self._position, *options)

    def through_rtcm2(self, *options: str) -> dict:
        stream = self._scratch / "base.rtcm2"
        cost(
            [*DGPS, "corrections", self._base, *self._sky, *self._position, *options, "-o", stream]
        )
        return self.standalone("--corrections", stream, *self._position, *options)

    def rtklib(self, *, dgps: bool = True) -> dict:
        if self._rover.suffix == ".rtcm3":  # convbin misdates these logs unless they are mended
            return self._facts["rtklib_b34"]["dgps_l1" if dgps else "single"]
        paths = [self._rover, *[self._base] * dgps, *self._nav]
        output = self._scratch / "theirs.pos"
        cost(rnx2rtkp(self._facts, [plain(p, self._scratch) for p in paths], output, dgps=dgps))
        return self._score(output, any_mode=not dgps)

    def share_within_bound(self) -> float:
        """Of the last solution: the epochs whose horizontal error is in their 95 % ellipse."""
        track = {}
        if name := self._facts.get("truth_file"):
            track = {_second(row): _numbers(row, *"xyz") for row in _rows(self._folder / name)}
        inside = []
        for row in _rows(self._csv):
            truth_m = track.get(_second(row), self._facts.get("truth_ecef"))
            if row["mode"] == "dgps" and truth_m:
                error_m = ecef_to_enu_m(_numbers(row, "x_m", "y_m", "z_m"), truth_m)[:2]
                sigmas = error_m / _numbers(row, "sigma_e_m", "sigma_n_m")
                inside.append(sigmas @ sigmas <= CHI_SQUARED_95)
        return float(np.mean(inside))

    def _score(self, solution: Path, *, any_mode: bool) -> dict:
        command = [sys.executable, DATA.parent / "tools" / "score.py", self._folder, solution]
        return json.loads(subprocess.check_output(command + ["--any-mode"] * any_mode))


def _rows(path: Path) -> list[dict[str, str]]:
    return list(csv.DictReader(path.read_text().splitlines()))


def _numbers(row: dict[str, str], *keys: str) -> list[float]:
    return [float(row[key]) for key in keys]


def _second(row: dict[str, str]) -> int:
    return round(float(row["gps_tow"]))


def head(*titles: str) -> None:
    print("\n|", " | ".join(titles), "|\n" + "|---" * len(titles) + "|")


def line(*cells: str | dict) -> None:
    texts = (f"{cell['rms_3d_m']:.3f}" if isinstance(cell, dict) else cell for cell in cells)
    print("|", " | ".join(texts), "|", flush=True)


def defaults(scratch: Path) -> None:
    head("pair", "dgps", "epochs", "in the 95 % bound", "rnx2rtkp", "best DGPS", "best float RTK")
    ratios = []
    for name, best in json.loads((DATA / "anchors.json").read_text())["pairs"].items():
        case = Case(name, scratch)
        ours, peers = case.dgps(), (case.rtklib(), best["best_dgps"], best["best_float"])
        epochs = f"{ours['solved']} ({best['best_dgps']['solved']})"
        line(name, ours, epochs, f"{100 * case.share_within_bound():.0f} %", *peers)
        ratios.append([ours["rms_3d_m"] / peer["rms_3d_m"] for peer in peers])
    means = (f"{geometric_mean(column):.2f}" for column in zip(*ratios, strict=True))
    line("ours over theirs, geometric mean", "", "", "", *means)


def gps_only(scratch: Path) -> None:
    head("pair", "standalone", "rnx2rtkp", "DGPS", "through RTCM 2.3", "raw L1 code", "rnx2rtkp")
    gps = "--systems", "G", "--mask", "15"
    for name in GPS_PAIRS:
        case = Case(name, scratch)
        raw = case.dgps(*gps, "--single-frequency", "--no-smoothing")
        corrected = case.dgps(*gps), case.through_rtcm2(*gps), raw, case.rtklib()
        line(name, case.standalone(*gps), case.rtklib(dgps=False), *corrected)


def late(scratch: Path) -> None:
    delays = "0", "10", "30", "60"
    head("pair", *(f"{delay} s late" for delay in delays))
    for name in ("nagoya_mosaic_1m", "stromlo_rtcm3_70m"):
        line(name, *(Case(name, scratch).dgps("--delay", delay) for delay in delays))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        for table in (defaults, gps_only, late):
            table(Path(folder))
