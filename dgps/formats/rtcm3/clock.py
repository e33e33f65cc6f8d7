"""Where a stream is in time. Observations give the time of week, other messages the week."""

from collections.abc import Callable
from enum import IntEnum
from typing import NamedTuple

from dgps.gpstime import (
    HOUR_NS,
    MOSCOW_AHEAD_OF_UTC_NS,
    SECOND_NS,
    WEEK_NS,
    describe,
    latest_week,
    leap_seconds,
    resolve_ns,
)

FRESH_NS = 4 * HOUR_NS  # an ephemeris further than this from the stream's time says nothing of it
_WITNESSES_TO_REDATE = 3


class Evidence(IntEnum):
    HINT = 0
    WEEK_BORDER = 1  # the week may be that of transmission or of toe, and the two differ
    TEN_BITS = 2
    FULL = 3


class Claim(NamedTuple):
    """A message's word on the date."""

    witness: int  # tells sources apart, so that one stale satellite cannot redate the stream
    week: int
    time_of_week_ns: int
    ten_bits: bool = False
    exact: bool = False  # the week is surely that of this time, not of its transmission


class StreamClock:
    def __init__(self, near_ns: int, notify: Callable[[str], None]) -> None:
        self.near_ns = int(near_ns)
        self.running = False  # `near_ns` has followed the stream's own time tags
        self.knows_day = False  # GLONASS tags alone do not tell it
        self.evidence = Evidence.HINT
        self.stated_leap_s: int | None = None  # by message 1013
        self.tag_leap_s: int | None = None  # by GLONASS time tags beside other systems'
        self._notify = notify
        self._now_ns = self.near_ns
        self._dated_by: int | None = None  # this witness may change its word
        self._early: list[Claim] = []  # weeks heard before any time tag
        self._dissent: list[tuple[int, int]] = []  # the last claims against us: weeks off, witness

    def hint(self, near_ns: int) -> None:
        if abs(near_ns - self.near_ns) > WEEK_NS // 2:
            self._dated_by = None
        self.near_ns = int(near_ns)
        self._dissent.clear()

    @property
    def settled(self) -> bool:
        """A claim that agreed before would now change nothing."""
        return self.running and self.evidence >= Evidence.TEN_BITS and not self._dissent

    @property
    def now_ns(self) -> int | None:
        """The last time tag, in the week that is now believed."""
        return resolve_ns(self._now_ns, WEEK_NS, self.near_ns) if self.running else None

    def advance(self, time_of_week_ns: int) -> int:
        self.near_ns = self._now_ns = resolve_ns(time_of_week_ns, WEEK_NS, self.near_ns)
        if not self.running:
            for heard in self._early:
                self._weigh(heard)
            self.running = True
        return self.near_ns

    @property
    def leap_s(self) -> int:
        if self.stated_leap_s is not None:
            return self.stated_leap_s
        table_s = leap_seconds(self.near_ns)
        if self.tag_leap_s is None:
            return table_s
        # On a known date, fewer leap seconds than ours can only be the sender's stale table.
        return max(table_s, self.tag_leap_s) if self.evidence else self.tag_leap_s

    @property
    def moscow_ahead_ns(self) -> int:
        """What GLONASS time tags show, less GPS time."""
        leap_s = self.leap_s if self.tag_leap_s is None else self.tag_leap_s
        return MOSCOW_AHEAD_OF_UTC_NS - leap_s * SECOND_NS

    def tell_day(self, time_ns: int) -> None:
        """A full date, for a stream whose tags have not told the day of the week."""
        if not self.knows_day:
            self.near_ns = self._now_ns = time_ns
            self.knows_day = True

    def date(self, claim: Claim) -> int:
        """The instant that a claim means. It may move the stream's week."""
        if self.running:
            self._weigh(claim)
        else:
            self._early = [*self._early[-15:], claim]
        week, nearest_ns = (
            self._week(claim),
            resolve_ns(claim.time_of_week_ns, WEEK_NS, self.near_ns),
        )
        if week in self._fitting_weeks(claim, nearest_ns):
            return nearest_ns
        return week * WEEK_NS + claim.time_of_week_ns

    def _week(self, claim: Claim) -> int:
        return latest_week(claim.week, self.near_ns) if claim.ten_bits else claim.week

    def _fitting_weeks(self, claim: Claim, time_ns: int) -> range:
        """Senders label an ephemeris by the week of its toe, or that in which they heard it."""
        if claim.exact:
            return range(time_ns // WEEK_NS, time_ns // WEEK_NS + 1)
        heard_ns = min(self.near_ns, time_ns + FRESH_NS)
        return range((time_ns - FRESH_NS) // WEEK_NS, max(time_ns, heard_ns) // WEEK_NS + 1)

    def _weigh(self, claim: Claim) -> None:
        now_ns = resolve_ns(self._now_ns, WEEK_NS, self.near_ns)
        time_ns = resolve_ns(claim.time_of_week_ns, WEEK_NS, now_ns)
        if abs(time_ns - now_ns) > FRESH_NS:
            return
        week, fitting = self._week(claim), self._fitting_weeks(claim, time_ns)
        evidence = Evidence.TEN_BITS if claim.ten_bits else Evidence.FULL
        if len(fitting) > 1:
            evidence = Evidence.WEEK_BORDER
        if week not in fitting:
            # LNAV broadcasts the week of transmission, which is before toe.
            shift = week - (min(now_ns, time_ns) if claim.ten_bits else time_ns) // WEEK_NS
            self._dissent = [*self._dissent[1 - _WITNESSES_TO_REDATE :], (shift, claim.witness)]
            witnesses = {witness for each, witness in self._dissent if each == shift}
            outvoted = len(witnesses) >= _WITNESSES_TO_REDATE or claim.witness == self._dated_by
            if evidence <= self.evidence and not outvoted:
                return
            self.near_ns += shift * WEEK_NS
            self.evidence = Evidence.HINT
            if self.running:
                self._notify(
                    f"the stream's own messages put it at {describe(self.near_ns)},"
                    f" {shift:+d} week(s) from what was assumed; following the data"
                )
        if evidence > self.evidence:
            self.evidence, self._dated_by = evidence, claim.witness
        self._dissent.clear()
