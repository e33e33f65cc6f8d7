"""The ephemerides heard so far, and the one rule that chooses among them.

Of a satellite's issues that are valid at the time and have the IOD asked for, if any, take the
one with the nearest toe; but pass over an issue first heard under 90 s ago, a retired one, a
Galileo issue before its toe, and F/NAV, while there is another. If that issue is unhealthy, so is
the satellite.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import cython
import numpy as np
from cython.cimports.libc.math import fabs

from dgps.arrays import Floats, Ints, check_shapes, filled
from dgps.bands import BAND_COUNT
from dgps.ephemeris import Ephemeris, GlonassEphemeris, KeplerEphemeris
from dgps.gpstime import BEIDOU_BEHIND_GPS_NS, HOUR_NS, SECOND_NS, WEEK_NS
from dgps.orbits.glonass import SPAN_S
from dgps.orbits.states import ANY_IOD, SatelliteStates
from dgps.signals import (
    BEIDOU,
    GALILEO,
    GLONASS,
    GPS,
    QZSS,
    SATELLITE_COUNT,
    SATELLITES_PER_SYSTEM,
    UNKNOWN_CHANNEL,
)

if not cython.compiled:
    from dgps.compiled import (
        ConstFloats1,
        ConstInts1,
        ConstInts2,
        Floats2,
        Floats3,
        Floats4,
        Ints3,
        Vector,
    )
    from dgps.orbits.glonass import GlonassOrbit
    from dgps.orbits.kepler import KeplerOrbit

HANDOVER_S = 90  # three frames: by then every rover that sees the satellite has the new issue


class _System(NamedTuple):
    valid_s: float  # either side of toe
    fresh_s: float  # beyond this the orbit's fit starts to run off
    sigma_m: float  # typical range error of orbit, clock and group delay


_SYSTEMS = {
    GPS: _System(7300, 7200, 0.7),
    GLONASS: _System(SPAN_S, 1200, 2.5),
    GALILEO: _System(10_800, 7200, 0.4),
    BEIDOU: _System(7300, 4500, 1.0),
    QZSS: _System(7300, 3600, 0.8),
}
_MEANT_URA_M = 32.0  # from here on it is no cautious bound: selective availability had it
_PASSED_OVER_S = cython.declare(cython.double, 1e5)
_ANY_IOD = cython.declare(cython.int, ANY_IOD)
_UNKNOWN_CHANNEL = cython.declare(cython.int, UNKNOWN_CHANNEL)
_NEVER_NS = 2**63 - 1


@cython.final
@cython.cclass
class _Issue:
    """An ephemeris, and what the choice needs to know of it."""

    ephemeris: Ephemeris
    toe_ns: cython.longlong
    heard_ns: cython.longlong
    settled_ns: cython.longlong  # until then it is passed over
    valid_s: float
    fresh_s: float
    handicap_s: float
    sigma_m: float
    healthy: cython.bint
    iod: cython.longlong
    channel: cython.int
    # Made at the first use: most of a day's file is never used.
    ready: cython.bint
    is_glonass: cython.bint
    kepler: KeplerOrbit
    glonass: GlonassOrbit
    group_delay_s: Vector

    def __init__(self, e: Ephemeris) -> None:
        system = e.satellite // SATELLITES_PER_SYSTEM
        self.ephemeris, self.toe_ns, self.iod = e, e.toe_ns, _iod(e)
        self.valid_s, self.fresh_s, self.sigma_m = _SYSTEMS[system]
        self.healthy, self.ready, self.handicap_s = _is_healthy(e), False, 0.0
        self.heard_ns = self.settled_ns = e.transmit_ns or 0
        if self.healthy:
            self.settled_ns += HANDOVER_S * SECOND_NS
        self.channel = e.channel if isinstance(e, GlonassEphemeris) else UNKNOWN_CHANNEL
        if isinstance(e, KeplerEphemeris):
            self.sigma_m *= max(1, e.accuracy_m / 4)  # a URA of up to 4 m is an ordinary day
            if e.accuracy_m >= _MEANT_URA_M:
                self.sigma_m = e.accuracy_m
            if e.is_beidou_geostationary:
                self.sigma_m *= 2.5  # ground stations see these hardly move
            if system == GALILEO:
                self.settled_ns = max(self.settled_ns, self.toe_ns)
                self.handicap_s = 3600.0 if e.message == "FNAV" else 0.0

    @cython.cfunc
    def evaluate(self, since_toe_s: float, state: Vector) -> None:
        if not self.ready:
            self._prepare()
        if self.is_glonass:
            self.glonass.evaluate(since_toe_s, state)
        else:
            self.kepler.evaluate(since_toe_s, state)

    @cython.cfunc
    def _prepare(self) -> None:
        e = self.ephemeris
        if isinstance(e, GlonassEphemeris):
            self.glonass, self.is_glonass = GlonassOrbit(e), True
        else:
            self.kepler, self.is_glonass = KeplerOrbit(e), False
        delays_s = list(_group_delays_s(e)) + [np.nan] * BAND_COUNT
        self.group_delay_s, self.ready = np.array(delays_s[:BAND_COUNT], float), True


class BroadcastOrbits:
    def __init__(self) -> None:
        self._issues: dict[tuple[object, ...], _Issue] = {}
        self._retired: set[tuple[object, ...]] = set()
        # Each satellite's in order of toe; of equal ones, that heard last comes first.
        self._by_satellite: list[list[_Issue]] = [[] for _ in range(SATELLITE_COUNT)]

    def __len__(self) -> int:
        return len(self._issues)

    def __reduce__(self) -> tuple[object, ...]:
        """Compiled issues can be neither pickled nor copied, so they are made anew."""
        return BroadcastOrbits, (), (self.ephemerides, self._retired)

    def __setstate__(self, state: tuple[list[Ephemeris], set[tuple[object, ...]]]) -> None:
        self._retired = set(state[1])
        for each in state[0]:
            self.add(each)

    @property
    def ephemerides(self) -> list[Ephemeris]:
        return [cython.cast(_Issue, issue).ephemeris for issue in self._issues.values()]

    def add(self, e: Ephemeris) -> None:
        key = _key(e)
        if key in self._issues or not _is_an_orbit(e):
            return
        issue = _Issue(e)
        if key in self._retired:
            issue.settled_ns = _NEVER_NS
        self._issues[key] = issue
        issues = self._by_satellite[e.satellite]
        place = _first_from(issues, issue.toe_ns)
        while place < len(issues):
            other: _Issue = issues[place]
            if other.toe_ns > issue.toe_ns or other.heard_ns < issue.heard_ns:
                break
            place += 1
        issues.insert(place, issue)

    def retire(self, e: Ephemeris) -> None:
        """It has gone off the air. Whoever names its IOD still gets it."""
        key = _key(e)
        self._retired.add(key)
        if key in self._issues:
            issue: _Issue = self._issues[key]
            issue.settled_ns = _NEVER_NS

    def forget_before(self, time_ns: cython.longlong) -> None:
        """Drop what has expired, so that a service's memory stays flat."""
        oldest_ns: cython.longlong = time_ns - 4 * HOUR_NS
        issue: _Issue
        for key, issue in list(self._issues.items()):
            if issue.toe_ns < oldest_ns:
                del self._issues[key]
                self._by_satellite[issue.ephemeris.satellite].remove(issue)
        self._retired.intersection_update(self._issues)

    def states(self, satellite: Ints, time_ns: Ints, iod: Ints | None = None) -> SatelliteStates:
        """All arguments are (n,), or all are (epochs, satellites)."""
        if iod is None:
            iod = filled(np.shape(satellite), ANY_IOD)
        satellite, time_ns = np.asarray(satellite, np.int64), np.asarray(time_ns, np.int64)
        iod = np.asarray(iod, np.int64)
        if satellite.ndim == 1:
            return self.states(satellite[None], time_ns[None], iod[None]).reshape(len(satellite))
        return _evaluate(self._by_satellite, satellite, time_ns, iod)

    def choose(self, satellite: Ints, time_ns: Ints, iod: Ints | None = None) -> Ints:
        """The IOD of the issue that the rule above gives; −1 where nothing serves."""
        return self.states(satellite, time_ns, iod).iod


