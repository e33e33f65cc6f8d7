"""MSM4 to MSM7 of any systems and epochs, read together as arrays."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dgps.arrays import Ints
from dgps.formats.bits import BitArray
from dgps.formats.rtcm3 import msm
from dgps.formats.rtcm3.cells import Cells, ranks
from dgps.formats.rtcm3.messages import PAYLOAD_BIT, Message
from dgps.repeats import remembered
from dgps.signals import (
    GLONASS,
    MILLISECOND_M,
    SPEED_OF_LIGHT_M_PER_S,
    UNKNOWN_CHANNEL,
    channel_table,
    frequency_hz,
)


def read_msm(
    level: msm.Level, messages: Sequence[Message], epochs: Sequence[int], channels: dict[int, int]
) -> Cells:
    """Messages of one level, with the epoch of each. It reads and updates `channels`."""
    masks = np.frombuffer(b"".join(message.masks.to_bytes(20) for message in messages), np.uint8)
    plan = _plan(level, masks, np.array([(each.system, len(each.frame)) for each in messages]))
    bits = BitArray(b"".join(message.frame for message in messages))

    whole_ms, info, fraction = bits.unsigned(*plan.satellite_counts)
    (rough_rate_m_per_s,) = bits.measured(*plan.satellite_measures)
    rough_ms = whole_ms + fraction / msm.ROUGH_STEPS_PER_MS
    rough_ms[whole_ms == msm.NO_RANGE_MS] = np.nan
    channel = np.full(len(rough_ms), UNKNOWN_CHANNEL)
    if len(plan.glonass):
        satellite, sent = plan.glonass_satellite, info[plan.glonass] - msm.CHANNEL_OFFSET
        told = (sent <= msm.LAST_CHANNEL) & (level.info > 0)
        channel[plan.glonass] = np.where(told, sent, channel_table(channels)[satellite])
        channels.update(zip(satellite[told].tolist(), sent[told].tolist(), strict=True))

    channel, rough_ms = channel[plan.row], rough_ms[plan.row]
    cycles_per_m = frequency_hz(plan.satellite, plan.signal, channel) / SPEED_OF_LIGHT_M_PER_S
    code, phase, fine_rate = bits.measured(*plan.cell_measures)
    lock, half_cycle, cn0 = bits.unsigned(*plan.cell_counts)
    lock_ms = msm.LOCK_MS[level.lock]
    lock = np.minimum(lock, len(lock_ms) - 2)
    rate_m_per_s = rough_rate_m_per_s[plan.row] + fine_rate * msm.FINE_RATE_M_PER_S
    return Cells(
        epoch=np.array(epochs)[plan.message],
        satellite=plan.satellite,
        signal=plan.signal,
        code_m=(rough_ms + code * level.code_unit_ms) * MILLISECOND_M,
        phase_cycles=(rough_ms + phase * level.phase_unit_ms) * MILLISECOND_M * cycles_per_m,
        doppler_hz=-rate_m_per_s * cycles_per_m,
        cn0_dbhz=np.where(cn0 > 0, cn0 * level.cn0_unit_dbhz, np.nan),
        half_cycle=half_cycle,
        glonass_channel=channel,
        lock_from_ms=lock_ms[lock],
        lock_below_ms=lock_ms[lock + 1],
    )


_Fields = tuple[Ints, Ints]  # bit offsets (fields, rows) and widths (fields, 1)


class _Plan(NamedTuple):
    """All that follows from the masks."""

    glonass: Ints  # among the satellites' rows
    glonass_satellite: Ints
    satellite_counts: _Fields
    satellite_measures: _Fields
    message: Ints  # of each cell, as is all that follows
    row: Ints  # its satellite's
    satellite: Ints
    signal: Ints
    cell_counts: _Fields
    cell_measures: _Fields


@remembered
def _plan(level: msm.Level, masks: NDArray[np.uint8], systems_and_sizes: Ints) -> _Plan:
    system, sizes = systems_and_sizes.T
    mask_bits = np.unpackbits(masks).view(bool).reshape(-1, 160)
    of_satellite, satellite_bit, satellites = _set_bits(mask_bits[:, :64])
    of_signal, signal_bit, signals = _set_bits(mask_bits[:, 64:96])
    of_cell, cell_bit, cells = _set_bits(mask_bits[:, 96:])
    satellite = msm.FIRST_SATELLITE[system[of_satellite]] + satellite_bit
    glonass = np.flatnonzero(system[of_satellite] == GLONASS)
    row, column = np.divmod(cell_bit, signals[of_cell])
    row += (np.cumsum(satellites) - satellites)[of_cell]
    column += (np.cumsum(signals) - signals)[of_cell]

    start = 8 * (np.cumsum(sizes) - sizes) + PAYLOAD_BIT + msm.HEADER_BITS + satellites * signals
    widths = level.whole_ms, level.info, level.fraction, level.rough_rate
    by_satellite = _body(widths, start, of_satellite, satellites)
    widths_of_cell = (
        level.code,
        level.phase,
        level.lock,
        level.half_cycle,
        level.cn0,
        level.fine_rate,
    )
    by_cell = _body(widths_of_cell, start + satellites * level.satellite_bits, of_cell, cells)
    return _Plan(
        glonass=glonass,
        glonass_satellite=satellite[glonass],
        satellite_counts=by_satellite(0, 1, 2),
        satellite_measures=by_satellite(3),
        message=of_cell,
        row=row,
        satellite=satellite[row],
        signal=msm.SIGNALS[system[of_signal], signal_bit][column],
        cell_counts=by_cell(2, 3, 4),
        cell_measures=by_cell(0, 1, 5),
    )


def _body(
    widths: Sequence[int], start: Ints, message: Ints, counts: Ints
) -> Callable[..., _Fields]:
    """Finds fields by their place. Each comes for all of a message's rows before the next."""
    width = np.array(widths)[:, None]
    before = np.cumsum(width, axis=0) - width
    first, rows, rank = start[message], counts[message], ranks(message, counts)
    return lambda *at: (first + before[at,] * rows + width[at,] * rank, width[at,])


def _set_bits(masks: np.ndarray) -> tuple[Ints, Ints, Ints]:
    """The message and the place of each set bit, and the count in each message."""
    message, bit = np.divmod(np.flatnonzero(masks), masks.shape[1])
    return message, bit, np.bincount(message, minlength=len(masks))
