import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dgps.arrays import median, pick, recurrence


@given(st.lists(st.tuples(st.floats(0, 1), st.floats(-100, 100)), min_size=1, max_size=70))
def test_the_scan_equals_the_loop(steps):
    value, expected = 7.0, []
    for keep, add in steps:
        expected.append(value := keep * value + add)
    assert recurrence(*np.array(steps).T, 7.0) == pytest.approx(expected, abs=1e-9)


def test_the_median_passes_over_gaps():
    rows = np.array([[5, np.nan, 1, 3], [np.nan] * 4, [4, 2, 8, 6]])
    np.testing.assert_array_equal(median(rows), [3, np.nan, 4])
    for row, middle in zip(rows, [3, np.nan, 4], strict=True):
        np.testing.assert_array_equal(median(row[None]), [middle])


def test_pick_takes_one_element_of_each_last_axis():
    values = np.arange(24.0).reshape(4, 3, 2).T
    index = np.array([[0, 3, 1], [2, 2, 0]])
    np.testing.assert_array_equal(pick(values, index), values[..., 0] + 6 * index)
