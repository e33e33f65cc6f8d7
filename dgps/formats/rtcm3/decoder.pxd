from dgps.formats.rtcm3.epochs cimport Epoch
from dgps.formats.rtcm3.messages cimport Message, ObservationReader
