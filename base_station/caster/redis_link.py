"""The two connections to Redis, one to ask and one to listen, which stand and fall together."""

import logging
from collections.abc import Callable
from typing import Any

import txredisapi
from twisted.internet.defer import Deferred
from twisted.internet.endpoints import HostnameEndpoint, connectProtocol

from base_station.caster.settings import Redis

PATIENCE_S = 3.0  # this also bounds what can pile up behind a server that has hung
STOPPED = "stopped"

log = logging.getLogger(__name__)


class RedisLink:
    def __init__(
        self,
        reactor: Any,
        redis: Redis,
        channels: list[str],
        on_up: Callable[[], object],
        on_message: Callable[[bytes], object],
    ) -> None:
        self.is_up, self.fault = False, ""
        self._reactor, self._redis, self._channels = reactor, redis, channels
        self._on_up, self._on_message = on_up, on_message
        self._connections: list[Any] = []
        self._opening: Deferred[None] | None = None

    def tend(self) -> None:
        """Call it every second: it connects, or checks that both connections still answer."""
        if self.is_up:
            for connection in self._connections:
                self._watch(connection.execute_command("PING") if connection.connected else None)
        elif self._opening is None or self._opening.called:
            self._opening = Deferred.fromCoroutine(self._open())
            self._opening.addTimeout(PATIENCE_S, self._reactor).addErrback(self._failed)

    def ask(self, *command: object, then: Callable[[Any], object] | None = None) -> None:
        """`then` gets the reply, or None if there is to be none."""
        if not (self.is_up and self._connections[0].connected):
            if then:
                then(None)
            return
        reply = self._connections[0].execute_command(*command)
        if then:
            self._watch(reply).addCallback(then)
        else:
            reply.addErrback(lambda failure: None)  # the next PING tells of a lost server

    def stop(self) -> None:
        self.fault = STOPPED
        if self._opening:
            self._opening.cancel()
        self._hang_up()

    async def _open(self) -> None:
        address, user, password = self._redis.address, self._redis.user, self._redis.password
        for kind in (txredisapi.RedisProtocol, txredisapi.SubscriberProtocol):
            endpoint = HostnameEndpoint(self._reactor, address.host, address.port)
            connection = kind(charset=None, convertNumbers=False)
            await connectProtocol(endpoint, connection)  # type: ignore[no-untyped-call]
            connection.transport.setTcpNoDelay(True)
            self._connections.append(connection)
            if password:
                await connection.execute_command("AUTH", *filter(None, (user, password.value)))
        asker, listener = self._connections
        await asker.execute_command("SELECT", self._redis.database)
        listener.messageReceived = lambda pattern, channel, message: self._on_message(message)
        for channel in self._channels:
            await listener.execute_command("SUBSCRIBE", channel)
        self.is_up, self.fault = True, ""
        log.info("redis at %s: connected", address)
        self._on_up()

    def _watch(self, reply: Any) -> Any:
        if reply is None:
            self._lose("no answer")
            return None
        connections = self._connections

        def failed(failure: Any) -> None:
            if connections is self._connections:  # else it belongs to a link already given up
                self._failed(failure)

        return reply.addTimeout(PATIENCE_S, self._reactor).addErrback(failed)

    def _failed(self, failure: Any) -> None:
        refused = isinstance(failure.value, txredisapi.ResponseError)
        # Only the first word of a refusal: the rest may quote the command, password and all.
        self._lose(f"refused ({str(failure.value).split()[0]})" if refused else "no answer")

    def _lose(self, fault: str) -> None:
        if self.fault not in (fault, STOPPED):
            log.warning(
                "redis at %s: %s; serving this node's own sources", self._redis.address, fault
            )
            self.fault = fault
        self._hang_up()

    def _hang_up(self) -> None:
        connections, self._connections, self.is_up = self._connections, [], False
        for connection in connections:
            connection.transport.abortConnection()
