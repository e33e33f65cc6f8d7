cimport cython

from dgps.compiled cimport Floats1, Floats2, Floats3, Ints2, Ints3
from dgps.estimation.room cimport floats3, ints3
from dgps.estimation.signal_grid cimport SignalGrid


@cython.final
cdef class SignalHistory:
    cdef long long _time_ns
    cdef double _strong_dbhz
    cdef Ints2 _arc, _lock
    cdef Floats2 _below_first_db, _readings

    cpdef Ints3 arcs(self, SignalGrid grid)
    cpdef Floats3 weakness_db(self, SignalGrid grid)
    cdef _follow_the_strong(self, long long time_ns, Floats1 cn0_dbhz)
    cdef double _offset_db(self, int system, int signal, double first_dbhz, double own_dbhz)
