import allantools
import numpy as np
import pytest

from dgps.analysis.timing.stability import deviations, fit_frequency, steps_ns
from dgps.gpstime import SECOND_NS

TIME_NS = 1_400_000_000 * SECOND_NS + 30 * SECOND_NS * np.arange(2000)
RANDOM = np.random.default_rng(1)
CLOCK_NS = RANDOM.normal(size=2000) + np.cumsum(RANDOM.normal(size=2000)) + 9000 * np.arange(2000)


def test_the_deviations_agree_with_allantools():
    ours = deviations(TIME_NS, CLOCK_NS)
    assert ours.tau_s.tolist() == [30 << power for power in range(9)]
    allan = allantools.oadev(CLOCK_NS * 1e-9, rate=1 / 30, taus=ours.tau_s)[1]
    time_s = allantools.tdev(CLOCK_NS * 1e-9, rate=1 / 30, taus=ours.tau_s)[1]
    np.testing.assert_allclose(ours.allan, allan, rtol=1e-6)
    np.testing.assert_allclose(ours.time_ns, time_s * 1e9, rtol=1e-6)


def test_gaps_are_left_out_as_allantools_leaves_them():
    keep = np.ones(2000, bool)
    keep[[7, 300]] = keep[900:1000] = False
    ours = deviations(TIME_NS[keep], CLOCK_NS[keep])
    theirs = allantools.gradev(np.where(keep, CLOCK_NS, np.nan) * 1e-9, 1 / 30, taus=ours.tau_s)
    np.testing.assert_allclose(ours.allan, theirs[1], rtol=1e-6)
    np.testing.assert_allclose(
        ours.time_ns[:4], deviations(TIME_NS, CLOCK_NS).time_ns[:4], rtol=0.05
    )


def test_millisecond_steps_come_out_even_across_a_gap():
    keep = np.r_[:500, 900:2000]
    sawtooth_ns = ((CLOCK_NS + 5e5) % 1e6 - 5e5)[keep]
    continuous_ns = sawtooth_ns - steps_ns(TIME_NS[keep], sawtooth_ns)
    np.testing.assert_allclose(continuous_ns, CLOCK_NS[keep], atol=1e-6)
    assert fit_frequency(TIME_NS[keep], continuous_ns)[0] == pytest.approx(3e-7, rel=1e-4)


def test_a_lone_reading_says_nothing():
    assert np.isnan(fit_frequency(TIME_NS[:1], CLOCK_NS[:1])[0])
    assert len(deviations(TIME_NS[:1], CLOCK_NS[:1]).tau_s) == 0
