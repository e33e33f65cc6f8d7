"""CPU an epoch and memory of `dgps base` and `dgps rover` as real processes (Linux, loopback).

Simulated receivers send RTCM 3 MSM7 for about 40 satellites on two bands. Each epoch is sent only
when both rovers have written the one before, so every block is a block of one. CPU is the whole
process's, user and system, from bytes in to bytes out. `--watch` also polls the status pages at
every epoch, as an open browser does at 1 Hz. `--paced` sends the epochs in real time, which adds
the timers' cost and finds the caches cold. RTKLIB's str2str, if it is there, decodes and encodes
the base's stream and forms no corrections. `--peer` runs the rovers of another checkout beside
ours, on the same bytes, and gives the ratio of their CPU.
"""

import argparse
import itertools
import os
import re
import select
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from http.client import HTTPConnection
from pathlib import Path

import numpy as np

from dgps.formats.rtcm3 import Rtcm3Stream
from dgps.gpstime import HOUR_NS, calendar
from dgps.observations import Observations
from dgps.simulation import Receiver, Sky, circle, simulate

HOST = "127.0.0.1"
MOUNTPOINTS = "BASE", "BASE_DGPS"
PARTS = 6
PATIENCE_S = 60
START_NS = Sky().start_ns + 5 * HOUR_NS  # 40 satellites are in view then


class Service:
    """A process whose receiver is a socket of ours."""

    def __init__(self, stack: ExitStack, folder: Path, command: Callable[[str], list]) -> None:
        self.cpu_ms: list[float] = []
        self.rss_mb: list[float] = []
        self._listener = listener = stack.enter_context(socket.create_server((HOST, 0)))
        self._log = folder / f"{listener.getsockname()[1]}.log"
        self.process = stack.enter_context(
            subprocess.Popen(
                [str(each) for each in command(f"{HOST}:{listener.getsockname()[1]}")],
                cwd=folder,
                stdout=subprocess.PIPE,
                stderr=stack.enter_context(self._log.open("w")),
            )
        )
        stack.callback(self.process.kill)
        deadline_s = time.monotonic() + PATIENCE_S
        while not select.select([listener], [], [], 0.2)[0]:
            if self.process.poll() is not None or time.monotonic() > deadline_s:
                sys.exit(self._log.read_text())
        self._stack, self._peer = stack, stack.enter_context(listener.accept()[0])
        self._spent_s = 0.0

    def port(self, what: str) -> int:
        for _ in range(10 * PATIENCE_S):
            if found := re.search(rf"{what} at \w+://{HOST}:(\d+)/", self._log.read_text()):
                return int(found[1])
            time.sleep(0.1)
        sys.exit(self._log.read_text())

    def send(self, epoch: bytes) -> None:
        # While the others start, the process may give up its silent link and call again.
        while select.select([self._listener], [], [], 0)[0]:
            self._peer = self._stack.enter_context(self._listener.accept()[0])
        self._peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._peer.sendall(epoch)

    def row(self) -> list[bytes]:
        assert self.process.stdout
        line = self.process.stdout.readline() or sys.exit(self._log.read_text())
        return line.split(b",")

    def poll_page(self) -> None:
        connection = HTTPConnection(HOST, self.port("status"), timeout=PATIENCE_S)
        connection.request("GET", "/status.json")
        connection.getresponse().read()
        connection.close()

    def measure(self, epochs: int) -> None:
        """Since the last call."""
        facts = Path(f"/proc/{self.process.pid}/stat").read_text().rpartition(")")[2].split()
        spent_s = (int(facts[11]) + int(facts[12])) / os.sysconf("SC_CLK_TCK")
        self.cpu_ms.append(1000 * (spent_s - self._spent_s) / epochs)
        self.rss_mb.append(int(facts[21]) * os.sysconf("SC_PAGE_SIZE") / 1e6)
        self._spent_s = spent_s


def dgps(*arguments: object, checkout: Path | None = None) -> Callable[[str], list]:
    command = [sys.executable, "-m", "dgps_cli", *arguments, "--status", 0]
    if checkout:
        command = ["env", f"PYTHONPATH={checkout.resolve()}", *command]
    return lambda address: [*command, "--input", f"tcp://{address}"]


