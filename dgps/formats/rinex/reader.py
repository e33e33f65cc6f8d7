"""A RINEX text of any version and kind as events; files joined by `cat` follow each other."""

from collections import Counter
from collections.abc import Iterable, Iterator

from dgps.errors import FormatError
from dgps.events import Event, Notice
from dgps.formats.lines import Lines, as_utf8, with_gaps_marked
from dgps.formats.rinex.header import FIRST_LINE, Header
from dgps.formats.rinex.navigation import NAVIGATION_KINDS, NavigationReader
from dgps.formats.rinex.observations import ObservationReader
from dgps.signals import SYSTEMS

MAX_LINE_BYTES = 1 << 20  # room for stray binary data, which has few line ends
_OTHER_KINDS = {"M": "weather data", "C": "precise clocks; give it with --sp3"}


def is_rinex(head: bytes) -> bool:
    """Whether a file that begins like this is RINEX. A few stray lines may come first."""
    return FIRST_LINE.search(b"".join(as_utf8([head[:2048]]))) is not None


def _header_without_nuls(chunks: Iterator[bytes]) -> Iterator[bytes]:
    """Converters copy a receiver's names into the header with the NULs that end them."""
    header, end, rest = next(chunks).partition(b"END OF HEADER")
    yield (header.replace(b"\0", b" ") if end else header) + end + rest
    yield from chunks


class RinexReader:
    """Keeps the counts over all the texts that it reads."""

    def __init__(self, systems: str = SYSTEMS) -> None:
        self.version: float | None = None
        self.event_records = 0
        self.ephemeris_records = Counter[str]()
        self._systems = systems
        self._body: ObservationReader | NavigationReader | None = None

    @property
    def epoch_lines(self) -> list[int]:
        """The line number of each epoch of the latest block."""
        return self._body.epoch_lines if isinstance(self._body, ObservationReader) else []

    def read(self, chunks: Iterable[bytes], name: str) -> Iterator[Event]:
        """Any split of the same text gives the same epochs. `name` is for messages."""
        lines = Lines(with_gaps_marked(_header_without_nuls(as_utf8(chunks))), name, MAX_LINE_BYTES)
        while True:
            header, notices = Header.read(lines)
            body = self._body = self._reader_of(lines, header)
            self.version = header.version
            yield from notices
            yield from header.broadcast_terms()
            try:
                yield from body
            except FormatError as error:
                raise FormatError(f"{error} ({body.progress()})") from None
            if isinstance(body, ObservationReader):
                self.event_records += body.events
            if lines.peek() is None:
                break
        if lines.nul_line:
            yield Notice(
                f"line {lines.nul_line}: only NUL bytes from here on, as a broken download "
                f"leaves; {body.progress()}"
            )
        elif lines.unterminated:
            yield Notice(f"the last line has no end, so the file may be cut off; {body.progress()}")

    def _reader_of(self, lines: Lines, header: Header) -> ObservationReader | NavigationReader:
        if not 1 <= header.version < 5:
            raise FormatError(f"{lines.name}: RINEX {header.version:g}; versions 2 to 4 are read")
        if header.kind == "O":
            return ObservationReader(lines, header, self._systems)
        if header.kind in NAVIGATION_KINDS:
            return NavigationReader(lines, header, self._systems, self.ephemeris_records)
        holds = _OTHER_KINDS.get(header.kind, "neither observations nor ephemerides")
        raise FormatError(f"{lines.name}: this RINEX file holds {holds}")
