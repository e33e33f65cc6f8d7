import json
import subprocess
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from dgps.corrections import RangeCorrections
from dgps.ephemeris import UtcOffset
from dgps.errors import ConfigError
from dgps.events import Text
from dgps.formats.decoder import Counts
from dgps.formats.rtcm2 import Rtcm2Decoder, Rtcm2Encoder, Rtcm2Stream
from dgps.formats.rtcm2.frames import Frame, FrameFinder, FrameWriter
from dgps.gpstime import HOUR_NS, MILLISECOND_NS, SECOND_NS, WEEK_NS, calendar_ns
from dgps.observations import Station
from tests.receiver_support import TODAY_NS, only
from tests.rtcm_support import START_NS, data, drain
from tests.support import case, program

CHECKED = ["sample.rtcm2", "rtcm2.log", "naujoks-rtcm2.log", "rtcm2.bend.log"]
STATION = Station(station_id=7, antenna_ecef_m=(-3869297.51, 3436571.33, 3717369.38))


def corrections(time_ns=START_NS, satellites=(3, 17, 32), **changes):
    satellite = np.array(satellites, np.int64)
    values = {
        "prc_m": -0.42 * (satellite % 100),
        "rrc_m_per_s": 0.002 * (satellite % 100),
        "iod": satellite % 100 + 40,
        "udre_m": np.full(len(satellite), 0.2),
    } | {name: np.array(each) if isinstance(each, list) else each for name, each in changes.items()}
    return RangeCorrections(time_ns=time_ns, station_id=7, satellite=satellite, **values)


def epochs(count, station=STATION, step_ns=SECOND_NS, start_ns=START_NS):
    stream = Rtcm2Stream(station)
    times_ns = range(start_ns, start_ns + count * step_ns, step_ns)
    return [stream.encode([corrections(t), corrections(t, (105, 124))]) for t in times_ns]


def received(stream, near_ns=START_NS):
    return only(RangeCorrections, Rtcm2Decoder(near_ns).feed(stream))


def round_trip(sent):
    return received(Rtcm2Encoder(7).corrections(sent))


def gpsdecode(stream):
    done = subprocess.run([program("gpsdecode")], input=stream, capture_output=True, timeout=60)
    return [json.loads(line) for line in done.stdout.splitlines()]


def as_gpsd_lists(sets):
    return [
        [(s % 100 % 32, round(prc, 3), round(rrc, 3), iod) for s, prc, rrc, iod in rows]
        for each in sets
        for rows in [zip(each.satellite, each.prc_m, each.rrc_m_per_s, each.iod, strict=True)]
    ]


def gpsd_lists(messages):
    return [
        [
            (s["ident"] % 32, s["prc"], s["rrc"], s.get("iod", s.get("tod")))
            for s in each["satellites"]
        ]
        for each in messages
        if each["type"] in (1, 9, 31)
    ]


def test_the_published_frame():
    wire = bytes.fromhex("66414255 5b745d40 414e607e 5b7a6d7f 74647e42 504e725f 616c6b6a 6a7f")
    sent = corrections(
        START_NS + 900 * SECOND_NS, (5, 32),
        prc_m=[-12.34, 800], rrc_m_per_s=[0.006, -0.064], iod=[77, 200], udre_m=[1.0, 4.0],
    )  # fmt: skip
    assert Rtcm2Encoder(42).corrections(sent) == wire
    (got,) = received(wire)
    assert (got.time_ns, got.station_id, got.udre_m.tolist()) == (sent.time_ns, 42, [1, 4])
    assert as_gpsd_lists([got]) == as_gpsd_lists([sent])


@pytest.mark.parametrize("name", [*CHECKED, "testglo.rtcm2"])
def test_counts_of_real_logs(name):
    decoder = Rtcm2Decoder(TODAY_NS)
    drain(decoder, data(f"streams/{name}"))
    expected = case("streams")[1]["files"][name]["messages_by_plain_parity_scan"]
    assert decoder.counts.messages.keys() == expected.keys()
    # That scan needs the two bits before a frame, so it can miss the first.
    assert decoder.counts.messages.total() - sum(expected.values()) in (0, 1)
    assert all(decoder.counts.messages[type] >= count for type, count in expected.items())


@pytest.mark.parametrize("name", CHECKED)
def test_we_find_every_correction_that_gpsd_lists(name):
    lines = data(f"streams/{name}.chk").decode("latin-1").splitlines()
    theirs = gpsd_lists(json.loads(line) for line in lines if line.startswith("{"))
    ours = iter(as_gpsd_lists(received(data(f"streams/{name}"))))
    assert theirs and all(each in ours for each in theirs)  # in order, too


