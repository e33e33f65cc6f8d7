"""Observations laid out for the mathematics: epochs × satellites × bands, in metres."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace

import cython
import numpy as np

from dgps.arrays import Bools, Floats, Ints, filled
from dgps.bands import BAND_OF, MAIN_SIGNAL, PRIORITIES, RANK_OF
from dgps.estimation.options import Options
from dgps.observations import HALF_CYCLE, LOST_LOCK, Observations
from dgps.signals import (
    CARRIER_HZ,
    CHANNEL_STEP_HZ,
    GLONASS,
    L1_HZ,
    SATELLITE_COUNT,
    SATELLITES_PER_SYSTEM,
    SIGNALS_PER_BAND,
    SPEED_OF_LIGHT_M_PER_S,
    SYSTEMS,
    UNKNOWN_CHANNEL,
    frequency_hz,
)

if not cython.compiled:
    from dgps.compiled import (
        Bools3,
        ConstFloats1,
        ConstFloats2,
        ConstInts1,
        ConstInts2,
        Floats2,
        Floats3,
        Ints1,
        Ints3,
    )

_BAND_OF = cython.declare(ConstInts2, BAND_OF)
_RANK_OF = cython.declare(ConstInts2, RANK_OF)
_PER_SYSTEM = cython.declare(cython.int, SATELLITES_PER_SYSTEM)
_PER_BAND = cython.declare(cython.int, SIGNALS_PER_BAND)
_CARRIER_HZ = cython.declare(ConstFloats2, CARRIER_HZ)
_CHANNEL_STEP_HZ = cython.declare(ConstFloats2, CHANNEL_STEP_HZ)
_UNKNOWN_CHANNEL = cython.declare(cython.int, UNKNOWN_CHANNEL)
_LIGHT_M_PER_S = cython.declare(cython.double, SPEED_OF_LIGHT_M_PER_S)
_L1_M = cython.declare(cython.double, SPEED_OF_LIGHT_M_PER_S / L1_HZ)
_FDMA = cython.declare(cython.int, GLONASS)

# [system, band]. GLONASS has that of channel 0 here, until a satellite's own channel is known.
_FIRST_SATELLITES = SATELLITES_PER_SYSTEM * np.arange(len(SYSTEMS))[:, None]
_DISPERSION = np.nan_to_num((L1_HZ / frequency_hz(_FIRST_SATELLITES, MAIN_SIGNAL, 0)) ** 2, nan=1)


@dataclass(frozen=True, slots=True, eq=False)
class SignalGrid:
    """The best signal of each band. NaN means not observed, and signal 0 means none."""

    satellites: Ints  # (satellites,) sorted
    dispersion: Floats  # (satellites, bands) the ionosphere's delay over its delay on L1
    time_ns: Ints  # (epochs,)
    signal: Ints  # (epochs, satellites, bands), as is all that follows
    code_m: Floats
    phase_m: Floats
    range_rate_m_per_s: Floats
    cn0_dbhz: Floats
    lost_lock: Bools
    half_cycle: Bools
    second_signal: Ints  # the runner-up, in case the other receiver has only that one
    second_code_m: Floats
    wavelength_m: Floats

    def __getitem__(self, epochs: Bools) -> "SignalGrid":
        if epochs.all():
            return self
        return replace(self, **{f.name: getattr(self, f.name)[epochs] for f in fields(self)[2:]})

    @property
    def system(self) -> Ints:
        return self.satellites // SATELLITES_PER_SYSTEM


def band_count(options: Options) -> cython.int:
    if options.single_frequency:
        return 1
    return max(len(PRIORITIES[SYSTEMS.index(letter)]) for letter in options.systems)


def arrange(block: Observations, options: Options, channels: Mapping[int, int]) -> SignalGrid:
    """`channels` gives the GLONASS channels that the observations themselves lack."""
    bands = band_count(options)
    satellites, best, second = _choose_rows(block, options, bands)
    values = filled((6, *best.shape), np.nan)
    signals, flags = np.zeros((2, *best.shape), np.int64), np.zeros((2, *best.shape), bool)
    grid = SignalGrid(
        satellites=satellites,
        dispersion=_DISPERSION[satellites // SATELLITES_PER_SYSTEM, :bands],
        time_ns=np.asarray(block.time_ns, np.int64),
        signal=signals[0],
        code_m=values[0],
        phase_m=values[1],
        range_rate_m_per_s=values[2],
        cn0_dbhz=values[3],
        lost_lock=flags[0],
        half_cycle=flags[1],
        second_signal=signals[1],
        second_code_m=values[4],
        wavelength_m=values[5],
    )
    _fill(grid, block, best, second, channels)
    return grid


def _choose_rows(
    block: Observations, options: Options, bands: cython.int
) -> tuple[Ints, Ints, Ints]:
    """The satellites, and for each cell the row of its best signal and of the runner-up, or −1."""
    epoch: ConstInts1 = np.asarray(block.epoch, np.int64)
    satellite: ConstInts1 = np.asarray(block.satellite, np.int64)
    signal: ConstInts1 = np.asarray(block.signal, np.int64)
    code_m: ConstFloats1 = np.asarray(block.code_m, float)
    wanted: Ints1 = np.array([letter in options.systems for letter in SYSTEMS], np.int64)
    band_of: Ints1 = filled(len(epoch), -1)
    present = np.zeros(SATELLITE_COUNT, np.int64)
    column: Ints1 = present
    for row in range(len(epoch)):
        if not (0 <= satellite[row] < len(column) and 0 <= signal[row] < _BAND_OF.shape[1]):
            continue
        system = satellite[row] // _PER_SYSTEM
        band = _BAND_OF[system, signal[row]]
        if wanted[system] and 0 <= band < bands and code_m[row] > 0:
            band_of[row], column[satellite[row]] = band, 1

    satellites = present.nonzero()[0]
    if not len(satellites):
        satellites = np.array([1])  # one empty column spares every stage an axis of no length
    present[satellites] = np.arange(len(satellites))
    chosen = filled((2, len(block), len(satellites), bands), -1)
    best: Ints3 = chosen[0]
    second: Ints3 = chosen[1]
    for row in range(len(epoch)):
        if band_of[row] < 0 or not 0 <= epoch[row] < best.shape[0]:
            continue
        e, s, band = epoch[row], column[satellite[row]], band_of[row]
        system = satellite[row] // _PER_SYSTEM
        rank = _RANK_OF[system, signal[row]]
        if best[e, s, band] < 0 or rank < _RANK_OF[system, signal[best[e, s, band]]]:
            best[e, s, band], second[e, s, band] = row, best[e, s, band]
        elif second[e, s, band] < 0 or rank < _RANK_OF[system, signal[second[e, s, band]]]:
            second[e, s, band] = row
    return satellites, chosen[0], chosen[1]


def _fill(
    grid: SignalGrid, block: Observations, best: Ints3, second: Ints3, channels: Mapping[int, int]
) -> None:
    row_signal: ConstInts1 = np.asarray(block.signal, np.int64)
    row_flags: ConstInts1 = np.asarray(block.flags, np.int64)
    row_code_m: ConstFloats1 = np.asarray(block.code_m, float)
    phase_cycles: ConstFloats1 = np.asarray(block.phase_cycles, float)
    doppler_hz: ConstFloats1 = np.asarray(block.doppler_hz, float)
    row_cn0_dbhz: ConstFloats1 = np.asarray(block.cn0_dbhz, float)
    channel: ConstInts1 = np.asarray(block.glonass_channel, np.int64)
    satellites: ConstInts1 = grid.satellites
    dispersion: Floats2 = grid.dispersion
    signal: Ints3 = grid.signal
    code_m: Floats3 = grid.code_m
    phase_m: Floats3 = grid.phase_m
    range_rate_m_per_s: Floats3 = grid.range_rate_m_per_s
    cn0_dbhz: Floats3 = grid.cn0_dbhz
    lost_lock: Bools3 = grid.lost_lock
    half_cycle: Bools3 = grid.half_cycle
    second_signal: Ints3 = grid.second_signal
    second_code_m: Floats3 = grid.second_code_m
    wavelength_m: Floats3 = grid.wavelength_m
    lost_bit: cython.int = LOST_LOCK
    half_bit: cython.int = HALF_CYCLE
    for e in range(best.shape[0]):
        for s in range(best.shape[1]):
            for band in range(best.shape[2]):
                row = best[e, s, band]
                if row < 0:
                    continue
                signal[e, s, band], code_m[e, s, band] = row_signal[row], row_code_m[row]
                cycle_m = _wavelength_m(satellites[s], row_signal[row], channel[row], channels)
                wavelength_m[e, s, band] = cycle_m
                if satellites[s] // _PER_SYSTEM == _FDMA and cycle_m > 0:
                    dispersion[s, band] = (cycle_m / _L1_M) ** 2
                phase_m[e, s, band] = phase_cycles[row] * cycle_m
                range_rate_m_per_s[e, s, band] = -doppler_hz[row] * cycle_m
                cn0_dbhz[e, s, band] = row_cn0_dbhz[row]
                lost_lock[e, s, band] = row_flags[row] & lost_bit != 0
                half_cycle[e, s, band] = row_flags[row] & half_bit != 0
                row = second[e, s, band]
                if row >= 0:
                    second_signal[e, s, band] = row_signal[row]
                    second_code_m[e, s, band] = row_code_m[row]


@cython.cfunc
def _wavelength_m(
    satellite: cython.longlong,
    signal: cython.longlong,
    channel: cython.longlong,
    channels: Mapping[int, int],
) -> float:
    """NaN for a GLONASS channel that nobody has told."""
    system, band = satellite // _PER_SYSTEM, signal // _PER_BAND
    hz: float = _CARRIER_HZ[system, band]
    if _CHANNEL_STEP_HZ[system, band]:
        if channel == _UNKNOWN_CHANNEL:
            channel = channels.get(satellite, channel)
        if channel == _UNKNOWN_CHANNEL:
            return np.nan
        hz += channel * _CHANNEL_STEP_HZ[system, band]
    return _LIGHT_M_PER_S / hz
