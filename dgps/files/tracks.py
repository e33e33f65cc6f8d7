"""Track files: written whole or live, in the format that the extension names, and read back."""

import fcntl
import logging
import os
import stat
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from dgps.errors import ConfigError
from dgps.files.output import atomic_output
from dgps.formats.tracks.encoder import TrackEncoder
from dgps.geoid import find_geoid
from dgps.georeference import Georeference
from dgps.solutions import Solutions
from dgps.text_files import read_text

if TYPE_CHECKING:
    from dgps.formats.tracks.reading import Track

MAX_TRACK_BYTES = 256 << 20
# The module in dgps.formats.tracks, and its class. Only the one that is asked for is imported.
ENCODERS = {
    ".csv": ("csv", "CsvEncoder"),
    ".pos": ("pos", "PosEncoder"),
    ".nmea": ("nmea", "NmeaEncoder"),
    ".gpx": ("gpx", "GpxEncoder"),
    ".kml": ("kml", "KmlEncoder"),
    ".geojson": ("geojson", "GeoJsonEncoder"),
    ".json": ("geojson", "GeoJsonEncoder"),
}

_END_BYTES = 64 << 10  # as much of each end of an earlier track as is looked at

log = logging.getLogger(__name__)


def read_track(path: Path, near_ns: int | None = None) -> "Track":
    """By content. `near_ns` dates an NMEA log that has GGA alone."""
    from dgps.formats.tracks.reading import parse_track

    return parse_track(read_text(path, MAX_TRACK_BYTES), str(path), near_ns)


def encoder_for(
    path: Path,
    geoid: Path | None = None,
    reference: Georeference | None = None,
    *,
    sources: bool = False,
) -> TrackEncoder:
    suffix = path.suffix.lower()
    if suffix and suffix not in ENCODERS:
        log.warning("%s: writing CSV; the known extensions are %s", path, ", ".join(ENCODERS))
    module, name = ENCODERS.get(suffix, ENCODERS[".csv"])
    kind: type[TrackEncoder] = getattr(import_module(f"dgps.formats.tracks.{module}"), name)
    return kind(find_geoid(geoid) if kind.needs_geoid else None, reference, sources=sources)


@contextmanager
def write_track(
    path: Path,
    inputs: Iterable[Path | None] = (),
    geoid: Path | None = None,
    reference: Georeference | None = None,
) -> Iterator[Callable[[Solutions], object]]:
    """Yield a function that takes each block. The file appears only if all goes well."""
    encoder = encoder_for(path, geoid, reference)
    with atomic_output(path, inputs) as file:
        file.write(encoder.header)
        yield lambda solutions: file.write(encoder.encode(solutions))
        file.write(encoder.footer)


class LiveTrack:
    """A track that is complete on disk after every `write`, and that a restart continues.

    A full disk costs the rows that did not fit, with a warning; it never stops the rover.
    """

    def __init__(
        self,
        path: Path,
        geoid: Path | None = None,
        reference: Georeference | None = None,
        *,
        sources: bool = False,
    ) -> None:
        self.path = path
        self.encoder = encoder_for(path, geoid, reference, sources=sources)
        self.lost_epochs = 0
        self._failing = False
        self._header_bytes = len(self.encoder.header)
        self._descriptor = _open(path)
        self._end: int | None = None  # where the next row goes; None in a pipe or on a terminal
        try:
            if str(path) != "-" and stat.S_ISREG(os.fstat(self._descriptor).st_mode):
                self._continue_file()
            else:
                self._put(self.encoder.header)
        except BaseException:
            os.close(self._descriptor)
            raise

    def write(self, solutions: Solutions) -> None:
        try:
            self._put(self.encoder.encode(solutions))
            self._failing = False
        except OSError as error:
            if self._end is None:
                raise ConfigError(f"{self.path}: cannot write: {error.strerror}") from None
            if not self._failing:
                log.warning("%s: %s; rows are lost until that is mended", self.path, error.strerror)
            self._failing = True
            self.lost_epochs += len(solutions)
            with suppress(OSError):
                self._seal(self._end)

    def close(self) -> None:
        with suppress(OSError):
            if self._end is None:
                self._put(self.encoder.footer)
            os.fsync(self._descriptor)
        os.close(self._descriptor)

    def _put(self, rows: bytes) -> None:
        data = rows
        if self._end is not None:  # rows and footer in one write, over the old footer
            os.lseek(self._descriptor, self._end, os.SEEK_SET)
            data += self.encoder.footer
        while data:
            data = data[os.write(self._descriptor, data) :]
        if self._end is not None:
            self._end += len(rows)

    def _seal(self, end: int) -> None:
        """End the track after the row that stops at `end`."""
        self._end = end
        self.encoder.follow(rows=end > self._header_bytes)
        os.ftruncate(self._descriptor, end)
        self._put(b"")

    def _continue_file(self) -> None:
        try:
            fcntl.flock(self._descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise ConfigError(
                f"{self.path}: another rover writes there; choose another name"
            ) from None
        header, start = self.encoder.header, os.pread(self._descriptor, _END_BYTES, 0)
        if header.startswith(start):  # new, or torn within its header
            self._end = 0
            self._put(header)
        elif self.encoder.recognises(start):
            lines = start.splitlines(keepends=True)[: header.count(b"\n")]
            self._header_bytes = sum(map(len, lines))
            self._seal(self._mend())
            log.info("%s: adding to the earlier track", self.path)
        else:
            raise ConfigError(
                f"{self.path}: exists, and is not a {self.encoder.name} track as dgps writes them; "
                "move it away or choose another name"
            )

    def _mend(self) -> int:
        """Where the whole rows end. Only a footer and one torn line may lie beyond that."""
        size = os.fstat(self._descriptor).st_size
        begin = max(size - _END_BYTES, self._header_bytes)
        # A power cut can leave zeros where the last blocks should be.
        tail = os.pread(self._descriptor, _END_BYTES, begin).rstrip(b"\0\r\n ")
        tail = tail.removesuffix(self.encoder.footer.strip()).rstrip(b"\r\n")
        for _ in range(2):
            last = tail.rfind(b"\n") + 1
            if not tail and begin == self._header_bytes:
                return begin
            if self.encoder.is_row(tail[last:]):
                end = begin + len(tail)
                return end + os.pwrite(self._descriptor, self.encoder.line_end, end)
            log.warning("%s: its last line is torn", self.path)
            tail = tail[:last].rstrip(b"\r\n")
        raise ConfigError(f"{self.path}: its end is damaged; move it away or choose another name")


def _open(path: Path) -> int:
    if str(path) == "-":
        return os.dup(sys.stdout.fileno())
    access = os.O_WRONLY if path.exists() and not path.is_file() else os.O_RDWR
    try:
        return os.open(path, access | os.O_CREAT | os.O_NOCTTY, 0o666)
    except OSError as error:
        raise ConfigError(f"{path}: cannot write there: {error.strerror}") from None
