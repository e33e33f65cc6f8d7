"""What the decoders of receivers' own formats have in common."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import Generic, TypeVar

import numpy as np

from dgps.errors import FormatError
from dgps.events import Event
from dgps.formats.decoder import Counts
from dgps.formats.subframes.collector import Collector
from dgps.gpstime import SECOND_NS, WEEK_NS
from dgps.observations import Observations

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
