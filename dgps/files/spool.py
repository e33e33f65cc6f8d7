"""A stack of values that spills to a temporary file, so that memory stays flat."""

import pickle
import tempfile
import zlib
from typing import Any

from dgps.errors import DgpsError

IN_MEMORY_BYTES = 64 << 20


class Spool:
    """The file has no name, so nothing else can write to it, and it goes when we do."""

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(IN_MEMORY_BYTES)  # noqa: SIM115
        self._starts: list[int] = []

    def __len__(self) -> int:
        return len(self._starts)

    def __del__(self) -> None:
        self._file.close()

    def append(self, value: Any) -> None:
        self._starts.append(self._file.tell())
        try:
            self._file.write(zlib.compress(pickle.dumps(value, protocol=4), 1))
        except OSError as error:
            raise DgpsError(
                f"{tempfile.gettempdir()}: {error.strerror}; --both-ways needs up to 1 GB there "
                "for a day at 1 Hz, so make room or set TMPDIR to another folder"
            ) from None

    def pop(self) -> Any:
        start = self._starts.pop()
        self._file.seek(start)
        value = pickle.loads(zlib.decompress(self._file.read()))
        self._file.seek(start)
        self._file.truncate()
        return value
