from dgps.compiled cimport Bytes1, Floats2, Ints2

ctypedef unsigned char[::1] Text

cpdef int digit(int character) noexcept
cpdef long long skip_blanks(Bytes1 text, long long at, long long end) noexcept
cpdef double observation(Bytes1 text, long long start, long long line_end) noexcept
