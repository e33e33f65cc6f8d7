cimport cython

from dgps.compiled cimport IntVector, Vector
from dgps.estimation.filter.epoch cimport Epoch
from dgps.estimation.filter.kalman cimport Kalman, Rows
from dgps.estimation.filter.states cimport States
from dgps.estimation.least_squares cimport lower_median


@cython.final
cdef class RangeCorrectionUpdate:
    cdef States _states
    cdef Kalman _kalman
    cdef Rows _rows
    cdef IntVector _satellite
    cdef Vector _values, _variance

    cpdef update(self, Epoch epoch, bint first)
    cpdef weigh_code(self, Epoch epoch, int i, Rows codes, int row, double weight)
    cdef _add_terms(self, Epoch epoch, int i)
    cdef _mend_jumps(self, Epoch epoch)
