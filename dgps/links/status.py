"""A service's read-only window: `/status.json`, `/metrics` and the files of its page."""

import json
import logging
import math
import mimetypes
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from http import HTTPStatus
from pathlib import Path
from typing import Any

from prometheus_client import Metric as Family
from prometheus_client import generate_latest
from twisted.internet.protocol import ServerFactory
from twisted.web import http

from dgps.errors import ConfigError
from dgps.links.address import LOOPBACK, Address
from dgps.links.service import listen_tcp
from dgps.settings import option

STATUS_VERSION = 1
MAX_CONNECTIONS = 32
MAX_REQUEST_BYTES = 16 << 10
CONNECTION_S = 10.0

_HEADERS = {
    "Cache-Control": "no-store",
    "Connection": "close",
    "Content-Security-Policy": (
        "default-src 'self'; img-src 'self' data:; base-uri 'none'; frame-ancestors 'none'"
    ),
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}
_TEXT = "text/plain; charset=utf-8"

log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class StatusSettings:
    status: Address | None = option(
        None, metavar="HOST:PORT", help="where to serve status and metrics (default: loopback)"
    )


@dataclass(frozen=True, slots=True)
class Metric:
    """One sample. A name that ends in `_total` is a counter; any other is a gauge."""

    name: str
    help: str
    value: float | None  # None while unknown
    labels: Mapping[str, str] = field(default_factory=dict)


class StatusServer:
    """Listens from the moment it is made, and logs its URL.

    With no `address` it takes `default_port` on loopback, or any free port if that is in use.
    `page` lists files, and folders of files, to serve by their names; `index.html` is also `/`.
    A page's scripts and style sheets must be such files: the browser is told to run no inline
    ones. `status` may return numpy values; NaN becomes null.
    """

    def __init__(
        self,
        address: Address | None,
        default_port: int,
        status: Callable[[], Mapping[str, Any]],
        metrics: Callable[[], Iterable[Metric]],
        page: Iterable[Path] = (),
    ) -> None:
        self._status, self._metrics = status, metrics
        self._files = _read_page(page)
        site = _Site(self._answer)
        try:
            self._port = listen_tcp(address or Address(LOOPBACK, default_port), site)
        except ConfigError:
            if address:
                raise
            self._port = listen_tcp(Address(LOOPBACK, 0), site)
        bound = self._port.getHost()
        self.url = f"http://{Address(bound.host, bound.port)}/"
        log.info("status at %s", self.url)

    def stop(self) -> None:
        self._port.stopListening()

    def _answer(self, path: str) -> tuple[str, bytes] | None:
        if path in self._files:
            return self._files[path]
        if path in ("/", "/status.json"):
            status = _plain({"version": STATUS_VERSION, **self._status()})
            # Spelt so that no viewer, however it guesses the type, finds markup in it.
            text = json.dumps(status).replace("<", "\\u003c").replace(">", "\\u003e")
            return "application/json", text.encode() + b"\n"
        if path == "/metrics":
            return "text/plain; version=0.0.4; charset=utf-8", generate_latest(self)
        return None

    def collect(self) -> Iterable[Family]:
        """The metrics as prometheus_client wants them."""
        families: dict[str, Family] = {}
        for metric in self._metrics():
            stem = metric.name.removesuffix("_total")
            if metric.name not in families:
                kind = "gauge" if stem == metric.name else "counter"
                families[metric.name] = Family(stem, metric.help, kind)
            value = math.nan if metric.value is None else float(metric.value)
            families[metric.name].add_sample(metric.name, dict(metric.labels), value)
        return families.values()


def _read_page(paths: Iterable[Path]) -> dict[str, tuple[str, bytes]]:
    """Read once, so that no request can name a path on the disk."""
    files = {}
    for path in paths:
        for file in filter(Path.is_file, path.iterdir()) if path.is_dir() else [path]:
            kind = mimetypes.guess_type(file.name)[0] or "application/octet-stream"
            kind += "; charset=utf-8" * kind.startswith("text/")
            files[f"/{file.name}"] = kind, file.read_bytes()
    if "/index.html" in files:
        files["/"] = files["/index.html"]
    return files


def _plain(value: Any) -> Any:
    if isinstance(value, float):  # first, for a page has thousands
        return float(value) if math.isfinite(value) else None
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    return _plain(value.tolist()) if hasattr(value, "tolist") else value


class _Request(http.Request):
    channel: Any

    def gotLength(self, length: int | None) -> None:
        super().gotLength(0)  # type: ignore[no-untyped-call]  # never a temporary file

    def process(self) -> None:
        status, answer = HTTPStatus.METHOD_NOT_ALLOWED, None
        if self.method in (b"GET", b"HEAD"):
            answer = self.channel.factory.answer(self.path.decode("latin-1"))
            status = HTTPStatus.OK if answer else HTTPStatus.NOT_FOUND
        kind, body = answer or (_TEXT, f"{status.phrase}\n".encode())
        self.setResponseCode(status.value)
        own = {"Allow": "GET, HEAD", "Content-Type": kind, "Content-Length": str(len(body))}
        for name, value in (_HEADERS | own).items():
            self.responseHeaders.setRawHeaders(name, [value])
        self.channel.persistent = False
        self.write(body)  # type: ignore[no-untyped-call]
        self.finish()  # type: ignore[no-untyped-call]


class _Channel(http.HTTPChannel):
    """One request, of bounded size, in bounded time."""

    requestFactory = _Request
    factory: Any
    transport: Any
    _received_bytes = 0

    def connectionMade(self) -> None:
        super().connectionMade()  # type: ignore[no-untyped-call]
        self.factory.open_count += 1
        self._deadline = self.callLater(CONNECTION_S, self.transport.abortConnection)  # type: ignore[no-untyped-call]

    def dataReceived(self, data: bytes) -> None:
        self._received_bytes += len(data)
        if self._received_bytes > MAX_REQUEST_BYTES:
            self.transport.abortConnection()
        else:
            super().dataReceived(data)  # type: ignore[no-untyped-call]

    def connectionLost(self, reason: Any = None) -> None:
        self.factory.open_count -= 1
        if self._deadline.active():
            self._deadline.cancel()
        super().connectionLost(reason)  # type: ignore[no-untyped-call]


class _Site(ServerFactory):
    protocol = _Channel

    def __init__(self, answer: Callable[[str], tuple[str, bytes] | None]) -> None:
        self.answer, self.open_count = answer, 0

    def buildProtocol(self, addr: Any) -> Any:
        return super().buildProtocol(addr) if self.open_count < MAX_CONNECTIONS else None

    def log(self, request: http.Request) -> None:
        """A page polls every second; that is not worth a line."""
