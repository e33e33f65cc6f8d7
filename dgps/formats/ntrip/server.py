"""The caster's side of an exchange: requests as real devices send them, and the replies."""

import re
from base64 import b64decode
from dataclasses import dataclass, field
from http import HTTPStatus
from urllib.parse import unquote

from dgps.formats.ntrip.sourcetable import decode

SERVER = "NTRIP dgps/1"
RETRY_AFTER_S = 10

# A source that sends no empty line goes straight on with its first RTCM 3 frame.
_HEADER_END = re.compile(rb"\n\r?\n|\n(?=\xd3[\x00-\x03])")
_METHOD = re.compile(rb"[A-Za-z]{0,16}( |\Z)")
_HTTP_VERSION = re.compile(r"\s+HTTP/\d(\.\d)?\Z", re.IGNORECASE)
_ORIGIN = re.compile(r"\A[A-Za-z]+://[^/]*")
_SOURCE_ERRORS = {
    HTTPStatus.UNAUTHORIZED: "Bad Password",
    HTTPStatus.NOT_FOUND: "Mount Point Taken or Invalid",
    HTTPStatus.CONFLICT: "Mount Point Taken or Invalid",
}


class BadRequest(Exception):
    """The peer's fault. It carries none of the peer's words, which may hold a password."""

    def __init__(self, status: HTTPStatus) -> None:
        super().__init__(status.phrase)
        self.status = status


@dataclass(frozen=True, slots=True)
class Request:
    method: str = "GET"  # GET, POST or SOURCE
    mountpoint: str = field(default="", repr=False)  # empty asks for the sourcetable
    version: int = 1
    user: str = field(default="", repr=False)
    password: str = field(default="", repr=False)
    headers: dict[str, str] = field(default_factory=dict, repr=False)  # names in lower case
    body: bytes = b""  # what came behind the headers

    @property
    def agent(self) -> str:
        return self.headers.get("user-agent") or self.headers.get("source-agent", "")

    @property
    def chunked(self) -> bool:
        return "chunked" in self.headers.get("transfer-encoding", "").lower()


class RequestReader:
    __slots__ = ("_held", "_max_bytes")

    def __init__(self, max_bytes: int) -> None:
        self._held, self._max_bytes = b"", max_bytes

    def feed(self, data: bytes) -> Request | None:
        """The request, once its headers have ended. Raises BadRequest."""
        searched = max(len(self._held) - 2, 0)
        self._held += data if self._held else data.lstrip(b"\r\n")
        if not _METHOD.match(self._held):
            raise BadRequest(HTTPStatus.BAD_REQUEST)
        end = _HEADER_END.search(self._held, searched)
        if (end.end() if end else len(self._held)) > self._max_bytes:
            raise BadRequest(HTTPStatus.REQUEST_HEADER_FIELDS_TOO_LARGE)
        return _parse(self._held[: end.start()], self._held[end.end() :]) if end else None

    def unfinished(self) -> Request | None:
        """The request of a device that leaves out the empty line, if it looks whole otherwise."""
        if not self._held.endswith(b"\n"):
            return None
        request = _parse(self._held, b"")
        return request if request.agent or request.password else None


def _parse(head: bytes, body: bytes) -> Request:
    first, *lines = (decode(line.strip()) for line in head.split(b"\n"))
    fields = (line.partition(":") for line in lines)
    headers = {name.strip().lower(): value.strip() for name, _, value in fields}
    method, _, target = _HTTP_VERSION.sub("", first).partition(" ")
    method = method.upper()
    if method == "SOURCE":
        password, _, target = target.strip().rpartition(" ")
        return Request(method, _mountpoint(target), 1, "", password.strip(), headers, body)
    if method not in ("GET", "POST"):
        raise BadRequest(HTTPStatus.NOT_IMPLEMENTED)
    version = 2 if "ntrip/2" in headers.get("ntrip-version", "").lower() else 1
    login = _login(headers.get("authorization", ""))
    return Request(method, _mountpoint(target), version, *login, headers, body)


def _mountpoint(target: str) -> str:
    """The one spelling by which both the rights and the stream are then looked up."""
    path = _ORIGIN.sub("", target.strip()).partition("?")[0]
    return unquote(path).strip("/")


def _login(authorization: str) -> tuple[str, str]:
    scheme, _, encoded = authorization.partition(" ")
    try:
        text = decode(b64decode(encoded.strip() + "==")) if scheme.lower() == "basic" else ""
    except ValueError:
        text = ""
    user, _, password = text.partition(":")
    return user, password


def accept(request: Request) -> bytes:
    """The reply that opens a stream, either way. To an NTRIP 2 reader, chunks must follow."""
    if request.method == "POST":
        expects = request.headers.get("expect", "").lower() == "100-continue"
        return b"HTTP/1.1 100 Continue\r\n\r\n" * expects + _reply(request, "HTTP/1.1 200 OK")
    if request.version == 1:
        return b"ICY 200 OK\r\n"  # and no more: RTKLIB takes whatever follows for data
    return _reply(
        request,
        "HTTP/1.1 200 OK",
        "Content-Type: gnss/data",
        "Transfer-Encoding: chunked",
        "Cache-Control: no-store, no-cache, max-age=0",
    )


def table(request: Request, body: bytes) -> bytes:
    if request.version == 2:
        status, kind = "HTTP/1.1 200 OK", "gnss/sourcetable"
    elif request.agent.startswith("Mozilla/") and "NTRIP" not in request.agent.upper():
        status, kind = "HTTP/1.1 200 OK", "text/plain; charset=utf-8"  # a browser
    else:
        status, kind = "SOURCETABLE 200 OK", "text/plain"
    headers = f"Content-Type: {kind}", f"Content-Length: {len(body)}"
    return _reply(request, status, *headers, "X-Content-Type-Options: nosniff") + body


def refuse(request: Request, status: HTTPStatus) -> bytes:
    if request.method == "SOURCE":
        return f"ERROR - {_SOURCE_ERRORS.get(status, status.phrase)}\r\n".encode()
    headers = ["Content-Length: 0"]
    if status is HTTPStatus.UNAUTHORIZED:
        headers.append('WWW-Authenticate: Basic realm="NTRIP"')
    if status in (HTTPStatus.TOO_MANY_REQUESTS, HTTPStatus.SERVICE_UNAVAILABLE):
        headers.append(f"Retry-After: {RETRY_AFTER_S}")
    return _reply(request, f"HTTP/1.{request.version - 1} {status.value} {status.phrase}", *headers)


def _reply(request: Request, status: str, *headers: str) -> bytes:
    version = ["Ntrip-Version: Ntrip/2.0"] * (request.version == 2)
    lines = [status, *version, f"Server: {SERVER}", *headers, "Connection: close", "", ""]
    return "\r\n".join(lines).encode()
