"""Switches raw output on in receivers that take commands as text. Nothing is saved in them."""

import re

from dgps.formats.setup.dialogue import Ask, Script

MAX_REPLY_BYTES = 1024

UNICORE_MSM7 = 1077, 1087, 1097, 1117, 1127
UNICORE_EPHEMERIDES = 1019, 1020, 1042, 1044, 1045, 1046
EPHEMERIS_PERIOD_S = 10

SEPTENTRIO_STREAM = "Stream10"  # the last, so that the owner's own streams stay
SEPTENTRIO_BLOCKS = "MeasEpoch+GPSRawCA+GLORawCA+GALRawINAV+GALRawFNAV+BDSRaw+QZSRawL1CA"


def unicore_setup(rate_hz: int | None) -> Script:
    """A message's name and its period in seconds; with no port named, on the port in use.

    Unicore, Reference Commands Manual for N4 High Precision Products.
    """
    commands = [f"RTCM{number} {1 / (rate_hz or 1):g}" for number in UNICORE_MSM7]
    commands += [f"RTCM{number} {EPHEMERIS_PERIOD_S}" for number in UNICORE_EPHEMERIDES]
    refused = []
    for command in commands:
        reply = yield _ask(
            f"{command}\r\n", rf"(?i)\$command,{re.escape(command)},response:? *(\w\w)"
        )
        if reply is None:
            return _silence(command, "Unicore")
        if reply != "OK":
            refused.append(command)
    return f"the receiver refused {', '.join(refused)}" if refused else None


def septentrio_setup(rate_hz: int | None) -> Script:
    """Ten S's force command mode, and the prompt names the port in use.

    Septentrio, Reference Guide, 3.1 "Command Line Interface Outline".
    """
    port = yield _ask("\rSSSSSSSSSS\r", r"((?:COM|USB|OTG|IPS)\d|(?:IP|BT)\d\d)>")
    if port is None:
        return _silence("the call for its prompt", "Septentrio")
    interval = f"msec{1000 // rate_hz}" if rate_hz and rate_hz > 1 else "sec1"
    for name, arguments in (
        ("setDataInOut", f"{port}, , +SBF"),
        ("setSBFOutput", f"{SEPTENTRIO_STREAM}, {port}, {SEPTENTRIO_BLOCKS}, {interval}"),
    ):
        # A port that was in command mode already objects to the S's, perhaps only now.
        reply = yield _ask(f"{name}, {arguments}\r", rf"\$R(: {name}|\?(?! *SSS)[ -~]*(?=\r))")
        if reply is None:
            return _silence(name, "Septentrio")
        if reply.startswith("?"):
            return f"the receiver refused {name}: {reply[1:200].strip()}"
    return None


def _ask(command: str, reply_pattern: str) -> Ask:
    """The answer is the pattern's group, wherever it comes among the receiver's other output."""
    pattern, heard = re.compile(reply_pattern.encode()), b""

    def answer(received: bytes) -> str | None:
        nonlocal heard
        heard = heard[-MAX_REPLY_BYTES:] + received
        found = pattern.search(heard)
        return found[1].decode() if found else None

    return Ask(command.encode(), answer)


def _silence(command: str, make: str) -> str:
    return f"the receiver did not answer {command}: check the baud rate, and that it is a {make}"
