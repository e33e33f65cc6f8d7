from dgps.atmosphere cimport Ionosphere, Troposphere
from dgps.compiled cimport (
    ConstFloats1, ConstFloats2, ConstFloats3, ConstInts1, Floats2, Floats3, Ints2
)


cpdef (double, double, double, double) toward_satellite(
    ConstFloats3 satellite_ecef_m, long long epoch, long long column, double x, double y, double z
)
