"""HTTP's chunked transfer coding (RFC 9112, 7.1), in which NTRIP 2 wraps its streams."""

import re

from dgps.errors import FormatError

LAST_CHUNK = b"0\r\n\r\n"
MAX_SIZE_LINE_BYTES = 256

_SIZE_LINE = re.compile(rb"([0-9A-Fa-f]{1,8})[ \t]*(;.*)?")


def chunk(data: bytes) -> bytes:
    """One chunk; nothing for no data, because an empty chunk would end the stream."""
    return b"%x\r\n%b\r\n" % (len(data), data) if data else b""


class ChunkDecoder:
    """Passes data on as it comes, without waiting for the end of its chunk."""

    def __init__(self) -> None:
        self.finished = False  # the last chunk has come; whatever follows is ignored
        self._line = b""
        self._left_bytes = 0

    def feed(self, data: bytes) -> bytes:
        """The payload within `data`. Raises FormatError if a size line is not one."""
        pieces, at = [], 0
        while at < len(data) and not self.finished:
            if self._left_bytes:
                pieces.append(data[at : at + self._left_bytes])
                self._left_bytes -= len(pieces[-1])
                at += len(pieces[-1])
            else:
                end = data.find(b"\n", at) + 1 or len(data)
                self._line += data[at:end]
                at = end
                self._read_size()
        return b"".join(pieces)

    def _read_size(self) -> None:
        if len(self._line) > MAX_SIZE_LINE_BYTES:
            raise self._fault()
        if not self._line.endswith(b"\n"):
            return
        if line := self._line.strip():  # an empty line closes the previous chunk
            size = _SIZE_LINE.fullmatch(line)
            if size is None:
                raise self._fault()
            self._left_bytes = int(size[1], 16)
            self.finished = self._left_bytes == 0
        self._line = b""

    def _fault(self) -> FormatError:
        return FormatError(f"a chunked stream has {self._line[:16]!r} where a size should be")
