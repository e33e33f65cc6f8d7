from dgps.compiled cimport Bools2, Floats1, Floats2, Floats3, Ints1
from dgps.estimation.filter.carrier cimport Carriers
from dgps.estimation.filter.code cimport Codes
from dgps.estimation.filter.doppler cimport Doppler
from dgps.estimation.filter.epoch cimport Block, Epoch
from dgps.estimation.filter.fixing cimport Fixer
from dgps.estimation.filter.kalman cimport Kalman
from dgps.estimation.filter.phase_meter cimport PhaseMeter
from dgps.estimation.filter.predict cimport Predictor
from dgps.estimation.filter.states cimport States
