"""Reading observation messages: MSM4 to MSM7, and the older 1002, 1004, 1010 and 1012.

The header sorts a message into its epoch, and whole epochs are then read into one table. Bit
offsets count from the start of the frame. This module is compiled.
"""

from collections.abc import Sequence
from math import nan

import cython
import numpy as np
from cython.cimports.libc.math import floor, isnan

from dgps import signals
from dgps.errors import FormatError
from dgps.formats.locks import TRACK_COUNT
from dgps.formats.rtcm3 import msm
from dgps.formats.rtcm3.frames import CRC_BYTES, HEADER_BYTES
from dgps.observations import HALF_CYCLE, LOST_LOCK, Observations

if not cython.compiled:
    from dgps.compiled import Floats2, Ints1, Ints2
    from dgps.formats.locks import LockHistory, track_of

SYSTEM_OF = {
    **dict.fromkeys(range(1001, 1005), signals.GPS),
    **dict.fromkeys(range(1009, 1013), signals.GLONASS),
    **{first + n: system for system, first in msm.FIRST_NUMBER.items() for n in range(1, 8)},
}
_LEGACY_RECORD_BITS = {1002: 74, 1004: 125, 1010: 79, 1012: 130}
# The others leave out the whole milliseconds of range, or the code itself.
USABLE = {*_LEGACY_RECORD_BITS, *(n for n in SYSTEM_OF if n > 1070 and n % 10 in msm.LEVELS)}

_GLONASS = cython.declare(cython.int, signals.GLONASS)
_SBAS = cython.declare(cython.int, signals.SBAS)
_PER_SYSTEM = cython.declare(cython.int, signals.SATELLITES_PER_SYSTEM)
_PER_BAND = cython.declare(cython.int, signals.SIGNALS_PER_BAND)
_UNKNOWN_CHANNEL = cython.declare(cython.int, signals.UNKNOWN_CHANNEL)
_CHANNEL_OFFSET = cython.declare(cython.int, msm.CHANNEL_OFFSET)
_LAST_CHANNEL = cython.declare(cython.int, msm.LAST_CHANNEL)
_HALF_CYCLE = cython.declare(cython.int, HALF_CYCLE)
_LOST_LOCK = cython.declare(cython.int, LOST_LOCK)
_MS_M = cython.declare(cython.double, signals.MILLISECOND_M)
_NAN = cython.declare(cython.double, nan)

_PAYLOAD = cython.declare(cython.int, 8 * HEADER_BYTES)
_CRC_BITS = cython.declare(cython.int, 8 * CRC_BYTES)
_SATELLITE_MASK = cython.declare(cython.int, 8 * HEADER_BYTES + msm.SATELLITE_MASK_BIT)
_SIGNAL_MASK = cython.declare(cython.int, 8 * HEADER_BYTES + msm.SIGNAL_MASK_BIT)
_CELL_MASK = cython.declare(cython.int, 8 * HEADER_BYTES + msm.HEADER_BITS)
_MAX_CELLS = cython.declare(cython.int, msm.MAX_CELLS)
_FIRST_SATELLITE = cython.declare(Ints1, msm.FIRST_SATELLITE)
_SIGNALS = cython.declare(Ints2, msm.SIGNALS)
_COARSE_LOCK_MS = cython.declare(Ints1, msm.LOCK_MS[4])
_FINE_LOCK_MS = cython.declare(Ints1, msm.LOCK_MS[10])
_LEVEL_BITS = {n: (level.satellite_bits, level.cell_bits) for n, level in msm.LEVELS.items()}

# DF013: 24 steps each of 1, 2, 4, 8 and 16 s, seven of 32 s, and then "937 s or more".
_legacy_lock_s = np.array([0, *np.cumsum(np.repeat(1 << np.arange(6), 24))[:126], 937, 1874])
_LEGACY_LOCK_MS = cython.declare(Ints1, 1000 * _legacy_lock_s)
_legacy_codes = "1C 1P 1P 1P", "2X 2P 2D 2W", "2C 2P 2P 2P"  # L1; L2 by DF016 and by DF046
_LEGACY_SIGNALS = cython.declare(
    Ints2, np.array([list(map(signals.signal_id, each.split())) for each in _legacy_codes])
)

