"""For the status page: the whole track, thinned, and the last minutes of fixes."""

import math
from collections import deque
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dgps.arrays import Floats
from dgps.estimation.options import Options
from dgps.estimation.rover import Rover
from dgps.geodesy import ecef_to_enu_m
from dgps.gpstime import SECOND_NS
from dgps.navigation import Navigation
from dgps.observations import Observations
from dgps.solutions import Mode, Solutions
from rover.quality import Quality

KEPT_EPOCHS = 300
MIN_STEP_NS = SECOND_NS * 9 // 10  # a faster receiver is thinned to 1 Hz
LARGEST_BLOCK = 100  # of standalone epochs solved for one look at the page
MOST_WAITING = 30  # epochs are noted in batches: one alone finds the processor's caches cold
MAX_TRACK_POINTS = 1500
LEAST_TRACK_STEP_M = 0.05
GAP_NS = 65 * SECOND_NS  # no line is drawn across a longer time without a fix
MOVING_SIGMAS, LEAST_MOVE_M = 3.0, 0.1


@dataclass(slots=True)
class _Point:
    time_ns: int
    ecef_m: list[float]
    quality: Quality
    sigma_m: float  # horizontal
    age_s: float


def _point(fixes: Solutions, epoch: int) -> _Point:
    covariance_m2 = fixes.covariance_enu_m2
    return _Point(
        fixes.time_ns.item(epoch),
        fixes.ecef_m[epoch].tolist(),
        Quality.of(fixes, epoch),
        math.sqrt(covariance_m2.item(epoch, 0, 0) + covariance_m2.item(epoch, 1, 1)),
        fixes.age_s.item(epoch),
    )


class Track:
    """Every place since the start, in bounded memory: when it is full, the step doubles."""

    def __init__(self) -> None:
        self._points: list[_Point] = []
        self._step_m = LEAST_TRACK_STEP_M
        self._last: _Point | None = None

    def add(self, point: _Point) -> None:
        if not point.quality:
            return
        if self._last and point.time_ns - self._last.time_ns > GAP_NS:
            self._points += [self._last, replace(self._last, quality=Quality.NONE)]
        self._last = point
        self._extend(point)
        while len(self._points) > MAX_TRACK_POINTS:
            self._thin()

    def status(self) -> dict[str, Any]:
        """East and north of the last fix, and each point's quality; `none` breaks the line."""
        if self._last is None:
            return {"origin_ecef_m": None, "east_north_m": [], "quality": []}
        points = [*self._points, self._last]
        enu_m = ecef_to_enu_m([each.ecef_m for each in points], self._last.ecef_m)
        return {
            "origin_ecef_m": self._last.ecef_m,
            "east_north_m": enu_m[:, :2].round(2) + 0.0,
            "quality": np.array([each.quality for each in points], int),
        }

    def _thin(self) -> None:
        points, self._points = self._points, []
        if sum(not each.quality for each in points) > MAX_TRACK_POINTS // 6:
            points = points[len(points) // 2 :]  # no step thins the ends of gaps
        else:
            self._step_m *= 2
        for each in points:
            self._extend(each)

    def _extend(self, point: _Point) -> None:
        last = self._points[-1] if self._points else None
        at_a_gap = last is None or bool(last.quality) != bool(point.quality)
        if last is None or at_a_gap or math.dist(last.ecef_m, point.ecef_m) >= self._step_m:
            self._points.append(point)


class History:
    """The standalone fixes are solved only when asked for, so an unwatched page costs nothing."""

    def __init__(self, navigation: Navigation, options: Options, *, compare: bool) -> None:
        self._standalone = Rover(navigation, options) if compare else None
        self._unsolved: deque[Observations] = deque(maxlen=KEPT_EPOCHS)
        self._recent: deque[_Point] = deque(maxlen=KEPT_EPOCHS)
        self._compared: deque[_Point] = deque(maxlen=KEPT_EPOCHS)
        self._track = Track()
        self._last_ns = 0
        self._waiting: list[tuple[Solutions, Observations | None]] = []

    def add(self, fixes: Solutions, block: Observations | None = None) -> None:
        """`block` is what they were solved from, if by us."""
        self._waiting.append((fixes, block))
        if len(self._waiting) >= MOST_WAITING or len(fixes) > 1:
            self._catch_up()

    def _catch_up(self) -> None:
        waiting, self._waiting = self._waiting, []
        for fixes, block in waiting:
            self._note(fixes, block)

    def _note(self, fixes: Solutions, block: Observations | None) -> None:
        if fixes.time_ns.item(0) <= self._last_ns:
            self._clear()
        for epoch, time_ns in enumerate(fixes.time_ns.tolist()):
            if time_ns - self._last_ns >= MIN_STEP_NS:
                self._last_ns, point = time_ns, _point(fixes, epoch)
                self._recent.append(point)
                self._track.add(point)
                if self._standalone and block is not None and len(block) == len(fixes):
                    self._unsolved.append(block if len(block) == 1 else block[epoch : epoch + 1])

    def status(self) -> dict[str, Any]:
        """East, north and up from the mean corrected fix; ages by seconds before the last epoch."""
        self._catch_up()
        self._solve_standalone()
        since_ns = self._recent[0].time_ns if self._recent else 0
        corrected = [each for each in self._recent if each.quality >= Quality.DGPS]
        single = [
            each
            for each in self._compared or self._recent
            if each.quality == Quality.SINGLE and each.time_ns >= since_ns
        ]
        best = corrected or single
        origin_m = _ecef_m(best).mean(axis=0) if best else np.full(3, np.nan)
        scatter_m = {
            mode.name.lower(): ecef_to_enu_m(_ecef_m(points), origin_m).round(3) + 0.0
            for mode, points in ((Mode.SINGLE, single), (Mode.DGPS, corrected))
        }
        ages_s = [
            (
                (each.time_ns - self._last_ns) / SECOND_NS,
                each.age_s if each.quality >= Quality.DGPS else math.nan,
            )
            for each in self._recent
        ]
        return {
            "origin_ecef_m": origin_m,
            "scatter_enu_m": scatter_m,
            "ages_s": np.round(ages_s, 1),
            "moving": _has_moved(best, scatter_m["dgps" if corrected else "single"]),
            "track": self._track.status(),
        }

    def _solve_standalone(self) -> None:
        if self._standalone and self._unsolved:
            count = min(len(self._unsolved), LARGEST_BLOCK)
            block = Observations.concatenate([self._unsolved.popleft() for _ in range(count)])
            fixes = self._standalone.solve(block)
            self._compared.extend(_point(fixes, epoch) for epoch in range(len(fixes)))

    def _clear(self) -> None:
        for each in (self._unsolved, self._recent, self._compared):
            each.clear()
        self._track, self._last_ns = Track(), 0
        if self._standalone:
            self._standalone = Rover(self._standalone.navigation, self._standalone.options)


def _ecef_m(points: list[_Point]) -> Floats:
    return np.reshape([each.ecef_m for each in points], (-1, 3))


def _has_moved(points: list[_Point], enu_m: Floats) -> bool:
    """Whether the fixes spread wider than their sigmas explain, so that scatter is not noise."""
    if not points:
        return False
    sigma_m = np.median(np.nan_to_num([each.sigma_m for each in points]))
    spread_m = math.sqrt(np.mean(np.sum(enu_m[:, :2] ** 2, axis=1)))
    return bool(spread_m > max(MOVING_SIGMAS * sigma_m, LEAST_MOVE_M))
