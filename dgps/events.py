"""The values that every reader and decoder yields, whatever the format."""

from dataclasses import dataclass

from dgps.corrections import RangeCorrections, StateSpace
from dgps.ephemeris import Ephemeris, Klobuchar, UtcOffset
from dgps.observations import Observations, Station


@dataclass(frozen=True, slots=True)
class Text:
    """A station's message to its users. It comes from outside: escape it before showing it."""

    text: str


@dataclass(frozen=True, slots=True)
class Notice:
    """Something that a decoder wants its user to know. Said once; the caller logs it."""

    text: str


@dataclass(frozen=True, slots=True)
class TimeMark:
    """The instant of an outside event, such as a camera's shutter, as the receiver timed it."""

    time_ns: int


Event = (
    Observations
    | Ephemeris
    | Klobuchar
    | UtcOffset
    | Station
    | RangeCorrections
    | StateSpace
    | TimeMark
    | Text
    | Notice
)
