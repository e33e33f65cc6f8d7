from dgps.compiled cimport Bools1, ConstFloats2, ConstInts1
