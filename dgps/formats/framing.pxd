cimport cython


@cython.final
cdef class Framer:
    cdef object _counts, _due
    cdef bytes _buffer
    cdef long long _base, _searched, _yielded
    cdef list _open, _pieces
    cdef bint _locked
    cdef readonly int cut_bytes

    cdef _accept(self, kind, bytes frame)
