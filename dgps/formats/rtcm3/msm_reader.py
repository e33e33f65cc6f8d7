"""MSM4 to MSM7 of any systems and epochs, read together as arrays."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dgps.arrays import Floats, Ints, blanked
from dgps.formats.bits import BitArray, Fields, measured
from dgps.formats.rtcm3 import msm
from dgps.formats.rtcm3.cells import Cells, ranks
from dgps.formats.rtcm3.messages import PAYLOAD_BIT, Message
from dgps.repeats import remembered
from dgps.signals import (
    GLONASS,
    MILLISECOND_M,
    SATELLITES_PER_SYSTEM,
    SPEED_OF_LIGHT_M_PER_S,
    UNKNOWN_CHANNEL,
    channel_table,
    frequency_hz,
)

_SIGNED = np.isin(msm.Level._fields, ("rough_rate", "code", "phase", "fine_rate"))[:, None]


def read_msm(
    level: msm.Level, messages: Sequence[Message], epochs: Sequence[int], channels: dict[int, int]
) -> Cells:
    """Messages of one level, with the epoch of each. It reads and updates `channels`."""
    masks = np.frombuffer(b"".join(message.masks.to_bytes(20) for message in messages), np.uint8)
    plan = _plan(level, masks, np.array([(each.system, len(each.frame)) for each in messages]))
    bits = BitArray(b"".join(message.frame for message in messages))

    whole_ms, info, fraction, rough_rate = bits.read(plan.satellite_fields)
    code, phase, lock, half_cycle, cn0, fine_rate = bits.read(plan.cell_fields)
    rough_ms = blanked(whole_ms + fraction / msm.ROUGH_STEPS_PER_MS, whole_ms == msm.NO_RANGE_MS)
    rough_ms = rough_ms.take(plan.row)
    rate_m_per_s = measured(rough_rate, level.rough_rate).take(plan.row)
    rate_m_per_s += measured(fine_rate, level.fine_rate) * msm.FINE_RATE_M_PER_S

    sent = info.take(plan.glonass) if level.info else np.full(len(plan.glonass), msm.NO_CHANNEL)
    told, channel, cycles_per_m = _carriers(
        plan.satellite, plan.signal, sent, tuple(channels.items())
    )
    channels.update(told)
    lock_ms = msm.LOCK_MS[level.lock]
    phase_ms = rough_ms + measured(phase, level.phase) * level.phase_unit_ms
    return Cells(
        epoch=np.array(epochs).take(plan.message),
        satellite=plan.satellite,
        signal=plan.signal,
        code_m=(rough_ms + measured(code, level.code) * level.code_unit_ms) * MILLISECOND_M,
        phase_cycles=phase_ms * MILLISECOND_M * cycles_per_m,
        doppler_hz=-rate_m_per_s * cycles_per_m,
        cn0_dbhz=blanked(cn0 * level.cn0_unit_dbhz, cn0 == 0),
        half_cycle=half_cycle,
        glonass_channel=channel,
        lock_from_ms=lock_ms[:-1].take(lock, mode="clip"),
        lock_below_ms=lock_ms[1:].take(lock, mode="clip"),
    )


@remembered
def _carriers(
    satellite: Ints, signal: Ints, sent: Ints, channels: tuple[tuple[int, int], ...]
) -> tuple[tuple[tuple[int, int], ...], Ints, Floats]:
    """The GLONASS channels that are told, and each cell's channel and cycles in a metre."""
    glonass = satellite // SATELLITES_PER_SYSTEM == GLONASS
    sent = sent - msm.CHANNEL_OFFSET
    told, which = sent <= msm.LAST_CHANNEL, satellite[glonass]
    channel = np.full(len(satellite), UNKNOWN_CHANNEL)
    channel[glonass] = np.where(told, sent, channel_table(dict(channels))[which])
    heard = dict(zip(which[told].tolist(), sent[told].tolist(), strict=True))
    cycles_per_m = frequency_hz(satellite, signal, channel) / SPEED_OF_LIGHT_M_PER_S
    return tuple(heard.items()), channel, cycles_per_m


class _Plan(NamedTuple):
    """All that follows from the masks."""

    satellite_fields: Fields  # (fields, satellites)
    cell_fields: Fields  # (fields, cells)
    glonass: Ints  # the satellite's row, for each GLONASS cell
    message: Ints  # of each cell, as is all that follows
    row: Ints  # its satellite's
    satellite: Ints
    signal: Ints


@remembered
def _plan(level: msm.Level, masks: NDArray[np.uint8], systems_and_sizes: Ints) -> _Plan:
    system, sizes = systems_and_sizes.T
    mask_bits = np.unpackbits(masks).view(bool).reshape(-1, 160)
    of_satellite, satellite_bit, satellites = _set_bits(mask_bits[:, :64])
    of_signal, signal_bit, signals = _set_bits(mask_bits[:, 64:96])
    of_cell, cell_bit, cells = _set_bits(mask_bits[:, 96:])
    satellite = msm.FIRST_SATELLITE[system[of_satellite]] + satellite_bit
    row, column = np.divmod(cell_bit, signals[of_cell])
    row += (np.cumsum(satellites) - satellites)[of_cell]
    column += (np.cumsum(signals) - signals)[of_cell]

    start = 8 * (np.cumsum(sizes) - sizes) + PAYLOAD_BIT + msm.HEADER_BITS + satellites * signals
    cell_start = start + satellites * level.satellite_bits
    return _Plan(
        satellite_fields=_body(level, slice(4), start, of_satellite, satellites),
        cell_fields=_body(level, slice(4, None), cell_start, of_cell, cells),
        glonass=row[system[of_cell] == GLONASS],
        message=of_cell,
        row=row,
        satellite=satellite[row],
        signal=msm.SIGNALS[system[of_signal], signal_bit][column],
    )


def _body(level: msm.Level, fields: slice, start: Ints, message: Ints, counts: Ints) -> Fields:
    """Each field comes for all of a message's rows before the next."""
    width = np.array(level[fields])[:, None]
    before = np.cumsum(width, axis=0) - width
    offset = start[message] + before * counts[message] + width * ranks(message, counts)
    return Fields.at(offset, width, _SIGNED[fields])


def _set_bits(masks: np.ndarray) -> tuple[Ints, Ints, Ints]:
    """The message and the place of each set bit, and the count in each message."""
    message, bit = np.divmod(np.flatnonzero(masks), masks.shape[1])
    return message, bit, np.bincount(message, minlength=len(masks))
