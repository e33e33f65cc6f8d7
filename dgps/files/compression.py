"""A file's content in chunks, whatever mix of gzip, bzip2, Unix compress and zip wraps it."""

import logging
import os
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import IO, Any

from dgps.errors import FormatError

CHUNK_BYTES = 1 << 20
HEAD_BYTES = 1 << 16  # the first chunk is small: it is often all that the caller wants
# Real data shrinks at most about 30-fold, Compact RINEX and bzip2 together.
MAX_EXPANSION, FREE_EXPANSION_BYTES = 200, 16 << 20
MAX_LAYERS = 4
MAX_ZIP_MEMBERS = 2000
MAX_FOLDER_FILES = 5000

_ZIP = b"PK\x03\x04"
_UNREAD = {b"\xfd7zXZ\0": "xz", b"\x28\xb5\x2f\xfd": "zstd", b"7z\xbc\xaf": "7z", b"Rar!": "rar"}

log = logging.getLogger(__name__)


@dataclass
class Source:
    """One file, or one member of a zip archive."""

    path: Path
    member: str | None = None
    size_bytes: int = 0  # as stored
    read_bytes: int = 0
    in_folder: bool = False  # found there, and not named by the user

    @property
    def name(self) -> str:
        return f"{self.path}/{self.member}" if self.member else str(self.path)

    def chunks(self, *, quiet: bool = False) -> Iterator[bytes]:
        """The content from its start. The first chunk holds HEAD_BYTES, or all there is."""
        self.read_bytes = 0
        chunks = self._stored()
        for _ in range(MAX_LAYERS + 1):
            head, chunks = _head(chunks)
            expand = self._expander(head)
            if expand is None:
                yield head
                yield from _gathered(chunks)
                return
            chunks = self._until_cut(self._bounded(expand(chain([head], chunks))), quiet)
        raise FormatError(f"{self.name}: compressed more than {MAX_LAYERS} times over")

    def _stored(self) -> Iterator[bytes]:
        with self.path.open("rb") as file:
            if self.member is None:
                while chunk := file.read(CHUNK_BYTES if self.read_bytes else HEAD_BYTES):
                    self.read_bytes += len(chunk)
                    yield chunk
                return
            with _archive(file, self.name) as archive, archive.open(self.member) as member:
                start = file.tell()
                for chunk in self._bounded(_pieces(member)):
                    self.read_bytes = file.tell() - start
                    yield chunk

    def _expander(self, head: bytes) -> Callable[[Iterator[bytes]], Iterator[bytes]] | None:
        if head.startswith(b"\x1f\x8b\x08"):
            return partial(self._inflated, "gzip", partial(zlib.decompressobj, 31))
        if head.startswith(b"BZh") and head[3:4].isdigit():
            from bz2 import BZ2Decompressor

            return partial(self._inflated, "bzip2", BZ2Decompressor)
        if head.startswith(b"\x1f\x9d"):
            return self._uncompressed
        if head.startswith(_ZIP):
            return self._unzipped
        for magic, kind in _UNREAD.items():
            if head.startswith(magic):
                raise FormatError(f"{self.name}: compressed with {kind}; unpack it first")
        return None

    def _inflated(
        self, kind: str, start: Callable[[], Any], chunks: Iterator[bytes]
    ) -> Iterator[bytes]:
        """Never more than a chunk at a time. Streams joined by `cat` follow each other."""
        stream = start()
        for data in chunks:
            full = False
            while data or full:
                if stream.eof:
                    if not (data := data.lstrip(b"\0")):  # padding
                        break
                    stream = start()
                try:
                    piece = stream.decompress(data, CHUNK_BYTES)
                except (zlib.error, OSError):
                    raise self._damaged(kind) from None
                yield piece
                full = len(piece) == CHUNK_BYTES and not stream.eof
                data = stream.unused_data if stream.eof else getattr(stream, "unconsumed_tail", b"")
        if not stream.eof:
            raise EOFError(kind)

    def _uncompressed(self, chunks: Iterator[bytes]) -> Iterator[bytes]:
        # The library pushes its output, so that goes through a temporary file.
        import ncompress

        with _spooled(chunks) as packed, _spooled(iter(())) as unpacked:
            check = self._check_expansion

            class Bounded:
                def write(self, data: bytes) -> int:
                    check(unpacked.tell())
                    return unpacked.write(data)

            try:
                ncompress.decompress(packed, Bounded())
            except ValueError:
                raise self._damaged("Unix compress") from None
            unpacked.seek(0)
            yield from _pieces(unpacked)

    def _unzipped(self, chunks: Iterator[bytes]) -> Iterator[bytes]:
        """An archive inside another layer, or from a pipe: its members follow each other."""
        with _spooled(chunks) as file, _archive(file, self.name) as archive:
            for info in _members(archive, self.name):
                with archive.open(info) as member:
                    yield from _pieces(member)

    def _bounded(self, chunks: Iterator[bytes]) -> Iterator[bytes]:
        total_bytes = 0
        for chunk in chunks:
            total_bytes += len(chunk)
            self._check_expansion(total_bytes)
            yield chunk

    def _check_expansion(self, total_bytes: int) -> None:
        if total_bytes > FREE_EXPANSION_BYTES + MAX_EXPANSION * self.read_bytes:
            raise FormatError(
                f"{self.name}: expands more than {MAX_EXPANSION}-fold, which no GNSS data does; "
                "refused as a decompression bomb"
            )

    def _until_cut(self, chunks: Iterator[bytes], quiet: bool) -> Iterator[bytes]:
        try:
            yield from chunks
        except EOFError as kind:
            if not quiet:
                log.warning("%s: the %s data is cut off; reading what is there", self.name, kind)

    def _damaged(self, kind: str) -> FormatError:
        return FormatError(f"{self.name}: the {kind} data is damaged; fetch the file again")


