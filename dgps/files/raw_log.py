"""A link's bytes, a file a day. Nothing that happens to the disk stops the service."""

import logging
import os
import re
import shutil
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

DAY_S = 86_400
RETRY_S = 60.0
TIDY_S = 600.0
PARTS = 8  # a file holds at most this part of the allowance, so deleting one frees only a little
SPARE_BYTES = 50 * 10**6  # of the disk, left for the survey and the system

log = logging.getLogger(__name__)


class RawLog:
    """Files are NAME_YYYY-MM-DD_HHMMSS.raw by the host's UTC. Only such files are ever deleted.

    Writes are unbuffered and only append, so a killed service leaves at worst a cut last frame.
    """

    def __init__(
        self,
        folder: Path,
        name: str,
        days: float,
        max_bytes: float,
        clock: Callable[[], float] = time.time,
    ) -> None:
        self.fault = ""
        self._folder, self._name, self._clock = folder, name, clock
        self._max_age_s, self._max_bytes = days * DAY_S, max_bytes
        self._ours = re.compile(re.escape(name) + r"_\d{4}-\d\d-\d\d_\d{6}\.raw")
        self._path: Path | None = None
        self._descriptor: int | None = None
        self._day = self._size_bytes = 0
        self._checked_s = -float("inf")  # when the disk was last looked at

    def write(self, data: bytes) -> None:
        now_s = self._clock()
        since_s = abs(now_s - self._checked_s)
        if self.fault and since_s < RETRY_S:
            return
        try:
            if now_s // DAY_S != self._day or self._size_bytes >= self._max_bytes / PARTS:
                self._path = None
            if self.fault or self._path is None or since_s > TIDY_S:
                self._checked_s = now_s
                self._open(now_s)
            assert self._descriptor is not None
            self._size_bytes += os.write(self._descriptor, data)
        except OSError as error:
            self._fail(error.strerror or str(error), now_s)
        else:
            if self.fault:
                self.fault = ""
                log.info("%s: logging again", self._folder)

    def close(self) -> None:
        descriptor, self._descriptor = self._descriptor, None
        if descriptor is not None:
            with suppress(OSError):
                os.close(descriptor)

    def status(self) -> dict[str, Any]:
        file = self._path.name if self._path else None
        return {"file": file, "bytes": self._size_bytes, "fault": self.fault}

    def _open(self, now_s: float) -> None:
        """Also again for the same file, which someone may have moved away."""
        self.close()
        self._folder.mkdir(parents=True, exist_ok=True)
        self._tidy(now_s)
        if shutil.disk_usage(self._folder).free < SPARE_BYTES:
            raise OSError("the disk is nearly full")
        if self._path is None:
            self._day = int(now_s // DAY_S)
            stamp = time.strftime("%Y-%m-%d_%H%M%S", time.gmtime(now_s))
            self._path = self._folder / f"{self._name}_{stamp}.raw"
        self._descriptor = os.open(self._path, os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o666)
        self._size_bytes = os.fstat(self._descriptor).st_size

    def _tidy(self, now_s: float) -> None:
        """Delete the oldest, leaving room for the current file to grow to its full size."""
        room_bytes = self._max_bytes * (1 - 1 / PARTS)
        for path in sorted(self._folder.iterdir(), reverse=True):
            if self._ours.fullmatch(path.name) and path != self._path:
                stat = path.stat()
                room_bytes -= stat.st_size
                if room_bytes < 0 or now_s - stat.st_mtime > self._max_age_s or not stat.st_size:
                    path.unlink()

    def _fail(self, cause: str, now_s: float) -> None:
        self.close()
        if not self.fault:
            log.warning("%s: logging has stopped: %s; all else goes on", self._folder, cause)
        self.fault, self._checked_s = cause, now_s
