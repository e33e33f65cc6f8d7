"""Lock times to slips, as decoders need, and slips to lock times, as MSM needs.

A track is one signal of one satellite. This module is compiled.
"""

import cython
import numpy as np
from cython.cimports.libc.math import fabs, floor, isfinite

from dgps.arrays import Floats, Ints
from dgps.gpstime import MILLISECOND_NS, WEEK_NS
from dgps.observations import LOST_LOCK, Observations
from dgps.signals import SATELLITE_COUNT, SIGNAL_COUNT

if not cython.compiled:
    from dgps.compiled import ConstFloats1, ConstInts1, Floats1, Ints1

TRACK_COUNT = SATELLITE_COUNT * SIGNAL_COUNT

_SIGNALS = cython.declare(cython.longlong, SIGNAL_COUNT)
_LOST_LOCK = cython.declare(cython.longlong, LOST_LOCK)
_MS_NS = cython.declare(cython.longlong, MILLISECOND_NS)
_WEEK_NS = cython.declare(cython.longlong, WEEK_NS)
_FOR_EVER_MS = cython.declare(cython.longlong, 1 << 62)
_PHASE_REACH_MS = cython.declare(cython.double, 0.999 / 256)  # of MSM's fine phase
# A signal missing for longer has lost lock, flagged or not. UBX lock times vouch for this long.
_MAX_OUTAGE_NS = cython.declare(cython.longlong, 60_000 * MILLISECOND_NS)


@cython.ccall
def track_of(satellite: cython.longlong, signal: cython.longlong) -> cython.longlong:
    return satellite * _SIGNALS + signal


@cython.final
@cython.cclass
class LockHistory:
    """Finds slips from the time for which a receiver says that it has held each carrier.

    A track's first phase has slipped if its lock began less than `unseen_ms` before.
    """

    def __init__(self, unseen_ms: cython.longlong) -> None:
        self._unseen_ms = unseen_ms
        # Of each track's last phase. A time of 0 means that there has been none.
        self._time_ns: Ints1 = np.zeros(TRACK_COUNT, np.int64)
        self._lock_ms: Ints1 = np.zeros(TRACK_COUNT, np.int64)
        self._half_cycle_added: Ints1 = np.zeros(TRACK_COUNT, np.int64)

    @cython.ccall
    def slipped(
        self,
        track: cython.longlong,
        time_ns: cython.longlong,
        least_ms: cython.longlong,
        below_ms: cython.longlong,
        half_cycle_added: cython.longlong,
    ) -> cython.bint:
        """For a phase whose lock time is at least `least_ms`, and less than `below_ms`."""
        before_ns: cython.longlong = self._time_ns[track]
        before_ms: cython.longlong = self._lock_ms[track]
        turned: cython.bint = half_cycle_added != self._half_cycle_added[track]
        self._time_ns[track], self._lock_ms[track] = time_ns, least_ms
        self._half_cycle_added[track] = half_cycle_added
        if before_ns == 0:
            return least_ms < self._unseen_ms
        # The week may have been put right meanwhile; other steps back count as long gaps.
        gap_ms = ((time_ns - before_ns) % _WEEK_NS + _WEEK_NS) % _WEEK_NS // _MS_NS
        # Some senders' lock times stop rising, so slow growth alone is no slip: the lock must
        # have fallen, or be short enough to have begun in the gap.
        began_in_gap: cython.bint = least_ms < gap_ms and below_ms <= before_ms + gap_ms
        return turned or below_ms <= before_ms or began_in_gap

    def flag(
        self,
        block: Observations,
        lock_ms: ConstInts1,
        step_ms: cython.longlong,
        longest_ms: cython.longlong,
        half_cycle_added: ConstInts1,
    ) -> None:
        """Set LOST_LOCK in place, by lock times that count in steps and stop at `longest_ms`."""
        time_ns: ConstInts1 = block.time_ns
        epoch: ConstInts1 = block.epoch
        satellite: ConstInts1 = block.satellite
        signal: ConstInts1 = block.signal
        phase_cycles: ConstFloats1 = block.phase_cycles
        flags: Ints1 = block.flags
        for row in range(len(epoch)):
            least_ms: cython.longlong = min(lock_ms[row], longest_ms)
            if isfinite(phase_cycles[row]) and self.slipped(
                track_of(satellite[row], signal[row]),
                time_ns[epoch[row]],
                least_ms,
                least_ms + step_ms if least_ms < longest_ms else _FOR_EVER_MS,
                half_cycle_added[row],
            ):
                flags[row] |= _LOST_LOCK


@cython.final
@cython.cclass
class PhaseArcs:
    """Keeps each phase near its code by an offset of whole cycles, held while the lock runs."""

    def __init__(self) -> None:
        self._offset_ms: Floats1 = np.zeros(TRACK_COUNT)
        self._locked_ns: Ints1 = np.zeros(TRACK_COUNT, np.int64)
        self._seen_ns: Ints1 = np.zeros(TRACK_COUNT, np.int64)  # 0: the arc has ended
        self._epoch_ns = self._epoch_before_ns = 0

    def follow(
        self, block: Observations, lead_ms: ConstFloats1, cycles_per_ms: ConstFloats1
    ) -> tuple[Floats, Ints]:
        """Each row's phase less rough range (`lead_ms`) without the offset, and its lock time."""
        time_ns: ConstInts1 = block.time_ns
        epoch: ConstInts1 = block.epoch
        satellite: ConstInts1 = block.satellite
        signal: ConstInts1 = block.signal
        flags: ConstInts1 = block.flags
        results = np.empty(len(epoch)), np.zeros(len(epoch), np.int64)
        fine_ms: Floats1 = results[0]
        lock_ms: Ints1 = results[1]
        for row in range(len(epoch)):
            now_ns: cython.longlong = time_ns[epoch[row]]
            if now_ns != self._epoch_ns:
                self._epoch_before_ns, self._epoch_ns = self._epoch_ns, now_ns
            track = track_of(satellite[row], signal[row])
            seen_ns: cython.longlong = self._seen_ns[track]
            missed = seen_ns != self._epoch_before_ns and now_ns - seen_ns > _MAX_OUTAGE_NS
            if flags[row] & _LOST_LOCK or missed or now_ns < seen_ns:
                self._seen_ns[track] = 0
            if isfinite(lead_ms[row]):
                beyond = fabs(lead_ms[row] - self._offset_ms[track]) >= _PHASE_REACH_MS
                if beyond or not self._seen_ns[track]:
                    self._locked_ns[track] = now_ns
                    self._offset_ms[track] = _offset_ms(lead_ms[row], cycles_per_ms[row])
                self._seen_ns[track] = now_ns
            fine_ms[row] = lead_ms[row] - self._offset_ms[track]
            if self._seen_ns[track]:  # also without a phase: a reader takes 0 for a slip
                lock_ms[row] = (now_ns - self._locked_ns[track]) // _MS_NS
        return results


@cython.cfunc
def _offset_ms(lead_ms: float, cycles_per_ms: float) -> float:
    """A phase that is near the code already goes out as it is."""
    if fabs(lead_ms) < _PHASE_REACH_MS / 2:
        return 0.0
    return floor(lead_ms * cycles_per_ms + 0.5) / cycles_per_ms
