"""From a new connection to a client, a source, a sourcetable or a refusal."""

import time
from collections import Counter
from http import HTTPStatus
from typing import TYPE_CHECKING

from base_station.caster.access_log import AccessLog
from base_station.caster.client import Client
from base_station.caster.contents import RTCM3
from base_station.caster.directory import Directory
from base_station.caster.feeds import DEAD_AFTER_S, Upload
from base_station.caster.logins import Logins
from base_station.caster.mountpoint import Mountpoint, Outlet
from base_station.caster.peer import Peer
from base_station.caster.settings import Limits
from base_station.caster.users import User
from dgps.formats.ntrip import server
from dgps.formats.ntrip.server import BadRequest, Request, RequestReader

if TYPE_CHECKING:
    from base_station.caster.cluster import Cluster

# A request that came at once, but without its empty line, is taken as it stands after a pause.
AT_ONCE_S, PAUSE_S = 0.5, 2.0
EVICT_AFTER_S = 1.0
MAX_AGENT_CHARACTERS = 100

_REASONS = {
    HTTPStatus.BAD_REQUEST: "bad request",
    HTTPStatus.UNAUTHORIZED: "bad login",
    HTTPStatus.FORBIDDEN: "no right to this mountpoint",
    HTTPStatus.NOT_FOUND: "no such stream",
    HTTPStatus.REQUEST_TIMEOUT: "headers too slow",
    HTTPStatus.CONFLICT: "mountpoint in use",
    HTTPStatus.TOO_MANY_REQUESTS: "too many failed logins",
    HTTPStatus.REQUEST_HEADER_FIELDS_TOO_LARGE: "headers too large",
    HTTPStatus.NOT_IMPLEMENTED: "unknown method",
    HTTPStatus.SERVICE_UNAVAILABLE: "too many logins waiting",
}


class _PendingRequest:
    """A connection whose headers are still coming."""

    __slots__ = ("arrived_s", "heard_s", "peer", "reader", "requests")

    def __init__(self, requests: "RequestHandler", peer: Peer) -> None:
        self.requests, self.peer = requests, peer
        self.reader = RequestReader(requests.limits.header_bytes)
        self.arrived_s = self.heard_s = time.monotonic()

    def received(self, data: bytes | None) -> None:
        """None means that no more is expected."""
        self.heard_s = time.monotonic()
        try:
            request = self.reader.unfinished() if data is None else self.reader.feed(data)
        except BadRequest as fault:
            self.requests.refuse(self.peer, Request(), fault.status)
            return
        if request:
            self.requests.serve(self.peer, request)

    def closed(self, reason: str) -> None:
        self.requests.pending.pop(self.peer, None)


