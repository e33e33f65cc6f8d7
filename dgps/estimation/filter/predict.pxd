cimport cython

from dgps.compiled cimport IntVector, Matrix, Vector
from dgps.estimation.filter.epoch cimport Epoch
from dgps.estimation.filter.kalman cimport Kalman
from dgps.estimation.filter.phase_meter cimport PhaseMeter
from dgps.estimation.filter.states cimport States


@cython.final
cdef class Predictor:
    cdef States _states
    cdef Kalman _kalman
    cdef PhaseMeter _meter
    cdef bint _static
    cdef long long _ionosphere_model
    cdef Vector _ecef_m, _moved_m, _orbit_steps_m, _range_m2, _age_s, _clock_m2, _ionosphere_m2
    cdef Matrix _axes
    cdef IntVector _seen_ns, _correction_ns, _source

    cpdef move(self, Epoch epoch, double step_s, Vector velocity_m_per_s, bint measured)
    cpdef age(self, Epoch epoch, double step_s, double travelled_m)
    cdef _recentre(self, Epoch epoch)
    cdef _age_atmosphere(self, Epoch epoch, double step_s, int sources, bint new_model)
    cdef _age_receiver(self, double step_s)
    cdef _age_site(self, Epoch epoch, double step_s, double travelled_m)
    cdef _age_frame(self, double step_s, bint served)
    cdef _age_satellite(self, Epoch epoch, int i, bint new_model, double travelled_m)
    cdef _revise(self, int place, double before_m2, double now_m2)
    cdef _age_correction(self, Epoch epoch, int i, bint new_model)
    cdef _follow_age(self, int key, double keep, double before_m2, double now_m2)
    cdef _wander(self, int key, double variance, double memory_s, double step_s)