def sources(path: Path) -> list[Source]:
    """The file itself, each member of a zip archive, or all that a folder holds."""
    try:
        if not path.is_dir():
            return _file_sources(path)
        found = [source for file in _files_under(path) for source in _file_sources(file)]
    except OSError as error:
        raise FormatError(f"{error.filename or path}: {error.strerror}") from None
    return [replace(source, in_folder=True) for source in found]


def _files_under(folder: Path) -> list[Path]:
    """In order of name, with those of its subfolders, but none that is hidden."""
    files: list[Path] = []
    for parent, folders, names in os.walk(folder):
        folders[:] = [name for name in folders if not name.startswith(".")]
        files += filter(Path.is_file, (Path(parent, name) for name in names if name[0] != "."))
        if len(files) > MAX_FOLDER_FILES:
            raise FormatError(f"{folder}: holds over {MAX_FOLDER_FILES} files; name a subfolder")
    if not files:
        raise FormatError(f"{folder}: the folder holds no files")
    return sorted(files)


def _file_sources(path: Path) -> list[Source]:
    size_bytes = path.stat().st_size
    if path.is_file():
        with path.open("rb") as file:
            if file.read(len(_ZIP)) == _ZIP:
                with _archive(file, str(path)) as archive:
                    members = _members(archive, str(path))
                return [Source(path, info.filename, info.compress_size) for info in members]
    return [Source(path, None, size_bytes)]


@contextmanager
def _archive(file: IO[bytes], name: str) -> Iterator[Any]:
    import zipfile

    try:
        with zipfile.ZipFile(file) as archive:
            yield archive
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, ValueError, KeyError):
        raise FormatError(
            f"{name}: the zip archive is cut off or damaged; fetch it again"
        ) from None
    except RuntimeError:
        raise FormatError(f"{name}: encrypted or packed in a rare way; unpack it first") from None


def _members(archive: Any, name: str) -> list[Any]:
    members = [
        info
        for info in archive.infolist()
        if info.file_size and not info.filename.startswith("__MACOSX/")
    ]
    if not 0 < len(members) <= MAX_ZIP_MEMBERS:
        raise FormatError(f"{name}: holds {len(members)} files; 1 to {MAX_ZIP_MEMBERS} are read")
    if any(info.compress_type not in (0, 8) for info in members):
        # zipfile bounds its memory only for stored and deflated members.
        raise FormatError(f"{name}: packed with a method other than deflate; unpack it first")
    return members


@contextmanager
def _spooled(chunks: Iterator[bytes]) -> Iterator[IO[bytes]]:
    from tempfile import TemporaryFile

    with TemporaryFile() as file:
        file.writelines(chunks)
        file.seek(0)
        yield file


def _pieces(file: IO[bytes]) -> Iterator[bytes]:
    return iter(partial(file.read, CHUNK_BYTES), b"")


def _head(chunks: Iterator[bytes]) -> tuple[bytes, Iterator[bytes]]:
    head = b""
    while len(head) < HEAD_BYTES and (chunk := next(chunks, None)) is not None:
        head += chunk
    return head[:HEAD_BYTES], chain([head[HEAD_BYTES:]], chunks)


def _gathered(chunks: Iterator[bytes]) -> Iterator[bytes]:
    """Small pieces joined, since each chunk costs its reader a pass."""
    held = bytearray()
    for chunk in chunks:
        if not held and len(chunk) >= CHUNK_BYTES // 2:
            yield chunk
            continue
        held += chunk
        if len(held) >= CHUNK_BYTES // 2:
            yield bytes(held)
            held.clear()
    if held:
        yield bytes(held)
