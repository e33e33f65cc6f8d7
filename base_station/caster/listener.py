"""The listening sockets, and the limits on who gets a connection at all."""

import errno
import logging
import resource
import socket
import ssl
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from http import HTTPStatus
from ipaddress import IPv6Address, ip_address, ip_network
from typing import Any

from twisted.internet.error import CannotListenError

from base_station.caster.peer import Peer
from base_station.caster.settings import CasterSettings
from dgps.errors import ConfigError
from dgps.formats.ntrip import server
from dgps.links.address import Address

CONNECTIONS_PER_ADDRESS = 256
SPARE_DESCRIPTORS = 64  # for status requests, reloads, relays and the host's own files
ACCEPTS_PER_TURN = 16  # so that a crowd's TLS handshakes take turns with the streams
LISTEN_QUEUE = 4096
SEND_BUFFER_BYTES = 32 << 10  # left alone, Linux gives a stalled client megabytes
REST_S = 0.5

_EXHAUSTED = (errno.EMFILE, errno.ENFILE, errno.ENOBUFS, errno.ENOMEM)

log = logging.getLogger(__name__)


def load_certificate(settings: CasterSettings) -> ssl.SSLContext | None:
    if settings.tls_certificate is None:
        return None
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.options |= ssl.OP_NO_RENEGOTIATION
    for path in filter(None, (settings.tls_certificate, settings.tls_key)):
        try:
            path.open("rb").close()
        except OSError as error:
            raise ConfigError(f"{path}: cannot read it for TLS: {error.strerror}") from None
    try:
        context.load_cert_chain(settings.tls_certificate, settings.tls_key, password="")
    except ssl.SSLError:
        raise ConfigError(
            f"{settings.tls_certificate}: expected a PEM certificate chain, and in it or in "
            "tls_key the matching private key, without a passphrase"
        ) from None
    return context


class Listener:
    def __init__(
        self,
        reactor: Any,
        settings: CasterSettings,
        *,
        on_accept: Callable[[Peer], object],
        make_room: Callable[[], bool],
        refused: Callable[[str, str], object],
    ) -> None:
        self.reactor, self.limits = reactor, settings.limits
        self.tls = load_certificate(settings)
        self.peers: set[Peer] = set()
        self.addresses: list[Address] = []
        self._settings = settings
        self._on_accept, self._make_room, self._refused = on_accept, make_room, refused
        self._ports: list[_Port] = []
        self._per_origin: Counter[str] = Counter()
        self._past_bytes = 0
        descriptors = _raise_descriptor_limit()
        self._descriptors = max(descriptors - SPARE_DESCRIPTORS, descriptors // 2)

    @property
    def capacity(self) -> int:
        return min(self.limits.connections, self._descriptors)

    @property
    def sent_bytes(self) -> int:
        return self._past_bytes + sum(peer.sent_bytes for peer in self.peers)

    def open(self) -> None:
        wanted = [(address, False) for address in self._settings.plain_addresses]
        wanted += [(address, True) for address in self._settings.tls_listen]
        for address, secure in wanted:
            # `[::]` takes IPv4 too, unless another address has its port.
            alone = sum(other.port == address.port for other, _ in wanted) == 1
            port = _Port(self, _listen(address, dual_stack=alone), secure)
            self._ports.append(port)
            self.addresses.append(Address(*port.socket.getsockname()[:2]))
            self.reactor.addReader(port)
            log.info("caster at %s://%s/", "ntrips" if secure else "ntrip", self.addresses[-1])

    def close(self) -> None:
        for port in self._ports:
            self.reactor.removeReader(port)
            port.socket.close()
        for peer in list(self.peers):
            handler, peer.handler = peer.handler, None
            peer.abort("caster stopped")
            if handler:  # now, as the loop may have no further turn
                handler.closed("caster stopped")

    def admit(self, connection: socket.socket, host: str, secure: bool) -> None:
        host, origin, is_loopback = _identify(host)
        connection.setblocking(False)
        if reason := self._objection(origin, is_loopback):
            self._refused(host, reason)
            with connection, suppress(OSError):
                if not secure:
                    connection.send(server.refuse(server.Request(), HTTPStatus.SERVICE_UNAVAILABLE))
                    connection.recv(self.limits.header_bytes)  # unread input would reset it
            return
        try:
            self._tune(connection)
            if secure and self.tls:
                connection = self.tls.wrap_socket(
                    connection, server_side=True, do_handshake_on_connect=False
                )
        except OSError:  # already gone
            connection.close()
            return
        peer = Peer(self, connection, host, origin)
        self.peers.add(peer)
        self._per_origin[origin] += 1
        self._on_accept(peer)
        peer.resume()

    def release(self, peer: Peer) -> None:
        self.peers.remove(peer)
        self._past_bytes += peer.sent_bytes
        self._per_origin[peer.origin] -= 1
        if not self._per_origin[peer.origin]:
            del self._per_origin[peer.origin]

    def _objection(self, origin: str, is_loopback: bool) -> str | None:
        most = self.limits.connections_per_address
        if most is None and not is_loopback:
            most = CONNECTIONS_PER_ADDRESS
        if most and self._per_origin[origin] >= most:
            return "too many connections from this address"
        if len(self.peers) >= self.capacity and not self._make_room():
            return "too many connections"
        return None

    def _tune(self, connection: socket.socket) -> None:
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, SEND_BUFFER_BYTES)
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        if hasattr(socket, "TCP_USER_TIMEOUT"):  # Linux: for data stuck in the kernel's buffer
            limit_ms = round(1e3 * self.limits.backlog_s)
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, limit_ms)
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_KEEPIDLE, 60)


