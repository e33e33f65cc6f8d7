cimport cython

from dgps.compiled cimport Bools2, Floats2, Floats3, Ints1, Vector
from dgps.estimation.corrections.base cimport Corrections
from dgps.estimation.integrity.snapshot cimport FreeFix, RangeFit


@cython.final
cdef class Monitor:
    cdef object _navigation
    cdef RangeFit _fit
    cdef FreeFix _free
    cdef bint _modelled, _far
    cdef int _finding, _one_band, _below_horizon
    cdef long long _checked_ns, _fixed_ns
    cdef double _over_s, _epochs
    cdef Vector _ecef_m, _offset_m, _limit_m, _mean_m, _weight, _first_m
    cdef Ints1 _fault_ns, _first_group, _satellites
    cdef Floats2 _axes, _dispersion, _troposphere_m, _ionosphere_m, _orbit_sigma_m
    cdef Floats3 _correction_m, _variance_m2, _toward_enu

    cdef _load(self, Corrections corrections)
    cdef _step(self, int epoch, long long time_ns)
    cdef _gather(self, int epoch)
    cdef _add_satellite(self, int epoch, int column, int first, int second)
    cdef double _misfit_m(self, int epoch, int column, int band)
    cdef bint _fix_nearby(self, long long time_ns)
    cdef _solve(self, bint free)
    cdef _take_offset(self)
    cdef _mark_faults(self, long long time_ns)
    cdef double _first_band_residual_m(self, int row)
    cdef bint _fix_afar(self, int epoch)
    cdef double _share(self, Vector offset_m)
    cdef _judge(self, long long time_ns)
