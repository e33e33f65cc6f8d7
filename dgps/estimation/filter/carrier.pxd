cimport cython

from dgps.compiled cimport IntMatrix, IntVector, Vector
from dgps.estimation.filter.epoch cimport Epoch
from dgps.estimation.filter.kalman cimport Kalman, Rows
from dgps.estimation.filter.phase_meter cimport PhaseMeter
from dgps.estimation.filter.states cimport States
from dgps.estimation.least_squares cimport lower_median


@cython.final
cdef class Carriers:
    cdef public IntMatrix started_ns
    cdef public IntVector holding
    cdef States _states
    cdef Kalman _kalman, _before
    cdef PhaseMeter _meter
    cdef Rows _rows
    cdef IntMatrix _arc
    cdef IntVector _satellite, _band, _role
    cdef Vector _values, _variance
    cdef double _waited_s, _other_share

    cpdef update(self, Epoch epoch, double step_s)
    cpdef start_new(self, Epoch epoch)
    cdef _gather(self, Epoch epoch)
    cdef int _add_row(self, Epoch epoch, int i, int b)
    cdef _centre_clock(self, Epoch epoch, int clock)
    cdef _cast_roles(self, Epoch epoch)
    cdef _weigh(self, double step_s)
    cdef int _screen(self, Epoch epoch)
    cdef _slip(self, int row)
    cdef int _count_holding(self, Epoch epoch)
    cdef double _sigmas(self, int row)
    cdef _measure(self, Epoch epoch)
