"""Hours of faults in moments: a fake clock, and a peer that the test plays."""

import itertools
import logging
import random

import pytest
from twisted.internet import defer, error, task
from twisted.internet.testing import StringTransport
from twisted.python.failure import Failure

from dgps.links.address import Link
from dgps.links.connection import Connection

NTRIP, TCP = "ntrip://u:hunter2@127.0.0.1:1/M", "tcp://127.0.0.1:1"
OK, NOT_FOUND = b"ICY 200 OK\r\n", b"HTTP/1.1 404 Not Found\r\n\r\n"
EPOCH = b"\xd3epoch"
GGA = b"$GPGGA,*7A\r\n"


class Wire(StringTransport):
    full = False

    def write(self, data):
        super().write(data)
        if self.producer and not self.full:
            self.producer.resumeProducing()


class Rig:
    """`state[port]` is "up", "refusing", "silent" (for good, to a connection), or a reply."""

    def __init__(self, *links, period_s=1, greeting=b"", **keywords):
        random.seed(1)
        self.clock, self.period_s, self.greeting = task.Clock(), period_s, greeting
        self.answer_s = self.start_s = 0  # until the peer answers, and from then until its data
        self.state = {1: "up", 2: "up"}
        self.dialled_s, self.heard_s, self.steps, self.peer = [], [], 0, None
        self.connection = Connection(
            [Link.parse(link) for link in links],
            lambda data: data == EPOCH and self.heard_s.append(self.now_s),
            clock=self.clock,
            dialler=lambda link, _: lambda protocol: self.dial(link, protocol),
            **keywords,
        )
        self.clock.callLater(0, self.connection.start)

    @property
    def now_s(self):
        return self.clock.seconds()

    def dial(self, link, protocol):
        self.dialled_s.append(self.now_s)
        state, self.peer = self.state[link.address.port], None
        if state == "refusing":
            return defer.fail(error.ConnectionRefusedError())
        if self.answer_s:
            return task.deferLater(self.clock, self.answer_s, self.answer, link, protocol, state)
        return defer.succeed(self.answer(link, protocol, state))

    def answer(self, link, protocol, state):
        self.wire, self.starts_s = Wire(), self.now_s + self.start_s
        protocol.makeConnection(self.wire)
        if state == "up":
            self.peer = protocol
            protocol.dataReceived(OK * link.is_ntrip + self.greeting)
        elif state != "silent":
            protocol.dataReceived(state)
        return protocol

    def cut(self, state):
        peer, self.peer, self.state[1] = self.peer, None, state
        if state != "silent":
            peer.connectionLost(Failure(error.ConnectionDone()))

    def run(self, seconds):
        for _ in range(round(seconds * 8)):
            self.clock.advance(1 / 8)
            self.steps += 1
            due = self.period_s and self.steps % (8 * self.period_s) == 0
            if due and self.peer and self.now_s >= self.starts_s:
                self.peer.dataReceived(EPOCH)

    def tries(self, start_s, end_s):
        return sum(start_s <= time_s < end_s for time_s in self.dialled_s)


@pytest.mark.parametrize("cut_s", [1, 4, 7, 13, 17, 22, 29, 61, 302])
@pytest.mark.parametrize("cut", ["refusing", "silent"])
@pytest.mark.parametrize("link", [TCP, NTRIP])
def test_data_is_back_within_15_s_of_any_cut(link, cut, cut_s):
    rig = Rig(link)
    for _ in range(3):
        rig.run(12)
        rig.cut(cut)
        rig.run(cut_s)
        rig.state[1], rig.heard_s = "up", []
        rig.run(7 if cut_s < 8 or (cut == "refusing" and cut_s < 120) else 14.5)
        assert rig.heard_s


@pytest.mark.parametrize("cut_s", [1, 13, 61, 110])
def test_a_base_that_restarts_behind_its_caster_is_soon_found_again(cut_s):
    rig = Rig(NTRIP)
    for _ in range(3):
        rig.run(12)
        rig.cut(NOT_FOUND)
        rig.run(cut_s)
        rig.state[1], rig.heard_s = "up", []
        rig.run(7)
        assert rig.heard_s


