cimport cython

from dgps.compiled cimport IntVector, Vector
from dgps.estimation.filter.kalman cimport Kalman, Rows


@cython.final
cdef class Screen:
    cdef public Kalman kalman
    cdef public Rows rows
    cdef public Vector variance
    cdef public int excluded
    cdef public double unsure_m2, cost
    cdef double _short_sigmas, _soft_long, _soft_short
    cdef Kalman _prior
    cdef IntVector _all
    cdef Vector _costs, _answers

    cpdef prepare(self)
    cpdef fit(self, bint thorough)
    cpdef double sigmas(self, int row)
    cpdef double disagreement(self)
    cpdef soften(self)
    cdef _fit_without(self, int left_out)
    cdef double _excess(self, int row)
