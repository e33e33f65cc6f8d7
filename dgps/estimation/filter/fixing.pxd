cimport cython

from dgps.estimation.filter.carrier cimport Carriers
from dgps.estimation.filter.epoch cimport Epoch
from dgps.estimation.filter.held_numbers cimport HeldNumbers
from dgps.estimation.filter.kalman cimport Kalman
from dgps.estimation.filter.partial_search cimport PartialSearch
from dgps.estimation.filter.states cimport States


@cython.final
cdef class Fixer:
    cdef public Kalman kalman
    cdef public bint fixed, holding, doubtful
    cdef States _states
    cdef HeldNumbers _numbers
    cdef PartialSearch _search
    cdef long long _weighed_ns, _searched_ns
    cdef double _against
    cdef int _searches, _wait, _waited

    cpdef fix(self, Epoch epoch)
    cdef _let_all_go(self, Epoch epoch)
    cdef _set_pivots(self, Epoch epoch)
    cdef _judge(self, Epoch epoch)
    cdef _check(self, Epoch epoch)
    cdef bint _is_far_from_the_float(self)
    cdef _challenge(self, Epoch epoch)
    cdef _weigh_evidence(self, Epoch epoch)
    cdef double _evidence(self, bint held)
    cdef double _log_odds(self, int row)
