"""One accepted socket, plain or TLS, on Twisted's reactor.

It stands in for Twisted's transport, which queues every write and sends it on a later turn of the
loop. Trying the socket first, and queueing only what is left, nearly halves the cost of a client.
"""

import socket
import ssl
import time
from collections import deque
from contextlib import suppress
from typing import Any, Protocol

from base_station.caster.settings import Limits

READ_BYTES = 16384  # a whole TLS record, so that none of it waits unseen inside OpenSSL
CLIENT_BYTES_PER_S = 16384  # far above any rover's NMEA
READS_PER_S = 200  # a byte at a time is no way round the rate
LINGER_S = 2.0

_NOT_NOW = (BlockingIOError, InterruptedError, ssl.SSLWantReadError, ssl.SSLWantWriteError)


class Handler(Protocol):
    def received(self, data: bytes) -> None: ...

    def closed(self, reason: str) -> None:
        """Called once, on a turn of the loop of its own."""


class Owner(Protocol):
    reactor: Any
    limits: Limits

    def release(self, peer: "Peer") -> None: ...


class Peer:
    __slots__ = (
        "_allowed_s",
        "_backlog",
        "_backlog_bytes",
        "_deadline",
        "_is_paused",
        "_owner",
        "_socket",
        "bytes_per_s",
        "handler",
        "host",
        "is_open",
        "origin",
        "sent_bytes",
    )

    def __init__(self, owner: Owner, connection: socket.socket, host: str, origin: str) -> None:
        self.host = host
        self.origin = origin  # what the limits count as one address
        self.handler: Handler | None = None
        self.is_open = True  # until we begin to close it
        self.bytes_per_s = CLIENT_BYTES_PER_S
        self.sent_bytes = 0
        self._owner, self._socket = owner, connection
        self._backlog: deque[bytes] | None = None  # shared with every other client that lags
        self._backlog_bytes = 0
        self._allowed_s = 0.0
        self._is_paused = False
        self._deadline: Any = None

    @property
    def is_tls(self) -> bool:
        return isinstance(self._socket, ssl.SSLSocket)

    def write(self, data: bytes) -> None:
        """The hot path: once for each client and epoch. It never calls back."""
        if self._backlog is None:
            try:
                sent = self._socket.send(data)
            except _NOT_NOW:
                sent = 0
            except OSError:
                self.abort("connection lost")
                return
            self.sent_bytes += sent
            if sent < len(data):
                self._queue(data[sent:])
        elif self._backlog_bytes + len(data) > self._owner.limits.backlog_bytes:
            self.abort("too slow")
        else:
            self._queue(data)

    def hand_over(self, handler: Handler, reply: bytes) -> None:
        self.handler = handler
        self.write(reply)  # if the socket is gone, this is how the new handler hears of it
        self.resume()

    def close(self, reason: str, last: bytes = b"") -> None:
        """Send what is left, then end the stream."""
        if not self.is_open:
            return
        if last:
            self.write(last)
        self._end(reason)
        self.resume()
        if self._backlog is None and self.fileno() >= 0:
            self._linger()

    def abort(self, reason: str) -> None:
        self._end(reason)
        if self.fileno() >= 0:
            self._set_deadline(None)
            self._owner.reactor.removeReader(self)
            self._owner.reactor.removeWriter(self)
            self._socket.close()
            self._backlog = None
            self._owner.release(self)

    def pause(self) -> None:
        self._is_paused = True
        self._owner.reactor.removeReader(self)

    def resume(self) -> None:
        self._is_paused = False
        self._read_again()

    def _read_again(self) -> None:
        if self.fileno() >= 0 and not self._is_paused:
            self._owner.reactor.addReader(self)

    def _end(self, reason: str) -> None:
        handler, self.handler, self.is_open = self.handler, None, False
        if handler:
            self._owner.reactor.callLater(0, handler.closed, reason)

    def _queue(self, data: bytes) -> None:
        if self._backlog is None:
            self._backlog = deque()
            self._owner.reactor.addWriter(self)
            self._set_deadline(self._owner.limits.backlog_s)
        self._backlog.append(data)
        self._backlog_bytes += len(data)

    def _linger(self) -> None:
        """Closing with input unread would reset the connection, and lose the peer our reply."""
        if isinstance(self._socket, ssl.SSLSocket):
            with suppress(OSError, ValueError):
                self._socket.unwrap()
        with suppress(OSError):
            self._socket.shutdown(socket.SHUT_WR)
        self._set_deadline(LINGER_S)

    def _set_deadline(self, delay_s: float | None) -> None:
        if self._deadline and self._deadline.active():
            self._deadline.cancel()
        self._deadline = delay_s and self._owner.reactor.callLater(delay_s, self.abort, "too slow")

    def _pace(self, size_bytes: int) -> None:
        """Past its rate, with a second's grace, a peer is left to wait on its own full buffer."""
        now_s = time.monotonic()
        cost_s = max(size_bytes / self.bytes_per_s, 1 / READS_PER_S)
        self._allowed_s = max(self._allowed_s, now_s - 1) + cost_s
        if self._allowed_s > now_s:
            self._owner.reactor.removeReader(self)
            self._owner.reactor.callLater(self._allowed_s - now_s, self._read_again)

    # Twisted's IReadWriteDescriptor.

    def doRead(self) -> None:
        try:
            data = self._socket.recv(READ_BYTES)  # this also carries a TLS handshake forward
        except _NOT_NOW:
            return
        except OSError:
            self.abort("connection lost")
            return
        if data:
            self._pace(len(data))
            if self.handler:
                self.handler.received(data)
        elif self._backlog and not self.is_open:
            self.pause()  # it has said all, but may still be reading our reply
        else:
            self.abort("hung up")

    def doWrite(self) -> None:
        while self._backlog:
            try:
                sent = self._socket.send(self._backlog[0])
            except _NOT_NOW:
                return
            except OSError:
                self.abort("connection lost")
                return
            self.sent_bytes += sent
            self._backlog_bytes -= sent
            if rest := self._backlog.popleft()[sent:]:
                self._backlog.appendleft(rest)
        if self._backlog is not None:
            self._backlog = None
            self._owner.reactor.removeWriter(self)
            self._set_deadline(None)
            if not self.is_open:
                self._linger()

    def connectionLost(self, reason: object) -> None:
        self.abort("connection lost")

    def fileno(self) -> int:
        return self._socket.fileno()

    def logPrefix(self) -> str:
        return "caster"
