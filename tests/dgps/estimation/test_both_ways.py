import numpy as np
import pytest

from dgps.estimation.both_ways import join
from dgps.estimation.filter.step import Estimates
from dgps.solutions import Carrier
from tests import disturbances as harm
from tests.pairs import ONE_MINUTE, pair


def direction(east_m, sigma_m, carrier):
    estimates = Estimates.unknown(1, 0)
    estimates.step_enu_m[:] = east_m, 0, 0
    estimates.covariance_enu_m2[:] = np.eye(3) * sigma_m**2
    estimates.corrected[:], estimates.carrier[:] = 1, carrier
    return estimates


def test_a_fix_reaches_the_epochs_before_it_was_won():
    """The base flags a loss of every lock at 18 s, so the full sky returns before that."""
    whole = pair(ONE_MINUTE)
    clean = whole.solve()
    five = clean.satellites[clean.used[0]][:5]
    both = harm.thinned(whole, "rover", lambda s, satellite: (s >= 12) | np.isin(satellite, five))
    forward, joined = both.solve(), both.solve(both_ways=True)
    assert forward.carrier[0] == Carrier.FLOAT
    assert (joined.time_ns == forward.time_ns).all()
    assert (joined.carrier == Carrier.FIXED).all()
    assert both.errors_m(joined).max() < 0.1


def test_the_size_of_the_blocks_changes_nothing():
    one, all_at_once = (pair(ONE_MINUTE).first(40, n).solve(both_ways=True) for n in (1, 1000))
    assert (one.carrier == all_at_once.carrier).all()
    np.testing.assert_allclose(one.ecef_m, all_at_once.ecef_m, 0, 1e-3)


def test_a_float_start_gains_from_the_later_epochs():
    both = pair(ONE_MINUTE)
    forward, joined = (both.solve(fixing=False, both_ways=flag) for flag in (False, True))
    assert (joined.sigma_enu_m[0] < forward.sigma_enu_m[0]).all()
    assert (np.abs(both.errors_enu_m(joined)) < 3 * joined.sigma_enu_m).all()


@pytest.mark.parametrize(
    "other", [(0.19, 0.01, Carrier.FIXED), (2.0, 0.2, Carrier.FLOAT)], ids=["fixed", "float"]
)
def test_a_fix_that_the_other_direction_contradicts_is_not_called_fixed(other):
    ours, theirs = direction(0, 0.01, Carrier.FIXED), direction(*other)
    for joined in (join(ours, theirs), join(theirs, ours)):
        assert joined.carrier == Carrier.FLOAT
        sigma_m = np.sqrt(joined.covariance_enu_m2[0, 0, 0])
        assert np.abs(joined.step_enu_m[0, 0] - [0, other[0]]).max() < 2.5 * sigma_m


def test_a_fix_stands_where_the_other_direction_is_merely_unsure():
    ours, theirs = direction(0, 0.01, Carrier.FIXED), direction(0.5, 0.5, Carrier.FLOAT)
    for joined in (join(ours, theirs), join(theirs, ours)):
        assert joined.carrier == Carrier.FIXED
        assert abs(joined.step_enu_m[0, 0]) < 0.001
