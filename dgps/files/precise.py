"""Precise orbit and clock files, compressed or not, recognised by content."""

import logging
from itertools import chain
from pathlib import Path

from dgps.files.compression import Source, sources
from dgps.formats.lines import Lines
from dgps.formats.sp3 import read_table
from dgps.orbits.precise import PreciseTable

log = logging.getLogger(__name__)


def read_precise(path: Path) -> PreciseTable:
    """An SP3 file, or a RINEX clock file, whose table has no positions."""
    text = chain.from_iterable(map(Source.chunks, sources(path)))
    table, notices = read_table(Lines(text, str(path)))
    for notice in notices:
        log.warning("%s: %s", path, notice.text)
    return table
