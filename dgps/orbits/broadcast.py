"""The ephemerides heard so far, and the one rule that chooses among them.

Of a satellite's issues that are valid at the time and have the IOD asked for, if any, take the
one with the nearest toe; but pass over an issue first heard under 90 s ago, a retired one, a
Galileo issue before its toe, and F/NAV, while there is another. If that issue is unhealthy, so is
the satellite.
"""

from itertools import compress
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dgps.arrays import Floats, Ints, everywhere
from dgps.bands import BAND_COUNT
from dgps.ephemeris import Ephemeris, GlonassEphemeris, KeplerEphemeris
from dgps.gpstime import BEIDOU_BEHIND_GPS_NS, HOUR_NS, SECOND_NS, WEEK_NS
from dgps.orbits import glonass, kepler
from dgps.orbits.leg import NODES, Leg
from dgps.orbits.states import ANY_IOD, SatelliteStates
from dgps.repeats import MAX_ELEMENTS, remembered
from dgps.signals import (
    BEIDOU,
    GALILEO,
    GLONASS,
    GPS,
    QZSS,
    SATELLITES_PER_SYSTEM,
    UNKNOWN_CHANNEL,
    is_beidou_geostationary,
)

HANDOVER_S = 90  # three frames: by then every rover that sees the satellite has the new issue


class _System(NamedTuple):
    valid_s: float  # either side of toe
    fresh_s: float  # beyond this the orbit's fit starts to run off
    sigma_m: float  # typical range error of orbit, clock and group delay


_SYSTEMS = {
    GPS: _System(7300, 7200, 0.7),
    GLONASS: _System(glonass.SPAN_S, 1200, 2.5),
    GALILEO: _System(10_800, 7200, 0.4),
    BEIDOU: _System(7300, 4500, 1.0),
    QZSS: _System(7300, 3600, 0.8),
}
_NEIGHBOURS = np.arange(-6, 4)  # the issues, in order of toe, that can compete at one time
_PASSED_OVER_S = 1e5
_LEG_BITS = 35  # of nanoseconds: 34 s
_KEY_S = 1 << 33  # satellite·_KEY_S + second orders the table


_Key = tuple[object, ...]  # names an issue, and is far quicker to hash than all of its terms


class _Entry(NamedTuple):
    """An issue as numbers, worked out once."""

    order: tuple[int, int, int]
    whole: Ints
    facts: Floats
    orbit: Floats


class BroadcastOrbits:
    def __init__(self) -> None:
        self._issues: dict[_Key, Ephemeris] = {}
        self._entries: dict[_Key, _Entry] = {}
        self._retired: set[_Key] = set()
        self._table: _Table | None = None
        self._asked_ns, self._often = 0, False

    def __len__(self) -> int:
        return len(self._issues)

    @property
    def ephemerides(self) -> list[Ephemeris]:
        return list(self._issues.values())

    def add(self, e: Ephemeris) -> None:
        if (key := _key(e)) not in self._issues and _is_an_orbit(e):
            self._issues[key] = e
            self._table = None

    def retire(self, e: Ephemeris) -> None:
        """It has gone off the air. Whoever names its IOD still gets it."""
        self._retired.add(_key(e))
        self._table = None

    def forget_before(self, time_ns: int) -> None:
        """Drop what has expired, so that a service's memory stays flat."""
        oldest_ns = time_ns - 4 * HOUR_NS
        for key in [key for key, e in self._issues.items() if e.toe_ns < oldest_ns]:
            del self._issues[key]
            self._entries.pop(key, None)
            self._table = None
        self._retired = {key for key in self._retired if key in self._issues}

    def states(self, satellite: Ints, time_ns: Ints, iod: Ints | None = None) -> SatelliteStates:
        """All arguments are (n,)."""
        if not self._issues:
            return SatelliteStates.unknown(len(satellite))
        table, legs = self._current_table(), time_ns >> _LEG_BITS
        one_epoch = 0 < len(legs) <= MAX_ELEMENTS and everywhere(legs == legs[0])
        if one_epoch and self._comes_often(int(time_ns[0])):
            leg = self._leg(satellite, iod, int(legs[0]))
            if leg.steady:
                return leg.states((time_ns & (1 << _LEG_BITS) - 1) / (1 << _LEG_BITS))
        return table.evaluate(table.choose(satellite, time_ns, iod), time_ns)

    def choose(self, satellite: Ints, time_ns: Ints, iod: Ints | None = None) -> Ints:
        """The rule above, as handles that hold until the next `add`; −1 where nothing serves."""
        if not self._issues:
            return np.full(len(satellite), -1)
        return self._current_table().choose(satellite, time_ns, iod)

    def _comes_often(self, time_ns: int) -> bool:
        """A leg pays only if several epochs draw on it."""
        if (step_ns := abs(time_ns - self._asked_ns)) > SECOND_NS // 2:
            self._asked_ns, self._often = time_ns, step_ns < 8 * SECOND_NS
        return self._often

    def _current_table(self) -> "_Table":
        if self._table is None:
            new = [e for key, e in self._issues.items() if key not in self._entries]
            vectors = [e for e in new if isinstance(e, GlonassEphemeris)]
            orbits = dict(zip(vectors, glonass.elements(vectors), strict=True)) if vectors else {}
            for e in new:
                orbit = orbits[e] if isinstance(e, GlonassEphemeris) else kepler.elements(e)
                self._entries[_key(e)] = _entry(e, orbit)
            self._table = _Table(self._entries, self._retired)
            self._leg = remembered(self._table.leg)
        return self._table


