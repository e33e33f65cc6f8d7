"""The master's estimator, judged by a user of its encoded stream."""

import logging
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from base_station.network.wide_area.algebra import Equations, States
from dgps.corrections import ClockCorrections, CodeBiases, OrbitCorrections, RangeAccuracies
from dgps.gpstime import SECOND_NS
from dgps.signals import signal_id
from dgps.solutions import Mode
from tests.receiver_support import only
from tests.rtcm_support import parsed
from tests.support import case
from tests.wide_area_support import (
    MONITORS,
    USER,
    errors_m,
    lengthened,
    recorded,
    rms_m,
    simulated,
    simulated_stream,
)

HALFWAY = 30  # of the simulated hour's epochs
NAMES = [each.name for each in MONITORS]


def served(network, without=USER.name):
    return network.decode(network.stream(network.block(without)))


def moved_m(network, **options):
    """How far each fix is from that of the unspoilt network."""
    clean = simulated().solve(USER.name, simulated().decode(simulated_stream()), **options)
    fixes = network.solve(USER.name, served(network), **options)
    assert (fixes.mode == Mode.DGPS).all()
    return errors_m(fixes, clean.ecef_m)


def highest():
    fixes = simulated().solve(USER.name)
    return fixes.satellites[np.argmax(np.nan_to_num(fixes.elevation_rad).min(axis=0))]


@pytest.mark.parametrize(("name", "limit_m"), [("BRUX", 0.22), ("NICO", 0.5)])
def test_a_real_station_left_out_inside_the_network_and_far_outside(name, limit_m):
    """Every tenth epoch; benchmarks/wide_area.py has all epochs and all stations."""
    network, theirs = recorded(), case("networks/europe_2016")[1]["rtklib_b34"][name]
    corrections = served(network, name)
    fixes = network.solve(name, corrections)
    assert (fixes.mode == Mode.DGPS).all()
    assert rms_m(fixes, network.positions[name]) < min(limit_m, 0.6 * network.rms_m(name))

    def over_claimed(part):
        claimed_m = np.sqrt(np.mean(np.sum(part.sigma_enu_m**2, axis=1)))
        return rms_m(part, network.positions[name]) / claimed_m

    assert over_claimed(fixes) < 1.5
    assert 0.5 < over_claimed(fixes[12:]) < 1.5  # the first hour is one draw, which may be lucky

    one_band_m = network.rms_m(name, corrections, single_frequency=True)
    assert one_band_m < 0.8 * network.rms_m(name, single_frequency=True)
    assert one_band_m < 0.6 * theirs["dgps_l1"]["rms_3d_m"]


def test_pyrtcm_reads_the_whole_stream():
    network = simulated(240, 60, "GRE")
    names = {each.identity for each in parsed(network.stream(network.block()))}
    numbers = 1057, 1058, 1059, 1061, 1063, 1064, 1065, 1067, 1240, 1241, 1242, 1244
    assert names == {*map(str, numbers), "4076_201"}


