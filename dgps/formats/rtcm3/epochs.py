"""Sorting observation messages into epochs, whatever their senders do with time tags.

This module is compiled.
"""

from collections.abc import Callable

import cython

from dgps import signals
from dgps.errors import FormatError
from dgps.formats.rtcm3.clock import StreamClock
from dgps.formats.rtcm3.msm import GLONASS_DAY_SHIFT
from dgps.gpstime import (
    BEIDOU_BEHIND_GPS_NS,
    DAY_NS,
    MILLISECOND_NS,
    MOSCOW_AHEAD_OF_UTC_NS,
    SECOND_NS,
    WEEK_NS,
    calendar,
    leap_seconds,
    resolve_ns,
)

if not cython.compiled:
    from dgps.formats.rtcm3.messages import Message

BEIDOU = cython.declare(cython.int, signals.BEIDOU)
GLONASS = cython.declare(cython.int, signals.GLONASS)
SBAS = cython.declare(cython.int, signals.SBAS)
_UNKNOWN_DAY = 7
_TAG_WRAP_MS = 1 << 30
_MAX_LEAP_ERROR_S = 20
_MAX_DAYLESS = 10  # epochs; most senders give the date that often
_MAX_MESSAGES = 128  # in one epoch; bounds a stream whose time stands still


@cython.final
@cython.cclass
class Epoch:
    def __init__(self, time_ns: int, dated_by: cython.int, messages: list[Message]) -> None:
        self.time_ns, self.messages = time_ns, messages
        self.dated_by = dated_by  # the system whose tag gave the time


