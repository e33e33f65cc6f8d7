cimport cython

from dgps.compiled cimport IntVector, Matrix
from dgps.estimation.filter.epoch cimport Epoch


@cython.final
cdef class PhaseMeter:
    cdef Matrix _drift_m2_per_s, _count, _sum_m, _sum, _squares, _run_m
    cdef IntVector _faulted_ns
    cdef double _keep, _share, _evidence, _shunned_s
    cdef double _noise, _noise_count, _slow, _slow_count

    cpdef double drift_m2(self, int satellite, int band, double step_s)
    cpdef bint is_running(self, int satellite, int band)
    cpdef begin(self, double step_s)
    cpdef note_fault(self, Epoch epoch, int i, int b, double innovation_m)
    cpdef note_first(self, Epoch epoch, int i, int b, double innovation_m, double sigmas, double checked)
    cpdef note_other(self, Epoch epoch, int i, int b, double innovation_m, double sigmas)
    cpdef end(self, Epoch epoch, double step_s, int slips)
    cdef _add(self, int satellite, int band, double innovation_m, double sigmas)
    cdef _loosen(self, int satellite, int band)
