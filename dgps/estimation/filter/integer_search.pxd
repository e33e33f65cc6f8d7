cimport cython

from dgps.compiled cimport Matrix, Vector


@cython.final
cdef class IntegerSearch:
    cdef public Vector floats, best, second
    cdef public Matrix covariance
    cdef public double best_cost, second_cost, success_rate
    cdef Matrix _lower, _back
    cdef Vector _variance, _mean, _centre, _trial, _stride, _cost, _first, _next

    cpdef bint decorrelate(self, int count)
    cpdef bint search(self, int count)
    cpdef int worst(self, int count)
    cdef bint _factorise(self, int count)
    cdef _reduce(self, int i, int j, int count)
    cdef _swap(self, int k, int count)
    cdef _enter(self, int level)
    cdef _transform_back(self, Vector found, Vector result, int count)
