from dgps.compiled cimport Bools2, ConstFloats2, ConstFloats3, ConstInts1, Floats2, Ints1
