"""How far each measurement and each model can be trusted. docs/method.md says how we know."""

import numpy as np

from dgps.arrays import Floats


class Noise:
    """One sigma of one receiver. An error decays to 1/e of itself in its `memory`."""

    __slots__ = ()  # so that none can be set

    # Noise and multipath of a strong signal: this much, and as much again over sin(elevation).
    # They are where the filter starts; it measures each receiver's own scale on them.
    code_m: float = 0.12
    plain_code_m: float = 0.2  # for the plain method, which measures no scale
    phase_m: float = 0.0015  # what differs from epoch to epoch
    phase_multipath_m: float = 0.00075  # what lasts
    grazing_m: float = 0.0012  # and more over sin²(elevation): low rays bend round obstacles
    grazing_memory_s: float = 300.0
    useless_phase_scale: float = 50.0  # some phones integrate their Doppler and call it a phase
    doppler_m_per_s: float = 0.02
    code_memory_s: float = 70.0  # of a standing antenna's multipath
    code_memory_m: float = 21.0  # a moving one leaves its reflections behind
    phase_memory_s: float = 16.0
    band_memory_s: float = 80.0  # of the multipath between a satellite's bands
    doppler_memory_s: float = 1.0  # a receiver smooths its Doppler over about this
    doppler_lasting: float = 3.0  # on the variance, since a reflection outlasts that

    # A signal this far under the receiver's strong ones has twice the variance of one at the
    # zenith, and ten times more for each step down. That is reflections, not thermal noise.
    weak_db: float = 9.0
    code_step_db: float = 4.0
    phase_step_db: float = 8.0
    multipath_step_db: float = 5.0
    doppler_step_db: float = 5.0
    weakest_db: float = 24.0

    # A carrier that is weaker than its elevation explains comes round an obstacle, and drifts.
    horizon_db: float = 7.0  # what an antenna loses there anyway
    drift_m_per_sqrt_s: float = 0.00027
    drift_step_db: float = 3.0
    drift_m_per_sqrt_m: float = 0.0006  # of travel
    travel_step_db: float = 6.0
    baseline_m_per_sqrt_s: float = 0.0005  # far from the base: fronts, tides and wind-up

    # What stays in a code for much of a pass, so that averaging does not remove it.
    bias_memory_s: float = 3600.0
    code_bias_m: float = 0.12  # two receivers see a satellite's distortions differently
    glonass_bias_m: float = 1.0  # each of its channels has its own delay in a receiver
    mismatch_m: float = 0.3  # a satellite's delay between two signals of one band
    group_delay_m: float = 0.6  # the error of a broadcast delay between two bands
    lasting_share: float = 0.3  # of the noise's variance
    receiver_delay_m_per_sqrt_s: float = 0.003  # between systems and bands, as it warms

    # Reflections only ever lengthen a code, and lengthen the low ones most.
    reflection_sigmas: float = 1.4  # the weak codes' mean, in their own sigmas
    reflection_memory_s: float = 600.0
    code_offset_m: float = 0.045  # how far all codes together miss the antenna, east and north
    code_offset_up_m: float = 0.27
    site_memory_s: float = 1800.0
    site_memory_m: float = 300.0
    residual_share: float = 1.9  # of the lasting residuals, what a fix from code is also off by
    float_residual_share: float = 0.55  # and a float fix
    residual_floor_m: float = 0.075  # and what the weights already allow for
    float_m: float = 0.03  # a float fix takes the carrier's slowest errors for geometry

    # A range correction. A stream gives only the top of a class, and the best class is 1 m.
    udre_share: float = 0.15
    correction_m: float = 0.05  # its resolution, and what its rate misses
    correction_memory_s: float = 250.0  # of what the base's smoothing leaves
    old_correction_s: float = 5.0  # an older one has the errors of its own time, not the site's
    frame_m: float = 1.5  # national frames lie up to 2 m from that of the orbits
    frame_memory_s: float = 600.0  # once corrections lapse
    lapse_m_per_s: float = 0.002  # then a carried track also drifts by what no state holds

    # The ionosphere that the model leaves.
    klobuchar_share: float = 0.4  # of its own value
    night_m: float = 2.0  # added to it, since the model's night cannot stand for an unknown day
    unmodelled_m: float = 9.0  # in its place, where no terms have been heard
    own_share: float = 0.5  # what one satellite does not share with the rest of the sky
    ionosphere_memory_s: float = 10_000.0
    ionosphere_scale_m: float = 1000e3  # stations this far apart share little of it
    gradient_share: float = 0.38  # of that difference, the travelling waves on one satellite's ray
    gradient_sky_share: float = 0.9  # and as a share of those, the waves over the whole sky
    gradient_cap_m: float = 2.5  # start from no more than this; the filter measures the activity
    gradient_memory_s: float = 1440.0
    ionosphere_m_per_s: float = 0.0007  # its vertical change in an active hour

    troposphere_m: float = 0.06  # at the zenith
    troposphere_scale_m: float = 2700e3  # stations this far apart share little of it
    vapour_height_m: float = 2000.0  # nor do stations that differ so much in height
    troposphere_memory_s: float = 60_000.0
    turbulence_share: float = 0.16  # of that, a satellite's own path strays from the mapping
    turbulence_memory_s: float = 2400.0

    # The wander of the clocks in orbit, for GPS, GLONASS, Galileo, BeiDou and QZSS.
    clock_m_per_sqrt_s: tuple[float, ...] = 0.008, 0.012, 0.003, 0.005, 0.005
    satellite_memory_s: float = 15_000.0
    precise_orbit_m: float = 0.015  # of the IGS final products, in range
    orbit_scale_m: float = 20_000e3  # a baseline over this is the share of an orbit's error left

    # Motion. Doppler gives the velocity at both ends of a step, and the step is their mean.
    acceleration_m_per_s2: float = 4.0  # a car's brakes, or a drone's turn
    step_m: float = 0.03  # what that mean misses in a second of steady motion
    step_share: float = 0.1  # and this much of the change in velocity
    climb_m_per_s: float = 0.15  # of cars and people; in the open, a drone's Doppler overrules it
    turn_cycles: float = 0.07  # of the antenna about its axis, in a second

    antenna_enu_m: tuple[float, ...] = 0.006, 0.006, 0.05  # two antennas without models
    modelled_antenna_enu_m: tuple[float, ...] = 0.002, 0.002, 0.005

    def orbit_share(self, baseline_m: Floats) -> Floats:
        """How much of each error a base at this distance leaves; all of it at ∞."""
        return np.minimum(baseline_m / self.orbit_scale_m, 1.0)

    def ionosphere_share(self, baseline_m: Floats) -> Floats:
        return 1 - np.exp(-baseline_m / self.ionosphere_scale_m)

    def troposphere_share(self, baseline_m: Floats) -> Floats:
        """Turbulence makes it grow as the root of distance."""
        return np.sqrt(-np.expm1(-baseline_m / self.troposphere_scale_m), dtype=np.float64)


NOISE = Noise()
