"""Switches a u-blox receiver's raw output on, in RAM only: a power cycle undoes it.

CFG-MSG acts on whichever port it arrives by, and M8T, F9P and older timing receivers take it.
Later firmware knows only CFG-VALSET, which must name a port and cannot ask which one is ours.
"""

import struct
from collections.abc import Generator

from dgps.formats.decoder import Counts
from dgps.formats.framing import Framer
from dgps.formats.setup.dialogue import ATTEMPTS, Ask, Dialogue, Script
from dgps.formats.ubx import frames

__all__ = ["ATTEMPTS", "RawOutputSetup"]

_CFG_RATE = b"\x06\x08"
_RAM, _GPS_TIME = 1, 1
_PERIOD_KEY = 0x30210001  # CFG-RATE-MEAS, in ms
# RAWX, SFRBX, and UBX output at all. One unknown key voids a whole message, and some modules
# lack a port, so each has its own. USB is first: raw output on an unread UART can starve it.
_PORT_KEYS = {
    "USB": (0x209102A7, 0x20910234, 0x10780001),
    "UART1": (0x209102A5, 0x20910232, 0x10740001),
    "UART2": (0x209102A6, 0x20910233, 0x10760001),
}


class RawOutputSetup(Dialogue):
    def __init__(self, rate_hz: int | None = None) -> None:
        super().__init__(lambda: _Setup().run(rate_hz))


class _Setup:
    def __init__(self) -> None:
        self._framer = Framer(Counts())
        self._seen: set[bytes] = set()  # the kinds of message that have come

    def run(self, rate_hz: int | None) -> Script:
        failure = yield from self._by_message()
        if failure and not (yield from self._by_port()):
            return failure
        return (yield from self._set_rate(rate_hz)) if rate_hz else None

    def _by_message(self) -> Script:
        for name, message in ("RXM-RAWX", frames.RXM_RAWX), ("RXM-SFRBX", frames.RXM_SFRBX):
            accepted = yield self._command(frames.CFG_MSG, message + b"\x01")
            if accepted is None:
                return (
                    f"the receiver did not acknowledge {name}: check the baud rate, that it is a "
                    "u-blox, and that this port takes and sends UBX"
                )
            if not accepted:
                return f"the receiver refused {name}: it has no raw output, as an M8T or F9P has"
        return None

    def _by_port(self) -> Generator[Ask, bool | None, bool]:
        """Try each port until raw data comes. Returns whether any took the command."""
        # Measurements that flow already would prove nothing; then navigation data must.
        flowing = yield self._await(frames.RXM_RAWX, 1)
        proof, any_accepted = frames.RXM_SFRBX if flowing else frames.RXM_RAWX, False
        for keys in _PORT_KEYS.values():
            items = b"".join(struct.pack("<IB", key, 1) for key in keys)
            if (yield self._set_values(items)._replace(attempts=2)):
                any_accepted = True
                if proof in self._seen or (yield self._await(proof, 2)):
                    break
        return any_accepted

    def _set_rate(self, rate_hz: int) -> Script:
        period_ms = 1000 // rate_hz
        if (yield self._command(_CFG_RATE, struct.pack("<HHH", period_ms, 1, _GPS_TIME))):
            return None
        if (yield self._set_values(struct.pack("<IH", _PERIOD_KEY, period_ms))):
            return None
        return f"the receiver did not take the rate of {rate_hz} Hz, and keeps its own"

    def _set_values(self, items: bytes) -> Ask:
        return self._command(frames.CFG_VALSET, bytes((0, _RAM, 0, 0)) + items)

    def _command(self, kind: bytes, payload: bytes) -> Ask:
        def accepted(received: bytes) -> bool | None:
            for frame in self._frames(received):
                if frame[2:4] in (frames.ACK_ACK, frames.ACK_NAK) and frame[6:-2] == kind:
                    return frame[2:4] == frames.ACK_ACK
            return None

        return Ask(frames.frame(kind, payload), accepted)

    def _await(self, kind: bytes, periods: int) -> Ask:
        def has_come(received: bytes) -> bool | None:
            self._frames(received)
            return kind in self._seen or None

        return Ask(b"", has_come, periods)

    def _frames(self, received: bytes) -> list[bytes]:
        found = [frame for kind, frame in self._framer.feed(received) if kind == "ubx"]
        self._seen.update(frame[2:4] for frame in found)
        return found
