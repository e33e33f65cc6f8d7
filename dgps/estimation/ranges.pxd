cimport cython

from dgps.arrays cimport Record
from dgps.compiled cimport Floats1, Floats2, Floats3, Ints1, Ints2, Ints3


@cython.final
cdef class Ranges(Record):
    cdef readonly Ints1 satellites
    cdef readonly Floats2 dispersion
    cdef readonly Ints1 time_ns, reason, generation, station_id
    cdef readonly Floats1 baseline_m, rise_m
    cdef readonly Ints1 ionosphere_model
    cdef readonly Floats1 own_share, sky_share
    cdef readonly Floats2 ecef_m
    cdef readonly Floats3 axes, gradient
    cdef readonly Floats2 azimuth_rad, elevation_rad, mapping, obliquity, cn0_dbhz
    cdef readonly Ints2 source
    cdef readonly Floats2 correction_m, applied_m
    cdef readonly Ints2 correction_ns
    cdef readonly Floats2 age_s, base_clock_m, udre_m, orbit_sigma_m, orbit_memory_s, orbit_steps_m
    cdef readonly Floats2 ionosphere_sigma_m, range_rate_m_per_s
    cdef readonly Floats3 code_m, phase_m, bias_m2, wavelength_m, weakness_db, base_weakness_db
    cdef readonly Ints3 arc, signals
