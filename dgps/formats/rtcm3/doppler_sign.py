"""Some senders, such as the u-blox M8P, give MSM's range rates the sign of Doppler."""

import numpy as np

from dgps.arrays import Floats
from dgps.gpstime import SECOND_NS
from dgps.observations import Observations
from dgps.signals import SIGNAL_COUNT

_LEAST_SIGNALS = 4
_CLEARLY = 5  # times better must one sign fit than the other
_MAX_TRIES = 100


class DopplerSign:
    """Settles the sign by the change of phase between the first epochs, and mends what follows."""

    def __init__(self) -> None:
        self._inverted = False
        self._tries_left = _MAX_TRIES
        self._before: Observations | None = None

    def mend(self, block: Observations) -> None:
        """In place."""
        start = 0
        while self._tries_left and start < len(block):
            self._judge(block[start : start + 1])
            start += not self._inverted
        if self._inverted:
            block.doppler_hz[block.epoch >= start] *= -1

    def _judge(self, now: Observations) -> None:
        before, self._before = self._before, now
        self._tries_left -= 1
        if before is None or before.time_ns[0] == now.time_ns[0] or np.isnan(now.doppler_hz).all():
            return
        tracks = [each.satellite * SIGNAL_COUNT + each.signal for each in (before, now)]
        _, old, new = np.intersect1d(tracks[0], tracks[1], return_indices=True)
        elapsed_s = (now.time_ns[0] - before.time_ns[0]) / SECOND_NS
        by_phase_hz = (before.phase_cycles[old] - now.phase_cycles[new]) / elapsed_s
        stated_hz = (before.doppler_hz[old] + now.doppler_hz[new]) / 2
        known = np.isfinite(by_phase_hz + stated_hz)
        if known.sum() < _LEAST_SIGNALS:
            return
        as_sent, inverted = (_spread((by_phase_hz - sign * stated_hz)[known]) for sign in (1, -1))
        if _CLEARLY * inverted < as_sent:
            self._inverted, self._tries_left = True, 0
        elif _CLEARLY * as_sent < inverted:
            self._tries_left = 0


def _spread(values: Floats) -> float:
    """Between the quartiles, so that neither the clock nor a slip counts."""
    ordered = np.sort(values)
    return float(ordered[-1 - len(values) // 4] - ordered[len(values) // 4])
