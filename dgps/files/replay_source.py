"""Recordings as the bytes that a live receiver would have sent, each with its GNSS time."""

import logging
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

from dgps.ephemeris import Ephemeris
from dgps.errors import ConfigError, FormatError
from dgps.files.compression import sources
from dgps.files.preview import Preview, pieces, preview_stream, times_ns
from dgps.files.recording import Recording
from dgps.formats.rinex.reader import is_rinex
from dgps.formats.stream import StreamDecoder
from dgps.gpstime import describe
from dgps.observations import Observations, Station
from dgps.window import MAX_TAG_OFFSET_NS, Window

MAX_BURST_BYTES = 1 << 20  # of a stretch that holds no epoch

_BEFORE_FRAME = re.compile(rb"(?=\xd3[\x00-\x03]|\xb5\x62|\$[@GP])")
_RTCM2_WORD_BYTES = 5

Burst = tuple[int, bytes]

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Playback:
    path: Path
    format: str
    start_ns: int
    bursts: Iterator[Burst]


def open_playbacks(
    paths: Sequence[Path], nav: Sequence[Path], near_ns: int, window: Window | None = None
) -> list[Playback]:
    """A log that holds no date takes that of the one that knows best."""
    previews = [_preview(path, near_ns) for path in paths]
    best = max(previews, key=lambda preview: (preview.dated, preview.format != "rtcm2"))
    playbacks = []
    for path, preview in zip(paths, previews, strict=True):
        if not preview.dated and preview is not best:
            preview = _preview(path, best.start_ns or near_ns)
        format, start_ns = preview.format, preview.start_ns
        assert format and start_ns
        if format == "rinex" and not nav:
            log.warning("%s: playing without ephemerides; give them with --nav", path)
        if format == "rinex" or (window and window.interval_ns):  # thinning needs new messages
            bursts = _encoded(Recording(path, start_ns, window=window), nav, start_ns)
        else:
            bursts = _raw(path, format, start_ns)
            bursts = _within(window, bursts) if window else bursts
        if window:
            if not (first := next(bursts, None)):
                raise ConfigError(
                    f"{path}: has no epoch {window}; it starts at {describe(start_ns)} GPS time, "
                    "so change --start, --end or --interval"
                )
            start_ns, bursts = first[0], chain([first], bursts)
        playbacks.append(Playback(path, format, start_ns, bursts))
    return playbacks


def _within(window: Window, bursts: Iterator[Burst]) -> Iterator[Burst]:
    for time_ns, data in bursts:
        if window.end_ns and time_ns + MAX_TAG_OFFSET_NS >= window.end_ns:
            return
        if window.spans(time_ns + MAX_TAG_OFFSET_NS):
            yield time_ns, data


def _chunks(path: Path) -> Iterator[bytes]:
    return chain.from_iterable(source.chunks() for source in sources(path))


def _preview(path: Path, near_ns: int) -> Preview:
    if any(is_rinex(next(source.chunks(quiet=True))) for source in sources(path)):
        spans_ns = filter(None, map(times_ns, Recording([path])))
        preview = Preview("rinex", next(spans_ns, (None,))[0], dated=True)
    else:
        preview = preview_stream(_chunks(path), near_ns)
    if not preview.start_ns:
        raise FormatError(
            f"{path}: holds no observations or corrections to play; expected RINEX observations "
            "(ephemerides go with --nav) or a log of RTCM, UBX or SBF"
        )
    return preview


def _raw(path: Path, format: str, start_ns: int) -> Iterator[Burst]:
    """Every byte, cut just after the frame that completes each epoch."""
    decoder, held, time_ns = StreamDecoder(start_ns), bytearray(), start_ns
    for piece in _frames(_chunks(path), format):
        held += piece
        spans_ns = list(filter(None, map(times_ns, decoder.feed(piece))))
        if spans_ns:
            time_ns = spans_ns[-1][1]
        if spans_ns or len(held) > MAX_BURST_BYTES:
            yield time_ns, bytes(held)
            held.clear()
    yield time_ns, bytes(held)


def _frames(chunks: Iterable[bytes], format: str) -> Iterator[bytes]:
    """Pieces that end wherever a frame may. Too many cuts do no harm."""
    if format == "rtcm2":
        return pieces(chunks, _RTCM2_WORD_BYTES)
    return chain.from_iterable(map(_BEFORE_FRAME.split, chunks))


def _encoded(recording: Recording, nav: Sequence[Path], start_ns: int) -> Iterator[Burst]:
    from dgps.files.rtcm3_output import broadcast_plan  # raw logs start sooner without these
    from dgps.formats.rtcm3 import Rtcm3Stream

    stream = Rtcm3Stream(Station())
    sky = Recording(nav, start_ns) if nav else ()
    due = broadcast_plan((event for event in sky if isinstance(event, Ephemeris)), start_ns)

    def bursts() -> Iterator[Burst]:
        held = b""
        for event in recording:
            if not isinstance(event, Observations):
                held += stream.encode(event)
                continue
            for epoch, time_ns in enumerate(event.time_ns.tolist()):
                while due and due[-1][0] <= time_ns:
                    held += stream.encode(due.pop()[1])
                yield time_ns, held + stream.encode(event[epoch : epoch + 1])
                held = b""

    return bursts()
