from dataclasses import fields, replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from dgps.corrections import (
    ClockCorrections,
    CodeBiases,
    OrbitCorrections,
    RangeAccuracies,
    StateSpace,
    Vtec,
    VtecLayer,
)
from dgps.formats.rtcm3.frames import message_name
from dgps.formats.rtcm3.ssr import encode_ssr
from dgps.gpstime import SECOND_NS, WEEK_NS, calendar_ns
from dgps.signals import signal_code, signal_id
from tests.receiver_support import only
from tests.rtcm_support import START_NS, built, column, data, decode, frames_of, parsed

MADOCA = "streams/20210101jaxamdc.rtcm"
IGS = "streams/pygpsdata-NTRIP-4076.log"
LOGS = [MADOCA, IGS, "streams/pygpsdata-NTRIP-1300-1302.log"]
HEADER = {"time_ns": START_NS, "interval_s": 5, "iod_ssr": 3}
NOT_FOR_PYRTCM = {"1246", "1247", "1250", "1251", "1300", "1302"}


def assert_as_pyrtcm_reads(frame):
    (theirs,), events = parsed(frame), only(StateSpace, decode(frame))
    slots = column(theirs, "DF068", "DF384", "DF252", "IDF011")
    assert events or not slots or column(theirs, "DF390")
    for ours in events:
        assert column(theirs, "DF413", "IDF007") == [ours.iod_ssr]
        assert column(theirs, "DF385", "DF458", "IDF003") in (
            [],
            [ours.time_ns % WEEK_NS // SECOND_NS],
        )
        if isinstance(ours, OrbitCorrections | ClockCorrections | RangeAccuracies):
            assert (ours.satellite % 100).tolist() == slots
        if isinstance(ours, OrbitCorrections):
            terms_mm = [column(theirs, f"DF{365 + n}", f"IDF{13 + n:03d}") for n in range(6)]
            assert_allclose(1000 * np.hstack([ours.offset_m, ours.rate_m_per_s]).T, terms_mm)
            assert ours.iod.tolist() == column(theirs, "DF071", "DF392", "DF459", "IDF012")
        elif isinstance(ours, ClockCorrections):
            terms_mm = [column(theirs, f"DF{376 + n}", f"IDF{19 + n:03d}") for n in range(3)]
            assert_allclose(1000 * ours.polynomial_m.T, terms_mm)
        elif isinstance(ours, CodeBiases):
            assert_allclose(ours.bias_m, column(theirs, "DF383", "IDF025"))
            assert (ours.satellite % 100).tolist() == np.repeat(
                slots, column(theirs, "DF379", "IDF023")
            ).tolist()
        elif isinstance(ours, RangeAccuracies):
            grade, step = np.divmod(column(theirs, "DF389", "IDF034"), 8)
            assert_allclose(1000 * np.nan_to_num(ours.sigma_m), 3**grade * (1 + step / 4) - 1)
        else:
            (layer,) = ours.layers
            sent = np.triu(np.ones(layer.cosine_tecu.T.shape, bool))  # [m, n], with n ≥ m
            assert layer.height_m == 1000 * theirs.IDF036_01
            assert_allclose(layer.cosine_tecu.T[sent], column(theirs, "IDF039"))
            assert_allclose(layer.sine_tecu.T[1:][sent[1:]], column(theirs, "IDF040"))
    return events


def layer(degree):
    cosine, sine = (
        np.tril(np.random.default_rng(degree).integers(-999, 999, (2, degree + 1, degree + 1)))
        * 0.005
    )
    sine[:, 0] = 0
    return VtecLayer(height_m=450e3, cosine_tecu=cosine, sine_tecu=sine)


@pytest.mark.parametrize("name", LOGS)
def test_real_logs_decode_as_pyrtcm_decodes_them(name):
    frames = [
        each for each in frames_of(data(name))[:33] if message_name(each) not in NOT_FOR_PYRTCM
    ]
    assert sum(len(assert_as_pyrtcm_reads(each)) for each in frames) > 10


@pytest.mark.parametrize("name", LOGS)
def test_real_corrections_survive_and_pyrtcm_reads_ours(name):
    for before in only(StateSpace, decode(data(name)[:5000])):
        (after,) = decode(sent := encode_ssr(before), before.time_ns)
        for field in fields(before):
            if field.name != "layers":
                assert_allclose(getattr(after, field.name), getattr(before, field.name), 0, 1e-9)
        # pyrtcm 1.2.1 has two fields of the IGS orbit-only message in the wrong order.
        if message_name(sent) not in ("4076_081", "4076_101"):
            assert_as_pyrtcm_reads(sent)


def test_all_systems_share_one_time_and_jaxas_qzss_form_is_read():
    events = decode(data(MADOCA), calendar_ns(2021, 1, 1, 12))
    orbits = only(OrbitCorrections, events)[:3]
    assert [each.satellite[0] // 100 for each in orbits] == [0, 1, 4]
    assert {each.time_ns for each in orbits} == {calendar_ns(2020, 12, 31, 23, 59, 25)}
    assert 0 < abs(orbits[2].offset_m).max() < 5
    assert list(map(signal_code, only(CodeBiases, events)[0].signal[:2])) == ["1C", "2W"]


def test_the_draft_header_of_2011_is_recognised_by_the_length():
    """pyrtcm takes it for the later one, and finds no orbits and biases of up to 80 m."""
    events = decode(data("streams/rtcm3-1.log"))
    orbits, biases = only(OrbitCorrections, events), only(CodeBiases, events)
    assert (len(orbits), len(only(ClockCorrections, events)), len(biases)) == (33, 33, 34)
    assert orbits[0].satellite.tolist() == list(range(2, 33))
    assert abs(orbits[0].offset_m).max() < 10 and abs(biases[0].bias_m).max() < 10


def test_a_high_rate_term_adds_to_the_last_clock():
    clock = ClockCorrections(
        **HEADER, satellite=np.array([5]), polynomial_m=np.array([[1, 0.01, 0]])
    )
    time_s = START_NS % WEEK_NS // SECOND_NS + 4
    header = (1062, 12), (time_s, 20), (0, 5), (3, 4), (0, 20), (2, 6)
    _, total = decode(encode_ssr(clock) + built(*header, (5, 6), (-300, 22), (6, 6), (1, 22)))
    assert total.satellite.tolist() == [5]
    assert_allclose(total.polynomial_m, [[1 + 0.01 * (4 - 2.5) - 0.03, 0.01, 0]])


def test_long_messages_are_split_and_what_does_not_fit_is_left_out():
    satellite = np.array([1, 2, 3, *range(201, 264), 520])
    offset_m = np.ones((len(satellite), 3))
    offset_m[1:3, 0] = np.nan, 300
    sent = encode_ssr(
        OrbitCorrections(
            **HEADER,
            satellite=satellite,
            iod=satellite,
            offset_m=offset_m,
            rate_m_per_s=offset_m / 1000,
        )
    )
    assert [(m.identity, m.DF387, m.DF388) for m in parsed(sent)] == [
        ("1057", 1, 0),
        ("1240", 59, 1),
        ("1240", 4, 0),
    ]
    signal = np.array([signal_id(code) for code in ("1C", "2W", "9A")])
    biases = CodeBiases(
        **HEADER, satellite=np.ones(3, int), signal=signal, bias_m=np.array([1, 99, 1.0])
    )
    assert decode(encode_ssr(biases))[0].bias_m.tolist() == [1]


def test_accuracy_is_rounded_up_and_unknown_stays_unknown():
    sent = RangeAccuracies(
        **HEADER, satellite=np.arange(1, 5), sigma_m=np.array([0, 0.5, 99, np.nan])
    )
    assert_allclose(decode(encode_ssr(sent))[0].sigma_m, [0.00025, 0.54575, 6.01325, np.nan])


def test_an_ionosphere_of_any_size():
    vtec = Vtec(**HEADER, quality_tecu=2.0, layers=(layer(16), layer(15), layer(0)))
    sent = encode_ssr(vtec)
    assert len(frames_of(sent)) == 2
    got = decode(sent)[-1]
    assert got.quality_tecu == 2 and len(got.layers) == 3
    assert_allclose(got.layers[1].sine_tecu, vtec.layers[1].sine_tecu)
    assert_allclose(got.layers[2].cosine_tecu, np.pad(vtec.layers[2].cosine_tecu, (0, 1)))
    for wrong in (replace(vtec, layers=(layer(17),)), replace(vtec, interval_s=7)):
        with pytest.raises(ValueError, match="SSR"):
            encode_ssr(wrong)
