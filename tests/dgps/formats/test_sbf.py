import struct
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dgps.ephemeris import Ephemeris, Klobuchar, UtcOffset
from dgps.events import Notice, TimeMark
from dgps.formats.sbf import navigation
from dgps.formats.subframes import beidou
from dgps.gpstime import WEEK_NS
from dgps.observations import HALF_CYCLE, LOST_LOCK, Observations, Station
from dgps.signals import BEIDOU, satellite_name, signal_code
from tests.receiver_support import (
    MOSAIC,
    assert_same_ephemeris,
    assert_same_measurements,
    block_number,
    convbin,
    decode,
    issues,
    log,
    observations,
    only,
    sbf_block,
    split,
)


def first_signal(svid, number, *others, lock_s=1000, info=0, phase=(7, 1), antenna=0):
    kind, info = (31, info | number - 32 << 3) if number > 31 else (number, info)
    fields = 1, kind | antenna << 5, svid, 5, 123_456_789, -12_345_678, *phase, 160, lock_s, info
    return struct.pack("<BBBBIiHbBHBB", *fields, len(others)) + b"".join(others)


def other_signal(number, high=0b11111_111, low=60_000):
    kind, info = (31, number - 32 << 3) if number > 31 else (number, 0)
    return struct.pack("<BBBBbBHHH", kind, 254, 150, high, -3, info, low, 999, low)


def epoch(*satellites, tow_ms=1000, flags=0):
    return sbf_block(
        4027, bytes((len(satellites), 20, 12, flags, 0, 0)) + b"".join(satellites), tow_ms
    )


def names(block):
    pairs = zip(block.satellite, block.signal, strict=True)
    return [f"{satellite_name(satellite)} {signal_code(signal)}" for satellite, signal in pairs]


def decoded(*blocks):
    return observations(decode(b"".join(blocks))[1])


def by_convbin(folder, data):
    block = observations(convbin(folder, "sbf", data))
    return replace(block, cn0_dbhz=250 * block.cn0_dbhz)  # it takes quarters for thousandths


def test_measurements_are_convbins(tmp_path):
    theirs = by_convbin(tmp_path, log(MOSAIC))
    assert len(theirs) == 12
    # This convbin's SBF reader stops at E30 and C37.
    assert_same_measurements(decoded(log(MOSAIC)), theirs, ["E34 1C", "E34 7Q", "C38 2I", "C43 2I"])


def test_other_bands_and_systems_are_convbins(tmp_path):
    data = epoch(
        first_signal(3, 0, other_signal(2), other_signal(4)),
        first_signal(40, 8, other_signal(11), other_signal(12), info=3 << 3),
        first_signal(75, 17, *map(other_signal, (20, 22))),
        first_signal(160, 28, *map(other_signal, (29, 30))),
        first_signal(123, 24, other_signal(25)),
        first_signal(192, 15),
    )
    assert_same_measurements(decoded(data), by_convbin(tmp_path, data))


def test_signals_newer_than_convbin():
    block = decoded(
        epoch(first_signal(225, 13, other_signal(34)), first_signal(182, 32, other_signal(26)))
    )
    assert names(block) == ["C43 1P", "C43 7D", "J02 1L", "J02 5Q"]
    cycles = block.code_m * np.array([1575.42e6, 1207.14e6, 1575.42e6, 1176.45e6]) / 299_792_458
    assert block.phase_cycles - cycles == pytest.approx([65.543, -195.609] * 2, abs=1e-6)


def test_ephemerides_are_convbins(tmp_path):
    ours, theirs = issues(decode(log(MOSAIC))[1]), issues(convbin(tmp_path, "sbf", log(MOSAIC)))
    assert len(theirs) == 44
    for (satellite, message, toe_ns), expected in theirs.items():
        # convbin stamps them with the time of logging, not of reception, and scales velocities in
        # single precision. It also copies SBF's source 2 (I/NAV) into RINEX, where that is F/NAV.
        found = ours[satellite, message.replace("FNAV", "INAV"), toe_ns]
        galileo = ("message", "tgd2_s", "health") if satellite[0] == "E" else ()
        assert_same_ephemeris(found, expected, ("transmit_ns", "velocity_m_per_s", *galileo))
        if satellite[0] == "E":  # convbin also leaves the health bits where SBF has them
            assert found.health == (0b010_000_010 if satellite == "E14" else 0)
        if satellite[0] == "R":
            assert found.velocity_m_per_s == pytest.approx(expected.velocity_m_per_s, 1e-7)


def raw_blocks(*numbers):
    return [block for block in split(log(MOSAIC)) if block_number(block) in numbers]


