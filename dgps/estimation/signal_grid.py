"""Observations laid out for the mathematics: epochs × satellites × bands, in metres."""

from collections.abc import Container, Mapping
from dataclasses import dataclass, replace
from functools import cache

import cython
import numpy as np

from dgps.arrays import Bools, Ints
from dgps.bands import BAND_OF, MAIN_SIGNAL, RANK_OF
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
    from dgps.arrays import Record
    from dgps.compiled import (
        Bools3,
        Bools4,
        ConstFloats1,
        ConstFloats2,
        ConstInts1,
        ConstInts2,
        Floats2,
        Floats3,
        Ints1,
        Ints3,
    )
    from dgps.estimation.room import floats2, floats3, ints1, ints3

_RANK_OF = cython.declare(ConstInts2, RANK_OF)
_PER_SYSTEM = cython.declare(cython.int, SATELLITES_PER_SYSTEM)
_PER_BAND = cython.declare(cython.int, SIGNALS_PER_BAND)
_CARRIER_HZ = cython.declare(ConstFloats2, CARRIER_HZ)
_CHANNEL_STEP_HZ = cython.declare(ConstFloats2, CHANNEL_STEP_HZ)
_UNKNOWN_CHANNEL = cython.declare(cython.int, UNKNOWN_CHANNEL)
_LIGHT_M_PER_S = cython.declare(cython.double, SPEED_OF_LIGHT_M_PER_S)
_L1_M = cython.declare(cython.double, SPEED_OF_LIGHT_M_PER_S / L1_HZ)
_NAN = cython.declare(cython.double, np.nan)
_FDMA = cython.declare(cython.int, GLONASS)
_LOST_LOCK = cython.declare(cython.int, LOST_LOCK)
_HALF_CYCLE = cython.declare(cython.int, HALF_CYCLE)

# [system, band]. GLONASS has that of channel 0 here, until a satellite's own channel is known.
_FIRST_SATELLITES = SATELLITES_PER_SYSTEM * np.arange(len(SYSTEMS))[:, None]
_MAIN_HZ = frequency_hz(_FIRST_SATELLITES, MAIN_SIGNAL, 0)
_DISPERSION = cython.declare(ConstFloats2, np.nan_to_num((L1_HZ / _MAIN_HZ) ** 2, nan=1))


@cython.final
@cython.cclass
@dataclass(eq=False, repr=False)
class SignalGrid(Record):
    """The best signal of each band. NaN means not observed, and signal 0 means none."""

    satellites: Ints1  # (satellites,) sorted
    dispersion: Floats2  # (satellites, bands) the ionosphere's delay over its delay on L1
    time_ns: Ints1  # (epochs,)
    signal: Ints3  # (epochs, satellites, bands), as is all that follows
    code_m: Floats3
    phase_m: Floats3
    range_rate_m_per_s: Floats3
    cn0_dbhz: Floats3
    lost_lock: Bools3
    half_cycle: Bools3
    second_signal: Ints3  # the runner-up, in case the other receiver has only that one
    second_code_m: Floats3
    wavelength_m: Floats3

    def __getitem__(self, epochs: Bools) -> "SignalGrid":
        if epochs.all():
            return self
        return replace(self, **{name: each[epochs] for name, each in [*self.arrays().items()][2:]})

    @property
    def system(self) -> Ints:
        return np.asarray(self.satellites) // SATELLITES_PER_SYSTEM


