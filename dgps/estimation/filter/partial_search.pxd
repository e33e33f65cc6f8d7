cimport cython

from dgps.compiled cimport IntVector, Vector
from dgps.estimation.filter.epoch cimport Epoch
from dgps.estimation.filter.held_numbers cimport HeldNumbers
from dgps.estimation.filter.integer_search cimport IntegerSearch


@cython.final
cdef class PartialSearch:
    cdef HeldNumbers _numbers
    cdef IntegerSearch _search
    cdef IntVector _chosen
    cdef Vector _rank

    cpdef bint win(self, Epoch epoch, bint first)
    cpdef bint has_sky(self, int count)
    cdef int _choose(self, Epoch epoch)
    cdef bint _solve(self, int count)
    cdef bint _is_clear(self, int count, bint first)
    cdef int _shrink(self, int count, bint first)
