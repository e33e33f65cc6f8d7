cimport cython

from dgps.compiled cimport Vector
from dgps.estimation.filter.epoch cimport Epoch
from dgps.estimation.filter.kalman cimport Kalman, Rows
from dgps.estimation.least_squares cimport lower_median
from dgps.estimation.filter.screen cimport Screen
from dgps.estimation.filter.states cimport States


@cython.final
cdef class Doppler:
    cdef public bint measured
    cdef public Vector velocity_m_per_s
    cdef public double scale
    cdef States _states
    cdef Screen _screen
    cdef Rows _rows
    cdef Vector _values
    cdef double _evidence, _inflation

    cpdef fit(self, Epoch epoch, double step_s)
    cpdef double speed_m_per_s(self)
    cpdef update(self, double step_s)
