"""Precise orbit, clock and antenna files, compressed or not, recognised by content."""

import logging
from collections.abc import Sequence
from itertools import chain
from pathlib import Path

import numpy as np

from dgps.arrays import known
from dgps.errors import FormatError
from dgps.files.compression import Source, sources
from dgps.formats.antex import read_offsets_m
from dgps.formats.lines import Lines
from dgps.formats.sp3 import read_table
from dgps.gpstime import describe
from dgps.orbits.precise import PreciseOrbits, PreciseTable
from dgps.signals import satellite_name

log = logging.getLogger(__name__)


def load_precise(paths: Sequence[Path], antex: Path | None = None) -> PreciseOrbits:
    tables = [read_precise(path) for path in paths]
    if all(table.position_m is None for table in tables):
        raise FormatError(f"{paths[0]}: holds clocks only; give its SP3 file with --sp3 too")
    precise = PreciseOrbits(tables)
    if antex:
        middle_ns = sum(precise.span_ns) // 2
        precise.antenna_m[:] = read_offsets_m(_lines(antex), middle_ns)
        lacking = precise.satellites[~known(precise.antenna_m[precise.satellites, 2])]
        if np.array_equal(lacking, precise.satellites):
            raise FormatError(
                f"{antex}: has no antenna of these satellites at {describe(middle_ns)}"
            )
        if len(lacking):
            log.warning("%s: has no antenna for %s", antex, " ".join(map(satellite_name, lacking)))
    return precise


def read_precise(path: Path) -> PreciseTable:
    """An SP3 file, or a RINEX clock file, whose table has no positions."""
    table, notices = read_table(_lines(path))
    for notice in notices:
        log.warning("%s: %s", path, notice.text)
    return table


def _lines(path: Path) -> Lines:
    return Lines(chain.from_iterable(map(Source.chunks, sources(path))), str(path))
