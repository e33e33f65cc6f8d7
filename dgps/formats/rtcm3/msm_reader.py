"""MSM4 to MSM7 of any systems and epochs, read together as arrays."""

from collections.abc import Sequence

import numpy as np

from dgps.arrays import Floats, Ints
from dgps.formats.bits import BitArray
from dgps.formats.rtcm3 import msm
from dgps.formats.rtcm3.cells import Cells, ranks
from dgps.formats.rtcm3.messages import PAYLOAD_BIT, Message
from dgps.signals import (
    GLONASS,
    MILLISECOND_M,
    SATELLITE_COUNT,
    SPEED_OF_LIGHT_M_PER_S,
    UNKNOWN_CHANNEL,
    frequency_hz,
)


def read_msm(
    level: msm.Level, messages: Sequence[Message], epochs: Sequence[int], channels: dict[int, int]
) -> Cells:
    """Messages of one level, with the epoch of each. It reads and updates `channels`."""
    system = np.array([message.system for message in messages])
    masks = b"".join(message.masks.to_bytes(20) for message in messages)
    mask_bits = np.unpackbits(np.frombuffer(masks, np.uint8)).view(bool).reshape(-1, 160)
    of_satellite, satellite_bit, satellites = _set_bits(mask_bits[:, :64])
    of_signal, signal_bit, signals = _set_bits(mask_bits[:, 64:96])
    of_cell, cell_bit, cells = _set_bits(mask_bits[:, 96:])

    bits = BitArray(b"".join(message.frame for message in messages))
    sizes = np.array([len(message.frame) for message in messages])
    start = 8 * (np.cumsum(sizes) - sizes) + PAYLOAD_BIT + msm.HEADER_BITS + satellites * signals
    columns = _Columns(bits, start, of_satellite, satellites)
    whole_ms, info = columns.unsigned(level.whole_ms), columns.unsigned(level.info)
    rough_ms = whole_ms + columns.unsigned(level.fraction) / msm.ROUGH_STEPS_PER_MS
    rough_ms[whole_ms == msm.NO_RANGE_MS] = np.nan
    rough_rate_m_per_s = columns.measured(level.rough_rate)
    satellite = msm.FIRST_SATELLITE[system[of_satellite]] + satellite_bit
    sent = info - msm.CHANNEL_OFFSET
    told = (system[of_satellite] == GLONASS) & (sent <= msm.LAST_CHANNEL) & (level.info > 0)
    channel = np.where(told, sent, _known_channels(channels)[satellite])
    channels.update(zip(satellite[told].tolist(), sent[told].tolist(), strict=True))

    row, column = np.divmod(cell_bit, signals[of_cell])
    row += (np.cumsum(satellites) - satellites)[of_cell]
    column += (np.cumsum(signals) - signals)[of_cell]
    signal = msm.SIGNALS[system[of_signal], signal_bit][column]
    satellite, channel, rough_ms = satellite[row], channel[row], rough_ms[row]
    cycles_per_m = frequency_hz(satellite, signal, channel) / SPEED_OF_LIGHT_M_PER_S

    columns = _Columns(bits, start + satellites * level.satellite_bits, of_cell, cells)
    code_m = (rough_ms + columns.measured(level.code) * level.code_unit_ms) * MILLISECOND_M
    phase_m = (rough_ms + columns.measured(level.phase) * level.phase_unit_ms) * MILLISECOND_M
    lock_ms = msm.LOCK_MS[level.lock]
    lock = np.minimum(columns.unsigned(level.lock), len(lock_ms) - 2)
    half_cycle, cn0 = columns.unsigned(level.half_cycle), columns.unsigned(level.cn0)
    fine_rate_m_per_s = columns.measured(level.fine_rate) * msm.FINE_RATE_M_PER_S
    return Cells(
        epoch=np.array(epochs)[of_cell],
        satellite=satellite,
        signal=signal,
        code_m=code_m,
        phase_cycles=phase_m * cycles_per_m,
        doppler_hz=-(rough_rate_m_per_s[row] + fine_rate_m_per_s) * cycles_per_m,
        cn0_dbhz=np.where(cn0 > 0, cn0 * level.cn0_unit_dbhz, np.nan),
        half_cycle=half_cycle,
        glonass_channel=channel,
        lock_from_ms=lock_ms[lock],
        lock_below_ms=lock_ms[lock + 1],
    )


def _set_bits(masks: np.ndarray) -> tuple[Ints, Ints, Ints]:
    """The message and the place of each set bit, and the count in each message."""
    message, bit = np.divmod(np.flatnonzero(masks), masks.shape[1])
    return message, bit, np.bincount(message, minlength=len(masks))


def _known_channels(channels: dict[int, int]) -> Ints:
    known = np.full(SATELLITE_COUNT, UNKNOWN_CHANNEL)
    known[list(channels)] = list(channels.values())
    return known


class _Columns:
    """Reads a body in which each field comes for all of a message's rows before the next."""

    def __init__(self, bits: BitArray, start: Ints, message: Ints, counts: Ints) -> None:
        self._bits = bits
        self._start, self._rows, self._rank = (
            start[message],
            counts[message],
            ranks(message, counts),
        )

    def unsigned(self, width: int) -> Ints:
        """Zeros for a field that the level lacks."""
        return self._bits.unsigned(self._next(width), width) if width else np.zeros_like(self._rank)

    def measured(self, width: int) -> Floats:
        if not width:
            return np.full(len(self._rank), np.nan)
        return self._bits.measured(self._next(width), width)

    def _next(self, width: int) -> Ints:
        offset = self._start + self._rank * width
        self._start += self._rows * width
        return offset
