"""A live link and its decoder: events out, and a plain word when none can come."""

import time
from collections.abc import Callable, Sequence
from typing import Any

from dgps.events import Event, Notice
from dgps.formats.stream import StreamDecoder
from dgps.gpstime import SECOND_NS, WEEK_NS, unix_to_gps_ns
from dgps.links.address import Link
from dgps.links.connection import Connection
from dgps.links.service import the_reactor

JUDGE_AFTER_S = 3.0  # of bytes that are rubbish, or NMEA alone
EPOCH_WITHIN_S = 35.0  # good frames may come without measurements until a 30 s epoch is due
MIN_BAD_FRAMES, MIN_LOST_SHARE = 3, 0.2  # since the last look


class Receiver:
    """The date and the GLONASS channels outlast a reconnect, though `decoder` may be replaced.

    `near_ns` gives the hint for the week; None means the wall clock. `on_bytes` sees the raw
    stream first. A correction link, which need not carry observations, sets `measures=False`.
    With `nmea_suffices`, a receiver that gives only its own fix is not at fault.
    Other keywords are those of `Connection`, which is `self.connection`.
    """

    def __init__(
        self,
        links: Link | Sequence[Link],
        on_events: Callable[[list[Event]], object],
        *,
        near_ns: int | None = None,
        measures: bool = True,
        nmea_suffices: bool = False,
        on_bytes: Callable[[bytes], object] = lambda data: None,
        on_connect: Callable[[], object] = lambda: None,
        clock: Any = None,
        **keywords: Any,
    ) -> None:
        self._hint_ns = near_ns or unix_to_gps_ns(time.time())
        self._knows_week = near_ns is not None
        self.decoder = StreamDecoder(self._hint_ns)
        self.diagnosis = ""  # why the stream is of no use, while that lasts
        self._on_events, self._on_bytes, self._on_connect = on_events, on_bytes, on_connect
        self._measures, self._clock = measures, clock or the_reactor()
        self._nmea_suffices = nmea_suffices
        self._link: Link | None = None
        self._frames_before: int | None = None  # of a decoder kept from an earlier connection
        self._heard_s: float | None = None
        self._first_s: float | None = None
        self._judged_s = 0.0
        self._bytes = 0  # since last judged
        self._bad_frames = self._lost_bytes = 0  # when last judged
        self.connection = Connection(
            links, self._feed, on_connect=self._reset, clock=self._clock, **keywords
        )

    def start(self) -> "Receiver":
        self.connection.start()
        return self

    def stop(self) -> None:
        self.connection.stop()

    def status(self) -> dict[str, Any]:
        status = self.connection.status()
        if self.diagnosis and not status["fault"]:
            label = f"{status['name']} {status['link']}".lstrip()
            status |= {"fault": self.diagnosis, "alarm": f"{label}: {self.diagnosis}"}
        return status | {"format": self.decoder.format}

    def _reset(self) -> None:
        before, self._link = self._link, self.connection.link
        # A caster may now bring another base. The same receiver's lock times show its slips.
        if self.decoder.epochs and before == self._link and (self._measures or not before.is_ntrip):
            self.decoder.near_ns = self._hint_ns = self._next_hint_ns()
            self.decoder.reconnected()
            self._frames_before = self._binary_frames
        else:
            self._renew_decoder()
        self._first_s, self._bytes = None, 0
        self._on_connect()

    def _renew_decoder(self) -> None:
        channels, self._hint_ns = self.decoder.glonass_channels, self._next_hint_ns()
        self.decoder = StreamDecoder(self._hint_ns)
        self.decoder.glonass_channels = channels
        self._frames_before, self._bad_frames, self._lost_bytes = None, 0, 0

    @property
    def _binary_frames(self) -> int:
        return self.decoder.protocols.total() - self.decoder.protocols["nmea"]

    def _next_hint_ns(self) -> int:
        """A week once learnt, from the data or from our owner, outlasts any reconnect."""
        old, heard_s = self.decoder, self._heard_s
        self._knows_week |= old.dated or abs(old.near_ns - self._hint_ns) > WEEK_NS // 2
        if not self._knows_week:
            return unix_to_gps_ns(time.time())
        if heard_s is None:
            return old.near_ns
        self._heard_s = now_s = self._clock.seconds()
        return old.near_ns + int((now_s - heard_s) * SECOND_NS)

    def _feed(self, data: bytes) -> None:
        self._heard_s = now_s = self._clock.seconds()
        self._on_bytes(data)
        self._bytes += len(data)
        events: list[Event] = []
        for event in self.decoder.feed(data):
            if isinstance(event, Notice):
                self.connection.warn(event.text)
            else:
                events.append(event)
        self._judge(now_s)
        if events:
            self._on_events(events)

    def _judge(self, now_s: float) -> None:
        if self._first_s is None:
            self._first_s = self._judged_s = now_s
        if now_s - self._judged_s < JUDGE_AFTER_S:
            return
        self._judged_s = now_s
        if self._frames_before == self._binary_frames:  # it is back without its raw output
            self._renew_decoder()
            return
        decoder, diagnosis = self.decoder, ""
        bad, lost_bytes = decoder.counts.bad_frames, decoder.counts.skipped_bytes
        overdue = self._measures and now_s - self._first_s > EPOCH_WITHIN_S
        if (
            bad - self._bad_frames >= MIN_BAD_FRAMES
            and lost_bytes - self._lost_bytes > MIN_LOST_SHARE * self._bytes
        ):
            diagnosis = (
                "data comes but much of it does not decode: the baud rate may be wrong, or "
                "another program such as gpsd may be reading the same port"
            )
        elif self._nmea_suffices and decoder.protocols["nmea"]:
            diagnosis = ""
        elif decoder.format in (None, "nmea") or overdue:
            diagnosis = decoder.diagnosis() or ""
        self._bytes, self._bad_frames, self._lost_bytes = 0, bad, lost_bytes
        if diagnosis and not self.diagnosis:
            self.connection.warn(diagnosis)
        self.diagnosis = diagnosis
