"""Plays recordings in step by GNSS time, each on a TCP port of its own."""

import heapq
import logging
import math
from collections.abc import Callable, Iterator, Sequence

from dgps.files.replay_source import Playback
from dgps.gpstime import SECOND_NS, describe
from dgps.links.address import Address
from dgps.links.fanout import FanOut
from dgps.links.service import the_reactor

POLL_S = 0.05
SETTLE_S = 0.25  # a probe that connects and leaves at once must not start the clock
LONGEST_GAP_S = 300
HOLD_ABOVE_BYTES = 1 << 20  # of a client's backlog: the clock waits for one that is still reading
MAX_BACKLOG_BYTES = 8 << 20
STALLED_S = 5.0

log = logging.getLogger(__name__)


class Replay:
    def __init__(
        self,
        playbacks: Sequence[Playback],
        addresses: Sequence[Address],
        on_end: Callable[[], object],
        *,
        speed: float = 1.0,
        wait: bool = True,
    ) -> None:
        self._clock, self._on_end, self._speed = the_reactor(), on_end, speed
        self._ports = [
            FanOut(address, max_queued_bytes=MAX_BACKLOG_BYTES, max_queued_s=math.inf)
            for address in addresses
        ]
        for playback, port in zip(playbacks, self._ports, strict=True):
            start = describe(playback.start_ns)
            log.info(
                "tcp://%s plays %s (%s, from %s)",
                port.address,
                playback.path,
                playback.format,
                start,
            )
        self._bursts = heapq.merge(
            *map(_on_port, playbacks, self._ports), key=lambda burst: burst[0]
        )
        self._time_ns = min(playback.start_ns for playback in playbacks)
        self._played_s = 0.0
        # A script that yields how long to sleep reads more plainly than a chain of callbacks.
        self._script = self._run(wait)
        self._clock.callLater(0, self._step)

    def _step(self) -> None:
        try:
            self._clock.callLater(next(self._script), self._step)
        except StopIteration:
            self._on_end()
        except Exception:
            self._on_end()
            raise

    def _run(self, wait: bool) -> Iterator[float]:
        if wait:
            log.info("waiting for a client on every port; --no-wait plays without")
            yield from self._gather_clients()
        log.info("playing at %g times real speed", self._speed)
        yield from self._play()
        while self._is_behind(0):
            yield POLL_S
        for port in self._ports:
            port.stop()
        yield POLL_S
        log.info("the replay has ended, after %.0f s of data", self._played_s)

    def _gather_clients(self) -> Iterator[float]:
        since_s = self._clock.seconds()
        while self._clock.seconds() - since_s < SETTLE_S:
            yield POLL_S
            if not all(port.clients for port in self._ports):
                since_s = self._clock.seconds()

    def _play(self) -> Iterator[float]:
        due_s = self._clock.seconds()
        for time_ns, data, port in self._bursts:
            step_s = max(time_ns - self._time_ns, 0) / SECOND_NS
            if step_s > LONGEST_GAP_S:
                log.info("skipping a gap of %.0f s, to %s", step_s, describe(time_ns))
                step_s = 1.0
            if step_s or self._time_ns - time_ns > LONGEST_GAP_S * SECOND_NS:
                self._time_ns = time_ns  # a long step back is a new start, a short one is jitter
            self._played_s += step_s
            # After a hold-up, go on at the same pace; catching up would flood the clients.
            due_s = max(due_s + step_s / self._speed, self._clock.seconds() - 1)
            yield max(due_s - self._clock.seconds(), 0)
            while self._is_behind(HOLD_ABOVE_BYTES):
                yield POLL_S
            port.send(data)

    def _is_behind(self, backlog_bytes: int) -> bool:
        return any(
            not outbox.empty
            and outbox.queued_bytes >= backlog_bytes
            and outbox.blocked_s < STALLED_S
            for port in self._ports
            for outbox in port.clients.values()
        )


def _on_port(playback: Playback, port: FanOut) -> Iterator[tuple[int, bytes, FanOut]]:
    return ((time_ns, data, port) for time_ns, data in playback.bursts)
