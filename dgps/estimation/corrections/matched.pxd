cimport cython

from dgps.arrays cimport Record
from dgps.compiled cimport Floats1, Floats2, Floats3, Ints1, Ints2, Ints3
from dgps.estimation.room cimport floats1, floats2, floats3, ints1, ints2, ints3
from dgps.estimation.signal_grid cimport SignalGrid


@cython.final
cdef class Matched(Record):
    cdef readonly Ints1 reason, generation, station_id
    cdef readonly Floats1 detour_m
    cdef readonly Floats2 base_ecef_m
    cdef readonly Ints2 source, iod, time_ns
    cdef readonly Floats2 age_s, base_clock_m, udre_m
    cdef readonly Floats3 code_m, phase_m, weakness_db
    cdef readonly Ints3 arc, signal, mismatched


cpdef Matched unmatched(SignalGrid grid)
