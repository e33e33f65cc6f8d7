cimport cython

from dgps.compiled cimport Bytes1, ConstFloats1, ConstInts1, Ints1
