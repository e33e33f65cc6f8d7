import gzip
import subprocess
from collections import Counter
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from dgps.ephemeris import Ephemeris
from dgps.errors import ConfigError
from dgps.events import Text
from dgps.files.recording import Recording
from dgps.formats.rtcm3 import MessageRates, Rtcm3Stream
from dgps.formats.rtcm3.frames import message_number
from dgps.gpstime import MILLISECOND_NS, SECOND_NS
from dgps.observations import HALF_CYCLE, LOST_LOCK, Observations, Station
from dgps.signals import L1_HZ, MILLISECOND_M, frequency_hz
from tests import rtcm_support as rtcm
from tests.receiver_support import issues, observations, only
from tests.rtcm_support import DATES_NS, L1_M, START_NS, data, decode, frames_of, parsed, simulated
from tests.support import case, program, shared

STATION = Station(station_id=42, antenna_ecef_m=(-3869297.5138, 3436571.3345, 3717369.3757))


def encode(events, messages=None, station=STATION):
    stream = Rtcm3Stream(station, messages and MessageRates.parse(messages))
    return b"".join(map(stream.encode, events))


def round_trip(block, messages=None):
    return observations(decode(encode([block], messages)))


def slips(block):
    return np.flatnonzero(block.flags & LOST_LOCK).tolist()


def hiroshima():
    return decode(data(rtcm.HIROSHIMA), DATES_NS[rtcm.HIROSHIMA])


def test_the_default_has_what_an_rtk_receiver_needs():
    station = replace(STATION, antenna_height_m=1.5, receiver_type="u-blox ZED-F9P")
    messages = {
        m.identity: m for m in parsed(encode([simulated(1, ("G01", "R01"))], None, station))
    }
    assert list(messages) == ["1006", "1008", "1013", "1033", "1230", "1077", "1087"]
    assert {m.DF003 for m in messages.values()} == {42}
    position = messages["1006"]
    assert_allclose(
        [position.DF025, position.DF026, position.DF027, position.DF028],
        [*STATION.antenna_ecef_m, 0.0],
        0,
        1e-6,
    )
    assert "".join(rtcm.column(messages["1008"], "DF030")) == "ADVNULLANTENNA"
    assert "".join(rtcm.column(messages["1033"], "DF228")) == "u-blox ZED-F9P"
    assert (messages["1013"].DF051, messages["1013"].DF052, messages["1013"].DF054) == (
        60485,
        28782,
        18,
    )
    assert (messages["1087"].DF416, messages["1087"].DF034) == (1, (11 * 3600 - 18) * 1000)


def test_the_antenna_height_is_sent_only_on_request():
    sent = encode([simulated(1)], "1006,MSM7,height", replace(STATION, antenna_height_m=1.5))
    assert parsed(sent, 1006)[0].DF028 == 1.5


def test_glonass_biases_are_claimed_only_when_known():
    for biases_m, claim in (None, (0, 0)), ((0.0,) * 4, (1, 1)), ((0.5, 0, 0, 0), (0, 1)):
        sent = encode([simulated(1)], None, replace(STATION, glonass_biases_m=biases_m))
        (message,) = parsed(sent, 1230)
        assert claim == (message.DF421, message.DF422_1)
        assert only(Station, decode(sent))[-1].glonass_biases_m == biases_m


def test_the_frame_and_the_antenna_are_announced():
    station = replace(STATION, crs="EPSG:4936", antenna_type="TRM59800.00     SCIS")
    for messages in "1005,1008,MSM4", "1006,1033,MSM4":
        sent = encode([simulated(1)], messages, station)
        assert "".join(rtcm.column(parsed(sent, 1300)[0], "DF563")) == "EPSG:4936"
        assert only(Station, decode(sent))[-1] == station
    assert not frames_of(encode([simulated(1)], None, replace(STATION, crs="x" * 32)), 1300)


def test_qzss_l1c_b_is_sent():
    block = simulated(1, ("J04",), ("1C", "1E"))
    assert round_trip(block).signal.tolist() == block.signal.tolist()
    assert parsed(encode([block]), 1117)[0].DF395 == 0b011 << 29


def test_a_u_blox_is_sent_on_the_second_with_its_ambiguities_whole():
    log = shared("data/faults/ublox-time-tag-off-second/base.ubx")
    before = observations(list(Recording([log])))
    sent = encode([before])
    assert [each.DF004 for each in parsed(sent, 1077)] == [215081000, 215082000, 215083000]
    after = observations(decode(sent, int(before.time_ns[0])))
    keys = (
        np.c_[each.epoch, each.satellite, each.signal] @ [10**6, 1000, 1]
        for each in (before, after)
    )
    _, old, new = np.intersect1d(*keys, return_indices=True)
    assert len(old) > 100
    before, after = before.select_rows(old), after.select_rows(new)
    assert_allclose(after.code_m - before.code_m, 8 * MILLISECOND_M, 0, 0.001)
    carrier_hz = frequency_hz(after.satellite, after.signal, after.glonass_channel)
    cycles = after.phase_cycles - before.phase_cycles - 0.008 * carrier_hz
    assert np.nanmax(np.abs(cycles - np.rint(cycles))) < 0.001


