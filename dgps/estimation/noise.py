"""How far each measurement and each model can be trusted. docs/method.md says how we know."""

import numpy as np

from dgps.arrays import Floats, known, pick
from dgps.atmosphere import obliquity
from dgps.estimation.model import View
from dgps.estimation.tracks import Tracks, lead_band
from dgps.signals import GLONASS

CODE_M = 0.15  # noise and multipath of one receiver: this much, plus as much over sin(elevation)
PHASE_M = 0.002
WEAK_DBHZ = 40.0  # a signal this weak has twice the variance
WEAK_DB = 5.0
CODE_MEMORY_S = 60.0  # code errors this far apart count as independent
PHASE_MEMORY_S = 30.0
CODE_BIAS_M = 0.1  # what no averaging removes from a difference between two receivers
GLONASS_BIAS_M = 1.0  # the same for GLONASS, where each channel has its own delay in a receiver
MISMATCH_M = 0.3  # a satellite's delay between two signals of one band
GROUP_DELAY_M = 0.3  # the error of a broadcast delay between two bands
KLOBUCHAR_SHARE = 0.4  # of its own value, that the model is off
IONOSPHERE_SCALE_M = 1000e3  # stations this far apart share no more of that error
TROPOSPHERE_M = 0.08  # the standard weather's error at the zenith
TROPOSPHERE_SCALE_M = 300e3


def shape(tracks: Tracks, view: View) -> Floats:
    """(epochs, satellites): the factor on a variance for a low or weak signal.

    The first band's strength speaks for all: codeless L2 reads far lower than its noise suggests,
    and what weakens one band (leaves, a reflection) spoils the others too.
    """
    low = 1 + 1 / np.maximum(view.toward_enu[..., 2], 0.05) ** 2
    cn0_dbhz = pick(tracks.cn0_dbhz, lead_band(tracks.code_m))
    weak = 10 ** ((WEAK_DBHZ - np.maximum(cn0_dbhz, 20)) / WEAK_DB)
    factor: Floats = low + 2 * np.where(known(cn0_dbhz) & (cn0_dbhz > 12), weak, 0)
    return factor


def code_bias_m2(tracks: Tracks) -> Floats:
    """(satellites,)"""
    return np.where(tracks.system == GLONASS, GLONASS_BIAS_M, CODE_BIAS_M) ** 2


def ionosphere_sigma_m(view: View, baseline_m: Floats) -> Floats:
    """(epochs, satellites): what the model leaves on L1, for a baseline (epochs,) up to ∞."""
    # The model's night is too quiet to stand for an unknown day.
    slant_m = np.hypot(view.ionosphere_m, 2.0 * obliquity(view.elevation_rad))
    unshared = 1 - np.exp(-baseline_m / IONOSPHERE_SCALE_M)
    sigma_m: Floats = KLOBUCHAR_SHARE * slant_m * unshared[:, None]
    return sigma_m


def troposphere_sigma_m(view: View, baseline_m: Floats) -> Floats:
    """(epochs, satellites). Turbulence makes it grow with the root of the distance."""
    unshared = np.sqrt(1 - np.exp(-baseline_m / TROPOSPHERE_SCALE_M))
    sigma_m: Floats = TROPOSPHERE_M * view.mapping * unshared[:, None]
    return sigma_m


def orbit_share(baseline_m: Floats) -> Floats:
    """(epochs, 1): how much of a satellite's own range error is left after differencing."""
    return np.minimum(baseline_m / 10_000e3, 1)[:, None]


def ageing_m(age_s: Floats) -> Floats:
    """The error of a correction carried forward by its rate: satellite clock, then ionosphere."""
    return 0.002 * age_s + 2e-5 * age_s**2
