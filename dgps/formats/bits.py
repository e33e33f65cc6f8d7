"""Bit fields, most significant bit first: one at a time, or by a table.

Kinds are written as in the specifications: `u8` is unsigned, `s22` two's complement and `m27`
sign and magnitude.
"""

from collections.abc import Callable, Mapping
from typing import Any

import anycrc

from dgps.errors import FormatError

# The check of RTCM 3 and of Galileo's pages. It is zero over a whole, undamaged message.
crc24q: Callable[[bytes], int] = anycrc.CRC(
    width=24, poly=0x864CFB, init=0, refin=False, refout=False, xorout=0
).calc


def twos_complement(value: int, width: int) -> int:
    return value - (value >> (width - 1) << width)


class BitReader:
    """Reads fields in turn. Reading past the end raises FormatError."""

    def __init__(self, data: bytes, start_bit: int = 0) -> None:
        self._value = int.from_bytes(data)
        self.remaining = 8 * len(data) - start_bit

    def skip(self, width: int) -> None:
        self.remaining -= width
        if self.remaining < 0:
            raise FormatError("the message ends before its last field")

    def unsigned(self, width: int) -> int:
        self.skip(width)
        return self._value >> self.remaining & ((1 << width) - 1)

    def signed(self, width: int) -> int:
        return twos_complement(self.unsigned(width), width)

    def octets(self, count: int) -> bytes:
        return self.unsigned(8 * count).to_bytes(count)


class BitWriter:
    """Appends fields in turn; `bytes(writer)` fills the last byte with zeros."""

    def __init__(self) -> None:
        self._value = 0
        self.width = 0

    def put(self, value: int, width: int) -> None:
        """The low bits of `value`, which makes a negative one two's complement."""
        self._value = self._value << width | int(value) & ((1 << width) - 1)
        self.width += width

    def octets(self, data: bytes) -> None:
        self.put(int.from_bytes(data), 8 * len(data))

    def extend(self, other: "BitWriter") -> None:
        self.put(other._value, other.width)

    def __bytes__(self) -> bytes:
        return (self._value << -self.width % 8).to_bytes((self.width + 7) // 8)


class Layout:
    """A run of fields, each `(name, kind)` or `(name, kind, unit)`, that reads and writes.

    A field with no name is passed over, and written as zeros.
    """

    def __init__(self, *fields: tuple[str, str] | tuple[str, str, float]) -> None:
        self.width = below = sum(int(field[1][1:]) for field in fields)
        self.names = [field[0] for field in fields if field[0]]
        self._fields = []
        for name, kind, *unit in fields:
            below -= int(kind[1:])
            if name:
                self._fields.append((name, kind[0], int(kind[1:]), below, unit[0] if unit else 1))

    def read(self, reader: BitReader) -> dict[str, Any]:
        return self.unpack(reader.unsigned(self.width))

    def unpack(self, bits: int) -> dict[str, Any]:
        """The fields of an integer of `width` bits."""
        values = {}
        for name, kind, width, below, unit in self._fields:
            count = bits >> below & ((1 << width) - 1)
            if kind != "u" and count >> (width - 1):
                count = count - (1 << width) if kind == "s" else (1 << (width - 1)) - count
            values[name] = count * unit
        return values

    def write(self, writer: BitWriter, values: Mapping[str, Any]) -> None:
        """Raises ValueError, and writes nothing, if a value does not fit its field."""
        bits = 0
        for name, kind, width, below, unit in self._fields:
            half = 1 << (width - 1)
            low, high = (0, 2 * half) if kind == "u" else (-half + (kind == "m"), half)
            scaled = values[name] / unit
            if not low - 0.5 < scaled < high - 0.5:
                raise ValueError(f"{name} = {values[name]} does not fit {kind}{width}")
            count = round(scaled)
            if count < 0:
                count = count + 2 * half if kind == "s" else half - count
            bits |= count << below
        writer.put(bits, self.width)
