"""UDP as a Twisted transport: datagrams to an address, or those that come to one."""

# Twisted's Failure carries no annotations.
# mypy: allow-untyped-calls

import socket
from collections.abc import Iterator
from typing import Any

from twisted.internet import defer, error, threads
from twisted.python.failure import Failure

from dgps.errors import DgpsError
from dgps.links.address import Address
from dgps.links.service import listen_fault

MAX_DATAGRAM_BYTES = 1400  # a larger one is fragmented, and small devices drop it
READS_PER_TURN = 64


def open_udp(
    address: Address, protocol: Any, reactor: Any, *, sends: bool
) -> "defer.Deferred[Any]":
    found: defer.Deferred[Any] = threads.deferToThreadPool(
        reactor, reactor.getThreadPool(), _resolve, address
    )
    return found.addCallback(lambda entry: UdpPort(address, entry, protocol, reactor, sends=sends))


def datagrams(data: bytes) -> Iterator[bytes]:
    """NMEA is cut between sentences, for its readers take each datagram by itself."""
    while len(data) > MAX_DATAGRAM_BYTES:
        line_end = data.rfind(b"\n", 0, MAX_DATAGRAM_BYTES) + 1 if data.startswith(b"$") else 0
        size = line_end or MAX_DATAGRAM_BYTES
        yield data[:size]
        data = data[size:]
    yield data


class UdpPort:
    """Twisted's IReadDescriptor and IConsumer. It never waits: what cannot leave now is lost."""

    def __init__(
        self, address: Address, resolved: Any, protocol: Any, reactor: Any, *, sends: bool
    ) -> None:
        family, self._place = resolved[0], resolved[4]
        self._protocol, self._reactor = protocol, reactor
        self._producer: Any = None
        self._socket = socket.socket(family, socket.SOCK_DGRAM)
        self._socket.setblocking(False)
        if sends:
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
        else:
            try:
                self._socket.bind(self._place)
            except OSError as fault:
                self._socket.close()
                raise listen_fault(address, fault) from None
            reactor.addReader(self)
        protocol.makeConnection(self)

    def fileno(self) -> int:
        return self._socket.fileno()

    def logPrefix(self) -> str:
        return "udp"

    def doRead(self) -> None:
        for _ in range(READS_PER_TURN):
            try:
                data = self._socket.recv(1 << 16)
            except OSError:  # nothing more, or closed by the protocol
                return
            self._protocol.dataReceived(data)

    def registerProducer(self, producer: Any, streaming: bool) -> None:
        self._producer = producer

    def write(self, data: bytes) -> None:
        try:
            for datagram in datagrams(data):
                self._socket.sendto(datagram, self._place)
        except BlockingIOError:
            pass
        except OSError as fault:
            self.connectionLost(Failure(DgpsError(f"cannot send: {fault.strerror}")))
            return
        self._producer.resumeProducing()

    def abortConnection(self) -> None:
        self.connectionLost(Failure(error.ConnectionDone()))

    def connectionLost(self, reason: Failure) -> None:
        if self.fileno() >= 0:
            self._reactor.removeReader(self)
            self._socket.close()
            self._protocol.connectionLost(reason)


def _resolve(address: Address) -> Any:
    try:
        found = socket.getaddrinfo(address.host, address.port, type=socket.SOCK_DGRAM)
    except OSError:
        raise error.DNSLookupError(address.host) from None
    return min(found, key=lambda entry: entry[0])  # IPv4, if the name has both
