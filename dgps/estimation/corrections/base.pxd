cimport cython

from dgps.arrays cimport Record
from dgps.compiled cimport ConstFloats3, Floats1, Floats3, Ints3
from dgps.estimation.corrections.slip_detector cimport Residuals
from dgps.estimation.corrections.tracking cimport Tracked
from dgps.estimation.model cimport View, at_transmission, range_equation, view_from
from dgps.estimation.room cimport floats2, floats3
from dgps.estimation.signal_grid cimport SignalGrid


@cython.final
cdef class Corrections(Record):
    cdef readonly SignalGrid grid
    cdef readonly object states
    cdef readonly View view
    cdef readonly Floats1 clock_m
    cdef readonly Floats3 code_m, code_rate_m_per_s, variance_m2, phase_m, phase_rate_m_per_s
    cdef readonly Ints3 arc
