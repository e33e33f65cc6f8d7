"""What the models leave in a range over a baseline, or in a standalone one if that is ∞.

A baseline is (epochs,), and each answer is (epochs, satellites) or broadcasts to it.
"""

import numpy as np

from dgps.arrays import Floats, Ints
from dgps.atmosphere import obliquity
from dgps.estimation.model import View
from dgps.estimation.noise import NOISE
from dgps.signals import GLONASS


def code_bias_m2(system: Ints) -> Floats:
    """One receiver's, whatever the baseline."""
    return np.where(system == GLONASS, NOISE.glonass_bias_m, NOISE.code_bias_m) ** 2


def ionosphere_sigma_m(view: View, baseline_m: Floats) -> Floats:
    """On L1."""
    slant_m = np.hypot(view.ionosphere_m, NOISE.night_m * obliquity(view.elevation_rad))
    unshared = NOISE.ionosphere_share(baseline_m)
    sigma_m: Floats = NOISE.klobuchar_share * slant_m * unshared[:, None]
    return sigma_m


def troposphere_sigma_m(view: View, baseline_m: Floats) -> Floats:
    unshared = NOISE.troposphere_share(baseline_m)
    sigma_m: Floats = NOISE.troposphere_m * view.mapping * unshared[:, None]
    return sigma_m