def fly(
    orbits: Sequence[KeplerOrbit | GlonassOrbit], which: ConstInts1, since_toe_s: ConstFloats1
) -> tuple[Floats, Floats, Floats, Floats]:
    """Position (n, 3), velocity (n, 3), clock and drift of given orbits, however old."""
    states = np.empty((len(which), 8))
    out: Floats2 = states
    state: Vector = np.zeros(8)
    for n in range(len(which)):
        orbit = orbits[which[n]]
        if isinstance(orbit, KeplerOrbit):
            cython.cast(KeplerOrbit, orbit).evaluate(since_toe_s[n], state)
        else:
            cython.cast(GlonassOrbit, orbit).evaluate(since_toe_s[n], state)
        for k in range(8):
            out[n, k] = state[k]
    return states[:, :3], states[:, 3:6], states[:, 6], states[:, 7]


@cython.cfunc
def _evaluate(
    by_satellite: list[list[_Issue]], satellite: ConstInts2, time_ns: ConstInts2, iod: ConstInts2
) -> SatelliteStates:
    for axis in range(2):
        check_shapes(satellite.shape[axis] == time_ns.shape[axis] == iod.shape[axis])
    shape: tuple[int, ...] = satellite.shape[0], satellite.shape[1]
    vectors, scalars = filled((2, *shape, 3), math.nan), filled((3, *shape), math.nan)
    delays_s, numbers = filled((*shape, BAND_COUNT), math.nan), np.empty((2, *shape), np.int64)
    motion: Floats4 = vectors  # position and velocity
    timing: Floats3 = scalars  # clock, drift and sigma
    group_delay_s: Floats3 = delays_s
    names: Ints3 = numbers  # IOD and GLONASS channel
    state: Vector = np.empty(8)
    for e in range(satellite.shape[0]):
        for s in range(satellite.shape[1]):
            names[0, e, s], names[1, e, s] = _ANY_IOD, _UNKNOWN_CHANNEL
            if not 0 <= satellite[e, s] < len(by_satellite):
                continue
            issue = _choose(by_satellite[satellite[e, s]], time_ns[e, s], iod[e, s])
            if issue is None:
                continue
            since_toe_s = (time_ns[e, s] - issue.toe_ns) / 1e9
            issue.evaluate(since_toe_s, state)
            for axis in range(3):
                motion[0, e, s, axis], motion[1, e, s, axis] = state[axis], state[3 + axis]
            overdue = max(fabs(since_toe_s) / issue.fresh_s - 1, 0.0)
            timing[0, e, s], timing[1, e, s] = state[6], state[7]
            timing[2, e, s] = issue.sigma_m + 30 * overdue * overdue
            for band in range(len(issue.group_delay_s)):
                group_delay_s[e, s, band] = issue.group_delay_s[band]
            names[0, e, s], names[1, e, s] = issue.iod, issue.channel
    return SatelliteStates(
        position_m=vectors[0],
        velocity_m_per_s=vectors[1],
        clock_s=scalars[0],
        drift_s_per_s=scalars[1],
        group_delay_s=delays_s,
        sigma_m=scalars[2],
        iod=numbers[0],
        glonass_channel=numbers[1],
    )


