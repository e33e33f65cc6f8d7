cimport cython

from dgps.compiled cimport Floats1, Matrix

cpdef double obliquity_at(double elevation_rad)


@cython.final
cdef class Ionosphere:
    cdef double _a0, _a1, _a2, _a3, _b0, _b1, _b2, _b3
    cdef bint _has_terms

    cpdef double delay_m(
        self,
        double time_of_day_s,
        double lat_rad,
        double lon_rad,
        double azimuth_rad,
        double elevation_rad,
    )


@cython.final
cdef class Troposphere:
    cdef readonly double dry_m, wet_m
    cdef double _height_km, _dry_a, _dry_b, _dry_c, _wet_a, _wet_b, _wet_c
    cdef int _row
    cdef double _share, _season

    cpdef move_to(self, long long time_ns, double lat_rad, double height_m)
    cpdef double dry_mapping(self, double sin_elevation)
    cpdef double wet_mapping(self, double sin_elevation)
    cdef double _look_up(self, int term)
