"""When to give a silent link up, and when to try a failed one again."""

import random
from collections import deque

from dgps.formats.ntrip.client import Cause

CONNECT_S = 4.0  # to resolve, connect, shake hands and be accepted
LONGEST_CONNECT_S = 15.0
STALL_S = 5.0
LONGEST_STALL_S = 80.0
STEADY_S = 5.0  # a connection that carried data for this long clears the count of failures

# The first and the longest wait. Receiver, upload and rover may each have to wait in turn, and
# together they must be back within 15 s.
RETRY_S = 0.5, 4.0
RETRY_UNKNOWN_MOUNTPOINT_S = 2.0, 60.0
RETRY_PASSWORD_S = 20.0, 300.0
LONG_ABSENCE_TRIES = 100
LONG_ABSENCE_S = 8.0


def retry_delay_s(failures: int, cause: Cause, *, has_worked: bool) -> float:
    """From the start of one attempt to the next: doubling to a ceiling, less up to a quarter."""
    first_s, longest_s = RETRY_S
    if cause is Cause.PASSWORD:
        first_s, longest_s = RETRY_PASSWORD_S
    elif cause is Cause.MOUNTPOINT and not has_worked:  # one that has worked will be back
        first_s, longest_s = RETRY_UNKNOWN_MOUNTPOINT_S
    elif cause is Cause.MOUNTPOINT and failures > LONG_ABSENCE_TRIES:
        longest_s = LONG_ABSENCE_S
    return min(first_s * 2.0 ** min(failures - 1, 16), longest_s) * random.uniform(0.75, 1)


class Patience:
    """How long a stream may be silent, learnt from its own rhythm.

    A stream of 1 Hz is given up after five seconds. One that falls silent before it has shown
    a rhythm may only be slow, so it gets twice as long next time. But once it has shown a quick
    rhythm, its silences are outages and teach nothing, until they have gone on for two minutes.
    """

    _BEATS = 3
    _STALLS_TO_DOUBT = 24

    def __init__(self) -> None:
        self.limit_s = STALL_S
        self._beats_s: deque[float] = deque(maxlen=self._BEATS)  # each beat's longest gap
        self._beat_began_s = self._gap_s = 0.0
        self._last_s: float | None = None
        self._credit = 0  # stalls that a quick stream may have before its rhythm is doubted

    def connected(self) -> None:
        self._beats_s.clear()
        self._last_s, self._gap_s = None, 0.0

    def heard(self, now_s: float) -> None:
        if self._last_s is None:
            self._last_s = self._beat_began_s = now_s
        self._gap_s, self._last_s = max(self._gap_s, now_s - self._last_s), now_s
        if now_s - self._beat_began_s < 0.9:  # the pieces of one epoch make no rhythm
            return
        self._beats_s.append(self._gap_s)
        self._beat_began_s, self._gap_s = now_s, 0.0
        known, needed_s = len(self._beats_s) == self._BEATS, 2 * max(self._beats_s) + 1
        if known and needed_s <= STALL_S:
            self._credit = self._STALLS_TO_DOUBT
        floor_s = STALL_S if known else self.limit_s
        self.limit_s = STALL_S if self._credit else min(max(floor_s, needed_s), LONGEST_STALL_S)

    def stalled(self, *, known_alive: bool) -> None:
        """A link that gave no sign of life earns nothing, however often it is tried."""
        if self._credit:
            self._credit -= 1
        elif (known_alive or self._last_s is not None) and len(self._beats_s) < self._BEATS:
            self.limit_s = min(2 * self.limit_s, LONGEST_STALL_S)
