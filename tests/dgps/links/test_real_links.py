"""Links over real sockets and pseudo-terminals."""

import datetime
import ipaddress
import os
import pty
import select
import ssl
import tty
from pathlib import Path

import pytest
import serial
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from pyubx2 import GET, SET, UBXMessage

from dgps.errors import DgpsError
from dgps.formats.ntrip.chunked import ChunkDecoder
from dgps.links.address import Link
from dgps.links.listen import listen
from tests.link_support import WAIT_S, read_until, server, service, wait_until
from tests.support import free_port

DATA = b"\xd3\x00\x00\x47\xea\x4b"


def first_bytes(link):
    heard = []
    listen(Link.parse(link), WAIT_S, lambda data: heard.append(data) or True)
    return heard[0]


def caster(peer):
    read_until(peer, b"\r\n\r\n")
    peer.sendall(b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n6\r\n%b\r\n" % DATA)
    read_until(peer)


def tls(handle, path, name):
    """`handle` behind a self-signed certificate, which is written to `path`."""
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.datetime.now(datetime.UTC)
    subject, day = x509.Name.from_rfc4514_string("CN=test"), datetime.timedelta(1)
    certificate = (
        x509.CertificateBuilder(subject, subject, key.public_key(), 1, now - day, now + day)
        .add_extension(x509.SubjectAlternativeName([name]), critical=False)
        .sign(key, hashes.SHA256())
    )
    pem, plain = serialization.Encoding.PEM, serialization.NoEncryption()
    private = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, plain)
    path.write_bytes(certificate.public_bytes(pem) + private)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(path)

    def secured(peer):
        with context.wrap_socket(peer, server_side=True) as inner:
            handle(inner)

    return secured


def test_a_virtual_station_streams_after_the_first_gga():
    def virtual_station(peer):
        read_until(peer, b"\r\n\r\n")
        peer.sendall(b"ICY 200 OK\r\n")
        read_until(peer, b"$GPGGA")
        peer.sendall(DATA * 50_000)
        read_until(peer)

    heard = bytearray()
    with server(virtual_station) as port:
        listen(
            Link.parse(f"ntrip://127.0.0.1:{port}/VRS"),
            WAIT_S,
            lambda data: heard.extend(data) or len(heard) == len(DATA) * 50_000,
            gga=lambda: b"$GPGGA,*7A\r\n",
        )
    assert heard == DATA * 50_000


def test_ntrip_by_name_and_by_ipv6():
    with server(caster) as port:
        assert first_bytes(f"ntrip://localhost:{port}/M") == DATA
    interfaces = Path("/proc/net/if_inet6")
    if not interfaces.exists() or "lo" not in interfaces.read_text().split():
        pytest.skip("this machine has no IPv6 loopback")
    with server(caster, "::1") as port:
        assert first_bytes(f"ntrip://[::1]:{port}/M") == DATA


def test_tls_checks_the_authority_and_the_name(tmp_path):
    ca = tmp_path / "ca.pem"
    with server(tls(caster, ca, x509.DNSName("localhost"))) as port:
        assert first_bytes(f"ntrips://localhost:{port}/M?ca={ca}") == DATA
        with pytest.raises(DgpsError, match="not trusted"):
            first_bytes(f"ntrips://localhost:{port}/M")
        with pytest.raises(DgpsError, match=r"not for 127\.0\.0\.1"):
            first_bytes(f"ntrips://127.0.0.1:{port}/M?ca={ca}")
    with (
        server(lambda peer: (peer.sendall(b"HTTP/1.1 400 Bad\r\n"), read_until(peer))) as port,
        pytest.raises(DgpsError, match="handshake failed"),
    ):
        first_bytes(f"ntrips://localhost:{port}/M")


def test_a_chunked_upload_over_tls(tmp_path):
    ca, got = tmp_path / "ca.pem", []

    def take(peer):
        request, chunks, data = read_until(peer, b"\r\n\r\n"), ChunkDecoder(), b""
        peer.sendall(b"HTTP/1.1 200 OK\r\n\r\n")
        while len(data) < 60 and (more := peer.recv(999)):
            data += chunks.feed(more)
        got.append((request[:8], data[:60]))

    with server(tls(take, ca, x509.IPAddress(ipaddress.ip_address("127.0.0.1")))) as port:
        body = f"""
def start():
    link = Connection(Link.parse('ntrips://u:p@127.0.0.1:{port}/M?ca={ca}'), upload=True).start()
    every(0.01, lambda: link.send({DATA!r}))
"""
        with service(body, tmp_path / "log"):
            assert wait_until(lambda: got)[0] == (b"POST /M ", DATA * 10)