def test_a_virtual_station_names_the_real_one():
    stream = Rtcm3Stream(replace(STATION, station_id=5, virtual=True), physical=STATION)
    sent = stream.encode(simulated(1))
    position, physical = parsed(sent, 1006, 1032)
    assert (position.DF141, physical.DF003, physical.DF226) == (1, 5, 42)
    assert only(Station, decode(sent))[-1].virtual


def test_a_changed_station_goes_out_at_once():
    moved = replace(
        STATION, antenna_ecef_m=(6.4e6, 0.0, 1.0), glonass_biases_m=(0.02, 0, -19.06, 0)
    )
    got = only(Station, decode(encode([simulated(1), moved])))[-1]
    assert (got.antenna_ecef_m, got.glonass_biases_m) == (
        moved.antenna_ecef_m,
        moved.glonass_biases_m,
    )


@pytest.mark.parametrize(
    ("level", "code_m", "phase_cycles"),
    [(4, 0.009, 0.002), (5, 0.009, 0.002), (6, 1e-6, 1e-5), (7, 1e-6, 1e-5)],
)
def test_real_observations_survive(level, code_m, phase_cycles):
    events = hiroshima()
    sent = encode([*only(Ephemeris, events), observations(events)], f"MSM{level},EPH")
    before, after = observations(events), observations(decode(sent, DATES_NS[rtcm.HIROSHIMA]))
    assert after.time_ns.tolist() == before.time_ns.tolist()
    assert_allclose(after.code_m, before.code_m, 0, code_m)
    assert_allclose(after.phase_cycles, before.phase_cycles, 0, phase_cycles)
    assert_allclose(after.doppler_hz, before.doppler_hz if level % 2 else np.nan, 0, 1e-3)
    assert_allclose(after.cn0_dbhz, before.cn0_dbhz, 0, 0.5)
    first = parsed(sent[:12_000], *range(1074, 1138))[:8]
    end = [m.DF393 for m in first].index(0) + 1
    assert sum(m.NCell for m in first[:end]) == len(before[:1].epoch)


def test_ephemerides_survive_and_convbin_reads_them(tmp_path):
    events = hiroshima()
    sent, before = encode(events, station=Station()), issues(events)
    assert issues(decode(sent, DATES_NS[rtcm.HIROSHIMA])) == before
    theirs = issues(rtcm.convbin(tmp_path, sent, int(observations(events).time_ns[0])))
    assert theirs.keys() == before.keys()
    for key, ephemeris in theirs.items():
        rtcm.assert_as_convbin_reads(before[key], ephemeris)


def test_carrier_phase_survives_for_a_fixed_rtk_solution(tmp_path):
    folder, stated = case("pairs/nagoya_mosaic_1m")
    events = list(Recording([folder / "base.nav", folder / "base.obs.gz"]))
    stream = Rtcm3Stream(Station(antenna_ecef_m=tuple(stated["base_ecef"])))
    sent = b"".join(stream.encode(each) for each in events if not isinstance(each, Station))
    assert stream.unsent_ephemerides == 0
    rtcm.convbin(tmp_path, sent, START_NS)
    (tmp_path / "rover.obs").write_bytes(gzip.decompress((folder / "rover.obs.gz").read_bytes()))
    command = [program("rnx2rtkp"), "-p", "2", "-f", "2", "-m", "15", "-sys", "G,E", "-e", "-r"]
    command += [*map(str, stated["base_ecef"]), "rover.obs", "out.obs", "out.nav"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=120)
    solution = np.loadtxt(done.stdout.splitlines(), comments="%", usecols=(2, 3, 4, 5))
    fixed = solution[solution[:, 3] == 1, :3]
    error_m = np.sqrt(np.mean(np.sum((fixed - stated["truth_ecef"]) ** 2, axis=1)))
    assert len(fixed) >= 0.95 * stated["epochs"] and error_m < 0.01


def test_messages_split_at_64_cells_and_only_the_last_ends_the_epoch():
    block = simulated(2, [f"G{n:02d}" for n in range(1, 31)] + ["E01"], ("1C", "1X", "5Q"))
    sent = parsed(encode([block], "MSM7,1094"))
    assert [(m.DF002, m.NSat, m.DF393) for m in sent] == [
        (1094, 1, 1),
        (1077, 21, 1),
        (1077, 9, 0),
    ] * 2
    assert len(round_trip(block, "MSM7,1094").epoch) == len(block.epoch)


@given(st.lists(st.integers(1, 59), max_size=4))
def test_any_blocks_give_the_same_bytes(cuts):
    events = hiroshima()
    block, borders = observations(events), [0, *sorted(cuts), 60]
    pieces = [block[a:b] for a, b in pairwise(borders)]
    assert encode(only(Ephemeris, events) + pieces) == encode([*only(Ephemeris, events), block])


