"""What the decoders of receivers' own formats have in common."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import Generic, TypeVar

import numpy as np

from dgps.arrays import Bools, Floats, Ints
from dgps.errors import FormatError
from dgps.events import Event
from dgps.formats.decoder import Counts
from dgps.formats.subframes.collector import Collector
from dgps.gpstime import SECOND_NS, WEEK_NS
from dgps.observations import Observations
from dgps.signals import SATELLITE_COUNT, SIGNAL_COUNT

LAST_WEEK = 8191  # the year 2137: later is damage, and would overflow nanoseconds

Epoch = TypeVar("Epoch")


def time_tag_ns(week: int, tow_s: float) -> int | None:
    """None until the receiver knows the time."""
    if 0 < week <= LAST_WEEK and -1 < tow_s < 604_801:
        return week * WEEK_NS + round(tow_s * SECOND_NS)
    return None


class ReceiverDecoder(ABC, Generic[Epoch]):
    """Turns checked frames into events. Epochs wait, so that many are unpacked as one array."""

    def __init__(self, collector: Collector, counts: Counts) -> None:
        self._collector = collector
        self._counts = counts
        self._waiting: list[Epoch] = []

    def decode(self, frames: Iterable[bytes]) -> list[Event]:
        events: list[Event] = []
        for frame in frames:
            held = len(self._waiting)
            try:
                news = self._read(frame)
            except FormatError:
                self._counts.bad_frames += 1
                continue
            if news:  # what a frame says beside its measurements comes before them
                events += self._flush(held) + news
        return events + self._flush(len(self._waiting))

    def _flush(self, count: int) -> list[Event]:
        epochs, self._waiting = self._waiting[:count], self._waiting[count:]
        blocks = self._unpack(epochs) if epochs else []
        return [block for block in map(_without_empty_epochs, blocks) if len(block)]

    @abstractmethod
    def _read(self, frame: bytes) -> list[Event]:
        """Count the frame; add its epoch to `_waiting`, or return its other events."""

    @abstractmethod
    def _unpack(self, epochs: Sequence[Epoch]) -> list[Observations]: ...


def _without_empty_epochs(block: Observations) -> Observations:
    filled = np.bincount(block.epoch, minlength=len(block)) > 0
    return block if filled.all() else block.select_epochs(filled)


class LockHistory:
    """Finds slips from the time for which the receiver says that it has held each carrier."""

    def __init__(self, longest_s: float, step_s: float) -> None:
        self._longest_s, self._step_s = longest_s, step_s
        # Of each signal's last row with a phase: its time, lock time and half-cycle state.
        self._last = np.zeros((SATELLITE_COUNT * SIGNAL_COUNT, 3))

    def slipped(
        self, block: Observations, lock_s: Floats, half_cycle_added: Ints | int = 0
    ) -> Bools:
        """(rows,). A slip while the phase is missing shows on the next row that has one."""
        rows = np.flatnonzero(~np.isnan(block.phase_cycles))
        key = (block.satellite * SIGNAL_COUNT + block.signal)[rows]
        order = np.argsort(key, kind="stable")
        rows, key = rows[order], key[order]
        now = np.empty((len(lock_s), 3))
        now[:, 0] = block.time_ns[block.epoch] / SECOND_NS
        now[:, 1], now[:, 2] = np.minimum(lock_s, self._longest_s), half_cycle_added
        now, before = now[rows], self._last[key]
        again = np.flatnonzero(key[1:] == key[:-1])
        before[again + 1] = now[again]
        self._last[key] = now  # of repeated keys, the last is kept
        gap_s = np.minimum(now[:, 0] - before[:, 0] - self._step_s, self._longest_s)
        slipped = np.zeros(len(lock_s), bool)
        slipped[rows] = (now[:, 1] < np.maximum(before[:, 1], gap_s)) | (now[:, 2] != before[:, 2])
        return slipped
