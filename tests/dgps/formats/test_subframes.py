import random
import struct
from functools import cache

import pytest

from dgps.ephemeris import Ephemeris, GlonassEphemeris, Klobuchar, UtcOffset
from dgps.formats.subframes import gps
from dgps.formats.subframes.fields import sisa_m
from dgps.gpstime import DAY_NS, SECOND_NS, WEEK_NS, calendar, calendar_ns
from tests.receiver_support import (
    F9P,
    OLD_UBLOX,
    SUBFRAMES_ONLY,
    assert_same_ephemeris,
    convbin,
    decode,
    issues,
    log,
    only,
    rawx,
    sbf_block,
    sfrbx,
    sfrbx_words,
    signal,
    split,
)

GPS, GALILEO, BEIDOU, QZSS, GLONASS = 0, 2, 3, 5, 6  # as u-blox numbers them


@cache
def decoded(name):
    return decode(log(name))[1]


@cache
def subframes(name, gnss):
    return [frame for frame in split(log(name)) if frame[3] == 0x13 and frame[6] == gnss]


def assert_convbins(ours, theirs, but=()):
    ours, theirs = issues(ours), issues(theirs)
    assert theirs
    for key, expected in theirs.items():
        # convbin's time of transmission is that of whichever repeat it happened to keep.
        assert_same_ephemeris(ours[key], expected, but=("transmit_ns", *but))
        assert (ours[key].transmit_ns - expected.transmit_ns) % (2 * SECOND_NS) == 0
        assert abs(ours[key].transmit_ns - expected.transmit_ns) < 1800 * SECOND_NS
    return ours.keys() - theirs.keys()


@pytest.mark.parametrize("name", [F9P, OLD_UBLOX, SUBFRAMES_ONLY])
def test_ephemerides_are_convbins(name, tmp_path):
    ours, theirs = decoded(name), convbin(tmp_path, "ubx", log(name))
    # convbin wrongly demands nine words of a Galileo page; the next test has those.
    assert {satellite[0] for satellite, *_ in assert_convbins(ours, theirs)} <= {"E"}
    assert len(issues(ours)) == len(only(Ephemeris, ours))


def test_transmit_time_is_that_of_the_first_whole_set():
    sent = {key[0]: calendar(e.transmit_ns) for key, e in issues(decoded(F9P)).items()}
    assert f"{sent['G02']:%T}" == "14:28:36"  # the log starts at 14:28:08, in subframe 2


def test_galileo_inav_is_convbins(tmp_path):
    pages = [f for f in subframes(SUBFRAMES_ONLY, GALILEO) if f[8] == 1]
    padded = b"".join(sfrbx(GALILEO, f[7], [*sfrbx_words(f), 0], 1) for f in pages)
    ours = [e for e in decoded(SUBFRAMES_ONLY) if getattr(e, "message", "") == "INAV"]
    assert not assert_convbins(ours, convbin(tmp_path, "ubx", padded))


def test_galileo_fnav_has_inavs_orbit_and_nearly_its_clock():
    found = issues(decoded(SUBFRAMES_ONLY))
    pairs = [(e, found.get((key[0], "INAV", key[2]))) for key, e in found.items() if "FNAV" in key]
    pairs = [(fnav, inav) for fnav, inav in pairs if inav]
    assert len(pairs) > 35
    own = "message", "af0_s", "af1_s_per_s", "tgd2_s", "transmit_ns", "accuracy_m", "health"
    for fnav, inav in pairs:
        assert_same_ephemeris(fnav, inav, but=own)
        assert fnav.health >> 4 == inav.health >> 7
        # Either message must give the same clock to a user of E1 alone.
        assert fnav.af0_s - fnav.tgd_s == pytest.approx(inav.af0_s - inav.tgd2_s, abs=2e-9)
        assert fnav.af1_s_per_s == pytest.approx(inav.af1_s_per_s, abs=1e-13)
        assert fnav.accuracy_m == pytest.approx(inav.accuracy_m, abs=0.5)
        assert abs(fnav.transmit_ns - inav.transmit_ns) < 3600 * SECOND_NS


