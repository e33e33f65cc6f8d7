"""Code biases in place of the broadcast group delays."""

import numpy as np

from dgps.arrays import Floats, known, zeroed
from dgps.corrections import CodeBiases
from dgps.signals import GLONASS, GPS, SATELLITES_PER_SYSTEM, frequency_hz, signal_id

# The two signals whose ionosphere-free combination a service's clocks refer to.
_CLOCK_SIGNALS = {GPS: ("1W", "2W"), GLONASS: ("1P", "2P")}


def against_the_clock_m(biases: CodeBiases) -> Floats:
    """The biases as the standard means them: added to a range, each makes it fit the clock.

    Some services, JAXA's MADOCA among them, send differences from the first band's P code
    instead, and nothing in the message says so. It shows in the numbers: as sent, they would
    move the very combination that defines the clock by metres.
    """
    bias_m = biases.bias_m.copy()
    for system, (first, second) in _CLOCK_SIGNALS.items():
        rows = biases.satellite // SATELLITES_PER_SYSTEM == system
        if not rows.any():
            continue
        precise_m, civil_m, second_m = (_of_signal_m(biases, c) for c in (first, "1C", second))
        first_m = np.where(known(precise_m), precise_m, civil_m)
        first_hz, second_hz = (
            frequency_hz(system * SATELLITES_PER_SYSTEM, signal_id(c), 0) for c in (first, second)
        )
        gain = 1 / ((first_hz / second_hz) ** 2 - 1)
        combined_m = first_m + gain * (first_m - second_m)
        as_sent, as_differences = (
            np.sum(zeroed(each_m[rows]) ** 2)
            for each_m in (combined_m, combined_m + gain * second_m)
        )
        if as_differences < as_sent / 2:
            bias_m[rows] += gain * second_m[rows]
    return bias_m


def _of_signal_m(biases: CodeBiases, code: str) -> Floats:
    """For each row, its satellite's bias of this signal; NaN if there is none."""
    rows = biases.signal == signal_id(code)
    by_satellite_m = np.full(biases.satellite.max() + 1, np.nan)
    by_satellite_m[biases.satellite[rows]] = biases.bias_m[rows]
    return by_satellite_m[biases.satellite]
