cimport cython

from dgps.compiled cimport Floats2, Floats3, Ints1, Ints2
from dgps.estimation.corrections.slip_detector cimport Residuals, SlipDetector


@cython.final
cdef class HatchFilter:
    cdef Floats2 _smoothed_m, _weight, _newest, _independent
    cdef Ints2 _signal
    cdef Ints1 _time_ns

    cpdef step(self, Residuals now, SlipDetector carrier, Floats3 offset_m, Floats3 variance_m2)
    cdef bint _carry(self, Residuals now, SlipDetector carrier, long long s)
