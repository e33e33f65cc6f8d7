"""Faults put into real recordings."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from dgps.gpstime import MILLISECOND_NS
from dgps.signals import MILLISECOND_M, SIGNALS_PER_BAND, frequency_hz
from tests.pairs import BELL, CARDEDEU, FUJISAWA, GEONET, NAGOYA, ONE_MINUTE, ZEGVELD, pair

PATHS = "observations", "rtcm2", "standalone"


def solve(both, path, **options):
    if path == "rtcm2":
        both = both.through_rtcm2(systems="G", **options)
    return both.solve(standalone=path == "standalone", systems="G", **options)


def after(block, start_ns, satellite=None):
    rows = block.time_ns[block.epoch] >= start_ns
    return rows if satellite is None else rows & (block.satellite == satellite)


def trace_m(clean, harmed):
    assert (clean.mode == harmed.mode).all()
    return np.nanmax(np.linalg.norm(clean.ecef_m - harmed.ecef_m, axis=1))


@cache
def halfway(name, path, **options):
    both = pair(name).first(120)
    clean = solve(both, path, **options)
    middle = len(clean) // 2
    start_ns = both.time_ns[middle] - 100 * MILLISECOND_NS
    return both, clean, start_ns, clean.satellites[clean.used[middle]]


@pytest.mark.parametrize("path", PATHS)
@pytest.mark.parametrize("name", [ONE_MINUTE, GEONET, ZEGVELD, BELL, NAGOYA, FUJISAWA])
def test_a_30_m_fault_is_excluded_whichever_satellite_has_it(name, path):
    both, clean, halfway_ns, satellites = halfway(name, path)
    for satellite in satellites:
        start_ns = halfway_ns if satellite % 2 else 0

        def harm(block, start_ns=start_ns, satellite=satellite):
            return replace(block, code_m=block.code_m + 30 * after(block, start_ns, satellite))

        column = np.searchsorted(clean.satellites, satellite)
        redundant = clean.used[:, column] & (clean.used.sum(axis=1) >= 6)
        excluded = solve(both.edit(harm), path).excluded[:, column]
        assert excluded[redundant & (clean.time_ns >= start_ns)].mean() >= 0.99, satellite


@pytest.mark.parametrize("cycles", [(1, 0), (5, 0), (1, 1), (9, 7), (77, 60)])
@pytest.mark.parametrize("end", ["rover", "base"])
@pytest.mark.parametrize(
    ("name", "path", "one_band"),
    [
        (ONE_MINUTE, "observations", False),
        (ONE_MINUTE, "rtcm2", True),
        (GEONET, "observations", False),
        (GEONET, "observations", True),
        (BELL, "rtcm2", False),
        (FUJISAWA, "rtcm2", True),
    ],
)
def test_an_unflagged_slip_leaves_no_trace(name, path, one_band, end, cycles):
    both, clean, start_ns, satellites = halfway(name, path, single_frequency=one_band)
    for satellite in satellites[::3]:

        def slip(block, satellite=satellite):
            size = np.where(block.signal // SIGNALS_PER_BAND == 1, *cycles)
            return replace(
                block, phase_cycles=block.phase_cycles + size * after(block, start_ns, satellite)
            )

        assert (
            trace_m(clean, solve(both.edit(**{end: slip}), path, single_frequency=one_band)) < 0.5
        )


@pytest.mark.parametrize("cycles", [(1, 0), (9, 7)])
@pytest.mark.parametrize("path", ["observations", "rtcm2"])
def test_a_slip_among_three_carriers_in_a_street_stays_within_the_sigmas(path, cycles):
    both, clean, start_ns, _ = halfway(CARDEDEU, path)

    def slip(block):  # only G05, G07 and G30 have a phase then
        size = np.where(block.signal // SIGNALS_PER_BAND == 1, *cycles)
        return replace(block, phase_cycles=block.phase_cycles + size * after(block, start_ns, 30))

    harmed = solve(both.edit(slip), path)
    apart_m = np.linalg.norm(harmed.ecef_m - clean.ecef_m, axis=1)
    assert np.nanmax(apart_m / np.linalg.norm(harmed.sigma_enu_m, axis=1)) < 3


@pytest.mark.parametrize(("in_code", "in_phase"), [(1, 1), (1, 0), (0, 1)])
@pytest.mark.parametrize("end", ["rover", "base"])
@pytest.mark.parametrize("path", PATHS)
@pytest.mark.parametrize("name", [ONE_MINUTE, CARDEDEU])
def test_a_millisecond_clock_jump_leaves_no_trace(name, path, end, in_code, in_phase):
    both, clean, start_ns, _ = halfway(name, path)

    def jump(block):
        cycles = frequency_hz(block.satellite, block.signal, block.glonass_channel) / 1000
        return replace(
            block,
            time_ns=block.time_ns + in_code * MILLISECOND_NS * (block.time_ns >= start_ns),
            code_m=block.code_m + in_code * MILLISECOND_M * after(block, start_ns),
            phase_cycles=block.phase_cycles + in_phase * cycles * after(block, start_ns),
        )

    assert trace_m(clean, solve(both.edit(**{end: jump}), path)) < 0.1


@pytest.mark.parametrize("name", [ONE_MINUTE, ZEGVELD])
def test_a_range_that_is_300_km_out_does_not_drag_the_fix(name):
    both, clean, start_ns, satellites = halfway(name, "observations")

    def harm(block):
        return replace(
            block, code_m=block.code_m + MILLISECOND_M * after(block, start_ns, satellites[2])
        )

    assert trace_m(clean, solve(both.edit(harm), "observations")) < 0.5


@pytest.mark.parametrize("smoothing", [False, True])
def test_a_fault_that_cannot_be_excluded_shows_in_the_sigmas(smoothing):
    both, clean, _, _ = halfway(FUJISAWA, "observations")
    satellites = clean.satellites[clean.used.mean(axis=0) > 0.97]
    five = np.isin(clean.satellites, satellites[:5])
    azimuth, elevation = clean.azimuth_rad[60, five], clean.elevation_rad[60, five]
    flat = np.cos(elevation)
    design = np.c_[flat * np.sin(azimuth), flat * np.cos(azimuth), np.sin(elevation), [1] * 5]
    # A fault on a range that the others do not check leaves no residual for anyone to see.
    checked = 1 - np.diag(design @ np.linalg.pinv(design)) > 0.1
    assert checked.any()

    for faulty in satellites[:5][checked]:

        def harm(block, faulty=faulty):
            block = block.select_rows(np.isin(block.satellite, satellites[:5]))
            return replace(block, code_m=block.code_m + 30 * (block.satellite == faulty))

        fixes = solve(both.edit(harm), "observations", smoothing=smoothing)
        error_m = np.linalg.norm(both.errors_enu_m(fixes), axis=1)
        assert np.mean(error_m > 4 * np.linalg.norm(fixes.sigma_enu_m, axis=1)) < 0.05


@pytest.mark.parametrize("path", ["observations", "standalone"])
@pytest.mark.parametrize("count", [4, 5])
def test_a_filter_that_began_on_a_fault_recovers_when_the_sky_opens(count, path):
    both, clean, start_ns, satellites = halfway(FUJISAWA, path)

    def narrow(block):
        block = block.select_rows(
            np.isin(block.satellite, satellites[:count]) | after(block, start_ns)
        )
        fault_m = 30 * (block.satellite == satellites[0]) * ~after(block, start_ns)
        return replace(block, code_m=block.code_m + fault_m)

    harmed = solve(both.edit(narrow), path)
    apart_m = np.linalg.norm(harmed.ecef_m - clean.ecef_m, axis=1)
    assert np.nanmax(apart_m[:60]) > 20
    assert (apart_m < 3 * np.linalg.norm(harmed.sigma_enu_m, axis=1))[61:].all()
    assert apart_m[-1] < 1
