"""The rover's side: which corrections it takes, for how long, and what a real service gains."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose

from dgps.corrections import (
    ClockCorrections,
    CodeBiases,
    OrbitCorrections,
    Vtec,
    VtecLayer,
)
from dgps.estimation.corrections.state_space import StateSpaceBuffer
from dgps.estimation.corrections.state_space.biases import against_the_clock_m
from dgps.estimation.corrections.state_space.ionosphere import LIFE_S, Ionospheres
from dgps.estimation.model import at_transmission
from dgps.estimation.options import Options
from dgps.estimation.rover import Rover
from dgps.estimation.signal_grid import arrange
from dgps.gpstime import SECOND_NS
from dgps.orbits.state_space import offsets_m
from dgps.signals import SPEED_OF_LIGHT_M_PER_S, signal_id
from dgps.simulation.sky import START_NS
from dgps.solutions import Mode, Reason, Solutions
from tests.receiver_support import only
from tests.rtcm_support import data, decode
from tests.wide_area_support import USER, errors_m, simulated, simulated_stream, solve

MADOCA, IGS = "streams/20210101jaxamdc.rtcm", "streams/pygpsdata-NTRIP-4076.log"


@cache
def stream():
    return simulated().decode(simulated_stream())


@cache
def grid():
    """An epoch a minute."""
    return arrange(simulated().epochs[USER.name][:8], Options(systems="G"), {})


def broadcast():
    return at_transmission(simulated().navigation, grid())


def header(time_s=0, interval_s=1, iod_ssr=0):
    return {"time_ns": START_NS + time_s * SECOND_NS, "interval_s": interval_s, "iod_ssr": iod_ssr}


def orbit(offset_m=(0, 0, 0), rate=(0, 0, 0), **when):
    satellite = grid().satellites
    return OrbitCorrections(
        **header(**when),
        satellite=satellite,
        iod=broadcast().iod.max(axis=0),
        offset_m=np.tile(offset_m, (len(satellite), 1)),
        rate_m_per_s=np.tile(rate, (len(satellite), 1)),
    )


def clock(*terms, **when):
    satellite = grid().satellites
    polynomial_m = np.tile((*terms, 0, 0, 0)[:3], (len(satellite), 1))
    return ClockCorrections(**header(**when), satellite=satellite, polynomial_m=polynomial_m)


def match(*messages, **options):
    buffer = StateSpaceBuffer(Options(**options), simulated().navigation)
    for message in messages:
        buffer.add(message)
    return buffer.match(grid())


def applied_m(sky):
    """(epochs, 4) of a satellite that is always in view."""
    column = np.flatnonzero((broadcast().iod >= 0).all(axis=0))[0]
    return offsets_m(broadcast(), sky.states)[:, column]


def test_rates_count_from_the_middle_of_the_interval():
    sky = match(orbit((1, 2, 3), (0.01, 0, 0), interval_s=60), clock(4, 0.02, 1e-4, interval_s=10))
    assert_allclose(applied_m(sky)[1], [1.3, 2, 3, 4 + 0.02 * 55 + 1e-4 * 55**2], atol=1e-4)
    moved_m = sky.states.position_m - broadcast().position_m
    assert np.nanmax(np.sum(moved_m * broadcast().position_m, axis=-1)) < 0  # radial: subtracted


def test_an_epoch_takes_nothing_later_than_itself():
    sky = match(orbit(interval_s=300), clock(1), clock(2, time_s=61), clock(3, time_s=120))
    assert_allclose(applied_m(sky)[:3, 3], [1, 1, 3], atol=1e-6)


def test_clock_and_orbit_must_share_their_iod_ssr():
    both = orbit((1, 0, 0)), clock(5), orbit((2, 0, 0), time_s=30, iod_ssr=1)
    assert_allclose(applied_m(match(*both))[1], [1, 0, 0, 5], atol=1e-4)
    newer = clock(6, time_s=30, iod_ssr=1)
    assert_allclose(applied_m(match(*both, newer))[1], [2, 0, 0, 6], atol=1e-4)
    assert np.isnan(applied_m(match(*both, replace(newer, iod_ssr=2)))[1]).all()


def test_a_satellite_whose_named_ephemeris_we_lack_is_left_out():
    def renamed(count):
        return [
            replace(each, iod=each.iod + 7 * np.isin(each.satellite, used[:count]))
            if isinstance(each, OrbitCorrections)
            else each
            for each in stream()
        ]

    whole = simulated().solve(USER.name, stream())
    used = whole.satellites[whole.used.any(axis=0)]
    fixes = simulated().solve(USER.name, renamed(1))
    assert (fixes.mode == Mode.DGPS).all()
    assert not fixes.used[:, fixes.satellites == used[0]].any()
    fixes = simulated().solve(USER.name, renamed(len(used)))
    assert set(fixes.mode) == {Mode.SINGLE} and set(fixes.reason) == {Reason.TOO_FEW_CORRECTED}


def test_an_outage_ages_out_and_says_so():
    minute = [(each.time_ns - START_NS) // (60 * SECOND_NS) for each in stream()]
    holed = [each for each, at in zip(stream(), minute, strict=True) if not 10 < at < 20]
    fixes = simulated().solve(USER.name, holed, max_age_s=120)
    assert np.flatnonzero(fixes.mode != Mode.DGPS).tolist() == list(range(13, 20))
    assert set(fixes.reason[13:20]) == {Reason.CORRECTIONS_TOO_OLD}
    assert fixes.age_s[10:13].tolist() == [0, 60, 120]


def test_fresh_clocks_do_not_keep_an_old_orbit_alive():
    sky = match(orbit(interval_s=30), *(clock(time_s=60 * n) for n in range(8)))
    assert np.isnan(applied_m(sky)[:, 0]).tolist() == [False] * 3 + [True] * 5


def test_a_stream_that_starts_over_is_followed():
    sky = match(orbit(time_s=9000), clock(1, time_s=9000), orbit(), clock(2), orbit(), clock(2))
    assert_allclose(applied_m(sky)[0, 3], 2)


def test_biases_replace_the_group_delay_under_any_iod_ssr_and_a_kin_signal_stands_in():
    satellite = grid().satellites
    biases = CodeBiases(
        **header(iod_ssr=1),
        satellite=satellite.repeat(2),
        signal=np.tile([signal_id("1C"), signal_id("2L")], len(satellite)),
        bias_m=np.tile([1.0, 1.65], len(satellite)),
    )
    sky = match(biases, orbit(), clock())
    assert_allclose(SPEED_OF_LIGHT_M_PER_S * sky.states.group_delay_s[0, 0, :2], [-1, -1.65])
    assert sky.bias_m2[0, 0, 1] > 4 * sky.bias_m2[0, 0, 0]


@pytest.mark.parametrize(("name", "changed"), [(MADOCA, True), (IGS, False)])
def test_real_biases_leave_the_clocks_own_combination_alone(name, changed):
    biases = next(each for each in only(CodeBiases, decode(data(name))) if each.satellite[0] < 100)
    bias_m = against_the_clock_m(biases)
    assert (bias_m != biases.bias_m).any() == changed
    first_m, second_m = (bias_m[biases.signal == signal_id(code)] for code in ("1C", "2W"))
    assert len(first_m) > 20
    assert np.std(2.546 * first_m - 1.546 * second_m) < 1  # what is left is C/A less P


def test_an_ionosphere_fades_in_and_expires():
    def flat(tecu, time_s):
        layer = VtecLayer(
            height_m=450e3, cosine_tecu=np.full((1, 1), tecu), sine_tecu=np.zeros((1, 1))
        )
        return Vtec(**header(time_s, 120), quality_tecu=1, layers=(layer,))

    models, start_s = Ionospheres(), START_NS // SECOND_NS
    models.add(flat(10.0, 0), start_s)
    models.add(flat(20.0, 120), start_s + 120)
    found = models.at(start_s + np.array([-1, 0, 120, 150, 180, 361 + LIFE_S]))
    assert found.alive.tolist() == [False, True, True, True, True, False]
    assert_allclose(found.shells[450e3, 0][1:5, 0], [10, 10, 15, 20])


def without_slow_messages(minutes):
    end_ns = START_NS + 60 * minutes * SECOND_NS
    return [e for e in stream() if e.time_ns >= end_ns or not isinstance(e, Vtec | CodeBiases)]


def test_a_rover_that_joined_between_two_ionospheres_keeps_nothing_of_the_broadcast_one():
    # Without strengths, whose usual level a rover does remember, and rightly.
    epochs, navigation = simulated().epochs[USER.name], simulated().navigation
    epochs = replace(epochs, cn0_dbhz=np.full_like(epochs.cn0_dbhz, np.nan))
    joined = solve(navigation, epochs, without_slow_messages(4))
    fresh = solve(navigation, epochs[4:], without_slow_messages(4))
    assert (joined.mode == Mode.DGPS).all()
    assert errors_m(joined[4:], fresh.ecef_m).max() < 1e-3


@pytest.mark.parametrize("single_frequency", [False, True])
def test_epoch_by_epoch_agrees_with_one_block(single_frequency):
    network = simulated()
    rover = Rover(network.navigation, Options(systems="G", single_frequency=single_frequency))
    epochs, waiting, fixes = network.epochs[USER.name], without_slow_messages(4), []
    for at in range(25):
        while waiting[0].time_ns <= epochs.time_ns[at]:
            rover.receive(waiting.pop(0))
        fixes.append(rover.solve(epochs[at : at + 1]))
    whole = network.solve(USER.name, without_slow_messages(4), single_frequency=single_frequency)
    assert errors_m(Solutions.concatenate(fixes), whole.ecef_m[:25]).max() < 1e-3
