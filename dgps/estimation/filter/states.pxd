cimport cython

from dgps.estimation.filter.epoch cimport Epoch
from dgps.estimation.filter.kalman cimport Kalman, Rows


@cython.final
cdef class States:
    cdef public Kalman kalman

    cpdef int position(self, int axis)
    cpdef int velocity(self, int axis)
    cpdef int code_clock(self, int clock)
    cpdef int carrier_clock(self, int clock)
    cpdef int wind_up(self)
    cpdef int reflection(self)
    cpdef int code_offset(self, int axis)
    cpdef int frame(self, int axis)
    cpdef int base_clock(self)
    cpdef int base_delay(self, int satellite)
    cpdef int correction_error(self, int satellite)
    cpdef int receiver_delay(self, int satellite, int band, int source)
    cpdef int troposphere(self, int source)
    cpdef int sky_ionosphere(self, int source)
    cpdef int ionosphere(self, int satellite)
    cpdef int range_error(self, int satellite)
    cpdef int path_error(self, int satellite)
    cpdef int clock_ageing(self, int satellite)
    cpdef int ionosphere_ageing(self, int satellite)
    cpdef int ambiguity(self, int satellite, int band)

    cpdef bint is_receiver_delay(self, int key)
    cpdef bint holds_ambiguities(self)
    cpdef bint is_sound(self)
    cpdef drop_clocks(self)
    cpdef double variance(self, int key)
    cpdef double position_m2(self)
    cpdef add_position(self, Rows rows, Epoch epoch, int i)
    cpdef add_errors(self, Rows rows, Epoch epoch, int i, double dispersion)
    cpdef forget(self, int satellite)
