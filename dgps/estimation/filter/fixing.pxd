cimport cython

from dgps.compiled cimport Floats2, Ints1, Ints2, Vector
from dgps.estimation.filter.carrier cimport Carriers
from dgps.estimation.filter.epoch cimport Epoch
from dgps.estimation.filter.integer_search cimport IntegerSearch
from dgps.estimation.filter.kalman cimport Kalman, Rows
from dgps.estimation.filter.states cimport States


@cython.final
cdef class Fixer:
    cdef public Kalman kalman
    cdef public bint fixed, holding, doubtful
    cdef long long _weighed_ns
    cdef double _against
    cdef States _states
    cdef Carriers _carriers
    cdef IntegerSearch _search
    cdef Rows _rows
    cdef Floats2 _whole, _spare_whole
    cdef Ints2 _held_ns, _spare_ns, _family_of
    cdef Ints1 _places, _satellite, _band, _family, _families, _members, _chosen
    cdef Vector _noise, _rank
    cdef int _family_count, _held, _searches, _wait, _waited
    cdef long long _searched_ns

    cpdef fix(self, Epoch epoch)
    cdef _gather(self, Epoch epoch)
    cdef _condition(self, Epoch epoch)
    cdef _hold(self, Epoch epoch, int row, double whole)
    cdef _let_all_go(self, Epoch epoch)
    cdef _judge(self, Epoch epoch)
    cdef int _satellites(self, int count)
    cdef _check(self, Epoch epoch)
    cdef bint _is_far_from_the_float(self)
    cdef _weigh_evidence(self, Epoch epoch)
    cdef double _log_odds(self, Epoch epoch, int row)
    cdef _challenge(self, Epoch epoch)
    cdef _set_pivots(self, Epoch epoch)
    cdef bint _win(self, Epoch epoch)
    cdef int _choose(self, Epoch epoch)
    cdef bint _solve(self, int count)
    cdef bint _is_clear(self, int count)
    cdef int _shrink(self, int count)
