"""The network's virtual stations: their accuracy on real stations, and the master's cost.

accuracy  Each Dutch station in turn is the rover of the other four.
faults    The same, with each pair of those four lost: one cut off and one placed 20 m wrong.
scaling   `dgps network` as a real process (Linux, loopback), with simulated stations that send
          MSM7 at 1 Hz and rovers that each have a virtual station of their own. An epoch is sent
          when all rovers have had the one before. CPU is the whole process's, user and system.
"""

import argparse
import itertools
import json
import logging
import math
import os
import re
import resource
import selectors
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, suppress
from functools import cache
from pathlib import Path

import numpy as np
import yaml
from live import HOST, PATIENCE_S, epochs_of

from dgps.formats.nmea import Gga, format_gga
from dgps.formats.rtcm3.frames import frame
from dgps.geodesy import ecef_to_geodetic
from dgps.gpstime import calendar
from dgps.simulation import Receiver, Sky
from dgps_cli.main import main as dgps

DUTCH = Path(__file__).resolve().parents[2] / "shared/data/networks/netherlands_2021"
METHODS = "vrs", "vrs-code", "vrs-dgps"
SIDE_M = 700e3  # of the simulated network's square
WARM_UP = 10  # epochs
GGA_EVERY = 10
TRIES = 4
SIZES = [
    *((stations, 1, "VRS") for stations in (25, 50, 100, 200)),
    *((100, rovers, "VRS") for rovers in (500, 1000, 2000)),
    (100, 1000, "VRS_DGPS"),
    (100, 1000, "VRS_CARRIER"),
]


class Dutch:
    def __init__(self, folder: Path, single_frequency: bool) -> None:
        self._options = ["--single-frequency"] * single_frequency
        self.facts = json.loads((DUTCH / "case.json").read_text())
        self.stations, self._folder = self.facts["stations"], folder

    def rms_m(self, rover: str, *source: object) -> float:
        """The 3D RMS over the day. A station has to stay in `dgps` for it to count."""
        station, track = self.stations[rover], self._folder / "track.csv"
        sky = "--nav", DUTCH / self.facts["nav"][0], "--systems", "G", "--mask", 10
        run("solve", DUTCH / station["file"], *sky, *self._options, *source, "-o", track)
        rows = np.genfromtxt(track, delimiter=",", names=True, dtype=None, encoding="utf-8")
        if (rows["mode"] != "dgps").any():
            sys.exit(f"{rover} {source}: {np.sum(rows['mode'] != 'dgps')} epochs are uncorrected")
        error_m = np.stack([rows[axis] for axis in ("x_m", "y_m", "z_m")], -1) - station["ecef"]
        return math.sqrt(np.mean(np.sum(error_m**2, axis=1)))

    def network(self, method: str, without: tuple[str, ...], wrong: str = "") -> tuple[object, ...]:
        stations = {
            name: {"input": str(DUTCH / each["file"]), "ecef": list(each["ecef"])}
            for name, each in self.stations.items()
            if name not in without
        }
        if wrong:
            stations[wrong]["ecef"][0] += 20
        path = self._folder / "network.yaml"
        path.write_text(yaml.safe_dump({"stations": stations}))
        return "--network", path, "--method", method

    def base(self, name: str, *, rtcm2: bool = False) -> tuple[object, ...]:
        base = DUTCH / self.stations[name]["file"], "--base-ecef", *self.stations[name]["ecef"]
        if not rtcm2:
            return "--base", *base
        path = self._folder / "base.rtcm2"
        run("corrections", *base, "--nav", DUTCH / self.facts["nav"][0], "-o", path)
        return "--corrections", path


def run(*arguments: object) -> None:
    if dgps(list(map(str, arguments))):
        sys.exit(f"failed: dgps {' '.join(map(str, arguments))}")


def row(*cells: object) -> None:
    texts = (f"{each:.3f}" if isinstance(each, float) else str(each) for each in cells)
    print("|", " | ".join(texts), "|", flush=True)


def header(*titles: str) -> None:
    row(*titles)
    print("|---" * len(titles) + "|")