# [system, band], at channel 0 and for each channel more.
_satellites = np.arange(len(signals.SYSTEMS))[:, None] * _PER_SYSTEM
_hz = [signals.frequency_hz(_satellites, np.arange(10) * _PER_BAND, k) for k in (0, 1)]
_cycles = np.divide(_hz, signals.SPEED_OF_LIGHT_M_PER_S)
_CYCLES_PER_M = cython.declare(Floats2, _cycles[0])
_STEP_CYCLES_PER_M = cython.declare(Floats2, _cycles[1] - _cycles[0])


@cython.final
@cython.cclass
class Message:
    """An observation message, with its header read and its length checked."""

    def __init__(self, number: cython.int, frame: bytes) -> None:
        self.number, self.frame = number, frame
        self.system: int = SYSTEM_OF[number]
        self.is_msm, self.is_usable = number > 1070, number in USABLE
        tag_bits: cython.int = 27 if self.system == _GLONASS and not self.is_msm else 30
        at = _PAYLOAD + 24 + tag_bits
        _need(frame, at + 1)
        self.station_id = _unsigned(frame, _PAYLOAD + 12, 12)
        self.tag = _unsigned(frame, _PAYLOAD + 24, tag_bits)  # the time field as sent
        self.more = _unsigned(frame, at, 1) == 1  # further messages of this epoch follow
        self.satellites = self.signals = self.cells = 0
        if self.is_usable and self.is_msm:
            _need(frame, _CELL_MASK)
            self.satellites = _ones(frame, _SATELLITE_MASK, 64)
            self.signals = _ones(frame, _SIGNAL_MASK, 32)
            mask_bits = self.satellites * self.signals
            if mask_bits > _MAX_CELLS:
                raise FormatError(f"it has {mask_bits} cells, of at most {msm.MAX_CELLS}")
            _need(frame, _CELL_MASK + mask_bits)
            self.cells = _ones(frame, _CELL_MASK, mask_bits)
            satellite_bits, cell_bits = _LEVEL_BITS[number % 10]
            body_bits: cython.int = self.satellites * satellite_bits + self.cells * cell_bits
            _need(frame, _CELL_MASK + mask_bits + body_bits)
        elif self.is_usable:
            _need(frame, at + 10)
            self.satellites = _unsigned(frame, at + 1, 5)
            self.signals = 2 if number in (1004, 1012) else 1
            self.cells = self.satellites * self.signals
            _need(frame, at + 10 + self.satellites * _LEGACY_RECORD_BITS[number])


