"""Switches a u-blox receiver's raw output on, in RAM only: a power cycle undoes it.

CFG-MSG acts on whichever port it arrives by, and M8T, F9P and older timing receivers take it.
Later firmware knows only CFG-VALSET, which must name the ports.
"""

import struct
from typing import NamedTuple

from dgps.formats.decoder import Counts
from dgps.formats.framing import Framer
from dgps.formats.ubx import frames

ATTEMPTS = 3  # of each command

_RAM = 1
_USB_KEYS = 0x209102A7, 0x20910234, 0x10780001  # RAWX, SFRBX, and UBX output at all
_UART1_KEYS = 0x209102A5, 0x20910232, 0x10740001


class _Step(NamedTuple):
    command: bytes
    accepted: str | None  # the next step; None when that was the last
    refused: str | None  # None when there is nothing left to try


def _each_epoch(message: bytes) -> bytes:
    return frames.frame(frames.CFG_MSG, message + b"\x01")


def _switch_on(*keys: int) -> bytes:
    items = b"".join(struct.pack("<IB", key, 1) for key in keys)
    return frames.frame(frames.CFG_VALSET, bytes((0, _RAM, 0, 0)) + items)


_STEPS = {
    "RXM-RAWX": _Step(_each_epoch(frames.RXM_RAWX), "RXM-SFRBX", "CFG-VALSET"),
    "RXM-SFRBX": _Step(_each_epoch(frames.RXM_SFRBX), None, "CFG-VALSET"),
    "CFG-VALSET": _Step(_switch_on(*_USB_KEYS, *_UART1_KEYS), None, None),
}


class RawOutputSetup:
    """Write whatever a method returns to the port, until `done`; then read `failure`."""

    def __init__(self) -> None:
        self.start()

    def start(self) -> bytes:
        """The first command. Call it again whenever the port has been reopened."""
        self.done = False
        self.failure: str | None = None
        self._framer = Framer(Counts())
        self._first_fault = ""
        return self._begin("RXM-RAWX")

    def feed(self, received: bytes) -> bytes:
        """The next command, or nothing while the last one is unanswered."""
        if self.done:
            return b""
        step = _STEPS[self._step]
        for kind, frame in self._framer.feed(received):
            if kind != "ubx" or frame[6:-2] != step.command[2:4]:
                continue
            if frame[2:4] == frames.ACK_ACK:
                return self._begin(step.accepted)
            if frame[2:4] == frames.ACK_NAK:
                return self._give_up(
                    f"the receiver refused {self._step}: it has no raw output, as an M8T or F9P has"
                )
        return b""

    def timed_out(self) -> bytes:
        """No answer came in time (u-blox promises one within a second): what to send now."""
        if self.done:
            return b""
        if self._attempts < ATTEMPTS:
            self._attempts += 1
            return _STEPS[self._step].command
        return self._give_up(
            f"the receiver did not acknowledge {self._step}: check the baud rate, that it is a "
            "u-blox, and that this port takes and sends UBX"
        )

    def _begin(self, step: str | None) -> bytes:
        if step is None:
            self.done = True
            return b""
        self._step, self._attempts = step, 1
        return _STEPS[step].command

    def _give_up(self, fault: str) -> bytes:
        self._first_fault = self._first_fault or fault
        other_way = _STEPS[self._step].refused
        if other_way is None:
            self.failure = self._first_fault
        return self._begin(other_way)
