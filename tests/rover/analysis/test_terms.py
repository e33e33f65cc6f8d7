"""Simulated receivers with one kind of error at a time: each must land in its own term."""

import numpy as np
import pytest

from dgps.estimation.options import Options
from dgps.estimation.signal_grid import arrange
from dgps.navigation import Navigation
from dgps.observations import Observations
from dgps.simulation import Errors, Receiver, Sky, simulate
from rover.analysis.terms import Misfits, measure_budget


def budgets(*errors):
    sky, navigation, misfits = Sky(errors=Errors.only(*errors)), Navigation(), []
    for receiver in (Receiver("BASE"), Receiver("BASE").neighbour("ROVER", 100, clock_m=3e4)):
        events = list(simulate(sky, receiver, 1800, 2))
        for event in events:
            navigation.add(event)
        block = Observations.concatenate([e for e in events if isinstance(e, Observations)])
        ecef_m = np.tile(receiver.ecef_m, (len(block), 1))
        misfits.append(Misfits.of(arrange(block, Options(), {}), ecef_m, navigation, 10))
    base, rover = misfits
    return measure_budget(rover, base), measure_budget(rover - base)


@pytest.mark.parametrize(
    ("error", "term"),
    [("ionosphere", "ionosphere"), ("orbit", "shared"), ("selective_availability", "shared")],
)
def test_dgps_removes_what_both_receivers_share(error, term):
    single, corrected = budgets(error)
    assert single.terms_m[term] > 0.97 * single.uere_m
    assert corrected.uere_m < 0.02 * single.uere_m


@pytest.mark.parametrize("error", ["noise", "multipath"])
def test_dgps_adds_the_bases_own_errors(error):
    single, corrected = budgets(error)
    assert single.terms_m[error] > 0.85 * single.uere_m
    assert corrected.uere_m == pytest.approx(2**0.5 * single.uere_m, rel=0.2)
