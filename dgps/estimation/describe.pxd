from dgps.compiled cimport Bools3, ConstFloats2, Floats2, Floats3, Ints1, Ints2
from dgps.estimation.filter.step cimport Estimates
from dgps.estimation.least_squares cimport LeastSquares, set_dops
from dgps.estimation.ranges cimport Ranges
