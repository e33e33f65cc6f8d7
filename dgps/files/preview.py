"""A first look into a file: what it is, when it starts, and whether it tells its own date."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from dgps.corrections import RangeCorrections, StateSpace
from dgps.events import Event
from dgps.gpstime import HOUR_NS, WEEK_NS
from dgps.observations import Observations

PIECE_BYTES = 1 << 15
RECOGNISE_WITHIN_BYTES = 1 << 20
DATE_WITHIN_BYTES = 32 << 20
_WEEK_BORDER_NS = 4 * HOUR_NS  # this near, an ephemeris may carry the number of either week
_RTCM3_DATING = {1013, 1019, 1029, 1041, 1042, 1044, 1045, 1046}


class Preview(NamedTuple):
    format: str | None
    start_ns: int | None = None  # of the first epoch or correction
    dated: bool = False


def times_ns(event: Event) -> tuple[int, int] | None:
    """The first and last instant of an event that has a place in the run of time."""
    if isinstance(event, Observations) and len(event):
        return int(event.time_ns[0]), int(event.time_ns[-1])
    if isinstance(event, RangeCorrections | StateSpace):
        return event.time_ns, event.time_ns
    return None


def pieces(chunks: Iterable[bytes], size_bytes: int) -> Iterator[bytes]:
    for chunk in chunks:
        for at in range(0, len(chunk), size_bytes):
            yield chunk[at : at + size_bytes]


def preview_stream(chunks: Iterable[bytes], near_ns: int) -> Preview:
    """Decode until the data has told its date, so that the epochs before that get it too."""
    from dgps.formats.rtcm3.frames import FrameSplitter, message_number
    from dgps.formats.stream import StreamDecoder

    decoder, splitter = StreamDecoder(near_ns), FrameSplitter()
    span = _Span()
    read_bytes = 0
    for piece in pieces(chunks, PIECE_BYTES):
        read_bytes += len(piece)
        if read_bytes > (DATE_WITHIN_BYTES if span.first_ns else RECOGNISE_WITHIN_BYTES):
            break
        if decoder.format == "rtcm3" and span.first_ns:  # framing is far quicker than decoding
            frames = splitter.feed(piece)
            if _RTCM3_DATING.isdisjoint(map(message_number, frames)):
                continue
            piece = b"".join(frames)
        span.follow(decoder.feed(piece), decoder.format)
        if span.first_ns and (decoder.surely_dated or (decoder.dated and span.is_settled)):
            break
    else:
        span.follow(decoder.finish(), decoder.format)
    if decoder.dated and span.first_ns:
        span.move_to(decoder.near_ns, decoder.format)
    return Preview(decoder.format, span.first_ns or None, decoder.dated)


class _Span:
    """The time that a stream has covered. A leap of whole periods is its date being put right."""

    def __init__(self) -> None:
        self.first_ns = self._last_ns = 0

    @property
    def is_settled(self) -> bool:
        return _WEEK_BORDER_NS < self._last_ns % WEEK_NS < WEEK_NS - _WEEK_BORDER_NS

    def follow(self, events: list[Event], format: str | None) -> None:
        for first_ns, last_ns in filter(None, map(times_ns, events)):
            if not self.first_ns:
                self.first_ns = self._last_ns = first_ns
            self.move_to(last_ns, format)

    def move_to(self, time_ns: int, format: str | None) -> None:
        period_ns = HOUR_NS if format == "rtcm2" else WEEK_NS
        self.first_ns += round((time_ns - self._last_ns) / period_ns) * period_ns
        self._last_ns = time_ns
