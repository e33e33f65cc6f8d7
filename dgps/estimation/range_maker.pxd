from dgps.compiled cimport Bools1, Bools2, Bools3, Floats1, Floats2, Floats3, Ints2, Ints3
