"""Frames of 30-bit words with GPS parity, sent six bits to a byte, least significant first.

A sextet is those six bits, turned so that the first sent is the highest. This module is compiled.
"""

from typing import NamedTuple

import cython

from dgps.formats.decoder import Counts

Z_COUNT_NS = 600_000_000
Z_COUNTS = 6000  # in an hour
MAX_WORDS = 31
_PREAMBLE = cython.declare(cython.int, 0x66)
_WORD_BITS = cython.declare(cython.int, 30)
_DATA = cython.declare(cython.longlong, 0xFFFFFF)
_SLICE_BYTES = 1 << 16

_TURNED = cython.declare(bytes, bytes(int(f"{byte & 63:06b}"[::-1], 2) for byte in range(256)))
_NO_SEXTET = bytes(byte for byte in range(256) if byte >> 6 != 1)  # such as a line's end


class Frame(NamedTuple):
    type: int
    station_id: int
    z_count: int
    sequence: int
    health: int
    data: bytes  # three bytes a word


class FrameWriter:
    """Parity carries on from frame to frame, so a stream needs one writer."""

    def __init__(self) -> None:
        self._carry = 0

    def write(self, frame: Frame) -> bytes:
        first = _PREAMBLE << 16 | frame.type % 64 << 10 | frame.station_id
        second = (
            frame.z_count << 11 | frame.sequence << 8 | len(frame.data) // 3 << 3 | frame.health
        )
        data: bytes = (first << 24 | second).to_bytes(6) + frame.data
        carry: cython.longlong = self._carry
        wire = bytearray()
        for at in range(0, len(data), 3):
            word = _word(data[at] << 16 | data[at + 1] << 8 | data[at + 2], carry)
            for shift in range(24, -1, -6):
                wire.append(0x40 | _TURNED[word >> shift & 63])
            carry = word & 3
        self._carry = carry
        return bytes(wire)


