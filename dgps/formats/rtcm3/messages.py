"""The headers of observation messages: enough to sort them into epochs and check their length."""

from typing import NamedTuple

from dgps.errors import FormatError
from dgps.formats.rtcm3 import msm
from dgps.formats.rtcm3.frames import CRC_BYTES, HEADER_BYTES
from dgps.signals import GLONASS, GPS

PAYLOAD_BIT = 8 * HEADER_BYTES
LEGACY_HEADER_BITS = {GPS: 64, GLONASS: 61}
LEGACY_RECORD_BITS = {1002: 74, 1004: 125, 1010: 79, 1012: 130}
SYSTEM_OF = {
    **dict.fromkeys(range(1001, 1005), GPS),
    **dict.fromkeys(range(1009, 1013), GLONASS),
    **{first + n: system for system, first in msm.FIRST_NUMBER.items() for n in range(1, 8)},
}
_MSM_BITS = {
    first + n: (level.satellite_bits, level.cell_bits)
    for first in msm.FIRST_NUMBER.values()
    for n, level in msm.LEVELS.items()
}
# The others leave out the whole milliseconds of range, or the code itself.
USABLE = {*LEGACY_RECORD_BITS, *_MSM_BITS}
_HEAD_BYTES = 30  # an MSM header with the longest cell mask
_HEAD_BITS = 8 * _HEAD_BYTES


class Message(NamedTuple):
    number: int
    system: int
    station_id: int
    tag: int  # the time field as sent
    more: int  # further messages of this epoch follow
    frame: bytes
    satellites: int
    masks: int = 0  # MSM: satellites (64 bits), signals (32), cells (64, flush left)

    @property
    def is_msm(self) -> bool:
        return self.number > 1070


def read_header(number: int, frame: bytes) -> Message:
    system = SYSTEM_OF[number]
    payload = frame[HEADER_BYTES:-CRC_BYTES]
    head = int.from_bytes(payload[:_HEAD_BYTES].ljust(_HEAD_BYTES, b"\0"))
    tag_bits = 27 if number < 1070 and system == GLONASS else 30
    front = head >> (_HEAD_BITS - 25 - tag_bits)
    masks = satellites = 0
    if number in _MSM_BITS:
        masks = head >> (_HEAD_BITS - msm.HEADER_BITS - msm.MAX_CELLS) & ((1 << 160) - 1)
        satellites = (masks >> 96).bit_count()
        mask_bits = satellites * (masks >> 64 & 0xFFFFFFFF).bit_count()
        if mask_bits > msm.MAX_CELLS:
            raise FormatError(f"it has {mask_bits} cells, of at most {msm.MAX_CELLS}")
        masks = masks >> (64 - mask_bits) << (64 - mask_bits)
        cells = (masks & 0xFFFFFFFFFFFFFFFF).bit_count()
        satellite_bits, cell_bits = _MSM_BITS[number]
        needed = msm.HEADER_BITS + mask_bits + satellites * satellite_bits + cells * cell_bits
    elif number in LEGACY_RECORD_BITS:
        satellites = head >> (_HEAD_BITS - 30 - tag_bits) & 31
        needed = LEGACY_HEADER_BITS[system] + satellites * LEGACY_RECORD_BITS[number]
    else:
        needed = 25 + tag_bits
    if needed > 8 * len(payload):
        raise FormatError("the message ends before its last field")
    station_id, tag = front >> (tag_bits + 1) & 0xFFF, front >> 1 & ((1 << tag_bits) - 1)
    return Message(number, system, station_id, tag, front & 1, frame, satellites, masks)
