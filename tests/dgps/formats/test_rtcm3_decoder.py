import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from dgps.ephemeris import Ephemeris, GlonassEphemeris, UtcOffset
from dgps.formats.rtcm3 import MessageRates, Rtcm3Decoder, Rtcm3Stream
from dgps.formats.rtcm3.frames import FrameSplitter, crc24q, frame, message_number
from dgps.formats.rtcm3.station import encode_station
from dgps.gpstime import HOUR_NS, SECOND_NS, WEEK_NS, calendar_ns, latest_week
from dgps.observations import LOST_LOCK, Observations, Station
from dgps.signals import MILLISECOND_M, SYSTEMS, UNKNOWN_CHANNEL, frequency_hz, signal_code
from tests import rtcm_support as rtcm
from tests.receiver_support import (
    TODAY_NS,
    comparable,
    issues,
    observations,
    only,
)
from tests.rtcm_support import (
    DATES_NS,
    L1_M,
    START_NS,
    built,
    column,
    data,
    decode,
    drain,
    frames_of,
    notices,
    simulated,
    with_field,
)
from tests.support import case

TOW_MS = START_NS % WEEK_NS // 10**6


def encoded(block, messages="MSM7", leap_s=None):
    stream = Rtcm3Stream(Station(), MessageRates.parse(messages))
    stream.encode(UtcOffset(leap_s=leap_s))
    return stream.encode(block)


def real(name):
    return decode(data(name), DATES_NS[name])


def rows(block):
    keys = zip(block.time_ns[block.epoch], block.satellite, block.signal, strict=True)
    return {key: row for row, key in enumerate(keys)}


def message_1004(second, *satellites):
    """Each satellite is (PRN, L2 code indicator, L1 phase less code in metres)."""
    fields = [
        (1004, 12),
        (0, 12),
        (TOW_MS + 1000 * second, 30),
        (0, 1),
        (len(satellites), 5),
        (0, 4),
    ]
    for prn, l2_code, lead_m in satellites:
        fields += [
            (prn, 6),
            (0, 1),
            (50, 24),
            (round(lead_m / 0.0005), 20),
            (127, 7),
            (70, 8),
            (180, 8),
        ]
        fields += [(l2_code, 2), (100, 14), (0, 20), (127, 7), (160, 8)]
    return built(*fields)


def test_published_check_values():
    assert crc24q(b"123456789") == 0xCDE703
    assert frame(b"") == bytes.fromhex("d3000047ea4b")
    (station,) = decode(bytes.fromhex("d300133ed02a0236fdb80dde08005b2bc108a7b98d3d19dac2"))
    assert station == Station(
        station_id=42, antenna_ecef_m=(-3869297.5138, 3436571.3345, 3717369.3757)
    )


