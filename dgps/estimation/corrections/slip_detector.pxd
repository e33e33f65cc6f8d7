cimport cython

from dgps.compiled cimport (
    Bools1, ConstBools3, ConstFloats2, ConstFloats3, ConstInts1, ConstInts2, ConstInts3, Floats1,
    Floats2, Floats3, Ints1, Ints2, Vector
)
from dgps.estimation.least_squares cimport LeastSquares, lower_median
from dgps.estimation.model cimport View
from dgps.estimation.room cimport floats1, floats3, ints1
from dgps.estimation.signal_grid cimport SignalGrid


@cython.final
cdef class Residuals:
    cdef readonly int bands, count
    cdef readonly long long epoch, now_ns
    cdef Ints1 column
    cdef ConstInts1 satellites, time_ns
    cdef ConstInts2 iod
    cdef ConstInts3 signal
    cdef ConstBools3 lost_lock, half_cycle
    cdef ConstFloats2 dispersion, troposphere_m, ionosphere_m
    cdef Floats3 code_m, phase_m
    cdef ConstFloats3 cn0_dbhz, toward_enu
    cdef Floats1 variance_factor
    cdef Ints1 lead

    cpdef turn_to(self, long long epoch)
    cpdef double seconds_since(self, long long time_ns)


@cython.final
cdef class SlipDetector:
    cdef readonly double clock_m
    cdef readonly long long clock_since_ns
    cdef readonly bint clock_held, clock_checked
    cdef Floats1 range_m, ionosphere_m, elapsed_s
    cdef Bools1 comparable, has_phase
    cdef Ints2 arc_ms
    cdef Floats2 _phase_m, _change_m
    cdef Ints2 _lock, _phase_ns
    cdef Ints1 _carrier_ns, _iod, _rows
    cdef Floats1 _white_m2
    cdef long long _last_ns
    cdef LeastSquares _fit
    cdef Vector _sorted

    cpdef step(self, Residuals now)
    cdef _heed_flags(self, Residuals now)
    cdef _compare_bands(self, Residuals now, long long s)
    cdef _split(self, Residuals now, long long s)
    cdef _compare_satellites(self, Residuals now)
    cdef _follow_clock(self, Residuals now)
    cdef _remember(self, Residuals now, long long s)
