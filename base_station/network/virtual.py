"""What a base would have measured at places where there is none.

    virtual = range to the place + the atmosphere's models there + Σ weight·(station's error)

The models carry the troposphere's change with height; the stations supply what the models miss.
The carrier is the running sum of the stations' weighted steps, so it runs on unbroken while any
neighbour holds lock. It has no whole-cycle ambiguity.
"""

from dataclasses import dataclass

import numpy as np

from base_station.network import left_over
from base_station.network.block import distances_m
from base_station.network.levelling import Levelled
from base_station.network.memory import Intervals, Memory, decay
from base_station.network.weights import weights
from dgps.arrays import Bools, Floats, Ints, known, zeroed
from dgps.estimation.corrections.base import BASE_MASK_DEG
from dgps.estimation.model import group_delay_m, predict_range
from dgps.gpstime import MILLISECOND_NS, SECOND_NS, WEEK_NS
from dgps.navigation import Navigation
from dgps.signals import SATELLITE_COUNT
from dgps.timeline import spans

THIRD_BAND_SHARE = 0.95  # of the weight must lie with stations that track it
HANDOVER_S = 30.0  # over which the step is spread when a station comes or goes


@dataclass(frozen=True, slots=True, eq=False)
class Virtual:
    """Arrays are (places, epochs, satellites, bands) unless they say less. NaN: not served."""

    levelled: Levelled
    nearest: Ints  # (places, epochs): the nearest station in use, or −1
    elevation_rad: Floats  # (places, epochs, satellites)
    correction_m: Floats  # predicted minus observed
    code_m: Floats
    rate_m_per_s: Floats | None = None  # (places, epochs, satellites) of the first band's …
    sigma_m: Floats | None = None  # … correction; only for range corrections
    phase_m: Floats | None = None  # only if the carrier is wanted
    lock_ms: Ints | None = None


class Interpolator:
    """Takes blocks in order. Places are told apart by their rising numbers, and may change."""

    def __init__(self, navigation: Navigation, mask_deg: float, *, ranges: bool, carrier: bool):
        self._navigation, self._ranges, self._carrier = navigation, ranges, carrier
        self._mask_rad = np.radians(min(mask_deg, BASE_MASK_DEG))
        self._intervals, self._in_use, self._iod = Intervals(), Memory(), Memory(-1)
        self._error, self._handover = Memory(np.nan), Memory()
        self._tracked, self._phase, self._arc, self._week = Memory(), Memory(), Memory(), Memory()

    def at(self, levelled: Levelled, numbers: Ints, places_m: Floats) -> Virtual:
        block, bands = levelled.block, slice(1 if self._ranges else None)
        mix = _Mix(block.in_use, block.ecef_m, places_m)
        cells = _Cells(numbers, block.satellites)
        view = block.view_from(places_m, self._navigation)
        grid = len(places_m), len(block.time_ns), len(block.satellites)
        low = np.where(view.elevation_rad >= self._mask_rad, 0, np.nan).reshape(*grid, 1)
        dispersion = block.dispersion[:, bands]
        code_delay_m = view.delays_m(dispersion)[0].reshape(*grid, -1)
        trust = levelled.trust[..., bands]
        error_m = mix.mean(levelled.code_m[..., bands], trust) + low
        error_m += self._handed_over_m(levelled, cells, error_m)

        group_m = np.tile(group_delay_m(block.states, error_m.shape[-1]), (len(places_m), 1, 1))
        code_m, phase_m = (m.reshape(*grid, -1) for m in predict_range(view, dispersion, group_m))
        extras: dict[str, np.ndarray] = {}
        if self._ranges:
            rate_m_per_s = mix.mean(levelled.correction_rate_m_per_s[..., bands], trust)
            own_m2 = mix.mean(block.variance_m2[..., bands], trust)[..., 0]
            far_m = left_over.ionosphere_sigma_m(view, mix.nearest_m.ravel()).reshape(grid)
            extras = {"rate_m_per_s": rate_m_per_s[..., 0], "sigma_m": np.sqrt(own_m2 + far_m**2)}
        if self._carrier:
            travelled_m, lock_ms = self._follow(levelled, mix, cells, known(error_m))
            extras = {"phase_m": phase_m + travelled_m, "lock_ms": lock_ms}
        return Virtual(
            levelled=levelled,
            nearest=mix.nearest,
            elevation_rad=view.elevation_rad.reshape(grid),
            correction_m=-(error_m + code_delay_m),
            code_m=code_m + error_m,
            **extras,
        )

    def _handed_over_m(self, levelled: Levelled, cells: "_Cells", error_m: Floats) -> Floats:
        """What undoes the step at a change of stations, and then fades."""
        block = levelled.block
        changed = (self._in_use.previous(block.in_use.T) != block.in_use.T).any(axis=1)
        same_issue = block.states.iod == self._iod.previous(block.states.iod, block.satellites)
        step_m = error_m - cells.previous(self._error, error_m)
        keep = decay(self._intervals(block.time_ns), HANDOVER_S)[:, None, None] * known(step_m)
        undo_m = -zeroed(step_m) * (changed[:, None] & same_issue)[..., None]
        return cells.accumulate(self._handover, keep, keep * undo_m)

    def _follow(
        self, levelled: Levelled, mix: "_Mix", cells: "_Cells", served: Bools
    ) -> tuple[Floats, Ints]:
        """The carrier's error since its lock began, and how long ago that was."""
        block = levelled.block
        tracked = served & known(mix.mean(levelled.phase_m, levelled.trust > 0))
        step_m = mix.mean(levelled.step_m, levelled.trust > 0)
        # A third band from other stations than the first would bear another atmosphere, and a
        # rover has no unknown left to take that up.
        has_phase = known(levelled.phase_m)
        share = mix.mean(has_phase.astype(float), has_phase[..., :1])
        tracked[..., 2:] &= share[..., 2:] >= THIRD_BAND_SHARE
        # A geostationary arc would drift out of a message's reach: end each weekly, in turn.
        week = (block.time_ns[:, None] + 600 * SECOND_NS * block.satellites) // WEEK_NS
        held = tracked & cells.previous(self._tracked, tracked) & known(step_m)
        held &= (week == self._week.previous(week, block.satellites))[..., None]
        travelled_m = cells.accumulate(self._phase, held, np.where(held, step_m, 0))
        now_ms = block.time_ns[:, None, None] // MILLISECOND_NS
        began_ms = cells.latest(self._arc, ~held * now_ms)
        return np.where(tracked, travelled_m, np.nan), now_ms - began_ms


