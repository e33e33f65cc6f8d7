"""What a receiver says of its own signals over time: whether lock held, and which are weak."""

import cython
import numpy as np
from cython.cimports.libc.math import exp, isnan

from dgps.bands import BAND_COUNT
from dgps.signals import SATELLITE_COUNT, SATELLITES_PER_SYSTEM, SIGNAL_COUNT, SYSTEMS

if not cython.compiled:
    from dgps.compiled import Floats1, Floats3, Ints3
    from dgps.estimation.room import floats3, ints3
    from dgps.estimation.signal_grid import SignalGrid

PER_SYSTEM = cython.declare(cython.int, SATELLITES_PER_SYSTEM)
STRONG_RISES_S = cython.declare(cython.double, 20.0)
STRONG_FALLS_S = cython.declare(cython.double, 1200.0)  # under trees, all signals are weak ones
BAND_MEMORY = cython.declare(cython.double, 2000.0)  # readings
UNSTATED_DBHZ = cython.declare(cython.double, 12.0)  # some old files count 1 to 9 instead
RAW_DBHZ = cython.declare(cython.double, 70.0)  # and some give a receiver's own units, up to 255


@cython.final
@cython.cclass
class SignalHistory:
    def __init__(self) -> None:
        self._time_ns, self._strong_dbhz = 0, 0.0
        self._arc = np.zeros((SATELLITE_COUNT, BAND_COUNT), np.int64)
        self._lock = np.zeros((SATELLITE_COUNT, BAND_COUNT), np.int64)
        self._below_first_db = np.zeros((len(SYSTEMS), SIGNAL_COUNT))
        self._readings = np.zeros((len(SYSTEMS), SIGNAL_COUNT))

    @cython.ccall
    def arcs(self, grid: SignalGrid) -> Ints3:
        """(epochs, satellites, bands): a count that holds while the receiver claims its lock.

        A missing epoch is no slip. A count, unlike a flag, can be read in either direction of time.
        """
        arc = ints3(len(grid.time_ns), len(grid.satellites), grid.signal.shape[2], 0)
        for k in range(grid.signal.shape[0]):
            for s in range(grid.signal.shape[1]):
                for b in range(grid.signal.shape[2]):
                    satellite = grid.satellites[s]
                    lock = 2 * grid.signal[k, s, b] + (1 if grid.half_cycle[k, s, b] else 0)
                    if grid.lost_lock[k, s, b]:
                        self._arc[satellite, b] += 1
                    if not isnan(grid.phase_m[k, s, b]) and lock != self._lock[satellite, b]:
                        self._arc[satellite, b] += 1
                        self._lock[satellite, b] = lock
                    arc[k, s, b] = self._arc[satellite, b]
        return arc

    @cython.ccall
    def weakness_db(self, grid: SignalGrid) -> Floats3:
        """(epochs, satellites, bands): how far each signal is under this receiver's strong ones.

        Receivers differ by 10 dB in what they report, and so do the bands of one receiver. What
        weakens the first band (leaves, a reflection) is taken to spoil the others too.
        """
        weakness_db = floats3(len(grid.time_ns), len(grid.satellites), grid.signal.shape[2], 0.0)
        for k in range(grid.signal.shape[0]):
            self._follow_the_strong(grid.time_ns[k], grid.cn0_dbhz[k, :, 0])
            for s in range(grid.signal.shape[1]):
                first_dbhz = grid.cn0_dbhz[k, s, 0]
                for b in range(grid.signal.shape[2]):
                    level_dbhz: float = grid.cn0_dbhz[k, s, b]
                    if not level_dbhz > 0:
                        level_dbhz = first_dbhz
                    elif b > 0:
                        level_dbhz += self._offset_db(
                            grid.satellites[s] // PER_SYSTEM,
                            grid.signal[k, s, b],
                            first_dbhz,
                            level_dbhz,
                        )
                        if 0 < first_dbhz < level_dbhz:
                            level_dbhz = (first_dbhz + level_dbhz) / 2
                    if level_dbhz > 0 and self._strong_dbhz > 0:
                        weakness_db[k, s, b] = self._strong_dbhz - level_dbhz
        return weakness_db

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
