"""Repeating ephemerides a few at a time, so that a narrow link never carries them in a burst."""

from collections import deque

from dgps.ephemeris import Ephemeris
from dgps.formats.rtcm3.clock import FRESH_NS
from dgps.gpstime import HOUR_NS, SECOND_NS
from dgps.signals import GPS, NAVIC, QZSS, SATELLITES_PER_SYSTEM

_MAX_ISSUES = 160  # of one satellite: a day of Galileo, should a file's be given all at once
_SENT_AHEAD_NS = {GPS: 2 * HOUR_NS, QZSS: HOUR_NS, NAVIC: HOUR_NS}  # broadcast so long before toe
_SLACK_NS = 960 * SECOND_NS


class Rotation:
    """The frames of one message number. Each satellite's current issue comes once a period."""

    def __init__(self, period_s: float) -> None:
        self._period_ns = period_s * SECOND_NS
        self._issues: dict[int, dict[Ephemeris, bytes]] = {}
        self._turns: deque[int] = deque()
        self._owed = 0.0

    def __contains__(self, ephemeris: Ephemeris) -> bool:
        return ephemeris in self._issues.get(ephemeris.satellite, ())

    def add(self, ephemeris: Ephemeris, frame: bytes) -> None:
        if ephemeris.satellite not in self._issues:
            self._turns.append(ephemeris.satellite)
        issues = self._issues.setdefault(ephemeris.satellite, {})
        issues[ephemeris] = frame
        if len(issues) > _MAX_ISSUES:
            del issues[next(iter(issues))]

    def due(self, time_ns: int, elapsed_ns: int) -> bytes:
        share = 1.0 if elapsed_ns >= self._period_ns else elapsed_ns / self._period_ns
        count, self._owed = divmod(self._owed + share * len(self._turns), 1)
        frames = []
        for _ in range(int(count)):
            frames.append(self._current(self._turns[0], time_ns))
            self._turns.rotate(-1)
        return b"".join(frames)

    def _current(self, satellite: int, time_ns: int) -> bytes:
        ahead_ns = _SENT_AHEAD_NS.get(satellite // SATELLITES_PER_SYSTEM, 0) + _SLACK_NS
        earliest_ns, current = time_ns - FRESH_NS, b""
        issues = self._issues[satellite]
        for ephemeris, frame in issues.items():
            if earliest_ns <= ephemeris.toe_ns <= time_ns + ahead_ns:
                earliest_ns, current = ephemeris.toe_ns, frame
        if current:  # else the time may be a wild tag, which must not cost every issue
            for stale in [each for each in issues if each.toe_ns < time_ns - FRESH_NS]:
                del issues[stale]
        return current
