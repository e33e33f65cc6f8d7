cimport cython

from dgps.compiled cimport Floats1, Floats3, Ints1, Ints3, Vector
from dgps.estimation.corrections.hatch_filter cimport HatchFilter
from dgps.estimation.corrections.slip_detector cimport Residuals, SlipDetector
from dgps.estimation.least_squares cimport lower_median
from dgps.estimation.room cimport floats1, floats3, ints3


@cython.final
cdef class Tracked:
    cdef Floats1 clock_m
    cdef Floats3 smoothing_m, variance_m2, code_rate_m_per_s, phase_rate_m_per_s
    cdef Ints3 arc
