"""What a receiver says of its own signals over time: whether lock held, and which are weak."""

import cython
import numpy as np
from cython.cimports.libc.math import exp, isnan

from dgps.arrays import Floats, Ints
from dgps.bands import BAND_COUNT
from dgps.estimation.signal_grid import SignalGrid
from dgps.signals import SATELLITE_COUNT, SIGNAL_COUNT, SYSTEMS

if not cython.compiled:
    from dgps.compiled import Bools3, Floats1, Floats2, Floats3, Ints1, Ints2, Ints3

STRONG_RISES_S = cython.declare(cython.double, 20.0)
STRONG_FALLS_S = cython.declare(cython.double, 1200.0)  # under trees, all signals are weak ones
BAND_MEMORY = cython.declare(cython.double, 2000.0)  # readings
UNSTATED_DBHZ = cython.declare(cython.double, 12.0)  # some old files count 1 to 9 instead
RAW_DBHZ = cython.declare(cython.double, 70.0)  # and some give a receiver's own units, up to 255


@cython.cclass
class SignalHistory:
    _time_ns: cython.longlong
    _strong_dbhz: float
    _arc: Ints2
    _lock: Ints2
    _below_first_db: Floats2
    _readings: Floats2

    def __init__(self) -> None:
        self._time_ns, self._strong_dbhz = 0, 0.0
        self._arc = np.zeros((SATELLITE_COUNT, BAND_COUNT), np.int64)
        self._lock = np.zeros((SATELLITE_COUNT, BAND_COUNT), np.int64)
        self._below_first_db = np.zeros((len(SYSTEMS), SIGNAL_COUNT))
        self._readings = np.zeros((len(SYSTEMS), SIGNAL_COUNT))

    def arcs(self, grid: SignalGrid) -> Ints:
        """(epochs, satellites, bands): a count that holds while the receiver claims its lock.

        A missing epoch is no slip. A count, unlike a flag, can be read in either direction of time.
        """
        satellites: Ints1 = grid.satellites
        signal: Ints3 = grid.signal
        phase_m: Floats3 = grid.phase_m
        lost_lock: Bools3 = grid.lost_lock
        half_cycle: Bools3 = grid.half_cycle
        result = np.empty(grid.signal.shape, np.int64)
        arc: Ints3 = result
        for k in range(signal.shape[0]):
            for s in range(signal.shape[1]):
                for b in range(signal.shape[2]):
                    satellite = satellites[s]
                    lock = 2 * signal[k, s, b] + (1 if half_cycle[k, s, b] else 0)
                    if lost_lock[k, s, b]:
                        self._arc[satellite, b] += 1
                    if not isnan(phase_m[k, s, b]) and lock != self._lock[satellite, b]:
                        self._arc[satellite, b] += 1
                        self._lock[satellite, b] = lock
                    arc[k, s, b] = self._arc[satellite, b]
        return result

    def weakness_db(self, grid: SignalGrid) -> Floats:
        """(epochs, satellites, bands): how far each signal is under this receiver's strong ones.

        Receivers differ by 10 dB in what they report, and so do the bands of one receiver. What
        weakens the first band (leaves, a reflection) is taken to spoil the others too.
        """
        time_ns: Ints1 = grid.time_ns
        system: Ints1 = grid.system
        signal: Ints3 = grid.signal
        cn0_dbhz: Floats3 = grid.cn0_dbhz
        result = np.zeros(grid.signal.shape)
        weakness_db: Floats3 = result
        for k in range(signal.shape[0]):
            self._follow_the_strong(time_ns[k], cn0_dbhz[k, :, 0])
            for s in range(signal.shape[1]):
                first_dbhz = cn0_dbhz[k, s, 0]
                for b in range(signal.shape[2]):
                    level_dbhz = cn0_dbhz[k, s, b]
                    if not level_dbhz > 0:
                        level_dbhz = first_dbhz
                    elif b > 0:
                        level_dbhz += self._offset_db(
                            system[s], signal[k, s, b], first_dbhz, level_dbhz
                        )
                        if 0 < first_dbhz < level_dbhz:
                            level_dbhz = (first_dbhz + level_dbhz) / 2
                    if level_dbhz > 0 and self._strong_dbhz > 0:
                        weakness_db[k, s, b] = self._strong_dbhz - level_dbhz
        return result

    @cython.cfunc
    def _follow_the_strong(self, time_ns: cython.longlong, cn0_dbhz: Floats1) -> None:
        """Their level is that of the second strongest: one satellite may be unusually loud."""
        best = second = 0.0
        for s in range(len(cn0_dbhz)):
            if cn0_dbhz[s] > second:
                best, second = max(best, cn0_dbhz[s]), min(best, cn0_dbhz[s])
        if UNSTATED_DBHZ < second < RAW_DBHZ:
            memory_s = STRONG_RISES_S if second > self._strong_dbhz else STRONG_FALLS_S
            keep = exp(-abs(time_ns - self._time_ns) * 1e-9 / memory_s)
            self._strong_dbhz = second + keep * (self._strong_dbhz - second)
            self._time_ns = time_ns

    @cython.cfunc
    def _offset_db(
        self, system: cython.int, signal: cython.int, first_dbhz: float, own_dbhz: float
    ) -> float:
        """How far this signal usually reads under the first band."""
        if first_dbhz > 0:
            self._readings[system, signal] = min(self._readings[system, signal] + 1, BAND_MEMORY)
            surprise_db = first_dbhz - own_dbhz - self._below_first_db[system, signal]
            self._below_first_db[system, signal] += surprise_db / self._readings[system, signal]
        offset_db: float = self._below_first_db[system, signal]
        return offset_db
