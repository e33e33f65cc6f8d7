import gzip
import random
from collections import Counter
from dataclasses import replace
from functools import cache
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dgps.corrections import RangeCorrections
from dgps.events import Notice
from dgps.formats import framing
from dgps.formats.decoder import Counts
from dgps.formats.nmea import sentence
from dgps.formats.rtcm3 import Rtcm3Stream
from dgps.formats.rtcm3.frames import crc24q, message_number
from dgps.formats.stream import StreamDecoder
from dgps.gpstime import WEEK_NS, calendar_ns
from dgps.observations import LOST_LOCK, Observations, Station
from dgps.signals import GALILEO, GPS, L1_HZ, satellite_id, signal_id
from tests.receiver_support import (
    F9P,
    MOSAIC,
    OLD_UBLOX,
    TODAY_NS,
    comparable,
    decode,
    log,
    observations,
    only,
    rawx,
    sbf_block,
    signal,
    split,
)
from tests.support import case

GGA = sentence("GNGGA", "113413.57", "3552.2", "N", "13823.4", "E", 1, 12, 1.0, 958.2, "M")
MSM7, RTCM2 = "GMSD7_20121014.rtcm3", "testglo.rtcm2"
LOGS = [F9P, OLD_UBLOX, MOSAIC, MSM7, "testglo.rtcm3", RTCM2, "naujoks-rtcm2.log"]
HOSTILE = {
    "ubx": b"\xb5\x62\x02\x15\xe0\x1f",
    "sbf": b"$@\x00\x00\xbb\x0f\xf0\x1f",
    "wrapper": b"$@\x00\x00\x1f\x17\xf0\x1f",
    "rtcm3": b"\xd3",
    "nmea": b"$GPGGA" + b"," * 5000,
    "rtcm2": b"fY",
}


def fed(chunks):
    decoder = StreamDecoder(TODAY_NS)
    events = [event for chunk in chunks for event in decoder.feed(chunk)] + decoder.finish()
    return comparable(events), decoder.counts, decoder.format


@cache
def f9p_with_msm():
    """Each RXM-RAWX of the log, with its epoch as MSM7."""
    block, stream = observations(decode(log(F9P))[1]), Rtcm3Stream(Station(station_id=7))
    raw = [frame for frame in split(log(F9P)) if frame[3] == 0x15]
    return [(frame, stream.encode(block[n : n + 1])) for n, frame in enumerate(raw)]


@pytest.mark.parametrize("name", LOGS)
def test_a_byte_at_a_time_gives_the_same(name):
    data = log(name)[:12_000]
    assert fed(data[n : n + 1] for n in range(len(data))) == fed([data])


