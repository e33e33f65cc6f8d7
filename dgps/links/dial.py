"""Opening a link once, and saying in plain words why that failed."""

import re
from pathlib import Path
from typing import Any

from twisted.internet import defer, endpoints, error
from twisted.internet.protocol import Factory

from dgps.errors import ConfigError, DgpsError
from dgps.links.address import Link
from dgps.links.outbox import tune_socket
from dgps.links.serial_port import SerialPort
from dgps.links.udp_port import open_udp

_CERTIFICATE = re.compile(rb"-----BEGIN CERTIFICATE-----.+?-----END CERTIFICATE-----", re.DOTALL)
_CAUSES = (
    (error.ConnectionRefusedError, "connection refused; nothing listens there"),
    (error.DNSLookupError, "the host name does not resolve; check its spelling, and the network"),
    (error.NoRouteError, "no route to the host"),
    (error.ConnectionDone, "the other end closed the connection"),
    (error.ConnectionLost, "the connection broke"),
)


class Dialler:
    """Connects protocols to one link. A host name is resolved anew each time."""

    def __init__(self, link: Link, reactor: Any) -> None:
        self._link, self._reactor = link, reactor
        self._tls = _tls_options(link) if link.scheme == "ntrips" else None

    def __call__(self, protocol: Any) -> "defer.Deferred[Any]":
        if self._link.is_serial:
            return defer.execute(SerialPort, self._link, protocol, self._reactor)
        if self._link.scheme == "udp":
            return open_udp(self._link.address, protocol, self._reactor, sends=protocol.is_upload)
        factory: Any = Factory.forProtocol(lambda: protocol)
        if self._tls:
            from twisted.protocols.tls import TLSMemoryBIOFactory

            factory = TLSMemoryBIOFactory(self._tls, True, factory, self._reactor)
        address = self._link.address
        endpoint = endpoints.HostnameEndpoint(self._reactor, address.host, address.port)
        return endpoint.connect(factory).addCallback(lambda _: tune_socket(protocol.transport))


def explain(link: Link, fault: BaseException | None) -> str:
    if isinstance(fault, DgpsError):
        return str(fault)
    if link.is_serial:
        return "the device is gone; was it unplugged?"
    for kind, text in _CAUSES:
        if isinstance(fault, kind):
            return text
    if type(fault).__name__ in ("VerificationError", "CertificateError"):
        return f"the TLS certificate is not for {link.address.host}"
    if "certificate verify failed" in str(fault):
        return "the TLS certificate is expired or not trusted; for your own authority add ?ca=FILE"
    if type(fault).__module__.startswith("OpenSSL"):
        return "the TLS handshake failed; a caster without TLS needs an ntrip:// link"
    return str(fault).rstrip(".")


def _tls_options(link: Link) -> Any:
    from twisted.internet import ssl

    return ssl.optionsForClientTLS(
        link.address.host, _authorities(link.ca_file) if link.ca_file else None
    )


def _authorities(path: Path) -> Any:
    from OpenSSL import crypto
    from twisted.internet import ssl

    try:
        found = [ssl.Certificate.loadPEM(pem) for pem in _CERTIFICATE.findall(path.read_bytes())]
    except (OSError, crypto.Error):
        found = []
    if not found:
        raise ConfigError(f"{path}: expected a readable file of PEM certificates")
    return ssl.trustRootFromCertificates(found)  # type: ignore[no-untyped-call]
