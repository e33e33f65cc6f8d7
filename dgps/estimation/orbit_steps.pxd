from dgps.compiled cimport Floats1, Floats2, Ints1, Ints2
