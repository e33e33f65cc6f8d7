from dgps.compiled cimport Floats1, Ints1, Ints2
from dgps.estimation.ranges cimport Ranges
