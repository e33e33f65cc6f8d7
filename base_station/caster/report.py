"""A caster's state, as JSON values and as metrics."""

import time
from collections.abc import Iterator
from itertools import islice
from typing import Any

from base_station.caster.access_log import AccessLog
from base_station.caster.client import Client
from base_station.caster.directory import Directory
from base_station.caster.listener import Listener
from base_station.caster.logins import Logins
from base_station.caster.mountpoint import Mountpoint, Outlet
from base_station.caster.request_handler import RequestHandler
from base_station.caster.settings import NEAR
from dgps.links.status import Metric
from dgps.terminal import printable

MAX_LISTED_CLIENTS = 200  # a page that polls must not stall ten thousand streams


def status(
    listener: Listener, directory: Directory, requests: RequestHandler, log: AccessLog
) -> dict[str, Any]:
    newest = islice(reversed(requests.clients), MAX_LISTED_CLIENTS)
    return {
        "listen": [str(address) for address in listener.addresses],
        "connections": len(listener.peers),
        "capacity": listener.capacity,
        "client_count": len(requests.clients),
        "mountpoints": {outlet.name: _outlet(outlet) for outlet in _outlets(directory)},
        "clients": [_client(client, directory) for client in newest],
        "relays": [relay.connection.status() for relay in directory.relays.values()],
        "refused": _reasons(log, "refused"),
        "left": _reasons(log, "client_left"),
        "redis": requests.cluster.status() if requests.cluster else None,
    }


def metrics(
    listener: Listener,
    directory: Directory,
    requests: RequestHandler,
    log: AccessLog,
    logins: Logins,
) -> Iterator[Metric]:
    def metric(name: str, help: str, value: float | None, **labels: str) -> Metric:
        return Metric(f"dgps_caster_{name}", help, value, labels)

    yield metric("connections", "Open connections of every kind", len(listener.peers))
    yield metric("capacity", "The most connections that will be taken", listener.capacity)
    yield metric("sent_bytes_total", "Bytes sent", listener.sent_bytes)
    yield metric("logins_waiting", "Passwords waiting to be hashed", logins.waiting_count)
    yield metric("password_hashes_total", "Passwords hashed", logins.hash_count)
    if requests.cluster:
        yield metric("redis_up", "Whether Redis answers", requests.cluster.is_up)
    for (event, reason), count in log.counts.items():
        yield metric("events_total", "Lines of the access log", count, event=event, reason=reason)
    for each in _outlets(directory):
        label = {"mountpoint": each.name}
        yield metric("clients", "Connected clients", len(each.clients), **label)
        yield metric("live", "Whether it has a source", each.is_live, **label)
        if isinstance(each, Mountpoint):
            yield metric("received_bytes_total", "Bytes passed on", each.received_bytes, **label)
            yield metric("data_age_seconds", "Since the last frame", _age_s(each), **label)


def _outlets(directory: Directory) -> list[Outlet]:
    outlets = [outlet for _, outlet in sorted(directory.outlets.items())]
    in_use = directory.near.clients and NEAR not in directory.outlets
    return [*outlets, directory.near] if in_use else outlets


def _outlet(outlet: Outlet) -> dict[str, Any]:
    stream = outlet.record()
    entry = {
        "live": outlet.is_live,
        "public": outlet.is_public,
        "clients": len(outlet.clients),
        "format": stream.format,
        "messages": stream.details,
        "systems": stream.systems,
        "lat_deg": stream.lat_deg,
        "lon_deg": stream.lon_deg,
        "bits_per_s": stream.bits_per_s,
    }
    if isinstance(outlet, Mountpoint):
        feed = outlet.feed
        entry["source"] = {"kind": feed.kind, "origin": feed.origin} if feed else None
        entry["data_age_s"] = _age_s(outlet)
        entry["received_bytes"] = outlet.received_bytes
    return entry


def _age_s(mountpoint: Mountpoint) -> float | None:
    return None if mountpoint.frame_s is None else round(time.monotonic() - mountpoint.frame_s, 1)


def _client(client: Client, directory: Directory) -> dict[str, Any]:
    base, position = directory.near.chosen.get(client), client.position
    return {
        "address": client.peer.host,
        "user": printable(client.name),
        "agent": printable(client.agent),
        "mountpoint": client.outlet.name,
        "base": base.name if base else None,
        "ntrip": 2 if client.chunked else 1,
        "tls": client.peer.is_tls,
        "connected_s": round(time.monotonic() - client.since_s),
        "sent_bytes": client.peer.sent_bytes,
        "lat_deg": position.lat_deg if position else None,
        "lon_deg": position.lon_deg if position else None,
    }


def _reasons(log: AccessLog, event: str) -> dict[str, int]:
    return {reason: n for (kind, reason), n in log.counts.items() if kind == event}
