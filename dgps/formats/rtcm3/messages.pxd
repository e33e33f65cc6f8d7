cimport cython

from dgps.compiled cimport Floats2, Ints1, Ints2
from dgps.formats.locks cimport LockHistory, track_of


@cython.final
cdef class Message:
    cdef readonly int number, system, station_id, satellites, signals, cells
    cdef readonly long long tag
    cdef readonly bint more, is_msm, is_usable
    cdef readonly bytes frame


@cython.final
cdef class ObservationReader:
    cdef LockHistory _locks
    cdef dict _lead_cycles, _channels
    cdef Ints1 _last_epoch, _signals
    cdef Ints2 _whole
    cdef Floats2 _measured
    cdef long long _epochs_read, _time_ns
    cdef int _rows, _first_row, _epoch

    cdef _read_msm(self, Message message)
    cdef int _glonass_channel(self, int satellite, int sent)
    cdef _read_legacy(self, Message message)
    cdef double _unwrapped(self, long long track, double lead_cycles)
    cdef _add(
        self, int satellite, int signal, int channel, double code_m, double phase_cycles,
        double doppler_hz, double cn0_dbhz, long long lock_ms, long long lock_below_ms,
        bint half_cycle
    )
    cdef int _make_room(self, long long track)
