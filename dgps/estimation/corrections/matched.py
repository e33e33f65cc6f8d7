"""The corrections that serve a rover's epochs, and how recent they may be."""

from dataclasses import dataclass
from math import nan
from typing import TypeVar

import cython

from dgps.arrays import Bools, Ints
from dgps.estimation.options import Options
from dgps.gpstime import MILLISECOND_NS, SECOND_NS
from dgps.orbits.states import ANY_IOD
from dgps.solutions import NO_STATION, Reason

if not cython.compiled:
    from dgps.arrays import Record
    from dgps.compiled import Floats1, Floats2, Floats3, Ints1, Ints2, Ints3
    from dgps.estimation.room import floats1, floats2, floats3, ints1, ints2, ints3
    from dgps.estimation.signal_grid import SignalGrid

SAME_EPOCH_NS = 30 * MILLISECOND_NS  # two receivers tag one epoch up to milliseconds apart

_NO_CORRECTIONS = cython.declare(cython.int, Reason.NO_CORRECTIONS)
_NO_STATION = cython.declare(cython.int, NO_STATION)
_NAN = cython.declare(cython.double, nan)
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
    e, s, b = grid.code_m.shape[0], grid.code_m.shape[1], grid.code_m.shape[2]
    none: Matched = Matched.__new__(Matched)
    none.reason, none.generation = ints1(e, _NO_CORRECTIONS), ints1(e, 0)
    none.station_id, none.detour_m = ints1(e, _NO_STATION), floats1(e, 0.0)
    none.base_ecef_m = floats2(e, 3, _NAN)
    none.source, none.iod, none.time_ns = ints2(e, s, 0), ints2(e, s, _ANY_IOD), ints2(e, s, 0)
    none.age_s, none.base_clock_m = floats2(e, s, 0.0), floats2(e, s, 0.0)
    none.udre_m = floats2(e, s, 0.0)
    none.code_m, none.phase_m = floats3(e, s, b, _NAN), floats3(e, s, b, _NAN)
    none.weakness_db, none.arc = floats3(e, s, b, 0.0), ints3(e, s, b, 0)
    none.signal, none.mismatched = ints3(e, s, b, 0), ints3(e, s, b, 0)
    return none
