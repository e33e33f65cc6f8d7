"""A plain TCP server that gives every client the same bytes."""

import logging
from collections.abc import Callable
from typing import Any

from twisted.internet.protocol import Factory, Protocol, connectionDone
from twisted.python.failure import Failure

from dgps.links.address import Address
from dgps.links.outbox import MAX_QUEUED_BYTES, MAX_QUEUED_S, Outbox, tune_socket
from dgps.links.service import listen_tcp, the_reactor

MAX_CLIENTS = 200
DEAD_CLIENT_S = 60.0

log = logging.getLogger(__name__)


class FanOut:
    """Listens from the moment it is made. A slow client loses old epochs and delays nobody.

    `greeting` gives what a new client gets first, such as the station's position. What clients
    send is read and ignored.
    """

    def __init__(
        self,
        address: Address,
        *,
        name: str = "",
        greeting: Callable[[], bytes] = bytes,
        max_queued_bytes: int = MAX_QUEUED_BYTES,
        max_queued_s: float = MAX_QUEUED_S,
    ) -> None:
        self.name = name
        self.clients: dict[Any, Outbox] = {}  # by transport
        self._greeting = greeting
        self._max_bytes, self._max_age_s = max_queued_bytes, max_queued_s
        self._connects = self._bytes_out = self._dropped = 0
        self._data_s: float | None = None
        self._clock = the_reactor()
        factory = Factory.forProtocol(lambda: _Client(self._join, self._leave))
        self._port = listen_tcp(address, factory)
        self.address = Address(address.host, self._port.getHost().port)

    def send(self, epoch: bytes) -> None:
        """Write whole frames. Each client gets them entire or not at all."""
        if not epoch:
            return
        self._data_s = self._clock.seconds()
        for transport, outbox in list(self.clients.items()):
            if outbox.blocked_s > DEAD_CLIENT_S:
                transport.abortConnection()
            else:
                outbox.put(epoch)
                self._bytes_out += len(epoch)

    def stop(self) -> None:
        self._port.stopListening()
        for transport in list(self.clients):
            transport.unregisterProducer()
            transport.loseConnection()

    def status(self) -> dict[str, Any]:
        """The keys of `Connection.status`, and `clients`."""
        age_s = None if self._data_s is None else round(self._clock.seconds() - self._data_s, 1)
        return {
            "name": self.name,
            "link": f"tcp://{self.address}",
            "state": "listening",
            "fault": "",
            "alarm": "",
            "data_age_s": age_s,
            "retry_in_s": None,
            "connects": self._connects,
            "bytes_in": 0,
            "bytes_out": self._bytes_out,
            "dropped_epochs": self._dropped,
            "clients": len(self.clients),
        }

    def _join(self, transport: Any) -> None:
        if len(self.clients) >= MAX_CLIENTS:
            transport.abortConnection()
            return
        tune_socket(transport, unacknowledged_ms=int(DEAD_CLIENT_S * 1000))
        self._connects += 1
        self.clients[transport] = outbox = Outbox(
            transport,
            self._clock,
            self._count_drop,
            max_bytes=self._max_bytes,
            max_age_s=self._max_age_s,
        )
        if greeting := self._greeting():
            outbox.put(greeting)

    def _leave(self, transport: Any) -> None:
        self.clients.pop(transport, None)

    def _count_drop(self) -> None:
        if not self._dropped:
            log.warning("tcp://%s: a client reads too slowly and loses old epochs", self.address)
        self._dropped += 1


class _Client(Protocol):
    def __init__(self, join: Callable[[Any], None], leave: Callable[[Any], None]) -> None:
        self._join, self._leave = join, leave

    def connectionMade(self) -> None:
        self._join(self.transport)

    def connectionLost(self, reason: Failure = connectionDone) -> None:
        self._leave(self.transport)
