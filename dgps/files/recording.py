"""Files of any supported format, read as one run of events in bounded memory."""

import logging
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import chain
from pathlib import Path

import numpy as np

from dgps.errors import FormatError
from dgps.events import Event, Notice
from dgps.files.compression import Source, sources
from dgps.formats.decoder import Counts
from dgps.formats.rinex.reader import RinexReader, is_rinex
from dgps.observations import Observations
from dgps.signals import SYSTEMS

BLOCK_EPOCHS = 1000

log = logging.getLogger(__name__)


class Recording:
    def __init__(
        self, paths: Sequence[Path], near_ns: int | None = None, *, systems: str = SYSTEMS
    ) -> None:
        self.name = ", ".join(map(str, paths))
        self.format: str | None = None
        self.counts = Counts()
        self._near_ns = near_ns
        self._sources = [source for path in paths for source in sources(path)]
        self._rinex = RinexReader(systems)

    @property
    def share_read(self) -> float:
        size_bytes = sum(source.size_bytes for source in self._sources)
        return min(1.0, sum(source.read_bytes for source in self._sources) / max(size_bytes, 1))

    @property
    def ephemeris_records(self) -> Counter[str]:
        return self._rinex.ephemeris_records

    @property
    def event_records(self) -> int:
        return self._rinex.event_records

    @property
    def rinex_version(self) -> float | None:
        return self._rinex.version

    def __iter__(self) -> Iterator[Event]:
        last_ns = -1
        for source in self._sources:
            for event in self._read(source):
                if isinstance(event, Notice):
                    log.warning("%s: %s", source.name, event.text)
                elif isinstance(event, Observations):
                    newest_ns = np.maximum.accumulate(np.append(last_ns, event.time_ns))
                    keep, last_ns = event.time_ns > newest_ns[:-1], int(newest_ns[-1])
                    block = event if keep.all() else event.select_epochs(keep)
                    for start in range(0, len(block), BLOCK_EPOCHS):
                        yield block[start : start + BLOCK_EPOCHS]
                else:
                    yield event

    def _read(self, source: Source) -> Iterator[Event]:
        chunks = source.chunks()
        head = next(chunks)
        if not head:
            raise FormatError(f"{source.name}: the file is empty")
        if is_rinex(head):
            self.format = "rinex"
            yield from self._rinex.read(chain([head], chunks), source.name)
            return
        import time

        from dgps.formats.stream import StreamDecoder
        from dgps.gpstime import unix_to_gps_ns

        decoder = StreamDecoder(self._near_ns or unix_to_gps_ns(time.time()))
        self.counts = decoder.counts
        for chunk in chain([head], chunks):
            yield from decoder.feed(chunk)
        yield from decoder.finish()
        self.format, self.counts = decoder.format, decoder.counts
