from dgps.atmosphere cimport obliquity_at
from dgps.compiled cimport Bools1, ConstFloats2, ConstFloats3, Floats3, Ints1, Ints3, Matrix, Vector
from dgps.estimation.corrections.matched cimport Matched
from dgps.estimation.least_squares cimport LeastSquares, settle
from dgps.estimation.model cimport View, at_transmission, range_equation, view_from
from dgps.estimation.ranges cimport Ranges
from dgps.estimation.room cimport floats1, floats2, floats3, ints1, ints3
from dgps.estimation.signal_grid cimport SignalGrid
from dgps.estimation.signal_history cimport SignalHistory
