"""The ephemerides of a base that runs for years: which to send, and when to forget them."""

from bisect import bisect_right
from collections import defaultdict

from dgps.ephemeris import Ephemeris
from dgps.gpstime import HOUR_NS, SECOND_NS
from dgps.navigation import Navigation
from dgps.observations import Observations
from dgps.orbits.broadcast import HANDOVER_S
from dgps.signals import GPS, SATELLITES_PER_SYSTEM

REVIEW_NS = 30 * SECOND_NS
CURRENT_NS = 3 * HOUR_NS  # either side of toe; no system's issue serves for longer
ON_AIR_NS = 2 * HOUR_NS  # a GPS issue is broadcast from this long before its toe
UPLOAD_NS = 60 * SECOND_NS  # a new upload's toe lies some seconds before that of the issue it ends
TRUSTED_NS = 600 * SECOND_NS  # a receiver's time must run on for this long before we act on it


class Sky:
    """What `navigation` holds at first came from files, and is released as it becomes current."""

    def __init__(self, navigation: Navigation) -> None:
        self.navigation = navigation
        self._filed: dict[int, dict[str, list[Ephemeris]]] = defaultdict(lambda: defaultdict(list))
        for each in sorted(navigation.broadcast.ephemerides, key=lambda each: each.toe_ns):
            self._filed[each.satellite][getattr(each, "message", "")].append(each)
        self._steady_since_ns = self._reviewed_ns = self._last_ns = 0
        self._reviewed: set[int] = set()
        self._heard: dict[int, dict[Ephemeris, int]] = defaultdict(dict)  # GPS: when, in order

    def hear(self, event: object) -> None:
        """From the receiver."""
        self.navigation.add(event)
        if isinstance(event, Ephemeris) and event.satellite // SATELLITES_PER_SYSTEM == GPS:
            self._heard[event.satellite].setdefault(event, self._last_ns)

    def advance(self, block: Observations) -> list[Ephemeris]:
        """The filed issues that these epochs need. The same one may come again."""
        now_ns = int(block.time_ns[-1])
        if not 0 <= int(block.time_ns[0]) - self._last_ns < TRUSTED_NS:
            self._steady_since_ns = now_ns
        self._last_ns = now_ns
        if not 0 <= now_ns - self._reviewed_ns < REVIEW_NS:
            self._reviewed_ns, self._reviewed = now_ns, set()
            if now_ns - self._steady_since_ns > TRUSTED_NS:
                self.navigation.broadcast.forget_before(now_ns)
            self._retire(now_ns)
        satellites = (self._filed.keys() & set(block.satellite.tolist())) - self._reviewed
        self._reviewed |= satellites
        current = [
            each
            for satellite in sorted(satellites)
            for issues in self._filed[satellite].values()
            for each in _current(issues, now_ns + REVIEW_NS)
        ]
        for each in current:  # forgotten, perhaps, before the receiver's time went back
            self.navigation.add(each)
        return current

    def _retire(self, now_ns: int) -> None:
        """Give up the GPS issues that have gone off the air, although their toe is still nearest.

        RTCM 2.3 carries no orbits, and a rover that is switched on now hears only the new issue.
        """
        retired = set()
        for heard in self._heard.values():
            issues = list(heard)
            for index, new in enumerate(issues):
                settled = now_ns - heard[new] >= HANDOVER_S * SECOND_NS
                if settled and abs(new.toe_ns - now_ns) <= ON_AIR_NS:
                    retired |= {e for e in issues[:index] if e.toe_ns <= new.toe_ns + UPLOAD_NS}
        for each in retired:
            self.navigation.broadcast.retire(each)
            del self._heard[each.satellite][each]


def _current(issues: list[Ephemeris], time_ns: int) -> list[Ephemeris]:
    """The last issue whose toe has passed, and the next one once it is nearer."""
    at = bisect_right(issues, time_ns, key=lambda each: each.toe_ns)
    near = [e for e in issues[max(at - 1, 0) : at + 1] if abs(e.toe_ns - time_ns) < CURRENT_NS]
    if len(near) == 2 and time_ns - near[0].toe_ns < near[1].toe_ns - time_ns:
        return near[:1]
    return near
