from dgps.compiled cimport ConstFloats1, ConstFloats2, Floats2, Floats3

cpdef (double, double, double) geodetic_of(double x_m, double y_m, double z_m)
cpdef set_enu_axes(Floats2 axes, double lat_rad, double lon_rad)
