"""HTTP's chunked transfer coding (RFC 9112, 7.1), in which NTRIP 2 wraps its streams."""

from dgps.errors import FormatError

LAST_CHUNK = b"0\r\n\r\n"
MAX_SIZE_LINE_BYTES = 256

_LINE_FEED = ord("\n")
_HEXADECIMAL = b"0123456789ABCDEFabcdef"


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
        pieces, at, size = [], 0, len(data)
        while at < size and not self.finished:
            if self._left_bytes:
                end = min(at + self._left_bytes, size)
                pieces.append(data[at:end])
                self._left_bytes -= end - at
            else:
                end = data.find(b"\n", at) + 1 or size
                self._line += data[at:end]
                if len(self._line) > MAX_SIZE_LINE_BYTES:
                    raise self._fault()
                if data[end - 1] == _LINE_FEED:
                    if line := self._line.strip():  # an empty line closes the previous chunk
                        self._read_size(line)
                    self._line = b""
            at = end
        return b"".join(pieces)

    def _read_size(self, line: bytes) -> None:
        digits = line.partition(b";")[0].rstrip(b" \t")  # extensions may follow
        if not 1 <= len(digits) <= 8 or digits.strip(_HEXADECIMAL):
            raise self._fault()
        self._left_bytes = int(digits, 16)
        self.finished = self._left_bytes == 0

    def _fault(self) -> FormatError:
        return FormatError(f"a chunked stream has {self._line[:16]!r} where a size should be")
