import weakref

import numpy as np
import pytest

from dgps.repeats import KEPT_CALLS, MAX_ELEMENTS, remembered


@pytest.fixture
def doubled():
    return remembered(lambda values, label="": (2 * values, values, label))


def test_only_the_very_same_question_gets_the_same_answer(doubled):
    values = np.zeros(4, int)
    first = doubled(values)
    assert doubled(values.copy()) is first
    for other in ([values + 1], [values.reshape(2, 2)], [values.astype(float)], [values, "x"]):
        assert doubled(*other) is not first


def test_nobody_can_spoil_an_answer(doubled):
    values = np.zeros(4, int)
    _, echo, _ = doubled(values)
    values += 1
    assert not echo.any()
    with pytest.raises(ValueError, match="read-only"):
        echo += 1


def test_large_and_unused_answers_are_not_kept(doubled):
    large = weakref.ref(doubled(np.zeros(MAX_ELEMENTS + 1))[0])
    assert large() is None
    once = weakref.ref(doubled(np.zeros(2))[0])
    assert once() is not None
    for index in range(KEPT_CALLS + 1):
        doubled(np.array([index]))
    assert once() is None
