"""The sparse filter beside a dense one, written as in any textbook."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from dgps.estimation.filter.kalman import FIRST_CAPACITY, Kalman, Rows

KEYS = 2 * FIRST_CAPACITY
SEEDS = st.integers(0, 2**32)


class Twins:
    """The dense one has a place for every key, and zeros at those not held."""

    def __init__(self, seed, count=6):
        self.random, self.kalman, self.held = np.random.default_rng(seed), Kalman(KEYS), []
        self.x, self.p = np.zeros(KEYS), np.zeros((KEYS, KEYS))
        for key in self.random.choice(KEYS, count, replace=False):
            self.start(key)

    def start(self, key=None):
        key = self.random.integers(KEYS) if key is None else key
        mean, variance = self.random.normal(), self.random.uniform(0.1, 10)
        self.kalman.start(key, mean, variance)
        self._renew(key, mean, variance)

    def restart(self):
        self.start(self.held[0])

    def drop(self):
        if len(self.held) > 4:
            self.kalman.drop(self.held.pop(self.random.integers(len(self.held))))

    def predict(self):
        for key in self.random.choice(self.held, 4):  # perhaps one of them twice
            keep, noise = self.random.random(2)
            self.kalman.plan(self.kalman.find(key), keep, noise)
            self._transform(key, keep * np.eye(KEYS)[key], noise)
        self.kalman.propagate()

    def integrate(self):
        target, source = self.random.choice(self.held, 2, replace=False)
        factor = self.random.normal()
        self.kalman.add_multiple(self.kalman.find(target), self.kalman.find(source), factor)
        self._transform(target, np.eye(KEYS)[target] + factor * np.eye(KEYS)[source], 0)

    def derive(self):
        rows, h, y = self.measurements(1)
        key = self.random.choice(np.setdiff1d(range(KEYS), self.held))
        self.kalman.derive(key, rows, 0, 0.19, 0.01)
        self._renew(key, y[0] / 0.19, 0.01 / 0.19**2)
        self._transform(key, np.eye(KEYS)[key] - h[0] / 0.19, 0)

    def update(self):
        rows, h, y = self.measurements(3)
        weights = self.random.uniform(0.1, 10, 3)
        for row, weight in enumerate(weights):
            self.kalman.weigh(rows, row, weight)
        self.update_dense(h, y, weights)

    def measurements(self, count):
        rows, h, y = Rows(count), np.zeros((count, KEYS)), self.random.normal(size=count)
        for row in range(count):
            rows.begin(y[row])
            rows.add(-1, 5.0)  # a state that is not held
            for key in self.random.choice(self.held, 3, replace=False):
                h[row, key] = self.random.normal()
                rows.add(self.kalman.find(key), h[row, key])
        return rows, h, y

    def update_dense(self, h, y, weights):
        gain = self.p @ h.T @ np.linalg.inv(h @ self.p @ h.T + np.diag(1 / weights))
        self.x, self.p = self.x + gain @ (y - h @ self.x), self.p - gain @ h @ self.p

    def assert_alike(self):
        assert [key for key in range(KEYS) if self.kalman.find(key) >= 0] == sorted(self.held)
        mean, covariance = moments(self.kalman, self.held)
        np.testing.assert_allclose(mean, self.x[self.held], 1e-7, 1e-7)
        np.testing.assert_allclose(covariance, self.p[np.ix_(self.held, self.held)], 1e-7, 1e-7)

    def _renew(self, key, mean, variance):
        self.p[key] = self.p[:, key] = 0
        self.x[key], self.p[key, key] = mean, variance
        self.held = [*{*self.held, key}]

    def _transform(self, key, factors, noise):
        transition = np.eye(KEYS)
        transition[key] = factors
        self.x, self.p = transition @ self.x, transition @ self.p @ transition.T
        self.p[key, key] += noise


def moments(kalman, keys):
    places = [kalman.find(key) for key in keys]
    covariance = [[kalman.covariance(i, j) for j in places] for i in places]
    return np.asarray(kalman.mean)[places], np.array(covariance)


STEPS = Twins.start, Twins.drop, Twins.predict, Twins.integrate, Twins.derive, Twins.update


@given(SEEDS, st.sampled_from([6, FIRST_CAPACITY]), st.lists(st.sampled_from(STEPS), min_size=8))
def test_any_run_of_steps_gives_what_the_dense_filter_gives(seed, count, steps):
    twins = Twins(seed, count)
    for step in steps:
        step(twins)
    twins.assert_alike()


@given(SEEDS, st.permutations(range(4)))
def test_a_row_can_be_weighed_down_or_taken_back_in_any_order(seed, order):
    twins = Twins(seed)
    rows, h, y = twins.measurements(4)
    weights = np.array([0, 0.5, 4, 9])
    for row in range(4):
        twins.kalman.weigh(rows, row, 4.0)
    for row in order:
        twins.kalman.weigh(rows, row, weights[row])
    twins.update_dense(h[1:], y[1:], weights[1:])
    twins.assert_alike()


@given(SEEDS, st.sampled_from([0.0, 3.0]))
def test_an_innovation_is_against_all_the_other_rows_whatever_its_own_weight(seed, own):
    twins = Twins(seed)
    rows, h, y = twins.measurements(4)
    for row, weight in enumerate([own, 2.0, 2.0, 2.0]):
        twins.kalman.weigh(rows, row, weight)
    twins.update_dense(h[1:], y[1:], np.full(3, 2.0))
    expected = y[0] - h[0] @ twins.x, h[0] @ twins.p @ h[0]
    np.testing.assert_allclose(twins.kalman.innovation(rows, 0), expected, 1e-6, 1e-9)


@given(SEEDS, st.sampled_from([Twins.predict, Twins.integrate, Twins.update, Twins.restart]))
def test_a_rows_spread_follows_every_change_of_the_covariance(seed, step):
    twins = Twins(seed, count=3)
    rows, h, _ = twins.measurements(1)
    for _ in range(3):
        np.testing.assert_allclose(twins.kalman.spread(rows, 0), h[0] @ twins.p @ h[0], 1e-7)
        step(twins)


@given(SEEDS, st.sampled_from([6, FIRST_CAPACITY + 1]))
def test_a_filter_goes_back_to_what_another_has_kept_of_it(seed, count):
    twins, kept = Twins(seed, count), Kalman(0)
    twins.update()
    kept.assign(twins.kalman)
    rows, h, _ = twins.measurements(1)
    twins.kalman.weigh(rows, 0, 5.0)
    assert twins.kalman.spread(rows, 0) < 1 / 5.0
    twins.kalman.assign(kept)
    twins.assert_alike()
    np.testing.assert_allclose(twins.kalman.spread(rows, 0), h[0] @ twins.p @ h[0], 1e-7)


@given(SEEDS)
def test_a_copy_holds_the_chosen_states_and_leaves_the_original_alone(seed):
    twins, copy = Twins(seed), Kalman(4)
    twins.update()
    keys = twins.held[3::-1]
    copy.copy(twins.kalman, np.array([twins.kalman.find(key) for key in keys]), 4)
    for ours, theirs in zip(moments(copy, range(4)), moments(twins.kalman, keys), strict=True):
        assert (ours == theirs).all()
    copy.add_multiple(0, 1, 2.0)
    twins.assert_alike()