@cython.cfunc
def _choose(issues: list[_Issue], time_ns: cython.longlong, iod: cython.longlong) -> _Issue | None:
    """The rule at the top of this file, for one satellite. A negative IOD asks for any."""
    if len(issues) == 0:
        return None
    best: _Issue = issues[0]
    least_s = -1.0
    valid_ns = cython.cast(cython.longlong, best.valid_s * 1e9)
    for place in range(_first_from(issues, time_ns - valid_ns), len(issues)):
        issue: _Issue = issues[place]
        if issue.toe_ns > time_ns + valid_ns:
            break
        # Messages carry only the low eight bits of Galileo's IODnav.
        if iod >= 0 and (issue.iod - iod) & 0xFF:
            continue
        cost_s = fabs((time_ns - issue.toe_ns) * 1e-9) + issue.handicap_s
        if time_ns < issue.settled_ns:
            cost_s += _PASSED_OVER_S
        if least_s < 0 or cost_s < least_s:
            best, least_s = issue, cost_s
    return best if least_s >= 0 and best.healthy else None


@cython.cfunc
def _first_from(issues: list[_Issue], toe_ns: cython.longlong) -> cython.int:
    """The place of the first issue with this toe or a later one, by bisection."""
    low: cython.int = 0
    high: cython.int = len(issues)
    while low < high:
        middle = (low + high) // 2
        issue: _Issue = issues[middle]
        if issue.toe_ns < toe_ns:
            low = middle + 1
        else:
            high = middle
    return low


