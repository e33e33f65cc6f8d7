"""Files of any supported format, read as one run of events in bounded memory."""

import logging
import os
import time
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, groupby, pairwise
from pathlib import Path

import numpy as np

from dgps.ephemeris import Ephemeris
from dgps.errors import ConfigError, FormatError
from dgps.events import Event, Notice, TimeMark
from dgps.files.compression import Source, sources
from dgps.files.order import Order, with_sky_first
from dgps.files.preview import PIECE_BYTES, Preview, pieces, preview_stream, times_ns
from dgps.formats.decoder import Counts
from dgps.formats.rinex.reader import RinexReader, is_rinex
from dgps.gpstime import DAY_NS, HOUR_NS, describe, unix_to_gps_ns
from dgps.observations import Observations
from dgps.signals import SATELLITES_PER_SYSTEM, SYSTEMS
from dgps.window import EpochChooser, Window

_FEED_BYTES = 1 << 19
_EPHEMERIS_LIFE_NS = 4 * HOUR_NS
_OTHER_FILES = {
    (b"#a", b"#b", b"#cP", b"#cV", b"#dP", b"#dV"): "holds precise orbits; give it with --sp3",
    (b"<!DOC", b"<!doc", b"<html", b"<HTML", b"<?xml"): "is a web page; did the download fail?",
}

FileName = str | os.PathLike[str]

log = logging.getLogger(__name__)