@pytest.mark.parametrize("name", LOGS)
@settings(max_examples=15)
@given(st.randoms(use_true_random=True))
def test_cut_and_corrupt_input_gives_the_same_in_any_chunks(name, generator):
    start = generator.randrange(len(log(name)) // 2)
    data = bytearray(log(name)[start : start + generator.randrange(10, 20_000)])
    for _ in range(generator.randrange(8)):
        at = generator.randrange(len(data))
        noise = generator.choice(
            [generator.randbytes(3), b"\xd3\x01", HOSTILE["ubx"], HOSTILE["sbf"]]
        )
        data[at : at + generator.randrange(4)] = noise
    cuts = [0, *sorted(generator.choices(range(len(data)), k=40)), len(data)]
    assert fed(bytes(data[a:b]) for a, b in pairwise(cuts)) == fed([bytes(data)])


@pytest.mark.parametrize("name", [F9P, MOSAIC, MSM7])
@settings(max_examples=15)
@given(st.randoms(use_true_random=True))
def test_corruption_costs_only_the_damaged_frames(name, generator):
    frames = split(log(name))[:150]
    damaged = generator.sample(range(1, len(frames) - 1, 30), 3)
    sent = [bytearray(frame) for frame in frames]
    for n in damaged:
        sent[n][generator.choice([0, 2, 5, 7, -1])] ^= generator.randrange(1, 256)
    decoder, events = decode(b"".join(sent))
    clean, expected = decode(b"".join(f for n, f in enumerate(frames) if n not in damaged))
    assert comparable(events) == comparable(expected)
    assert decoder.counts.messages == clean.counts.messages
    assert decoder.counts.skipped_bytes == sum(len(frames[n]) for n in damaged)
    assert 3 <= decoder.counts.bad_frames <= 6  # a shortened length leaves a tail, counted too


def test_neighbouring_damaged_frames_are_each_counted():
    bad = [frame[:-1] + b"?" for frame in split(log(F9P))[:3]] + [
        GGA.replace(b"N", b"S")[:-5] + b"*00\r\n"
    ]
    assert decode(GGA + b"".join(bad) + GGA)[0].counts.bad_frames == 4


def test_a_start_in_mid_frame_is_no_bad_frame_and_a_cut_end_is_said():
    frames = split(log(F9P))[:40]
    decoder, events = decode(b"".join(frames)[11:-5])
    assert (decoder.counts.messages.total(), decoder.counts.bad_frames) == (38, 0)
    assert "cut off" in only(Notice, events)[0].text


@pytest.mark.parametrize("header", [HOSTILE["ubx"], HOSTILE["sbf"], b"\xd3\x03\xff", b"$GP"])
def test_a_false_header_delays_nothing(header):
    decoder = StreamDecoder(TODAY_NS)
    assert only(Observations, decoder.feed(header + rawx(1.0, signal())))


def test_a_header_that_holds_another_protocols_preamble_survives_a_split():
    data = next(b for n in range(9999) if (b := sbf_block(4001, bytes(8), n))[2] == 0xD3)
    assert decode(data, chunk_bytes=1)[0].counts == Counts(Counter({"4001": 1}))


def test_a_stray_preamble_does_not_hold_rtcm2_up():
    data = log("sample.rtcm2")
    decoder = StreamDecoder(TODAY_NS)
    decoder.feed(data[:2000])
    assert only(RangeCorrections, decoder.feed(b"\xd3\x03\xff" + data[2000:2200]))


def test_a_frame_wrapped_in_an_sbf_block_is_not_taken_for_the_receivers_own():
    block = sbf_block(5919, b"\x02\x00" + split(log(MSM7))[0])
    assert decode(block, chunk_bytes=1)[0].counts == Counts(Counter({"5919": 1}))


@pytest.mark.parametrize("name", HOSTILE)
def test_hostile_input_costs_bounded_memory_and_one_check_a_header(name, monkeypatch):
    checks = []
    is_good = framing.is_good
    monkeypatch.setattr(framing, "is_good", lambda *piece: checks.append(0) or is_good(*piece))
    data = HOSTILE[name] * (40_000 // len(HOSTILE[name]))
    framer, held = framing.Framer(counts := Counts()), 0
    for at in range(0, len(data), 100):
        framer.feed(data[at : at + 100])
        held = max(held, min(at + 100, len(data)) - counts.skipped_bytes)
    assert held <= 2 * framing.MAX_FRAME_BYTES
    assert len(checks) <= len(data) // len(HOSTILE[name])
    assert decode(data + rawx(1.0, signal()))[0].epochs == 1


def test_interleaved_protocols_lose_nothing():
    mixed = split(log(F9P))
    rtcm = [frame for frame in split(log(MSM7)) if message_number(frame) == 1033]
    for n, frame in enumerate([*rtcm, *[GGA] * 50]):
        mixed.insert(13 * n, frame)
    decoder, events = decode(b"".join(mixed), chunk_bytes=777)
    assert comparable([e for e in events if not isinstance(e, Station)]) == comparable(
        decode(log(F9P))[1]
    )
    assert (decoder.format, decoder.sentences) == ("ubx", {"GNGGA": 50})
    assert decoder.counts == Counts(Counter({"RXM-RAWX": 75, "RXM-SFRBX": 1125, "1033": 28}))


@pytest.mark.parametrize("line", [b"%b\r\n", b"%b\n", b"%b\r\r\n", b"NMEA,%b,1699400577000\n"])
def test_nmea_is_handed_on_however_its_lines_end(line):
    for size in 1, 1000:
        heard, data = [], line % GGA.rstrip() * 3
        decoder = StreamDecoder(TODAY_NS, heard.append)
        for at in range(0, len(data), size):
            decoder.feed(data[at : at + size])
        assert (heard, decoder.format, decoder.counts.bad_frames) == ([GGA] * 3, "nmea", 0)


def test_a_reconnection_keeps_the_week_and_the_lock_times():
    decoder = StreamDecoder(TODAY_NS)
    decoder.feed(rawx(1.0, signal()) + rawx(2.0, signal())[:30])
    decoder.reconnected()
    assert decoder.dated
    assert decoder.feed(rawx(20.0, signal(lock_ms=9000)))[0].flags.tolist() == [LOST_LOCK]
    assert decoder.counts.bad_frames == 0


def test_rtcm2_is_found_amid_text_and_nmea():
    lines = log(RTCM2).split(b"\r\n")
    decoder, _ = decode((b"\r\n" + GGA).join(lines))
    assert (decoder.format, decoder.counts.messages["1"]) == ("rtcm2", 186)


@pytest.mark.parametrize("msm_first", [False, True])
@pytest.mark.parametrize("chunk_bytes", [None, 500])
def test_epochs_sent_both_raw_and_as_msm_come_once(msm_first, chunk_bytes):
    data = b"".join(b"".join(pair[::-1] if msm_first else pair) for pair in f9p_with_msm())
    near_ns = calendar_ns(2026, 4, 13) if chunk_bytes else TODAY_NS
    decoder, events = decode(data, chunk_bytes, near_ns)
    ours, raw = observations(events), observations(decode(log(F9P))[1])
    np.testing.assert_allclose(ours.time_ns - raw.time_ns, 0, atol=1e6)
    assert comparable([ours[2:]]) == comparable([raw[2:]])
    assert decoder.format == "ubx"


def test_msm_stands_in_while_raw_measurements_stop_and_the_phases_run_on():
    raw = observations(decode(log(F9P))[1])
    shifted = replace(raw, phase_cycles=raw.phase_cycles + raw.satellite)
    stream = Rtcm3Stream(Station())
    data = b"".join(
        frame * (not 20 <= n < 28) + stream.encode(shifted[n : n + 1])
        for n, (frame, _) in enumerate(f9p_with_msm())
    )
    ours = observations(decode(data)[1])
    assert len(ours) == 71
    steady = set(raw.satellite) - set(raw.satellite[(raw.flags > 0) & (raw.epoch > 0)])
    steady = {satellite for satellite in steady if satellite // 100 in (GPS, GALILEO)}
    assert len(steady) > 5
    raw = raw.select_epochs((np.arange(75) < 20) | (np.arange(75) >= 24))
    for satellite in steady:
        got, sent = (
            each.select_rows((each.satellite == satellite) & (each.signal == signal_id("1C")))[1:]
            for each in (ours, raw)
        )
        clock_cycles = (got.time_ns - sent.time_ns)[got.epoch] * L1_HZ / 1e9
        np.testing.assert_allclose(got.phase_cycles - clock_cycles, sent.phase_cycles, 0, 0.01)
        assert not got.flags.any()


def test_a_lossy_m8p_log_keeps_its_richer_source_with_no_false_slip():
    folder, about = case("field/galway_m8p_lossy")
    data = gzip.decompress((folder / about["base"]).read_bytes())
    block = observations(decode(data, near_ns=calendar_ns(2018, 10, 4))[1])
    assert len(block) > 810
    assert (block[2:].flags & LOST_LOCK).sum() < 30
    high = block.select_rows(block.satellite == satellite_id("G01"))
    assert not high[2:].flags.any()
    # This receiver's MSM has the sign of its range rates wrong.
    by_phase_hz = -np.diff(high.phase_cycles) / np.diff(high.time_ns[high.epoch]) * 1e9
    np.testing.assert_allclose(high.doppler_hz[-500:], by_phase_hz[-500:], atol=5)


def test_a_dated_protocol_dates_the_others():
    (raw, _), *later = f9p_with_msm()
    decoder, events = decode(raw + b"".join(msm for _, msm in later), 300, TODAY_NS - 500 * WEEK_NS)
    assert decoder.dated
    assert abs(observations(events).time_ns[-1] - calendar_ns(2026, 4, 13, 14, 29, 22)) < 1e7


def test_the_hint_may_be_set_later():
    decoder = StreamDecoder(TODAY_NS)
    decoder.near_ns = calendar_ns(2018, 6, 6)
    first_ns = observations(decoder.feed(log("missing-gps.rtcm"))).time_ns[0]
    assert first_ns == calendar_ns(2018, 6, 6, 8, 29, 51)
    assert not decoder.dated


def test_channels_are_shared_between_protocols_and_with_the_caller():
    assert decode(rawx(1.0, signal(6, 4, channel=13)))[0].glonass_channels == {104: 6}
    decoder = StreamDecoder(TODAY_NS)
    decoder.glonass_channels[satellite_id("R02")] = -4
    block = observations(decoder.feed(log("missing-gps.rtcm")))
    assert not np.isnan(block.phase_cycles[block.satellite == satellite_id("R02")]).all()
    assert np.isnan(block.phase_cycles[block.satellite == satellite_id("R03")]).all()


def test_empty_frames_and_reserved_bits():
    frame = next(frame for frame in split(log(MSM7)) if message_number(frame) == 1033)
    body = frame[:1] + bytes([frame[1] | 0xA8]) + frame[2:-3]
    decoder, _ = decode(bytes.fromhex("d3000047ea4b") + body + crc24q(body).to_bytes(3))
    assert decoder.counts == Counts(Counter({"1033": 1}))


def test_bytes_that_do_not_decode_name_both_causes():
    generator = random.Random(3)
    shared_port = b"".join(log(F9P)[at : at + 64] for at in range(0, 60_000, 128))
    for data in generator.randbytes(20_000), shared_port:
        diagnosis = decode(data)[0].diagnosis()
        assert "baud rate" in diagnosis
        assert "gpsd" in diagnosis
    assert "no data" in StreamDecoder(TODAY_NS).diagnosis()
    assert decode(log(F9P))[0].diagnosis() is None


def test_says_what_was_seen_and_what_to_switch_on():
    subframes = b"".join(frame for frame in split(log(F9P)) if frame[3] == 0x13)
    for data, seen in (GGA * 9, "GNGGA"), (subframes, "(RXM-SFRBX)"):
        diagnosis = decode(data)[0].diagnosis()
        assert seen in diagnosis
        assert "switch on RXM-RAWX" in diagnosis


def test_types_that_cannot_be_used_are_named():
    frames = split(log("pygpsdata-NTRIP-USCL00CHL0.log"))
    data = b"".join(frame for frame in frames if message_number(frame) in (1003, 1005))
    assert "1003 cannot be used" in decode(data)[0].diagnosis()
