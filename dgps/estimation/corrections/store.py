"""The newest correction of each satellite and signal, each with its own age."""

from collections import deque
from typing import NamedTuple

import cython
import numpy as np
from cython.cimports.libc.math import isnan

from dgps.arrays import check_shapes
from dgps.bands import BAND_COUNT
from dgps.corrections import RangeCorrections
from dgps.estimation.options import Options
from dgps.navigation import Navigation
from dgps.signals import SATELLITE_COUNT, SATELLITES_PER_SYSTEM
from dgps.solutions import NO_STATION, Reason, Source

if not cython.compiled:
    from dgps.compiled import (
        ConstFloats1,
        ConstInts1,
        Floats1,
        Floats2,
        Floats3,
        Ints1,
        Ints2,
        Ints3,
    )
    from dgps.estimation.corrections.base import Corrections
    from dgps.estimation.corrections.matched import Matched, unmatched
    from dgps.estimation.signal_grid import SignalGrid
    from dgps.estimation.signal_history import SignalHistory

# Past the maximum age a base's last phases still carry the track, and keep the ambiguities for
# its return. They then expire one by one, so that the others always hold the position.
HOLD_S = cython.declare(cython.double, 600.0)
HOLD_STAGGER_S = cython.declare(cython.double, 10.0)
NOTHING = cython.declare(cython.double, np.nan)
PER_SYSTEM = cython.declare(cython.int, SATELLITES_PER_SYSTEM)
CODE = cython.declare(cython.int, Source.CODE)
CARRIER = cython.declare(cython.int, Source.CARRIER)
BARRED = cython.declare(cython.int, Source.BARRED)


class Origin(NamedTuple):
    """The station that a correction comes from."""

    station_id: int
    ecef_m: tuple[float, ...]  # NaN if it has not said
    detour_m: float  # from a virtual base to the real one whose errors it carries


class BaseMessage(NamedTuple):
    """Corrections that a base has formed itself."""

    corrections: RangeCorrections
    origin: Origin


@cython.cclass
class BaseEpochs:
    """A block of corrections that the rover has formed from a base's observations."""

    origin: Origin
    taken: cython.int
    corrections: Corrections
    reason: Ints1  # other than CORRECTED where the base's check has failed
    antenna_m: Floats3 | None  # the delay in the base's antenna
    iod: Ints2
    arc: Ints3
    weakness_db: Floats3

    def __init__(
        self,
        origin: Origin,
        corrections: Corrections,
        reason: Ints1,
        antenna_m: Floats3 | None,
        history: SignalHistory,
    ) -> None:
        self.origin, self.corrections, self.taken = origin, corrections, 0
        self.reason, self.antenna_m = reason, antenna_m
        self.iod = corrections.states.iod
        self.arc = history.arcs(corrections.grid)
        self.weakness_db = history.weakness_db(corrections.grid)


