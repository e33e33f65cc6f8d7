"""Who came, who was refused and who left.

A name is written only once it is known to be a mountpoint's or a user's: what a peer sends in its
place may be a password, typed into the wrong box.
"""

import json
import logging
import time
from collections import Counter
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import BinaryIO

from dgps.errors import ConfigError

ACCESS_LOG_VERSION = 1
TERMINAL_LINES_PER_MINUTE = 30
MAX_LINES_PER_FLUSH = 20_000

log = logging.getLogger(__name__)


def open_log(path: Path | None) -> BinaryIO | None:
    try:
        return path.open("ab", buffering=0) if path else None
    except OSError as error:
        raise ConfigError(f"{path}: cannot write the access log: {error.strerror}") from None


class AccessLog:
    """Every event goes to the file, if there is one; a few a minute go to the service's log."""

    def __init__(self, file: BinaryIO | None) -> None:
        self.counts: Counter[tuple[str, str]] = Counter()  # by event and reason
        self._file = file
        self._lines: list[str] = []
        self._failing = False
        self._minute = 0
        self._shown: Counter[str] = Counter()

    def note(self, event: str, address: str, reason: str = "", **details: str | float) -> None:
        self.counts[event, reason] += 1
        details = {name: value for name, value in details.items() if value != ""}
        if self._file and len(self._lines) < MAX_LINES_PER_FLUSH:
            now = datetime.now(UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")
            entry = {"version": ACCESS_LOG_VERSION, "time": now, "event": event, "address": address}
            self._lines.append(json.dumps(entry | ({"reason": reason} if reason else {}) | details))
        if event != "table" and self._may_show(event.partition("_")[0]):
            words = ", ".join(f"{name} {value}" for name, value in details.items())
            what = f"{address} {event.replace('_', ' ')}"
            log.info("%s", ": ".join(filter(None, (what, reason, words))))

    def flush(self) -> None:
        lines, self._lines = self._lines, []
        if not (lines and self._file):
            return
        try:
            # After a fault the file may end in half a line.
            self._file.write(("\n" * self._failing + "\n".join(lines) + "\n").encode())
            self._failing = False
        except OSError as error:
            if not self._failing:
                log.warning("%s: %s; access goes unlogged", self._file.name, error.strerror)
            self._failing = True

    def switch(self, file: BinaryIO | None) -> None:
        self.flush()
        if self._file:
            with suppress(OSError):
                self._file.close()
        self._file = file

    def _may_show(self, kind: str) -> bool:
        """Each kind has its own allowance, so that a crowd of rovers cannot hide a lost source."""
        if (minute := int(time.monotonic() // 60)) != self._minute:
            self._minute, self._shown = minute, Counter()
        self._shown[kind] += 1
        if self._shown[kind] == TERMINAL_LINES_PER_MINUTE + 1:
            log.info("more %s lines are left out this minute; access_log keeps them all", kind)
        return self._shown[kind] <= TERMINAL_LINES_PER_MINUTE
