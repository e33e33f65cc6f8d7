"""One satellite's signal followed through time: its slips, and the multipath in its code.

Code less carrier holds twice the ionosphere, the carrier's ambiguity, and the code's multipath
and noise. With a second carrier the ionosphere can be taken out (Estey and Meertens, 1999):

    I₁ = (L₁ − L₂) / ((f₁/f₂)² − 1)        MP₁ = P₁ − L₁ − 2·I₁

The ambiguities hold until a slip or an outage, so they go with the mean of each such arc. On one
band the ionosphere stays in, and a straight line through every five minutes stands for it.
"""

from dataclasses import dataclass, field

import numpy as np

from dgps.arrays import Bools, Floats, Ints
from dgps.gpstime import SECOND_NS
from dgps.signals import MILLISECOND_M

SAME_PASS_S = 300  # a signal that returns later than this has risen anew, and has not slipped
SLOWEST_S = 30  # between two epochs of a signal that has not been away
GEOMETRY_FREE_JUMP_M = 0.05  # one cycle on both of L1 and L2 makes 0.054 m
IONOSPHERE_M_PER_S = 0.003  # how fast a lively ionosphere takes L₁ − L₂ off its trend
CODE_JUMP_M = 50.0  # under trees, multipath alone steps the code by 30 m
ONE_BAND_ARC_S = 300
ARC_SAMPLES = 3600  # an arc is cut at this length, which bounds the memory

SAMPLE = np.dtype(
    [
        ("time_ns", np.int64),
        ("cell", np.int64),  # of the sky
        ("multipath_m", float),  # with the arc's constant still in it
        ("geometry_free_m", float),  # L₁ − L₂; 0 on one band
        ("locks_lost", np.int64),  # a running count of the receiver's flags, on both carriers
    ]
)
_ARC_SAMPLE = np.dtype([*SAMPLE.descr[:3], ("arc", np.int64)])


@dataclass(frozen=True)
class Multipath:
    """Sums by cell of the sky. Each arc's fit uses up some of its samples' freedom."""

    squares_m2: Floats
    freedom: Floats

    def __add__(self, other: "Multipath") -> "Multipath":
        return Multipath(self.squares_m2 + other.squares_m2, self.freedom + other.freedom)

    @property
    def rms_m(self) -> float:
        freedom = self.freedom.sum()
        return float(np.sqrt(self.squares_m2.sum() / freedom)) if freedom >= 1 else np.nan


@dataclass
class Follower:
    """Takes a signal's samples in order of time, and adds each finished arc to `sums`."""

    sums: Multipath
    two_bands: bool
    _last: np.ndarray = field(default_factory=lambda: np.empty(0, SAMPLE))
    _open: np.ndarray = field(default_factory=lambda: np.empty(0, _ARC_SAMPLE))

    def follow(self, samples: np.ndarray, interval_s: float) -> Bools:
        """Which of the samples show a jump that the receiver has not flagged."""
        run = np.concatenate([self._last if len(self._last) else samples[:1], samples])
        step_s = np.diff(run["time_ns"]) / SECOND_NS
        # Some receivers reset their clock by a millisecond in the code alone.
        resets_m = MILLISECOND_M * np.rint(np.diff(run["multipath_m"]) / MILLISECOND_M)
        run["multipath_m"][1:] -= np.cumsum(resets_m)
        jumped = abs(np.diff(run["multipath_m"])) > CODE_JUMP_M
        jumped |= _geometry_free_jumps(np.diff(run["geometry_free_m"]), step_s)
        flagged = np.diff(run["locks_lost"]) > 0
        # A stream may send one system less often than the rest, so the signal's own step counts.
        away = step_s > 1.5 * max(interval_s, min(np.median(step_s), SLOWEST_S))
        longest_s = ARC_SAMPLES * max(round(interval_s), 1) if self.two_bands else ONE_BAND_ARC_S
        cut = np.diff(run["time_ns"] // (longest_s * SECOND_NS)) > 0
        self._extend(run, jumped | flagged | away | cut)
        self._last = run[-1:].copy()
        return np.asarray(jumped & ~flagged & (step_s <= SAME_PASS_S))

    def finish(self) -> None:
        self._add_arcs(self._open)
        self._open = self._open[:0]

    def _extend(self, run: np.ndarray, begins: Bools) -> None:
        new = np.empty(len(begins), _ARC_SAMPLE)
        for name in ("time_ns", "cell", "multipath_m"):
            new[name] = run[name][1:]
        new["arc"] = np.cumsum(begins) + (self._open["arc"][-1] if len(self._open) else 0)
        # Multipath changes over seconds, so one sample in each tells all.
        new_second = np.diff((run["time_ns"] + SECOND_NS // 40) // SECOND_NS) > 0
        new_second[0] |= not len(self._open)
        held = np.concatenate([self._open, new[new_second | begins]])
        ended = held["arc"] < held["arc"][-1]
        self._add_arcs(held[ended])
        self._open = held[~ended]

    def _add_arcs(self, samples: np.ndarray) -> None:
        if not len(samples):
            return
        arc = samples["arc"] - samples["arc"][0]
        residual_m = _less_mean(samples["multipath_m"], arc)
        if not self.two_bands:
            time_s = _less_mean((samples["time_ns"] - samples["time_ns"][0]) / SECOND_NS, arc)
            slope = np.bincount(arc, time_s * residual_m) / np.bincount(arc, time_s**2).clip(1e-9)
            residual_m -= slope[arc] * time_s
        unknowns = 1 if self.two_bands else 2
        freedom = (1 - unknowns / np.bincount(arc)[arc]).clip(min=0)
        np.add.at(self.sums.squares_m2, samples["cell"], residual_m**2)
        np.add.at(self.sums.freedom, samples["cell"], freedom)


def _geometry_free_jumps(change_m: Floats, step_s: Floats) -> Bools:
    """Near the horizon the ionosphere moves as fast as a slip, but steadily."""
    trend_m_per_s = np.zeros(len(change_m))
    if len(change_m) >= 5:
        rates = np.pad(change_m / step_s.clip(min=1e-3), 2, "reflect")
        trend_m_per_s = np.median(np.lib.stride_tricks.sliding_window_view(rates, 5), axis=1)
    limit_m = GEOMETRY_FREE_JUMP_M + IONOSPHERE_M_PER_S * step_s
    return np.minimum(abs(change_m), abs(change_m - trend_m_per_s * step_s)) > limit_m


def _less_mean(values: Floats, arc: Ints) -> Floats:
    return np.asarray(values - np.bincount(arc, values)[arc] / np.bincount(arc)[arc])


def multipath_m(code_m: Floats, phase_m: Floats, other_m: Floats, ratio: float) -> Floats:
    """`ratio` is this carrier's frequency over the other's."""
    return code_m - phase_m - 2 * (phase_m - other_m) / (ratio**2 - 1)
