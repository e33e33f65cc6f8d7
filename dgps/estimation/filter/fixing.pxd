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
    cdef public bint fixed, holding
    cdef public int held, candidates, dropped
    cdef public double ratio, misfit, against
    cdef States _states
    cdef Carriers _carriers
    cdef IntegerSearch _search
    cdef Rows _rows
    cdef Floats2 _whole
    cdef Ints2 _held_ns, _family_of
    cdef Ints1 _places, _satellite, _band, _family, _families, _chosen, _spare, _counted
    cdef Vector _noise, _rank
    cdef int _family_count
    cdef long long _searched_ns, _challenged_ns
    cdef double _wait, _waited

    cpdef fix(self, Epoch epoch)
    cdef bint _is_disputed(self, Epoch epoch)
    cdef _challenge(self, Epoch epoch)
    cdef _gather(self, Epoch epoch)
    cdef bint _is_held(self, Epoch epoch, int row)
    cdef _condition(self, Epoch epoch)
    cdef _hold(self, Epoch epoch, int row, double whole)
    cdef _let_go(self, Epoch epoch, int row)
    cdef double _sigmas(self, int row)
    cdef _check(self, Epoch epoch)
    cdef _set_pivots(self, Epoch epoch)
    cdef int _choose(self, Epoch epoch)
    cdef bint _win(self, Epoch epoch)
    cdef bint _try(self, int count)
    cdef int _shrink(self, int count, bint searched)
    cdef int _satellites(self, int count)
    cdef _judge(self, Epoch epoch)
