cimport cython

from dgps.compiled cimport Matrix, Vector


@cython.final
cdef class GlonassOrbit:
    cdef double _af0_s, _af1
    cdef Vector _lunisolar, _slope, _trial
    cdef Matrix _path

    cpdef evaluate(self, double since_toe_s, Vector state)
    cdef _step(self, int node, double step_s, Vector state)
    cdef _find_slope(self)
