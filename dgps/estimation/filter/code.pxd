cimport cython

from dgps.compiled cimport IntMatrix, IntVector, Matrix, Vector
from dgps.estimation.filter.code_rows cimport CodeRows
from dgps.estimation.filter.epoch cimport Epoch
from dgps.estimation.filter.kalman cimport Kalman, Rows
from dgps.estimation.filter.range_corrections cimport RangeCorrectionUpdate
from dgps.estimation.filter.screen cimport Screen
from dgps.estimation.filter.states cimport States


@cython.final
cdef class Codes:
    cdef public IntVector lead, used
    cdef public Vector residual_m
    cdef public double clock_m, unsure_m2, lasting_m2
    cdef public bint astray
    cdef States _states
    cdef bint _static
    cdef Kalman _kalman
    cdef CodeRows _codes
    cdef Screen _screen
    cdef RangeCorrectionUpdate _corrections
    cdef Rows _forgetting
    cdef IntMatrix _coded_ns
    cdef Matrix _samples, _doubt
    cdef Vector _dispute, _mean_m, _mean_share
    cdef double _share, _lost, _waited_s, _known_s, _evidence

    cpdef update(self, Epoch epoch, double step_s, double travelled_m, double lost)
    cdef int _find_leads(self, Epoch epoch)
    cdef _measure_noise(self, Epoch epoch, double fresh)
    cdef _check_the_track(self, Epoch epoch)
    cdef _report(self, Epoch epoch, double step_s)
    cdef _measure_lasting(self, Epoch epoch, double step_s)
    cdef _doubt_the_track(self)
    cdef _weigh(self, Epoch epoch)
    cdef double _weight(self, Epoch epoch, int row, double sigmas)
