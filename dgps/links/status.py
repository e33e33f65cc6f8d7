"""A service's window: `/status.json`, `/metrics`, the files of its page, and any buttons on it."""

import json
import logging
import math
import mimetypes
import socket
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from http import HTTPStatus
from ipaddress import ip_address
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import numpy as np
from prometheus_client import Metric as Family
from prometheus_client import generate_latest
from twisted.internet.protocol import ServerFactory
from twisted.web import http

from dgps.errors import ConfigError, DgpsError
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
_JSON = "application/json"

Action = Callable[[Mapping[str, Any]], Mapping[str, Any]]
_Answer = tuple[HTTPStatus, str, bytes]  # with the body's type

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

    `actions` are the only paths that take a POST: a JSON object in, and one out. A DgpsError
    from one is answered as `{"error": …}`. No page but the service's own can call them.
    """

    def __init__(
        self,
        address: Address | None,
        default_port: int,
        status: Callable[[], Mapping[str, Any]],
        metrics: Callable[[], Iterable[Metric]],
        page: Iterable[Path] = (),
        actions: Mapping[str, Action] | None = None,
    ) -> None:
        self._status, self._metrics = status, metrics
        self._files = _read_page(page)
        self._actions = actions or {}
        machine = socket.gethostname().lower()
        self._names = {"localhost", machine, f"{machine.partition('.')[0]}.local"}
        self._names |= {address.host.lower()} if address else set()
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

    def _answer(self, request: Any) -> _Answer:
        path = request.path.decode("latin-1")
        if request.method == b"POST" and path in self._actions:
            return self._act(self._actions[path], request)
        if request.method not in (b"GET", b"HEAD"):
            return _plain_answer(HTTPStatus.METHOD_NOT_ALLOWED)
        if path in self._files:
            return HTTPStatus.OK, *self._files[path]
        if path in ("/", "/status.json"):
            return _json_answer(HTTPStatus.OK, {"version": STATUS_VERSION, **self._status()})
        if path == "/metrics":
            return HTTPStatus.OK, "text/plain; version=0.0.4; charset=utf-8", generate_latest(self)
        return _plain_answer(HTTPStatus.NOT_FOUND)

    def _act(self, action: Action, request: Any) -> _Answer:
        if refusal := self._refusal(lambda name: request.getHeader(name.encode()) or b""):
            return _json_answer(HTTPStatus.FORBIDDEN, {"error": refusal})
        try:
            asked = json.loads(request.content.read())
        except (ValueError, RecursionError):
            asked = None
        if not isinstance(asked, dict):
            return _json_answer(HTTPStatus.BAD_REQUEST, {"error": "expected a JSON object"})
        try:
            return _json_answer(HTTPStatus.OK, action(asked))
        except DgpsError as error:
            return _json_answer(HTTPStatus.BAD_REQUEST, {"error": str(error)})

    def _refusal(self, header: Callable[[str], bytes]) -> str:
        """Why a request may come from another site's page; empty if it cannot."""
        # A browser sends JSON elsewhere only after asking leave (CORS), which is never given.
        if header("Content-Type").partition(b";")[0].strip().lower() != _JSON.encode():
            return f"the request must be of type {_JSON}"
        host, origin = header("Host"), header("Origin")
        if origin and origin.partition(b"://")[2] != host:
            return "the request comes from another site's page"
        # Another site can point its own name at this machine, and then passes for the origin.
        if not self._is_ours(host.decode("latin-1")):
            return "that name may be another site's; use the machine's IP address or its own name"
        return ""

    def _is_ours(self, host_and_port: str) -> bool:
        try:
            name = urlsplit(f"//{host_and_port}").hostname or ""
            return name in self._names or bool(ip_address(name))
        except ValueError:
            return False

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


def _plain_answer(status: HTTPStatus) -> _Answer:
    return status, _TEXT, f"{status.phrase}\n".encode()


def _json_answer(status: HTTPStatus, value: Mapping[str, Any]) -> _Answer:
    # Spelt so that no viewer, however it guesses the type, finds markup in it.
    text = json.dumps(_plain(value)).replace("<", "\\u003c").replace(">", "\\u003e")
    return status, _JSON, text.encode() + b"\n"


def _plain(value: Any) -> Any:
    if isinstance(value, float):  # first, for a page has thousands
        return float(value) if math.isfinite(value) else None
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray) and value.dtype.kind in "fi" and np.isfinite(value).all():
        return value.tolist()
    return _plain(value.tolist()) if hasattr(value, "tolist") else value


class _Request(http.Request):
    channel: Any

    def gotLength(self, length: int | None) -> None:
        super().gotLength(0)  # type: ignore[no-untyped-call]  # never a temporary file

    def process(self) -> None:
        status, kind, body = self.channel.factory.answer(self)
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

    def __init__(self, answer: Callable[[http.Request], _Answer]) -> None:
        self.answer, self.open_count = answer, 0

    def buildProtocol(self, addr: Any) -> Any:
        return super().buildProtocol(addr) if self.open_count < MAX_CONNECTIONS else None

    def log(self, request: http.Request) -> None:
        """A page polls every second; that is not worth a line."""
