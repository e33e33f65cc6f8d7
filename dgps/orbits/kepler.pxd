cimport cython

from dgps.compiled cimport Vector


@cython.final
cdef class KeplerOrbit:
    cdef bint tilted
    cdef readonly double earth_rate, motion, node0, node_rate
    cdef double a_m, e, m0, i0, i_rate
    cdef double sin_perigee, cos_perigee, cuc, cus, crc_m, crs_m, cic, cis
    cdef double toc_to_toe_s, af0, af1, af2, relativity_s

    cpdef evaluate(self, double since_toe_s, Vector state)
