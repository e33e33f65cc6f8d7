cimport cython

from dgps.compiled cimport Bytes1, Ints1
from dgps.formats.rinex.fields cimport digit, skip_blanks
from dgps.formats.rinex.records cimport Records


@cython.final
cdef class EpochScanner:
    cdef public Records records
    cdef public list first_lines
    cdef public bint at_new_file
    cdef object _lines, _header, _damage
    cdef bytes _previous, _data
    cdef long long _first_number
    cdef Bytes1 _text
    cdef Ints1 _starts, _ends
    cdef int _available, _flag_column, _lines_per_record
    cdef bint _version_2, _compact, _astray, _at_end, _has_gap

    cdef _next(self, int at)
    cdef _epoch(self, int at, bytes line, int count, int flag, bint afresh)
    cdef bytes _line(self, int index)
    cdef int _end_3(self, int at, int count)
    cdef int _read_3(self, int at, int end, int count)
    cdef int _satellite_3(self, int index)
    cdef int _end_2(self, int at, int count)
    cdef int _read_2(self, int at, bytes line, int count)
    cdef int _name_lines_2(self, int count)
    cdef int _listed_satellite(self, int at, Bytes1 names, int place)
    cdef int _read_compact(self, int at, bytes line, int count)
    cdef bint _is_epoch_line(self, int index) noexcept
    cdef bint _is_new_file(self, int index)
    cdef bint _is_blank(self, int index)
    cdef int _character(self, int index, int column) noexcept
