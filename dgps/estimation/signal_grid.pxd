cimport cython

from dgps.arrays cimport Record
from dgps.compiled cimport (
    Bools3, Bools4, ConstFloats1, ConstFloats2, ConstInts1, ConstInts2, Floats2, Floats3, Ints1,
    Ints3
)
from dgps.estimation.room cimport floats2, floats3, ints1, ints3


@cython.final
cdef class SignalGrid(Record):
    cdef readonly Ints1 satellites
    cdef readonly Floats2 dispersion
    cdef readonly Ints1 time_ns
    cdef readonly Ints3 signal
    cdef readonly Floats3 code_m, phase_m, range_rate_m_per_s, cn0_dbhz
    cdef readonly Bools3 lost_lock, half_cycle
    cdef readonly Ints3 second_signal
    cdef readonly Floats3 second_code_m, wavelength_m
