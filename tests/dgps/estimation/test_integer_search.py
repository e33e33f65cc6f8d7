import importlib.util
import itertools

import numpy as np
import pytest

from dgps.estimation.filter.integer_search import IntegerSearch
from tests.support import packaged


def problem(seed, count):
    """Ambiguities as a short look leaves them: sharing an unsure position, and otherwise sure."""
    random = np.random.default_rng(seed)
    geometry = random.normal(size=(count, 3)) * random.uniform(0.2, 1)
    covariance = geometry @ geometry.T + np.diag(random.uniform(0.03, 0.2, count) ** 2)
    noise = np.linalg.cholesky(covariance) @ random.normal(size=count)
    return random.integers(-(10**6), 10**6, count) + noise, covariance


def prepared(floats, covariance):
    search, count = IntegerSearch(len(floats) + 2), len(floats)
    np.asarray(search.floats)[:count] = floats
    np.asarray(search.covariance)[:count, :count] = np.tril(covariance)
    return search


def searched(floats, covariance):
    search, count = prepared(floats, covariance), len(floats)
    assert search.decorrelate(count)
    assert search.search(count)
    return np.array([search.best, search.second])[:, :count], [search.best_cost, search.second_cost]


@pytest.mark.parametrize("count", [1, 2, 3, 4])
def test_the_best_and_the_runner_up_are_those_of_brute_force(count):
    for seed in range(25):
        floats, covariance = problem(seed, count)
        found, costs = searched(floats, covariance)
        # The box around the ellipsoid through the runner-up holds all that could beat it.
        reach = np.sqrt(costs[1] * covariance.diagonal()) + 1
        axes = map(np.arange, np.floor(floats - reach), np.ceil(floats + reach))
        box = np.array([*itertools.product(*axes)])
        every = np.sum((box - floats) @ np.linalg.inv(covariance) * (box - floats), axis=1)
        order = np.argsort(every)[:2]
        assert (found == box[order]).all(), seed
        np.testing.assert_allclose(costs, every[order], 1e-6, 1e-6)


@pytest.mark.parametrize("count", [6, 12, 24])
def test_they_are_those_of_cssrlib(count):
    # By its file: the package itself would import much that the search does not need.
    spec = importlib.util.spec_from_file_location("mlambda", packaged("cssrlib/mlambda.py"))
    spec.loader.exec_module(theirs := importlib.util.module_from_spec(spec))
    for seed in range(5):
        floats, covariance = problem(seed, count)
        found, costs = searched(floats, covariance)
        their_found, their_costs, *_ = theirs.mlambda(floats, covariance)
        assert (found == their_found.T).all(), seed
        np.testing.assert_allclose(costs, their_costs, 1e-5)


def test_the_success_rate_is_a_close_lower_bound():
    _, covariance = problem(1, 8)
    search = prepared(np.zeros(8), covariance)
    search.decorrelate(8)
    draws = np.random.default_rng(0).multivariate_normal(np.zeros(8), covariance, 1000)
    right = np.mean([not searched(floats, covariance)[0][0].any() for floats in draws])
    assert 0.1 < search.success_rate < 0.9
    assert -0.04 < right - search.success_rate < 0.1


def test_a_covariance_that_is_not_positive_definite_is_refused():
    assert not prepared(np.zeros(2), np.array([[1.0, 2.0], [2.0, 1.0]])).decorrelate(2)