@pytest.mark.parametrize("clock_ns", [499_000, -1_300_000, 300_000_123, -2 * SECOND_NS])
def test_the_tag_moves_with_code_and_phase(clock_ns):
    true = simulated(3)
    late = replace(
        true,
        time_ns=true.time_ns + clock_ns,
        code_m=true.code_m + clock_ns / MILLISECOND_NS * MILLISECOND_M,
        phase_cycles=true.phase_cycles + clock_ns / SECOND_NS * L1_HZ,
    )
    got = round_trip(late)
    left_m = (got.time_ns - true.time_ns) / MILLISECOND_NS * MILLISECOND_M
    assert_allclose(got.code_m - left_m, true.code_m, 0, 1e-3)
    assert_allclose(got.phase_cycles * L1_M - left_m, true.code_m, 0, 1e-3)


def test_a_clock_jump_keeps_lock_unless_the_phase_stays_behind():
    block = simulated(9)
    block.code_m[3:] += MILLISECOND_M
    block.phase_cycles[3:] += L1_HZ / 1000
    block.code_m[6:] += MILLISECOND_M
    got = round_trip(block)
    assert slips(got) == [0, 6]
    assert_allclose(got.code_m, block.code_m, 0, 1e-3)


def test_phase_far_from_the_code_loses_whole_cycles_only_and_says_when():
    block = simulated(30)
    block.phase_cycles[:] += 1e7 + 0.25 + 100 * np.arange(30) / L1_M
    got = round_trip(block)
    removed = block.phase_cycles - got.phase_cycles
    assert_allclose(removed, np.rint(removed), 0, 1e-3)
    assert (
        len(slips(got)) == 3
        and slips(got)[1:] == (np.flatnonzero(np.diff(np.rint(removed))) + 1).tolist()
    )


def test_lock_counts_up_and_falls_for_slips_in_unsent_epochs_and_for_long_outages():
    block = simulated(60, interval_s=4)
    block.flags[7], block.flags[20] = LOST_LOCK, HALF_CYCLE
    block.phase_cycles[22:27] = block.phase_cycles[31:50] = np.nan
    sent = parsed(encode([block], "1074(20)"))
    assert [m.DF402_01 for m in sent] == [0, 10, 9, 10, 11, 12, 12, 12, 13, 13, 0, 10]
    assert [m.DF420_01 for m in sent].index(1) == 4


def test_code_alone_and_signals_that_msm_lacks():
    block = simulated(2, ("J01", "R01"), ("1C", "1Z"))
    block.phase_cycles[block.satellite == 401] = block.doppler_hz[:] = block.cn0_dbhz[:] = np.nan
    stream = Rtcm3Stream(STATION)
    got = observations(decode(stream.encode(block)))
    assert np.isfinite(got.code_m).sum() == 4 and stream.unsent_signals == {"J 1Z", "R 1Z"}
    assert np.isnan(
        [got.phase_cycles, got.doppler_hz, got.cn0_dbhz]
    ).all()  # R01's channel is unknown
    assert frames_of(stream.encode(block.select_rows(block.signal < 0)), 1087, 1117) == []


def test_ephemerides_go_at_once_then_repeat_spread_out_until_stale():
    events = hiroshima()
    block, gps = observations(events), [e for e in only(Ephemeris, events) if e.satellite < 100]
    stream = Rtcm3Stream(STATION, MessageRates.parse("1019(20)"))
    assert all(map(stream.encode, gps)) and not any(map(stream.encode, gps))
    sent = [frames_of(stream.encode(block[n : n + 1])) for n in range(42)]
    assert max(map(len, sent)) == 1
    assert sorted(Counter(each for epoch in sent for each in epoch).values()) == [2] * len(gps)
    assert stream.encode(replace(block, time_ns=block.time_ns + 30_000 * SECOND_NS)) == b""
    assert stream.encode(replace(gps[0], af0_s=1.0)) == b"" and stream.unsent_ephemerides == 1


def test_a_fault_withholds_observations_and_says_why():
    stream, block = Rtcm3Stream(STATION), simulated(3)
    stream.fault = "the antenna has moved 20 m — été"
    events = decode(sent := stream.encode(block[:2]))
    assert only(Text, events) == [Text(f"Not working: {stream.fault}")]
    assert not only(Observations, events) and len(parsed(sent, 1029)) == 1
    stream.fault = ""
    assert len(observations(decode(stream.encode(block[2:])))) == 1


def test_periods_follow_gnss_time():
    block = simulated(20)
    sent = encode(
        [replace(block, time_ns=block.time_ns - MILLISECOND_NS)], " 1005 (10), msm4(5); 1007 "
    )
    assert Counter(map(message_number, frames_of(sent))) == {1005: 2, 1007: 2, 1074: 4}


@pytest.mark.parametrize(
    ("text", "said"),
    [("", "no RTCM 3"), ("1004", "cannot send"), ("1006(x)", "such as"), ("1006(-1)", "such as"),
     ("1006(1000000)", "such as"), ("MSM4,MSM7", "two kinds"), ("1074,1077", "two kinds")],
)  # fmt: skip
def test_a_wrong_list_is_refused(text, said):
    with pytest.raises(ConfigError, match=said):
        MessageRates.parse(text)
