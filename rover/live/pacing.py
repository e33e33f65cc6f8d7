"""How long a rover's epoch waits for the base's. The caller tells the wall time."""

from collections import deque

from dgps.corrections import RangeCorrections
from dgps.estimation.corrections.matched import SAME_EPOCH_NS
from dgps.events import Event
from dgps.formats.rtcm2.frames import Z_COUNT_NS
from dgps.gpstime import SECOND_NS

REPLAY_PATIENCE = 3  # nobody steers by a fast replay, and each moment lost there ages many epochs
_REPLAY_SPEED = 4
_STEPS_KEPT = 8


class Pacing:
    """An epoch waits only while a correction that it could use is due, and at most `wait_s`.

    Once that has been in vain, none waits until the link delivers in time again.
    """

    def __init__(self, wait_s: float) -> None:
        self._late = False
        self._wait_s = wait_s
        self._recent: deque[tuple[float, int, int]] = deque()  # arrival, first and last epoch
        self._expired_ns = 0  # the epochs up to here have had their time
        self._base_ns: int | None = None
        self._base_s = 0.0
        self._settled_ns = 0  # the epochs up to here come before the base's next one
        self._steps_ns: deque[int] = deque(maxlen=_STEPS_KEPT)

    def hear_own(self, first_ns: int, last_ns: int, now_s: float) -> None:
        if self._recent and first_ns <= self._recent[-1][2]:
            self._recent.clear()
            self._expired_ns = 0
        self._expire(now_s)
        self._recent.append((now_s, first_ns, last_ns))

    def hear_base(self, event: Event, times_ns: list[int], now_s: float) -> None:
        self._expire(now_s)
        for time_ns in times_ns[-_STEPS_KEPT:]:
            if self._base_ns is not None and time_ns > self._base_ns:
                self._steps_ns.append(time_ns - self._base_ns)
            self._base_ns = time_ns
        self._base_s = now_s
        # The least step that the base's time tags can make:
        grain_ns = Z_COUNT_NS if isinstance(event, RangeCorrections) else 2 * SAME_EPOCH_NS
        step_ns = max(min(self._steps_ns), grain_ns) if self._steps_ns else grain_ns
        self._settled_ns = times_ns[-1] + max(step_ns - 2 * SAME_EPOCH_NS, SAME_EPOCH_NS)
        if times_ns[-1] > self._expired_ns + SAME_EPOCH_NS:
            self._late = False

    def redate(self, shift_ns: int) -> None:
        self._recent = deque((at, a + shift_ns, b + shift_ns) for at, a, b in self._recent)
        self._expired_ns += shift_ns * bool(self._expired_ns)
        self._base_ns, self._settled_ns = None, 0

    def release_ns(self, now_s: float) -> int:
        """The time of the last epoch that should wait no longer."""
        self._expire(now_s)
        if self._late and self._recent:
            flowing = self._is_replay() and now_s - self._base_s < REPLAY_PATIENCE * self._wait_s
            if not flowing:
                return self._recent[-1][2]
        return max(self._settled_ns, self._expired_ns)

    def _is_replay(self) -> bool:
        span_ns = self._recent[-1][2] - self._recent[0][1]
        return span_ns > _REPLAY_SPEED * REPLAY_PATIENCE * self._wait_s * SECOND_NS

    def _expire(self, now_s: float) -> None:
        if not self._recent or now_s - self._recent[0][0] < self._wait_s:
            return
        limit_s = self._wait_s * (REPLAY_PATIENCE if self._is_replay() else 1)
        while self._recent and now_s - self._recent[0][0] >= limit_s:
            self._expired_ns = self._recent.popleft()[2]
            self._late |= self._expired_ns > self._settled_ns
