"""MeasEpoch, many epochs at a time (SBF reference guide, block 4027).

Each satellite has a type 1 sub-block for its first signal, and type 2 sub-blocks that give its
other signals as offsets from that one.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dgps.arrays import Floats, Ints
from dgps.errors import FormatError
from dgps.formats.locks import LockHistory
from dgps.observations import HALF_CYCLE, Observations
from dgps.signals import (
    SPEED_OF_LIGHT_M_PER_S,
    UNKNOWN_CHANNEL,
    frequency_hz,
    satellite_id,
    signal_id,
)

LONGEST_LOCK_MS = 254_000  # of type 2; a signal may move between the types

_TYPE_1 = np.dtype([
    ("receiver_channel", "u1"), ("type", "u1"), ("svid", "u1"), ("code_high", "u1"),
    ("code_low", "<u4"), ("doppler", "<i4"), ("phase_low", "<u2"), ("phase_high", "i1"),
    ("cn0", "u1"), ("lock_s", "<u2"), ("info", "u1"), ("others", "u1"),
])  # fmt: skip
_TYPE_2 = np.dtype([
    ("type", "u1"), ("lock_s", "u1"), ("cn0", "u1"), ("offsets_high", "i1"), ("phase_high", "i1"),
    ("info", "u1"), ("code_low", "<u2"), ("phase_low", "<u2"), ("doppler_low", "<u2"),
])  # fmt: skip

SATELLITES = np.zeros(256, np.int64)  # by SVID; 0 where there is none
for _first, _low, _high in (
    ("G01", 1, 37), ("R01", 38, 61), ("R25", 63, 68), ("E01", 71, 106), ("S20", 120, 140),
    ("C01", 141, 180), ("J01", 181, 190), ("I01", 191, 197), ("S41", 198, 215), ("I08", 216, 222),
    ("C41", 223, 245),
):  # fmt: skip
    SATELLITES[_low : _high + 1] = satellite_id(_first) + np.arange(_high + 1 - _low)

_CODES = {
    0: "1C", 1: "1W", 2: "2W", 3: "2L", 4: "5Q", 5: "1L",  # GPS
    8: "1C", 9: "1P", 10: "2P", 11: "2C", 12: "3Q",  # GLONASS
    17: "1C", 19: "6C", 20: "5Q", 21: "7Q", 22: "8Q",  # Galileo
    13: "1P", 14: "5P", 28: "2I", 29: "7I", 30: "6I", 34: "7D",  # BeiDou
    6: "1C", 7: "2L", 26: "5Q", 27: "6L", 32: "1L", 33: "1Z", 38: "1E", 39: "5P",  # QZSS
    24: "1C", 25: "5I", 15: "5A", 37: "1P",  # SBAS and NavIC
}  # fmt: skip
_SIGNALS = np.array([signal_id(_CODES[n]) if n in _CODES else 0 for n in range(64)])
_E6, _E6B_USED = 19, 0x40


class Epoch(NamedTuple):
    time_ns: int
    flags: int
    firsts: list[bytes]  # the type 1 sub-blocks
    others: list[bytes]


def split_epoch(time_ns: int, block: bytes) -> Epoch:
    """Later revisions lengthen the sub-blocks, so step by the sizes that the block states."""
    count, first_bytes, other_bytes, flags = block[14:18]
    epoch, at, size = Epoch(time_ns, flags, [], []), 20, len(block)
    if count and (first_bytes < _TYPE_1.itemsize or other_bytes < _TYPE_2.itemsize):
        raise FormatError("the sub-blocks are too short")
    for _ in range(count):
        start = at + first_bytes
        if start > size or (end := start + block[at + 19] * other_bytes) > size:
            raise FormatError("the block ends before its last signal")
        epoch.firsts.append(block[at : at + 20])
        epoch.others.extend(block[i : i + 12] for i in range(start, end, other_bytes))
        at = end
    return epoch


def unpack(epochs: Sequence[Epoch], locks: LockHistory) -> Observations:
    first = np.frombuffer(b"".join(row for epoch in epochs for row in epoch.firsts), _TYPE_1)
    other = np.frombuffer(b"".join(row for epoch in epochs for row in epoch.others), _TYPE_2)
    parent = np.repeat(np.arange(len(first)), first["others"].astype(np.int64) + 1)
    is_first = np.diff(parent, prepend=-1) > 0

    def merged(of_first: Any, of_other: Any, kind: type = np.int64) -> NDArray[Any]:
        values: NDArray[Any] = np.empty(len(parent), kind)
        values[is_first], values[~is_first] = of_first, of_other
        return values

    kind, info, cn0, lock_s, phase_high, phase_low = (
        merged(first[name], other[name])
        for name in ("type", "info", "cn0", "lock_s", "phase_high", "phase_low")
    )
    epoch = np.repeat(np.arange(len(epochs)), [len(epoch.firsts) for epoch in epochs])[parent]
    number = np.where(kind & 31 == 31, 32 + (info >> 3), kind & 31)
    satellite, signal = SATELLITES[first["svid"]][parent], _SIGNALS[number]
    e6b_used = np.array([epoch.flags & _E6B_USED > 0 for epoch in epochs])[epoch]
    signal[(number == _E6) & e6b_used] = signal_id("6B")
    stated = (info[is_first] >> 3) - 8
    has_channel = (number[is_first] >> 2 == 2) & (stated >= -7) & (stated <= 6)  # signals 8 to 11
    channel = np.where(has_channel, stated, UNKNOWN_CHANNEL)[parent]
    carrier_hz = frequency_hz(satellite, signal, channel)

    high = other["offsets_high"]
    code_m = _thousandths(first["code_high"] & 15, first["code_low"], 32, 0)[parent]
    code_m += merged(0, _thousandths(high << 5 >> 5, other["code_low"], 16, -4), float)
    doppler_hz = np.where(first["doppler"] == -(2**31), np.nan, first["doppler"] / 1e4)[parent]
    doppler_hz *= np.where(is_first, 1, carrier_hz / carrier_hz[is_first][parent])
    doppler_hz += merged(0, _thousandths(high >> 3, other["doppler_low"], 16, -16) / 10, float)
    phase_cycles = code_m * carrier_hz / SPEED_OF_LIGHT_M_PER_S
    phase_cycles += _thousandths(phase_high, phase_low, 16, -128)
    semi_codeless = (number == 1) | (number == 2)
    block = Observations(
        time_ns=np.array([epoch.time_ns for epoch in epochs]),
        epoch=epoch,
        satellite=satellite,
        signal=signal,
        code_m=code_m,
        phase_cycles=phase_cycles,
        doppler_hz=doppler_hz,
        cn0_dbhz=np.where(cn0 == 255, np.nan, cn0 / 4 + 10 * ~semi_codeless),
        flags=HALF_CYCLE * ((info & 4 > 0) & ~np.isnan(phase_cycles)),
        glonass_channel=channel,
    )
    keep = (satellite > 0) & (signal > 0) & (kind >> 5 == 0) & ~np.isnan(code_m)  # main antenna
    block, lock_s = block.select_rows(keep), lock_s[keep]
    locks.flag(block, 1000 * lock_s, 1000, LONGEST_LOCK_MS, np.zeros_like(lock_s))
    return block


def _thousandths(high: Ints, low: Ints, low_bits: int, missing_high: int) -> Floats:
    count = (high.astype(np.int64) << low_bits) + low
    return np.where(count == missing_high << low_bits, np.nan, count / 1000)