@cython.cclass
class FrameFinder:
    """Finds frames at any bit, in either polarity, and counts what lies between them.

    A data word that starts like a header passes parity as well as a true one does. So a frame is
    believed only if it opens the input, directly follows another, or its station is seen twice.
    """

    next_frame_bit: int = cython.declare(cython.longlong, visibility="readonly")
    _counts: Counts
    _sextets: bytes
    _start: cython.longlong  # of `_sextets` in the stream, in bits, as `next_frame_bit` is
    _searched: cython.int  # the bits of `_sextets` at which no frame begins
    _last: Frame | None
    _doubted: dict[int, tuple[Frame, int]]  # by station, with where each ends
    _damage_counted: cython.bint
    _unframed_bits: cython.longlong

    def __init__(self, counts: Counts) -> None:
        self._counts, self._sextets, self._last, self._doubted = counts, b"", None, {}
        self.next_frame_bit = self._start = self._searched = self._unframed_bits = 0
        self._damage_counted = False

    def feed(self, data: bytes | bytearray) -> list[Frame]:
        frames: list[Frame] = []
        for at in range(0, len(data), _SLICE_BYTES):
            piece = bytes(data[at : at + _SLICE_BYTES])
            self._sextets += piece.translate(_TURNED, _NO_SEXTET)
            self._unframed_bits += 6 * len(piece)
            frames += self._search(ended=False)
        return frames

    def finish(self) -> list[Frame]:
        frames = self._search(ended=True)
        if not self._last:  # a lone frame: it takes two more good words to rule out chance
            frames = [frame for frame, _ in self._doubted.values() if len(frame.data) >= 6]
            for frame in frames:
                self._counts.skipped_bytes -= _size_bits(frame) // 6
            self._doubted.clear()
        return frames

    @cython.cfunc
    def _search(self, ended: cython.bint) -> list[Frame]:
        frames: list[Frame] = []
        sextets, at = self._sextets, self._searched
        bits: cython.int = 6 * len(sextets)
        size: cython.int
        while at + 8 <= bits:
            if _field(sextets, at, 8) in (_PREAMBLE, _PREAMBLE ^ 0xFF):
                frame, size = _read_frame(sextets, at)
                if at + size > bits and not ended:
                    break
                if frame and size == _size_bits(frame) and (believed := self._believe(frame, at)):
                    frames += believed
                    at += size
                    continue
                if frame and self._last and frame.station_id == self._last.station_id:
                    self._count_damage(at + size <= bits)
            at += 1
        at = bits if ended else at
        self._sextets, self._searched = sextets[at // 6 :], at % 6
        self._start += at - at % 6
        for each in frames:
            self._unframed_bits -= _size_bits(each)
        waiting_bits = bits - at
        for each, _ in self._doubted.values():
            waiting_bits += _size_bits(each)
        self._counts.skipped_bytes = max(self._unframed_bits - waiting_bits * (not ended), 0) // 6
        return frames

    @cython.cfunc
    def _believe(self, frame: Frame, at: cython.int) -> list[Frame]:
        start, last, believed = self._start + at, self._last, [frame]
        end = start + _size_bits(frame)
        if start == self.next_frame_bit:
            pass
        elif last and frame.station_id == last.station_id:
            self._count_damage(
                not self._damage_counted and (frame.sequence - last.sequence) % 8 != 1
            )
        elif (doubted := self._doubted.get(frame.station_id)) and doubted[1] <= start:
            believed.insert(0, doubted[0])
        else:
            self._doubted[frame.station_id] = frame, end
            return []
        self._last, self.next_frame_bit, self._damage_counted = frame, end, False
        self._doubted.clear()
        return believed

    @cython.cfunc
    def _count_damage(self, damaged: cython.bint) -> None:
        self._counts.bad_frames += damaged
        self._damage_counted = True


@cython.cfunc
def _size_bits(frame: Frame) -> cython.int:
    return (2 + len(frame.data) // 3) * _WORD_BITS


@cython.cfunc
def _read_frame(sextets: bytes, at: cython.int) -> tuple[Frame | None, int]:
    """The frame as far as it passes parity, if its header does, and the bits it takes to tell."""
    words: cython.int = (6 * len(sextets) - at) // _WORD_BITS
    if words < 2:
        return None, 2 * _WORD_BITS
    # The preamble's polarity gives D30*. Try both D29*, as the word before may be lost.
    sent, inverted = _field(sextets, at, _WORD_BITS), _field(sextets, at, 1)
    first = max(_data(sent, inverted), _data(sent, inverted | 2))
    second = _data_at(sextets, at + _WORD_BITS)
    if first < 0 or second < 0 or second >> 11 >= Z_COUNTS:
        return None, 2 * _WORD_BITS
    count: cython.int = second >> 3 & MAX_WORDS
    data = bytearray()
    for n in range(2, min(2 + count, words)):
        word = _data_at(sextets, at + n * _WORD_BITS)
        if word < 0:
            break
        for shift in range(16, -1, -8):
            data.append(word >> shift & 255)
    kind, station_id = first >> 10 & 63 or 64, first & 1023
    frame = Frame(kind, station_id, second >> 11, second >> 8 & 7, second & 7, bytes(data))
    return frame, (2 + min(count, len(data) // 3 + 1)) * _WORD_BITS


@cython.cfunc
def _data_at(sextets: bytes, at: cython.int) -> cython.longlong:
    return _data(_field(sextets, at, _WORD_BITS), _field(sextets, at - 2, 2))


@cython.cfunc
def _data(sent: cython.longlong, carry: cython.longlong) -> cython.longlong:
    """The 24 bits that a word stands for, or −1 if it fails parity."""
    data: cython.longlong = sent >> 6 ^ _DATA * (carry & 1)
    return data if _word(data, carry) == sent else -1


@cython.cfunc
def _word(data: cython.longlong, carry: cython.longlong) -> cython.longlong:
    """IS-GPS-200, table 20-XIV. The carry is D29* and D30*, the last bits of the word before."""
    bits: cython.longlong = carry << 24 | data
    return (
        (data ^ _DATA * (carry & 1)) << 6
        | _parity(bits & 0x2EC7CD2) << 5  # D25
        | _parity(bits & 0x1763E69) << 4
        | _parity(bits & 0x2BB1F34) << 3
        | _parity(bits & 0x15D8F9A) << 2
        | _parity(bits & 0x1AEC7CD) << 1
        | _parity(bits & 0x22DEA27)  # D30
    )


@cython.cfunc
def _parity(bits: cython.longlong) -> cython.longlong:
    """The sum of up to 32 bits, modulo 2."""
    for fold in range(5):
        bits ^= bits >> (16 >> fold)
    return bits & 1


@cython.cfunc
def _field(sextets: bytes, at: cython.int, width: cython.int) -> cython.longlong:
    """Up to 30 bits."""
    bits: cython.longlong = 0
    end: cython.int = (at + width + 5) // 6
    for index in range(at // 6, end):
        sextet: cython.int = sextets[index]
        bits = bits << 6 | sextet
    return bits >> (6 * end - at - width) & ((1 << width) - 1)
