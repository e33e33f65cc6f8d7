cimport cython

from dgps.arrays cimport Record
from dgps.compiled cimport Bools2, Bools3, Floats1, Floats2, Floats3, Ints1
from dgps.estimation.filter.carrier cimport Carriers
from dgps.estimation.filter.code cimport Codes
from dgps.estimation.filter.doppler cimport Doppler
from dgps.estimation.filter.epoch cimport Epoch
from dgps.estimation.filter.fixing cimport Fixer
from dgps.estimation.filter.ionosphere_meter cimport IonosphereMeter
from dgps.estimation.filter.kalman cimport Kalman
from dgps.estimation.filter.phase_meter cimport PhaseMeter
from dgps.estimation.filter.predict cimport Predictor
from dgps.estimation.filter.states cimport States
from dgps.estimation.ranges cimport Ranges
from dgps.estimation.room cimport floats1, floats2, floats3, ints1


@cython.final
cdef class Estimates(Record):
    cdef readonly Ints1 corrected, carrier
    cdef readonly Floats1 clock_m, age_s
    cdef readonly Floats2 step_enu_m, velocity_enu_m_per_s
    cdef readonly Floats3 covariance_enu_m2
    cdef readonly Bools2 used, carried
    cdef readonly Floats2 residual_m
