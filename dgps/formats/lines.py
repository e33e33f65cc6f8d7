"""Text that arrives in chunks, as a window of whole lines that arrays can index."""

import codecs
import re
from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np

from dgps.arrays import Ints
from dgps.errors import FormatError

MAX_LINE_BYTES = 4096
GAP = b"\x15"  # stands for a run of NUL bytes: see `with_gaps_marked`
_LINE_FEED = 10


def as_utf8(chunks: Iterable[bytes]) -> Iterator[bytes]:
    """The text without its byte-order mark, and recoded if that mark says UTF-16."""
    rest = iter(chunks)
    head = b""
    while len(head) < len(codecs.BOM_UTF8) and (chunk := next(rest, None)) is not None:
        head += chunk
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return map(str.encode, codecs.iterdecode(chain([head], rest), "utf-16", "replace"))
    return chain([head.removeprefix(codecs.BOM_UTF8)], rest)


def with_gaps_marked(chunks: Iterable[bytes]) -> Iterator[bytes]:
    """For a reader that can go on after damage: each run of NULs that text follows is one GAP."""
    nul = b""
    for chunk in chunks:
        if nul or b"\0" in chunk:
            text = (nul + chunk).rstrip(b"\0")
            nul = b"\0" * (nul + chunk).endswith(b"\0")
            chunk = re.sub(rb"\0+", GAP, text)
        yield chunk
    yield nul


class Lines:
    """Line `i` of the window is `data[starts[i]:ends[i]]`; `at` is the first one not yet read.

    A last line with no line end may be cut off: `unterminated` then says so. NUL bytes up to the
    end, which a broken download leaves, are no part of the text.
    """

    def __init__(self, chunks: Iterable[bytes], name: str, max_bytes: int = MAX_LINE_BYTES) -> None:
        self.name, self._max_bytes = name, max_bytes
        self.at = 0
        self.unterminated = False
        self.nul_line: int | None = None
        self._chunks = _with_line_feeds(as_utf8(chunks))
        self._tail = b""
        self._lines_before = 0
        self._index(b"")

    def __len__(self) -> int:
        return len(self._ends)

    def __getitem__(self, index: int) -> bytes:
        return self.data[self._starts[index] : self._ends[index]]

    def peek(self) -> bytes | None:
        """The next line, or None at the end of the text."""
        return self[self.at] if self.at < len(self) or self.extend() else None

    def take(self) -> bytes | None:
        line = self.peek()
        self.at += line is not None
        return line

    def extend(self) -> bool:
        """Forget the lines that were read and take in more. False at the end of the text."""
        more = self._whole_lines()
        if not more:
            return False
        unread = self.data[self._starts[self.at] :] if self.at < len(self) else b""
        self._lines_before += self.at
        self.at = 0
        self._index(b"".join([unread, *more]))
        too_long = np.flatnonzero(self.ends - self.starts > self._max_bytes)
        if len(too_long):
            raise self._too_long(int(too_long[0]))
        return True

    def number(self, index: int) -> int:
        """The line's number in the file, counted from 1."""
        return self._lines_before + int(index) + 1

    def error(self, index: int, cause: str) -> FormatError:
        return FormatError(f"{self.name}:{self.number(index)}: {cause}")

    def _too_long(self, index: int) -> FormatError:
        return self.error(index, f"the line is longer than the limit of {self._max_bytes} bytes")

    def _index(self, data: bytes) -> None:
        self.data = data
        self.ends: Ints = np.flatnonzero(np.frombuffer(data, np.uint8) == _LINE_FEED)
        self.starts: Ints = np.concatenate([[0], self.ends + 1])[:-1]
        self._starts, self._ends = self.starts.data, self.ends.data  # quicker for one element

    def _whole_lines(self) -> list[bytes | memoryview]:
        """In pieces, so that a chunk is copied only once."""
        while self.nul_line is None and (chunk := next(self._chunks, None)) is not None:
            text, nul, rest = chunk.partition(b"\0")
            begun, end = self._tail, text.rfind(b"\n") + 1
            self._tail = text[end:] if end else begun + text
            if nul:
                self.nul_line = self.number(len(self) + text.count(b"\n"))
                self._chunks = chain([rest], self._chunks)
            elif len(self._tail) > self._max_bytes:
                raise self._too_long(len(self) + text.count(b"\n"))
            if end:
                return [begun, memoryview(text)[:end]]
        if any(chunk.strip(b"\0\n") for chunk in self._chunks):
            raise FormatError(
                f"{self.name}:{self.nul_line}: NUL bytes inside the text, as a broken download "
                "leaves; fetch the file again"
            )
        last, self._tail = self._tail.rstrip(b"\x1a"), b""  # DOS ends a text with Ctrl-Z
        self.unterminated |= bool(last)
        return [last, b"\n"] if last else []


def _with_line_feeds(chunks: Iterable[bytes]) -> Iterator[bytes]:
    """CRLF, the CR CR LF of a text-mode transfer, and a lone CR all become LF."""
    held = b""
    for chunk in chunks:
        if held or b"\r" in chunk:
            chunk = held + chunk
            whole = max(len(chunk.rstrip(b"\r")), len(chunk) - 2)
            chunk, held = chunk[:whole], chunk[whole:]
            chunk = chunk.replace(b"\r\n", b"\n")
            if b"\r" in chunk:
                chunk = chunk.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        yield chunk
    yield held and b"\n"


def decoded(line: bytes) -> str:
    """A line that people wrote: UTF-8, or else Windows-1252."""
    try:
        return line.decode()
    except UnicodeDecodeError:
        return line.decode("cp1252", "replace")


def quoted(field: bytes) -> str:
    """Part of a line, for a message."""
    return repr(decoded(field).strip()[:40])
