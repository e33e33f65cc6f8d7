from dgps.compiled cimport ConstFloats1, ConstInts1, Floats1, Floats2, Floats3, Ints1, Ints2, Ints3
from dgps.estimation.corrections.base cimport Corrections
from dgps.estimation.corrections.matched cimport Matched, unmatched
from dgps.estimation.signal_grid cimport SignalGrid
from dgps.estimation.signal_history cimport SignalHistory
