import gzip
import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyubx2 import UBX_MSGIDS, UBXReader, calc_checksum

from dgps.ephemeris import UtcOffset
from dgps.events import Notice, TimeMark
from dgps.formats.ubx import frames
from dgps.gpstime import SECOND_NS, WEEK_NS, calendar_ns
from dgps.observations import HALF_CYCLE, LOST_LOCK, Observations
from dgps.signals import GLONASS, satellite_name, signal_code
from tests.receiver_support import (
    F9P,
    OLD_UBLOX,
    assert_same_measurements,
    convbin,
    decode,
    log,
    observations,
    only,
    paired_rows,
    rawx,
    signal,
    split,
)
from tests.support import case, shared


def decoded(*messages):
    return observations(decode(b"".join(messages))[1])


def for_convbin(data):
    """convbin holds every generation to the M8's limit, so show it the F9P's phases as quiet."""
    calmed = []
    for frame in split(data):
        payload = bytearray(frame[6:-2])
        if frame[2:4] == frames.RXM_RAWX:
            payload[44::32] = bytes(1 if sigma <= 14 else sigma for sigma in payload[44::32])
        calmed.append(frames.frame(frame[2:4], bytes(payload)) if frame[0] == 0xB5 else frame)
    return b"".join(calmed)


def test_an_f9p_keeps_noisier_phases_than_an_m8():
    noisy = signal(number=6, phase_sigma=14), signal(number=7, phase_sigma=15)
    epochs = rawx(1.0, *noisy), rawx(2.0, *noisy, signal(sig=3)), rawx(3.0, *noisy)
    has_phase = np.isfinite(decoded(*epochs).phase_cycles)
    assert has_phase.tolist() == [False, False, True, False, True, True, False]
    real = decoded(shared("data/faults/f9p-phase-dropped/f9p.ubx").read_bytes())
    assert np.isfinite(real.phase_cycles).sum() == 224


@pytest.mark.parametrize("name", [F9P, OLD_UBLOX])
def test_measurements_are_convbins(name, tmp_path):
    theirs = observations(convbin(tmp_path, "ubx", for_convbin(log(name))))
    assert_same_measurements(decoded(log(name)), theirs)


def test_slips_half_cycles_and_channels_are_convbins(tmp_path):
    theirs = observations(convbin(tmp_path, "ubx", for_convbin(log(F9P))))
    ours, theirs = paired_rows(decoded(log(F9P)), theirs)
    glonass = ours.satellite // 100 == GLONASS
    assert (ours.glonass_channel == theirs.glonass_channel)[glonass].all()
    has_phase = ~np.isnan(ours.phase_cycles)
    # convbin calls every first phase a slip; we go by the lock time that comes with it.
    first = np.flatnonzero(has_phase)[
        np.unique((1000 * ours.satellite + ours.signal)[has_phase], return_index=True)[1]
    ]
    has_phase[first] = False
    np.testing.assert_array_equal(ours.flags[has_phase], theirs.flags[has_phase])


def test_every_signal_is_named_as_convbin_names_it(tmp_path):
    known = {0: (0, 3), 1: (0,), 2: (0, 6), 3: (0, 2), 5: (0, 5), 6: (0, 2)}
    numbers = {1: 123, 3: 3}  # BeiDou 3 is geostationary, which shifts its phase
    signals = [signal(g, numbers.get(g, 2), s, 9) for g, ids in known.items() for s in ids]
    old = [signal(g, numbers.get(g, 2), 0, 9) for g in known]
    for data in rawx(10.0, *signals), rawx(10.0, *old, version=0):
        assert_same_measurements(decoded(data), observations(convbin(tmp_path, "ubx", data)))


def test_signals_newer_than_convbin():
    block = decoded(rawx(1.0, signal(0, 1, 7), signal(2, 1, 4), signal(3, 30, 7), signal(7, 2, 0)))
    names = zip(map(satellite_name, block.satellite), map(signal_code, block.signal), strict=True)
    assert list(names) == [("G01", "5Q"), ("E01", "5Q"), ("C30", "5P"), ("I02", "5A")]


def test_time_tags_stay_as_the_receiver_gave_them():
    assert decoded(log(OLD_UBLOX)).time_ns[0] == calendar_ns(2008, 5, 26, 5, 59, 24.999)
    assert decoded(rawx(7.0012345, signal())).time_ns[0] == 2400 * WEEK_NS + 7_001_234_500