def test_a_real_type_14_dates_the_stream_and_glonass_is_on_utc():
    events = drain(Rtcm2Decoder(TODAY_NS), data("streams/naujoks-rtcm2.log"))
    assert only(UtcOffset, events) == [UtcOffset(leap_s=15)]
    assert only(Text, events) == [Text("SAPOS_EPS")]
    assert only(Station, events)[0].antenna_ecef_m == (3842290.92, 663782.76, 5030690.32)
    first, second = only(RangeCorrections, events)[-2:]
    assert first.satellite[0] // 100 != second.satellite[0] // 100
    assert abs(first.time_ns - second.time_ns) < 2 * SECOND_NS
    assert first.time_ns // HOUR_NS == (1024 + 601) * 168 + 109


@pytest.mark.parametrize("station_id", [0, 7, 48, 64, 112, 368, 1023])
def test_gpsdecode_reads_all_of_our_stream(station_id):
    messages = gpsdecode(
        b"".join(epochs(4, replace(STATION, station_id=station_id), 3 * SECOND_NS))
    )
    week, position, *rest = [each for each in messages if each["type"] != 6]
    assert (week["week"], week["hour"], week["leapsecs"]) == (START_NS // WEEK_NS % 1024, 32, 18)
    assert (position["x"], position["y"], position["z"]) == STATION.antenna_ecef_m
    assert gpsd_lists(rest) == as_gpsd_lists([corrections(), corrections(0, (105, 124))] * 4)
    assert [each["zcount"] for each in rest] == [0, 3582, 3, 3585, 6, 3588, 9, 3591]
    assert {each["station_id"] for each in rest} == {station_id}


def test_gpsdecode_reads_text_and_partial_sets():
    encoder, sent = Rtcm2Encoder(7), corrections(partial=True)
    stream = encoder.lead_in() + encoder.text(START_NS, "Back at 9") + encoder.corrections(sent)
    text, partial = gpsdecode(stream)[-2:]
    assert (text["message"], partial["type"]) == ("Back at 9", 9)
    assert gpsd_lists([partial]) == as_gpsd_lists([sent])


@pytest.mark.parametrize("after_ms", [0, 200, 1000, 2000, 2999, 3001, 3_599_999])
def test_the_z_count_is_not_after_the_epoch_and_the_correction_moves_to_it(after_ms):
    sent = corrections(START_NS + after_ms * MILLISECOND_NS, rrc_m_per_s=[0.25, -0.2, 3.0])
    (got,) = received(Rtcm2Encoder(7).corrections(sent), sent.time_ns)
    age_s = (sent.time_ns - got.time_ns) / SECOND_NS
    assert -0.001 <= age_s < 0.59
    assert (abs(got.prc_m + got.rrc_m_per_s * age_s - sent.prc_m) <= [0.0101, 0.0101, 0.161]).all()


def test_do_not_use_is_nan_and_never_comes_from_a_large_value_that_fits():
    sent = corrections(
        satellites=range(1, 6),
        prc_m=[np.nan, -655.36, 11e3, 1, 1],
        rrc_m_per_s=[0, 0, 0, -0.256, np.nan],
    )
    assert_allclose(round_trip(sent)[0].prc_m, [np.nan, -655.36, np.nan, 0.96, 1])


@pytest.mark.parametrize(
    ("udre_m", "sent_m"),
    [
        ([0.1, 0.3, 0.5], [0.1, 0.4, 0.8]),
        ([0.15, 0.2, 0.7], [0.2, 0.2, 0.8]),
        ([0.9, 7, 50], [1, 8, 16]),
    ],
)
def test_udre_uses_the_scale_in_the_header(udre_m, sent_m):
    assert round_trip(corrections(udre_m=udre_m))[0].udre_m.tolist() == sent_m


def test_health_and_empty_sets():
    assert not round_trip(corrections(healthy=False))[0].healthy
    assert round_trip(corrections(satellites=())) == []  # it must not wipe out another system's
    (nothing,) = round_trip(corrections(satellites=(), healthy=False))
    assert not nothing.healthy and len(nothing.satellite) == 0
    assert round_trip(corrections(satellites=(201, 202))) == []


@pytest.mark.parametrize("first", [1, 101])
def test_more_than_18_satellites(first):
    full, rest = round_trip(corrections(satellites=range(first, first + 24)))
    assert (full.partial, rest.partial, full.time_ns, rest.time_ns) == (
        False,
        True,
        START_NS,
        START_NS,
    )
    assert [*full.satellite, *rest.satellite] == list(range(first, first + 24))


def test_type_2_gives_corrections_for_the_old_ephemeris():
    def frame(type, sent):
        (only_frame,) = FrameFinder(Counts()).feed(Rtcm2Encoder(7).corrections(sent))
        return writer.write(only_frame._replace(type=type))

    writer = FrameWriter()
    stream = frame(2, corrections(satellites=(17,), prc_m=[0.5], rrc_m_per_s=[0.01], iod=[9]))
    stream += frame(1, corrections(START_NS + 6 * SECOND_NS))
    stream += frame(1, corrections(START_NS + 600 * SECOND_NS))
    new, old, later = received(stream)
    assert (old.partial, old.time_ns, later.partial) == (True, new.time_ns, False)
    assert as_gpsd_lists([old]) == [[(17, -6.58, 0.044, 9)]]


@pytest.mark.parametrize("step_s", [900, 7200])
def test_a_long_recording_follows_the_hours_and_the_week(step_s):
    start_ns, step_ns = calendar_ns(2002, 2, 2, 11), step_s * SECOND_NS
    decoder = Rtcm2Decoder(calendar_ns(2002, 2, 2, 12) + 500 * WEEK_NS)
    got = only(RangeCorrections, decoder.feed(b"".join(epochs(96, STATION, step_ns, start_ns))))
    assert decoder.dated
    assert [each.time_ns for each in got[::2]] == [start_ns + n * step_ns for n in range(96)]
    assert all(0 <= a.time_ns - b.time_ns < 0.6e9 for a, b in zip(got[::2], got[1::2], strict=True))


def test_a_client_that_joins_at_any_epoch_loses_nothing():
    assert all(len(received(epoch)) == 2 for epoch in epochs(40))


def test_a_lone_frame_after_text_is_read_at_the_end():
    wire = b"# Logged at sea\n" + Rtcm2Encoder(7).corrections(corrections())
    assert as_gpsd_lists(drain(Rtcm2Decoder(START_NS), wire)) == as_gpsd_lists([corrections()])


def test_frames_are_found_at_any_bit_and_among_text():
    frames = [Frame(16, 7, 100, n, 0, b"abc") for n in range(3)]
    bits = "".join(f"{byte & 63:06b}"[::-1] for byte in b"".join(map(FrameWriter().write, frames)))
    for shift in range(1, 6):
        moved = "1" * shift + bits + "0" * (6 - shift)
        wire = b"\r\n".join(
            bytes([64 | int(moved[n : n + 6][::-1], 2)]) for n in range(0, len(moved), 6)
        )
        assert FrameFinder(Counts()).feed(b"Hello" + wire) == frames


def test_data_that_looks_like_a_header_is_not_believed_after_damage():
    false_frame = bytes.fromhex("660409 000010 0a0b0c 0d0e0f")  # type 1 of station 9
    frames = [Frame(16, 7, 100, n, 0, b"abc" + false_frame) for n in range(3)]
    wire, counts = bytearray(b"".join(map(FrameWriter().write, frames))), Counts()
    wire[35 + 11] ^= 1
    assert FrameFinder(counts).feed(bytes(wire)) == frames[::2]
    assert (counts.bad_frames, counts.skipped_bytes) == (1, 35)


@cache
def undamaged():
    wire = b"".join(epochs(12))
    return wire, set(map(repr, received(wire)))


@given(st.integers(0, 10**6), st.integers(1, 255), st.integers(1, 90))
def test_a_damaged_byte_costs_one_frame_whatever_the_chunks(place, flip, chunk_bytes):
    wire, sent = bytearray(undamaged()[0]), undamaged()[1]
    wire[100 + place % (len(wire) - 100)] ^= flip
    whole, chunked = Rtcm2Decoder(START_NS), Rtcm2Decoder(START_NS)
    events = drain(whole, bytes(wire))
    assert repr(drain(chunked, bytes(wire), chunk_bytes)) == repr(events)
    assert whole.counts == chunked.counts
    got = set(map(repr, only(RangeCorrections, events)))
    assert got <= sent and len(sent - got) <= 1


@given(
    st.lists(
        st.tuples(
            st.sampled_from([1, 2, 3, 6, 9, 14, 16, 31, 34, 64]),
            st.integers(0, 7),
            st.binary(max_size=93),
        )
    ),
    st.binary(),
)
def test_any_content_is_survived(contents, rubbish):
    writer, decoder = FrameWriter(), Rtcm2Decoder(START_NS)
    frames = [
        Frame(type, 1, 5, 0, health, body[: len(body) // 3 * 3]) for type, health, body in contents
    ]
    drain(decoder, b"".join(map(writer.write, frames)) + rubbish)
    assert decoder.counts.messages.total() == len(frames)


def test_a_station_id_too_large_is_refused():
    with pytest.raises(ConfigError, match="0 to 1023"):
        Rtcm2Encoder(1024)