def arrange(block: Observations, options: Options, channels: Mapping[int, int]) -> SignalGrid:
    """`channels` gives the GLONASS channels that the observations themselves lack."""
    epoch: ConstInts1 = np.asarray(block.epoch, np.int64)
    satellite: ConstInts1 = np.asarray(block.satellite, np.int64)
    signal: ConstInts1 = np.asarray(block.signal, np.int64)
    flags: ConstInts1 = np.asarray(block.flags, np.int64)
    channel: ConstInts1 = np.asarray(block.glonass_channel, np.int64)
    code_m: ConstFloats1 = np.asarray(block.code_m, float)
    phase_cycles: ConstFloats1 = np.asarray(block.phase_cycles, float)
    doppler_hz: ConstFloats1 = np.asarray(block.doppler_hz, float)
    cn0_dbhz: ConstFloats1 = np.asarray(block.cn0_dbhz, float)
    band_of: ConstInts2
    band_of, bands = _wanted_bands(options.systems, options.single_frequency)

    column, row_band = ints1(SATELLITE_COUNT, 0), ints1(len(epoch), -1)  # −1: not wanted
    for row in range(len(epoch)):
        named = 0 <= satellite[row] < len(column) and 0 <= signal[row] < band_of.shape[1]
        if named and code_m[row] > 0:
            row_band[row] = band_of[satellite[row] // _PER_SYSTEM, signal[row]]
            column[satellite[row]] |= row_band[row] >= 0
    grid = _empty_grid(np.array(block.time_ns, np.int64), _number_columns(column), bands)

    for row in range(len(epoch)):
        band = row_band[row]
        if band < 0 or not 0 <= epoch[row] < len(grid.time_ns):
            continue
        e, s, system = epoch[row], column[satellite[row]], satellite[row] // _PER_SYSTEM
        if not _is_better(system, signal[row], grid.signal[e, s, band]):
            if _is_better(system, signal[row], grid.second_signal[e, s, band]):
                grid.second_signal[e, s, band] = signal[row]
                grid.second_code_m[e, s, band] = code_m[row]
            continue
        grid.second_signal[e, s, band] = grid.signal[e, s, band]
        grid.second_code_m[e, s, band] = grid.code_m[e, s, band]
        grid.signal[e, s, band], grid.code_m[e, s, band] = signal[row], code_m[row]
        cycle_m = _wavelength_m(satellite[row], signal[row], channel[row], channels)
        grid.wavelength_m[e, s, band] = cycle_m
        if system == _FDMA and cycle_m > 0:
            grid.dispersion[s, band] = (cycle_m / _L1_M) ** 2
        grid.phase_m[e, s, band] = phase_cycles[row] * cycle_m
        grid.range_rate_m_per_s[e, s, band] = -doppler_hz[row] * cycle_m
        grid.cn0_dbhz[e, s, band] = cn0_dbhz[row]
        grid.lost_lock[e, s, band] = flags[row] & _LOST_LOCK != 0
        grid.half_cycle[e, s, band] = flags[row] & _HALF_CYCLE != 0
    return grid


@cache
def _wanted_bands(systems: Container[str], single_frequency: cython.bint) -> tuple[Ints, int]:
    """`BAND_OF` with only the signals that these options use, and the number of bands."""
    wanted = np.array([letter in systems for letter in SYSTEMS])
    band_of = np.where(wanted[:, None] & (BAND_OF == 0 if single_frequency else True), BAND_OF, -1)
    return band_of, int(band_of.max()) + 1


@cython.cfunc
def _is_better(
    system: cython.longlong, signal: cython.longlong, other: cython.longlong
) -> cython.bint:
    better: cython.bint = other == 0 or _RANK_OF[system, signal] < _RANK_OF[system, other]
    return better


@cython.cfunc
def _number_columns(column: Ints1) -> Ints1:
    """The satellites that are marked with a 1. Each mark becomes the satellite's column."""
    count: cython.int = 0
    for satellite in range(len(column)):
        count += column[satellite]
    satellites = ints1(max(count, 1), 1)  # an empty column spares every stage an axis of no length
    count = 0
    for satellite in range(len(column)):
        if column[satellite]:
            satellites[count], column[satellite] = satellite, count
            count += 1
    return satellites


@cython.cfunc
def _empty_grid(time_ns: Ints1, satellites: Ints1, bands: cython.int) -> SignalGrid:
    grid: SignalGrid = SignalGrid.__new__(SignalGrid)
    grid.time_ns, grid.satellites = time_ns, satellites
    e, s, b = len(time_ns), len(satellites), bands
    grid.dispersion = floats2(s, b, _NAN)
    for column in range(s):
        for band in range(b):
            grid.dispersion[column, band] = _DISPERSION[satellites[column] // _PER_SYSTEM, band]
    grid.signal, grid.second_signal = ints3(e, s, b, 0), ints3(e, s, b, 0)
    grid.code_m, grid.second_code_m = floats3(e, s, b, _NAN), floats3(e, s, b, _NAN)
    grid.phase_m, grid.range_rate_m_per_s = floats3(e, s, b, _NAN), floats3(e, s, b, _NAN)
    grid.cn0_dbhz, grid.wavelength_m = floats3(e, s, b, _NAN), floats3(e, s, b, _NAN)
    flags: Bools4 = np.zeros((2, e, s, b), bool)
    grid.lost_lock, grid.half_cycle = flags[0], flags[1]
    return grid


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
            return _NAN
        hz += channel * _CHANNEL_STEP_HZ[system, band]
    return _LIGHT_M_PER_S / hz
