cimport cython

from dgps.compiled cimport IntMatrix, IntVector, Vector
from dgps.estimation.filter.epoch cimport Epoch
from dgps.estimation.least_squares cimport lower_median


@cython.final
cdef class IonosphereMeter:
    cdef long long _time_ns
    cdef double _evidence
    cdef Vector _delay_m
    cdef IntVector _sampled_ns, _band
    cdef Vector _change_m, _sorted_m, _noise_m2, _waves_m2

    cpdef measure(self, Epoch epoch, IntMatrix started_ns)
    cdef int _list_changes(self, Epoch epoch, IntMatrix started_ns, double wander)