class _Port:
    """Twisted's IReadDescriptor."""

    def __init__(self, listener: Listener, listening: socket.socket, secure: bool) -> None:
        self.socket = listening
        self._listener, self._secure = listener, secure
        self._resting = False

    def doRead(self) -> None:
        for _ in range(ACCEPTS_PER_TURN):
            try:
                connection, address = self.socket.accept()
            except OSError as error:
                if error.errno in _EXHAUSTED:
                    self._rest(error)
                return
            self._resting = False
            self._listener.admit(connection, address[0], self._secure)

    def _rest(self, error: OSError) -> None:
        """The socket stays readable while nothing can be accepted; polling it would spin."""
        if not self._resting:
            log.warning("new connections must wait: %s; raise `ulimit -n`", error.strerror)
        self._resting = True
        self._listener.reactor.removeReader(self)
        self._listener.reactor.callLater(REST_S, self._wake)

    def _wake(self) -> None:
        if self.fileno() >= 0:
            self._listener.reactor.addReader(self)

    def connectionLost(self, reason: object) -> None:
        self.socket.close()

    def fileno(self) -> int:
        return self.socket.fileno()

    def logPrefix(self) -> str:
        return "caster"


def _listen(address: Address, *, dual_stack: bool) -> socket.socket:
    try:
        found = socket.getaddrinfo(address.host, address.port, type=socket.SOCK_STREAM)
        family, *_, place = min(found, key=lambda entry: entry[0])  # IPv4, if the name has both
        listening = socket.create_server(
            place,
            family=family,
            backlog=LISTEN_QUEUE,
            dualstack_ipv6=dual_stack and place[0] == "::",
        )
    except OSError as error:
        raise CannotListenError(address.host, address.port, error) from None  # type: ignore[no-untyped-call]
    listening.setblocking(False)
    return listening


def _identify(host: str) -> tuple[str, str, bool]:
    """The host, its origin, and whether it is loopback. One IPv6 subscriber holds a whole /64."""
    address = ip_address(host.partition("%")[0])
    if isinstance(address, IPv6Address):
        if address.ipv4_mapped is None:
            return host, str(ip_network((address, 64), strict=False)), address.is_loopback
        address = address.ipv4_mapped
        host = str(address)
    return host, host, address.is_loopback


def _raise_descriptor_limit() -> int:
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with suppress(ValueError, OSError):  # macOS refuses its own unlimited hard limit
        resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))
        soft = hard
    return soft if soft > 0 else 1 << 20
