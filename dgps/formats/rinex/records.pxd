cimport cython

from dgps.compiled cimport Bytes1, Floats1, Floats2, Ints1, Ints2, Ints3
from dgps.formats.rinex.fields cimport digit, observation
from dgps.formats.rinex.hatanaka cimport Arcs


@cython.final
cdef class Records:
    cdef public list time_ns, faults
    cdef public set unlisted
    cdef public bint has_repeat
    cdef object _header
    cdef Arcs _arcs
    cdef Bytes1 _text
    cdef Ints1 _starts, _ends, _system_of, _types, _signals, _loss_of_lock, _listed
    cdef Ints2 _signal, _partner, _is_phased, _halved, _labels
    cdef Ints3 _column
    cdef Floats1 _fields
    cdef Floats2 _scale, _values
    cdef int _rows, _accepted_rows, _own_letter
    cdef long long _serial
    cdef bint _version_2, _power_failed

    cpdef int satellite(self, Bytes1 text, long long at)
    cpdef bint read(self, int satellite, int line)
    cpdef bint read_compact(self, int satellite, int line)
    cdef bint _is_wanted(self, int satellite)
    cdef _add_rows(self, int satellite)
    cdef bint _has_code(self, int system, int slot) noexcept
    cdef bint _write_row(self, int satellite, int slot, int source)
