cimport cython

from dgps.compiled cimport Bytes1, Floats1, Ints1, Ints2, Ints3
from dgps.formats.rinex.fields cimport digit


@cython.final
cdef class Arcs:
    cdef Floats1 _values
    cdef Ints1 _loss_of_lock, _listed, _broken
    cdef Ints2 _order, _reached, _flags
    cdef Ints3 _differences
    cdef bint _version_2

    cpdef int read(self, Bytes1 line, int satellite, int types, long long epoch)
    cdef _close(self, int satellite, bint broken)
    cdef bint _step(self, int satellite, int column, Bytes1 line, int at, int end)
