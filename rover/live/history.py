"""The last minutes of fixes, standalone beside corrected, for the status page."""

from collections import deque
from typing import Any

import numpy as np

from dgps.estimation.options import Options
from dgps.estimation.rover import Rover
from dgps.geodesy import ecef_to_enu_m
from dgps.gpstime import SECOND_NS
from dgps.navigation import Navigation
from dgps.observations import Observations
from dgps.solutions import Mode, Solutions

KEPT_EPOCHS = 300
MIN_STEP_NS = SECOND_NS * 9 // 10  # a faster receiver is thinned to 1 Hz
SMALLEST_BLOCK, LARGEST_BLOCK = 5, 100

_Point = tuple[int, list[float]]


class History:
    """The standalone fixes are solved only when asked for, so an unwatched page costs nothing."""

    def __init__(self, navigation: Navigation, options: Options, *, compare: bool) -> None:
        self._standalone = Rover(navigation, options) if compare else None
        self._unsolved: deque[Observations] = deque(maxlen=KEPT_EPOCHS)
        self._points = {mode: deque[_Point](maxlen=KEPT_EPOCHS) for mode in Mode if mode}
        self._ages: deque[tuple[int, float]] = deque(maxlen=KEPT_EPOCHS)
        self._last_ns = self._asked_ns = 0

    def add(self, block: Observations, fixes: Solutions) -> None:
        if fixes.time_ns[0] <= self._last_ns:
            self._clear()
        kept = []
        for epoch, time_ns in enumerate(fixes.time_ns.tolist()):
            if time_ns - self._last_ns >= MIN_STEP_NS:
                self._last_ns = time_ns
                kept.append(epoch)
                corrected = fixes.mode.item(epoch) == Mode.DGPS
                self._ages.append((time_ns, fixes.age_s.item(epoch) if corrected else np.nan))
        self._keep(fixes, kept, Mode.DGPS if self._standalone else Mode.SINGLE)
        if self._standalone:
            self._unsolved.extend(block[epoch : epoch + 1] for epoch in kept)

    def status(self) -> dict[str, Any]:
        """East, north and up from the mean corrected fix; ages by seconds before the last epoch."""
        self._solve_standalone()
        since_ns = self._ages[0][0] if self._ages else 0
        ecef_m = {
            mode.name.lower(): np.reshape([xyz for at, xyz in points if at >= since_ns], (-1, 3))
            for mode, points in self._points.items()
        }
        best_m = ecef_m["dgps"] if len(ecef_m["dgps"]) else ecef_m["single"]
        origin_m = best_m.mean(axis=0) if len(best_m) else np.full(3, np.nan)
        scatter = {name: ecef_to_enu_m(each, origin_m).round(3) for name, each in ecef_m.items()}
        ages = [
            (round((at - self._last_ns) / SECOND_NS, 1), round(age, 1)) for at, age in self._ages
        ]
        return {"origin_ecef_m": origin_m, "scatter_enu_m": scatter, "ages_s": ages}

    def _solve_standalone(self) -> None:
        # While the page polls, epochs are gathered: a block of five costs little more than one.
        gathering = len(self._unsolved) < SMALLEST_BLOCK and self._asked_ns != self._last_ns
        self._asked_ns = self._last_ns
        if self._standalone and self._unsolved and not gathering:
            count = min(len(self._unsolved), LARGEST_BLOCK)
            block = Observations.concatenate([self._unsolved.popleft() for _ in range(count)])
            self._keep(self._standalone.solve(block), list(range(count)), Mode.SINGLE)

    def _keep(self, fixes: Solutions, epochs: list[int], mode: Mode) -> None:
        self._points[mode].extend(
            (int(fixes.time_ns[epoch]), fixes.ecef_m[epoch].tolist())
            for epoch in epochs
            if fixes.mode.item(epoch) == mode
        )

    def _clear(self) -> None:
        self._unsolved.clear()
        self._ages.clear()
        for points in self._points.values():
            points.clear()
        self._last_ns = 0
        if self._standalone:
            self._standalone = Rover(self._standalone.navigation, self._standalone.options)
