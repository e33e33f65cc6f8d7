import numpy as np
import pytest

from dgps.estimation import least_squares
from dgps.estimation.least_squares import dop, fit, fit_robustly, solve_position
from dgps.estimation.model import line_of_sight
from dgps.geodesy import EARTH_ROTATION_RAD_PER_S, enu_to_ecef_m
from dgps.signals import SPEED_OF_LIGHT_M_PER_S

PLACE_M = np.array([3924687.247, 301133.259, 5001911.187])


def sky(count):
    random = np.random.default_rng(1)
    azimuth, elevation = np.linspace(0, 6, count), random.uniform(0.2, 1.5, count)
    flat = np.cos(elevation)
    return np.stack([flat * np.sin(azimuth), flat * np.cos(azimuth), np.sin(elevation)], axis=-1)


def test_six_iterations_from_the_earths_centre_with_the_earth_turning(monkeypatch):
    range_m = np.linspace(20e6, 25e6, 7)
    x, y, z = enu_to_ecef_m(sky(7) * range_m[:, None], PLACE_M).T
    earlier = (x + 1j * y) * np.exp(
        1j * EARTH_ROTATION_RAD_PER_S * range_m / SPEED_OF_LIGHT_M_PER_S
    )
    at_transmission_m = np.stack([earlier.real, earlier.imag, z], axis=-1)
    monkeypatch.setattr(least_squares, "MAX_ITERATIONS", 6)
    found_m = solve_position(at_transmission_m[None], range_m[None] + 299_792, np.ones((1, 7, 1)))
    assert found_m[0] == pytest.approx(PLACE_M, abs=2e-3)


def test_three_ranges_give_no_position():
    satellites_m = enu_to_ecef_m(sky(3) * 2e7, PLACE_M)[None]
    assert np.isnan(solve_position(satellites_m, np.full((1, 3), 2e7), np.ones((1, 3, 1)))).all()


def test_dops_of_one_overhead_and_three_on_the_horizon():
    turns = 2 * np.pi * np.arange(3) / 3
    toward = np.array([[[0, 0, 1], *zip(np.sin(turns), np.cos(turns), [0] * 3, strict=True)]])
    dops = dop(toward, np.ones((1, 4, 1)), np.ones((1, 4), bool))
    assert dops[0] == pytest.approx(np.sqrt([3, 8 / 3, 4 / 3, 4 / 3, 1 / 3]))


def test_the_weighted_fit_is_numpys_and_passes_over_gaps_and_untouched_unknowns():
    random = np.random.default_rng(4)
    design = np.concatenate([-sky(9), np.ones((9, 1)), np.zeros((9, 1))], axis=-1)
    misfit_m, weight = random.normal(0, 1, 9), random.uniform(0.1, 9, 9)
    misfit_m[0] = np.nan
    result = fit(design[None], misfit_m[None], weight[None])
    scaled = (design * np.sqrt(weight)[:, None])[1:, :4]
    step_m, squares, *_ = np.linalg.lstsq(scaled, (misfit_m * np.sqrt(weight))[1:])
    assert result.step[0] == pytest.approx([*step_m, 0])
    assert result.covariance[0, :4, :4] == pytest.approx(np.linalg.inv(scaled.T @ scaled))
    assert (result.redundancy, result.squares) == (4, pytest.approx(squares))


def test_several_reflections_at_once_are_excluded():
    design = np.concatenate([-sky(16), np.ones((16, 1))], axis=-1)[None]
    misfit_m = np.random.default_rng(2).normal(0, 0.3, (1, 16))
    misfit_m[0, [2, 7, 11]] += 12, 25, 40
    result = fit_robustly(design, misfit_m, np.full((1, 16), 0.3**-2))
    assert list(np.flatnonzero(result.weight[0] == 0)) == [2, 7, 11]
    assert np.abs(result.step).max() < 0.7


def noisy_ranges(epochs):
    satellites_m = np.tile(enu_to_ecef_m(sky(8) * 2.2e7, PLACE_M), (epochs, 1, 1))
    range_m = line_of_sight(satellites_m, np.tile(PLACE_M, (epochs, 1)))[0]
    range_m = range_m + np.random.default_rng(3).normal(5000, 1, range_m.shape)
    return satellites_m, range_m, np.ones((epochs, 8, 1))


def test_the_iterations_can_be_watched():
    iterations = []
    found_m = solve_position(*noisy_ranges(2), iterations=iterations)
    first = [each for each in iterations if each.epoch == 0]
    assert 4 <= len(first) == len(iterations) - 1 <= 6  # the second epoch starts from the first
    assert sum(each.step_m for each in first)[:3] == pytest.approx(found_m[0], abs=1e-6)
    assert np.array_equal(first[-1].unknowns_m[:3], found_m[0])
    for each in first:
        step_m = np.linalg.lstsq(each.design, each.misfit_m)[0]
        assert each.step_m == pytest.approx(step_m, rel=1e-6, abs=1e-6)


def test_a_range_of_little_weight_hardly_moves_the_position():
    satellites_m, range_m, clocks = noisy_ranges(1)
    range_m[0, 0] += 100
    weight = np.array([[1e-6, *[1.0] * 7]])
    without_m = solve_position(satellites_m[:, 1:], range_m[:, 1:], clocks[:, 1:])
    found_m = solve_position(satellites_m, range_m, clocks, weight=weight)
    assert found_m == pytest.approx(without_m, abs=0.01)


def test_a_wild_range_is_dropped_and_block_borders_change_nothing():
    satellites_m, range_m, clocks = noisy_ranges(6)
    range_m[1, 3] += 299_792
    range_m[3, 2:] = np.nan
    whole_m = solve_position(satellites_m, range_m, clocks)
    assert np.isnan(whole_m[3]).all()
    assert np.nanmax(np.abs(whole_m - PLACE_M)) < 10
    for at in range(1, 6):
        rest_m = solve_position(satellites_m[at:], range_m[at:], clocks[at:], whole_m[at - 1])
        assert np.array_equal(rest_m, whole_m[at:], equal_nan=True)