def test_listen_names_what_stops_it(tmp_path):
    (tmp_path / "file").touch()
    for link, words in (
        (f"tcp://127.0.0.1:{free_port()}", "connection refused"),
        (f"serial://{tmp_path}/none", "no such device"),
        (f"serial://{tmp_path}/file", "not a serial port"),
    ):
        with pytest.raises(DgpsError, match=words):
            first_bytes(link)
    with server(read_until) as port:
        assert listen(Link.parse(f"tcp://127.0.0.1:{port}"), 0.1, print) == 0
    with server(lambda peer: peer.sendall(DATA)) as port, pytest.raises(ZeroDivisionError):
        listen(Link.parse(f"tcp://127.0.0.1:{port}"), WAIT_S, lambda data: 1 / 0)


class Socket:
    """A USB socket: the device behind `path` comes and goes."""

    def __init__(self, path):
        self.path, self.master = path, None

    def plug(self):
        self.master, self.slave = pty.openpty()
        tty.setraw(self.slave)
        self.path.symlink_to(os.ttyname(self.slave))

    def unplug(self):
        self.path.unlink()
        os.close(self.master)
        os.close(self.slave)

    def read(self):
        return os.read(self.master, 9999) if select.select([self.master], [], [], 0)[0] else b""


@pytest.fixture
def usb(tmp_path):
    socket = Socket(tmp_path / "ttyACM0")
    yield socket
    socket.unplug()


def test_a_receiver_is_held_alone_and_reopened_after_unplugging(tmp_path, usb):
    log = tmp_path / "log"
    link = f"Link.parse('serial://{usb.path}')"
    body = f"def start(): Connection({link}, lambda data: say('%s', data)).start()"
    with service(body, log):
        wait_until(lambda: "no such device" in log.read_text())
        usb.plug()
        wait_until(lambda: os.write(usb.master, b"1") and "1'" in log.read_text())
        with pytest.raises(serial.SerialException, match="lock"):
            serial.Serial(str(usb.path), exclusive=True)
        with pytest.raises(DgpsError, match="in use by another program"):
            first_bytes(f"serial://{usb.path}")
        usb.unplug()
        usb.plug()
        wait_until(lambda: os.write(usb.master, b"2") and "2'" in log.read_text())
    assert "unplugged" in log.read_text()


def test_a_radio_that_is_too_slow_gets_a_warning(tmp_path, usb):
    usb.plug()
    log, heard = tmp_path / "log", []
    body = f"""
import dgps.links.connection
dgps.links.connection.BAUD_WINDOW_S = 0.3
def start():
    radio = Connection(Link.parse('serial://{usb.path}?baud=300'), upload=True).start()
    every(0.01, lambda: radio.send({DATA!r} * 10))
"""
    with service(body, log):
        wait_until(lambda: heard.append(usb.read()) or "exceed the baud rate" in log.read_text())
        wait_until(lambda: heard.append(usb.read()) or b"".join(heard).startswith(DATA * 10))


def test_a_ublox_is_set_up_whenever_its_port_opens(tmp_path, usb):
    log, heard = tmp_path / "log", bytearray()
    ack = UBXMessage("ACK", "ACK-ACK", GET, clsID=6, msgID=1).serialize()
    usb.plug()
    with service(
        f"def start(): Connection(Link.parse('serial://{usb.path}?setup=ublox')).start()", log
    ):
        for count in (1, 2):
            for message in (0x15, 0x13):
                command = UBXMessage("CFG", "CFG-MSG", SET, payload=bytes([2, message, 1]))
                wait_until(lambda c=command: heard.extend(usb.read()) or c.serialize() in heard)
                os.write(usb.master, ack)
            wait_until(lambda count=count: log.read_text().count("raw output on") == count)
            usb.unplug()
            usb.plug()
            heard.clear()
