from dgps.compiled cimport ConstBools2, ConstFloats1, ConstFloats2, ConstFloats3, Floats2
from dgps.geodesy cimport geodetic_of
