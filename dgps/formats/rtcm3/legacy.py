"""The older observation messages: 1002 and 1004 for GPS and SBAS, 1010 and 1012 for GLONASS."""

from collections.abc import Sequence

import numpy as np

from dgps.arrays import Floats, Ints
from dgps.formats.bits import BitArray, measured
from dgps.formats.rtcm3.cells import Cells, ranks
from dgps.formats.rtcm3.messages import (
    LEGACY_HEADER_BITS,
    LEGACY_RECORD_BITS,
    PAYLOAD_BIT,
    Message,
)
from dgps.formats.rtcm3.msm import CHANNEL_OFFSET, LAST_CHANNEL
from dgps.signals import (
    GLONASS,
    GPS,
    MILLISECOND_M,
    SATELLITES_PER_SYSTEM,
    SBAS,
    SIGNAL_COUNT,
    SPEED_OF_LIGHT_M_PER_S,
    UNKNOWN_CHANNEL,
    frequency_hz,
    signal_id,
)

_CODE_M, _PHASE_M, _CN0_DBHZ = 0.02, 0.0005, 0.25
_WRAP_CYCLES = 1500
_FIRST_SBAS_ID = 40  # PRN 120
_L1_SIGNALS = np.array([signal_id("1C"), signal_id("1P")])
_L2_SIGNALS = {
    GPS: np.array([signal_id(code) for code in ("2X", "2P", "2D", "2W")]),  # DF016
    GLONASS: np.array([signal_id(code) for code in ("2C", "2P", "2P", "2P")]),  # DF046
}
# DF013: 24 steps each of 1, 2, 4, 8 and 16 s, seven of 32 s, and then "937 s or more".
_LOCK_MS = 1000 * np.array([0, *np.cumsum(np.repeat(1 << np.arange(6), 24))[:126], 937, 1874])


class LegacyReader:
    def __init__(self) -> None:
        self._lead_cycles: dict[int, float] = {}  # each track's last phase less code

    def read(
        self, messages: Sequence[Message], epochs: Sequence[int], channels: dict[int, int]
    ) -> list[Cells]:
        """Messages of one number, with the epoch of each. It updates `channels`."""
        number, system = messages[0].number, messages[0].system
        records = _Records(messages)
        epoch = np.array(epochs)[records.message]
        slot, signal = records.unsigned(6), _L1_SIGNALS[records.unsigned(1)]
        satellite = np.where(
            slot < _FIRST_SBAS_ID,
            system * SATELLITES_PER_SYSTEM + slot,
            SBAS * SATELLITES_PER_SYSTEM + slot - 20,
        )
        channel = np.full(len(slot), UNKNOWN_CHANNEL)
        if system == GLONASS:
            sent = records.unsigned(5) - CHANNEL_OFFSET
            told = (sent <= LAST_CHANNEL) & (slot < _FIRST_SBAS_ID)
            channel[told] = sent[told]
            channels.update(zip(satellite[told].tolist(), sent[told].tolist(), strict=True))
        span_ms = 2 if system == GLONASS else 1  # a bit moves from the ambiguity to the range
        l1_m = records.unsigned(23 + span_ms).astype(np.float64) * _CODE_M
        lead_m, lock = records.measured(20) * _PHASE_M, records.unsigned(7)
        l1_m += records.unsigned(9 - span_ms) * span_ms * MILLISECOND_M
        l1_m[(slot == 0) | (l1_m == 0)] = np.nan

        def band(signal: Ints, code_m: Floats, lead_m: Floats, lock: Ints, cn0: Ints) -> Cells:
            cycles_per_m = frequency_hz(satellite, signal, channel) / SPEED_OF_LIGHT_M_PER_S
            lead = self._unwrap(satellite * SIGNAL_COUNT + signal, lead_m * cycles_per_m)
            return Cells(
                epoch=epoch,
                satellite=satellite,
                signal=signal,
                code_m=code_m,
                phase_cycles=l1_m * cycles_per_m + lead,
                doppler_hz=np.full(len(slot), np.nan),
                cn0_dbhz=np.where(cn0 > 0, cn0 * _CN0_DBHZ, np.nan),
                half_cycle=np.zeros_like(slot),
                glonass_channel=channel,
                lock_from_ms=_LOCK_MS[lock],
                lock_below_ms=_LOCK_MS[lock + 1],
            )

        bands = [band(signal, l1_m, lead_m, lock, records.unsigned(8))]
        if number in (1004, 1012):
            signal = _L2_SIGNALS[system][records.unsigned(2)]
            l2_m, lead_m = l1_m + records.measured(14) * _CODE_M, records.measured(20) * _PHASE_M
            bands.append(band(signal, l2_m, lead_m, records.unsigned(7), records.unsigned(8)))
        return bands

    def _unwrap(self, track: Ints, lead_cycles: Floats) -> Floats:
        """Senders keep phase less code inside its field by steps of 1500 cycles (DF012)."""
        for each in np.unique(track).tolist():
            rows = np.flatnonzero((track == each) & ~np.isnan(lead_cycles))
            if len(rows):
                lead = lead_cycles[rows]
                steps = lead - np.append(self._lead_cycles.get(each, lead[0]), lead[:-1])
                lead_cycles[rows] -= _WRAP_CYCLES * np.cumsum(np.rint(steps / _WRAP_CYCLES))
                self._lead_cycles[each] = lead_cycles[rows[-1]]
        return lead_cycles


class _Records:
    """Reads the next field of every satellite record at once."""

    def __init__(self, messages: Sequence[Message]) -> None:
        counts = np.array([message.satellites for message in messages])
        sizes = np.array([len(message.frame) for message in messages])
        start = (
            8 * (np.cumsum(sizes) - sizes) + PAYLOAD_BIT + LEGACY_HEADER_BITS[messages[0].system]
        )
        self.message = np.repeat(np.arange(len(messages)), counts)
        self._bits = BitArray(b"".join(message.frame for message in messages))
        record_bits = LEGACY_RECORD_BITS[messages[0].number]
        self._offset = start[self.message] + ranks(self.message, counts) * record_bits

    def unsigned(self, width: int) -> Ints:
        self._offset += width
        return self._bits.unsigned(self._offset - width, width)

    def measured(self, width: int) -> Floats:
        self._offset += width
        return measured(self._bits.signed(self._offset - width, width), width)
