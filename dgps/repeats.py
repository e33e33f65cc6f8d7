"""A live stream asks much the same at every epoch: the same satellites, the same signals.

On a block of one, the time goes to numpy's cost per call, not to arithmetic. So what depends only
on such patterns is worked out once.
"""

from collections.abc import Callable
from functools import wraps
from itertools import count
from typing import Any, TypeVar, cast

import numpy as np

MAX_ELEMENTS = 512  # a larger array is a batch's, and will not come again
KEPT_CALLS = 220  # a network's master asks once an epoch for each of its stations

_Function = TypeVar("_Function", bound=Callable[..., tuple[Any, ...]])


def remembered(function: _Function) -> _Function:
    """For a pure function of arrays and hashable values. Arrays that it returns are read-only."""
    results: dict[tuple[object, ...], tuple[int, tuple[Any, ...]]] = {}  # in order of last use
    calls = count()

    @wraps(function)
    def recall(*arguments: Any) -> tuple[Any, ...]:
        parts: list[object] = []
        for each in arguments:
            if not isinstance(each, np.ndarray):
                parts.append(each)
            elif each.size <= MAX_ELEMENTS:
                parts += each.shape, each.dtype, each.tobytes()
            else:
                return function(*arguments)
        key, now = tuple(parts), next(calls)
        _, result = results.pop(key, (now, None))
        if result is None:
            result = function(*(a.copy() if isinstance(a, np.ndarray) else a for a in arguments))
            for each in result:
                if isinstance(each, np.ndarray):
                    each.flags.writeable = False
            while results and results[oldest := next(iter(results))][0] < now - KEPT_CALLS:
                del results[oldest]
        results[key] = now, result
        return result

    return cast(_Function, recall)
