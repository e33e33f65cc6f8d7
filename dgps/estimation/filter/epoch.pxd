cimport cython

from dgps.compiled cimport IntMatrix, IntVector, Matrix, Vector
from dgps.estimation.ranges cimport Ranges


@cython.final
cdef class Epoch:
    cdef public long long time_ns, ionosphere_model
    cdef public int count, bands
    cdef public bint corrected, differenced, state_space
    cdef public double code_scale, phase_scale, multipath_scale, activity
    cdef public double troposphere_share, sky_memory_s
    cdef public Vector ecef_m
    cdef public Matrix axes

    cdef public IntVector satellite, column, source, code_clock, carrier_clock, correction_ns
    cdef public Matrix gradient
    cdef public Vector mapping, obliquity, age_s, base_clock_m, orbit_steps_m
    cdef public Vector range_rate_m_per_s, range_rate_m2, range_m2, range_memory_s, clock_m2_per_s
    cdef public Vector path_m2, path_memory_s, waves_m2, ionosphere_memory_s
    cdef public Vector ionosphere_m2, sky_m, alone_m2, applied_m, base_m2, left_m2

    cdef public Matrix dispersion, wavelength_m, code_m, code_m2, bias_m2, reflection_m
    cdef public Matrix phase_m, phase_m2, multipath_m2, drift_m2_per_s, drift_m2_per_m
    cdef public IntMatrix arc, signals

    cdef double _oldest_s, _step_s, _multipath_memory_s, _ionosphere_share, _orbit_share, _distance_share
    cdef bint _smoothing
    cdef int _served
    cdef Vector _clock_walk

    cpdef load(self, Ranges block, int k)
    cdef _load_shares(self, double baseline_m, double rise_m)
    cdef _find_the_served(self, Ranges block, int k)
    cdef _load_signals(self, Ranges block, int k, int i)
    cdef _load_correction(self, Ranges block, int k, int i)
    cdef _load_range_errors(self, Ranges block, int k, int i)
    cdef _load_ionosphere(self, Ranges block, int k, int i)
    cdef _load_clocks(self, int i)
