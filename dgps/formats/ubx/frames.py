"""The UBX frame: b5 62, class, id, a two-byte length, the payload and a Fletcher checksum."""

from itertools import accumulate

SYNC = b"\xb5\x62"
HEADER_BYTES = 6
MAX_FRAME_BYTES = 8184  # an RXM-RAWX of 255 signals

RXM_RAW, RXM_SFRB, RXM_SFRBX, RXM_RAWX = b"\x02\x10", b"\x02\x11", b"\x02\x13", b"\x02\x15"
NAV_PVT, NAV_TIMEGPS = b"\x01\x07", b"\x01\x20"
TIM_TM2 = b"\x0d\x03"
ACK_NAK, ACK_ACK = b"\x05\x00", b"\x05\x01"
CFG_MSG, CFG_VALSET = b"\x06\x01", b"\x06\x8a"

_CLASSES = {
    0x01: ("NAV", {
        0x01: "POSECEF", 0x02: "POSLLH", 0x03: "STATUS", 0x04: "DOP", 0x06: "SOL", 0x07: "PVT",
        0x11: "VELECEF", 0x12: "VELNED", 0x13: "HPPOSECEF", 0x14: "HPPOSLLH", 0x20: "TIMEGPS",
        0x21: "TIMEUTC", 0x22: "CLOCK", 0x26: "TIMELS", 0x30: "SVINFO", 0x32: "SBAS",
        0x34: "ORB", 0x35: "SAT", 0x36: "COV", 0x3B: "SVIN", 0x3C: "RELPOSNED", 0x43: "SIG",
        0x61: "EOE",
    }),
    0x02: ("RXM", {
        0x10: "RAW", 0x11: "SFRB", 0x13: "SFRBX", 0x14: "MEASX", 0x15: "RAWX", 0x20: "SVSI",
        0x32: "RTCM", 0x34: "COR",
    }),
    0x04: ("INF", {0: "ERROR", 1: "WARNING", 2: "NOTICE", 3: "TEST", 4: "DEBUG"}),
    0x05: ("ACK", {0: "NAK", 1: "ACK"}),
    0x06: ("CFG", {0x00: "PRT", 0x01: "MSG", 0x08: "RATE", 0x8A: "VALSET", 0x8B: "VALGET"}),
    0x0A: ("MON", {0x04: "VER", 0x09: "HW", 0x31: "SPAN", 0x36: "COMMS", 0x38: "RF", 0x39: "SYS"}),
    0x0D: ("TIM", {0x01: "TP", 0x03: "TM2", 0x04: "SVIN"}),
}  # fmt: skip
_NAMES = {
    bytes((group, number)): f"{prefix}-{name}"
    for group, (prefix, names) in _CLASSES.items()
    for number, name in names.items()
}


def checksum(body: bytes) -> bytes:
    """Of everything from the class to the end of the payload."""
    return bytes((sum(body) & 0xFF, sum(accumulate(body)) & 0xFF))


def frame(message: bytes, payload: bytes) -> bytes:
    """`message` is the class and the id."""
    body = message + len(payload).to_bytes(2, "little") + payload
    return SYNC + body + checksum(body)


def message_name(frame: bytes) -> str:
    """`RXM-RAWX`, or class and id in hexadecimal: `UBX-27-03`."""
    return _NAMES.get(frame[2:4]) or f"UBX-{frame[2]:02X}-{frame[3]:02X}"
