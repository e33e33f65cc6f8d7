"""A u-blox that speaks NMEA until it is set up, on a pseudo-terminal, with a real log."""

from collections import Counter

import pytest
from pyrtcm import RTCMReader

from dgps.formats.ubx import frames
from tests.casters import Ends, gga
from tests.link_support import terminal, wait_until
from tests.receiver_support import F9P, OLD_UBLOX, log, split


def ublox(name):
    commands, unsent = [], split(log(name))

    def speak(_, written):
        commands.extend([written] * bool(written))
        if written or len(commands) < 2:
            return frames.frame(frames.ACK_ACK, written[2:4]) if written else gga(52, 4)
        return b"".join(unsent.pop(0) for _ in unsent[:8])

    return terminal(speak)


def test_the_base_sets_it_up_and_serves_what_an_rtk_receiver_needs(start, pair):
    device, _ = start.enter_context(ublox(F9P))
    base = start.base(f"serial://{device}?setup=ublox", *pair.at_base, "--no-integrity")
    rover = Ends(start, base.port).client("BASE")
    base.logged("switched its raw output on")
    wanted, seen = {"1006", "1008", "1033", "1230", "1077", "1087", "1097", "1127"}, Counter()
    for _, message in RTCMReader(rover.socket.makefile("rb"), quitonerror=2):
        seen[message.identity] += 1
        if message.identity == "1006":
            assert pytest.approx(pair.base_ecef) == [message.DF025, message.DF026, message.DF027]
        if wanted <= set(seen):
            break
    assert wanted <= set(seen)


def test_the_rover_sets_it_up_and_solves(start):
    device, _ = start.enter_context(ublox(OLD_UBLOX))
    rover = start.rover(f"serial://{device}?setup=ublox")
    wait_until(lambda: rover.last("mode") == "single")
    assert "switched its raw output on" in rover.log
