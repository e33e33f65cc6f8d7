from dgps.compiled cimport (
    Bools3, ConstFloats1, ConstFloats2, ConstInts1, ConstInts2, Floats2, Floats3, Ints1, Ints3
)