@cython.final
@cython.cclass
class CorrectionStore:
    _navigation: Navigation
    _due: deque[BaseEpochs | BaseMessage]
    _oldest_s: float
    _holds: cython.bint
    _origin: Origin | None
    _reason: cython.int
    _generation: cython.int
    _newest_ns: cython.longlong
    _observed: cython.bint  # the corrections are of observations, not of RTCM 2.3
    _station_id: cython.int
    _detour_m: float
    _ecef_m: Floats1
    # by satellite, and by band
    _source: Ints1
    _time_ns: Ints1
    _iod: Ints1
    _clock_m: Floats1
    _rate_m_per_s: Floats1
    _udre_m: Floats1
    _code_m: Floats2
    _phase_m: Floats2
    _weakness_db: Floats2
    _second_lead_m: Floats2  # the best signal's code less the runner-up's
    _arc: Ints2
    _signal: Ints2
    _second_signal: Ints2
    _half_cycle: Ints2

    def __init__(self, navigation: Navigation, options: Options) -> None:
        self._navigation, self._due = navigation, deque()
        self._oldest_s, self._holds = options.oldest_s, options.smoothing
        self._origin, self._station_id, self._ecef_m = None, NO_STATION, np.full(3, np.nan)
        self._reason, self._generation, self._newest_ns = Reason.NO_CORRECTIONS, 0, 0
        self._observed, self._detour_m = False, 0.0
        self._source, self._time_ns, self._iod = np.zeros((3, SATELLITE_COUNT), np.int64)
        self._clock_m, self._rate_m_per_s, self._udre_m = np.zeros((3, SATELLITE_COUNT))
        shape = 4, SATELLITE_COUNT, BAND_COUNT
        self._code_m, self._phase_m, self._weakness_db, self._second_lead_m = np.zeros(shape)
        self._arc, self._signal, self._second_signal, self._half_cycle = np.zeros(shape, np.int64)

    def clear(self, reason: int) -> None:
        """What has come so far is void, and so is all that a filter has learnt from it."""
        self._generation += self._reason == Reason.CORRECTED
        self._reason = reason
        self._source[:] = 0

    def add(self, arrival: BaseEpochs | BaseMessage) -> None:
        """In order of time. It serves once the rover's time has reached its own."""
        self._due.append(arrival)

    def take_all(self) -> None:
        self._take_until(2**62)

    def match(self, grid: SignalGrid, reach_ns: cython.longlong) -> Matched:
        """Each epoch gets what was measured up to `reach_ns` after it."""
        matched = unmatched(grid)
        for k in range(len(grid.time_ns)):
            self._take_until(grid.time_ns[k] + reach_ns)
            self._fill(grid, matched, k)
        return matched

    @cython.cfunc
    def _take_until(self, until_ns: cython.longlong) -> None:
        while self._due:
            arrival = self._due[0]
            if isinstance(arrival, BaseEpochs):
                block: BaseEpochs = arrival
                time_ns = block.corrections.grid.time_ns
                while block.taken < len(time_ns) and time_ns[block.taken] <= until_ns:
                    self._take_observations(block, block.taken)
                    block.taken += 1
                if block.taken < len(time_ns):
                    return
            elif arrival.corrections.time_ns <= until_ns:
                self._take_ranges(arrival.corrections, arrival.origin)
            else:
                return
            self._due.popleft()

    @cython.cfunc
    def _hear(self, origin: Origin, observed: cython.bint, time_ns: cython.longlong) -> None:
        if origin is not self._origin or observed != self._observed:
            ecef_m = np.array(origin.ecef_m)
            moved = bool(np.any(np.abs(ecef_m - self._ecef_m) > 0))  # not by being first told
            if moved or origin.station_id != self._station_id or observed != self._observed:
                self.clear(Reason.NO_CORRECTIONS)
            self._origin, self._observed = origin, observed
            self._station_id, self._ecef_m = origin.station_id, ecef_m
            self._detour_m = origin.detour_m
        self._newest_ns = time_ns

    @cython.cfunc
    def _take_observations(self, block: BaseEpochs, k: cython.int) -> None:
        corrections, grid = block.corrections, block.corrections.grid
        self._hear(block.origin, True, grid.time_ns[k])
        if block.reason[k]:
            self.clear(block.reason[k])
            return
        self._reason = 0
        source, bands, system = CODE, grid.code_m.shape[2], -1
        for s in range(len(grid.satellites)):
            for b in range(bands):
                if not isnan(corrections.phase_m[k, s, b]):
                    source = CARRIER
        for s in range(len(grid.satellites)):
            satellite, seen = grid.satellites[s], False
            for b in range(bands):
                seen = seen or not isnan(corrections.code_m[k, s, b])
            if not seen:
                continue
            if satellite // PER_SYSTEM != system:  # a system that the epoch lacks keeps its last
                system = satellite // PER_SYSTEM
                for other in range(system * PER_SYSTEM, (system + 1) * PER_SYSTEM):
                    self._source[other] = 0
            self._source[satellite], self._time_ns[satellite] = source, grid.time_ns[k]
            self._iod[satellite], self._clock_m[satellite] = block.iod[k, s], corrections.clock_m[k]
            self._rate_m_per_s[satellite] = self._udre_m[satellite] = 0.0
            for b in range(bands):
                self._take_signal(block, k, s, b)

    @cython.cfunc
    def _take_signal(self, block: BaseEpochs, k: cython.int, s: cython.int, b: cython.int) -> None:
        """The atmosphere's models move on with the satellite, so only what they leave is held."""
        corrections, grid, view = block.corrections, block.corrections.grid, block.corrections.view
        satellite, troposphere_m = grid.satellites[s], view.troposphere_m[k, s]
        ionosphere_m = view.ionosphere_m[k, s] * grid.dispersion[s, b]
        delay_m = troposphere_m + (0.0 if block.antenna_m is None else block.antenna_m[k, s, b])
        self._code_m[satellite, b] = corrections.code_m[k, s, b] + (delay_m + ionosphere_m)
        self._phase_m[satellite, b] = corrections.phase_m[k, s, b] + (delay_m - ionosphere_m)
        self._weakness_db[satellite, b] = block.weakness_db[k, s, b]
        self._arc[satellite, b] = block.arc[k, s, b]
        self._signal[satellite, b] = grid.signal[k, s, b]
        self._half_cycle[satellite, b] = grid.half_cycle[k, s, b]
        self._second_signal[satellite, b] = grid.second_signal[k, s, b]
        self._second_lead_m[satellite, b] = grid.code_m[k, s, b] - grid.second_code_m[k, s, b]

    @cython.cfunc
    def _take_ranges(self, message: RangeCorrections, origin: Origin) -> None:
        time_ns: cython.longlong = message.time_ns
        if self._observed and not self._reason and self._age_s(time_ns) <= self._oldest_s:
            return  # the stream carries both, and the observations are the better
        self._hear(origin, False, time_ns)
        if not message.healthy:
            self.clear(Reason.STATION_UNHEALTHY)
            return
        self._reason = 0
        satellites: ConstInts1 = np.asarray(message.satellite, np.int64)
        iod: ConstInts1 = np.asarray(message.iod, np.int64)
        prc_m: ConstFloats1 = np.asarray(message.prc_m, float)
        rrc_m_per_s: ConstFloats1 = np.asarray(message.rrc_m_per_s, float)
        udre_m: ConstFloats1 = np.asarray(message.udre_m, float)
        check_shapes(len(satellites) == len(iod) == len(prc_m) == len(rrc_m_per_s) == len(udre_m))
        if len(satellites) and not message.partial:  # types 1 and 31 list all that are valid
            first = satellites[0] // PER_SYSTEM * PER_SYSTEM
            for satellite in range(first, first + PER_SYSTEM):
                if self._source[satellite] and self._time_ns[satellite] < time_ns:
                    listed: cython.bint = False
                    for i in range(len(satellites)):
                        listed = listed or satellites[i] == satellite
                    if not listed:
                        self._source[satellite] = 0
        for i in range(len(satellites)):
            satellite = satellites[i]
            if isnan(prc_m[i]):
                self._source[satellite], self._time_ns[satellite] = BARRED, time_ns
                continue
            # Until the rover has the new ephemeris, the record for the old one serves on.
            known: cython.bint = self._source[satellite] == CODE and self._iod[satellite] == iod[i]
            if not known and not self._has_ephemeris(satellite, time_ns, iod[i]):
                continue
            self._source[satellite], self._time_ns[satellite] = CODE, time_ns
            self._iod[satellite], self._clock_m[satellite] = iod[i], 0.0
            for b in range(self._code_m.shape[1]):
                self._code_m[satellite, b] = NOTHING if b else prc_m[i]
            self._rate_m_per_s[satellite], self._udre_m[satellite] = rrc_m_per_s[i], udre_m[i]

    def _has_ephemeris(self, satellite: int, time_ns: int, iod: int) -> bool:
        asked = (np.array([each], np.int64) for each in (satellite, time_ns, iod))
        return bool(self._navigation.broadcast.choose(*asked)[0] >= 0)

    @cython.cfunc
    def _age_s(self, time_ns: cython.longlong) -> float:
        return (time_ns - self._newest_ns) * 1e-9

    @cython.cfunc
    def _fill(self, own: SignalGrid, found: Matched, k: cython.int) -> None:
        found.reason[k], found.generation[k] = self._reason, self._generation
        found.station_id[k], found.detour_m[k] = self._station_id, self._detour_m
        for axis in range(3):
            found.base_ecef_m[k, axis] = self._ecef_m[axis]
        if not self._reason and not -1 < self._age_s(own.time_ns[k]) <= self._oldest_s:
            found.reason[k] = Reason.CORRECTIONS_TOO_OLD
        for s in range(len(own.satellites)):
            satellite = own.satellites[s]
            source = self._source[satellite]
            age_s = (own.time_ns[k] - self._time_ns[satellite]) / 1e9
            life_s = self._oldest_s
            if source == CARRIER and self._holds:
                life_s += HOLD_S + HOLD_STAGGER_S * (satellite % 30)
            if not source or not -1 < age_s <= life_s:
                continue
            found.source[k, s] = source
            if source == BARRED:
                continue
            found.iod[k, s], found.age_s[k, s] = self._iod[satellite], age_s
            found.time_ns[k, s] = self._time_ns[satellite] if self._observed else 0
            found.base_clock_m[k, s] = self._clock_m[satellite]
            found.udre_m[k, s] = self._udre_m[satellite]
            for b in range(found.code_m.shape[2]):
                # RTCM 10402.3, 4.3.1:  PRC(t) = PRC(t₀) + RRC·(t − t₀)
                found.code_m[k, s, b] = (
                    self._code_m[satellite, b] + self._rate_m_per_s[satellite] * age_s
                )
                if self._observed and not isnan(found.code_m[k, s, b]):
                    self._fill_signal(own, found, k, s, b)

    @cython.cfunc
    def _fill_signal(
        self, own: SignalGrid, found: Matched, k: cython.int, s: cython.int, b: cython.int
    ) -> None:
        satellite = own.satellites[s]
        signal, ours = self._signal[satellite, b], own.signal[k, s, b]
        found.phase_m[k, s, b] = self._phase_m[satellite, b]
        found.weakness_db[k, s, b] = self._weakness_db[satellite, b]
        found.arc[k, s, b] = self._arc[satellite, b]
        found.signal[k, s, b] = 0 if self._half_cycle[satellite, b] else signal
        # Where the receivers prefer different codes of a band, fall back on one that both have.
        if ours in (0, signal):
            return
        if ours == self._second_signal[satellite, b]:
            found.code_m[k, s, b] += self._second_lead_m[satellite, b]
        elif signal == own.second_signal[k, s, b]:
            found.code_m[k, s, b] += own.second_code_m[k, s, b] - own.code_m[k, s, b]
        else:
            found.mismatched[k, s, b] = 1