def test_all_systems_are_corrected_across_a_change_of_ephemerides():
    network = simulated(2400, 120, "GREC")
    corrections = served(network)
    first, last = (
        {
            sat: iod
            for each in only(OrbitCorrections, part)
            for sat, iod in zip(each.satellite, each.iod, strict=True)
        }
        for part in (corrections[:20], corrections[-20:])
    )
    assert any(first[sat] != last[sat] for sat in first.keys() & last.keys())
    fixes = network.solve(USER.name, corrections)
    assert set(fixes.satellites[fixes.used[-1]] // 100) == {0, 1, 2, 3}
    assert rms_m(fixes[-5:], USER.ecef_m) < 0.7


def test_the_cut_of_the_blocks_changes_no_byte_and_nothing_comes_from_the_future():
    network = simulated()
    block = network.block(USER.name)
    early = network.stream(block[:1], block[1:7], block[7:12])
    assert len(early) > 5000 and simulated_stream().startswith(early)


def test_a_drift_of_the_code_alone_goes_into_the_biases_and_leaves_the_clock_steady():
    satellite = highest()

    def last_m(corrections):
        clock, biases = only(ClockCorrections, corrections)[-2], only(CodeBiases, corrections)[-1]
        own, first = clock.satellite == satellite, biases.signal == signal_id("1C")
        bias_m = biases.bias_m[first & (biases.satellite == satellite)]
        return np.append(clock.polynomial_m[own, 0], bias_m)

    def change(epochs):
        return lengthened(epochs, (epochs.satellite == satellite) & (epochs.epoch >= 10), 0.6)

    clean = simulated().decode(simulated_stream())
    clock_m, bias_m = last_m(served(simulated().spoilt(NAMES, change))) - last_m(clean)
    assert abs(clock_m) < 0.03 and -0.6 < bias_m < -0.3


def test_stations_at_1_hz_give_clocks_every_5_s():
    clocks = only(ClockCorrections, served(simulated(21, 1)))
    assert np.diff([each.time_ns for each in clocks]).tolist() == [5 * SECOND_NS] * 4
    assert {each.interval_s for each in clocks} == {5}


@pytest.mark.parametrize(("step_m", "rate_m"), [(0.5, 0), (30, 0), (0, 0.5)])
def test_a_satellite_clock_that_jumps_or_runs_away_is_followed_at_once(step_m, rate_m):
    satellite = highest()

    def change(epochs):
        error_m = step_m + rate_m * (epochs.epoch - HALFWAY)
        rows = (epochs.satellite == satellite) & (epochs.epoch >= HALFWAY)
        return lengthened(epochs, rows, error_m, error_m)

    assert moved_m(simulated().spoilt([USER.name, *NAMES], change)).max() < 0.15


def test_a_jump_that_no_carrier_saw_is_flagged_and_then_corrected():
    satellite = highest()

    def change(epochs):
        own = epochs.satellite == satellite
        epochs = lengthened(epochs, own & (epochs.epoch >= HALFWAY), 30, 30)
        return epochs.select_rows(~own | (epochs.epoch != HALFWAY - 1))

    corrections = served(simulated().spoilt(NAMES, change))
    sigma_m = [e.sigma_m[e.satellite == satellite][0] for e in only(RangeAccuracies, corrections)]
    clock_m = [
        each.polynomial_m[each.satellite == satellite, 0][0]
        for each in only(ClockCorrections, corrections)
    ]
    assert sigma_m[HALFWAY] > 5 and sigma_m[-1] < 0.5
    assert_allclose(np.subtract(clock_m[HALFWAY + 1 :], clock_m[HALFWAY - 2]), -30, atol=1)


@pytest.mark.parametrize(("code_m", "phase_m"), [(30, 0), (0, 1)])
def test_a_blunder_or_a_slip_at_one_station_does_not_reach_the_user(code_m, phase_m):
    satellite = highest()

    def change(epochs):
        rows = (epochs.satellite == satellite) & (epochs.signal // 32 == 2)
        return lengthened(epochs, rows & (epochs.epoch >= HALFWAY), code_m, phase_m)

    assert moved_m(simulated().spoilt(NAMES[:1], change)).max() < 0.15


def test_a_receiver_that_comes_back_with_another_delay_does_not_bend_the_ionosphere():
    def restarted(delay_m):
        def change(epochs):
            rows = (epochs.signal // 32 == 2) & (epochs.epoch >= HALFWAY)
            epochs = lengthened(epochs, rows, delay_m)
            return epochs.select_epochs(abs(np.arange(len(epochs)) - HALFWAY) > 3)

        return simulated().spoilt(NAMES[:1], change)

    assert moved_m(restarted(3), single_frequency=True).max() < 0.3


def test_the_output_is_continuous_while_all_stations_but_one_go_and_come():
    network = simulated().spoilt(
        NAMES[1:], lambda epochs: epochs.select_epochs(abs(np.arange(len(epochs)) - 40) > 8)
    )
    assert abs(np.diff(moved_m(network))).max() < 0.1


def test_stations_with_one_band_are_named_as_the_cause_once(caplog):
    network = simulated(21, 1).spoilt(NAMES, lambda e: e.select_rows(e.signal // 32 == 1))
    with caplog.at_level(logging.WARNING):
        assert not served(network)
    assert caplog.text.count("no station in use measures two bands") == 1


@pytest.mark.parametrize("terms", [3, 20])
def test_the_algebra_is_least_squares_with_a_free_constant_in_each_group(terms):
    random, rows, size = np.random.default_rng(terms), 60, 24
    columns = np.array([random.permutation(size)[:terms] for _ in range(rows)])
    factors, group = random.normal(size=columns.shape), np.arange(rows) % 3
    design = np.hstack([np.zeros((rows, size)), np.eye(3)[group]])
    np.put_along_axis(design, columns, factors, 1)
    observed_m = design @ random.normal(size=size + 3) + random.normal(0, 0.1, rows)
    ones = np.ones(rows)
    equations = Equations(columns, factors, observed_m, 100 * ones, 2 * ones, group)
    covariance = np.linalg.inv(100 * design.T @ design + np.diag([1] * size + [0] * 3))

    mean, ours, refused_m = equations.solve(np.zeros(size), np.eye(size))
    assert_allclose(mean, (covariance @ design.T @ observed_m)[:size] * 100, atol=1e-9)
    assert_allclose(ours, covariance[:size, :size], atol=1e-9)
    assert not refused_m.any()
    faulty = replace(equations, observed_m=observed_m + 50 * (np.arange(rows) == 7))
    assert np.argmax(faulty.solve(np.zeros(size), np.eye(size))[2]) == 7


def test_states_keep_their_values_as_others_come_and_go():
    states = States()
    states.hold(np.array([9, 4]), np.array([2.0, 3.0]))
    states.mean[:] = 40, 90
    states.include(np.array([6, 6, 9]), np.full(3, 7.0))
    assert_allclose(states.covariance, np.diag([3, 7, 2]))
    states.hold(np.array([6, 9]), np.ones(2))
    assert_allclose(states.value(np.array([4, 6, 9, 10])), [np.nan, 0, 90, np.nan])
