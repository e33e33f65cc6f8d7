"""What was said of each satellite, and which word was the last at a given time."""

from typing import NamedTuple

import numpy as np

from dgps.arrays import Floats, Ints
from dgps.corrections import StateSpace

MAX_RECORDS = 200_000  # while no epoch is solved, nothing else is dropped
MAX_PENDING = 256


class Found(NamedTuple):
    """In the shape of the question. NaN where nothing had arrived."""

    arrival_s: Floats
    time_s: Floats
    interval_s: Floats
    iod_ssr: Floats
    values: Floats  # (..., width)


class Records:
    """One kind of message. Times are whole GPS seconds, and arrivals never go back."""

    def __init__(self, width: int) -> None:
        self._rows = np.empty((0, 5 + width))  # the key, then as in `Found`; by key and arrival
        self._pending: list[Floats] = []

    def add(self, message: StateSpace, arrival_s: int, key: Ints, *values: Floats | Ints) -> None:
        header = arrival_s, message.time_ns // 10**9, message.interval_s, message.iod_ssr
        self._pending.append(np.column_stack([key, np.full((len(key), 4), header), *values]))
        if len(self._pending) > MAX_PENDING:
            self._merge()

    def forget_before(self, time_s: float) -> None:
        """Drop what had been superseded by then."""
        key, arrival_s = self._rows[:, 0], self._rows[:, 1]
        superseded = np.flatnonzero((key[1:] == key[:-1]) & (arrival_s[1:] <= time_s))
        if len(superseded):
            self._rows = np.delete(self._rows, superseded, axis=0)

    def find(self, key: Ints | Floats, time_s: Floats) -> Found:
        self._merge()
        rows = np.vstack([self._rows, np.full(self._rows.shape[1], np.nan)])
        at = np.searchsorted(_order(*self._rows.T[:2]), _order(key, time_s), "right") - 1
        rows = rows[np.where((rows[at, 0] == key) & (rows[at, 1] <= time_s), at, -1)]
        return Found(rows[..., 1], rows[..., 2], rows[..., 3], rows[..., 4], rows[..., 5:])

    def _merge(self) -> None:
        if self._pending:
            rows, self._pending = np.vstack([self._rows, *self._pending]), []
            if len(rows) > MAX_RECORDS:
                rows = rows[np.argsort(rows[:, 1], kind="stable")[-MAX_RECORDS:]]
            self._rows = rows[np.argsort(rows[:, 0], kind="stable")]


def _order(key: Ints | Floats, time_s: Floats) -> np.ndarray:
    return key + 1j * time_s  # complex numbers sort by the real part first
