"""When to give a silent link up, and when to try a failed one again.

Two aims pull against each other. A cut link must be back within 15 s of its return, so no wait
or attempt may last that long. But a caster that answers and refuses bans those who insist.
"""

import random
from collections import Counter, deque

from dgps.formats.ntrip.client import Cause

CONNECT_S = 4.0  # to resolve, connect, shake hands and be accepted
STALL_S = 5.0
PATIENT_S = 12.0  # the most that leaves time to reconnect within 15 s
LONGEST_START_S = 30.0
LONGEST_STALL_S = 80.0
STEADY_S = 5.0  # a connection that carried data for this long clears its link's record

BRIEF_OUTAGE_S = 120.0  # a restart or a tunnel; tries stay quick for this long
LONG_OUTAGE_S = 600.0

# The first and the longest wait.
RETRY_S = 0.5, 4.0
RETRY_UNKNOWN_MOUNTPOINT_S = 2.0, 60.0
RETRY_PASSWORD_S = 20.0, 300.0
RETRY_ABSENT_S = 10.0  # after a brief outage, while nobody answers
RETRY_REFUSED_S = 21.0, 120.0  # after a brief outage, while a caster answers and refuses
REFUSED_SHARE = 0.1  # within those bounds, the wait is this part of the time refused so far


class Backoff:
    """One link's record of failures, and the wait that it has earned."""

    def __init__(self) -> None:
        self._failures: Counter[Cause | None] = Counter()
        self._refused_s = 0.0  # only refusals count, so the first one after a long cut is cheap

    def delay_s(
        self, refusal: Cause | None, lasted_s: float, outage_s: float, *, has_worked: bool
    ) -> float:
        """From the start of the failed attempt to the next, less up to a quarter at random."""
        first_s, longest_s = RETRY_S
        if refusal is Cause.PASSWORD:
            first_s, longest_s = RETRY_PASSWORD_S
        elif refusal is Cause.MOUNTPOINT and not has_worked:  # one that has worked will be back
            first_s, longest_s = RETRY_UNKNOWN_MOUNTPOINT_S
        elif refusal is None and outage_s > BRIEF_OUTAGE_S:
            longest_s = RETRY_ABSENT_S
        delay_s = min(first_s * 2.0 ** min(self._failures[refusal], 16), longest_s)
        self._failures[refusal] += 1
        if refusal and self._refused_s + delay_s > BRIEF_OUTAGE_S:
            least_s, most_s = RETRY_REFUSED_S
            delay_s = max(delay_s, least_s, min(REFUSED_SHARE * self._refused_s, most_s))
        delay_s *= random.uniform(0.75, 1)
        self._refused_s += max(delay_s, lasted_s) if refusal else 0.0
        return delay_s


class StartLimit:
    """How long to wait for a first answer, or for the first data.

    Silence may be a cut, which wants short tries, or a slow name server or mountpoint, which
    wants a long one. So after two misses they take turns. What a success needed is remembered.
    """

    def __init__(self, least_s: float) -> None:
        self.seconds = self._usual_s = self._least_s = least_s
        self._misses = 0

    def met(self, took_s: float) -> None:
        ample_s = min(1.5 * took_s, max(PATIENT_S, took_s + 1))
        self.seconds = self._usual_s = min(max(self._least_s, ample_s), LONGEST_START_S)
        self._misses = 0

    def missed(self, *, hurried: bool) -> None:
        """`hurried`: the link worked lately, and nothing may put off its return."""
        self._misses += 1
        if self._misses % 8 == 0 and not hurried:
            self.seconds = LONGEST_START_S
        else:
            self.seconds = self._usual_s if self._misses % 2 else max(self._usual_s, PATIENT_S)


class Patience:
    """How long a stream may be silent, learnt from its own rhythm.

    A stream of 1 Hz is given up after five seconds. One that falls silent before it has shown
    a rhythm may only be slow, so it gets twice as long next time. But once it has shown a quick
    rhythm, its silences are outages and teach nothing, until they have gone on for two minutes.
    """

    _BEATS = 3

    def __init__(self) -> None:
        self._start = StartLimit(STALL_S)
        self._rhythm_s = STALL_S
        self._beats_s: deque[float] = deque(maxlen=self._BEATS)  # each beat's longest gap
        self._opened_s = self._beat_began_s = self._gap_s = 0.0
        self._last_s: float | None = None
        self._quick_until_s = -float("inf")

    @property
    def limit_s(self) -> float:
        """A stream starts with its first beat: a caster may greet at once, and then take long."""
        return self._rhythm_s if self._beats_s else max(self._rhythm_s, self._start.seconds)

    def connected(self, now_s: float) -> None:
        self._beats_s.clear()
        self._opened_s, self._last_s, self._gap_s = now_s, None, 0.0

    def heard(self, now_s: float) -> None:
        if self._last_s is None:
            self._last_s = self._beat_began_s = now_s
        self._gap_s, self._last_s = max(self._gap_s, now_s - self._last_s), now_s
        if now_s - self._beat_began_s < 0.9:  # the pieces of one epoch make no rhythm
            return
        if not self._beats_s:
            took_s = max(self._beat_began_s - self._opened_s, self._gap_s)
            self._start.met(min(took_s, PATIENT_S - 1))  # any longer was an outage, or its rhythm
        self._beats_s.append(self._gap_s)
        self._beat_began_s, self._gap_s = now_s, 0.0
        known, needed_s = len(self._beats_s) == self._BEATS, 2 * max(self._beats_s) + 1
        if known and needed_s <= STALL_S:
            self._quick_until_s = now_s + BRIEF_OUTAGE_S
        if now_s < self._quick_until_s:
            self._rhythm_s = STALL_S
        else:
            floor_s = STALL_S if known else self._rhythm_s
            self._rhythm_s = min(max(floor_s, needed_s), LONGEST_STALL_S)

    def stalled(self, now_s: float, *, known_alive: bool, hurried: bool) -> None:
        """A link that gave no sign of life earns no slower rhythm, however often it is tried."""
        if not self._beats_s:
            self._start.missed(hurried=hurried)
        alive = known_alive or self._last_s is not None
        if alive and now_s >= self._quick_until_s and len(self._beats_s) < self._BEATS:
            self._rhythm_s = min(2 * self._rhythm_s, LONGEST_STALL_S)
