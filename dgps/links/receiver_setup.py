"""Runs a receiver's raw-output dialogue on a link that has just opened."""

import logging
from collections.abc import Callable

from dgps.formats.setup.dialogue import Dialogue
from dgps.formats.setup.text import septentrio_setup, unicore_setup
from dgps.links.address import Link

ANSWER_S = 1.2  # u-blox promises an acknowledgement within a second

log = logging.getLogger(__name__)


class ReceiverSetup:
    def __init__(
        self, link: Link, write: Callable[[bytes], None], warn: Callable[[str], None], now_s: float
    ) -> None:
        self._dialogue, self._write, self._warn = _dialogue_for(link), write, warn
        self._asked_s = now_s
        self._step(self._dialogue.start(), now_s)

    def feed(self, data: bytes, now_s: float) -> None:
        if not self._dialogue.done:
            self._step(self._dialogue.feed(data), now_s)

    def tick(self, now_s: float) -> bool:
        """Whether the dialogue is still going on."""
        if not self._dialogue.done and now_s - self._asked_s > ANSWER_S:
            self._asked_s = now_s
            self._step(self._dialogue.timed_out(), now_s)
        return not self._dialogue.done

    def _step(self, command: bytes, now_s: float) -> None:
        if command:
            self._asked_s = now_s
            self._write(command)
        elif self._dialogue.failure:
            self._warn(self._dialogue.failure)
        elif self._dialogue.done:
            log.info("the receiver has switched its raw output on, until it loses power")


def _dialogue_for(link: Link) -> Dialogue:
    if link.make == "ublox":
        from dgps.formats.setup.ubx import RawOutputSetup  # a caster never needs the decoders

        return RawOutputSetup(link.rate_hz)
    script = {"unicore": unicore_setup, "septentrio": septentrio_setup}[link.make]
    return Dialogue(lambda: script(link.rate_hz))
