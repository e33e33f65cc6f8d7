cimport cython

from dgps.compiled cimport Floats2, Floats3, Ints1, Matrix, Vector
from dgps.estimation.signal_grid cimport SignalGrid


@cython.final
cdef class RangeFit:
    cdef int count, redundancy, dropped
    cdef double squares
    cdef Ints1 column, _group
    cdef Vector answer, weight, residual, _full_weight, _moment
    cdef Matrix covariance, design, _centred, _sums

    cdef int add(self, int column, int group, double misfit_m, double sigma_m)
    cdef solve(self, double position_m2, double extra_variance, int unknowns, int spare)
    cdef forget_dropped(self)
    cdef double sigmas_off(self, int row)
    cdef double cost(self)
    cdef double scatter(self)
    cdef int _remove_clocks(self)
    cdef _fit(self, double position_m2, double extra_variance)
    cdef double _weighted_sum(self, int i, int j)
    cdef _invert(self)
    cdef int _worst(self)


@cython.final
cdef class FreeFix:
    cdef public bint solved, tags_wrong
    cdef public double tag_error_s
    cdef Vector ecef_m, _at_m, _velocity
    cdef double _lag_s
    cdef RangeFit _fit
    cdef Ints1 _satellites
    cdef Floats2 _clock_s
    cdef Floats3 _code_m, _position_m, _velocity_m_per_s

    cpdef load(self, SignalGrid grid, states)
    cdef step(self, int epoch)
    cdef double limit_m(self)
    cdef bint _iterate(self, int epoch, bint timed)
    cdef _add_range(self, int epoch, int column, double code_m)
