"""`dgps convert` beside RTKLIB's convbin, whole processes, on long logs.

The raw logs are short real recordings, repeated with their time tags moved on.
"""

import argparse
import statistics
import struct
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from gzip import decompress
from itertools import accumulate
from pathlib import Path

from measuring import DATA, DGPS, cost

from dgps.files.recording import Recording
from dgps.formats.rtcm3 import Rtcm3Stream
from dgps.gpstime import SECOND_NS
from dgps.observations import Observations, Station

RAWX = b"\xb5\x62\x02\x15"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--hours", type=float, default=2, help="the length of the raw logs, at 1 Hz"
    )
    parser.add_argument("--rounds", type=int, default=3)
    arguments = parser.parse_args()
    epochs = int(arguments.hours * 3600)
    print("| input | MB | dgps, CPU s | convbin, CPU s | ratio | dgps, peak MB |")
    print("|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        log, ours, theirs = folder / "log", folder / "ours.obs", folder / "theirs.obs"
        for kind, write in (("rtcm3", write_msm7), ("ubx", write_ubx), ("rinex", write_rinex)):
            with ProcessPoolExecutor(1) as apart:  # a child's peak memory starts from ours
                apart.submit(write, log, epochs).result()
            dgps = [*DGPS, "convert", log, "-o", ours]
            convbin = ["convbin", "-r", kind, "-v", "3.04", "-od", "-os", "-f", "6", "-o", theirs]
            convbin += ["-n", folder / "theirs.nav", "-tr", "2024/06/24", "08:20:00", log]
            rounds = [(*cost(dgps)[1:], cost(convbin).cpu_s) for _ in range(arguments.rounds)]
            ours_s, peak_mb, theirs_s = map(statistics.median, zip(*rounds, strict=True))
            if count_epochs(ours) < count_epochs(theirs):
                sys.exit(f"{kind}: dgps wrote fewer epochs than convbin")
            print(
                f"| {kind} | {log.stat().st_size / 1e6:.0f} | {ours_s:.2f} | {theirs_s:.2f} "
                f"| {ours_s / theirs_s:.2f} | {peak_mb:.0f} |"
            )


def count_epochs(path: Path) -> int:
    with path.open("rb") as file:
        return sum(line.startswith(b">") for line in file)


def write_msm7(path: Path, epochs: int) -> None:
    folder = DATA / "pairs" / "nagoya_mosaic_1m"
    events = list(Recording([folder / "base.nav", folder / "base.obs.gz"]))
    block = Observations.concatenate([e for e in events if isinstance(e, Observations)])
    stream = Rtcm3Stream(Station())
    with path.open("wb") as file:
        file.writelines(stream.encode(e) for e in events if not isinstance(e, Observations))
        for start_s in range(0, epochs, len(block)):
            file.write(stream.encode(replace(block, time_ns=block.time_ns + start_s * SECOND_NS)))


def write_ubx(path: Path, epochs: int) -> None:
    data = (DATA / "streams" / "pygpsdata_testobsnavdata.log").read_bytes()
    frames, at = [], 0
    while at < len(data):
        size = 8 + int.from_bytes(data[at + 4 : at + 6], "little")
        frames.append(data[at : at + size])
        at += size
    with path.open("wb") as file:
        for start_s in range(0, epochs, sum(frame.startswith(RAWX) for frame in frames)):
            file.writelines(later(f, start_s) if f.startswith(RAWX) else f for f in frames)


def later(rawx: bytes, by_s: int) -> bytes:
    (tow_s,) = struct.unpack_from("<d", rawx, 6)
    body = rawx[2:6] + struct.pack("<d", tow_s + by_s) + rawx[14:-2]
    return rawx[:2] + body + bytes([sum(body) % 256, sum(accumulate(body)) % 256])


def write_rinex(path: Path, _: int) -> None:
    packed = DATA / "pairs" / "rosalia_forest_560m" / "ROSR01TUW_R_20250010000_01H_05S_AA.rnx.gz"
    path.write_bytes(decompress(packed.read_bytes()))


if __name__ == "__main__":
    main()
