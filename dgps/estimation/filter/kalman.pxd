cimport cython

from dgps.compiled cimport IntMatrix, IntVector, Matrix, Vector


@cython.final
cdef class Rows:
    cdef public int count
    cdef public IntVector terms, edition
    cdef public IntMatrix state
    cdef public Matrix factor
    cdef public Vector observed, weight, spread

    cpdef int begin(self, double observed) noexcept
    cpdef add(self, int state, double factor)


@cython.final
cdef class Kalman:
    cdef public long long count
    cdef public IntVector key
    cdef public Vector mean
    cdef IntVector _place, _start, _column_of, _parts
    cdef long long _owed, _filled, _edition
    cdef Matrix _cross
    cdef Vector _p, _keep, _noise, _scale, _shares

    cpdef int find(self, int key) noexcept
    cpdef int start(self, int key, double mean, double variance)
    cpdef int have(self, int key, double variance)
    cpdef drop(self, int key)
    cpdef clear(self)
    cpdef double covariance(self, int i, int j) noexcept
    cpdef add_covariance(self, int i, int j, double amount)
    cpdef add_multiple(self, int target, int source, double factor)
    cpdef confine(self, int state, double least, double most)
    cpdef plan(self, int state, double keep, double noise)
    cpdef propagate(self)
    cpdef double residual(self, Rows rows, int row) noexcept
    cpdef double spread(self, Rows rows, int row) noexcept
    cpdef (double, double) innovation(self, Rows rows, int row) noexcept
    cpdef derive(self, int key, Rows rows, int row, double unit, double noise)
    cpdef copy(self, Kalman other, IntVector places, int count)
    cpdef assign(self, Kalman other)
    cpdef weigh(self, Rows rows, int row, double weight)
    cdef long long _at(self, long long i, long long j) noexcept
    cdef long long _take_column(self, long long state) noexcept
    cdef _add_parts(self, long long target, long long count)
    cdef long long _end(self) noexcept
    cdef double _along(self, Rows rows, int row, int update) noexcept
    cdef _revise(self)
    cdef _settle(self)
    cdef _grow(self)
