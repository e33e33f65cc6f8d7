"""Live stations' epochs, gathered until all have come or have had their time.

The network's time is the one that half of the stations have reached, so no single station can
hurry or hold it. From then an epoch waits for those that were punctual before. One that was not
costs nobody a wait, and is taken back as soon as it is in time again.
"""

import math
from collections import defaultdict, deque
from dataclasses import dataclass, field

from base_station.network.master import Grid
from dgps.gpstime import SECOND_NS
from dgps.observations import Observations
from dgps.timeline import JUMP_NS

MAX_QUEUED = 1000  # epochs of one station
MAX_TOGETHER = 10  # epochs that are handed over at once, when there is a backlog
SILENT_S = 2.0  # beyond one and a half of a station's usual gaps
LONGEST_GAP_S = 60.0
BACK_NS = 60 * SECOND_NS  # if most stations are this far behind, time has started over


@dataclass
class _Feed:
    queue: deque[tuple[int, Observations]] = field(default_factory=lambda: deque(maxlen=MAX_QUEUED))
    latest_ns: int = 0
    heard_s: float = -math.inf
    gap_s: float = 0.0
    punctual: bool = True
    delay_s: float = 0.0  # of its last epoch, behind the network; ∞ if beyond memory

    def is_silent(self, now_s: float) -> bool:
        return now_s - self.heard_s > SILENT_S + 1.5 * self.gap_s


class Gatherer:
    """`now_s` is any steady wall clock."""

    def __init__(self, count: int, grid: Grid, wait_s: float) -> None:
        self.closed_ns = 0  # the last epoch handed over; it is 0 again once time has gone back
        self._feeds = [_Feed() for _ in range(count)]
        self._grid, self._wait_s = grid, wait_s
        self._reached: deque[tuple[int, float]] = deque(maxlen=MAX_QUEUED)  # network time, and when

    def add(self, station: int, block: Observations, now_s: float) -> None:
        feed, block = self._feeds[station], self._grid.select(block)
        if not len(block):
            return
        if math.isfinite(feed.heard_s):
            feed.gap_s = min(max(now_s - feed.heard_s, feed.gap_s / 2), LONGEST_GAP_S)
        for epoch, time_ns in enumerate(self._grid.times_ns(block).tolist()):
            while feed.queue and feed.queue[-1][0] >= time_ns:  # its clock has gone back
                feed.queue.pop()
            if time_ns > self.closed_ns:
                feed.queue.append((time_ns, block[epoch : epoch + 1] if len(block) > 1 else block))
            feed.latest_ns = time_ns
        feed.heard_s, feed.delay_s = now_s, now_s - self._reached_s(feed.latest_ns, now_s)
        feed.punctual = feed.delay_s <= self._wait_s or bool(feed.queue)

    def take(self, now_s: float) -> dict[int, Observations]:
        """By station, the next epochs that need wait no longer. Ask again until there is none."""
        front_ns, taken = self._advance(now_s), defaultdict(list)
        for _ in range(MAX_TOGETHER):
            time_ns = min((feed.queue[0][0] for feed in self._feeds if feed.queue), default=None)
            if time_ns is None or time_ns > front_ns:
                break
            awaited = [each for each in self._feeds if each.punctual and each.latest_ns < time_ns]
            if awaited and now_s - self._reached_s(time_ns, now_s) < self._wait_s:
                break
            for feed in awaited:
                feed.punctual = False
            for station, feed in enumerate(self._feeds):
                if feed.queue and feed.queue[0][0] == time_ns:
                    taken[station].append(feed.queue.popleft()[1])
            self.closed_ns = time_ns
        return {station: Observations.concatenate(epochs) for station, epochs in taken.items()}

    def fault(self, station: int, now_s: float) -> tuple[str, str] | None:
        """A state and its explanation, if the station's timing keeps it out."""
        feed = self._feeds[station]
        ahead_s = (feed.latest_ns - self.closed_ns) / SECOND_NS
        if math.isinf(feed.heard_s):
            return "silent", "no epoch has come yet"
        if feed.is_silent(now_s) or not (feed.punctual or feed.delay_s > self._wait_s):
            return "silent", "its epochs have stopped"
        if not feed.punctual:
            lag = f"{feed.delay_s:.1f}" if math.isfinite(feed.delay_s) else f"{-ahead_s:.0f}"
            return "late", f"its epochs come {lag} s after the others; `wait` is {self._wait_s:g} s"
        if self.closed_ns and ahead_s > JUMP_NS / SECOND_NS:
            return "ahead", f"its time is {ahead_s:.0f} s ahead of the others; check its date"
        return None

    def age_s(self, station: int, now_s: float) -> float | None:
        heard_s = self._feeds[station].heard_s
        return now_s - heard_s if math.isfinite(heard_s) else None

    def _advance(self, now_s: float) -> int:
        """The network's time."""
        times_ns = sorted(feed.latest_ns for feed in self._feeds if not feed.is_silent(now_s))
        if times_ns:
            front_ns = times_ns[len(times_ns) // 2]
            if self.closed_ns and front_ns > self.closed_ns + JUMP_NS:  # a leap takes a majority
                front_ns = times_ns[(len(times_ns) - 1) // 2]
            if self._reached and front_ns < (self.closed_ns or self._reached[-1][0]) - BACK_NS:
                self.closed_ns = 0
                self._reached.clear()
            if not self._reached or front_ns > self._reached[-1][0]:
                self._reached.append((front_ns, now_s))
                for feed in self._feeds:
                    while feed.queue and feed.queue[0][0] < front_ns - 24 * JUMP_NS:
                        feed.queue.popleft()  # dated by a wrong guess of the week
        return self._reached[-1][0] if self._reached else 0

    def _reached_s(self, time_ns: int, now_s: float) -> float:
        """When the network came to this time; now, if it has not; −∞ if that is forgotten."""
        when_s = now_s
        for front_ns, front_s in reversed(self._reached):
            if front_ns < time_ns:
                return when_s
            when_s = front_s
        return when_s if time_ns >= self.closed_ns - BACK_NS else -math.inf
