"""Decoding speed beside pyubx2 and pyrtcm, in CPU time: python benchmarks/decoding.py

Exits with 1 if a whole log is decoded less than five times as fast as by its peer.
"""

import gzip
import io
import sys
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from pyrtcm import RTCMReader
from pyubx2 import UBXReader  # type: ignore[import-untyped]

from dgps.formats.decoder import Counts
from dgps.formats.framing import Framer
from dgps.formats.stream import StreamDecoder
from dgps.gpstime import calendar_ns
from dgps.observations import Observations

STREAMS = Path(__file__).resolve().parents[2] / "shared/data/streams"
LEAST_RATIO = 5
MOST_BYTES = 600_000  # the peers need seconds for more
NEAR_NS = calendar_ns(2026, 4, 13)
LOGS = [
    ("UBX RAWX + SFRBX", "pygpsdata_testobsnavdata.log", UBXReader),
    ("UBX SFRBX only", "pygpsdata-rxmsfrbx.log.gz", UBXReader),
    ("UBX RAW + NMEA", "ubx_20080526.ubx", UBXReader),
    ("MSM7, 4 systems", "GMSD7_20121014.rtcm3", RTCMReader),
    ("MSM7, 6 systems", "20221213-010900.rtcm", RTCMReader),
    ("SBF", "log_0000.sbf", None),
]


def least_cpu_s(work: Callable[[], object], runs: int) -> float:
    times_s = []
    for _ in range(runs):
        start_s = time.process_time()
        work()
        times_s.append(time.process_time() - start_s)
    return min(times_s)


def decode(chunks: Sequence[bytes]) -> None:
    decoder = StreamDecoder(NEAR_NS)
    for chunk in chunks:
        decoder.feed(chunk)
    decoder.finish()


def parse(reader: type, data: bytes) -> None:
    for _ in reader(io.BytesIO(data), quitonerror=0):
        pass


def by_epoch(data: bytes) -> list[bytes]:
    """The log as a live link would bring it: each read completes one epoch."""
    decoder, chunks, waiting = StreamDecoder(NEAR_NS), [], b""
    for _, frame in Framer(Counts()).feed(data):
        waiting += frame
        if any(isinstance(event, Observations) for event in decoder.feed(frame)):
            chunks.append(waiting)
            waiting = b""
    return chunks


def main() -> int:
    print(f"{'log':18}{'ours ms':>9}{'MB/s':>7}{'peer ms':>9}{'ratio':>7}{'live ms/epoch':>15}")
    slow = False
    for label, name, reader in LOGS:
        data = (STREAMS / name).read_bytes()
        data = (gzip.decompress(data) if name.endswith(".gz") else data)[:MOST_BYTES]
        ours_s = least_cpu_s(partial(decode, [data]), runs=9)
        row = f"{label:18}{1e3 * ours_s:9.1f}{len(data) / ours_s / 1e6:7.1f}"
        if reader:
            peer_s = least_cpu_s(partial(parse, reader, data), runs=2)
            row += f"{1e3 * peer_s:9.0f}{peer_s / ours_s:7.1f}"
            slow |= peer_s < LEAST_RATIO * ours_s
        if epochs := by_epoch(data):
            live_s = least_cpu_s(partial(decode, epochs), runs=5) / len(epochs)
            row = f"{row:50}{1e3 * live_s:15.2f}"
        print(row)
    return int(slow)


if __name__ == "__main__":
    sys.exit(main())
