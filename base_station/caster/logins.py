"""Checking passwords without stalling the streams, and without serving a guesser.

One thread hashes, taking the addresses in turn. A login that was right is remembered, so rovers
that come back cost no hash. An address is locked out while too many different wrong logins have
come from it within a minute. A rover that repeats one wrong password counts once, and logins that
have worked from that address still do: many rovers share the address of their mobile network.
"""

import hmac
import os
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from http import HTTPStatus
from typing import Any, TypeVar

from base_station.caster.users import User, password_matches, unmatchable_hash

FAILURE_WINDOW_S = 60.0
MAX_WAITING = 2000  # different logins; the last of them waits about 40 s
MAX_REMEMBERED = 100_000

Verdict = Callable[[HTTPStatus], object]
_Key = TypeVar("_Key")
_Value = TypeVar("_Value")


@dataclass(slots=True)
class _Check:
    password: str = field(repr=False)
    password_hash: str
    waiting: list[Verdict]


class Logins:
    def __init__(self, reactor: Any, max_failures: int) -> None:
        self.max_failures = max_failures
        self.hash_count = 0
        self._reactor = reactor
        self._key = os.urandom(32)
        self._nobody = unmatchable_hash()
        self._right: dict[bytes, None] = {}
        self._trusted: dict[tuple[str, bytes], None] = {}
        self._failures_s: dict[str, dict[bytes, float]] = {}
        self._checks: dict[tuple[str, bytes], _Check] = {}
        self._turns: dict[str, deque[bytes]] = {}
        self._hashing = False
        self._thread = ThreadPoolExecutor(1, "passwords")

    @property
    def waiting_count(self) -> int:
        return len(self._checks)

    def check_source(self, origin: str, given: str, expected: str) -> HTTPStatus:
        login = self._digest("source", given, expected)
        right = bool(expected) and hmac.compare_digest(self._digest(given), self._digest(expected))
        if not given:
            return HTTPStatus.UNAUTHORIZED
        return self._known(origin, login) or self._record(origin, login, right)

    def check_user(
        self, origin: str, name: str, password: str, user: User | None, verdict: Verdict
    ) -> None:
        """Call `verdict`, now or later, with OK or the reason to refuse."""
        password_hash = user.password_hash if user else self._nobody
        login = self._digest(name, password, password_hash)
        if known := self._known(origin, login):
            verdict(known)
        elif login in self._right:
            verdict(self._record(origin, login, right=True))
        elif check := self._checks.get((origin, login)):
            check.waiting.append(verdict)
        elif len(self._checks) >= MAX_WAITING:
            verdict(HTTPStatus.SERVICE_UNAVAILABLE)
        else:
            self._checks[origin, login] = _Check(password, password_hash, [verdict])
            self._turns.setdefault(origin, deque()).append(login)
            self._hash_next()

    def tend(self) -> None:
        """Forget the addresses whose latest failure has expired. They come first."""
        oldest_s = time.monotonic() - FAILURE_WINDOW_S
        for origin, failures_s in list(self._failures_s.items()):
            if max(failures_s.values(), default=oldest_s) > oldest_s:
                break
            del self._failures_s[origin]

    def stop(self) -> None:
        self._turns.clear()
        self._thread.shutdown(wait=False)

    def _digest(self, *parts: str) -> bytes:
        """Stands for a login in memory, where no password is kept."""
        return hmac.digest(self._key, ascii(parts).encode(), "sha256")

    def _known(self, origin: str, login: bytes) -> HTTPStatus | None:
        if (origin, login) in self._trusted:
            return HTTPStatus.OK
        failures_s = self._failures_s.get(origin, {})
        oldest_s = time.monotonic() - FAILURE_WINDOW_S
        for expired in [wrong for wrong, at_s in failures_s.items() if at_s < oldest_s]:
            del failures_s[expired]
        if len(failures_s) >= self.max_failures:
            return HTTPStatus.TOO_MANY_REQUESTS
        return HTTPStatus.UNAUTHORIZED if login in failures_s else None

    def _record(self, origin: str, login: bytes, right: bool) -> HTTPStatus:
        if right:
            _remember(self._right, login, None)
            _remember(self._trusted, (origin, login), None)
            return HTTPStatus.OK
        failures_s = self._failures_s.get(origin, {})
        failures_s[login] = time.monotonic()
        _remember(self._failures_s, origin, failures_s)
        return HTTPStatus.UNAUTHORIZED

    def _hash_next(self) -> None:
        while self._turns and not self._hashing:
            origin = next(iter(self._turns))
            queue = self._turns.pop(origin)
            login = queue.popleft()
            if queue:
                self._turns[origin] = queue
            # Both may have come about while this login waited.
            if known := self._known(origin, login):
                self._answer(origin, login, known)
            elif login in self._right:
                self._answer(origin, login, self._record(origin, login, right=True))
            else:
                self._hash(origin, login)

    def _hash(self, origin: str, login: bytes) -> None:
        def done(future: Future[bool]) -> None:
            self._hashing = False
            try:
                self._answer(origin, login, self._record(origin, login, future.result()))
            finally:
                self._hash_next()

        check = self._checks[origin, login]
        self._hashing = True
        self.hash_count += 1
        work = self._thread.submit(password_matches, check.password, check.password_hash)
        work.add_done_callback(lambda future: self._reactor.callFromThread(done, future))

    def _answer(self, origin: str, login: bytes, status: HTTPStatus) -> None:
        for verdict in self._checks.pop((origin, login)).waiting:
            verdict(status)


def _remember(memory: dict[_Key, _Value], key: _Key, value: _Value) -> None:
    memory.pop(key, None)
    memory[key] = value
    if len(memory) > MAX_REMEMBERED:
        del memory[next(iter(memory))]