@pytest.mark.parametrize("slow", ["answer_s", "start_s"])
@pytest.mark.parametrize("from_the_first", [True, False])
@pytest.mark.parametrize(("link", "greeting"), [(TCP, b""), (NTRIP, b""), (NTRIP, b"\xd3station")])
def test_a_link_that_takes_7_s_to_start_works_every_time(link, greeting, from_the_first, slow):
    rig = Rig(link, greeting=greeting)
    setattr(rig, slow, 7 * from_the_first)
    rig.run(40)
    setattr(rig, slow, 7)
    for most_tries, within_s in (3, 22), (1, 9), (1, 9):
        rig.cut("up")
        rig.heard_s, rig.dialled_s = [], []
        rig.run(within_s)
        assert rig.heard_s
        rig.run(20)
        assert len(rig.dialled_s) <= most_tries


def test_a_path_that_turns_very_slow_is_found_in_the_end():
    rig = Rig(NTRIP)
    rig.run(10)
    rig.answer_s, rig.heard_s = 20, []
    rig.cut("up")
    rig.run(720)
    assert rig.heard_s


@pytest.mark.parametrize("has_worked", [False, True])
@pytest.mark.parametrize(
    "reply",
    [
        NOT_FOUND,
        b"SOURCETABLE 200 OK\r\n\r\nENDSOURCETABLE\r\n",
        b"HTTP/1.1 401 Unauthorized\r\n\r\n",
        b"HTTP/1.1 400 Bad Request\r\n\r\n",
        b"HTTP/1.1 503 Busy\r\n\r\n",
        b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n",
        OK,  # and then nothing
    ],
)
def test_a_caster_that_refuses_is_tried_ever_more_seldom(reply, has_worked):
    rig = Rig(NTRIP)
    if has_worked:
        rig.run(10)
        rig.cut(reply)
    rig.state[1], start_s = reply, rig.now_s
    rig.run(1200)
    assert 0 < rig.tries(start_s + 120, start_s + 240) <= 8
    assert 0 < rig.tries(start_s + 900, start_s + 1200) <= 5


def test_an_upload_on_demand_is_dialled_only_with_data_and_loses_none_of_it():
    rig = Rig(NTRIP, period_s=None, upload=True, on_demand=True)
    rig.run(60)
    assert not rig.dialled_s and rig.connection.status()["state"] == "idle"
    rig.connection.send(EPOCH)
    rig.run(0.25)
    assert rig.wire.value().count(EPOCH) == 1
    rig.cut("up")
    rig.run(60)
    assert len(rig.dialled_s) == 1 and not rig.connection.alarm


def test_a_mistyped_link_alarms_at_once_and_a_hiccup_never():
    rig = Rig(NTRIP, name="corrections")
    rig.state[1] = NOT_FOUND
    rig.run(0.25)
    assert rig.connection.alarm.startswith("corrections ntrip://127.0.0.1:1/M: the mountpoint M is")
    rig.state[1] = "up"
    rig.run(20)
    rig.cut("refusing")
    rig.run(3)
    assert not rig.connection.alarm
    rig.run(3)
    assert "connection refused" in rig.connection.status()["alarm"]


@pytest.mark.parametrize("cut", ["refusing", "silent", NOT_FOUND])
def test_a_second_address_takes_over(cut):
    rig = Rig(NTRIP, NTRIP.replace(":1/", ":2/"))
    rig.run(10)
    rig.cut(cut)
    rig.heard_s = []
    rig.run(7)
    assert rig.heard_s and rig.connection.status()["link"] == "ntrip://127.0.0.1:2/M"


@pytest.mark.parametrize("period_s", [5, 10, 30])
@pytest.mark.parametrize(("link", "greeting"), [(TCP, b""), (NTRIP, b""), (NTRIP, b"\xd3station")])
def test_a_slow_stream_is_learnt(link, greeting, period_s):
    rig = Rig(link, period_s=period_s, greeting=greeting)
    rig.run(600)
    assert len(rig.heard_s) >= 600 / period_s - 1
    assert rig.dialled_s[-1] < 150


def test_an_outage_behind_the_caster_does_not_pass_for_a_slow_rhythm():
    rig = Rig(NTRIP, greeting=b"\xd3station")
    rig.run(10)
    rig.period_s = None
    rig.run(70)
    rig.period_s = 1
    rig.run(1.5)
    rig.cut("silent")
    rig.state[1], rig.heard_s = "up", []
    rig.run(7)
    assert rig.heard_s


def test_a_quick_stream_that_turns_slow_is_learnt_again():
    rig = Rig(NTRIP, greeting=b"\xd3station")
    rig.run(10)
    rig.period_s = 30
    rig.run(600)
    assert rig.dialled_s[-1] < 300