def as_sbf(frame, tow_ms):
    """The same bits as a Septentrio would log them."""
    gnss, number, sig, channel = frame[6:10]
    width = 30 if gnss == BEIDOU else 32
    bits = "".join(f"{word % 2**width:0{width}b}" for word in sfrbx_words(frame))
    block, offset = {GPS: (4017, 0), GALILEO: (4022, 70), GLONASS: (4026, 37)}.get(
        gnss, (4047, 140 if number <= 40 else 182)
    )
    if gnss == GALILEO and sig != 3:
        block, bits = 4023, bits[:114] + bits[128:248]
    words = [int(bits[n : n + 32].ljust(32, "0"), 2) for n in range(0, len(bits), 32)]
    head = bytes((number + offset, 1, 0, 0, channel + 1, 0))
    return sbf_block(block, head + struct.pack(f"<{len(words)}I", *words), tow_ms, 2414)


@pytest.mark.parametrize(("name", "tow_ms"), [(F9P, 0), (SUBFRAMES_ONLY, 594_000_000)])
def test_raw_sbf_blocks_give_the_same(name, tow_ms):
    ubx, sbf = [], []
    for frame in split(log(name)[:700_000]):
        if frame[3] == 0x15:
            tow_ms = round(1000 * struct.unpack_from("<d", frame, 6)[0])
        elif tow_ms and frame[7] != 255 and frame[10] in (4, 8, 10):
            sbf.append(as_sbf(frame, tow_ms))
        ubx.append(frame)
    expected = issues(decode(b"".join(ubx))[1])
    assert len(expected) >= 20
    assert issues(decode(b"".join(sbf))[1]) == expected


def test_qzss_is_convbins(tmp_path):
    relabelled = [
        sfrbx(QZSS, f[7] % 7 + 1, sfrbx_words(f)) for f in subframes(F9P, GPS) if f[7] < 8
    ]
    data = rawx(138_487.0, signal(), week=2414) + b"".join(relabelled)
    ours = decode(data)[1]
    # For QZSS, RINEX wants the fit flag, and convbin writes hours.
    assert not assert_convbins(ours, convbin(tmp_path, "ubx", data), but=("fit_interval_h",))
    assert not only(Klobuchar, ours)


@pytest.mark.parametrize("seed", range(3))
def test_beidou_d2_is_convbins(seed, tmp_path):
    """No recording has all ten pages, so these are random but for what ties them together."""
    generator, data = random.Random(seed), rawx(3600.0, signal())
    for page in range(1, 11):
        bits = list(f"{generator.getrandbits(300):0300b}")
        fields = [(0b11100010010, (0, 11)), (1, (15, 3)), (page, (42, 4))]
        fields += [(3597 + 3 * page, (18, 8), (30, 12))]
        fields += {
            1: [(2400 - 1356, (64, 13)), (450, (77, 5), (90, 12)), (2, (60, 4))],
            5: [(0, (124, 4))],  # a small eccentricity
            6: [(0b110010, (76, 6))],
            7: [(450, (80, 2), (90, 15)), (0, (105, 7))],  # and a geostationary inclination
        }.get(page, [])
        for value, *pieces in fields:
            places = [offset + n for offset, width in pieces for n in range(width)]
            for place, bit in zip(places, f"{value:0{len(places)}b}", strict=True):
                bits[place] = bit
        data += sfrbx(BEIDOU, 3, [int("".join(bits[n : n + 30]), 2) for n in range(0, 300, 30)], 1)
    assert not assert_convbins(decode(data)[1], convbin(tmp_path, "ubx", data))