def _key(e: Ephemeris) -> tuple[object, ...]:
    """Names an issue, and is far quicker to hash than all of its terms."""
    return e.satellite, getattr(e, "message", ""), e.toe_ns, e.iod, e.health


def _group_delays_s(e: Ephemeris) -> tuple[float, ...]:
    """In the order of `bands.PRIORITIES`, for as many bands as this message tells."""
    if isinstance(e, GlonassEphemeris):
        return (0.0,)
    if e.message == "LNAV":  # IS-GPS-200, 20.3.3.3.3.2
        return e.tgd_s, (1575.42 / 1227.6) ** 2 * e.tgd_s
    if e.message in ("D1", "D2"):  # BDS-SIS-ICD-B1I, 5.2.4.10: the clock is that of B3I
        # TGD2 is that of B2I, which only BDS-2 sends. BDS-3, whatever its PRN, fills the field
        # with a copy of TGD1 or with zero.
        return e.tgd_s, 0.0, np.nan if e.tgd2_s in (e.tgd_s, 0.0) else e.tgd2_s
    # Galileo OS SIS ICD, 5.1.5: the clock is that of E1 with E5a (F/NAV) or with E5b (I/NAV).
    e5a_after_e1_s = ((1575.42 / 1176.45) ** 2 - 1) * e.tgd_s
    if e.message == "FNAV":
        return e.tgd_s, e.tgd_s + e5a_after_e1_s
    return e.tgd2_s, e.tgd2_s + e5a_after_e1_s, (1575.42 / 1207.14) ** 2 * e.tgd2_s


def _is_healthy(e: Ephemeris) -> cython.bint:
    if isinstance(e, GlonassEphemeris):
        return e.health == 0
    if e.satellite // SATELLITES_PER_SYSTEM == QZSS:
        return e.health & 0b101110 == 0  # one of L1 C/A and L1 C/B is always flagged absent
    return e.health == 0 and e.accuracy_m >= 0


def _is_an_orbit(e: Ephemeris) -> cython.bint:
    """Archives hold zeroed and garbled records."""
    if e.satellite // SATELLITES_PER_SYSTEM not in _SYSTEMS:
        return False
    if isinstance(e, GlonassEphemeris):
        return 2e7 < math.hypot(*e.position_m) < 3e7 and -7 <= e.channel <= 13
    return 4000 < e.sqrt_a_sqrt_m < 7000 and 0 <= e.eccentricity < 0.3


def _iod(e: Ephemeris) -> cython.longlong:
    if e.satellite // SATELLITES_PER_SYSTEM == BEIDOU:  # its AODE is an age; this is IGS SSR's name
        return (e.toe_ns - BEIDOU_BEHIND_GPS_NS) % WEEK_NS // (720 * SECOND_NS) % 240
    return e.iod
