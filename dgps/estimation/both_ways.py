"""Post-processing: a second filter runs from the last epoch to the first, and the two are joined.

The two share no past, so each checks the other. A fix that one direction won late thus reaches the
epochs before it, and one that the other direction contradicts is not called fixed.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, Protocol

import numpy as np

from dgps.arrays import known
from dgps.estimation.filter.step import Estimates, Filter
from dgps.estimation.ranges import Ranges
from dgps.estimation.rover import Rover
from dgps.solutions import Carrier, Solutions

AGREE_SIGMAS = 4.0
AGREE_M = 0.1  # two fixes further apart cannot both have the right whole numbers
SHARED = 0.5  # of the better direction's variance: errors that last are in both


class Stack(Protocol):
    """A list will do; one on disk keeps memory flat."""

    def append(self, value: Any, /) -> None: ...
    def pop(self) -> Any: ...
    def __len__(self) -> int: ...


def solve_both_ways(
    rover: Rover,
    blocks: Iterable[Ranges],
    stack: Callable[[], Stack] = list,
    on_backward: Callable[[float], object] = lambda share: None,
) -> Iterator[Solutions]:
    """In order of time. `on_backward` is told how much of the second pass is done."""
    outward, homeward = stack(), stack()
    for ranges in blocks:
        outward.append((ranges, rover.estimate(ranges)))
    backward, count = Filter(rover.options, backward=True), len(outward)
    while outward:
        ranges, forward = outward.pop()
        estimates = join(forward, backward.run(ranges)) if rover.options.smoothing else forward
        homeward.append(rover.describe(ranges, estimates))
        on_backward(len(homeward) / count)
    while homeward:
        yield homeward.pop()


def join(forward: Estimates, backward: Estimates) -> Estimates:
    """The mean by their covariances (Fraser and Potter, 1969), widened where they disagree."""
    both = known(forward.step_enu_m + backward.step_enu_m).all(axis=1)
    ahead_m2, behind_m2 = forward.covariance_enu_m2[both], backward.covariance_enu_m2[both]
    apart_m = (backward.step_enu_m - forward.step_enu_m)[both, :, None]
    weight = np.linalg.inv(ahead_m2 + behind_m2)
    gain = ahead_m2 @ weight
    moved_m = gain @ apart_m
    squares = (apart_m.mT @ weight @ apart_m)[:, 0, 0]

    fixes = np.sum([forward.carrier == Carrier.FIXED, backward.carrier == Carrier.FIXED], 0)[both]
    near = np.linalg.norm(apart_m, axis=(1, 2)) < AGREE_M
    agree = near | ((fixes < 2) & (squares < AGREE_SIGMAS**2))
    joined_m2 = gain @ behind_m2 * (1 + SHARED)
    joined_m2 = (joined_m2 + joined_m2.mT) / 2 + ~agree[:, None, None] * (apart_m @ apart_m.mT) / 4

    joined = Estimates(*[each.copy() for each in forward.arrays().values()])
    joined.step_enu_m[both] += moved_m[..., 0]
    joined.covariance_enu_m2[both] = joined_m2
    unfixed = np.minimum(forward.carrier[both], Carrier.FLOAT)
    joined.carrier[both] = np.where(agree & (fixes > 0), Carrier.FIXED, unfixed)
    return joined