def accuracy(dutch: Dutch) -> None:
    header("rover", "nearest", "RTKLIB", "nearest", "nearest, RTCM 2.3", *METHODS)
    table = []
    for name, peer in dutch.facts["rtklib_b34"].items():
        nearest = peer["nearest_base"]
        figures = [peer["dgps_l1"]["rms_3d_m"]]
        figures += [dutch.rms_m(name, *dutch.base(nearest, rtcm2=each)) for each in (False, True)]
        figures += [dutch.rms_m(name, *dutch.network(each, (name,))) for each in METHODS]
        row(name, f"{peer['baseline_km']:.0f} km", *figures)
        table.append(figures)
    row("mean", "", *np.mean(table, axis=0).tolist())


def faults(dutch: Dutch, method: str) -> None:
    header("rover", "cut", "wrong", "sound", "faulty", "ratio")
    for name in dutch.stations:
        sound_m = dutch.rms_m(name, *dutch.network(method, (name,)))
        for cut, wrong in itertools.combinations(sorted(dutch.stations.keys() - {name}), 2):
            faulty_m = dutch.rms_m(name, *dutch.network(method, (name, cut), wrong))
            row(name, cut, wrong, sound_m, faulty_m, faulty_m / sound_m)


def scattered(count: int, name: str, seed: int) -> list[Receiver]:
    """One in each cell of a grid, so that no two share a virtual station."""
    side = math.ceil(math.sqrt(count))
    cells = np.array(list(itertools.product(range(side), repeat=2))[:count]).reshape(-1, 2)
    within = np.random.default_rng(seed).uniform(0.1, 0.9, cells.shape)
    places_m = ((cells + within) / max(side, 1) - 0.5) * SIDE_M
    return [Receiver("").neighbour(f"{name}{n}", *at_m) for n, at_m in enumerate(places_m)]


class Master:
    """`dgps network`, whose stations and rovers are sockets of ours."""

    def __init__(self, stack: ExitStack, folder: Path, sky: Sky, stations: list[Receiver]) -> None:
        listeners = [stack.enter_context(socket.create_server((HOST, 0))) for _ in stations]
        inputs = {
            each.name: {"input": f"tcp://{HOST}:{at.getsockname()[1]}", "ecef": list(each.ecef_m)}
            for each, at in zip(stations, listeners, strict=True)
        }
        config, self._log = folder / "network.yaml", folder / "network.log"
        settings = {"stations": inputs, "date": calendar(sky.start_ns).date(), "carrier": True}
        config.write_text(yaml.safe_dump(settings | {"listen": 0, "status": 0, "wait": 30}))
        command = [sys.executable, "-m", "dgps_cli", "network", "--config", config]
        self._process = stack.enter_context(
            subprocess.Popen(command, stderr=stack.enter_context(self._log.open("w")))
        )
        stack.callback(self._process.kill)
        self._stack, self._selector = stack, stack.enter_context(selectors.DefaultSelector())
        self._rovers: list[tuple[socket.socket, bytes]] = []
        self._stations, self._alive_s = [], 0.0
        for listener in listeners:
            listener.settimeout(PATIENCE_S)
            self._stations.append(stack.enter_context(listener.accept()[0]))

    def join(self, rover: Receiver, mountpoint: str) -> None:
        port = re.search(rf"caster at ntrip://{HOST}:(\d+)", self._log.read_text())
        assert port, self._log.read_text()
        lat_rad, lon_rad, height_m = map(float, ecef_to_geodetic(rover.ecef_m))
        fix = Gga(lat_deg=math.degrees(lat_rad), lon_deg=math.degrees(lon_rad), height_m=height_m)
        link = self._stack.enter_context(socket.create_connection((HOST, int(port[1])), PATIENCE_S))
        link.sendall(f"GET /{mountpoint} HTTP/1.0\r\n\r\n".encode() + format_gga(fix))
        self._keep_alive()
        self._selector.register(link, selectors.EVENT_READ)
        self._rovers.append((link, format_gga(fix)))

    def epoch(self, number: int, data: tuple[bytes, ...]) -> int:
        """Returns the bytes that the rovers got, once each has had some."""
        for link, gga in self._rovers[number % GGA_EVERY :: GGA_EVERY]:
            link.sendall(gga)
        for link, each in zip(self._stations, data, strict=True):
            link.sendall(each)
            if number == 0:  # it brings all the ephemerides, which real stations spread out
                time.sleep(0.05)
                self._keep_alive()
        waiting, size = {link for link, _ in self._rovers}, 0
        while waiting:
            for key, _ in self._selector.select(PATIENCE_S) or sys.exit(self._log.read_text()):
                size += len(key.fileobj.recv(1 << 16) or sys.exit(self._log.read_text()))
                waiting.discard(key.fileobj)
        return size

    def _keep_alive(self) -> None:
        """Or the master would give its silent stations up."""
        if time.monotonic() > self._alive_s + 1:
            self._alive_s = time.monotonic()
            for station in self._stations:
                station.sendall(frame(b""))

    def usage(self) -> tuple[float, float]:
        """CPU seconds so far, and megabytes now."""
        facts = Path(f"/proc/{self._process.pid}/stat").read_text().rpartition(")")[2].split()
        cpu_s = (int(facts[11]) + int(facts[12])) / os.sysconf("SC_CLK_TCK")
        return cpu_s, int(facts[21]) * os.sysconf("SC_PAGE_SIZE") / 1e6


