"""Frames of 30-bit words with GPS parity, sent six bits to a byte, least significant first."""

import re
from typing import NamedTuple

from dgps.formats.decoder import Counts

Z_COUNT_NS = 600_000_000
Z_COUNTS = 6000  # in an hour
MAX_WORDS = 31
_PREAMBLE = 0x66
_EITHER_PREAMBLE = re.compile("01100110|10011001")
_WORD_BITS = 30
_DATA = 0xFFFFFF
_SLICE_BYTES = 1 << 16

# IS-GPS-200, table 20-XIV: the data bits in D25..D30, and where the last word's D29, D30 go.
_PARITY_MASKS = (0xEC7CD2, 0x763E69, 0xBB1F34, 0x5D8F9A, 0xAEC7CD, 0x2DEA27)
_D29_EFFECT = 0b101001
_D30_EFFECT = _DATA << 6 | 0b010110  # it also inverts the data


def _word(data: int) -> int:
    parity = sum(((data & mask).bit_count() & 1) << (5 - n) for n, mask in enumerate(_PARITY_MASKS))
    return data << 6 | parity


def _on_wire(word: int) -> int:
    """Five bytes, without the 01 that tops each."""
    return int.from_bytes(bytes(int(f"{word >> n & 63:06b}"[::-1], 2) for n in (24, 18, 12, 6, 0)))


# Parity is linear, so a word is the XOR of one entry for each data byte and one for the carry.
_HIGH, _MIDDLE, _LOW = ([_word(byte << shift) for byte in range(256)] for shift in (16, 8, 0))
_CARRY = [0, _D30_EFFECT, _D29_EFFECT, _D29_EFFECT ^ _D30_EFFECT]
_WIRE_HIGH, _WIRE_MIDDLE, _WIRE_LOW = (list(map(_on_wire, each)) for each in (_HIGH, _MIDDLE, _LOW))
_WIRE_CARRY = {_on_wire(bits): _on_wire(each) | 0x4040404040 for bits, each in enumerate(_CARRY)}
_SIX_BITS = [f"{byte & 63:06b}"[::-1] if byte >> 6 == 1 else "" for byte in range(256)]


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
        self._last = 0

    def write(self, frame: Frame) -> bytes:
        first = _PREAMBLE << 16 | frame.type % 64 << 10 | frame.station_id
        second = (
            frame.z_count << 11 | frame.sequence << 8 | len(frame.data) // 3 << 3 | frame.health
        )
        data = iter((first << 24 | second).to_bytes(6) + frame.data)
        words, word = [], self._last
        for high, middle, low in zip(data, data, data, strict=True):
            word = _WIRE_HIGH[high] ^ _WIRE_MIDDLE[middle] ^ _WIRE_LOW[low] ^ _WIRE_CARRY[word & 48]
            words.append(word.to_bytes(5))
        self._last = word
        return b"".join(words)


class FrameFinder:
    """Finds frames at any bit, in either polarity, and counts what lies between them.

    A data word that starts like a header passes parity as well as a true one does. So a frame is
    believed only if it opens the input, directly follows another, or its station is seen twice.
    """

    def __init__(self, counts: Counts) -> None:
        self._counts = counts
        self._bits = ""  # as text, which `re` searches and `int` reads at C speed
        self._start = 0  # of `_bits` in the stream; positions below are in the stream too
        self.next_frame_bit = 0
        self._last: Frame | None = None
        self._doubted: dict[int, tuple[Frame, int]] = {}  # by station, with where each ends
        self._damage_counted = False
        self._unframed_bits = 0

    def feed(self, data: bytes) -> list[Frame]:
        frames: list[Frame] = []
        for at in range(0, len(data), _SLICE_BYTES):
            piece = data[at : at + _SLICE_BYTES]
            self._bits += piece.decode("latin-1").translate(_SIX_BITS)
            self._unframed_bits += 6 * len(piece)
            frames += self._search(ended=False)
        return frames

    def finish(self) -> list[Frame]:
        frames = self._search(ended=True)
        if not self._last:  # a lone frame: it takes two more good words to rule out chance
            frames = [frame for frame, _ in self._doubted.values() if len(frame.data) >= 6]
            self._counts.skipped_bytes -= sum(map(_size_bits, frames)) // 6
            self._doubted.clear()
        return frames

    def _search(self, *, ended: bool) -> list[Frame]:
        frames: list[Frame] = []
        bits, at = self._bits, 0
        while match := _EITHER_PREAMBLE.search(bits, at):
            at = match.start()
            frame, size = _read_frame(bits, at)
            if at + size > len(bits) and not ended:
                break
            if frame and size == _size_bits(frame) and (believed := self._believe(frame, at)):
                frames += believed
                at += size
                continue
            if frame and self._last and frame.station_id == self._last.station_id:
                self._count_damage(at + size <= len(bits))
            at += 1
        else:
            at = len(bits) if ended else max(at, len(bits) - 7)
        self._bits, self._start = bits[at:], self._start + at
        self._unframed_bits -= sum(map(_size_bits, frames))
        waiting_bits = len(self._bits) + sum(_size_bits(each) for each, _ in self._doubted.values())
        self._counts.skipped_bytes = (self._unframed_bits - (0 if ended else waiting_bits)) // 6
        return frames

    def _believe(self, frame: Frame, at: int) -> list[Frame]:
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

    def _count_damage(self, damaged: bool) -> None:
        self._counts.bad_frames += damaged
        self._damage_counted = True


def _size_bits(frame: Frame) -> int:
    return (2 + len(frame.data) // 3) * _WORD_BITS


def _read_frame(bits: str, at: int) -> tuple[Frame | None, int]:
    """The frame as far as it passes parity, if its header does, and the bits it takes to tell."""
    size = 2 * _WORD_BITS
    if at + size > len(bits):
        return None, size
    # The preamble's polarity gives D30*. Try both D29*, as the word before may be lost.
    words = int(bits[at : at + size], 2)
    inverted = words >> (size - 1)
    header = _read_words(words, 2, inverted) or _read_words(words, 2, inverted | 2)
    if len(header) < 2 or header[1] >> 11 >= Z_COUNTS:
        return None, size
    first, second = header
    count = second >> 3 & MAX_WORDS
    present = min(count, (len(bits) - at - size) // _WORD_BITS)
    body = int(bits[at + size : at + size + present * _WORD_BITS] or "0", 2)
    good = _read_words(body, present, words & 3)
    data = b"".join([word.to_bytes(3) for word in good])
    frame = Frame(
        first >> 10 & 63 or 64, first & 1023, second >> 11, second >> 8 & 7, second & 7, data
    )
    return frame, size + min(count, len(good) + 1) * _WORD_BITS


def _read_words(words: int, count: int, carry: int) -> list[int]:
    """The data of the words before the first that fails parity."""
    good = []
    for shift in range((count - 1) * _WORD_BITS, -1, -_WORD_BITS):
        sent = words >> shift & 0x3FFFFFFF
        word = sent ^ _CARRY[carry]
        if word != _HIGH[word >> 22] ^ _MIDDLE[word >> 14 & 255] ^ _LOW[word >> 6 & 255]:
            break
        good.append(word >> 6)
        carry = sent & 3
    return good