def test_ionosphere_and_utc_terms_are_convbins(tmp_path):
    ours, theirs = decoded(F9P), convbin(tmp_path, "ubx", log(F9P))
    model, expected = only(Klobuchar, ours)[-1], only(Klobuchar, theirs)[0]
    assert model.alpha + model.beta == pytest.approx(expected.alpha + expected.beta, 1e-3, 0)
    (utc,) = (each for each in only(UtcOffset, theirs) if each.reference_ns)
    terms = pytest.approx((utc.a0_s, utc.a1_s_per_s), 1e-8, 0)
    found = [each for each in only(UtcOffset, ours) if (each.a0_s, each.a1_s_per_s) == terms]
    assert [(each.leap_s, each.reference_ns) for each in found] == [(18, utc.reference_ns)]


@pytest.mark.parametrize("gnss", [GPS, GALILEO, BEIDOU, GLONASS])
def test_subframes_alone_tell_the_date(gnss):
    decoder, events = decode(b"".join(subframes(F9P, gnss)), near_ns=calendar_ns(2034, 7, 1))
    assert issues(events) and issues(events).items() <= issues(decoded(F9P)).items()
    assert decoder.dated
    assert f"{calendar(decoder.near_ns):%F %H}" == "2026-04-13 14"


def test_a_damaged_glonass_string_or_galileo_page_makes_no_ephemeris():
    for gnss in GLONASS, GALILEO:
        damaged = []
        for frame in subframes(F9P, gnss):
            first, second, *rest = sfrbx_words(frame)
            damaged.append(sfrbx(gnss, frame[7], [first, second ^ 64, *rest], frame[8], frame[9]))
        assert not only(Ephemeris, decode(b"".join(damaged))[1])


def test_glonass_strings_of_different_frames_are_not_mixed():
    strings = [f for f in subframes(F9P, GLONASS) if f[7] == 17 and f[8] == 0]
    start = next(n for n, frame in enumerate(strings) if sfrbx_words(frame)[0] >> 27 == 1)
    now = rawx(138_487.0, signal(), week=2414)
    whole, mixed = (
        strings[start : start + 4],
        strings[start : start + 2] + strings[start + 17 :][:2],
    )
    assert [sfrbx_words(frame)[0] >> 27 for frame in mixed] == [1, 2, 3, 4]
    assert len(only(GlonassEphemeris, decode(now + b"".join(whole))[1])) == 1
    assert not only(GlonassEphemeris, decode(now + b"".join(mixed))[1])


def test_parts_from_an_earlier_pass_are_forgotten():
    pages = [f for f in subframes(F9P, GPS) if f[7] == 1 and f[8] == 0]
    start = next(
        n for n, f in enumerate(pages) if gps.subframe_number(gps.join(sfrbx_words(f))) == 1
    )
    first, second, third = pages[start : start + 3]
    for pause_s, expected in (6, 1), (86_400, 0):
        now, later = (rawx(138_487.0 + s, signal(), week=2414) for s in (0, pause_s))
        assert len(only(Ephemeris, decode(now + first + second + later + third)[1])) == expected


def test_an_announced_leap_second_counts_from_its_day():
    values = {"reference_week": 137, "reference_s": 0, "a0_s": 0.0, "a1_s_per_s": 0.0}
    values |= {"leap_s": 17, "next_leap_s": 18, "leap_week": 1929 % 256, "leap_day": 7}
    midnight_ns = 1929 * WEEK_NS + 7 * DAY_NS
    assert midnight_ns == calendar_ns(2017, 1, 1)
    assert gps.utc_offset(values, midnight_ns + 17 * SECOND_NS).leap_s == 17
    assert gps.utc_offset(values, midnight_ns + 18 * SECOND_NS).leap_s == 18


def test_sisa_at_each_change_of_step():
    expected = {0: 0, 49: 0.49, 50: 0.5, 74: 0.98, 75: 1, 99: 1.96, 100: 2, 125: 6, 255: -1}
    assert {index: sisa_m(index) for index in expected} == expected
