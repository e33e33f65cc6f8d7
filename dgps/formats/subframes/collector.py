"""Gathers subframes until they make an ephemeris, and passes on only what is news."""

from collections import deque
from collections.abc import Collection
from dataclasses import dataclass, field

from dgps.ephemeris import Ephemeris, GlonassEphemeris, Klobuchar, UtcOffset
from dgps.events import Event, Notice
from dgps.formats.subframes import beidou, galileo, glonass, gps
from dgps.gpstime import MOSCOW_AHEAD_OF_UTC_NS, SECOND_NS, leap_seconds
from dgps.signals import GPS, SATELLITES_PER_SYSTEM

STALE_NS = 300 * SECOND_NS  # issue numbers come round again, so parts must not lie about
REMEMBERED = 8  # issues of one satellite, and sets of ionosphere and UTC terms
_LEAST_RADIUS_M = 6.4e6


@dataclass
class _Parts:
    heard_ns: int | None
    bits: dict[int, int] = field(default_factory=dict)


class Collector:
    """Also keeps the receiver's calendar: `near_ns` is a hint until the data are `dated`."""

    def __init__(self, near_ns: int) -> None:
        self.near_ns = near_ns
        self.dated = False
        self.leap_s: int | None = None
        self._clocked = False  # by the receiver, which is better than by the satellites' messages
        self._parts: dict[tuple[int, str], _Parts] = {}
        self._issues: dict[tuple[int, str], dict[tuple[int, int], int]] = {}
        self._terms: deque[Klobuchar | UtcOffset] = deque(maxlen=REMEMBERED)

    def set_time(self, time_ns: int) -> None:
        self.near_ns, self.dated, self._clocked = time_ns, True, True

    def lnav(self, satellite: int, bits: int) -> list[Event]:
        number = gps.subframe_number(bits)
        if number == 4 and gps.page_id(bits) == gps.IONOSPHERE_AND_UTC_PAGE:
            # QZSS sends a Klobuchar model too, but one fitted to its own region.
            if satellite // SATELLITES_PER_SYSTEM == GPS:
                model, utc = gps.from_page_18(bits, self.near_ns)
                return self.terms(model, utc) if self.dated else self.terms(model)  # 8-bit weeks
        elif parts := self._gather(satellite, "LNAV", number, bits, (1, 2, 3)):
            return self._use(parts, gps.from_subframes(satellite, parts, self.near_ns))
        return []

    def inav(self, satellite: int, page: int) -> list[Event]:
        if (word := galileo.inav_word(page)) is None:
            return []
        number = word >> (galileo.INAV_WORD_BITS - 6)
        parts = self._gather(satellite, "INAV", number, word, (1, 2, 3, 4, 5))
        return self._use(parts, galileo.from_inav(satellite, parts)) if parts else []

    def fnav(self, satellite: int, page: int) -> list[Event]:
        if (word := galileo.fnav_word(page)) is None:
            return []
        number = word >> (galileo.FNAV_WORD_BITS - 6)
        parts = self._gather(satellite, "FNAV", number, word, (1, 2, 3, 4))
        return self._use(parts, galileo.from_fnav(satellite, parts)) if parts else []

    def beidou(self, satellite: int, subframe: int) -> list[Event]:
        bits = beidou.strip_parity(subframe)
        number = beidou.part_number(satellite, bits)
        parts = self._gather(satellite, "D", number, bits, beidou.parts_needed(satellite))
        return self._use(parts, beidou.from_parts(satellite, parts)) if parts else []

    def glonass(self, satellite: int, channel: int, bits: int, frame: int) -> list[Event]:
        """`frame` is anything that differs from one 30 s frame to the next."""
        number = glonass.string_number(bits)
        needed = (1, 2, 3, 4) if self.dated else (1, 2, 3, 4, 5)
        tagged = frame << glonass.STRING_BITS | bits
        strings = self._gather(satellite, "FDMA", number, tagged, needed)
        if not strings or number != needed[-1]:
            return []
        if any(strings[each] >> glonass.STRING_BITS != frame for each in needed):
            return []
        moscow_ns = self.near_ns + MOSCOW_AHEAD_OF_UTC_NS
        if not self.dated:
            moscow_ns = glonass.moscow_noon_ns(strings) or moscow_ns
        found = glonass.from_strings(satellite, channel, strings, moscow_ns, self.leap_s)
        return self._use(strings, found)

    def ephemeris(self, ephemeris: Ephemeris | None) -> list[Event]:
        """The ephemeris, if it is a new issue or its health has changed."""
        if ephemeris is None or not _is_an_orbit(ephemeris):
            return []
        message = "FDMA" if isinstance(ephemeris, GlonassEphemeris) else ephemeris.message
        if not self._clocked and ephemeris.transmit_ns is not None:
            self.near_ns, self.dated = ephemeris.transmit_ns, True
        issues = self._issues.setdefault((ephemeris.satellite, message), {})
        issue = ephemeris.iod, ephemeris.toe_ns
        if issues.get(issue) == ephemeris.health:
            return []
        issues[issue] = ephemeris.health
        if len(issues) > REMEMBERED:
            del issues[next(iter(issues))]
        return [ephemeris]

    def terms(self, *terms: Klobuchar | UtcOffset) -> list[Event]:
        """Satellites are uploaded in turn, so for hours old and new sets alternate."""
        events: list[Event] = []
        for term in terms:
            if term not in self._terms:
                self._terms.append(term)
                events.append(term)
                if isinstance(term, UtcOffset) and term.leap_s is not None:
                    events += self._adopt_leap(term.leap_s)
        return events

    def leap(self, leap_s: int) -> list[Event]:
        """The receiver's own statement of GPS time minus UTC."""
        return [] if leap_s == self.leap_s else self.terms(UtcOffset(leap_s=leap_s))

    def _adopt_leap(self, leap_s: int) -> list[Event]:
        known_s, self.leap_s = self.leap_s, leap_s
        table_s = leap_seconds(self.near_ns)
        if leap_s in (known_s, table_s) or not self.dated:
            return []
        text = f"the receiver gives {leap_s} leap seconds and the built-in table {table_s}"
        return [Notice(f"{text}; using the receiver's")]

    def _gather(
        self, satellite: int, message: str, number: int, bits: int, needed: Collection[int]
    ) -> dict[int, int] | None:
        """The parts so far, if none is missing."""
        if number not in needed:
            return None
        now_ns = self.near_ns if self.dated else None
        parts = self._parts.get((satellite, message))
        if parts is None or (now_ns and parts.heard_ns and abs(now_ns - parts.heard_ns) > STALE_NS):
            parts = self._parts[satellite, message] = _Parts(now_ns)
        parts.heard_ns = now_ns
        parts.bits[number] = bits
        return parts.bits if all(map(parts.bits.__contains__, needed)) else None

    def _use(self, parts: dict[int, int], ephemeris: Ephemeris | None) -> list[Event]:
        """Parts that do not fit together are kept, for the new issue's will replace the old."""
        if ephemeris is not None:
            parts.clear()
        return self.ephemeris(ephemeris)


def _is_an_orbit(ephemeris: Ephemeris) -> bool:
    """A satellite under test may send well-formed zeros."""
    if isinstance(ephemeris, GlonassEphemeris):
        radius_m = max(map(abs, ephemeris.position_m))
        return radius_m > _LEAST_RADIUS_M and ephemeris.channel in glonass.CHANNELS
    return ephemeris.sqrt_a_sqrt_m > _LEAST_RADIUS_M**0.5 and 0 <= ephemeris.eccentricity < 1