class Recording:
    """Iterate it for events. Observations come in blocks, strictly rising in time.

    Files and folders may be given in any order. `near_ns` is a rough GPS time for a stream that
    does not hold its week; without it the wall clock serves. Only `systems` are read, and only the
    epochs and time marks in `window`. The counts are whole once the iteration has ended.
    """

    format: str | None  # "rinex", or as the stream decoder names it

    def __init__(
        self,
        paths: FileName | Iterable[FileName],
        near_ns: int | None = None,
        *,
        systems: str = SYSTEMS,
        window: Window | None = None,
    ) -> None:
        paths = as_paths(paths)
        _check_arguments(near_ns, systems, window)
        self.name = f"{paths[0]} … {paths[-1]}" if len(paths) > 3 else ", ".join(map(str, paths))
        self._parts = [_Part(source) for path in paths for source in sources(path)]
        self._given_ns, self._systems, self._window = near_ns, systems, window
        self._near_ns = near_ns or unix_to_gps_ns(time.time())
        self._start()

    @property
    def files(self) -> list[Path]:
        """Every file that is read, with those found in folders."""
        return list(dict.fromkeys(part.source.path for part in self._parts))

    @property
    def share_read(self) -> float:
        size_bytes = sum(part.source.size_bytes for part in self._parts)
        read_bytes = sum(part.source.read_bytes for part in self._parts if part.begun)
        return min(read_bytes / size_bytes, 1.0) if size_bytes else 0.0

    @property
    def ephemeris_records(self) -> Counter[str]:
        """Every record of the RINEX navigation files, by system letter, used or not."""
        return self._rinex.ephemeris_records

    @property
    def event_records(self) -> int:
        """RINEX epoch lines with flags 2 to 5."""
        return self._rinex.event_records

    @property
    def rinex_version(self) -> float | None:
        return self._rinex.version

    def __iter__(self) -> Iterator[Event]:
        events = self._events()
        return self._within(self._window, events) if self._window else events

    def _within(self, window: Window, events: Iterable[Event]) -> Iterator[Event]:
        chooser = EpochChooser(window)
        for event in events:
            if isinstance(event, Observations):
                if len(chosen := chooser.choose(event)):
                    yield chosen
            elif not isinstance(event, TimeMark) or window.spans(event.time_ns):
                yield event
        if chooser.span_ns and not chooser.kept:
            first, last = map(describe, chooser.span_ns)
            raise ConfigError(
                f"{self.name}: has no epoch {window}; it covers {first} to {last} GPS time, so "
                "change --start, --end or --interval"
            )

    def _events(self) -> Iterator[Event]:
        self._start()
        # Once it has freed a block this large, glibc reuses smaller ones instead of asking the
        # kernel for fresh pages at every array, which took a quarter of the reading time.
        np.empty(24 << 20, np.uint8)
        order = Order()
        for format, group in groupby(self._ordered_parts(), lambda part: part.preview.format):
            parts = list(group)
            self.format = format
            rinex = format == "rinex"
            events = self._read_rinex(parts) if rinex else with_sky_first(self._read_stream(parts))
            for name, event in events:
                if isinstance(event, Notice):
                    log.warning("%s: %s", name, event.text)
                else:
                    yield from order.admit(name, event, self._rinex.epoch_lines if rinex else [])
        yield from order.finish()
        if self.format == "rinex" and not (order.epochs or self.ephemeris_records):
            raise FormatError(f"{self.name}: no whole epoch or ephemeris follows the header")
        if not order.events:
            log.warning("%s: %s", self.name, self.diagnosis or f"holds nothing of {self._systems}")

    def _start(self) -> None:
        self.format = None
        self.counts = Counts()
        self.sentences = Counter[str]()  # NMEA
        self.diagnosis: str | None = None  # why a stream gave no observations
        self._rinex = RinexReader(self._systems)

    def _ordered_parts(self) -> list["_Part"]:
        """Those with no epochs first, so that ephemerides are there when the epochs come."""
        several = len(self._parts) > 1
        faults = [part.look(self._near_ns, several=several) for part in self._parts]
        for part, fault in zip(self._parts, faults, strict=True):
            # Archives come with read-me files, and a logger may leave an empty hour.
            optional = part.source.member or part.source.in_folder or part.empty
            if fault and (all(faults) or not optional):
                raise FormatError(fault)
            if fault:
                log.warning("%s; passing over it", fault)
        parts = [part for part, fault in zip(self._parts, faults, strict=True) if not fault]
        known_ns = [p.preview.start_ns for p in parts if p.preview.dated and p.preview.start_ns]
        undated = [p for p in parts if p.preview.start_ns and not p.preview.dated]
        if known_ns and not self._given_ns:
            for part in undated:
                part.look(min(known_ns), several=several)
        if all(part.preview.format != "rtcm2" for part in undated):  # it tells only the minute
            parts.sort(key=lambda part: part.preview.start_ns or 0)
        self._say_date(parts)
        return _near(self._window, parts) if self._window else parts

    def _say_date(self, parts: list["_Part"]) -> None:
        first = next((part for part in parts if part.preview.start_ns), None)
        if first is None or first.preview.format == "rinex":
            return
        name, start_ns = first.source.name, first.preview.start_ns or 0
        if not (self._given_ns or any(part.preview.dated for part in parts)):
            log.warning(
                "%s: the data holds no date, so by today's it is assumed to start on %s; "
                "if it does not, give --date YYYY-MM-DD",
                *(name, describe(start_ns)),
            )
        elif self._given_ns and abs(start_ns - self._given_ns) > 2 * DAY_NS:
            log.warning("%s: starts on %s, not on the date given", name, describe(start_ns))

    def _read_rinex(self, parts: list["_Part"]) -> Iterator[tuple[str, Event]]:
        for part in parts:
            for event in self._rinex.read(part.chunks(), part.source.name):
                yield part.source.name, event

    def _read_stream(self, parts: list["_Part"]) -> Iterator[tuple[str, Event]]:
        """One decoder for all: a logger may start the next file in the middle of a frame."""
        from dgps.formats.stream import StreamDecoder

        starts_ns = (part.preview.start_ns for part in parts)
        decoder = StreamDecoder(next(filter(None, starts_ns), self._near_ns))
        for part in parts:
            if part.preview.start_ns and part.preview.dated:
                decoder.near_ns = part.preview.start_ns
            for piece in pieces(part.chunks(), _FEED_BYTES):
                yield from self._wanted(part.source.name, decoder.feed(piece))
        yield from self._wanted(parts[-1].source.name, decoder.finish())
        counts = decoder.counts
        self.format = decoder.format
        self.sentences += decoder.sentences
        self.diagnosis = decoder.diagnosis()
        self.counts.messages += counts.messages
        self.counts.bad_frames += counts.bad_frames
        self.counts.skipped_bytes += counts.skipped_bytes
        if counts.bad_frames:
            log.warning("%s: damaged frames left out: %d", self.name, counts.bad_frames)

    def _wanted(self, name: str, events: list[Event]) -> Iterator[tuple[str, Event]]:
        wanted = np.array([letter in self._systems for letter in SYSTEMS])
        for event in events:
            if isinstance(event, Observations) and not wanted.all():
                event = event.select_rows(wanted[event.satellite // SATELLITES_PER_SYSTEM])
            if not isinstance(event, Ephemeris) or wanted[event.satellite // SATELLITES_PER_SYSTEM]:
                yield name, event


def as_paths(paths: FileName | Iterable[FileName]) -> list[Path]:
    """One name or several, as text or as paths."""
    try:
        names = [paths] if isinstance(paths, str | os.PathLike) else paths
        found = [Path(name) for name in names]
    except TypeError:
        raise ConfigError(f"expected the names of files or folders, found {paths!r:.80}") from None
    if not found:
        raise ConfigError("expected the name of at least one file or folder")
    return found


def _check_arguments(near_ns: object, systems: object, window: object) -> None:
    if not (near_ns is None or isinstance(near_ns, int | np.integer)):
        raise ConfigError(f"near_ns: expected whole nanoseconds of GPS time, found {near_ns!r:.80}")
    if not (isinstance(systems, str) and set(systems) <= set(SYSTEMS)):
        raise ConfigError(f"systems: expected letters from {SYSTEMS}, found {systems!r:.80}")
    if not isinstance(window, Window | None):
        raise ConfigError(f"window: expected a Window, found {window!r:.80}")


class _Part:
    """A source that can be looked into before it is read, even if it is a pipe."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.preview = Preview(None)
        self.begun = self.empty = False
        self._seen: list[bytes] = []
        self._rest: Iterator[bytes] | None = None

    def look(self, near_ns: int, *, several: bool) -> str | None:
        """Fill in the preview. Returns why the source cannot be read, if it cannot."""
        self.begun, name = False, self.source.name
        reopen = several and self.source.path.is_file()  # many held open would fill memory
        self._rest = self._rest or self.source.chunks(quiet=reopen)
        try:
            head = next(self._peeked())
            if not is_rinex(head):
                self.empty = not head.strip()
                self.preview = preview_stream(self._peeked(), near_ns)
                return None if self.preview.format else f"{name}: {_foreign(head)}"
            self.preview = Preview("rinex", self._rinex_start_ns() if several else None, True)
        except FormatError as error:
            return str(error)
        finally:
            if reopen:
                self._seen, self._rest = [], None
        return None

    def chunks(self) -> Iterator[bytes]:
        chunks = chain(self._seen, self._rest or self.source.chunks())
        self.begun, self._seen, self._rest = True, [], None
        return chunks

    def _peeked(self) -> Iterator[bytes]:
        yield from self._seen.copy()
        for chunk in self._rest or ():
            self._seen.append(chunk)
            yield chunk

    def _rinex_start_ns(self) -> int | None:
        reader = RinexReader(systems="")
        for event in reader.read(pieces(self._peeked(), PIECE_BYTES), self.source.name):
            if span_ns := times_ns(event):
                return span_ns[0]
        return None


def _near(window: Window, parts: list[_Part]) -> list[_Part]:
    """A base's folder holds weeks of logs. Those far from the window have nothing to give it.

    The first and the last stay, to tell what the folder covers should the window be empty.
    """
    after_ns = (window.start_ns or 0) - _EPHEMERIS_LIFE_NS
    before_ns = window.end_ns and window.end_ns + _EPHEMERIS_LIFE_NS
    logs = [
        (part, part.preview.start_ns)
        for part in parts
        if part.source.in_folder and part.preview.format != "rinex" and part.preview.start_ns
    ]
    far = {
        part
        for (part, start_ns), (_, next_ns) in pairwise(logs[1:])
        if next_ns < after_ns or (before_ns and start_ns > before_ns)
    }
    return [part for part in parts if part not in far]


def _foreign(head: bytes) -> str:
    if not head.strip():
        return "the file is empty"
    for starts, what in _OTHER_FILES.items():
        if head.lstrip().startswith(starts):
            return what
    return "is not RINEX, RTCM 2, RTCM 3, UBX, SBF or NMEA"
