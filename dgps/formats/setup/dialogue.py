"""Commands to a receiver, one at a time, each repeated until it is answered."""

from collections.abc import Callable, Generator
from typing import Any, NamedTuple

ATTEMPTS = 3  # of each command


class Ask(NamedTuple):
    command: bytes  # empty only to listen
    answer: Callable[[bytes], Any]  # is given each piece that comes; returns None until it knows
    attempts: int = ATTEMPTS


# A script yields what to ask and is sent the answer, or None. It returns its failure, if any.
Script = Generator[Ask, Any, str | None]


class Dialogue:
    """Write whatever a method returns to the port, until `done`; then read `failure`."""

    def __init__(self, script: Callable[[], Script]) -> None:
        self._new_script = script
        self.start()

    def start(self) -> bytes:
        """The first command. Call it again whenever the port has been reopened."""
        self.done = False
        self.failure: str | None = None
        self._script = self._new_script()
        return self._advance(None)

    def feed(self, received: bytes) -> bytes:
        """The next command, or nothing while the last one is unanswered."""
        answer = None if self.done else self._ask.answer(received)
        return b"" if answer is None else self._advance(answer)

    def timed_out(self) -> bytes:
        """No answer came in time: what to send now."""
        if self.done:
            return b""
        self._attempts += 1
        return self._ask.command if self._attempts <= self._ask.attempts else self._advance(None)

    def _advance(self, answer: Any) -> bytes:
        try:
            self._ask: Ask = self._script.send(answer)
        except StopIteration as end:
            self.done, self.failure = True, end.value
            return b""
        self._attempts = 1
        return self._ask.command
