import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dgps.arrays import median, pick, recurrence
from dgps.estimation.filter.step import Estimates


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


def test_a_record_gives_numpy_arrays_of_its_own_memory_and_can_be_stored():
    record = Estimates.unknown(2, 3)
    record.used[1, 2], record.clock_m[0] = True, 5.0
    stored = pickle.loads(pickle.dumps(replace(record, age_s=np.array([1.0, 2.0]))))
    assert stored.used.dtype == bool and stored.used.tolist() == [[False] * 3, [False, False, True]]
    assert stored.carrier.dtype == np.int64
    assert (stored.clock_m[0], stored.age_s[1]) == (5.0, 2.0) and np.isnan(record.age_s).all()
