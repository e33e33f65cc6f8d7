"""Simulated receivers, whose clocks are known."""

from collections import Counter

import numpy as np
import pytest

from dgps.analysis.timing.common_view import compare_readings
from dgps.analysis.timing.readings import NS_PER_M, choose_signals, count_signals, take_readings
from dgps.analysis.timing.tracks import TrackFitter
from dgps.estimation.corrections.base import Base
from dgps.gpstime import SECOND_NS
from dgps.navigation import Navigation
from dgps.observations import Observations
from dgps.signals import GPS, SPEED_OF_LIGHT_M_PER_S, signal_id
from dgps.simulation import Errors, Receiver, Sky, simulate

A = Receiver("A", clock_m=9e5, drift_m_per_s=300)  # 3 ms off, and a crystal's 1e-6
B = A.neighbour("B", 5000, clock_m=-50.0, drift_m_per_s=0)


def errors_ns(errors, bands=2, fault_m=0):
    sky, navigation, readings = Sky(errors=errors), Navigation(), []
    for receiver in (A, B):
        events = list(simulate(sky, receiver, 900, 5, block=30 if receiver is A else 35))
        for event in events:
            navigation.add(event)
        blocks = [event for event in events if isinstance(event, Observations)]
        if receiver is A:
            for block in blocks:
                block.code_m[block.satellite == blocks[0].satellite[0]] += fault_m
        (signals,) = choose_signals([count_signals(blocks[0])], GPS, bands)
        base = Base(navigation, receiver.ecef_m, smooth_code=False)
        readings.append(take_readings(base, blocks, signals))
    found = compare_readings(*readings, smoothing=True)
    time_s = (found.time_ns - sky.start_ns) / SECOND_NS
    # The simulator's clocks are functions of their own reading, which for A is 3 ms further on.
    a_m, b_m = (r.clock_at(time_s + r.clock_at(time_s) / SPEED_OF_LIGHT_M_PER_S) for r in (A, B))
    return found.difference_ns - NS_PER_M * (a_m - b_m), found


@pytest.mark.parametrize("bands", [1, 2])
def test_selective_availability_cancels_and_the_instant_is_gps_time(bands):
    error_ns, _ = errors_ns(Errors.only("selective_availability", "satellite_clock"), bands)
    assert np.abs(error_ns).max() < 0.05


def test_a_faulty_satellite_is_left_out_and_the_sigmas_cover_the_error():
    error_ns, found = errors_ns(Errors(), fault_m=100)
    assert np.abs(error_ns[20:]).max() < 2
    assert np.mean(np.abs(error_ns) < 3 * found.sigma_ns) > 0.99


def test_the_result_does_not_depend_on_the_length_of_the_stretches(monkeypatch):
    whole_ns, whole = errors_ns(Errors())
    monkeypatch.setattr("dgps.analysis.timing.readings.STRETCH_EPOCHS", 50)
    pieces_ns, pieces = errors_ns(Errors())
    np.testing.assert_array_equal(pieces.time_ns, whole.time_ns)
    assert pieces_ns == pytest.approx(whole_ns, abs=0.1)
    assert pieces.sigma_ns == pytest.approx(whole.sigma_ns, rel=0.3)


def test_tracks_fitted_stretch_by_stretch_are_those_of_the_whole():
    navigation, events = Navigation(), list(simulate(Sky(), B, 3600, 30))
    for event in events:
        navigation.add(event)
    blocks = [event for event in events if isinstance(event, Observations)]
    (signals,) = choose_signals([count_signals(blocks[0])], GPS, 2)
    (readings,) = take_readings(Base(navigation, B.ecef_m, smooth_code=False), blocks, signals)
    whole, pieces = TrackFitter(signals), TrackFitter(signals)
    whole.add(readings)
    for times_ns in np.array_split(np.unique(readings["time_ns"]), 7):
        pieces.add(readings[np.isin(readings["time_ns"], times_ns)])
    assert len(np.unique(whole.finish()["time_ns"])) == 3
    assert pieces.finish().tobytes() == whole.finish().tobytes()


def census(**counts):
    return Counter({(GPS, signal_id(code[1:])): count for code, count in counts.items()})


def test_both_receivers_use_the_same_signals_where_they_can():
    geodetic, cheap = census(C1C=10, C1W=9, C2W=9, C2L=7), census(C1C=10, C2L=7)
    assert [*map(str, choose_signals([geodetic] * 2, GPS, 2))] == ["GPS C1W+C2W"] * 2
    assert [*map(str, choose_signals([geodetic, cheap], GPS, 2))] == ["GPS C1C+C2L"] * 2
    assert [*map(str, choose_signals([geodetic, census(C1C=9, C2W=1)], GPS, 2))] == ["GPS C1C"] * 2
    assert choose_signals([geodetic, census()], GPS, 2) == []