@pytest.mark.parametrize(
    ("later", "flags"),
    [
        ([{"lock_ms": 21000}], 0),
        ([{"lock_ms": 0}], LOST_LOCK),
        ([{"lock_ms": 900}], LOST_LOCK),
        ([{"lock_ms": 21000, "status": 15}], LOST_LOCK),
        ([{"lock_ms": 21000, "status": 3}], HALF_CYCLE),
        ([{"lock_ms": 0, "status": 1}, {"lock_ms": 1000}], LOST_LOCK),
        ([{"lock_ms": 21000, "phase_sigma": 9}, {"lock_ms": 22000}], 0),
    ],
)
def test_slips(later, flags, tmp_path):
    epochs = [rawx(100.0 + n, signal(**row)) for n, row in enumerate([{"lock_ms": 20000}, *later])]
    assert decoded(*epochs).flags[-1] == flags
    assert observations(convbin(tmp_path, "ubx", b"".join(epochs))).flags[-1] == flags


def test_a_slip_between_sparse_epochs_shows_though_the_lock_time_grew():
    block = decoded(rawx(0.0, signal(lock_ms=5000)), rawx(30.0, signal(lock_ms=20000)))
    assert block.flags[1] == LOST_LOCK
    assert not decoded(rawx(0.0, signal()), rawx(300.0, signal())).flags.any()


def test_what_has_no_week_no_slot_or_no_signal_is_no_observation():
    decoder, events = decode(rawx(1.0, signal(), week=0) + rawx(2.0) + rawx(3.0, signal(6, 255)))
    assert not only(Observations, events)
    assert "antenna" in decoder.diagnosis()


def test_a_count_that_belies_the_length_is_a_bad_frame():
    short = frames.frame(frames.RXM_RAWX, rawx(1.0, signal(), signal(number=6))[6:-34])
    decoder, _ = decode(short + rawx(2.0, signal()))
    assert (decoder.counts.bad_frames, decoder.epochs) == (1, 1)


def test_leap_seconds_come_from_the_receiver_once_it_knows_them():
    guessed = rawx(1.0, signal(), leap_s=17, status=0)
    _, events = decode(guessed + rawx(2.0, signal(), leap_s=19) + rawx(3.0, signal(), leap_s=19))
    assert only(UtcOffset, events) == [UtcOffset(leap_s=19)]
    (notice,) = only(Notice, events)
    assert "19 leap seconds" in notice.text


def test_navigation_solutions_date_the_stream():
    pvt = frames.frame(frames.NAV_PVT, struct.pack("<4xH6B80x", 2021, 3, 4, 5, 6, 7, 3))
    assert (UBXReader.parse(pvt).day, UBXReader.parse(pvt).validDate) == (4, 1)
    assert decode(pvt)[0].near_ns == calendar_ns(2021, 3, 4, 5, 6, 7) + 18 * SECOND_NS
    time = frames.frame(frames.NAV_TIMEGPS, struct.pack("<I4xhbB4x", 5000, 2100, 18, 7))
    assert decode(time)[0].near_ns == 2100 * WEEK_NS + 5 * SECOND_NS


def test_message_names_are_pyubx2s():
    for message, name in UBX_MSGIDS.items():
        ours = frames.message_name(frames.frame(message[:2], b""))
        assert ours == name or ours == f"UBX-{message[0]:02X}-{message[1]:02X}"


@given(st.binary(min_size=4, max_size=600), st.integers(1, 13))
def test_checksum_is_pyubx2s(body, repeats):
    assert frames.checksum(body * repeats) == calc_checksum(body * repeats)


@pytest.mark.filterwarnings("error")
@given(st.sampled_from([F9P, OLD_UBLOX]), st.randoms(use_true_random=True))
def test_nonsense_under_a_good_checksum_raises_nothing(name, random):
    damaged = []
    for frame in split(log(name)[:40_000]):
        if frame.startswith(frames.SYNC):
            payload = bytearray(frame[6:-2])
            for _ in range(random.choice([0, 1, 30])):
                payload[random.randrange(len(payload))] = random.choice(
                    [255, random.randrange(256)]
                )
            kept = random.choice([None] * 9 + [random.randrange(len(payload))])
            damaged.append(frames.frame(frame[2:4], bytes(payload[:kept])))
    decoder, events = decode(b"".join(damaged))
    assert decoder.counts.messages.total() == len(damaged)
    assert not any(np.isinf(block.code_m).any() for block in only(Observations, events))


def test_each_rising_edge_is_one_time_mark_on_gps_time():
    folder, about = case("field/galway_m8p_river")
    log = gzip.decompress((folder / about["rover"]).read_bytes())
    messages = [frame for frame in split(log) if frame[2:4] == frames.TIM_TM2]
    rising = [each for each in map(UBXReader.parse, messages) if each.newRisingEdge]
    assert (len(messages), len(rising), {each.timeBase for each in rising}) == (635, 317, {2})
    utc_ns = [each.wnR * WEEK_NS + each.towMsR * 10**6 + each.towSubMsR for each in rising]
    # The message of a falling edge makes up for a lost one of the rising edge.
    for kept in messages, messages[::2]:
        marks = only(TimeMark, decode(b"".join(kept))[1])
        assert [mark.time_ns - 18 * SECOND_NS for mark in marks] == utc_ns
