"""How far each measurement and each model can be trusted. docs/method.md says how we know.

Sigmas are of one receiver. A Gauss-Markov error forgets its value in its `MEMORY`.
"""

import numpy as np

from dgps.arrays import Floats, Ints, everywhere, pick
from dgps.atmosphere import obliquity
from dgps.estimation.memory import decay
from dgps.estimation.model import View
from dgps.estimation.signal_grid import SignalGrid, lead_band
from dgps.signals import GLONASS, SYSTEMS

# Noise and multipath: this much, and as much again over sin(elevation).
CODE_M = 0.12
PHASE_M = 0.002
DOPPLER_M_PER_S = 0.03
CODE_MEMORY_S = 60.0
PHASE_MEMORY_S = 30.0
WEAK_DBHZ = 40.0  # a signal this weak has twice the variance of a strong one at the zenith
WEAK_DB = 4.0  # and ten times more for each such step down: reflections, not thermal noise
GROSS_M = 15.0  # a code this far off is a fault, however weak its signal

# What lasts for much of a pass, so that averaging does not remove it.
BIAS_MEMORY_S = 3600.0
CODE_BIAS_M = 0.1  # two receivers see a satellite's distortions differently
GLONASS_BIAS_M = 1.0  # each of its channels has its own delay in a receiver
_CODE_BIAS_M2 = np.where(np.arange(len(SYSTEMS)) == GLONASS, GLONASS_BIAS_M, CODE_BIAS_M) ** 2
MISMATCH_M = 0.3  # a satellite's delay between two signals of one band
GROUP_DELAY_M = 0.3  # the error of a broadcast delay between two bands
LASTING_SHARE = 0.2  # of the noise's variance: a reflection only ever lengthens the path
OFFSET_WALK_M2_PER_S = 5e-10  # antenna patterns and phase wind-up
ANTENNA_ENU_M = (0.005, 0.005, 0.06)  # no antenna model is applied

# What the models leave.
KLOBUCHAR_SHARE = 0.4  # of its own value
OWN_SHARE = 0.5  # of that error, what one satellite does not share with the rest of the sky
IONOSPHERE_SCALE_M = 1000e3  # stations this far apart share little of that error
IONOSPHERE_MEMORY_S = 10_000.0
GRADIENT_MEMORY_S = 3600.0  # its difference between two stations: travelling waves
TROPOSPHERE_M = 0.07  # at the zenith
TROPOSPHERE_SCALE_M = 300e3
TROPOSPHERE_MEMORY_S = 7200.0
TURBULENCE_PER_S = 1e-7  # of that variance, a satellite's own path strays from the mapping
SATELLITE_MEMORY_S = 15_000.0  # with 0.7 m, this makes the 8 mm/√s of a GPS clock
ORBIT_MEMORY_S = 7200.0
ORBIT_SCALE_M = 15_000e3  # a baseline over this is the share of a satellite's error that is left


def variance_factor(grid: SignalGrid, view: View) -> Floats:
    """(epochs, satellites): the factor on a variance for a low or weak signal.

    The first band's strength speaks for all: codeless L2 reads far lower than its noise suggests,
    and what weakens one band (leaves, a reflection) spoils the others too.
    """
    low = 1 + 1 / np.maximum(view.toward_enu[..., 2], 0.05) ** 2
    cn0_dbhz = pick(grid.cn0_dbhz, lead_band(grid.code_m))
    weak = 2.0 * 10.0 ** ((WEAK_DBHZ - np.maximum(cn0_dbhz, 26.0)) / WEAK_DB)
    if not everywhere(stated := cn0_dbhz > 12.0):  # some old files count 1 to 9 instead
        weak[~stated] = 0.0
    factor: Floats = low + weak
    return factor


def code_m2(shape: Floats) -> Floats:
    """(epochs, satellites, 1): one receiver's code noise."""
    return (CODE_M**2 * shape)[..., None]


def code_bias_m2(system: Ints) -> Floats:
    """(satellites,)"""
    return _CODE_BIAS_M2.take(system)


def ionosphere_sigma_m(view: View, baseline_m: Floats) -> Floats:
    """(epochs, satellites): what the model leaves on L1, for a baseline (epochs,) up to ∞."""
    # The model's night is too quiet to stand for an unknown day.
    slant_m = np.hypot(view.ionosphere_m, 2.0 * obliquity(view.elevation_rad))
    unshared = 1.0 - decay(baseline_m, IONOSPHERE_SCALE_M)
    sigma_m: Floats = KLOBUCHAR_SHARE * slant_m * unshared[:, None]
    return sigma_m


def troposphere_sigma_m(view: View, baseline_m: Floats) -> Floats:
    """(epochs, satellites)"""
    return TROPOSPHERE_M * view.mapping * weather_share(baseline_m)


def weather_share(baseline_m: Floats) -> Floats:
    """(epochs, 1): what differencing leaves. Turbulence makes it grow as the root of distance."""
    share: Floats = np.sqrt(1.0 - decay(baseline_m, TROPOSPHERE_SCALE_M))
    return share[:, None]


def orbit_share(baseline_m: Floats) -> Floats:
    """(epochs, 1): how much of a satellite's own range error differencing leaves."""
    return np.minimum(baseline_m / ORBIT_SCALE_M, 1.0)[:, None]


def ageing_m(age_s: Floats) -> Floats:
    """The error of a correction carried forward by its rate: satellite clock, then ionosphere."""
    return 0.002 * age_s + 2e-5 * age_s**2
