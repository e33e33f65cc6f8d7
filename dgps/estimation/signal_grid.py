"""Observations laid out for the mathematics: epochs × satellites × bands, in metres."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import NamedTuple

import numpy as np

from dgps.arrays import Bools, Floats, Ints, everywhere, firsts, known
from dgps.bands import BAND_OF, MAIN_SIGNAL, PRIORITIES, RANK_OF
from dgps.estimation.options import Options
from dgps.observations import HALF_CYCLE, LOST_LOCK, Observations
from dgps.repeats import remembered
from dgps.signals import (
    L1_HZ,
    SATELLITE_COUNT,
    SATELLITES_PER_SYSTEM,
    SPEED_OF_LIGHT_M_PER_S,
    SYSTEMS,
    UNKNOWN_CHANNEL,
    channel_table,
    frequency_hz,
)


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

    def __getitem__(self, epochs: Bools) -> "SignalGrid":
        if everywhere(epochs):
            return self
        return replace(self, **{f.name: getattr(self, f.name)[epochs] for f in fields(self)[2:]})

    @property
    def system(self) -> Ints:
        return self.satellites // SATELLITES_PER_SYSTEM


def band_count(options: Options) -> int:
    if options.single_frequency:
        return 1
    return max(len(PRIORITIES[SYSTEMS.index(letter)]) for letter in options.systems)


def arrange(block: Observations, options: Options, channels: Mapping[int, int]) -> SignalGrid:
    """`channels` gives the GLONASS channels that the observations themselves lack."""
    rows = block.epoch, block.satellite, block.signal, block.glonass_channel, block.code_m > 0.0
    plan = _plan(options, tuple(channels.items()), len(block), *rows)
    table = np.empty((4, len(block.epoch) + 1))
    table[:, :-1] = block.code_m, block.phase_cycles, block.doppler_hz, block.cn0_dbhz
    table[:, -1] = np.nan  # for the empty cells
    code_m, phase_cycles, doppler_hz, cn0_dbhz = table.take(plan.best, axis=1)
    flags = np.concatenate((block.flags, [0])).take(plan.best)
    return SignalGrid(
        satellites=plan.satellites,
        dispersion=plan.dispersion,
        time_ns=block.time_ns,
        signal=plan.signal,
        code_m=code_m,
        phase_m=phase_cycles * plan.wavelength_m,
        range_rate_m_per_s=-doppler_hz * plan.wavelength_m,
        cn0_dbhz=cn0_dbhz,
        lost_lock=(flags & LOST_LOCK).astype(bool),
        half_cycle=(flags & HALF_CYCLE).astype(bool),
        second_signal=plan.second_signal,
        second_code_m=table[0].take(plan.second),
    )


class _Plan(NamedTuple):
    satellites: Ints
    dispersion: Floats
    best: Ints  # (epochs, satellites, bands) the row of the observations, or −1
    second: Ints
    signal: Ints
    second_signal: Ints
    wavelength_m: Floats


@remembered
def _plan(
    options: Options,
    channels: tuple[tuple[int, int], ...],
    epochs: int,
    epoch: Ints,
    satellite: Ints,
    signal: Ints,
    channel: Ints,
    has_code: Bools,
) -> _Plan:
    told = channel_table(dict(channels))[satellite]
    channel = np.where(channel == UNKNOWN_CHANNEL, told, channel)
    bands = band_count(options)
    system = satellite // SATELLITES_PER_SYSTEM
    band = BAND_OF[system, signal]
    wanted = np.array([letter in options.systems for letter in SYSTEMS])
    rows = np.flatnonzero(wanted[system] & (band >= 0) & (band < bands) & has_code)

    present = np.bincount(satellite[rows], minlength=SATELLITE_COUNT) > 0
    present[1] |= not len(rows)  # one empty column spares every stage an axis of no length
    satellites = np.flatnonzero(present)
    shape = epochs, len(satellites), bands
    column = (np.cumsum(present) - 1)[satellite[rows]]
    cell = (epoch[rows] * shape[1] + column) * bands + band[rows]

    order = np.argsort(cell * 16 + RANK_OF[system[rows], signal[rows]], kind="stable")
    cell, rows = cell[order], rows[order]
    is_best = firsts(cell)
    is_second = ~is_best
    is_second[1:] &= is_best[:-1]
    best, second = np.full((2, *shape), -1)
    best.flat[cell[is_best]], second.flat[cell[is_second]] = rows[is_best], rows[is_second]

    # GLONASS channels move this by 0.5 % of a delay that only its change or difference enters.
    main_signal = MAIN_SIGNAL[satellites // SATELLITES_PER_SYSTEM, :bands]
    dispersion = (L1_HZ / frequency_hz(satellites[:, None], main_signal, 0)) ** 2
    wavelength_m = SPEED_OF_LIGHT_M_PER_S / frequency_hz(satellite, signal, channel)
    signal = np.append(signal, 0)
    return _Plan(
        satellites=satellites,
        dispersion=np.where(known(dispersion), dispersion, 1.0),
        best=best,
        second=second,
        signal=signal[best],
        second_signal=signal[second],
        wavelength_m=np.append(wavelength_m, np.nan)[best],
    )


def lead_band(code_m: Floats) -> Ints:
    """(epochs, satellites): the first band that has a value."""
    return np.asarray(known(code_m).argmax(axis=-1))
