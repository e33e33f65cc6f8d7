from dgps.compiled cimport Floats1, Floats2, Floats3, Ints1, Ints2, Ints3

cpdef Floats3 floats3(int a, int b, int c, double value)
cpdef Floats2 floats2(int a, int b, double value)
cpdef Floats1 floats1(int a, double value)
cpdef Ints3 ints3(int a, int b, int c, long long value)
cpdef Ints2 ints2(int a, int b, long long value)
cpdef Ints1 ints1(int a, long long value)
