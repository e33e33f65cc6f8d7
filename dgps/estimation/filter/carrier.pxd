cimport cython

from dgps.compiled cimport Floats2, Ints1, Ints2, Vector
from dgps.estimation.filter.epoch cimport Epoch
from dgps.estimation.filter.kalman cimport Kalman, Rows
from dgps.estimation.least_squares cimport lower_median
from dgps.estimation.filter.states cimport States


@cython.final
cdef class Carriers:
    cdef public Ints2 started_ns
    cdef public Ints1 holding
    cdef public int slips
    cdef States _states
    cdef Kalman _kalman
    cdef Rows _rows
    cdef Floats2 _unrest, _sum, _squares, _sum_m, _count
    cdef Ints2 _arc
    cdef Ints1 _satellite, _band, _slipped_ns
    cdef Vector _values, _variance, _share
    cdef double _evidence, _waited_s

    cpdef update(self, Epoch epoch, double step_s)
    cpdef start_new(self, Epoch epoch)
    cdef int _add_row(self, Epoch epoch, int i, int b)
    cdef _centre_clock(self, Epoch epoch, int clock)
    cdef _weigh(self, Epoch epoch, double step_s)
    cdef _screen(self, Epoch epoch, double step_s)
    cdef double _sigmas(self, Epoch epoch, int row)
    cdef _watch_drift(self, Epoch epoch, double step_s)
    cdef _measure_noise(self, Epoch epoch, double step_s)
