"""Whether a service's data still comes, and which of its links need a person."""

import math
from collections import deque
from collections.abc import Iterable, Mapping
from typing import Any

from dgps.gpstime import SECOND_NS

STALE_S = 5.0  # or STALE_INTERVALS, of a slow receiver
STALE_INTERVALS = 3
LONGEST_INTERVAL_S = 60.0
_STEPS_KEPT = 8

Alarm = dict[str, str]  # its `kind` for programs, and its `text` for people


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
        return (math.inf if age_s is None else age_s) <= self.patience_s


def link_alarms(links: Iterable[Mapping[str, Any]]) -> list[Alarm]:
    """From the `status()` of each link. One that is still on its first try raises none."""
    return [
        {"kind": "link", "text": f"{each['name']} {each['link']}: {each['fault']}".lstrip()}
        for each in links
        if each["fault"]
    ]
