"""Observations laid out for the mathematics: epochs × satellites × bands, in metres."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace

import numpy as np

from dgps.arrays import Bools, Floats, Ints, firsts, known
from dgps.bands import BAND_OF, MAIN_SIGNAL, PRIORITIES, RANK_OF
from dgps.estimation.options import Options
from dgps.observations import HALF_CYCLE, LOST_LOCK, Observations
from dgps.signals import (
    L1_HZ,
    SATELLITE_COUNT,
    SATELLITES_PER_SYSTEM,
    SPEED_OF_LIGHT_M_PER_S,
    SYSTEMS,
    UNKNOWN_CHANNEL,
    frequency_hz,
)


@dataclass(frozen=True, slots=True, eq=False)
class Tracks:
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

    def __getitem__(self, epochs: Bools) -> "Tracks":
        if epochs.all():
            return self
        return replace(self, **{f.name: getattr(self, f.name)[epochs] for f in fields(self)[2:]})

    @property
    def system(self) -> Ints:
        return self.satellites // SATELLITES_PER_SYSTEM


def band_count(options: Options) -> int:
    if options.single_frequency:
        return 1
    return max(len(PRIORITIES[SYSTEMS.index(letter)]) for letter in options.systems)


def arrange(block: Observations, options: Options, channels: Mapping[int, int]) -> Tracks:
    """`channels` gives the GLONASS channels that the observations themselves lack."""
    bands = band_count(options)
    system = block.satellite // SATELLITES_PER_SYSTEM
    band = BAND_OF[system, block.signal]
    wanted = np.array([letter in options.systems for letter in SYSTEMS])
    rows = np.flatnonzero(wanted[system] & (band >= 0) & (band < bands) & (block.code_m > 0))

    present = np.bincount(block.satellite[rows], minlength=SATELLITE_COUNT) > 0
    present[1] |= not len(rows)  # one empty column spares every stage an axis of no length
    satellites = np.flatnonzero(present)
    shape = len(block), len(satellites), bands
    column = (np.cumsum(present) - 1)[block.satellite[rows]]
    cell = (block.epoch[rows] * shape[1] + column) * bands + band[rows]

    order = np.argsort(cell * 16 + RANK_OF[system[rows], block.signal[rows]], kind="stable")
    cell, rows, column = cell[order], rows[order], column[order]
    is_best = firsts(cell)
    is_second = ~is_best
    is_second[1:] &= is_best[:-1]
    best, second = rows[is_best], rows[is_second]
    best_cell, second_cell = cell[is_best], cell[is_second]

    def grid(values: np.ndarray, at: Ints = best_cell) -> np.ndarray:
        cells = np.full(shape, np.nan if values.dtype == float else 0, values.dtype)
        cells.reshape(-1)[at] = values
        return cells

    told = np.array([channels.get(each, UNKNOWN_CHANNEL) for each in satellites.tolist()])
    channel = block.glonass_channel[best]
    channel = np.where(channel == UNKNOWN_CHANNEL, told[column[is_best]], channel)
    carrier_hz = frequency_hz(block.satellite[best], block.signal[best], channel)
    wavelength_m = SPEED_OF_LIGHT_M_PER_S / carrier_hz
    # GLONASS channels move this by 0.5 % of a delay that only its change or difference enters.
    main_signal = MAIN_SIGNAL[satellites // SATELLITES_PER_SYSTEM, :bands]
    dispersion = (L1_HZ / frequency_hz(satellites[:, None], main_signal, 0)) ** 2
    return Tracks(
        satellites=satellites,
        dispersion=np.where(known(dispersion), dispersion, 1.0),
        time_ns=block.time_ns,
        signal=grid(block.signal[best]),
        code_m=grid(block.code_m[best]),
        phase_m=grid(block.phase_cycles[best] * wavelength_m),
        range_rate_m_per_s=grid(-block.doppler_hz[best] * wavelength_m),
        cn0_dbhz=grid(block.cn0_dbhz[best]),
        lost_lock=grid(block.flags[best] & LOST_LOCK > 0),
        half_cycle=grid(block.flags[best] & HALF_CYCLE > 0),
        second_signal=grid(block.signal[second], second_cell),
        second_code_m=grid(block.code_m[second], second_cell),
    )


def lead_band(code_m: Floats) -> Ints:
    """(epochs, satellites): the first band that has a value."""
    return np.asarray(known(code_m).argmax(axis=-1))