def test_framing_needs_no_heavy_library():
    code = """
import sys, dgps.formats.rtcm3 as rtcm3, dgps.formats.rtcm3.frames
assert "numpy" not in sys.modules
rtcm3.MessageRates.parse("MSM4"), rtcm3.Rtcm3Decoder(0)
assert "pyrtcm" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", code], check=True)


def test_counts_of_every_real_log():
    for name, stated in case("streams")[1]["files"].items():
        if stated["format"] == "rtcm3":
            decoder = Rtcm3Decoder(DATES_NS.get(f"streams/{name}", TODAY_NS))
            events = drain(decoder, data(f"streams/{name}"))
            assert decoder.counts.messages == stated["messages"], name
            assert decoder.counts.skipped_bytes == stated["bytes_outside_frames"], name
            theirs = stated.get("convbin_b34", {})
            epochs = theirs.get("epochs", stated.get("gps_observation_epochs", 0))
            assert sum(map(len, only(Observations, events))) == epochs, name
            found = {(SYSTEMS[e.satellite // 100], e.satellite) for e in only(Ephemeris, events)}
            for letter, count in theirs.get("ephemeris_satellites", {}).items():
                assert sum(letter == each for each, _ in found) == count, name


@pytest.mark.parametrize(
    "name", [rtcm.HIROSHIMA, rtcm.LEGACY, rtcm.STROMLO_BASE, rtcm.STROMLO_ROVER]
)
def test_observations_match_convbin(name, tmp_path):
    stream = data(name)[:160_000]
    ours = observations(decode(stream, DATES_NS[name]))
    theirs = observations(rtcm.convbin(tmp_path, stream, int(ours.time_ns[0])))
    # It also writes rows that have nothing but a signal strength.
    theirs = theirs.select_rows(np.isfinite(theirs.code_m) | np.isfinite(theirs.phase_cycles))
    our_rows = rows(ours)
    assert len(theirs.epoch) > 0.75 * len(ours.epoch)  # it lacks the newer BeiDou signals
    ours = ours.select_rows(np.array([our_rows[key] for key in rows(theirs)]))
    for field, limit in {
        "code_m": 0.001,
        "phase_cycles": 0.002,
        "doppler_hz": 0.001,
        "cn0_dbhz": 0.001,
    }.items():
        mine, other = getattr(ours, field), getattr(theirs, field)
        # It reads a file twice, so it knows GLONASS channels before MSM4's first 1020.
        known = ~np.isnan(other) & (
            (ours.satellite // 100 != 1) | (ours.glonass_channel != UNKNOWN_CHANNEL)
        )
        assert_allclose(mine[known], other[known], 0, limit, err_msg=field)


@pytest.mark.parametrize("name", [rtcm.HIROSHIMA, rtcm.LEGACY, rtcm.GMSD])
def test_ephemerides_match_convbin(name, tmp_path):
    events = real(name)
    ours = issues(events)
    theirs = issues(rtcm.convbin(tmp_path, data(name), int(observations(events).time_ns[0])))
    assert ours.keys() == theirs.keys()
    for key, ephemeris in theirs.items():
        rtcm.assert_as_convbin_reads(ours[key], ephemeris)


@pytest.mark.parametrize("name", [rtcm.GMSD, rtcm.EVERY_TYPE, rtcm.MSM4, rtcm.MSM5, rtcm.HIROSHIMA])
def test_every_cell_is_where_pyrtcm_finds_it(name):
    checked = 0
    for each in frames_of(data(name), *range(1074, 1138))[:16]:
        (theirs,), ours = rtcm.parsed(each), observations(decode(each))
        whole_ms, part_ms = column(theirs, "DF397"), column(theirs, "DF398")
        satellites = zip(column(theirs, "PRN"), whole_ms, part_ms, strict=True)
        rough_ms = {prn: whole + part for prn, whole, part in satellites if whole != 255}
        names = "CELLPRN", "CELLSIG", "DF400 DF405", "DF401 DF406", "DF403 DF408"
        cells = zip(*(column(theirs, *each.split()) for each in names), strict=True)
        cells = sorted(cell for cell in cells if cell[0] in rough_ms and cell[1] != "/")
        assert list(map(signal_code, ours.signal)) == [cell[1] for cell in cells]
        hz = frequency_hz(ours.satellite, ours.signal, ours.glonass_channel)
        for row, (prn, _, code_ms, phase_ms, cn0_dbhz) in enumerate(cells):
            assert abs(ours.code_m[row] - (rough_ms[prn] + code_ms) * MILLISECOND_M) < 1e-6
            assert ours.cn0_dbhz[row] == cn0_dbhz
            if phase_ms != -(2**-8) and np.isfinite(hz[row]):
                assert (
                    abs(ours.phase_cycles[row] - (rough_ms[prn] + phase_ms) * hz[row] / 1e3) < 1e-5
                )
                checked += 1
    assert checked > 100


def test_a_short_payload_is_an_error_not_zeros():
    decoder = Rtcm3Decoder(START_NS)
    events = drain(decoder, frame(encoded(simulated(1))[3:-4]))
    assert not only(Observations, events) and decoder.counts.bad_frames == 1
    assert "1077: the message ends" in notices(events)


def test_empty_frames_and_reserved_bits():
    body = bytearray(encoded(simulated(1))[:-3])
    body[1] |= 0xFC
    decoder = Rtcm3Decoder(START_NS)
    (block,) = decoder.feed(frame(b"") + bytes(body) + crc24q(bytes(body)).to_bytes(3))
    assert len(block) == 1 and decoder.counts.messages == {"1077": 1}


def test_unusable_types_are_named():
    msm3 = with_field(encoded(simulated(1)), 0, 12, 1073)
    said = notices(decode(msm3 + frames_of(data(rtcm.EVERY_TYPE), 1003)[0]))
    assert "1073" in said and "1003" in said and "MSM4" in said
    assert notices(real(rtcm.EVERY_TYPE)) == ""  # they are no loss beside usable ones


def test_msm4_glonass_has_no_phase_until_its_channel_is_known():
    decoder = Rtcm3Decoder(TODAY_NS)
    first, second = frames_of(data(rtcm.MSM4), 1084)[:2]
    before = observations(drain(decoder, first))
    assert np.isfinite(before.code_m).all() and np.isnan(before.phase_cycles).all()
    decoder.glonass_channels[int(before.satellite[0])] = -4
    after = observations(drain(decoder, second))
    assert (np.isfinite(after.phase_cycles) == (after.satellite == before.satellite[0])).all()
    block = observations(real(rtcm.STROMLO_ROVER))[-1:]  # by then from 1020
    assert (block.glonass_channel[block.satellite // 100 == 1] != UNKNOWN_CHANNEL).all()


def test_each_satellite_has_its_own_l2_signal():
    block = observations(decode(message_1004(0, (1, 0, 0), (2, 3, 0), (40, 0, 0))))
    assert block.satellite.tolist() == [1, 1, 2, 2, 520, 520]
    assert list(map(signal_code, block.signal[:4])) == ["1C", "2X", "1C", "2W"]
    assert_allclose(block.code_m[:2] - 70 * MILLISECOND_M, [1, 3], atol=1e-6)


def test_legacy_phase_is_continuous_over_its_wrap():
    stream = message_1004(0, (1, 3, 142.0)) + message_1004(1, (1, 3, 143.0 - 1500 * L1_M))
    for chunk_bytes in (None, 1):
        block = observations(drain(Rtcm3Decoder(START_NS), stream, chunk_bytes))
        assert (block.phase_cycles[2] - block.phase_cycles[0]) * L1_M == pytest.approx(1, abs=1e-3)


def test_an_epoch_sent_in_several_ways_has_each_signal_once_from_the_best():
    block = observations(real(rtcm.EVERY_TYPE))[:1]
    msm7 = b"".join(frames_of(data(rtcm.EVERY_TYPE), *range(1077, 1138, 10)))
    best = observations(decode(msm7, DATES_NS[rtcm.EVERY_TYPE]))
    assert rows(block) == rows(best) and block.doppler_hz.tobytes() == best.doppler_hz.tobytes()


def test_an_epoch_comes_with_its_last_message_or_else_with_the_next_epoch():
    gps, galileo, next_gps, _ = frames_of(encoded(simulated(2, ("G01", "E01"))))
    decoder = Rtcm3Decoder(START_NS)
    assert decoder.feed(gps) == [] and decoder.feed(galileo)[0].satellite.tolist() == [1, 201]
    decoder = Rtcm3Decoder(START_NS)
    assert decoder.feed(gps + next_gps)[0].time_ns.tolist() == [START_NS]
    assert decoder.finish()[0].time_ns.tolist() == [START_NS + SECOND_NS]


def test_a_sender_that_never_sets_the_multiple_message_bit_is_learnt():
    sent = frames_of(encoded(simulated(4, ("G01", "E01"))))
    events = decode(b"".join(with_field(each, 54, 1, 0) for each in sent))
    assert np.bincount(observations(events).epoch).tolist() == [1, 2, 2, 2]
    assert "1097 follows" in notices(events)


def test_a_gap_is_not_taken_for_a_time_offset():
    sent = frames_of(encoded(simulated(20, ("G01", "R01", "C20"), ("1C", "2I"))))
    block = observations(decode(b"".join(sent[:4] + sent[7:10] + sent[17 * 3 + 2 :])))
    assert ((block.time_ns - START_NS) // SECOND_NS).tolist() == [0, 1, 2, 3, 17, 18, 19]


@pytest.mark.parametrize("messages", ["MSM4", "MSM7"])
def test_lock_times_show_slips_also_inside_gaps(messages):
    block = simulated(200)
    block.flags[[3, 100]] = LOST_LOCK
    sent = frames_of(encoded(block, messages))
    got = observations(decode(b"".join(sent[:10] + sent[95:97] + sent[190:])))
    slipped_s = (got.time_ns[got.flags & LOST_LOCK > 0] - START_NS) // SECOND_NS
    # 90 s of lock after a gap of 94 s: MSM4 says only "66 to 131 s", which proves the slip too.
    assert slipped_s.tolist() == [0, 3, 190]


@pytest.mark.parametrize(("name", "count"), [(rtcm.STROMLO_BASE, 1126), (rtcm.STROMLO_ROVER, 1134)])
def test_the_week_turns_inside_the_stromlo_logs(name, count):
    events = real(name)
    block, midnight_ns = observations(events), calendar_ns(2018, 7, 15)
    assert len(block) == count and (np.diff(block.time_ns) == SECOND_NS).all()
    assert block.time_ns[0] < midnight_ns < block.time_ns[-1] and notices(events) == ""
    assert len(np.unique(block.epoch[block.satellite // 100 == 3])) == count  # the 14 bad tags too
    gps = [each for each in only(Ephemeris, events) if each.satellite < 100]
    assert max(abs(each.toe_ns - midnight_ns) for each in gps) < 24 * HOUR_NS
    assert all(block.time_ns[0] <= each.transmit_ns <= block.time_ns[-1] for each in gps)


def test_beidou_tagged_in_gps_time_and_sbas_tagged_by_the_day_join_their_epochs():
    block = observations(real(rtcm.GMSD))
    assert block.time_ns[0] == calendar_ns(2012, 10, 13, 23, 59, 44)
    assert set(block[:1].satellite // 100) == {0, 1, 3, 4}
    assert set(observations(real(rtcm.MSM4))[:1].satellite // 100) == {0, 1, 2, 5}


@pytest.mark.parametrize("name", [rtcm.HIROSHIMA, rtcm.LEGACY, rtcm.GMSD, rtcm.STROMLO_BASE])
def test_the_data_overrules_the_wall_clock(name):
    stream = data(name)[:100_000]
    right = observations(decode(stream, DATES_NS[name]))
    for weeks_late in 1, 50, 700:
        decoder = Rtcm3Decoder(DATES_NS[name] + weeks_late * WEEK_NS)
        got = observations(drain(decoder, stream))
        assert decoder.dated and len(got) == len(right), weeks_late
        assert got.time_ns[20:].tolist() == right.time_ns[20:].tolist(), weeks_late


def test_gps_ephemerides_alone_date_a_stream_at_the_end_of_a_week():
    decoder = Rtcm3Decoder(TODAY_NS)
    drain(decoder, b"".join(frames_of(data(rtcm.STROMLO_BASE)[:100_000], 1019, 1077)))
    assert abs(decoder.near_ns - calendar_ns(2018, 7, 15)) < HOUR_NS


def test_one_stale_ephemeris_does_not_move_the_week():
    sent, decoder = frames_of(data(rtcm.HIROSHIMA)), Rtcm3Decoder(TODAY_NS)
    stale = with_field(frames_of(data(rtcm.HIROSHIMA), 1019)[0], 18, 10, 190)
    (ephemeris,) = drain(decoder, b"".join([*sent, stale]))[-1:]
    assert (decoder.near_ns // WEEK_NS, ephemeris.toe_ns // WEEK_NS) == (2240, 2238)


def test_a_base_that_learns_its_date_late_is_followed():
    stream, block = Rtcm3Stream(Station()), simulated(2)
    early = stream.encode(replace(block[:1], time_ns=block.time_ns[:1] + 9 * WEEK_NS))
    assert observations(decode(early + stream.encode(block[1:]))).time_ns[1] == block.time_ns[1]


def test_the_caller_may_set_the_week():
    decoder = Rtcm3Decoder(START_NS - 50 * WEEK_NS)
    first, *rest = frames_of(encoded(simulated(2, ("G01", "E01"))))
    decoder.feed(first)
    decoder.near_ns = START_NS + 5 * SECOND_NS
    assert decoder.decode(rest)[0].time_ns.tolist() == [START_NS, START_NS + SECOND_NS]
    assert not decoder.dated


@pytest.mark.parametrize("leap_s", [17, 19])
@pytest.mark.parametrize("messages", ["MSM7", "1084,1077"])  # the second puts GLONASS first
def test_a_stale_leap_second_table_drops_no_system(leap_s, messages):
    events = decode(encoded(simulated(3, ("G01", "R01")), messages, leap_s))
    block = observations(events)
    assert block.time_ns.tolist() == simulated(3).time_ns.tolist() and len(block.epoch) == 6
    assert f"imply {leap_s} leap seconds" in notices(events)


def test_leap_seconds_from_1013_serve_glonass_alone():
    events = decode(encoded(simulated(2, ("R01",)), "1013,MSM7", leap_s=19))
    assert only(UtcOffset, events) == [UtcOffset(leap_s=19)] and "19 leap" in notices(events)
    assert observations(events).time_ns[0] == START_NS


def test_a_glonass_ephemeris_before_any_time_tag_finds_its_day():
    (ephemeris,) = decode(
        frames_of(data(rtcm.STROMLO_ROVER), 1020)[-1], DATES_NS[rtcm.STROMLO_ROVER]
    )
    assert isinstance(ephemeris, GlonassEphemeris)
    assert ephemeris.toe_ns == calendar_ns(2018, 7, 15, 0, 15, 18)


def test_the_station_accumulates_and_a_new_one_starts_afresh():
    station = only(Station, real(rtcm.STROMLO_ROVER))[-1]
    assert station.antenna_ecef_m == (-4467074.3577, 2683011.9038, -3667008.2845)
    assert (station.antenna_type, station.receiver_type) == (
        "LEIAR25.R3      NONE",
        "TRIMBLE NETR9",
    )
    assert station.glonass_biases_m == (19.06,) * 4
    other = Station(station_id=9, antenna_ecef_m=(6.4e6, 1.0, 2.0))
    spliced = encode_station(1008, replace(station, station_id=77))
    events = decode((encode_station(1006, station) + spliced) * 2 + encode_station(1005, other))
    assert len(events) == 3 and events[-1] == other
    assert (events[1].antenna_ecef_m, events[1].antenna_type) == (
        station.antenna_ecef_m,
        station.antenna_type,
    )


@given(
    st.sampled_from([rtcm.HIROSHIMA, rtcm.LEGACY, rtcm.MSM5, rtcm.STROMLO_ROVER]),
    st.integers(0, 3000),
    st.integers(1, 700),
)
def test_any_start_and_chunking_give_the_same_events(name, start, chunk_bytes):
    stream = data(name)[start : start + 6000]
    whole, chunked = Rtcm3Decoder(TODAY_NS), Rtcm3Decoder(TODAY_NS)
    assert comparable(drain(chunked, stream, chunk_bytes)) == comparable(drain(whole, stream))
    assert whole.counts == chunked.counts


@given(st.integers(0, 4605), st.integers(1, 255))
def test_a_damaged_byte_costs_one_frame(place, flip):
    stream, splitter = bytearray(data(rtcm.EVERY_TYPE)), FrameSplitter()
    stream[place] ^= flip
    got, sent = splitter.feed(bytes(stream)) + splitter.finish(), frames_of(data(rtcm.EVERY_TYPE))
    (lost,) = set(sent) - set(got)
    assert len(got) == len(sent) - 1 and splitter.skipped_bytes == len(lost)


@given(st.integers(0, 2**32))
def test_wrong_content_under_a_good_crc_is_survived(seed):
    random, damaged = np.random.default_rng(seed), []
    names = rtcm.EVERY_TYPE, "streams/pygpsdata-NTRIP-4076.log", "streams/20210101jaxamdc.rtcm"
    for each in (each for name in names for each in frames_of(data(name)[:4900])):
        payload = bytearray(each[3:-3])
        for place in random.integers(2, min(len(payload), random.choice([12, 40, 999])), 2):
            payload[place] = random.integers(256)
        damaged.append(frame(bytes(payload[: random.choice([2, 9, 1023, 1023, 1023])])))
    decoder, stream = Rtcm3Decoder(TODAY_NS), Rtcm3Stream(Station())
    for event in drain(decoder, b"".join(damaged)):
        assert all(map(message_number, frames_of(stream.encode(event))))
    assert decoder.counts.messages.total() == len(damaged)


@pytest.mark.parametrize("numbers", [(), (1012, 1013)])
def test_a_log_that_opens_with_glonass_is_dated_on_any_weekday(numbers):
    log = b"".join(frames_of(rtcm.data("faults/rtcm-log-starts-with-1012/log.rtcm3"), *numbers))
    first_ns = calendar_ns(2011, 3, 1, 5, 56, 43)
    count = len(frames_of(log, 1012)) if numbers else 12
    for days in range(-3, 4):
        block = observations(decode(log, first_ns + days * 86_400 * SECOND_NS))
        assert ((block.time_ns - first_ns) // SECOND_NS).tolist() == list(range(count)), days


@pytest.mark.parametrize("weeks_slow", [4, 50, -900])
def test_a_ten_bit_week_suits_a_slow_host_clock_and_an_old_recording(weeks_slow):
    assert latest_week(2450 % 1024, (2450 - weeks_slow) * WEEK_NS) == 2450
