"""The corrections that serve a rover's epochs, and how recent they may be."""

from typing import NamedTuple

import numpy as np

from dgps.arrays import Floats, Ints, filled
from dgps.estimation.options import Options
from dgps.estimation.signal_grid import SignalGrid
from dgps.gpstime import MILLISECOND_NS, SECOND_NS
from dgps.orbits.states import ANY_IOD
from dgps.solutions import NO_STATION, Reason

SAME_EPOCH_NS = 30 * MILLISECOND_NS  # two receivers tag one epoch up to milliseconds apart


def horizon_ns(time_ns: Ints, options: Options) -> Ints:
    """The latest base time that each rover epoch may use."""
    return time_ns + (SAME_EPOCH_NS - round(options.delay_s * SECOND_NS))


class Matched(NamedTuple):
    """Corrections in the shape of a rover's signal grid. NaN where there is none."""

    reason: Ints  # (epochs,)
    generation: Ints  # changes when all earlier corrections are void, as with a new station
    station_id: Ints
    detour_m: Floats
    base_ecef_m: Floats  # (epochs, 3)
    source: Ints  # (epochs, satellites)
    iod: Ints
    time_ns: Ints  # when the base measured; 0 for all that share one steered clock
    age_s: Floats
    base_clock_m: Floats
    udre_m: Floats  # of a range correction; 0 for a base's observations
    code_m: Floats  # (epochs, satellites, bands); of observations, less the base's atmosphere
    phase_m: Floats
    weakness_db: Floats
    arc: Ints
    signal: Ints  # of the base's phase; 0 if it may be half a cycle off
    mismatched: Ints  # 1 where the two receivers have no code in common

    @staticmethod
    def nothing(grid: SignalGrid) -> "Matched":
        shape = grid.code_m.shape
        epochs, by_satellite = shape[0], shape[:2]
        return Matched(
            reason=filled(epochs, Reason.NO_CORRECTIONS),
            generation=np.zeros(epochs, np.int64),
            station_id=filled(epochs, NO_STATION),
            detour_m=np.zeros(epochs),
            base_ecef_m=filled((epochs, 3), np.nan),
            source=np.zeros(by_satellite, np.int64),
            iod=filled(by_satellite, ANY_IOD),
            time_ns=np.zeros(by_satellite, np.int64),
            age_s=np.zeros(by_satellite),
            base_clock_m=np.zeros(by_satellite),
            udre_m=np.zeros(by_satellite),
            code_m=filled(shape, np.nan),
            phase_m=filled(shape, np.nan),
            weakness_db=np.zeros(shape),
            arc=np.zeros(shape, np.int64),
            signal=np.zeros(shape, np.int64),
            mismatched=np.zeros(shape, np.int64),
        )