class _Table:
    """Every issue's facts as columns, in order of satellite and toe."""

    def __init__(self, by_key: dict[_Key, _Entry], retired: set[_Key]) -> None:
        keys, entries = zip(*sorted(by_key.items(), key=lambda item: item[1].order), strict=True)
        whole = np.array([entry.whole for entry in entries])
        self.satellite, self.toe_ns, self.iod, self.glonass_channel = whole.T.copy()
        self.key = self.satellite * _KEY_S + self.toe_ns // SECOND_NS
        self.toe_s = self.toe_ns / SECOND_NS
        self.geostationary = is_beidou_geostationary(self.satellite)

        facts = np.array([entry.facts for entry in entries]).T.copy()
        self.valid_s, self.fresh_s, self.sigma_m, self.settled_s, self.handicap_s = facts[:5]
        self.healthy, self.group_delay_s = facts[5] > 0, facts[6:].T
        if retired:
            self.settled_s[[key in retired for key in keys]] = np.inf

        is_glonass = self.glonass_channel != UNKNOWN_CHANNEL
        self.row = np.where(is_glonass, np.cumsum(is_glonass), np.cumsum(~is_glonass)) - 1
        orbits = [entry.orbit for entry in entries]
        self.glonass = np.array([*compress(orbits, is_glonass.tolist())])
        self.kepler = np.array([*compress(orbits, (~is_glonass).tolist())]).T.copy()

    def choose(self, satellite: Ints, time_ns: Ints, iod: Ints | None) -> Ints:
        at = np.searchsorted(self.key, satellite * _KEY_S + time_ns // SECOND_NS)
        rival = np.minimum(np.maximum(at[:, None] + _NEIGHBOURS, 0), len(self.key) - 1)
        now_s = (time_ns / SECOND_NS)[:, None]
        cost_s = np.abs(now_s - self.toe_s[rival])
        valid = (self.satellite[rival] == satellite[:, None]) & (cost_s <= self.valid_s[rival])
        if iod is not None:
            # Messages carry only the low eight bits of Galileo's IODnav.
            valid &= (iod == ANY_IOD)[:, None] | ((self.iod[rival] - iod[:, None]) & 0xFF == 0)
        cost_s += self.handicap_s[rival] + _PASSED_OVER_S * (now_s < self.settled_s[rival])
        best = np.arange(len(at)), np.argmin(np.where(valid, cost_s, np.inf), axis=1)
        return np.where(valid[best] & self.healthy[rival[best]], rival[best], -1)

    def evaluate(self, handle: Ints, time_ns: Ints) -> SatelliteStates:
        states = SatelliteStates.unknown(len(handle))
        found = np.flatnonzero(handle >= 0)
        if not len(found):
            return states
        issue = handle[found]
        since_toe_s = (time_ns[found] - self.toe_ns[issue]) / SECOND_NS
        is_glonass = self.glonass_channel[issue] != UNKNOWN_CHANNEL
        for part in (is_glonass, ~is_glonass):
            if not part.any():
                continue
            row, at = self.row[issue[part]], found[part]
            if part is is_glonass:
                result = glonass.evaluate(self.glonass[row], since_toe_s[part])
            else:
                geostationary = self.geostationary[issue[part]]
                result = kepler.evaluate(self.kepler[:, row], since_toe_s[part], geostationary)
            states.position_m[at], states.velocity_m_per_s[at] = result[:2]
            states.clock_s[at], states.drift_s_per_s[at] = result[2:]
        overdue = np.maximum(np.abs(since_toe_s) / self.fresh_s[issue] - 1, 0)
        states.sigma_m[found] = self.sigma_m[issue] + 30 * overdue**2
        states.group_delay_s[found] = self.group_delay_s[issue]
        states.iod[found] = self.iod[issue]
        states.glonass_channel[found] = self.glonass_channel[issue]
        return states

    def leg(self, satellite: Ints, iod: Ints | None, leg: int) -> Leg:
        nodes_ns = (leg << _LEG_BITS) + (NODES * (1 << _LEG_BITS)).astype(int)
        time_ns, each = np.tile(nodes_ns, len(satellite)), len(NODES)
        iod = None if iod is None else iod.repeat(each)
        handle = self.choose(satellite.repeat(each), time_ns, iod)
        steady = (handle.reshape(-1, each) == handle[::each, None]).all()
        return Leg.through(self.evaluate(handle, time_ns), steady=bool(steady))


def _key(e: Ephemeris) -> _Key:
    return e.satellite, getattr(e, "message", ""), e.toe_ns, e.iod, e.health


def _entry(e: Ephemeris, orbit: ArrayLike) -> _Entry:
    # Of equal issues the choice takes the first: let that be the one heard last.
    order = e.satellite, e.toe_ns, -(e.transmit_ns or 0)
    whole = e.satellite, e.toe_ns, _iod(e), _channel(e)
    return _Entry(order, np.array(whole), np.array(_facts(e)), np.array(orbit))


def _facts(e: Ephemeris) -> tuple[float, ...]:
    system = e.satellite // SATELLITES_PER_SYSTEM
    valid_s, fresh_s, sigma_m = _SYSTEMS[system]
    healthy = _is_healthy(e)
    settled_s = e.transmit_ns / SECOND_NS + HANDOVER_S * healthy if e.transmit_ns else 0.0
    handicap_s = 0.0
    if isinstance(e, KeplerEphemeris):
        sigma_m *= max(1, e.accuracy_m / 4)  # a URA of up to 4 m is an ordinary day
        if is_beidou_geostationary(e.satellite):
            sigma_m *= 2.5  # ground stations see these hardly move
        if system == GALILEO:
            settled_s = max(settled_s, e.toe_ns / SECOND_NS)
            handicap_s = 3600.0 * (e.message == "FNAV")
    delays_s = (*_group_delays_s(e), *[np.nan] * BAND_COUNT)[:BAND_COUNT]
    return valid_s, fresh_s, sigma_m, settled_s, handicap_s, healthy, *delays_s


def _group_delays_s(e: Ephemeris) -> tuple[float, ...]:
    """In the order of `bands.PRIORITIES`, for as many bands as this message tells."""
    if isinstance(e, GlonassEphemeris):
        return (0.0,)
    if e.message == "LNAV":  # IS-GPS-200, 20.3.3.3.3.2
        return e.tgd_s, (77 / 60) ** 2 * e.tgd_s
    if e.message in ("D1", "D2"):  # BDS-SIS-ICD-B1I, 5.2.4.10: the clock is that of B3I
        second_generation = e.satellite % SATELLITES_PER_SYSTEM <= 18
        return e.tgd_s, 0.0, e.tgd2_s if second_generation else np.nan
    # Galileo OS SIS ICD, 5.1.5: the clock is that of E1 with E5a (F/NAV) or with E5b (I/NAV).
    e5a_after_e1_s = ((154 / 115) ** 2 - 1) * e.tgd_s
    if e.message == "FNAV":
        return e.tgd_s, e.tgd_s + e5a_after_e1_s
    return e.tgd2_s, e.tgd2_s + e5a_after_e1_s, (154 / 118) ** 2 * e.tgd2_s


def _is_healthy(e: Ephemeris) -> bool:
    if isinstance(e, GlonassEphemeris):
        return e.health == 0
    if e.satellite // SATELLITES_PER_SYSTEM == QZSS:
        return e.health & 0b101110 == 0  # one of L1 C/A and L1 C/B is always flagged absent
    return e.health == 0 and e.accuracy_m >= 0


def _is_an_orbit(e: Ephemeris) -> bool:
    """Archives hold zeroed and garbled records."""
    if e.satellite // SATELLITES_PER_SYSTEM not in _SYSTEMS:
        return False
    if isinstance(e, GlonassEphemeris):
        return bool(2e7 < np.linalg.norm(e.position_m) < 3e7) and -7 <= e.channel <= 13
    return 4000 < e.sqrt_a_sqrt_m < 7000 and 0 <= e.eccentricity < 0.3


def _iod(e: Ephemeris) -> int:
    if e.satellite // SATELLITES_PER_SYSTEM == BEIDOU:  # its AODE is an age; this is IGS SSR's name
        return (e.toe_ns - BEIDOU_BEHIND_GPS_NS) % WEEK_NS // (720 * SECOND_NS) % 240
    return e.iod


def _channel(e: Ephemeris) -> int:
    return e.channel if isinstance(e, GlonassEphemeris) else UNKNOWN_CHANNEL
