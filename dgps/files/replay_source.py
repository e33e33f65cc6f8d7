"""Recordings as the bytes that a live receiver would have sent, each with its GNSS time."""

import logging
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

from dgps.ephemeris import Ephemeris
from dgps.errors import FormatError
from dgps.files.compression import sources
from dgps.files.preview import Preview, pieces, preview_stream, times_ns
from dgps.files.recording import Recording
from dgps.formats.rinex.reader import is_rinex
from dgps.formats.stream import StreamDecoder
from dgps.observations import Observations, Station

MAX_BURST_BYTES = 1 << 20  # of a stretch that holds no epoch

_BEFORE_FRAME = re.compile(rb"(?=\xd3[\x00-\x03]|\xb5\x62|\$[@GP])")
_RTCM2_WORD_BYTES = 5

Burst = tuple[int, bytes]

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Reel:
    path: Path
    format: str
    start_ns: int
    bursts: Iterator[Burst]


def open_reels(paths: Sequence[Path], nav: Sequence[Path], near_ns: int) -> list[Reel]:
    """A log that holds no date takes that of the one that knows best."""
    previews = [_preview(path, near_ns) for path in paths]
    best = max(previews, key=lambda preview: (preview.dated, preview.format != "rtcm2"))
    reels = []
    for path, preview in zip(paths, previews, strict=True):
        if not preview.dated and preview is not best:
            preview = _preview(path, best.start_ns or near_ns)
        assert preview.format and preview.start_ns
        if preview.format == "rinex":
            bursts = _encoded(path, nav, preview.start_ns)
        else:
            bursts = _raw(path, preview.format, preview.start_ns)
        reels.append(Reel(path, preview.format, preview.start_ns, bursts))
    return reels


def _chunks(path: Path) -> Iterator[bytes]:
    return chain.from_iterable(source.chunks() for source in sources(path))


def _preview(path: Path, near_ns: int) -> Preview:
    if is_rinex(next(_chunks(path))):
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


def _encoded(path: Path, nav: Sequence[Path], start_ns: int) -> Iterator[Burst]:
    from dgps.files.rtcm3_output import broadcast_plan  # raw logs start sooner without these
    from dgps.formats.rtcm3 import Rtcm3Stream

    stream = Rtcm3Stream(Station())
    if not nav:
        log.warning("%s: playing without ephemerides; give them with --nav", path)
    sky = Recording(nav, start_ns) if nav else ()
    due = broadcast_plan((event for event in sky if isinstance(event, Ephemeris)), start_ns)

    def bursts() -> Iterator[Burst]:
        held = b""
        for event in Recording([path]):
            if not isinstance(event, Observations):
                held += stream.encode(event)
                continue
            for epoch, time_ns in enumerate(event.time_ns.tolist()):
                while due and due[-1][0] <= time_ns:
                    held += stream.encode(due.pop()[1])
                yield time_ns, held + stream.encode(event[epoch : epoch + 1])
                held = b""

    return bursts()
