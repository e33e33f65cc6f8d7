cimport cython

from dgps.compiled cimport ConstFloats1, ConstInts1, Floats1, Ints1

cpdef long long track_of(long long satellite, long long signal)


@cython.final
cdef class LockHistory:
    cdef Ints1 _time_ns, _lock_ms, _half_cycle_added
    cdef long long _unseen_ms

    cpdef bint slipped(
        self, long long track, long long time_ns, long long least_ms, long long below_ms,
        long long half_cycle_added
    )


@cython.final
cdef class PhaseArcs:
    cdef Floats1 _offset_ms
    cdef Ints1 _locked_ns, _seen_ns
    cdef long long _epoch_ns, _epoch_before_ns
