"""Precise orbit, clock and antenna files, compressed or not, recognised by content."""

import logging
from collections.abc import Sequence
from itertools import chain
from pathlib import Path

from dgps.antennas import Catalogue
from dgps.errors import FormatError
from dgps.files.compression import Source, sources
from dgps.formats.antex import read_antex
from dgps.formats.lines import Lines
from dgps.formats.sp3 import frame_of, read_table
from dgps.gpstime import describe
from dgps.orbits.precise import PreciseOrbits, PreciseTable
from dgps.signals import satellite_name

log = logging.getLogger(__name__)


def load_antennas(path: Path) -> Catalogue:
    return read_antex(_lines(path))


def load_precise(paths: Sequence[Path], antex: Path | Catalogue | None = None) -> PreciseOrbits:
    tables = [read_precise(path) for path in paths]
    if all(table.position_m is None for table in tables):
        raise FormatError(f"{paths[0]}: holds clocks only; give its SP3 file with --sp3 too")
    precise = PreciseOrbits(tables)
    if antex:
        _place_antennas(precise, antex if isinstance(antex, Catalogue) else load_antennas(antex))
    return precise


def _place_antennas(precise: PreciseOrbits, catalogue: Catalogue) -> None:
    middle_ns, lacking = sum(precise.span_ns) // 2, []
    for satellite in precise.satellites.tolist():
        if antenna := catalogue.satellite(satellite, middle_ns):
            precise.antenna_m[satellite] = antenna.clock_offset_m(satellite)
        else:
            lacking.append(satellite_name(satellite))
    if len(lacking) < len(precise.satellites):
        if lacking:
            log.warning("%s: has no antenna for %s", catalogue.name, " ".join(lacking))
        return
    fault = f"{catalogue.name}: has no antenna of these satellites at {describe(middle_ns)}"
    if not catalogue.receivers:
        raise FormatError(fault)
    log.warning("%s", fault)


def precise_frame(paths: Sequence[Path]) -> str:
    """The ITRF that the first SP3 file is in, as `ITRF2014`; empty if it names none."""
    return next(filter(None, (frame_of(_lines(path).take() or b"") for path in paths)), "")


def read_precise(path: Path) -> PreciseTable:
    """An SP3 file, or a RINEX clock file, whose table has no positions."""
    table, notices = read_table(_lines(path))
    for notice in notices:
        log.warning("%s: %s", path, notice.text)
    return table


def _lines(path: Path) -> Lines:
    return Lines(chain.from_iterable(map(Source.chunks, sources(path))), str(path))