def scaling(folder: Path, args: argparse.Namespace) -> None:
    resource.setrlimit(resource.RLIMIT_NOFILE, resource.getrlimit(resource.RLIMIT_NOFILE)[1:] * 2)
    sky = Sky(args.systems)
    feed = cache(lambda station: list(epochs_of(sky, station, WARM_UP + args.epochs, 1)))

    def measure(stations: list[Receiver], rovers: int, mountpoint: str) -> tuple[str, int, int]:
        epochs = enumerate(zip(*([data for data, _ in feed(e)] for e in stations), strict=True))
        with ExitStack() as stack:
            master = Master(stack, folder, sky, stations)
            for rover in scattered(rovers, "R", seed=2):
                master.join(rover, mountpoint)
            for epoch in itertools.islice(epochs, WARM_UP):
                master.epoch(*epoch)
                time.sleep(0.5)  # a rover may have had other bytes than this epoch's
            began_s = master.usage()[0]
            size = sum(master.epoch(*epoch) for epoch in epochs) / rovers / args.epochs
            cpu_s, memory_mb = master.usage()
        return f"{(cpu_s - began_s) / args.epochs:.2f}", round(memory_mb), round(size)

    print(f"Simulated: {args.systems} on two bands, {args.epochs} epochs\n")
    header("stations", "rovers", "on", "satellites", "CPU, of a core", "MB", "bytes an epoch")
    for count, rovers, mountpoint in [(*args.size, args.mountpoint)] if args.size else SIZES:
        stations = scattered(count, "S", seed=1)
        in_view = round(np.mean([feed(each)[-1][1] for each in stations]))
        for _ in range(TRIES):
            with suppress(ConnectionError):
                row(count, rovers, mountpoint, in_view, *measure(stations, rovers, mountpoint))
                break
        else:
            sys.exit("the master keeps giving its stations up as silent; the machine is too busy")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("part", nargs="?", choices=("accuracy", "faults", "scaling"))
    parser.add_argument("--method", default="vrs-code", choices=METHODS, help="for faults")
    parser.add_argument("--single-frequency", action="store_true", help="for accuracy and faults")
    parser.add_argument("--systems", default="GREC", help="for scaling, as is all that follows")
    parser.add_argument("--mountpoint", default="VRS", help="with --size")
    parser.add_argument("--epochs", type=int, default=20)
    parser.add_argument("--size", type=int, nargs=2, metavar=("STATIONS", "ROVERS"))
    args = parser.parse_args()
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as name:
        if args.part in (None, "accuracy"):
            accuracy(Dutch(Path(name), args.single_frequency))
        if args.part == "faults":
            faults(Dutch(Path(name), args.single_frequency), args.method)
        if args.part in (None, "scaling"):
            scaling(Path(name), args)


if __name__ == "__main__":
    main()