def test_raw_galileo_pages_give_what_the_receiver_decoded():
    raw, decoded = (issues(decode(b"".join(raw_blocks(number)))[1]) for number in (4023, 4002))
    assert len(raw) == 9
    for key, ephemeris in raw.items():
        assert_same_ephemeris(ephemeris, decoded[key], but=("transmit_ns",))


def test_raw_beidou_subframes_hold_what_the_receiver_decoded():
    """The log is too short for a whole set, so look for the orbit's size in D1 and D2 alike."""
    decoded = {e.satellite: e for e in only(Ephemeris, decode(b"".join(raw_blocks(4081)))[1])}
    checked = set()
    for block in raw_blocks(4047):
        satellite = navigation.satellite_of(block, BEIDOU)
        words = struct.unpack_from("<10I", block, 20)
        bits = beidou.strip_parity(int.from_bytes(struct.pack(">10I", *words)) >> 20)
        ephemeris = decoded[satellite]
        number, below = {"D1": (2, 2), "D2": (6, 128)}[ephemeris.message]
        if beidou.part_number(satellite, bits) == number:
            assert (bits >> below) % 2**32 / 2**19 == ephemeris.sqrt_a_sqrt_m
            checked.add(ephemeris.message)
    assert checked == {"D1", "D2"}


def test_ionosphere_utc_and_station(tmp_path):
    events = decode(log(MOSAIC))[1]
    (model,), (utc,), (station,) = (only(kind, events) for kind in (Klobuchar, UtcOffset, Station))
    assert (model.alpha[0], model.beta[0]) == (35 * 2**-30, 67 * 2**11)
    assert (utc.leap_s, utc.a0_s) == (18, 2**-30)
    assert (station.name, station.receiver_firmware) == ("SEPT", "4.12.1")


def test_missing_values_half_cycles_and_the_second_antenna():
    block = decoded(
        epoch(
            first_signal(1, 0, other_signal(2, high=0b00000_100, low=0), phase=(0, -128)),
            first_signal(2, 0, other_signal(2, high=0b10000_000, low=0), info=4),
            first_signal(3, 0, antenna=1),
            first_signal(62, 8),
            first_signal(71, 19),
            flags=0x40,
        )
    )
    assert names(block) == ["G01 1C", "G02 1C", "G02 2W", "E01 6B"]
    assert np.isnan(block.phase_cycles).tolist() == [True, False, False, False]
    assert np.isnan(block.doppler_hz).tolist() == [False, False, True, False]
    assert block.flags.tolist() == [0, HALF_CYCLE, 0, 0]


def test_slips():
    locks_s = [1000, 1001, 0, 1, 2, 0, 0]
    blocks = [epoch(first_signal(1, 0, lock_s=s), tow_ms=1000 * n) for n, s in enumerate(locks_s)]
    assert decoded(*blocks).flags.tolist() == [0, 0, LOST_LOCK, 0, 0, LOST_LOCK, LOST_LOCK]
    fast = [epoch(first_signal(1, 0, lock_s=n // 10), tow_ms=100 * n) for n in range(25)]
    assert not decoded(*fast).flags[1:].any()


def test_scrambled_measurements_are_refused_aloud():
    _, events = decode(epoch(first_signal(1, 0), flags=0x80) * 2)
    assert [type(event) for event in events] == [Notice]


def test_meas3_alone_is_named():
    assert "MeasEpoch" in decode(sbf_block(4109, bytes(20)))[0].diagnosis()


@pytest.mark.filterwarnings("error")
@settings(max_examples=25)
@given(st.randoms(use_true_random=True))
def test_nonsense_under_a_good_crc_raises_nothing(random):
    damaged = []
    for block in split(log(MOSAIC)):
        body = bytearray(block[14:])
        for _ in range(random.choice([0, 1, 30])):
            body[random.randrange(len(body))] = random.choice([255, random.randrange(256)])
        kept = random.choice([None] * 9 + [random.randrange(len(body))])
        stamp = struct.unpack_from("<IH", block, 8)
        damaged.append(sbf_block(block_number(block), bytes(body[:kept]), *stamp))
    decoder, events = decode(b"".join(damaged))
    assert decoder.counts.messages.total() == len(damaged)
    assert all(len(block) for block in only(Observations, events))


def test_an_external_event_is_a_time_mark_once_the_clock_is_known():
    blocks = (sbf_block(5924, struct.pack("<BBfd", 1, 0, 2**-11, bias)) for bias in (-2e10, 1e-4))
    assert decode(b"".join(blocks))[1] == [TimeMark(2400 * WEEK_NS + 1_000_388_281)]
