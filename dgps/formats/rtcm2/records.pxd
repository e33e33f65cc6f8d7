from dgps.compiled cimport ConstFloats2, Floats2, Ints2
