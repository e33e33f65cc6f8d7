from dgps.compiled cimport Floats1, Floats3, Ints1, Ints3, Vector
from dgps.estimation.corrections.hatch_filter cimport HatchFilter
from dgps.estimation.corrections.slip_detector cimport Residuals, SlipDetector
from dgps.estimation.least_squares cimport lower_median
