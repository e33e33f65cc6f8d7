"""What the benchmarks of whole commands share."""

import json
import os
import subprocess
import sys
import time
from gzip import decompress
from pathlib import Path
from typing import NamedTuple

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
DGPS = [sys.executable, "-m", "dgps_cli"]


class Cost(NamedTuple):
    wall_s: float
    cpu_s: float
    peak_mb: float


class Case:
    """A real recording with its truth, and the words that hand its parts to `dgps`."""

    def __init__(self, name: str) -> None:
        self.folder = folder = next(DATA.glob(f"*/{name}"))
        self.facts = facts = json.loads((folder / "case.json").read_text())
        self.rover = folder / facts["rover"]
        self.sky = [f"--{k}={folder / each}" for k in ("nav", "sp3") for each in facts.get(k, ())]
        self.sky += [f"--date={facts['date']}"] if "date" in facts else []
        self.antennas = [f"--antex={folder / facts['antex']}"] if "antex" in facts else []
        self.base, self.position, self.from_base = None, [], []
        if "base" in facts:
            self.base = folder / facts["base"]
            self.position = ["--base-ecef", *map(str, facts["base_ecef"])]
            self.from_base = [f"--base={self.base}", *self.position]

    def grade(self, solution: Path) -> dict:
        command = [sys.executable, DATA.parent / "tools" / "grade.py", self.folder, solution]
        return json.loads(subprocess.check_output(command))


def cost(command: list[str | Path], checkout: Path | None = None) -> Cost:
    """`python -m` takes its packages from the folder that it runs in, which is `checkout`."""
    start_s = time.perf_counter()
    with subprocess.Popen(command, stderr=subprocess.DEVNULL, cwd=checkout) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{command} failed")
    wall_s = time.perf_counter() - start_s
    return Cost(wall_s, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024)


def plain(path: Path, folder: Path) -> Path:
    """An unpacked copy of a RINEX file, which is what RTKLIB is given."""
    data = decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()
    if b"COMPACT RINEX" in data[:80]:
        import hatanaka

        data = hatanaka.crx2rnx(data)
    copy = folder / (path.name.removesuffix(".gz") + ".rnx")
    copy.write_bytes(data)
    return copy


def pair(name: str) -> tuple[Path, dict]:
    folder = DATA / "pairs" / name
    return folder, json.loads((folder / "case.json").read_text())


def rnx2rtkp(
    facts: dict, files: list[Path], output: Path, *, dgps: bool = True
) -> list[str | Path]:
    """The first band, a 15° mask, and the broadcast and Saastamoinen models. The rover is first."""
    config = output.with_suffix(".conf")
    config.write_text("pos1-ionoopt=brdc\npos1-tropopt=saas\nout-timeform=tow\n")
    command = ["rnx2rtkp", "-k", config, "-p", str(int(dgps)), "-f", "1", "-m", "15", "-e"]
    command += ["-sys", ",".join(facts["systems"]), "-r", *map(str, facts["base_ecef"])]
    return [*command, "-o", output, *files]


def head(*titles: str) -> None:
    print("\n|", " | ".join(titles), "|\n" + "|---" * len(titles) + "|")


def line(*cells: str | float) -> None:
    texts = (cell if isinstance(cell, str) else f"{cell:.3f}" for cell in cells)
    print("|", " | ".join(texts), "|", flush=True)
