cimport cython

from dgps.arrays cimport Record
from dgps.atmosphere cimport Ionosphere, Troposphere
from dgps.compiled cimport (
    ConstFloats1, ConstFloats2, ConstFloats3, ConstInts1, ConstInts2, Floats2, Floats3, Floats4,
    Ints3
)
from dgps.estimation.room cimport floats2, floats3
from dgps.estimation.signal_grid cimport SignalGrid
from dgps.geodesy cimport geodetic_of, set_enu_axes


@cython.final
cdef class View(Record):
    cdef readonly Floats3 axes, toward_enu, gradient
    cdef readonly Floats2 distance_m, satellite_clock_m, elevation_rad, azimuth_rad, mapping
    cdef readonly Floats2 troposphere_m, ionosphere_m


cpdef (double, double) range_equation(
    View view, long long epoch, long long column, double dispersion, double group_delay_m,
    double receiver_clock_m, bint atmosphere
) noexcept
cpdef at_transmission(navigation, SignalGrid grid, ConstInts2 iod=*)
cpdef View view_from(ConstFloats2 ecef_m, ConstInts1 time_ns, states, navigation)
cpdef (double, double, double, double) toward_satellite(
    ConstFloats3 satellite_ecef_m, long long epoch, long long column, double x, double y, double z
) noexcept
