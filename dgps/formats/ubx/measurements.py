"""RXM-RAWX and the older RXM-RAW, many epochs at a time."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dgps.arrays import Bools, Floats, Ints
from dgps.formats.locks import LockHistory
from dgps.observations import HALF_CYCLE, LOST_LOCK, Observations
from dgps.signals import (
    GLONASS,
    SATELLITES_PER_SYSTEM,
    UNKNOWN_CHANNEL,
    is_beidou_geostationary,
    satellite_id,
    signal_id,
)

LONGEST_LOCK_MS, _LOCK_STEP_MS = 64_500, 100
# ×0.004 cycle. A noisier carrier slips without saying so. Generation 9 rates its own more harshly.
WORST_PHASE_SIGMA_M8, WORST_PHASE_SIGMA_F9 = 5, 14

RAWX_ROW = np.dtype([
    ("code_m", "<f8"), ("phase_cycles", "<f8"), ("doppler_hz", "<f4"), ("gnss", "u1"),
    ("number", "u1"), ("signal", "u1"), ("channel", "u1"), ("lock_ms", "<u2"), ("cn0_dbhz", "u1"),
    ("code_sigma", "u1"), ("phase_sigma", "u1"), ("doppler_sigma", "u1"), ("status", "u1"),
    ("spare", "u1"),
])  # fmt: skip
RAW_ROW = np.dtype([
    ("phase_cycles", "<f8"), ("code_m", "<f8"), ("doppler_hz", "<f4"), ("number", "u1"),
    ("quality", "i1"), ("cn0_dbhz", "i1"), ("flags", "u1"),
])  # fmt: skip
_SIG_ID_BYTE = 22
_CODE_VALID, _PHASE_VALID, _HALF_CYCLE_KNOWN, _HALF_CYCLE_SUBTRACTED = 1, 2, 4, 8

# gnssId: the first satellite, the range of svId, and the RINEX code of each sigId.
_SYSTEMS = {
    0: ("G01", range(1, 33), {0: "1C", 3: "2L", 4: "2S", 6: "5I", 7: "5Q"}),
    1: ("S20", range(120, 159), {0: "1C"}),
    2: ("E01", range(1, 37), {
        0: "1C", 1: "1B", 3: "5I", 4: "5Q", 5: "7I", 6: "7Q", 8: "6B", 9: "6C", 10: "6A",
    }),
    3: ("C01", range(1, 64), {
        0: "2I", 1: "2I", 2: "7I", 3: "7I", 4: "6I", 10: "6I", 5: "1P", 6: "1D", 7: "5P", 8: "5D",
    }),
    5: ("J01", range(1, 11), {0: "1C", 1: "1Z", 4: "2S", 5: "2L", 8: "5I", 9: "5Q", 12: "1E"}),
    6: ("R01", range(1, 33), {0: "1C", 2: "2C"}),
    7: ("I01", range(1, 15), {0: "5A"}),
}  # fmt: skip
SATELLITES = np.zeros((256, 256), np.int64)  # [gnssId, svId]; 0 where there is none
_SIGNALS = np.zeros((256, 256), np.int64)
for _gnss, (_first, _numbers, _codes) in _SYSTEMS.items():
    SATELLITES[_gnss, _numbers] = satellite_id(_first) + np.arange(len(_numbers))
    _SIGNALS[_gnss, list(_codes)] = [signal_id(code) for code in _codes.values()]
_ONLY_SIGNALS = _SIGNALS[:, 0].copy()  # version 0 of RAWX names no signal
_ONLY_SIGNALS[2] = signal_id("1X")


class Epoch(NamedTuple):
    time_ns: int
    version: int | None  # of RXM-RAWX; None for RXM-RAW
    rows: bytes
    worst_phase_sigma: int = WORST_PHASE_SIGMA_M8


def has_second_band(epoch: Epoch) -> bool:
    """Which tells generation 9 and later: generation 8 has no sigId above 1."""
    sig_ids = epoch.rows[_SIG_ID_BYTE :: RAWX_ROW.itemsize]
    return bool(epoch.version) and max(sig_ids, default=0) > 1


def unpack_rawx(epochs: Sequence[Epoch], locks: LockHistory) -> Observations:
    time_ns, epoch, rows = _table(epochs, RAWX_ROW)
    gnss = rows["gnss"]
    satellite = SATELLITES[gnss, rows["number"]]
    signal = _SIGNALS[gnss, rows["signal"]] if epochs[0].version else _ONLY_SIGNALS[gnss]
    known = (satellite > 0) & (signal > 0) & (rows["status"] & (_CODE_VALID | _PHASE_VALID) > 0)
    if not known.all():
        epoch, rows, satellite, signal = epoch[known], rows[known], satellite[known], signal[known]

    status = rows["status"].astype(np.int64)
    worst_phase_sigma = np.array([each.worst_phase_sigma for each in epochs])[epoch]
    has_phase = (status & _PHASE_VALID > 0) & (rows["phase_sigma"] & 15 <= worst_phase_sigma)
    phase_cycles = _measured(rows["phase_cycles"], has_phase & (rows["phase_cycles"] != -0.5))
    # The receiver tracks D2 signals half a cycle from the RINEX convention.
    phase_cycles += 0.5 * is_beidou_geostationary(satellite)
    has_channel = (satellite // SATELLITES_PER_SYSTEM == GLONASS) & (rows["channel"] < 14)
    block = Observations(
        time_ns,
        epoch,
        satellite,
        signal,
        _measured(rows["code_m"], status & _CODE_VALID > 0),
        phase_cycles,
        _measured(rows["doppler_hz"]),
        rows["cn0_dbhz"].astype(np.float64),
        HALF_CYCLE * (has_phase & (status & _HALF_CYCLE_KNOWN == 0)),
        np.where(has_channel, rows["channel"].astype(np.int64) - 7, UNKNOWN_CHANNEL),
    )
    lock_ms = rows["lock_ms"].astype(np.int64)
    locks.flag(block, lock_ms, _LOCK_STEP_MS, LONGEST_LOCK_MS, status & _HALF_CYCLE_SUBTRACTED)
    block.flags[has_phase & (lock_ms == 0)] |= LOST_LOCK
    return block


def unpack_raw(epochs: Sequence[Epoch]) -> Observations:
    time_ns, epoch, rows = _table(epochs, RAW_ROW)
    satellite = SATELLITES[0, rows["number"]] + SATELLITES[1, rows["number"]]
    return Observations(
        time_ns,
        epoch,
        satellite,
        np.full(len(rows), signal_id("1C")),
        _measured(rows["code_m"], rows["code_m"] != 0),
        _measured(rows["phase_cycles"], rows["phase_cycles"] != 0),
        _measured(rows["doppler_hz"]),
        rows["cn0_dbhz"].astype(np.float64),
        rows["flags"].astype(np.int64) & (LOST_LOCK | HALF_CYCLE),
        np.full(len(rows), UNKNOWN_CHANNEL),
    ).select_rows(satellite > 0)


def _table(epochs: Sequence[Epoch], row: np.dtype[Any]) -> tuple[Ints, Ints, NDArray[Any]]:
    sizes = [len(epoch.rows) // row.itemsize for epoch in epochs]
    return (
        np.array([epoch.time_ns for epoch in epochs]),
        np.repeat(np.arange(len(epochs)), sizes),
        np.frombuffer(b"".join(epoch.rows for epoch in epochs), row),
    )


def _measured(values: NDArray[Any], valid: Bools | bool = True) -> Floats:
    return np.where(valid & np.isfinite(values), values, np.nan).astype(np.float64, copy=False)
