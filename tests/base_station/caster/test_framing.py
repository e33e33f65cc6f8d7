"""Cutting streams, and reading what they hold."""

import random

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyrtcm import RTCMReader

from base_station.caster import contents
from base_station.caster.contents import RAW, RTCM2, RTCM3, Contents
from base_station.caster.framing import Framer
from dgps.formats.decoder import Counts
from dgps.formats.ntrip.sourcetable import Stream
from dgps.formats.rtcm2.frames import Frame, FrameFinder, FrameWriter
from dgps.formats.rtcm3.frames import FrameSplitter, frame, message_number
from tests.casters import ephemeris, epoch, message, station
from tests.support import shared


def cut(data, framer):
    sizes, at = random.Random(1), 0
    while at < len(data):
        yield framer.feed(data[at : (at := at + sizes.randint(1, 300))], 0)


def test_rtcm3_that_begins_mid_frame_comes_out_in_whole_frames():
    frames, framer = [epoch(count) for count in range(50)], Framer()
    pieces = list(cut(b"".join(frames)[30:], framer))
    assert (framer.format, b"".join(pieces)) == (RTCM3, b"".join(frames[1:]))
    assert all(len(piece) % len(epoch()) == 0 for piece in pieces)


def test_rtcm2_is_cut_at_its_frames_and_keeps_its_line_ends():
    writer, framer = FrameWriter(), Framer()
    data = b"".join(writer.write(Frame(1, 7, n, n % 8, 0, bytes(30))) + b"\r\n" for n in range(99))
    pieces = list(cut(data, framer))
    assert (framer.format, b"".join(pieces)) == (RTCM2, data)
    assert all(len(piece.replace(b"\r", b"").replace(b"\n", b"")) % 60 == 0 for piece in pieces)


@pytest.mark.parametrize("name", ["testglo.rtcm2", "rtcm2.log", "naujoks-rtcm2.log"])
def test_real_rtcm2_passes_untouched_and_no_frame_waits(name):
    data, framer = shared(f"data/streams/{name}").read_bytes()[:30_000], Framer()
    passed = b"".join(cut(data, framer))
    assert framer.format == RTCM2 and passed in data
    assert FrameFinder(Counts()).feed(passed) == FrameFinder(Counts()).feed(data)


def test_real_rtcm2_fills_its_record():
    seen = Contents(RTCM2)
    seen.read(shared("data/streams/testglo.rtcm2").read_bytes(), 0)
    record = seen.describe(Stream("X"), 0)
    assert (record.format, record.details, record.systems) == ("RTCM 2.3", "1,3,18,19,22", "GPS")
    assert seen.ecef_m == pytest.approx((-3869297.51, 3436571.33, 3717369.38), abs=0.01)


@pytest.mark.parametrize("name", ["ubx_20080526.ubx", "log_0000.sbf"])
def test_another_format_passes_whole(name):
    data, framer = shared(f"data/streams/{name}").read_bytes()[:100_000], Framer()
    assert (b"".join(cut(data, framer)), framer.format) == (data, RAW)


def test_a_slow_unknown_stream_passes_after_a_wait_and_may_yet_turn_out_to_be_rtcm():
    framer = Framer()
    assert [framer.feed(b"boot", 0), framer.feed(b"", 1), framer.feed(b"", 3)] == [
        b"",
        b"",
        b"boot",
    ]
    assert [framer.feed(epoch(), 4) for _ in range(3)] == [epoch()] * 3
    assert (framer.feed(epoch()[:9], 5), framer.format) == (b"", RTCM3)


def test_periods_and_rate_follow_the_stream():
    seen, total = Contents(), 0
    for second in range(31):
        data = epoch() * 2 + station(52, 4) * (second % 10 == 0)
        seen.read(data, second)
        total += len(data)
    record = seen.describe(Stream("X"), 31)
    assert record.details == "1005(10),1077(1)"
    assert record.bits_per_s == pytest.approx(8 * total / 31, rel=0.01)


@pytest.mark.parametrize("name", ["GMSD7_20121014.rtcm3", "pygpsdata-NTRIP-USCL00CHL0.log"])
def test_the_greeting_holds_each_satellite_that_pyrtcm_finds_once(name):
    def satellites(frames):
        fields = {1019: "DF009", 1020: "DF038", 1042: "DF488", 1044: "DF429", 1045: "DF252"}
        known = (f for f in frames if message_number(f) in fields)
        return [(n := message_number(f), getattr(RTCMReader.parse(f), fields[n])) for f in known]

    frames, seen = FrameSplitter().feed(shared(f"data/streams/{name}").read_bytes()), Contents()
    seen.read(b"".join(frames), 0)
    greeted = satellites(FrameSplitter().feed(seen.greeting(0)))
    assert greeted and sorted(greeted) == sorted(set(satellites(frames)))
    assert seen.describe(Stream("X"), 0).carrier == 2


def test_old_ephemerides_and_an_unset_position_are_not_believed():
    seen = Contents()
    seen.read(ephemeris(1) + message(1005, bytes(17)), 0)
    assert seen.ecef_m is None
    assert seen.greeting(contents.EPHEMERIS_AGE_S) == message(1005, bytes(17))


@given(st.lists(st.tuples(st.sampled_from([1005, 1006, 1019, 1044, 1077]), st.binary(max_size=30))))
def test_no_frame_however_short_upsets_the_reading(messages):
    seen = Contents()
    seen.read(frame(b"") + frame(b"x") + b"".join(message(*each) for each in messages), 0)
    numbers = sorted({str(number) for number, _ in messages})
    assert seen.describe(Stream("X"), 0).details == ",".join(numbers)
