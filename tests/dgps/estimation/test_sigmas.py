"""The sigmas cover the error, and depend on neither the epoch rate nor the scale of strengths."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from dgps.files.recording import Recording
from dgps.signals import SPEED_OF_LIGHT_M_PER_S, frequency_hz
from dgps.simulation import Receiver, Sky, circle
from tests.disturbances import seconds, worst_fixed_m
from tests.pairs import FOREST, NAGOYA, ONE_MINUTE, Pair, pair, simulated
from tests.support import shared

PATHS = "observations", "rtcm2", "standalone"


def solve(both, path, **options):
    both = both.through_rtcm2() if path == "rtcm2" else both
    return both.solve(standalone=path == "standalone", **options)


def errors_enu_m(both, fixes):
    return both.errors_enu_m(fixes, fixes.mode)


@cache
def at_1_and_20_hz(driving):
    sky, base = Sky(seed=5), Receiver("BASE")
    rover = base.neighbour("ROVER", east_m=2000, motion=circle(50, 5) if driving else None)
    return [simulated(sky, base, rover, 40, interval_s) for interval_s in (1, 0.05)]


@pytest.mark.parametrize("driving", [False, True])
@pytest.mark.parametrize(
    ("path", "fixing"), [*((path, False) for path in PATHS), ("observations", True)]
)
def test_sigmas_agree_between_1_and_20_hz(path, fixing, driving):
    slow, fast = at_1_and_20_hz(driving)
    slow_m = solve(slow, path, fixing=fixing).sigma_enu_m
    fast_m = solve(replace(fast, base=slow.base), path, fixing=fixing).sigma_enu_m[::20]
    np.testing.assert_allclose(np.median(fast_m[10:] / slow_m[10:], axis=0), 1, atol=0.2)


def test_sigmas_agree_between_1_and_20_hz_with_the_base_as_fast():
    slow, fast = (each.solve(fixing=False) for each in at_1_and_20_hz(False))
    ratios = fast.sigma_enu_m[200::20] / slow.sigma_enu_m[10:]
    np.testing.assert_allclose(np.median(ratios, axis=0), 1, atol=0.2)


def test_sigmas_agree_between_1_and_4_hz_on_a_real_walk():
    events = list(Recording(shared("data/ublox_4hz/gnss_1730.ubx")))
    walk = Pair("walk", {"base_ecef": None}, events, events, []).between(0, 130)
    each_second = walk.edit(lambda block: block.select_epochs(np.arange(len(block)) % 4 == 0))
    fast, slow = (each.solve(standalone=True) for each in (walk, each_second))
    ratios = fast.sigma_enu_m[::4] / slow.sigma_enu_m
    np.testing.assert_allclose(np.nanmedian(ratios, axis=0), 1, atol=0.2)


@pytest.mark.parametrize("path", PATHS)
@pytest.mark.parametrize("name", [ONE_MINUTE, NAGOYA, FOREST])
def test_strengths_reported_10_db_lower_change_the_error_by_under_a_fifth(name, path):
    def weaker(block):
        return replace(block, cn0_dbhz=block.cn0_dbhz - 10)

    both = pair(name).first(150)
    usual_m, weak_m = (
        both.rms_m(fixes := solve(each, path, fixing=False), fixes.mode)
        for each in (both, both.edit(weaker, weaker))
    )
    assert weak_m == pytest.approx(usual_m, rel=0.2)


@pytest.mark.parametrize(
    ("name", "path"),
    [
        (ONE_MINUTE, "observations"),
        (ONE_MINUTE, "rtcm2"),
        (NAGOYA, "observations"),
        (NAGOYA, "rtcm2"),
    ],
)
def test_a_ramp_of_2_cm_a_second_on_one_satellite_stays_within_the_sigmas(name, path):
    both = pair(name).first(200)
    clean = solve(both, path, systems="G")
    for satellite in clean.satellites[clean.used[20]][::2]:

        def ramp(block, satellite=satellite):
            since_s = np.maximum(seconds(both, block.time_ns)[block.epoch] - 20, 0)
            return lengthened(block, 0.02 * since_s * (block.satellite == satellite))

        fixes = solve(both.edit(ramp), path, systems="G")
        in_sigmas = errors_enu_m(both, fixes) / np.hypot(fixes.sigma_enu_m, 0.02)
        assert worst_fixed_m(both, fixes) <= 0.3, satellite
        assert np.mean(np.linalg.norm(in_sigmas[:, :2], axis=1) <= 2.45) >= 0.85, satellite
        assert np.abs(in_sigmas).max() < 5, satellite


def lengthened(block, range_m):
    """Code and carrier alike, as a satellite's clock would move them."""
    hz = frequency_hz(block.satellite, block.signal, block.glonass_channel)
    cycles = range_m * hz / SPEED_OF_LIGHT_M_PER_S
    return replace(block, code_m=block.code_m + range_m, phase_cycles=block.phase_cycles + cycles)