@pytest.mark.parametrize(
    ("state", "most", "words"),
    [
        ("refusing", 95, "connection refused"),
        (b"HTTP/1.1 401 Unauthorized\r\n\r\n", 7, "password"),
        (NOT_FOUND, 18, "mountpoint M is unknown"),
    ],
)
def test_retries_slow_down_with_jitter_and_are_logged_once(state, most, words, caplog):
    rig = Rig(NTRIP)
    rig.state[1] = state
    rig.run(600)
    waits_s = [later - earlier for earlier, later in itertools.pairwise(rig.dialled_s)]
    assert 4 < len(rig.dialled_s) <= most
    assert waits_s[-1] > 4 * waits_s[0] and len(set(waits_s[-8:])) > 2
    assert caplog.text.count(words) == 1 and words in rig.connection.status()["fault"]
    assert "hunter2" not in caplog.text + str(rig.connection.status())


def test_a_caster_that_accepts_and_drops_is_not_hammered(caplog):
    caplog.set_level(logging.INFO)
    rig = Rig(NTRIP)
    rig.state[1] = b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n1\r\nx\r\n0\r\n\r\n"
    rig.run(60)
    assert len(rig.dialled_s) < 22 and len(caplog.records) <= 4


def test_gga_goes_as_soon_as_there_is_one_and_is_repeated(caplog):
    position = []
    rig = Rig(NTRIP, period_s=None, gga=lambda: position[0] if position else None)
    rig.run(40)
    assert "waiting for our position (GGA)" in caplog.text and len(rig.dialled_s) == 1
    position.append(GGA)
    rig.run(0.25)
    assert rig.wire.value().endswith(b"\r\n\r\n" + GGA)
    rig.period_s = 1
    rig.run(22)
    assert rig.wire.value().count(GGA) == 5 and rig.connection.fault == ""


def test_the_owner_hears_of_each_connection_before_its_bytes():
    counts = []
    rig = Rig(
        NTRIP, greeting=EPOCH, period_s=None, on_connect=lambda: counts.append(len(rig.heard_s))
    )
    rig.run(1)
    rig.cut("up")
    rig.run(1)
    assert counts == [0, 1]


def test_a_slow_peer_loses_whole_old_epochs():
    rig = Rig(TCP, period_s=None, upload=True)
    rig.run(1)
    rig.wire.full = True
    for number in range(9):
        rig.connection.send(b"<%d>" % number)
        rig.run(0.5)
    rig.wire.full = False
    rig.wire.producer.resumeProducing()
    assert rig.wire.value() == b"<0><2><3><4><5><6><7><8>"
    assert rig.connection.status()["dropped_epochs"] == 1


@pytest.mark.parametrize("sign", ["backlog", "heartbeat", None])
def test_an_uploader_notices_a_stalled_caster(sign):
    rig = Rig(NTRIP, period_s=None, upload=True, greeting=b"ALIVE\r\n" * (sign == "heartbeat"))
    rig.run(1)
    rig.wire.full = sign == "backlog"
    rig.connection.send(EPOCH)
    rig.run(6)
    assert len(rig.dialled_s) == (2 if sign else 1)


def test_an_upload_falls_back_to_ntrip_1():
    rig = Rig(NTRIP, period_s=None, upload=True)
    rig.state[1] = b"ERROR - Bad Password\r\n"
    rig.run(0.25)
    assert rig.wire.value().startswith(b"POST /M ")
    rig.run(10)
    assert rig.wire.value().startswith(b"SOURCE hunter2 /M") and len(rig.dialled_s) == 2


def test_stop_leaves_nothing_running():
    rig = Rig(NTRIP)
    rig.run(1)
    rig.connection.stop()
    assert rig.wire.disconnected and not rig.clock.getDelayedCalls()


def test_a_receiver_that_ignores_the_set_up_is_reported(caplog):
    rig = Rig("serial:///dev/ttyFAKE?setup=ublox", period_s=None)
    rig.state[0] = "up"
    rig.run(16)
    assert "did not acknowledge RXM-RAWX" in caplog.text


def test_a_process_that_was_held_up_reads_before_it_gives_a_link_up():
    rig = Rig(TCP)
    rig.run(10)
    rig.clock.advance(20)
    rig.peer.dataReceived(EPOCH)
    rig.run(10)
    assert len(rig.dialled_s) == 1


def test_a_flowing_link_seldom_wakes_the_process_and_is_redialled_at_once():
    rig, wakings_s = Rig(TCP), set()
    for _ in range(8 * 21):
        rig.run(1 / 8)
        wakings_s |= {call.getTime() for call in rig.clock.getDelayedCalls()}
    assert len(wakings_s) <= 12
    rig.cut("up")
    rig.run(0.25)
    assert len(rig.dialled_s) == 2