def str2str(address: str) -> list:
    ends = "-in", f"tcpcli://{address}#rtcm3", "-out", "file://out#rtcm3"
    return ["str2str", *ends, "-msg", "1006(10),1077,1087,1097,1127", "-s", 0]


def epochs_of(
    sky: Sky, receiver: Receiver, count: int, interval_s: float
) -> Iterator[tuple[bytes, int]]:
    """Each epoch's bytes, and its number of satellites."""
    stream, held = Rtcm3Stream(receiver.station), b""
    for event in simulate(sky, receiver, count * interval_s, interval_s):
        if not isinstance(event, Observations):
            held += stream.encode(event)
            continue
        for epoch in range(len(event)):
            block = event[epoch : epoch + 1]
            yield held + stream.encode(block), len(np.unique(block.satellite))
            held = b""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=float, default=0.5)
    parser.add_argument("--interval", type=float, default=1.0, help="seconds between epochs")
    parser.add_argument("--systems", default="GREC")
    parser.add_argument("--watch", action="store_true")
    parser.add_argument("--paced", action="store_true")
    parser.add_argument("--peer", type=Path, metavar="PATH", help="a checkout of another commit")
    args = parser.parse_args()
    if args.peer and not (args.peer / "dgps_cli").is_dir():
        parser.error(f"--peer: {args.peer} is not a checkout of dgps")
    checkouts = {"rover": None} | ({"peer's rover": args.peer} if args.peer else {})
    each = round(args.hours * 3600 / args.interval / PARTS)
    sky, station = Sky(args.systems, start_ns=START_NS), Receiver("BASE")
    moving = station.neighbour("ROVER", east_m=10_000, motion=circle(200, 5))
    both = (epochs_of(sky, one, PARTS * each + 60, args.interval) for one in (station, moving))
    feeds = iter([*zip(*both, strict=True)])  # beforehand: simulating must not share the cores
    date = "--date", calendar(sky.start_ns).date()

    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        base = Service(
            stack, folder, dgps("base", *date, "--listen", 0, "--base-ecef", *station.ecef_m)
        )
        caster = f"ntrip://{HOST}:{base.port('caster')}"
        rovers = {
            f"{whose}, /{name}": Service(
                stack,
                folder,
                dgps(
                    "rover",
                    *date,
                    "--wait",
                    10,
                    "--corrections",
                    f"{caster}/{name}",
                    checkout=checkout,
                ),
            )
            for whose, checkout in checkouts.items()
            for name in MOUNTPOINTS
        }
        outside = {"str2str": Service(stack, folder, str2str)} if shutil.which("str2str") else {}
        services = {"base": base} | rovers | outside
        for rover in rovers.values():
            rover.row()  # the header
        modes, in_view = Counter[str](), []
        for count in (min(each, 60), *[each] * PARTS):  # the first part holds the start-up
            for (base_bytes, satellites), (rover_bytes, _) in itertools.islice(feeds, count):
                in_view.append(satellites)
                time.sleep(-time.monotonic() % args.interval if args.paced else 0)
                for service in base, *outside.values():
                    service.send(base_bytes)
                for rover in rovers.values():
                    rover.send(rover_bytes)
                    modes[rover.row()[3].decode()] += 1
                for service in (base, *rovers.values()) if args.watch else ():
                    service.poll_page()
            for service in services.values():
                service.measure(count)

    print(
        f"Simulated: {args.hours:g} h at {args.interval:g} s, {np.mean(in_view):.0f} satellites in "
        f"view ({min(in_view)} to {max(in_view)}), rows {dict(modes)}\n"
    )
    print(f"| Process | CPU, ms an epoch | Worst part | Memory after each of {PARTS} parts, MB |")
    print("|---|---|---|---|")
    for name, service in services.items():
        cpu_ms, memory = service.cpu_ms[1:], " ".join(f"{mb:.1f}" for mb in service.rss_mb[1:])
        print(f"| {name} | {np.mean(cpu_ms):.2f} | {max(cpu_ms):.2f} | {memory} |")
    for name in MOUNTPOINTS if args.peer else ():
        ours, theirs = (np.mean(rovers[f"{whose}, /{name}"].cpu_ms[1:]) for whose in checkouts)
        print(f"\nOn /{name} the rover takes {ours / theirs:.2f} of the peer's CPU an epoch.")


if __name__ == "__main__":
    main()
