"""The client's side of one NTRIP exchange, to read a mountpoint or to upload to one.

NTRIP gives an uploader no sign of life, so ours asks for one with the header `Dgps-Heartbeat: 1`.
A caster that knows it sends HEARTBEAT after its reply and then every second; others ignore it.
"""

import re
from base64 import b64encode
from difflib import get_close_matches
from enum import Enum, auto
from urllib.parse import quote

from dgps.errors import DgpsError
from dgps.formats.ntrip.chunked import ChunkDecoder, chunk
from dgps.formats.ntrip.sourcetable import Stream, decode, parse_table

AGENT = "NTRIP dgps/1"
HEARTBEAT_HEADER = "Dgps-Heartbeat"
HEARTBEAT = b"ALIVE\r\n"
MAX_HEADER_BYTES = 16 << 10
MAX_TABLE_BYTES = 256 << 10  # read only to suggest a name
MAX_WHOLE_TABLE_BYTES = 16 << 20

_TABLE_END = b"ENDSOURCETABLE"
_STATUS = re.compile(rb"\s*(?:SOURCETABLE|HTTP/1\.\d) +(\d{3})")
_HEADER_END = re.compile(rb"\n\r?\n")
_HEADER_LINE = re.compile(rb"[A-Za-z][A-Za-z0-9-]{1,40}: [ -~]{0,200}\r?\n")
_HEADER_START = re.compile(rb"([A-Za-z][A-Za-z0-9-]{0,40}(:( [ -~]{0,200})?)?)?\r?")


class Cause(Enum):
    PASSWORD = auto()
    MOUNTPOINT = auto()  # unknown, or without a source just now
    VERSION = auto()  # the request was not understood
    OTHER = auto()


class Refusal(DgpsError):
    def __init__(self, cause: Cause, text: str) -> None:
        super().__init__(text)
        self.cause = cause


class Exchange:
    """Send `request()`, `feed` what comes back, and once `accepted`, send what `wrap` gives."""

    def __init__(self, mountpoint: str, version: int, *, upload: bool = False) -> None:
        self.accepted = False
        self._mountpoint, self._version, self._upload = mountpoint, version, upload
        self._held = b""
        self._in_table = False
        self._after_icy = False
        self._chunks: ChunkDecoder | None = None

    @property
    def finished(self) -> bool:
        """The caster has ended its stream."""
        return self._chunks is not None and self._chunks.finished

    def request(self, host: str, user: str, password: str, gga: bytes | None = None) -> bytes:
        path = "/" + quote(self._mountpoint, safe="/!$&'()*+,;=:@")
        if self._upload and self._version == 1:
            lines = [f"SOURCE {password or user} {path}", f"Source-Agent: {AGENT}"]
        else:
            method = "POST" if self._upload else "GET"
            lines = [f"{method} {path} HTTP/1.{self._version - 1}", f"Host: {host}"]
            lines.append(f"User-Agent: {AGENT}")
            if user or password:
                login = f"{user}:{password}".encode(errors="surrogateescape")
                lines.append(f"Authorization: Basic {b64encode(login).decode()}")
        if self._version == 2:
            lines += ["Ntrip-Version: Ntrip/2.0", "Connection: close"]
            if self._upload:
                lines += ["Content-Type: gnss/data", "Transfer-Encoding: chunked"]
            elif gga:
                lines.append(f"Ntrip-GGA: {gga.decode().strip()}")
        if self._upload:
            lines.append(f"{HEARTBEAT_HEADER}: 1")
        return "\r\n".join([*lines, "", ""]).encode(errors="surrogateescape")

    def wrap(self, data: bytes) -> bytes:
        return chunk(data) if self._upload and self._version == 2 else data

    def feed(self, data: bytes) -> bytes:
        """The stream's bytes within `data`. Raises Refusal, or FormatError for broken chunks."""
        if not self.accepted:
            self._held += data
            data = b"" if self._in_table else self._read_reply()
        if self._in_table and (_TABLE_END in self._held[-64:] or self._table_is_long()):
            raise self._no_mountpoint()
        if self._after_icy:
            data = self._skip_icy_headers(data)
        return self._chunks.feed(data) if self._chunks else data

    def closed(self) -> Refusal | None:
        """The refusal that a reply cut short by the close amounts to, if any."""
        if self._in_table:
            return self._no_mountpoint()
        if not self.accepted and self._held:
            try:
                self.feed(b"\r\n\r\n")
            except Refusal as refusal:
                return refusal
        return None

    def _table_is_long(self) -> bool:
        return len(self._held) > MAX_TABLE_BYTES

    def _read_reply(self) -> bytes:
        line, ended, rest = self._held.lstrip(b"\r\n").partition(b"\n")
        if not ended and len(self._held) <= MAX_HEADER_BYTES:
            return b""
        status = decode(line[:80]).strip()
        if status.upper() in ("ICY 200 OK", "OK"):  # no empty line need follow
            self.accepted, self._after_icy, self._held = True, not self._upload, b""
            return rest
        if status.startswith("SOURCETABLE"):
            self._in_table = True
            return b""
        if not re.match(r"HTTP/1\.\d +200\b", status):
            raise self._refusal(status)
        end = _HEADER_END.search(self._held, 1)
        if end is None:
            if len(self._held) > MAX_HEADER_BYTES:
                raise Refusal(Cause.OTHER, "the reply's headers do not end; is this a caster?")
            return b""
        return self._read_headers(self._held[: end.start()].lower(), self._held[end.end() :])

    def _read_headers(self, headers: bytes, body: bytes) -> bytes:
        if re.search(rb"\ncontent-type: *text/html", headers):
            raise Refusal(Cause.MOUNTPOINT, "the reply is a web page, not a stream; check the link")
        if (
            re.search(rb"\ncontent-type: *text/plain", headers)
            and not self._upload
            and len(body) < 4
        ):
            return b""  # only the body tells a table from a mislabelled stream
        if re.search(rb"\ncontent-type: *gnss/sourcetable", headers) or body.startswith(
            (b"STR;", b"CAS;", b"NET;", b"ENDS")
        ):
            self._in_table = True
            return b""
        if re.search(rb"\ntransfer-encoding: *chunked", headers) and not self._upload:
            self._chunks = ChunkDecoder()
        self.accepted, self._held = True, b""
        return body

    def _skip_icy_headers(self, data: bytes) -> bytes:
        """After ICY may come headers, an empty line, both or neither. RTCM 2 has no colon."""
        data, self._held = self._held + data, b""
        while header := _HEADER_LINE.match(data):
            data = data[header.end() :]
        if _HEADER_START.fullmatch(data):
            self._held = data
            return b""
        self._after_icy = False
        return data.removeprefix(b"\r\n")

    def _refusal(self, status: str) -> Refusal:
        """The caster's own words are not repeated: some quote the request, password and all."""
        match = re.match(r"(?:HTTP/1\.\d|ICY) +(\d{3})", status)
        code, words = int(match[1]) if match else 0, status.lower()
        name = self._mountpoint
        if not code and words.startswith("error") and self._upload and self._version == 2:
            return Refusal(Cause.VERSION, "the caster takes no NTRIP 2 upload (check the password)")
        if code in (401, 403) or (not code and "password" in words):
            text = "the caster refused the user name or password"
            return Refusal(Cause.PASSWORD, f"{text} ({code or 'Bad Password'}); check credentials")
        if code == 404:
            return self._no_mountpoint()
        if code == 409:
            return Refusal(Cause.OTHER, f"the mountpoint {name} already has a source (409)")
        if not code and "mount" in words:
            return Refusal(Cause.MOUNTPOINT, f"the mountpoint {name} is unknown or already taken")
        if code in (429, 503):
            return Refusal(Cause.OTHER, f"the caster is at one of its limits ({code})")
        if code:
            cause = Cause.VERSION if code in (400, 405, 501, 505) else Cause.OTHER
            return Refusal(cause, f"the caster refused the request with status {code}")
        return Refusal(Cause.VERSION, "the reply is not NTRIP; a bare stream needs a tcp:// link")

    def _no_mountpoint(self) -> Refusal:
        text = f"the mountpoint {self._mountpoint} is unknown to the caster"
        if not self._upload:
            text += ", or its base is offline"
        names = {stream.mountpoint.lower(): stream.mountpoint for stream in parse_table(self._held)}
        close = get_close_matches(self._mountpoint.lower(), names, 1)
        if close and names[close[0]] != self._mountpoint:
            text += f"; it lists {names[close[0]]}"
        return Refusal(Cause.MOUNTPOINT, text)


