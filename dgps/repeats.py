"""A live stream asks much the same at every epoch: the same satellites, the same signals.

On a block of one, the time goes to numpy's cost per call, not to arithmetic. So what depends only
on such patterns is worked out once.
"""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np

MAX_ELEMENTS = 512  # a larger array is a batch's, and will not come again
KEPT = 128  # a network's master asks once for each of its stations

_Function = TypeVar("_Function", bound=Callable[..., tuple[Any, ...]])


def remembered(function: _Function) -> _Function:
    """For a pure function of arrays and hashable values. Arrays that it returns are read-only."""
    results: dict[tuple[object, ...], tuple[Any, ...]] = {}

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
        key = tuple(parts)
        result = results.pop(key, None)
        if result is None:
            result = function(*(a.copy() if isinstance(a, np.ndarray) else a for a in arguments))
            for each in result:
                if isinstance(each, np.ndarray):
                    each.flags.writeable = False
            if len(results) >= KEPT:
                del results[next(iter(results))]
        results[key] = result
        return result

    return cast(_Function, recall)
