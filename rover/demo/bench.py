"""The wiring:  simulated receiver ─► dgps base ─NTRIP─► dgps rover ◄─ simulated receiver."""

import math
import tempfile
from collections.abc import Iterator
from datetime import UTC, datetime
from itertools import chain
from pathlib import Path

from dgps.ephemeris import UtcOffset
from dgps.errors import DgpsError
from dgps.estimation.filter import kalman
from dgps.files.recording import Recording
from dgps.files.rinex_output import RinexOutput
from dgps.formats.rinex.navigation_writer import navigation_file
from dgps.formats.rtcm3 import Rtcm3Stream
from dgps.gpstime import SECOND_NS, calendar
from dgps.links.address import LOOPBACK, Address
from dgps.links.fanout import FanOut
from dgps.links.service import the_reactor
from dgps.observations import Observations
from dgps.simulation import Receiver, Sky, simulate
from dgps.simulation.sky import KLOBUCHAR
from rover.demo.children import Children, free_addresses

BASE = Receiver("BASE", clock_m=-120.0, drift_m_per_s=0.05, station_id=1)
ROVER = BASE.neighbour("ROVER", 4000, 3000, 25, clock_m=4500.0, drift_m_per_s=1.5, station_id=2)
NAVIGATION, TRACK = "brdc.nav", "live.csv"

# Uncompiled, an epoch is slow, and the rover must not tire of waiting for the base's.
COMPILED = not str(kalman.__file__).endswith(".py")
BURST_EPOCHS = 30 if COMPILED else 3
SETTLE_S = 0.5  # for the rover to log in at the caster
PATIENCE_S = 120.0


class Bench:
    """Plays `epochs` as fast as the rover solves them, and keeps those; then goes on at 1 Hz."""

    def __init__(self, sky: Sky, epochs: int, folder: Path, children: Children) -> None:
        self._start_ns = sky.start_ns
        self.date = calendar(sky.start_ns).date()
        self.caster, self.base_page, self.rover_page = free_addresses(3)
        # Selective availability is 24 m on every range. The monitor and the carrier filter expect
        # today's satellites, and would take it for faults.
        self.plain = sky.errors.selective_availability
        self.solved = 0
        self._epochs, self._folder, self._children = epochs, folder, children
        self._sent = self._read_bytes = 0
        self._moved_s = self._due_s = the_reactor().seconds()
        streams = [_bursts(sky, receiver, epochs) for receiver in (BASE, ROVER)]
        # The first burst takes longest to make, and a link that stays silent is dropped.
        self._streams = [chain([next(stream)], stream) for stream in streams]
        self._ports: list[FanOut] = []
        times_ns = range(sky.start_ns, sky.start_ns + epochs * SECOND_NS, 600 * SECOND_NS)
        ephemerides = dict.fromkeys(each for ns in times_ns for each in sky.ephemerides(ns))
        navigation = navigation_file(ephemerides, KLOBUCHAR, UtcOffset(), datetime.now(UTC))
        (folder / NAVIGATION).write_bytes(navigation)  # RTCM 3 cannot carry the ionosphere terms

    @property
    def done(self) -> bool:
        return self.solved >= self._epochs

    def recording(self, receiver: Receiver) -> Path:
        return self._folder / f"{receiver.name.lower()}.rtcm3"

    def write_rinex(self, receiver: Receiver) -> Path:
        """Its recording, as a user would have it. The header has the true position."""
        path = self.recording(receiver).with_suffix(".obs")
        with tempfile.TemporaryFile(dir=self._folder) as spool, path.open("wb") as file:
            output = RinexOutput(spool, {"name": receiver.name, "antenna_ecef_m": receiver.ecef_m})
            for event in Recording([self.recording(receiver)], self._start_ns):
                output.add(event)
            output.flush()
            file.writelines(output.observation_file(lambda share: None))
        return path

    def start(self) -> None:
        self._ports = [FanOut(Address(LOOPBACK, 0)) for _ in self._streams]
        self._start("base", self._ports[0], self.base_page, "--listen", self.caster)

    def step(self) -> None:
        """Call it often."""
        self._children.check()
        now_s = the_reactor().seconds()
        if self._ports[0].clients and "rover" not in self._children:  # the caster is up
            source = "--corrections", f"ntrip://{self.caster}/{BASE.name}", "--wait", 10
            self._start("rover", self._ports[1], self.rover_page, *source, "-o", TRACK)
        was_done = self.done  # so that the caller sees the track before it grows further
        if self._count_rows():
            self._moved_s = now_s
        elif not self.done and now_s - self._moved_s > PATIENCE_S:
            raise DgpsError(f"the rover has stalled; see the logs in {self._folder}")

        if not all(port.clients for port in self._ports):
            self._due_s = now_s + SETTLE_S
        elif self._sent < self._epochs:
            if now_s >= self._due_s and self._sent - self.solved <= BURST_EPOCHS:
                self._send()
        elif was_done and now_s >= self._due_s:
            self._due_s = max(self._due_s, now_s - 0.5) + 1
            self._send()

    def _start(self, command: str, port: FanOut, page: Address, *more: object) -> None:
        shared = "--nav", NAVIGATION, "--date", self.date, "--base-ecef", *BASE.ecef_m
        receiver = "--input", f"tcp://{port.address}"
        textbook = ["--no-smoothing", "--no-integrity"] * self.plain
        self._children.start(command, *receiver, "--status", page, *shared, *textbook, *more)

    def _send(self) -> None:
        for receiver, stream, port in zip((BASE, ROVER), self._streams, self._ports, strict=True):
            count, data = next(stream)
            port.send(data)
            if self._sent < self._epochs:
                with self.recording(receiver).open("ab") as file:
                    file.write(data)
        self._sent += count

    def _count_rows(self) -> int:
        """Those that the rover has added since the last look."""
        if not self._sent or not (path := self._folder / TRACK).exists():
            return 0
        with path.open("rb") as file:
            file.seek(self._read_bytes)
            lines = [line for line in file if line.endswith(b"\n")]
        self._read_bytes += sum(map(len, lines))
        rows = sum(line[:1].isdigit() for line in lines)
        self.solved += rows
        return rows


def _bursts(sky: Sky, receiver: Receiver, quick_epochs: int) -> Iterator[tuple[int, bytes]]:
    """RTCM 3 without end, and how many epochs each piece holds: many at first, later one."""
    stream, waiting = Rtcm3Stream(receiver.station), b""
    for event in simulate(sky, receiver, math.inf, block=BURST_EPOCHS):
        if not isinstance(event, Observations):
            waiting += stream.encode(event)
            continue
        block = event
        while len(block):
            count = max(quick_epochs - int(block.time_ns[0] - sky.start_ns) // SECOND_NS, 1)
            yield len(block[:count]), waiting + stream.encode(block[:count])
            block, waiting = block[count:], b""
