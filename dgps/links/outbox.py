"""A bounded queue before a slow peer. A late epoch is worth less than the next, so it goes."""

import socket
from collections import deque
from collections.abc import Callable
from typing import Any

MAX_QUEUED_BYTES = 256 << 10
MAX_QUEUED_S = 3.0
MAX_UNSENT_BYTES = 16 << 10  # in the kernel, where nothing can be dropped any more
UNACKNOWLEDGED_MS = 5000


class Outbox:
    """Hands a transport one whole piece at a time, as it drains (Twisted's IPullProducer)."""

    def __init__(
        self,
        transport: Any,
        clock: Any,
        on_drop: Callable[[], None],
        *,
        max_bytes: int = MAX_QUEUED_BYTES,
        max_age_s: float = MAX_QUEUED_S,
    ) -> None:
        self._max_bytes, self._max_age_s = max_bytes, max_age_s
        self._transport, self._clock, self._on_drop = transport, clock, on_drop
        self._queue: deque[tuple[float, bytes]] = deque()
        self.queued_bytes = 0
        self._offered_s: float | None = None
        bare(transport).registerProducer(self, False)

    @property
    def blocked_s(self) -> float:
        """For how long the peer has taken nothing that it was offered."""
        return 0.0 if self._offered_s is None else float(self._clock.seconds() - self._offered_s)

    @property
    def empty(self) -> bool:
        return self._offered_s is None and not self._queue

    def put(self, piece: bytes) -> None:
        now_s = self._clock.seconds()
        self._queue.append((now_s, piece))
        self.queued_bytes += len(piece)
        while len(self._queue) > 1 and (
            self.queued_bytes > self._max_bytes or now_s - self._queue[0][0] > self._max_age_s
        ):
            self._take()
            self._on_drop()
        self._flush()

    def resumeProducing(self) -> None:
        self._offered_s = None
        self._flush()

    def stopProducing(self) -> None:
        self._queue.clear()
        self.queued_bytes = 0

    def _flush(self) -> None:
        if self._queue and self._offered_s is None:
            self._offered_s = self._clock.seconds()
            self._transport.write(self._take())

    def _take(self) -> bytes:
        _, piece = self._queue.popleft()
        self.queued_bytes -= len(piece)
        return piece


def bare(transport: Any) -> Any:
    """The transport beneath TLS, if there is any."""
    return getattr(transport, "transport", transport)


def tune_socket(transport: Any, *, unacknowledged_ms: int = UNACKNOWLEDGED_MS) -> None:
    """Send at once, hold little, and fail when the peer stops acknowledging (tcp(7))."""
    handle = bare(transport).getHandle()
    handle.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    for name, value in (
        ("TCP_NODELAY", 1),
        ("TCP_NOTSENT_LOWAT", MAX_UNSENT_BYTES),
        ("TCP_USER_TIMEOUT", unacknowledged_ms),
    ):
        if hasattr(socket, name):
            handle.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)