@cython.final
@cython.cclass
class EpochAssembler:
    """Closes an epoch at its last message, or failing that when the time changes."""

    _clock: StreamClock
    _notify: Callable[[str], None]
    _open: Epoch | None
    _closed: Epoch | None
    _dayless: list[Epoch]
    _never_last: set[int]  # numbers that have wrongly claimed to end an epoch
    _beidou_behind_ns: int | None  # None until seen beside another system

    def __init__(self, clock: StreamClock, notify: Callable[[str], None]) -> None:
        self._clock, self._notify = clock, notify
        self._open = self._closed = self._beidou_behind_ns = None
        self._dayless, self._never_last = [], set()

    def add(self, message: Message) -> list[Epoch]:
        """The epochs that this message completes."""
        time_ns = self._time_ns(message)
        whole = []
        if self._open and not self._joins(self._open, message, time_ns):
            whole = self.close()
        if not self._open:
            if self._closed and time_ns == self._closed.time_ns:
                self._came_late(self._closed, message)
                return whole
            self._open = Epoch(time_ns, message.system, [])
        if len(self._open.messages) < _MAX_MESSAGES:
            self._open.messages.append(message)
        if not message.more and message.number not in self._never_last:
            whole += self.close()
        return whole

    @cython.cfunc
    def close(self) -> list[Epoch]:
        """Epochs of GLONASS alone wait a while for another message to tell their day."""
        if self._open:
            self._closed, self._open = self._open, None
            self._dayless.append(self._closed)
            if self._closed.dated_by != GLONASS:
                self._clock.tell_day(resolve_ns(self._closed.time_ns, WEEK_NS, self._clock.near_ns))
        settled = self._clock.knows_day or self._clock.running
        return self._release() if settled or len(self._dayless) > _MAX_DAYLESS else []

    def finish(self) -> list[Epoch]:
        return self.close() + self._release()

    @property
    def lacks_day(self) -> bool:
        """Only GLONASS has come."""
        latest = self._open or self._closed
        return latest is not None and latest.dated_by == GLONASS and not self._clock.knows_day

    @cython.cfunc
    def _release(self) -> list[Epoch]:
        clock, epochs, self._dayless = self._clock, self._dayless, []
        epoch: Epoch
        for epoch in epochs:
            if epoch.dated_by == GLONASS and clock.knows_day:
                epoch.time_ns = resolve_ns(epoch.time_ns, DAY_NS, clock.near_ns)
            epoch.time_ns = clock.advance(epoch.time_ns)
        return epochs

    @cython.cfunc
    def _time_ns(self, message: Message) -> int:
        clock = self._clock
        tag: int = message.tag
        if message.system == GLONASS:
            day, tag = divmod(tag, 1 << GLONASS_DAY_SHIFT)
            if tag * MILLISECOND_NS >= DAY_NS + SECOND_NS:
                raise FormatError(f"its time of day is {tag} ms")
            time_ns = tag * MILLISECOND_NS - clock.moscow_ahead_ns
            # Some senders leave the day at 0, so it serves only when nothing better is known.
            if message.is_msm and day != _UNKNOWN_DAY and not clock.running:
                return resolve_ns(time_ns + day * DAY_NS, WEEK_NS, clock.near_ns)
            return resolve_ns(time_ns, DAY_NS, clock.near_ns)
        if message.system == BEIDOU:
            if tag >= _TAG_WRAP_MS - BEIDOU_BEHIND_GPS_NS // MILLISECOND_NS:
                tag -= _TAG_WRAP_MS  # the sender took 14 s from the GPS tag and did not wrap
            behind_ns = 0 if self._beidou_behind_ns == 0 else BEIDOU_BEHIND_GPS_NS
        else:
            behind_ns = 0
        if tag * MILLISECOND_NS > WEEK_NS:
            raise FormatError(f"its time of week is {tag} ms")
        # SBAS has been seen with the time of day in place of the time of week.
        period_ns = DAY_NS if message.system == SBAS and clock.running else WEEK_NS
        return resolve_ns(tag * MILLISECOND_NS + behind_ns, period_ns, clock.near_ns)

    @cython.cfunc
    def _joins(self, epoch: Epoch, message: Message, time_ns: int) -> cython.bint:
        """Whether a message belongs to the open epoch, whose time it may then improve."""
        ahead_ns = time_ns - epoch.time_ns
        ahead_ns = ahead_ns and resolve_ns(ahead_ns, DAY_NS, 0)
        system, first = message.system, epoch.dated_by
        if system == first:
            return ahead_ns == 0
        if ahead_ns and system in [earlier.system for earlier in epoch.messages]:
            return False
        if GLONASS in (system, first):
            joins = self._fits_glonass(ahead_ns if system == GLONASS else -ahead_ns)
        elif BEIDOU in (system, first):
            joins = self._fits_beidou(ahead_ns if system == BEIDOU else -ahead_ns)
        else:
            joins = ahead_ns == 0
        if joins and first in (GLONASS, SBAS, BEIDOU) and system not in (GLONASS, SBAS):
            epoch.time_ns, epoch.dated_by = time_ns, system
        return joins

    @cython.cfunc
    def _fits_glonass(self, ahead_ns: int) -> cython.bint:
        """Whole seconds between GLONASS and the rest of its epoch are leap seconds."""
        clock = self._clock
        if ahead_ns == 0 and clock.tag_leap_s is not None:
            return True
        ahead_s, rest_ns = divmod(ahead_ns, SECOND_NS)
        leap_s = (MOSCOW_AHEAD_OF_UTC_NS - clock.moscow_ahead_ns) // SECOND_NS - ahead_s
        table_s = leap_seconds(clock.near_ns)
        # Once the offset is known, any other is a gap in the stream, but for a new leap second.
        settled = clock.tag_leap_s is not None and ahead_s != -1 and leap_s != table_s
        if rest_ns or abs(ahead_s) > _MAX_LEAP_ERROR_S or settled:
            return False
        clock.tag_leap_s = leap_s
        if leap_s != table_s:
            self._notify(
                f"GLONASS time tags imply {leap_s} leap seconds, where our table has {table_s} for"
                f" {calendar(clock.near_ns):%Y-%m-%d}; following the data"
            )
        return True

    @cython.cfunc
    def _fits_beidou(self, ahead_ns: int) -> cython.bint:
        if self._beidou_behind_ns is None and ahead_ns == BEIDOU_BEHIND_GPS_NS:
            self._notify("BeiDou messages are tagged in GPS time, not BeiDou time; allowing for it")
            self._beidou_behind_ns = 0
        elif ahead_ns == (-BEIDOU_BEHIND_GPS_NS if self._beidou_behind_ns == 0 else 0):
            self._beidou_behind_ns = BEIDOU_BEHIND_GPS_NS
        elif ahead_ns:
            return False
        return True

    def _came_late(self, epoch: Epoch, message: Message) -> None:
        is_repeat = any(message.frame == each.frame for each in epoch.messages)
        if not is_repeat and len(epoch.messages) < _MAX_MESSAGES:
            last = epoch.messages[len(epoch.messages) - 1].number
            self._never_last.add(last)
            self._notify(
                f"message {last} claims to end its epoch, but {message.number} follows;"
                " that part of one epoch is lost, and later epochs wait for it"
            )
            epoch.messages = [*epoch.messages, message]
