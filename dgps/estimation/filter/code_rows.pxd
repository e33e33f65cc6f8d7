cimport cython

from dgps.compiled cimport IntVector, Vector
from dgps.estimation.filter.epoch cimport Epoch
from dgps.estimation.filter.kalman cimport Kalman, Rows
from dgps.estimation.filter.screen cimport Screen
from dgps.estimation.filter.states cimport States
from dgps.estimation.least_squares cimport lower_median


@cython.final
cdef class CodeRows:
    cdef public Rows rows
    cdef public Screen screen
    cdef public IntVector satellite, band, delay
    cdef public Vector residual_m
    cdef public int leads
    cdef States _states
    cdef Kalman _kalman
    cdef IntVector _shared, _places
    cdef Vector _values

    cpdef add_leads(self, Epoch epoch, IntVector lead)
    cpdef add_others(self, Epoch epoch, IntVector lead)
    cpdef fit(self, Epoch epoch, bint free)
    cpdef double variance_m2(self, Epoch epoch, int row)
    cdef _add(self, Epoch epoch, int i, int b)
    cdef _centre_clocks(self)
    cdef _centre_delays(self, int first, double step_m)
    cdef int _list_unknowns(self, int count, bint errors)
    cdef int _unknown(self, int place, int count)
