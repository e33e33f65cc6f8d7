cimport cython

from dgps.formats.rtcm3.messages cimport Message


@cython.final
cdef class Epoch:
    cdef object time_ns
    cdef int dated_by
    cdef list messages
