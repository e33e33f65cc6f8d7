"""A rover that holds still, and a witness to say that it did."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from base_station.survey import Surveyed, as_triple
from dgps.arrays import Floats
from dgps.errors import DgpsError
from dgps.estimation.filter.step import Estimates, Filter
from dgps.estimation.options import Options
from dgps.estimation.ranges import Ranges
from dgps.estimation.rover import Rover
from dgps.geodesy import ecef_to_enu_m
from dgps.gpstime import SECOND_NS, describe
from dgps.navigation import Navigation
from dgps.solutions import Carrier, Mode, Solutions

GAP_S = 60.0  # a longer wait for a fix is not time spent surveying
# The antenna has moved if a free fix lies so far from the held one, for so long.
MOVED_SIGMAS = 6.0
FIXED_MOVED_M, MOVED_M = 0.15, 2.0  # and this much more; under trees a float fix strays by a metre
MOVED_S, MOVED_EPOCHS = 10.0, 5

# What the filter does not know of, in east, north and up. A phase centre lies about 0.1 m above
# its reference point, and two antennas differ by most of that.
PHASE_CENTRE_M = 0.01, 0.01, 0.1
PHASE_CENTRES_M = 0.005, 0.005, 0.08
# With models: reflections, the ionosphere's second order, and the load of the sea and the air.
SITE_M = 0.006, 0.006, 0.01


class AntennaMovedError(DgpsError):
    pass


class _Fix(NamedTuple):
    time_ns: int
    enu_m: list[float]
    sigma_m: list[float]
    fixed: bool


class Surveyor(Rover):
    """Use it as a rover; `result` is the best answer so far.

    Each block's ranges go to two filters. One holds the position constant and gives the answer.
    The other lets it move, and `solve` raises AntennaMovedError if it does.
    """

    def __init__(
        self,
        navigation: Navigation,
        options: Options,
        base_ecef_m: ArrayLike | None = None,
        *,
        with_base: bool = False,
    ) -> None:
        super().__init__(navigation, replace(options, static=True), base_ecef_m)
        self.result: Surveyed | None = None
        self.middle_ns = 0  # of the epochs in `result`
        self.duration_s, self.has_ended = math.inf, False  # later epochs are passed over
        self.interval_s = 0.0  # of epochs that were thinned on purpose, which leaves no gaps
        self._mode = Mode.DGPS if with_base else Mode.SINGLE
        self._opened_ns: int | None = None
        self._generation: int | None = None
        self._witness = Filter(replace(options, static=False))
        self._begin()

    def _begin(self) -> None:
        """The old result stands until there is a new one."""
        self._best: Solutions | None = None
        self._surest: _Fix | None = None  # the same, east, north and up from the origin
        self._origin_m: Floats | None = None
        self._first_ns = self._last_ns = self._epochs = self._astray_ns = self._astray_epochs = 0
        self._surveyed_s = 0.0

    def describe(self, ranges: Ranges, estimates: Estimates) -> Solutions:
        held = free = super().describe(ranges, estimates)
        if self.options.integrity and not self.options.plain:
            free = super().describe(ranges, self._witness.run(ranges))
        self._opened_ns = self._opened_ns or int(held.time_ns[0])
        elapsed_s = (held.time_ns - self._opened_ns) / SECOND_NS
        self.has_ended = bool(elapsed_s[-1] >= self.duration_s)
        usable = (held.mode == self._mode) & (elapsed_s <= self.duration_s)
        # The filters start afresh when the base states another position, and so does the count.
        for generation in dict.fromkeys(ranges.generation[usable].tolist()):
            if generation != self._generation:
                self._generation = generation
                self._begin()
            wanted = usable & (ranges.generation == generation)
            self._add(held[wanted], free[wanted])
        return held

    def _add(self, held: Solutions, free: Solutions) -> None:
        """The answer is the surest held fix, for a filter that is contradicted starts afresh."""
        surest, sound = None, np.ones(len(held), bool)
        for epoch, (now, witness) in enumerate(
            zip(self._fixes(held), self._fixes(free), strict=True)
        ):
            if self._surest and self.options.integrity and self._is_astray(witness, self._surest):
                sound[epoch] = False
            elif not self._surest or math.hypot(*now.sigma_m) <= math.hypot(*self._surest.sigma_m):
                self._surest, surest = now, epoch
        if not sound.any():
            return
        time_ns = held.time_ns[sound]
        self._first_ns = self._first_ns or int(time_ns[0])
        steps_s = np.diff(time_ns, prepend=self._last_ns or self._first_ns) / SECOND_NS
        self._surveyed_s += float(np.clip(steps_s, 0, max(GAP_S, self.interval_s)).sum())
        self._last_ns, self._epochs = int(time_ns[-1]), self._epochs + len(time_ns)
        self.middle_ns = (self._first_ns + self._last_ns) // 2
        self._best = best = self._best if surest is None else held[surest : surest + 1]
        assert best is not None
        self.result = Surveyed(
            ecef_m=as_triple(best.ecef_m[0]),
            sigma_enu_m=as_triple(np.hypot(best.sigma_enu_m[0], self._unknown_enu_m())),
            mode=self._mode.name.lower(),
            epochs=self._epochs,
            duration_s=self._surveyed_s,
            ended=describe(self._last_ns),
            carrier=Carrier(best.carrier[0]).name.lower(),
            precise=self._mode == Mode.SINGLE and self.navigation.precise is not None,
        )

    def _fixes(self, fixes: Solutions) -> Iterator[_Fix]:
        if self._origin_m is None:
            self._origin_m = fixes.ecef_m[0]
        enu_m = ecef_to_enu_m(fixes.ecef_m, self._origin_m)
        columns = fixes.time_ns, enu_m, fixes.sigma_enu_m, fixes.carrier == Carrier.FIXED
        return map(_Fix, *(column.tolist() for column in columns))

    def _is_astray(self, free: _Fix, held: _Fix) -> bool:
        least_m = FIXED_MOVED_M if free.fixed and held.fixed else MOVED_M
        axes = zip(free.enu_m, held.enu_m, map(math.hypot, free.sigma_m, held.sigma_m), strict=True)
        if not any(abs(one - other) > least_m + MOVED_SIGMAS * sigma for one, other, sigma in axes):
            self._astray_epochs = 0
            return False
        if not self._astray_epochs:
            self._astray_ns = free.time_ns
        self._astray_epochs += 1
        lasted_s = (free.time_ns - self._astray_ns) / SECOND_NS
        if self._astray_epochs >= MOVED_EPOCHS and lasted_s >= MOVED_S:
            raise AntennaMovedError(
                f"the antenna moved at about {describe(self._astray_ns)} (GPS time), and "
                f"{lasted_s:.0f} s later it was {math.dist(free.enu_m, held.enu_m):.1f} m away"
            )
        return True

    def _unknown_enu_m(self) -> tuple[float, float, float]:
        modelled = [bool(self._antennas.rover)]
        if self._mode == Mode.DGPS:
            modelled.append(bool(self._antennas.base))
        if all(modelled) or (self._mode == Mode.DGPS and self._antennas.alike):
            return SITE_M
        return PHASE_CENTRES_M if modelled == [False, False] else PHASE_CENTRE_M