class _Mix:
    """The weights, for each run of epochs with the same stations in use."""

    def __init__(self, in_use: Bools, stations_m: Floats, places_m: Floats) -> None:
        grid = len(places_m), in_use.shape[1]
        self.nearest, self.nearest_m = np.full(grid, -1), np.full(grid, np.nan)
        self._runs: list[tuple[slice, Ints, Floats]] = []
        for start, stop in spans(np.asarray(np.diff(in_use, prepend=False).any(axis=0))):
            if len(used := np.flatnonzero(in_use[:, start])):
                epochs, apart_m = slice(start, stop), distances_m(places_m, stations_m[used])
                self._runs.append((epochs, used, weights(places_m, stations_m[used])))
                self.nearest[:, epochs] = used[apart_m.argmin(axis=1), None]
                self.nearest_m[:, epochs] = apart_m.min(axis=1)[:, None]

    def mean(self, values: Floats, trust: Floats | Bools) -> Floats:
        """(stations, epochs, …) -> (places, epochs, …), over the stations that have a value."""
        trust = 1.0 * trust * known(values)
        mean = np.full((len(self.nearest), *values.shape[1:]), np.nan)
        for epochs, used, weight in self._runs:
            total = np.tensordot(weight, trust[used, epochs], 1)
            moment = np.tensordot(weight, trust[used, epochs] * zeroed(values[used, epochs]), 1)
            np.divide(moment, total, out=mean[:, epochs], where=total > 0)
        return mean


class _Cells:
    """Lets a `Memory` follow each satellite at each place, as both come and go."""

    def __init__(self, numbers: Ints, satellites: Ints) -> None:
        self._keys = (numbers[:, None] * SATELLITE_COUNT + satellites).ravel()
        self._grid = len(numbers), len(satellites)

    def previous(self, memory: Memory, values: np.ndarray) -> np.ndarray:
        return self._unfold(memory.previous(self._fold(values), self._keys))

    def accumulate(self, memory: Memory, keep: Floats | Bools, add: Floats) -> Floats:
        return self._unfold(memory.accumulate(self._fold(keep), self._fold(add), self._keys))

    def latest(self, memory: Memory, values: Ints) -> Ints:
        return self._unfold(memory.latest(self._fold(values), self._keys))

    def _fold(self, values: np.ndarray) -> np.ndarray:
        return values.swapaxes(0, 1).reshape(values.shape[1], len(self._keys), -1)

    def _unfold(self, values: np.ndarray) -> np.ndarray:
        return values.reshape(len(values), *self._grid, -1).swapaxes(0, 1)
