cimport cython

from dgps.compiled cimport (
    ConstBools2, ConstFloats1, ConstFloats2, ConstFloats3, Floats1, Floats2, Floats3, Ints1, Matrix,
    Vector
)
from dgps.estimation.model cimport toward_satellite


@cython.final
cdef class LeastSquares:
    cdef public int ranges
    cdef readonly int unknowns, redundancy, used
    cdef readonly double squares
    cdef readonly Matrix design, covariance
    cdef readonly Vector misfit, weight, step, residual
    cdef Vector _projected, _scores

    cpdef solve(self)
    cpdef double sigmas_off(self, int row)
    cpdef int worst(self)
    cpdef exclude_faults(self)
    cdef _invert(self)
    cdef double _spread(self)


cpdef double lower_median(Vector values, int count)
cpdef set_dops(Floats1 dops, LeastSquares fit)
cpdef bint settle(
    LeastSquares fit, Vector x, ConstFloats3 satellite_m, long long e, ConstFloats1 observed_m,
    ConstFloats2 has_clock, list iterations
)
