"""The corrections that serve a rover's epochs, and how recent they may be."""

from dataclasses import dataclass
from math import nan
from typing import TypeVar

import cython
import numpy as np

from dgps.arrays import Bools, Ints, filled
from dgps.estimation.options import Options
from dgps.gpstime import MILLISECOND_NS, SECOND_NS
from dgps.orbits.states import ANY_IOD
from dgps.solutions import NO_STATION, Reason

if not cython.compiled:
    from dgps.arrays import Record
    from dgps.compiled import Floats1, Floats2, Floats3, Floats4, Ints1, Ints2, Ints3, Ints4
    from dgps.estimation.signal_grid import SignalGrid

SAME_EPOCH_NS = 30 * MILLISECOND_NS  # two receivers tag one epoch up to milliseconds apart

_NO_CORRECTIONS = cython.declare(cython.int, Reason.NO_CORRECTIONS)
_NO_STATION = cython.declare(cython.int, NO_STATION)
_ANY_IOD = cython.declare(cython.int, ANY_IOD)

_Times = TypeVar("_Times", int, Ints)


def horizon_ns(time_ns: _Times, options: Options) -> _Times:
    """The latest base time that each rover epoch may use."""
    return time_ns + (SAME_EPOCH_NS - round(options.delay_s * SECOND_NS))


@cython.final
@cython.cclass
@dataclass(eq=False, repr=False)
class Matched(Record):
    """Corrections in the shape of a rover's signal grid. NaN where there is none."""

    reason: Ints1  # (epochs,)
    generation: Ints1  # changes when all earlier corrections are void, as with a new station
    station_id: Ints1
    detour_m: Floats1
    base_ecef_m: Floats2  # (epochs, 3)
    source: Ints2  # (epochs, satellites)
    iod: Ints2
    time_ns: Ints2  # when the base measured; 0 for all that share one steered clock
    age_s: Floats2
    base_clock_m: Floats2
    udre_m: Floats2  # of a range correction; 0 for a base's observations
    code_m: Floats3  # (epochs, satellites, bands); of observations, less the base's atmosphere
    phase_m: Floats3
    weakness_db: Floats3
    arc: Ints3
    signal: Ints3  # of the base's phase; 0 if it may be half a cycle off
    mismatched: Ints3  # 1 where the two receivers have no code in common

    def __getitem__(self, epochs: Bools) -> "Matched":
        return Matched(*[each[epochs] for each in self.arrays().values()])


@cython.ccall
def unmatched(grid: SignalGrid) -> Matched:
    """No corrections at all."""
    shape = epochs, columns, _ = grid.shape()
    by_epoch: Ints2 = np.zeros((3, epochs), np.int64)
    place_m: Floats2 = filled((epochs, 4), nan)
    counts: Ints3 = np.zeros((3, epochs, columns), np.int64)
    values: Floats3 = np.zeros((3, epochs, columns))
    corrections_m: Floats4 = filled((2, *shape), nan)
    signals: Ints4 = np.zeros((3, *shape), np.int64)
    matched: Matched = Matched.__new__(Matched)
    matched.reason, matched.generation, matched.station_id = by_epoch[0], by_epoch[1], by_epoch[2]
    matched.base_ecef_m, matched.detour_m = place_m[:, :3], place_m[:, 3]
    matched.source, matched.iod, matched.time_ns = counts[0], counts[1], counts[2]
    matched.age_s, matched.base_clock_m, matched.udre_m = values[0], values[1], values[2]
    matched.code_m, matched.phase_m = corrections_m[0], corrections_m[1]
    matched.weakness_db = np.zeros(shape)
    matched.arc, matched.signal, matched.mismatched = signals[0], signals[1], signals[2]
    for k in range(len(matched.reason)):
        matched.reason[k], matched.station_id[k] = _NO_CORRECTIONS, _NO_STATION
        matched.detour_m[k] = 0.0
        for s in range(matched.iod.shape[1]):
            matched.iod[k, s] = _ANY_IOD
    return matched