@cython.final
@cython.cclass
class ObservationReader:
    """Reads one station's epochs in turn, since slips show only from one epoch to the next."""

    def __init__(self) -> None:
        self._locks = LockHistory(1)
        self._lead_cycles: dict[int, float] = {}  # each legacy track's last phase less code
        self._last_epoch: Ints1 = np.zeros(TRACK_COUNT, np.int64)  # in which each track came
        self._signals: Ints1 = np.zeros(32, np.int64)  # those of the message being read
        self._epochs_read = 0

    def read(
        self, times_ns: list[int], epochs: Sequence[list[Message]], channels: dict[int, int]
    ) -> Observations:
        """It reads and updates the GLONASS `channels`, which go by satellite."""
        message: Message
        cells: cython.int = 0
        for messages in epochs:
            for message in messages:
                cells += message.cells
        whole, measured = np.empty((5, cells), np.int64), np.empty((4, cells))
        self._whole: Ints2 = whole
        self._measured: Floats2 = measured
        self._channels, self._rows = channels, 0
        for index, messages in enumerate(epochs):
            self._epoch, self._time_ns, self._first_row = index, times_ns[index], self._rows
            self._epochs_read += 1
            for message in _in_reading_order(messages):
                if message.is_msm:
                    self._read_msm(message)
                else:
                    self._read_legacy(message)
        if self._rows < cells:
            whole, measured = whole[:, : self._rows], measured[:, : self._rows]
        return Observations(
            np.array(times_ns, np.int64), whole[0], whole[1], whole[2],
            measured[0], measured[1], measured[2], measured[3], whole[3], whole[4],
        )  # fmt: skip

    @cython.cfunc
    def _read_msm(self, message: Message) -> None:
        """RTCM 10403.3, 3.5.12. A field comes for all satellites, or all cells, before the next."""
        data, system = message.frame, message.system
        satellites, cells = message.satellites, message.cells
        has_rates: cython.bint = message.number % 2 == 1
        is_fine: cython.bint = message.number % 10 >= 6
        code_bits: cython.int = 20 if is_fine else 15
        phase_bits: cython.int = 24 if is_fine else 22
        lock_bits: cython.int = 10 if is_fine else 4
        cn0_bits: cython.int = 10 if is_fine else 6
        lock_ms: Ints1 = _FINE_LOCK_MS if is_fine else _COARSE_LOCK_MS

        whole_at = _CELL_MASK + satellites * message.signals
        info_at = whole_at + 8 * satellites
        fraction_at = info_at + 4 * satellites * has_rates
        rate_at = fraction_at + 10 * satellites
        code_at = rate_at + 14 * satellites * has_rates
        phase_at = code_at + code_bits * cells
        lock_at = phase_at + phase_bits * cells
        half_cycle_at = lock_at + lock_bits * cells
        cn0_at = half_cycle_at + cells
        fine_rate_at = cn0_at + cn0_bits * cells

        signal_bit: cython.int = -1
        for column in range(message.signals):
            signal_bit = _next_one(data, _SIGNAL_MASK, signal_bit)
            self._signals[column] = _SIGNALS[system, signal_bit]
        satellite_bit: cython.int = -1
        cell: cython.int = 0
        for row in range(satellites):
            satellite_bit = _next_one(data, _SATELLITE_MASK, satellite_bit)
            satellite: cython.int = _FIRST_SATELLITE[system] + satellite_bit
            whole_ms = _unsigned(data, whole_at + 8 * row, 8)
            rough_ms = whole_ms + _unsigned(data, fraction_at + 10 * row, 10) / 1024.0
            rough_ms = _NAN if whole_ms == 255 else rough_ms
            rough_m_per_s = _measured(data, rate_at + 14 * row, 14) if has_rates else _NAN
            channel = _UNKNOWN_CHANNEL
            if system == _GLONASS:
                sent = _unsigned(data, info_at + 4 * row, 4) if has_rates else 15
                channel = self._glonass_channel(satellite, sent)
            for column in range(message.signals):
                if not _unsigned(data, _CELL_MASK + row * message.signals + column, 1):
                    continue
                signal: cython.int = self._signals[column]
                cycles_per_m = _cycles_per_m(satellite, signal, channel)
                # The fields' whole ranges are 2^-9 ms of code, 2^-7 ms of phase and 64 dB-Hz.
                code = _measured(data, code_at + code_bits * cell, code_bits)
                phase = _measured(data, phase_at + phase_bits * cell, phase_bits)
                cn0 = _unsigned(data, cn0_at + cn0_bits * cell, cn0_bits)
                lock = min(_unsigned(data, lock_at + lock_bits * cell, lock_bits), len(lock_ms) - 2)
                fine_rate = _measured(data, fine_rate_at + 15 * cell, 15) if has_rates else _NAN
                self._add(
                    satellite,
                    signal,
                    channel,
                    (rough_ms + code / (512.0 * (1 << code_bits))) * _MS_M,
                    (rough_ms + phase / (128.0 * (1 << phase_bits))) * _MS_M * cycles_per_m,
                    -(rough_m_per_s + fine_rate * 0.0001) * cycles_per_m,
                    cn0 * 64.0 / (1 << cn0_bits) if cn0 else _NAN,
                    lock_ms[lock],
                    lock_ms[lock + 1],
                    _unsigned(data, half_cycle_at + cell, 1) == 1,
                )
                cell += 1

    @cython.cfunc
    def _glonass_channel(self, satellite: cython.int, sent: cython.int) -> cython.int:
        if sent - _CHANNEL_OFFSET <= _LAST_CHANNEL:
            self._channels[satellite] = sent - _CHANNEL_OFFSET
        return self._channels.get(satellite, _UNKNOWN_CHANNEL)

    @cython.cfunc
    def _read_legacy(self, message: Message) -> None:
        """RTCM 10403.3, 3.5.1 and 3.5.4: one record for each satellite."""
        data = message.frame
        glonass: cython.int = message.system == _GLONASS
        record_bits: cython.int = _LEGACY_RECORD_BITS[message.number]
        for row in range(message.satellites):
            at: cython.int = _PAYLOAD + (61 if glonass else 64) + row * record_bits
            slot = _unsigned(data, at, 6)
            signal: cython.int = _LEGACY_SIGNALS[0, _unsigned(data, at + 6, 1)]
            satellite: cython.int = message.system * _PER_SYSTEM + slot
            channel = _UNKNOWN_CHANNEL
            if slot >= 40:  # SBAS, from PRN 120
                satellite = _SBAS * _PER_SYSTEM + slot - 20
            elif glonass:
                channel = self._glonass_channel(satellite, _unsigned(data, at + 7, 5))
            at += 7 + 5 * glonass
            # For GLONASS a bit moves from the ambiguity, which then counts 2 ms, to the range.
            l1_m = _unsigned(data, at, 24 + glonass) * 0.02
            phase_at = at + 24 + glonass
            l1_m += (_unsigned(data, phase_at + 27, 8 - glonass) << glonass) * _MS_M
            if slot == 0 or l1_m == 0:
                continue
            code_m, cn0_at = l1_m, at + 59
            for band in range(message.signals):
                if band:
                    signal = _LEGACY_SIGNALS[1 + glonass, _unsigned(data, at + 67, 2)]
                    code_m = l1_m + _measured(data, at + 69, 14) * 0.02
                    phase_at, cn0_at = at + 83, at + 110
                cycles_per_m = _cycles_per_m(satellite, signal, channel)
                lead_cycles = _measured(data, phase_at, 20) * 0.0005 * cycles_per_m
                lock, cn0 = _unsigned(data, phase_at + 20, 7), _unsigned(data, cn0_at, 8)
                self._add(
                    satellite,
                    signal,
                    channel,
                    code_m,
                    l1_m * cycles_per_m + self._unwrapped(track_of(satellite, signal), lead_cycles),
                    _NAN,
                    cn0 * 0.25 if cn0 else _NAN,
                    _LEGACY_LOCK_MS[lock],
                    _LEGACY_LOCK_MS[lock + 1],
                    False,
                )

    @cython.cfunc
    def _unwrapped(self, track: cython.longlong, lead_cycles: float) -> float:
        """Senders keep phase less code inside its field by steps of 1500 cycles (DF012)."""
        if not isnan(lead_cycles):
            before: float = self._lead_cycles.get(track, lead_cycles)
            lead_cycles -= 1500 * floor((lead_cycles - before) / 1500 + 0.5)
            self._lead_cycles[track] = lead_cycles
        return lead_cycles

    @cython.cfunc
    def _add(
        self,
        satellite: cython.int,
        signal: cython.int,
        channel: cython.int,
        code_m: float,
        phase_cycles: float,
        doppler_hz: float,
        cn0_dbhz: float,
        lock_ms: cython.longlong,
        lock_below_ms: cython.longlong,
        half_cycle: cython.bint,
    ) -> None:
        """Where a signal comes twice in an epoch, the first wins."""
        track = track_of(satellite, signal)
        is_empty: cython.bint = signal == 0 or (isnan(code_m) and isnan(phase_cycles))
        if is_empty or self._last_epoch[track] == self._epochs_read:
            return
        self._last_epoch[track] = self._epochs_read
        flags = _HALF_CYCLE * half_cycle
        if not isnan(phase_cycles):
            slipped = self._locks.slipped(track, self._time_ns, lock_ms, lock_below_ms, 0)
            flags |= _LOST_LOCK * slipped
        row = self._make_room(track)
        self._whole[0, row], self._whole[1, row] = self._epoch, satellite
        self._whole[2, row], self._whole[3, row], self._whole[4, row] = signal, flags, channel
        self._measured[0, row], self._measured[1, row] = code_m, phase_cycles
        self._measured[2, row], self._measured[3, row] = doppler_hz, cn0_dbhz

    @cython.cfunc
    def _make_room(self, track: cython.longlong) -> cython.int:
        """A new row. An epoch's rows are in order of track, as they nearly always come."""
        row = self._rows
        self._rows += 1
        while (
            row > self._first_row
            and track_of(self._whole[1, row - 1], self._whole[2, row - 1]) > track
        ):
            for column in range(self._whole.shape[0]):
                self._whole[column, row] = self._whole[column, row - 1]
            for column in range(self._measured.shape[0]):
                self._measured[column, row] = self._measured[column, row - 1]
            row -= 1
        return row


