from dgps.compiled cimport ConstFloats1, ConstFloats2, Floats2, Floats3
