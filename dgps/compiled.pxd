# The arrays of compiled loops, by element and number of axes. compiled.py has them for Python.
ctypedef double[:] Floats1
ctypedef double[:, :] Floats2
ctypedef double[:, :, :] Floats3
ctypedef double[:, :, :, :] Floats4
ctypedef long long[:] Ints1
ctypedef long long[:, :] Ints2
ctypedef long long[:, :, :] Ints3
ctypedef unsigned char[:] Bools1
ctypedef unsigned char[:, :] Bools2
ctypedef unsigned char[:, :, :] Bools3
ctypedef unsigned char[:, :, :, :] Bools4
ctypedef const unsigned char[::1] Bytes1

# Only read, so they also take a read-only or broadcast array.
ctypedef const double[:] ConstFloats1
ctypedef const double[:, :] ConstFloats2
ctypedef const double[:, :, :] ConstFloats3
ctypedef const long long[:] ConstInts1
ctypedef const long long[:, :] ConstInts2
ctypedef const long long[:, :, :] ConstInts3
ctypedef const unsigned char[:, :] ConstBools2
ctypedef const unsigned char[:, :, :] ConstBools3

# Contiguous, so that the compiler can work on several elements at once.
ctypedef double[::1] Vector
ctypedef double[:, ::1] Matrix
ctypedef long long[::1] IntVector
ctypedef long long[:, ::1] IntMatrix
