cimport cython

from dgps.compiled cimport IntMatrix, IntVector, Matrix, Vector
from dgps.estimation.filter.carrier cimport Carriers
from dgps.estimation.filter.epoch cimport Epoch
from dgps.estimation.filter.kalman cimport Kalman, Rows
from dgps.estimation.filter.states cimport States


@cython.final
cdef class HeldNumbers:
    cdef public Kalman kalman
    cdef public Rows rows
    cdef public Vector noise
    cdef public IntVector satellite, band
    cdef States _states
    cdef Carriers _carriers
    cdef Matrix _whole, _saved_whole
    cdef IntMatrix _held_ns, _saved_ns, _family_of
    cdef IntVector _places, _family, _families, _members
    cdef int _family_count

    cpdef int gather(self, Epoch epoch)
    cpdef condition(self, Epoch epoch)
    cpdef hold(self, Epoch epoch, int row, double whole)
    cpdef let_go(self, Epoch epoch, int row)
    cpdef let_all_go(self, Epoch epoch)
    cpdef save(self)
    cpdef restore(self, Epoch epoch)
    cpdef set_pivots(self, Epoch epoch, bint second_best)
    cpdef bint is_held(self, int row)
    cpdef bint is_checked(self, int row)
    cpdef bint is_glonass(self, int row)
    cpdef bint is_mostly_broken(self, Epoch epoch)
    cpdef int differences(self)
    cpdef int satellites(self, IntVector chosen, int count)