class RequestHandler:
    def __init__(
        self, directory: Directory, logins: Logins, log: AccessLog, limits: Limits
    ) -> None:
        self.limits = limits
        self.users: dict[str, User] = {}
        self.cluster: Cluster | None = None
        self.pending: dict[Peer, _PendingRequest] = {}  # the oldest first
        self.clients: dict[Client, None] = {}  # likewise
        self._directory, self._logins, self._log = directory, logins, log
        self._per_user: Counter[str] = Counter()

    def accept(self, peer: Peer) -> None:
        peer.handler = self.pending[peer] = _PendingRequest(self, peer)

    def make_room(self) -> bool:
        """At capacity, drop the connection that has taken longest over its headers."""
        oldest = next(iter(self.pending.values()), None)
        if oldest is None or time.monotonic() - oldest.arrived_s < EVICT_AFTER_S:
            return False
        self.refuse(oldest.peer, Request(), HTTPStatus.REQUEST_TIMEOUT)
        oldest.peer.abort("evicted")
        return True

    def tend(self) -> None:
        now_s = time.monotonic()
        for each in list(self.pending.values()):
            if now_s - each.arrived_s > self.limits.header_s:
                self.refuse(each.peer, Request(), HTTPStatus.REQUEST_TIMEOUT)
            elif each.heard_s - each.arrived_s < AT_ONCE_S and (now_s - each.heard_s > PAUSE_S):
                each.received(None)

    def set_users(self, users: dict[str, User]) -> None:
        """Logins last while their password does, and the oldest within a lowered limit."""
        self.users = users
        self._per_user = Counter()
        for client in self.clients:
            if _same_password(client.user, users.get(client.name)) and self._count_login(
                client.name
            ):
                client.user = users[client.name]
            else:
                client.name, client.user = "", None

    def serve(self, peer: Peer, request: Request) -> None:
        del self.pending[peer]
        peer.pause()  # until we know who is to have its bytes
        if request.method != "GET":
            self._serve_source(peer, request)
        elif not request.mountpoint:
            self._log.note("table", peer.host, agent=request.agent[:MAX_AGENT_CHARACTERS])
            peer.close("table", server.table(request, self._directory.table()))
        elif (outlet := self._directory.find(request.mountpoint)) is None:
            self.refuse(peer, request, HTTPStatus.NOT_FOUND)
        elif request.user in self.users or (request.user and not outlet.admits(None)):
            user = self.users.get(request.user)
            self._logins.check_user(
                peer.origin,
                request.user,
                request.password,
                user,
                lambda verdict: self._serve_client(peer, request, user, verdict),
            )
        else:
            self._serve_client(peer, request, None, HTTPStatus.UNAUTHORIZED)

    def refuse(self, peer: Peer, request: Request, status: HTTPStatus, reason: str = "") -> None:
        self.pending.pop(peer, None)
        known = self._directory.find(request.mountpoint)
        self._log.note(
            "refused",
            peer.host,
            reason or _REASONS[status],
            mountpoint=known.name if known else "",
            user=request.user if request.user in self.users else "",
            agent=request.agent[:MAX_AGENT_CHARACTERS],
        )
        if status is HTTPStatus.NOT_FOUND and request.method == "GET" and request.version == 1:
            peer.close("refused", server.table(request, self._directory.table()))
        else:
            peer.close("refused", server.refuse(request, status))

    def _serve_client(
        self, peer: Peer, request: Request, checked: User | None, verdict: HTTPStatus
    ) -> None:
        """A reload may have come while the password was hashed, so all is looked up afresh."""
        outlet, user = self._directory.find(request.mountpoint), self.users.get(request.user)
        if verdict is HTTPStatus.OK and not _same_password(user, checked):
            verdict = HTTPStatus.UNAUTHORIZED
        if verdict is not HTTPStatus.OK:
            user = None
        if outlet is None:
            self.refuse(peer, request, HTTPStatus.NOT_FOUND)
        elif not outlet.admits(user):
            status = HTTPStatus.FORBIDDEN if verdict is HTTPStatus.OK else verdict
            self.refuse(peer, request, status)
        elif not outlet.is_live:
            self.refuse(peer, request, HTTPStatus.NOT_FOUND)
        elif user and self._count_login(request.user):
            self._admit(peer, request, outlet, user)
        elif outlet.admits(None):
            self._admit(peer, request, outlet, None)
        else:
            reason = "too many connections of this user"
            self.refuse(peer, request, HTTPStatus.TOO_MANY_REQUESTS, reason)

    def _count_login(self, name: str) -> bool:
        most = self.users[name].connections
        if most is not None and self._per_user[name] >= most:
            return False
        self._per_user[name] += 1
        return True

    def _admit(self, peer: Peer, request: Request, outlet: Outlet, user: User | None) -> None:
        client = Client(
            peer,
            outlet,
            self._client_left,
            chunked=request.version == 2,
            agent=request.agent[:MAX_AGENT_CHARACTERS],
            name=request.user if user else "",
            user=user,
        )
        self.clients[client] = None
        self._log.note(
            "client_joined", peer.host, mountpoint=outlet.name, user=client.name, agent=client.agent
        )
        peer.hand_over(client, server.accept(request))
        outlet.join(client)
        client.received(request.headers.get("ntrip-gga", "").encode() + b"\n" + request.body)

    def _client_left(self, client: Client, reason: str) -> None:
        del self.clients[client]
        if client.user:
            self._per_user[client.name] -= 1
        self._log.note(
            "client_left",
            client.peer.host,
            reason,
            mountpoint=client.outlet.name,
            user=client.name,
            seconds=round(time.monotonic() - client.since_s),
            bytes=client.peer.sent_bytes,
        )

    def _serve_source(self, peer: Peer, request: Request) -> None:
        mountpoint = self._directory.find(request.mountpoint)
        if not (isinstance(mountpoint, Mountpoint) and mountpoint.settings.source_password):
            self.refuse(peer, request, HTTPStatus.NOT_FOUND)
            return
        password = mountpoint.settings.source_password
        verdict = self._logins.check_source(peer.origin, request.password, password.value)

        def claimed(won: bool) -> None:
            stale = self._directory.find(mountpoint.name) is not mountpoint
            if stale or mountpoint.settings.source_password != password:
                self.refuse(peer, request, HTTPStatus.UNAUTHORIZED)
            elif not won or _is_taken(mountpoint):
                self.refuse(peer, request, HTTPStatus.CONFLICT)
            else:
                self._admit_source(peer, request, mountpoint)

        if verdict is not HTTPStatus.OK:
            self.refuse(peer, request, verdict)
        elif self.cluster and not _is_taken(mountpoint):
            self.cluster.claim(mountpoint, claimed)
        else:
            claimed(True)

    def _admit_source(self, peer: Peer, request: Request, mountpoint: Mountpoint) -> None:
        if mountpoint.feed:
            mountpoint.feed.drop("replaced")
        upload = Upload(peer, mountpoint, request, self._source_left)
        mountpoint.attach(upload, RTCM3)
        agent = request.agent[:MAX_AGENT_CHARACTERS]
        self._log.note("source_joined", peer.host, mountpoint=mountpoint.name, agent=agent)
        if self.cluster:
            self.cluster.share(mountpoint, b"")
        peer.bytes_per_s = self.limits.source_bytes_per_s
        peer.hand_over(upload, server.accept(request))
        upload.received(request.body)
        upload.tick()

    def _source_left(self, upload: Upload, reason: str) -> None:
        seconds = round(time.monotonic() - upload.since_s)
        name = upload.mountpoint.name
        self._log.note("source_left", upload.origin, reason, mountpoint=name, seconds=seconds)
        if self.cluster:
            self.cluster.release_idle()


def _same_password(one: User | None, other: User | None) -> bool:
    return one is not None and other is not None and one.password_hash == other.password_hash


def _is_taken(mountpoint: Mountpoint) -> bool:
    return isinstance(mountpoint.feed, Upload) and mountpoint.silent_s < DEAD_AFTER_S