@cython.cfunc
def _in_reading_order(messages: list[Message]) -> list[Message]:
    """A system that comes as MSM is not taken from a legacy message as well."""
    as_msm = {each.system for each in messages if each.is_msm}
    wanted = [each for each in messages if each.is_msm or each.system not in as_msm]
    wanted.sort(key=_rank)
    return wanted


def _rank(message: Message) -> cython.int:
    """MSM before the older kinds; then by system, and the richest first."""
    if message.is_msm:
        return 10 * message.system - message.number % 10
    return 1000 + 10 * message.system - message.signals


@cython.cfunc
def _cycles_per_m(satellite: cython.int, signal: cython.int, channel: cython.int) -> float:
    system, band = satellite // _PER_SYSTEM, signal // _PER_BAND
    step: float = _STEP_CYCLES_PER_M[system, band]
    if step and channel == _UNKNOWN_CHANNEL:
        return _NAN
    cycles_per_m: float = _CYCLES_PER_M[system, band] + step * channel
    return cycles_per_m


@cython.cfunc
def _need(frame: bytes, bits: cython.int) -> None:
    if bits + _CRC_BITS > 8 * len(frame):
        raise FormatError("the message ends before its last field")


@cython.cfunc
def _unsigned(data: bytes, at: cython.int, width: cython.int) -> cython.int:
    """A field of up to 30 bits."""
    bits: cython.longlong = 0
    end = (at + width + 7) >> 3
    for index in range(at >> 3, end):
        byte: cython.int = data[index]
        bits = bits << 8 | byte
    return bits >> (8 * end - at - width) & ((1 << width) - 1)


@cython.cfunc
def _measured(data: bytes, at: cython.int, width: cython.int) -> float:
    """A signed field. Its most negative count means "not measured": NaN."""
    count = _unsigned(data, at, width)
    half: cython.int = 1 << (width - 1)
    if count == half:
        return _NAN
    return count if count < half else count - 2 * half


@cython.cfunc
def _ones(data: bytes, at: cython.int, width: cython.int) -> cython.int:
    count: cython.int = 0
    for bit in range(at, at + width):
        count += _unsigned(data, bit, 1)
    return count


@cython.cfunc
def _next_one(data: bytes, mask_at: cython.int, after: cython.int) -> cython.int:
    """The place in a mask of its next set bit. The caller knows that there is one."""
    bit = after + 1
    while not _unsigned(data, mask_at + bit, 1):
        bit += 1
    return bit
