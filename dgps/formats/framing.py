"""Cuts a stream of interleaved UBX, SBF, RTCM 3 and NMEA into checked frames.

Each possible header is checked once, when its last byte has come. The search does not wait at a
header: it goes on, and a good frame inside the claimed length shows that the header was false.
This module is compiled.
"""

import re
from binascii import crc_hqx
from heapq import heappop, heappush
from typing import Literal

import cython

from dgps.formats.bits import crc24q
from dgps.formats.decoder import Counts
from dgps.formats.nmea import MAX_SENTENCE_BYTES, parse_sentence
from dgps.formats.ubx import frames as ubx

Kind = Literal["ubx", "sbf", "rtcm3", "nmea", "other"]
Piece = tuple[Kind, bytes]

MAX_FRAME_BYTES = ubx.MAX_FRAME_BYTES  # and SBF, whose longest real blocks are half of it

# A sentence ends with a line, or with a comma where Android's logger adds a time to it.
_SENTENCE = re.compile(rb"\$[A-Z][ -#%-)+-~]{2,250}\*[0-9A-Fa-f]{2}(?:\r{0,2}\n|,)")
_CUT_HEADER = re.compile(
    rb"(?:\xb5(?:\x62.{0,3})?|\$@.{0,5}|\xd3.?|\$(?:[A-Z][ -#%-~]{0,253}\r{0,2})?)\Z", re.DOTALL
)
_TEXT = re.compile(rb"[\t\r\n -#%-\x7f]*")  # RTCM 2 passes for text
_LONGEST_HEADER_BYTES = 8
_SBF_WRAPPERS = {4015, 4075, 4097, 4103, 5919}  # blocks that carry other protocols' frames


@cython.cfunc
def _measure(data: bytes, at: cython.longlong) -> cython.int:
    """The length of the frame whose whole header stands here; 0 if there can be none."""
    left = len(data) - at
    size: cython.int = 0
    if left >= 3 and data[at] == 0xD3:  # the six reserved bits may hold anything
        return ((data[at + 1] & 3) << 8 | data[at + 2]) + 6
    if left >= 6 and data[at] == 0xB5 and data[at + 1] == 0x62:
        size = (data[at + 4] | data[at + 5] << 8) + 8
        return size if size <= MAX_FRAME_BYTES else 0
    if left >= 8 and data[at] == ord("$") and data[at + 1] == ord("@"):
        size = data[at + 6] | data[at + 7] << 8
        return size if 16 <= size <= MAX_FRAME_BYTES and size % 4 == 0 else 0
    if left > 0 and data[at] == ord("$") and (sentence := _SENTENCE.match(data, at)):
        size = sentence.end() - at
    return size


@cython.cfunc
def _kind(data: bytes, at: cython.longlong) -> Kind:
    """Of a header that `_measure` has passed."""
    if data[at] == ord("$"):
        return "sbf" if data[at + 1] == ord("@") else "nmea"
    return "rtcm3" if data[at] == 0xD3 else "ubx"


def is_good(kind: Kind, frame: bytes) -> bool:
    if kind == "rtcm3":
        return crc24q(frame) == 0
    if kind == "ubx":
        return _ubx_sums_fit(frame)
    if kind == "sbf":
        return crc_hqx(frame[4:], 0) == frame[2] | frame[3] << 8
    return parse_sentence(frame.rstrip(b",")) is not None


@cython.cfunc
def _ubx_sums_fit(frame: bytes) -> cython.bint:
    first: cython.int = 0
    second: cython.int = 0
    end = len(frame) - 2
    for at in range(2, end):
        first = (first + frame[at]) & 0xFF
        second = (second + first) & 0xFF
    return frame[end] == first and frame[end + 1] == second


