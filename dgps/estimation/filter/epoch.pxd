cimport cython

from dgps.compiled cimport Floats1, Floats2, Ints1, Ints2
from dgps.estimation.ranges cimport Ranges


@cython.final
cdef class Epoch:
    cdef public long long time_ns, ionosphere_model
    cdef public int count, bands
    cdef public bint corrected, differenced
    cdef public double code_scale, phase_scale, multipath_scale, activity
    cdef public double troposphere_share, sky_memory_s
    cdef public Floats1 ecef_m
    cdef public Floats2 axes

    cdef public Ints1 satellite, column, source, code_clock, carrier_clock, correction_ns
    cdef public Floats2 gradient
    cdef public Floats1 mapping, obliquity, age_s, base_clock_m, orbit_steps_m
    cdef public Floats1 range_rate_m_per_s, range_rate_m2, range_m2, range_memory_s, clock_m2_per_s
    cdef public Floats1 path_m2, path_memory_s, waves_m2, ionosphere_memory_s
    cdef public Floats1 ionosphere_m2, sky_m, alone_m2, applied_m, base_m2, left_m2

    cdef public Floats2 dispersion, wavelength_m, code_m, code_m2, bias_m2, reflection_m
    cdef public Floats2 phase_m, phase_m2, multipath_m2, drift_m2_per_s, drift_m2_per_m
    cdef public Ints2 arc, signals

    cdef double _oldest_s, _step_s, _multipath_memory_s, _ionosphere_share, _orbit_share, _distance_share
    cdef bint _smoothing
    cdef int _served
    cdef Floats1 _clock_walk

    cpdef load(self, Ranges block, int k)
    cdef _find_the_served(self, Ranges block, int k)
    cdef _load_signals(self, Ranges block, int k, int i)
    cdef _load_correction(self, Ranges block, int k, int i)
    cdef _load_range_errors(self, Ranges block, int k, int i)
    cdef _load_ionosphere(self, Ranges block, int k, int i)
    cdef _load_clocks(self, int i)
