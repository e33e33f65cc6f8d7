"""Code biases: the first two bands' from the ionosphere's filter, the others' from those two."""

import numpy as np

from base_station.network.wide_area.algebra import Equations, States
from base_station.network.wide_area.sightings import Sightings
from dgps.arrays import Floats, Ints, known, zeroed
from dgps.bands import BAND_COUNT, BAND_OF, MAIN_SIGNAL
from dgps.estimation.least_squares import FAULT_SIGMAS
from dgps.estimation.noise import NOISE
from dgps.signals import L1_HZ, SATELLITES_PER_SYSTEM, frequency_hz

FURTHER_BAND_M = 3.0  # one sigma before it is measured
WALK_M2_PER_S = 1e-6  # the L5 of GPS IIF swings by a decimetre as the Sun warms it


class BiasFilter:
    def __init__(self) -> None:
        self._states = States()
        self._heard = np.zeros(BAND_OF.shape, bool)  # [system, signal]
        system, band = np.nonzero(MAIN_SIGNAL[:, :2])
        self._heard[system, MAIN_SIGNAL[system, band]] = True

    def update(self, seen: Sightings, interval_s: float) -> None:
        """What a further band departs from the first two is free of geometry and ionosphere."""
        row, band = np.nonzero(known(seen.code_m))
        self._heard[seen.satellite[row] // SATELLITES_PER_SYSTEM, seen.signal[row, band]] = True
        row, band = row[band >= 2], band[band >= 2]
        if not len(row):
            return
        implied_m = (
            seen.ionosphere_free_m(seen.code_m)[:, None]
            - seen.dispersion * seen.ionosphere_m(seen.code_m)[:, None]
        )
        states, keys = self._states, seen.satellite[row] * BAND_COUNT + band
        states.include(keys, np.full(len(keys), FURTHER_BAND_M**2))
        ones = np.ones(len(states.keys))
        states.wander(ones, ones * WALK_M2_PER_S * min(interval_s, 1e6))
        variance_m2 = 3 * (seen.variance_m2[row, band] + seen.bias_m2[row])
        states.update(
            Equations(
                columns=states.index(keys)[:, None],
                factors=np.ones((len(keys), 1)),
                observed_m=(seen.code_m - implied_m)[row, band],
                weight=min(interval_s / NOISE.bias_memory_s, 1) / variance_m2,
                limit_m=FAULT_SIGMAS * np.sqrt(variance_m2 + 1),
                group=seen.receiver[row] * BAND_COUNT + band,
            )
        )

    def biases(
        self, satellites: Ints, group_delay_m: Floats, delay_m: Floats
    ) -> tuple[Ints, Ints, Floats]:
        """Satellite, signal and bias, for each signal that the stations hear of its system.

        `group_delay_m` (satellites, bands) is the broadcast one, and `delay_m` the ionosphere's.
        """
        system = satellites // SATELLITES_PER_SYSTEM
        row, signal = np.nonzero(self._heard[system])
        band, satellite = BAND_OF[system[row], signal], satellites[row]
        dispersion = (L1_HZ / frequency_hz(satellite, signal, 0)) ** 2
        further_m = np.where(band < 2, 0, self._states.value(satellite * BAND_COUNT + band))
        bias_m = further_m - zeroed(group_delay_m[row, band]) - dispersion * delay_m[row]
        return satellite[known(bias_m)], signal[known(bias_m)], bias_m[known(bias_m)]
