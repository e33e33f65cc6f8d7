import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dgps.arrays import median, recurrence


@given(st.lists(st.tuples(st.floats(0, 1), st.floats(-100, 100)), min_size=1, max_size=70))
def test_the_scan_equals_the_loop(steps):
    value, expected = 7.0, []
    for keep, add in steps:
        expected.append(value := keep * value + add)
    assert recurrence(*np.array(steps).T, 7.0) == pytest.approx(expected, abs=1e-9)


def test_the_median_passes_over_gaps():
    rows = np.array([[5, np.nan, 1, 3], [np.nan] * 4, [4, 2, 8, 6]])
    np.testing.assert_array_equal(median(rows), [3, np.nan, 4])
