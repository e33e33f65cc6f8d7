from dataclasses import fields

import numpy as np
import pytest

from dgps.ephemeris import Ephemeris
from dgps.estimation.merging import solve_in_step
from dgps.estimation.options import Options
from dgps.estimation.rover import Rover
from dgps.formats.rtcm3 import Rtcm3Decoder
from dgps.formats.rtcm3.ephemerides import encode_ephemeris
from dgps.gpstime import HOUR_NS, SECOND_NS, calendar_ns
from dgps.navigation import Navigation
from dgps.observations import Observations
from dgps.signals import SPEED_OF_LIGHT_M_PER_S, frequency_hz
from dgps.simulation import Errors, Receiver, Sky, circle, simulate
from dgps.solutions import Mode, Solutions

BASE = Receiver("BASE", clock_m=-4000.0, drift_m_per_s=-0.5)
ROVER = BASE.neighbour("ROVER", east_m=8000, up_m=30, clock_m=90_000.0, drift_m_per_s=20.0)


def observe(sky, receiver, *span, **keywords):
    events = simulate(sky, receiver, *span, **keywords)
    return Observations.concatenate([e for e in events if isinstance(e, Observations)])


def solve(sky, rover, base, *span, **options):
    """The fixes, their seconds from the start, and their 3D errors."""
    engine = Rover(Navigation(), Options(**options))
    blocks = solve_in_step(
        engine, simulate(sky, rover, *span), simulate(sky, base, *span) if base else ()
    )
    fixes = Solutions.concatenate(list(blocks))
    wanted = fixes.mode == (Mode.DGPS if base else Mode.SINGLE)
    # Alone under selective availability, the ranges of an epoch may disagree too much for a fix.
    assert wanted.all() or (sky.errors.selective_availability and not base)
    fixes = fixes[wanted]
    time_s = (fixes.time_ns - sky.start_ns) / SECOND_NS
    return fixes, time_s, np.linalg.norm(fixes.ecef_m - rover.position_at(time_s), axis=1)


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


@pytest.mark.parametrize("system", "GREC")
def test_a_perfect_world_solves_to_the_true_position_and_clock(system):
    fixes, time_s, errors_m = solve(Sky(system, errors=Errors.only()), ROVER, None, 600, 30)
    limit_m = 0.005
    assert errors_m.max() < limit_m
    assert fixes.clock_m == pytest.approx(ROVER.clock_at(time_s), abs=limit_m)


def test_orbits_stay_true_through_renewals_and_the_turn_of_the_week():
    sky = Sky("GREC", errors=Errors.only(), start_ns=calendar_ns(2024, 5, 18, 20))
    _, _, errors_m = solve(sky, ROVER, None, 8 * 3600, 600, smoothing=False)
    assert errors_m.max() < 0.15


def test_neither_block_size_nor_other_systems_change_a_value():
    whole = observe(Sky("GR", seed=3), ROVER, 2400, 60)
    ones = observe(Sky("GR", seed=3), ROVER, 2400, 60, block=1)
    for field in fields(Observations):
        np.testing.assert_allclose(getattr(ones, field.name), getattr(whole, field.name), 0, 1e-6)
    gps = observe(Sky("G", seed=3), ROVER, 2400, 60)
    np.testing.assert_allclose(gps.code_m, whole.code_m[whole.satellite < 100], 0, 1e-6)
    assert observe(Sky("G", seed=4), ROVER, 1).code_m[0] != gps.code_m[0]


def test_four_systems_put_forty_satellites_in_view_on_two_bands():
    block = observe(Sky("GREC"), BASE, 3600, 600)
    assert len(block.epoch) / len(block) >= 2 * 40


@pytest.mark.parametrize("later_h", [0, 5])
def test_rtcm3_carries_the_ephemerides_unchanged(later_h):
    sky = Sky("GREC")
    time_ns = sky.start_ns + later_h * HOUR_NS
    sent = sky.ephemerides(time_ns)
    events = Rtcm3Decoder(time_ns).feed(b"".join(map(encode_ephemeris, sent)))
    assert [e for e in events if isinstance(e, Ephemeris)] == sent


def test_doppler_is_the_rate_of_the_phase_of_a_moving_receiver():
    car = BASE.neighbour("CAR", motion=circle(200, 20), drift_m_per_s=30.0)
    block = observe(Sky("GR", errors=Errors.only("selective_availability")), car, 0.3, 0.1)
    before, now, after = block[0:1], block[1:2], block[2:3]
    wavelength_m = SPEED_OF_LIGHT_M_PER_S / frequency_hz(
        now.satellite, now.signal, now.glonass_channel
    )
    misfit_hz = now.doppler_hz + (after.phase_cycles - before.phase_cycles) / 0.2
    assert np.abs(misfit_hz * wavelength_m).max() < 0.05  # it leaves out the atmosphere's rate


@pytest.mark.parametrize("name", [field.name for field in fields(Errors)])
def test_each_error_has_its_own_switch(name):
    perfect = observe(Sky(errors=Errors.only()), BASE, 600, 60)
    spoilt = observe(Sky(errors=Errors.only(name)), BASE, 600, 60)
    low_m, high_m = (15, 35) if name == "selective_availability" else (0.03, 5)
    assert low_m < rms(spoilt.code_m - perfect.code_m) < high_m


@pytest.mark.parametrize("name", ["ionosphere", "troposphere"])
def test_the_atmosphere_decorrelates_with_distance(name):
    sky = Sky(errors=Errors.only(name))
    near, far = (
        rms(
            solve(
                sky,
                BASE.neighbour("R", north_m=m),
                BASE,
                1800,
                120,
                single_frequency=True,
                smoothing=False,
            )[2]
        )
        for m in (1e3, 100e3)
    )
    assert far > 0.01
    assert far > 10 * near


def test_clock_m_recovers_the_difference_of_the_two_clocks():
    fixes, time_s, _ = solve(Sky(), ROVER, BASE, 600)
    assert rms(fixes.clock_m - (ROVER.clock_at(time_s) - BASE.clock_at(time_s))) < 0.5


def test_dgps_removes_selective_availability():
    sky = Sky(errors=Errors(selective_availability=True))
    assert rms(solve(sky, ROVER, None, 600)[2]) > 20
    assert rms(solve(sky, ROVER, BASE, 600)[2]) < 0.7


def test_a_moving_rover_is_followed():
    car = BASE.neighbour("CAR", east_m=2000, motion=circle(300, 15))
    assert rms(solve(Sky("GE"), car, BASE, 300)[2]) < 0.5