class TableExchange:
    """Send `request()`, `feed` what comes until `finished` or the close, and read `streams()`."""

    def __init__(self) -> None:
        self.finished = False
        self._reply = bytearray()

    @property
    def answered(self) -> bool:
        return bool(self._reply)

    def request(self, host: str, user: str, password: str) -> bytes:
        return Exchange("", 2).request(host, user, password)

    def feed(self, data: bytes) -> None:
        self._reply += data
        ended = _TABLE_END in self._reply[-len(data) - len(_TABLE_END) :]
        foreign = len(self._reply) > 64 and not _STATUS.match(self._reply)
        self.finished = ended or foreign or len(self._reply) > MAX_WHOLE_TABLE_BYTES

    def streams(self) -> list[Stream]:
        reply = bytes(self._reply)
        status = _STATUS.match(reply)
        if status is None:
            raise DgpsError("the reply is not NTRIP; a bare stream needs a tcp:// link")
        if status[1] in (b"401", b"403"):
            raise DgpsError("the caster shows its sourcetable only to a user; check the login")
        if status[1] != b"200":
            raise DgpsError(f"the caster refused the request with status {int(status[1])}")
        if len(reply) > MAX_WHOLE_TABLE_BYTES:
            raise DgpsError(
                f"the sourcetable is over the limit of {MAX_WHOLE_TABLE_BYTES >> 20} MB"
            )
        end = _HEADER_END.search(reply, 1)
        if end and re.search(rb"\ntransfer-encoding: *chunked", reply[: end.start()].lower()):
            reply = ChunkDecoder().feed(reply[end.end() :])
        streams = parse_table(reply)
        if _TABLE_END not in reply:
            raise DgpsError(
                f"the sourcetable breaks off after {len(streams)} streams; try again"
                if streams
                else "the reply is not a sourcetable; is this a caster's port?"
            )
        return streams
