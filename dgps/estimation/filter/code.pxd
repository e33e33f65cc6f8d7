cimport cython

from dgps.compiled cimport Floats1, Floats2, Ints1, Ints2, Vector
from dgps.estimation.filter.epoch cimport Epoch
from dgps.estimation.filter.kalman cimport Kalman, Rows
from dgps.estimation.least_squares cimport lower_median
from dgps.estimation.filter.screen cimport Screen
from dgps.estimation.filter.states cimport States


@cython.final
cdef class Codes:
    cdef public Ints1 lead, used
    cdef public Floats1 residual_m
    cdef public double scale, clock_m, unsure_m2, lasting_m2
    cdef public bint astray
    cdef States _states
    cdef Kalman _kalman
    cdef Screen _screen
    cdef Rows _rows, _extra
    cdef Ints1 _satellite, _band, _owner, _places, _delay, _shared
    cdef Ints2 _coded_ns
    cdef Floats2 _samples, _doubt
    cdef Vector _mean_m, _mean_share, _noise, _pull, _values, _residuals
    cdef double _known_s, _share, _lost, _waited_s, _evidence
    cdef int _leads

    cpdef update(self, Epoch epoch, double step_s, double travelled_m, double lost)
    cdef _start_states(self, Epoch epoch, double step_s, bint due)
    cdef _add_row(self, Epoch epoch, int i, int b)
    cdef _centre_clocks(self, Epoch epoch)
    cdef _centre_delays(self, int first, int last, bint screened)
    cdef _screen_leads(self, Epoch epoch, bint free)
    cdef int _unknown(self, int place, int count)
    cdef double _errors_m2(self, int row)
    cdef double _variance_m2(self, Epoch epoch, int row)
    cdef _measure_noise(self, Epoch epoch, double fresh)
    cdef _check_prior(self, Epoch epoch)
    cdef _report(self, Epoch epoch)
    cdef _measure_lasting(self, Epoch epoch)
    cdef _doubt_the_track(self)
    cdef _weigh_corrections(self, Epoch epoch)
    cdef _add_correction(self, Rows rows, Epoch epoch, int i)
    cdef _weigh(self, Epoch epoch)