@cython.final
@cython.cclass
class Framer:
    """Yields good frames and, as `other`, the bytes between them. Holds back under one frame."""

    cut_bytes: int = cython.declare(cython.int, visibility="readonly")  # of the input's last frame
    _counts: Counts
    _buffer: bytes
    _base: cython.longlong  # of the buffer; this and the offsets below are from the stream's start
    _searched: cython.longlong
    _yielded: cython.longlong
    _open: list[tuple[int, int, Kind]]  # a heap of unfinished (end, start, kind)
    _due: int | None  # where the next frame should begin; None when out of step
    _locked: cython.bint  # a binary frame has checked
    _pieces: list[Piece]

    def __init__(self, counts: Counts) -> None:
        self._counts, self._buffer, self._open, self._pieces = counts, b"", [], []
        self.cut_bytes = self._base = self._searched = self._yielded = self._due = 0
        self._locked = False

    def feed(self, data: bytes | bytearray) -> list[Piece]:
        self._buffer += bytes(data)
        self._check_open()
        self._search(ended=False)
        if not self._open:
            self._skip_to(self._searched)
        elif self._base < self._searched - MAX_FRAME_BYTES:
            self._skip_to(self._searched - MAX_FRAME_BYTES)
        if not self._locked:  # a stray 0xD3 must not hold slow RTCM 2 up for a thousand bytes
            self._yield_other(self._buffer, self._base, self._searched)
        return self._take()

    def finish(self) -> list[Piece]:
        self._search(ended=True)
        if (
            self._locked
            and self._due == self._base
            and _measure(self._buffer, 0) > len(self._buffer)
        ):
            self.cut_bytes, self._due = len(self._buffer), None
        self._open.clear()
        self._skip_to(self._searched)
        return self._take()

    def restart(self) -> None:
        """Bytes were lost, as over a reconnection: give up the unfinished frame, uncounted."""
        self._base = self._searched = self._yielded = self._base + len(self._buffer)
        self._buffer, self._due = b"", None
        self._open.clear()

    @cython.cfunc
    def _take(self) -> list[Piece]:
        pieces, self._pieces = self._pieces, []
        return pieces

    @cython.cfunc
    def _check_open(self) -> None:
        base = self._base
        while self._open and self._open[0][0] <= base + len(self._buffer):
            end, start, kind = heappop(self._open)
            frame = self._buffer[start - base : end - base]
            if is_good(kind, frame):
                self._skip_to(start)
                self._buffer = self._buffer[len(frame) :]
                self._accept(kind, frame)

    @cython.cfunc
    def _search(self, ended: cython.bint) -> None:
        data, base = self._buffer, self._base
        at: cython.longlong = self._searched - base
        used: cython.longlong = 0
        start: cython.longlong
        size = len(data)
        for start in range(at, size):
            length = _measure(data, start) if start >= at else 0
            if not length:
                continue
            # A short header at the very end may lie inside a longer one that is not yet whole.
            if start > size - _LONGEST_HEADER_BYTES and not ended and _cut_at(data, at) < start:
                break
            kind = _kind(data, start)
            if start + length > size:
                if not ended and kind == "sbf" and _is_wrapper(data[start : start + 6]):
                    self._buffer, self._searched = data[used:], base + start
                    return
                heappush(self._open, (base + start + length, base + start, kind))
            elif is_good(kind, frame := data[start : start + length]):
                if start > used:
                    self._account(data, base, base + start)
                self._accept(kind, frame)
                at = used = start + length
                continue
            at = start + 1  # the length may be the damaged part, so never skip by it
        self._buffer, self._searched = data[used:], base + (size if ended else _cut_at(data, at))

    @cython.cfunc
    def _accept(self, kind: Kind, frame: bytes) -> None:
        self._pieces.append((kind, frame))
        self._base = self._due = self._yielded = self._searched = self._base + len(frame)
        self._locked |= kind != "nmea"
        self._open.clear()

    @cython.cfunc
    def _skip_to(self, end: cython.longlong) -> None:
        if end > (base := self._base):
            self._account(self._buffer, base, end)
            self._buffer = self._buffer[end - base :]

    @cython.cfunc
    def _yield_other(self, data: bytes, base: cython.longlong, end: cython.longlong) -> None:
        if end > self._yielded:
            self._pieces.append(("other", data[self._yielded - base : end - base]))
            self._yielded = end

    @cython.cfunc
    def _account(self, data: bytes, base: cython.longlong, end: cython.longlong) -> None:
        """Give up the bytes before `end`, counting the frames that should have been there."""
        self._yield_other(data, base, end)
        while self._due is not None and self._due < end:
            at = self._due - base
            if length := _measure(data, at):
                self._counts.bad_frames += self._locked or data[at] != 0xD3 or data[at + 1] < 4
                self._due += length
            elif (text := _TEXT.match(data, at + (data[at] == ord("$")), end - base)) and (
                text.end() > at
            ):
                self._due = base + text.end()
            else:
                self._counts.bad_frames += self._locked
                self._due = None
        self._counts.skipped_bytes += end - self._base
        self._base = end


@cython.cfunc
def _cut_at(data: bytes, at: cython.longlong) -> cython.longlong:
    """Where a header begins that the data end in; else their end."""
    start: cython.longlong
    for start in range(max(at, len(data) - MAX_SENTENCE_BYTES - 1), len(data)):
        if data[start] in (0xB5, 0xD3, ord("$")) and _CUT_HEADER.match(data, start):
            return start
    return len(data)


def _is_wrapper(header: bytes) -> bool:
    return (header[4] | header[5] << 8) & 0x1FFF in _SBF_WRAPPERS
