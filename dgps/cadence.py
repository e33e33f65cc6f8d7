"""Whether a receiver's epochs still come."""

from collections import deque
from collections.abc import Iterable

from dgps.gpstime import SECOND_NS

STALE_S = 5.0  # or STALE_INTERVALS, of a slow receiver
STALE_INTERVALS = 3
LONGEST_INTERVAL_S = 60.0
_STEPS_KEPT = 8


class Cadence:
    """A receiver's interval is the least of its last steps, so that a gap never passes for it."""

    def __init__(self) -> None:
        self._steps_s: deque[float] = deque(maxlen=_STEPS_KEPT)
        self._last_ns = 0

    def hear(self, times_ns: Iterable[int]) -> None:
        for time_ns in times_ns:
            step_s, self._last_ns = (time_ns - self._last_ns) / SECOND_NS, time_ns
            if 0 < step_s <= LONGEST_INTERVAL_S:
                self._steps_s.append(step_s)

    @property
    def patience_s(self) -> float:
        """How long after an epoch the receiver still counts as alive."""
        return max(STALE_S, STALE_INTERVALS * min(self._steps_s, default=0))

    def is_fresh(self, age_s: float | None) -> bool:
        return age_s is not None and age_s <= self.patience_s
