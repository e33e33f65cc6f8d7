import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from dgps.arrays import anywhere, blanked, count, everywhere, median, pick, recurrence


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


@given(arrays(bool, array_shapes(min_dims=2, max_dims=3)))
def test_the_short_cuts_equal_numpy(marks):
    for each in marks, marks.T, marks[..., ::2]:
        values = np.arange(each.size, dtype=float).reshape(each.shape)
        first = each.argmax(axis=-1)
        assert (anywhere(each), everywhere(each)) == (each.any(), each.all())
        np.testing.assert_array_equal(count(each), each.sum(axis=-1))
        np.testing.assert_array_equal(np.isnan(blanked(values, each)), each)
        np.testing.assert_array_equal(pick(values, first), values[..., 0] + first)
